"""Small netlists and cells, written for these tests."""

from sser.netlist.cells import CellLogic, Function, Storage

BENCH = """# a counter bit
INPUT(1)
INPUT(en)
OUTPUT(y)
OUTPUT(1)
y = NAND(t, 1, q)
q = DFF(t)
t = XOR(q, b)
b = BUFF(en)
"""

BLIF = """# a hierarchy
.model top
.inputs a b \\
  c clk
.outputs y z one
.subckt majority i=a j=b k=q o=y
.cname vote
.names a c d
10 1
01 1
.latch d q fe clk 1
.names b c z
01 0
.names one
1
.end

.model majority
.inputs i j k
.outputs o
.names i j k o
11- 1
1-1 1
-11 1
.end
"""

# y = !(a & !q), and q takes a & !q
AAG = "aag 3 1 1 1 1\n2\n4 6 1\n7\n6 5 2\ni0 a\nl0 q\no0 y\nc\nmade by hand\n"
AIG = b"aig 3 1 1 1 1\n6 1\n7\n\x01\x03i0 a\nl0 q\no0 y\nc\nmade by hand\n"

# What both parsers read.
VERILOG = r"""`timescale 1ns / 1ps
`define WIDTH 4
`define PICK(IF, THEN, ELSE) ((IF) ? (THEN) : (ELSE))
/* module not_this(a); endmodule */
(* top, src = "top.v:1" *)
module top(a, b, s, y, z, \odd.name[3] , w, k, m);
  parameter LAST = `WIDTH - 1;
  input [LAST:0] a;
  input [0:3] b;
  input s;
  output [5:0] y;
  output [0:2] z;
  output \odd.name[3] ;
  output [3:0] w;
  output [7:0] k;
  output [2:0] m;
  supply1 high;
  supply0 low;
  wire [1:0] pair;
  wire \net//not_a_comment ;
  wire early = a[0] ^ b[0];
  nand #1 first (\net//not_a_comment
    , a[1], b[1], high), second (implicit, a[2], s);
  buf (pair[0], pair[1], implicit);
  assign {y[5:4], y[0]} = {b[1:2], \net//not_a_comment };
  assign y[3:1] = `PICK(s, a[3 -: 3], ~b[1 +: 3]);
  swap #(.N(3)) named (.out(z), .in({pair, early}));
  swap #(1) single (a[3], \odd.name[3] );
  xor row [3:0] (w, a, b, s);
  half halves [1:0] (.x(a), .enable(s), .o(k[1:0]));
`ifdef NEVER
  this is not Verilog
`elsif WIDTH
  assign k[7:2] = {{2{low | s}}, 4'hA};
`else
  nor is this
`endif
  assign m = {a == b, &a || !b, ~^b};
  specify
    (s => y) = (1, 1);
  endspecify
endmodule

module swap #(parameter N = 2) (input [N-1:0] in, output [0:N-1] out);
  assign out = ~in;
endmodule

module half(input wire [1:0] x, input enable, output o);
  and g (o, x[0], x[1], enable);
endmodule
"""

REGISTERS = """
module flop(input c, input rn, input set, input en, input d, output reg q);
  always @(negedge c or negedge rn or posedge set)
    if (set) q <= 1'b1; else if (!rn) q <= 1'b0; else if (en) q <= d;
endmodule
module top(input c, input rn, input set, input en, input [1:0] d, output q, output reg [1:0] r, output reg l);
  flop f(c, rn, set, en, d[0], q);
  initial r = 2'b10;
  always @(posedge c) begin r <= d; end
  always @(c or d) if (!c) l <= d[1];
endmodule
"""


def _pin(name, is_inverted=False):
    return Function((name,), 0b01 if is_inverted else 0b10)


CELLS = {
    cell.name: cell
    for cell in (
        CellLogic("BUF", ("A", "Y"), {"Y": _pin("A")}, power_pins=("PWR",)),
        CellLogic(
            "INV", ("A", "Y"), {"Y": Function(("A", "B"), 0b1000)}, unsupported="it is not what it seems"
        ),
        CellLogic("NAND_BY_NAME", ("A", "B", "Y"), {"Y": Function(("A", "B"), 0b0010)}),  # A & !B
        CellLogic("HA", ("A", "B", "S", "C"), {"S": Function(("A", "B"), 6), "C": Function(("A", "B"), 8)}),
        CellLogic("TWO", ("A", "B", "X", "Y"), {"X": _pin("A", True), "Y": _pin("B", True)}),
        CellLogic("TIE", ("HI", "LO"), {"HI": Function((), 1), "LO": Function((), 0)}),
        CellLogic("TINV", ("A", "EN", "Z"), {"Z": _pin("A", True)}, three_state={"Z": _pin("EN", True)}),
        CellLogic("TAP", (), {}),
        CellLogic("DFF", ("D", "CK", "Q"), {"Q": _pin("IQ")}, Storage("IQ", "IQN", _pin("D"), _pin("CK"))),
        CellLogic(
            "SDFFRN",
            ("D", "SI", "SE", "CKN", "RN", "Q", "QN"),
            {"Q": _pin("IQ"), "QN": _pin("IQN")},
            Storage(
                "IQ", "IQN", Function(("D", "SI", "SE"), 0xCA), _pin("CKN", True), clear=_pin("RN", True)
            ),
            scan_enable="SE",
        ),
        CellLogic(
            "GATE",
            ("CK", "E", "GCK"),
            {"GCK": Function(("CK", "IQ"), 8)},
            Storage("IQ", "IQN", _pin("E"), _pin("CK", True), is_latch=True),
            is_clock_gate=True,
        ),
    )
}

MAPPED = r"""
module top(input clk, input rn, input se, input [1:0] a, output [0:2] y, output bus, output qn, output copy);
  NAND_BY_NAME u1 (.A(a[0]), .B(a[1]), .Y(y[0]));
  HA \alu/add (.A(a[0]), .B(q), .S(y[1]), .C(y[2]));
  TWO half_used (.A(a[0]), .B(a[1]), .X(n), .Y());
  TIE tie (.HI(one));
  TINV t0 (.A(a[0]), .EN(se), .Z(bus));
  TINV t1 (.A(a[1]), .EN(n), .Z(bus));
  GATE gate (.CK(clk), .E(one), .GCK(gated));
  DFF plain (.D(n), .CK(gated), .Q(q));
  SDFFRN scan (.D(q), .SI(1'b1), .SE(se), .CKN(clk), .RN(rn), .QN(qn));
  BUF spare (.A(q), .PWR(), .VGND(ground));
  TAP tap ();
  FILLER filler (.VDD(power), .VSS(ground));
  assign copy = y[1];
endmodule
"""
