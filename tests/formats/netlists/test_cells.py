"""Instances of library cells, and black boxes."""

import pytest

from sser.netlist.circuit import Counts
from tests.formats.netlists.samples import CELLS, MAPPED
from tests.netlist.oracle import ONES, next_states_of, outputs_of, stimulus, structure

HEAD = "module top(input a, input b, output y);\n"


def test_functions_come_from_the_library(read):
    circuit = read(MAPPED, cells=CELLS)
    a0, a1, q, se, state = map(stimulus, ("a[0]", "a[1]", "q", "se", "qn$state"))
    assert outputs_of(circuit) == {
        **{"y[0]": a0 & ~a1, "y[1]": a0 ^ q, "y[2]": a0 & q, "copy": a0 ^ q},
        **{"bus": ONES & (~a0 & se | ~a1 & ~a0), "qn": ONES ^ state},
    }
    assert next_states_of(circuit) == {"gated$state": ONES, "q": ONES ^ a0, "qn$state": se | q}
    assert circuit.counts == Counts(gates=8, flip_flops=2, inputs=5, outputs=6)
    assert circuit.block_names == ("", "alu")
    assert any(
        "2 cells with no logic function" in note and "1 FILLER, 1 TAP" in note for note in circuit.notes
    )


def test_registers_have_virtual_gates_only_where_needed(read):
    found = structure(read(MAPPED, cells=CELLS))
    assert found["registers"] == {
        "gated$state": ("one", "clk", None, None, "gate", "GATE", True, True, False, 0),
        "q": ("n", "gated", None, None, "plain", "DFF", False, False, False, 0),
        "qn$state": ("qn$next", "clk", "qn$clear", None, "scan", "SDFFRN", True, False, False, 0),
    }
    virtual = {net for net, (kind, *_) in found["gates"].items() if kind.is_virtual}
    assert virtual == {"gated", "qn", "qn$next", "qn$clear", "bus", "1'b1"}


def test_an_open_scan_enable_is_low(read):
    circuit = read(HEAD + "SDFFRN r(.D(a), .SI(b), .CKN(b), .RN(b), .Q(y)); endmodule", cells=CELLS)
    assert next_states_of(circuit) == {"y": stimulus("a")}
    assert circuit.notes == ("the pin SE of SDFFRN is taken as 0 where it is not connected",)


def test_a_stub_gives_the_order_of_pins_and_the_library_the_function(read):
    stub = "module NAND_BY_NAME(Y, B, A); input A, B; output Y; endmodule\n"
    with_stub = read(stub + HEAD + "NAND_BY_NAME u(y, a, b); endmodule", cells=CELLS)
    assert (outputs_of(with_stub), with_stub.notes) == ({"y": stimulus("b") & ~stimulus("a")}, ())
    without = read(HEAD + "NAND_BY_NAME u(a, b, y); endmodule", cells=CELLS)
    assert outputs_of(without) == {"y": stimulus("a") & ~stimulus("b")}
    assert "library's order" in without.notes[0]


def test_a_module_that_only_shares_a_cells_name_is_the_users(read):
    text = "module BUF(input i, output o); not (o, i); endmodule\n" + HEAD + "BUF u(a, y); endmodule"
    assert outputs_of(read(text, cells=CELLS)) == {"y": ONES ^ stimulus("a")}


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("BUF u(.A(a), .Z(y));", "cell BUF has no pin Z; it has A, Y"),
        ("BUF u(.Y(y));", "input A of u (BUF) is not connected"),
        ("BUF u(.A(a), .A(b), .Y(y));", "a pin of u is connected twice"),
        ("BUF u(a, y, b);", "u has 3 connections, but BUF has 2 pins"),
        ("INV u(.A(a), .Y(y));", "cell INV of instance u cannot be analysed: it is not what it seems"),
        ("HA u(.A(b), .B(b), .S(a), .C(y));", "net a has two drivers"),
        ("BUF u(a, y); TINV t(a, b, y);", "net y has two drivers"),
        ("RAM u(.A(a), .Y(y)); endmodule module RAM(input A, output Y);", "unknown cell RAM (1)"),
    ],
)
def test_bad_instances_are_placed(refusal, body, message):
    assert refusal(f"{HEAD}{body} endmodule", cells=CELLS).startswith(f"t.v:2: {message}")


@pytest.mark.parametrize(
    "definition",
    [
        "",
        "module ram8(input [1:0] A, output Q); endmodule",
        "module ram8(input [1:0] A, output reg Q); always @* Q = A + 1; endmodule",
    ],
)
def test_a_black_box_has_endpoints_for_inputs_and_inputs_for_outputs(read, parser, definition):
    text = HEAD + "not (n, a); ram8 m(.A({n, b}), .Q(q)); not (y, q); endmodule\n" + definition
    circuit = read(text, black_boxes=["ram*", "rom"], verilog_parser=parser)
    a, b, q = map(stimulus, "abq")
    assert outputs_of(circuit) == {"y": ONES ^ q, "m/A[1]": ONES ^ a, "m/A[0]": b}
    assert circuit.counts == Counts(gates=2, flip_flops=0, inputs=2, outputs=1)
    assert circuit.notes[0] == "the black box rom matches nothing in the design"
    assert circuit.notes[1].endswith(": 1 ram8")
