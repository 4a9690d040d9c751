// RTL for docs/tutorial.md. After `fire`, the valve is open for `length` cycles.
// A parity bit guards the counter: `error` is high while the two disagree. Nothing guards the valve's register.

module injector (input clk, input rst_n, input fire, input [3:0] length, output reg valve, output error);
  reg [3:0] count;
  reg parity;

  wire busy = count != 0;
  wire [3:0] next = !rst_n ? 4'd0 : busy ? count - 4'd1 : fire ? length : 4'd0;

  always @(posedge clk) begin
    count <= next;
    parity <= ^next;
    valve <= busy & rst_n;
  end

  assign error = ^{count, parity};
endmodule
