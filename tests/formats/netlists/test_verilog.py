import random
import shlex

import pytest

from sser.formats.netlist import read_netlist
from sser.netlist.circuit import Counts, Op
from tests.formats.netlists.samples import CELLS, MAPPED, REGISTERS, VERILOG
from tests.netlist.oracle import ONES, icarus_outputs, next_states_of, outputs_of, run, stimulus, structure

HEAD = "module top(input a, input [3:0] b, output y);\n"
A, B = map(stimulus, "ab")


def test_structural_verilog_agrees_with_icarus(read, parser, program, tmp_path):
    circuit = read(VERILOG, verilog_parser=parser)
    assert outputs_of(circuit) == icarus_outputs(program, tmp_path, circuit, "t.v")
    assert circuit.block_names == ("", "named", "single", "halves[1]", "halves[0]")
    assert circuit.net_by_name["halves[1]/o"] == circuit.net_by_name["k[1]"]
    assert "net//not_a_comment" in circuit.net_by_name


@pytest.mark.parametrize("text", [VERILOG, REGISTERS, MAPPED])
def test_both_parsers_give_the_same_circuit(read, text, tmp_path):
    assert structure(read(text, cells=CELLS)) == structure(
        read(text, cells=CELLS, verilog_parser="pyverilog")
    )
    assert [path.name for path in tmp_path.iterdir()] == ["t.v"]


def test_what_only_pyslang_reads_agrees_with_icarus(read, program, tmp_path):
    circuit = read("""
        module top(.both({a, b}), .y(inner), z, v, wide);
          input a, b; output inner, z; output [1:0] v; output [3:0] wide;
          wire do; wire final = a;
          pair #(.FLIP(0)) p ({a, b}, , inner);
          defparam p.FLIP = 1;
          bufif1 (do, a, b); notif0 (strong0, strong1) #(1, 2, 3) (do, final, b);
          assign z = do, v = a ? {2{b}} : 2'bz, v = a ? 2'bz : 2'b01;
          narrow n (.i({a, b, a}), .o(wide));
        endmodule
        module pair({x[0], x[1]}, unused, o);
          parameter FLIP = 0;
          input [1:0] x; input unused; output o;
          assign o = FLIP ? x[0] & ~x[1] : x[0];
        endmodule
        module narrow(input [1:0] i, output [1:0] o); assign o = ~i; endmodule""")
    assert outputs_of(circuit) == icarus_outputs(program, tmp_path, circuit, "t.v")
    assert any("padded or cut: n/i, n/o" in note for note in circuit.notes)
    assert any("three-state" in note for note in circuit.notes)


def test_attributes_and_system_tasks_change_nothing(read, parser):
    text = HEAD + '(* src = "a // b *) `c" *) not (y, a); initial $sdf_annotate("top.sdf"); endmodule'
    assert outputs_of(read(text, verilog_parser=parser)) == {"y": ONES ^ A}


def test_systemverilog_netlists(read):
    circuit = read("""module top(input logic a, b, output logic y);
                        cell_ u(.a, .b(b & '1), .y); endmodule : top
                      module cell_(input logic a, b, output y); nor (y, a, b); endmodule""")
    assert outputs_of(circuit) == {"y": ONES ^ (A | B)}


def random_expression(chance, depth):
    def inner():
        return random_expression(chance, depth - 1)

    if not depth:
        return chance.choice(
            [
                "a",
                "b",
                "s",
                "g",
                "h",
                "a[2:1]",
                "b[1]",
                "3'b101",
                "2'sb10",
                "1'b1",
                "P",
                "P[2:1]",
                "N",
                "(-2'd1)",
                "(2'd3 + 2'd2)",
            ]
        )
    return chance.choice(
        [
            lambda: f"({inner()} {chance.choice(['&', '|', '^', '~^', '&&', '||', '==', '!='])} {inner()})",
            lambda: f"({inner()} {chance.choice('&|^')} {inner()} {chance.choice('&|^')} {inner()})",
            lambda: f"({chance.choice(['~', '~', '!', '&', '|', '^', '~&', '~|', '~^'])}{inner()})",
            lambda: f"({inner()} ? {inner()} : {inner()})",
            lambda: f"{{{inner()}, {{2{{{inner()}}}}}}}",
        ]
    )()


def test_random_expressions_agree_with_icarus(read, parser, program, tmp_path):
    chance = random.Random(7)
    outputs = [f"output [{chance.randrange(7)}:0] y{index}" for index in range(200)]
    assigns = "".join(
        f"assign y{index} = {random_expression(chance, 1 + index % 3)};\n" for index in range(200)
    )
    circuit = read(
        "module top(input [3:0] a, input [0:2] b, input s, input signed [2:0] g, input signed [1:0] h, "
        f"{', '.join(outputs)});\n"
        f"parameter [3:0] P = 3 * 2 ** 2 + 1; parameter signed [1:0] N = -1;\n{assigns}endmodule",
        verilog_parser=parser,
    )
    assert outputs_of(circuit) == icarus_outputs(program, tmp_path, circuit, "t.v")
    assert all(kind.op != Op.TABLE for kind in circuit.gate_types)


def test_an_assignment_is_one_gate_or_none(read):
    circuit = read(HEAD + "assign n = a, m = ~(n & b[0] & b[1]), y = m | ~b[2]; endmodule")
    gates = {net: (kind.op, sources) for net, (kind, sources, *_) in structure(circuit)["gates"].items()}
    assert gates == {
        "m": (Op.NAND, ("a", "b[0]", "b[1]")),
        "y$not": (Op.NOT, ("b[2]",)),
        "y": (Op.OR, ("m", "y$not")),
    }
    assert circuit.counts == Counts(gates=2, flip_flops=0, inputs=5, outputs=1)


def test_always_blocks_that_are_registers(read, parser):
    circuit = read(REGISTERS, verilog_parser=parser)
    assert structure(circuit)["registers"] == {
        "q": ("q$or", "c", "q$clear", "set", "f", "", True, False, True, 0),
        "r[1]": ("d[1]", "c", None, None, "r[1]", "", False, False, False, 1),
        "r[0]": ("d[0]", "c", None, None, "r[0]", "", False, False, False, 0),
        "l": ("d[1]", "c", None, None, "l", "", True, True, False, 0),
    }
    enable = stimulus("en")
    assert next_states_of(circuit)["q"] == enable & stimulus("d[0]") | ~enable & stimulus("q")
    assert circuit.counts.gates == 0


@pytest.mark.parametrize(
    ("body", "is_latch", "is_inverted"),
    [
        ("not (n, c); nmos (m, d, n); not (mn, m); nmos (s, mn, c); not (q, s);", False, False),
        ("nmos (m, d, c); not (mn, m); pmos (s, mn, c); not (q, s);", False, True),
        ("not (n, c); cmos (m, d, n, c); buf (q, m);", True, True),
    ],
)
def test_registers_of_pass_transistors(read, parser, body, is_latch, is_inverted):
    circuit = read(
        f"module any(c, q, d); input c, d; output q; trireg m, s; {body} endmodule\n"
        f"{HEAD} any r(a, y, b[0]); endmodule",
        verilog_parser=parser,
    )
    assert structure(circuit)["registers"] == {
        "y": ("b[0]", "a", None, None, "r", "", is_inverted, is_latch, False, 0)
    }


def test_two_transistors_on_one_phase_are_no_flip_flop(refusal):
    text = "module dff(c, q, d); input c, d; output q; nmos (m, d, c); nmos (q, m, c); endmodule\n"
    assert "t.v:1: the switch nmos is not part of" in refusal(text + HEAD + "dff r(a, y, b[0]); endmodule")


def test_a_hierarchy_over_files_and_includes(tmp_path, parser):
    (tmp_path / "width.vh").write_text("// two\n// lines\n`define LAST 1\n")
    (tmp_path / "top.v").write_text('`include "width.vh"\n' + HEAD + "inner u(b[`LAST:0], y);\nendmodule")
    (tmp_path / "inner.v").write_text("module inner(input [`LAST:0] i, output o); assign o = ^i; endmodule")
    circuit = read_netlist([tmp_path / "top.v", tmp_path / "inner.v"], verilog_parser=parser)
    assert outputs_of(circuit) == {"y": stimulus("b[0]") ^ stimulus("b[1]")}
    assert len(circuit.files) == 3


def test_lines_are_right_after_comments_macros_and_includes(refusal, parser, tmp_path):
    (tmp_path / "gates.vh").write_text("\n\nnot first(y, a);\n\n\n")
    text = (
        HEAD
        + "/* 2\n3 */ `define M(x) x \\\n\n`ifdef N\n6\n`endif\n"
        + '`include "gates.vh"\nnot g(y, `M(a));\nendmodule'
    )
    expected = "t.v:9: net y has two drivers: g here, and first at gates.vh:3"
    assert refusal(text, verilog_parser=parser) == expected


def test_the_top_is_chosen_or_asked_for(read, refusal):
    text = HEAD + "not (y, a); endmodule\nmodule other(input a, output y); buf (y, a); endmodule"
    assert refusal(text) == "t.v:3: several modules could be the top (top, other): choose with --top"
    assert read(text, top="other").counts.inputs == 1
    assert "there is no module third; the modules are top, other" in refusal(text, top="third")


def test_inout_ports_and_tied_inputs(read):
    circuit = read("module t(inout a, inout y, input b, input c); assign c = b; and (y, a, c); endmodule")
    assert outputs_of(circuit) == {"y": A & B}
    assert len(circuit.notes) == 2


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("assign y = b[4];", "2: b[4] does not fit the declaration b[3:0]"),
        ("assign y = |b[0:1];", "2: b[0:1] does not fit"),
        ("assign y = c[0];", "2: c is indexed, but is not declared as a bus"),
        ("assign y = typo;", "1: net y is undriven"),
        ("not (a, b[0]); buf (y, a);", "2: net a has two drivers"),
        ("and (y, b, a);", "2: a one-bit pin of and is connected to 4 bits"),
        ("not g(y, a); not g(n, a);", "2: there is already an instance called g"),
        ("nand g1(y, a, n);\nnand g2(n, a, y);", "2: combinational loop: y (line 2) -> n (line 3) -> y"),
        ("X u(a, y);\nW v(.A(a)); X w(a);", "2: unknown cells W (1), X (2): give the library"),
        ("top u(a, b, y);", "2: module top contains itself: top -> top"),
        ("wire [99999999:0] w;", "2: w is 100000000 bits wide, more than the limit of 65536"),
        ("assign y = |{9999{{9999{a}}}};", "2: a concatenation is 99980001 bits wide"),
        ("parameter P = 9 ** 99999999; assign y = P;", "2: a power is negative or wider than the limit"),
        (
            "assign y = " + "~(" * 150 + "a" + ")" * 150 + ";",
            "2: an expression or statement is nested deeper",
        ),
        ("assign y = " + "{" * 20_000 + "a" + "}" * 20_000 + ";", "2: an expression or statement is nested"),
        ("initial " + "begin " * 20_000 + "end " * 20_000, "2: an expression or statement is nested"),
        ("assign y = `NONE;", "2: `NONE is neither a macro"),
        ("`define A `A\nassign y = `A;", "3: macros expand past the limit"),
        ('`include "t.v"', "2: `include goes past the limit"),
        ("/* not (y, a);", "2: /* is never closed"),
        ("`ifdef A", "3: `endif is missing"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_verilog_is_placed(refusal, parser, body, message):
    assert refusal(f"{HEAD}{body}\nendmodule", verilog_parser=parser).startswith(f"t.v:{message}")


def test_syntax_errors_are_placed(refusal, parser):
    assert refusal(HEAD + "\nnot (y a);\nendmodule", verilog_parser=parser).startswith("t.v:3: ")
    cut = refusal(HEAD + "not (y, a);\n", verilog_parser=parser)
    assert cut.startswith("t.v:2: ")
    assert cut.endswith("is the file cut off?")


def test_designs_that_multiply_themselves_are_refused(refusal):
    def levels(count, instances):
        return "module m0(input a); not (n, a); endmodule\n" + "".join(
            f"module m{level + 1}(input a); m{level} {instances}; endmodule\n" for level in range(count)
        )

    assert "more than the limit of 20,000,000" in refusal(levels(60, "u(a), v(a)"))
    assert "more than the limit of 20,000,000" in refusal(levels(2, "u[60000:0] (a)"))
    assert "deeper than the limit of 256" in refusal(levels(2000, "u(a)"))
    for body in ("`M{0} `M{0}", "`M{0}`M{0}"):
        macros = "".join(f"`define M{level + 1} {body.format(level)}\n" for level in range(30))
        assert "past the limit" in refusal(f"`define M0\n{macros}`M30")


def test_parameters_hide_no_size_from_the_limit(refusal):
    text = """module a #(parameter N = 1) (input i); not g [N:0] (n, i); endmodule
              module b #(parameter N = 60000) (input i); a #(N) u [N:0] (i); endmodule"""
    assert "more than the limit of 20,000,000" in refusal(text)


def test_only_verilog_near_the_netlist_is_included(refusal, tmp_path, tmp_path_factory):
    outside = tmp_path_factory.mktemp("outside") / "far.vh"
    outside.write_text("wire w;")
    (tmp_path / "notes.txt").write_text("wire w;")
    (tmp_path / "link.vh").symlink_to(outside)
    for name in (outside, "notes.txt", "link.vh", "absent.vh"):
        assert refusal(f'{HEAD}`include "{name}"\nendmodule').startswith(f't.v:2: cannot include "{name}"')


@pytest.mark.parametrize(
    "body", ["assign y = a" + ".a" * 300_000 + ";", "if (1) " * 100_000 + "not (y, a);"], ids=len
)
def test_nesting_that_the_parser_does_not_limit_is_survived(refusal, body):
    assert refusal(f"{HEAD}{body} endmodule").startswith("t.v:2: ")


def test_a_very_long_expression_is_one_gate(read):
    assert read(HEAD + "assign y = a" + " ^ b[0]" * 20_000 + "; endmodule").gate_types[0].arity == 20_001


@pytest.mark.parametrize(
    "body",
    [
        "assign y = b + 1 > 3;",
        "assign y = b[a];",
        "reg r; always @* r = a & b[0]; assign y = r;",
        "reg r; always @(posedge a) r <= r ^ b[0]; assign y = r;",
        "reg r; always @(posedge a) case (b) 1: r <= 0; default: r <= 1; endcase assign y = r;",
        "genvar i; generate for (i = 0; i < 1; i = i + 1) begin : g not (y, a); end endgenerate",
    ],
)
def test_rtl_is_sent_to_yosys(refusal, parser, body):
    message = refusal(f"{HEAD}{body}\nendmodule", verilog_parser=parser)
    assert message.startswith("t.v:2: this is RTL, not a gate netlist")
    assert "yosys" in message


def test_the_yosys_command_gives_a_netlist_that_reads(refusal, program, tmp_path):
    message = refusal("""
        module counter(input clk, input rn, input up, output reg [3:0] n);
          always @(posedge clk or negedge rn) if (!rn) n <= 0; else if (up) n <= n + 1;
        endmodule""")
    run(tmp_path, program("yosys"), *shlex.split(message.partition("first: yosys")[2]))
    circuit = read_netlist("gates.v")
    for count in range(16):
        value_of = {"clk": 0, "rn": 1, "up": 1} | {f"n[{bit}]": count >> bit & 1 for bit in range(4)}
        following = next_states_of(circuit, value_of.get)
        assert sum((following[f"n[{bit}]"] & 1) << bit for bit in range(4)) == (count + 1) % 16
