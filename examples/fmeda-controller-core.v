// A PWM controller for a half bridge, as gates and flip-flops.
// It takes a new duty from `command` every 32 cycles, and leaves one dead cycle between the two switches.

module flop (input clk, input d, output reg q);
  always @(posedge clk) q <= d;
endmodule

// Counts up, and raises `wraps` at 31.
module counter (input clk, input rst_n, output [4:0] count, output wraps);
  wire [4:0] sum, next;
  wire carry2, carry3, carry4;

  not (sum[0], count[0]);
  xor (sum[1], count[1], count[0]);
  and (carry2, count[1], count[0]);
  xor (sum[2], count[2], carry2);
  and (carry3, count[2], carry2);
  xor (sum[3], count[3], carry3);
  and (carry4, count[3], carry3);
  xor (sum[4], count[4], carry4);
  and (wraps, count[4], carry4);

  and (next[0], sum[0], rst_n), (next[1], sum[1], rst_n), (next[2], sum[2], rst_n),
      (next[3], sum[3], rst_n), (next[4], sum[4], rst_n);
  flop bit0 (clk, next[0], count[0]), bit1 (clk, next[1], count[1]), bit2 (clk, next[2], count[2]),
       bit3 (clk, next[3], count[3]), bit4 (clk, next[4], count[4]);
endmodule

// Stores `d` on `take`, holds on `keep`, and clears on neither.
module storage_bit (input clk, input take, input keep, input d, output q);
  wire taken_n, kept_n, next;

  nand (taken_n, take, d), (kept_n, keep, q), (next, taken_n, kept_n);
  flop state (clk, next, q);
endmodule

// One bit of a < b, from the lowest up.
module less_bit (input a, input b, input less_below, output less);
  wire a_n, smaller, no_larger, as_below;

  not (a_n, a);
  and (smaller, a_n, b);
  or  (no_larger, a_n, b);
  and (as_below, no_larger, less_below);
  or  (less, smaller, as_below);
endmodule

module pwm_core (input clk, input rst_n, input [4:0] command, output high_side, output low_side);
  wire [4:0] count, duty, less;
  wire wraps, wraps_n, take, keep, count0_n, on, was_on, off, high_next, low_next;

  counter timer (clk, rst_n, count, wraps);

  not (wraps_n, wraps);
  and (take, wraps, rst_n), (keep, wraps_n, rst_n);
  storage_bit duty0 (clk, take, keep, command[0], duty[0]), duty1 (clk, take, keep, command[1], duty[1]),
              duty2 (clk, take, keep, command[2], duty[2]), duty3 (clk, take, keep, command[3], duty[3]),
              duty4 (clk, take, keep, command[4], duty[4]);

  not (count0_n, count[0]);
  and (less[0], count0_n, duty[0]);
  less_bit less1 (count[1], duty[1], less[0], less[1]), less2 (count[2], duty[2], less[1], less[2]),
           less3 (count[3], duty[3], less[2], less[3]), less4 (count[4], duty[4], less[3], less[4]);

  and (on, less[4], rst_n);
  flop delay (clk, on, was_on);
  and (high_next, on, was_on);
  nor (off, on, was_on);
  and (low_next, off, rst_n);
  flop high (clk, high_next, high_side), low (clk, low_next, low_side);
endmodule
