"""Small designs to harden, and a proof by Yosys that a netlist still does the same."""

import subprocess

from sser.harden.cell_models import cell_models_text

QUICK = {"jobs": 1, "precision": 0.04}

# Two blocks, a bus, a wide gate, a register with an asynchronous reset and a plain one.
COUNTER = """
module dff (input CK, input D, output reg Q);
  initial Q = 0;
  always @(posedge CK) Q <= D;
endmodule
module dffr (input CK, input RN, input D, output reg Q);
  initial Q = 0;
  always @(posedge CK or negedge RN) if (!RN) Q <= 0; else Q <= D;
endmodule
module digit (input clk, input carry_in, output q, output carry);
  wire d;
  xor flip (d, q, carry_in);
  and pass (carry, q, carry_in);
  dff store (.CK(clk), .D(d), .Q(q));
endmodule
module counter (input clk, input rst_n, input up, input [1:0] mask, output [1:0] n, output seen, output full);
  wire middle, top, any;
  digit low (clk, up, n[0], middle);
  digit high (clk, middle, n[1], top);
  and wide (full, n[0], n[1], up, mask[0], mask[1], top);
  xor (any, seen, full);
  dffr flag (.CK(clk), .RN(rst_n), .D(any), .Q(seen));
endmodule
"""


def is_equivalent(yosys, folder, original, hardened, top, liberty=None, cycles=4):
    """By induction from the state in which every register holds 0."""
    (folder / "models.v").write_text(cell_models_text())
    cells = f"read_liberty -ignore_miss_func {liberty}" if liberty else "read_verilog models.v"
    load = f"hierarchy -top {top}; proc; flatten; async2sync; opt_clean"
    script = (
        f"{cells}; design -save cells; read_verilog {original}; {load}; rename {top} gold; "
        f"design -stash gold; design -load cells; read_verilog {hardened}; {load}; rename {top} gate; "
        "design -copy-from gold gold; miter -equiv -flatten -make_assert gold gate both; "
        "hierarchy -top both; setattr -unset init; setundef -init -zero; opt -fast; "
        f"sat -tempinduct -prove-asserts -set-init-zero -maxsteps {cycles}"
    )
    log = subprocess.run([yosys, "-p", script], cwd=folder, capture_output=True, text=True, check=True).stdout
    assert "SUCCESS" in log or "model found for base case: FAIL" in log, log[-2000:]
    return "SUCCESS" in log
