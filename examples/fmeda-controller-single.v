// The same controller with its safety mechanism taken out: one core, and `error` never rises.

module controller (input clk, input rst_n, input [4:0] command, output high_side, output low_side, output error);
  pwm_core main (clk, rst_n, command, high_side, low_side);
  assign error = 1'b0;
endmodule
