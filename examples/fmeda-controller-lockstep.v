// Two cores in lockstep. `error` rises one cycle after their outputs differ, and stays up until reset.

module comparator (input clk, input rst_n, input [1:0] a, input [1:0] b, output error);
  wire [1:0] differs;
  wire raised, next;

  xor (differs[0], a[0], b[0]), (differs[1], a[1], b[1]);
  or  (raised, differs[0], differs[1], error);
  and (next, raised, rst_n);
  flop alarm (clk, next, error);
endmodule

module controller (input clk, input rst_n, input [4:0] command, output high_side, output low_side, output error);
  wire shadow_high, shadow_low;

  pwm_core main (clk, rst_n, command, high_side, low_side);
  pwm_core shadow (clk, rst_n, command, shadow_high, shadow_low);
  comparator compare (clk, rst_n, {high_side, low_side}, {shadow_high, shadow_low}, error);
endmodule
