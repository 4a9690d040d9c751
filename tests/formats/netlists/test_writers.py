import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sser.errors import InputError
from sser.formats.bench import parse_bench
from sser.formats.bench_writer import bench_text
from sser.formats.netlist import read_netlist
from sser.formats.verilog import parse_verilog
from sser.formats.verilog_writer import verilog_text
from sser.formats.writers import write_netlist
from sser.netlist.generators import random_circuit
from tests.formats.netlists.samples import AAG, AIG, BENCH, BLIF, CELLS, MAPPED, REGISTERS, VERILOG
from tests.netlist.oracle import icarus_outputs, next_states_of, outputs_of, stimulus, structure


@given(st.integers(0, 10**6), st.integers(0, 3))
def test_writing_then_reading_gives_the_same_circuit(seed, flip_flops):
    circuit = random_circuit(seed, flip_flops=flip_flops, max_fanin=9)
    assert structure(parse_bench(bench_text(circuit), "t", "t")) == structure(circuit)
    again = parse_verilog({"t.v": verilog_text(circuit)}, {}, None, (), "pyslang")
    assert structure(again)["gates"] == structure(circuit)["gates"]
    assert (outputs_of(again), next_states_of(again)) == (outputs_of(circuit), next_states_of(circuit))


@pytest.mark.parametrize("text", [MAPPED, REGISTERS])
def test_verilog_keeps_cells_names_ports_and_registers(read, parser, text):
    circuit = read(text, cells=CELLS)
    write_netlist(circuit, "again.v.gz")
    again = read_netlist("again.v.gz", cells=CELLS, verilog_parser=parser)
    before, after = structure(circuit), structure(again)
    if text == REGISTERS:  # an instance cannot share its name with a net
        for registers in (before["registers"], after["registers"]):
            registers["l"] = registers["l"][:4] + registers["l"][5:]
    assert after == before
    assert [(p.name, p.direction, p.bounds) for p in again.ports] == [
        (p.name, p.direction, p.bounds) for p in circuit.ports
    ]
    assert again.unread_pins.keys() == circuit.unread_pins.keys()


def test_icarus_agrees_with_written_verilog(read, program, tmp_path):
    circuit = read(VERILOG)
    write_netlist(circuit, "again.v")
    assert icarus_outputs(program, tmp_path, circuit, "again.v") == outputs_of(circuit)


def test_black_boxes_and_three_state_primitives_are_written(read):
    text = """module t(input a, b, output y);
        ram m(.D({a, b}), .Q(q)); bufif1 (y, q, a); notif0 (y, b, a); endmodule"""
    circuit = read(text, black_boxes=["ram"])
    assert outputs_of(read(verilog_text(circuit), black_boxes=["ram"])) == outputs_of(circuit)


def test_awkward_names_survive(read):
    text = (
        "INPUT(1)\nINPUT(wire)\nINPUT(clock)\nOUTPUT(1)\nOUTPUT(a//b)\nOUTPUT(é)\n"
        "a//b = AND(1, wire)\né = DFF(clock)\n"
    )
    again = read(verilog_text(read(text, "t.bench")))
    assert outputs_of(again) == {
        "1_out": stimulus("1"),
        "a//b": stimulus("1") & stimulus("wire"),
        "_": stimulus("_"),
    }
    assert next_states_of(again) == {"_": stimulus("clock")}
    odd = read(r"module t(input \a(0) , input a_0_, output y); and (y, \a(0) , a_0_); endmodule")
    assert "y = AND(a_0__2, a_0_)" in bench_text(odd)


def test_bench_holds_cells_as_their_functions_and_keeps_notes(read):
    circuit = read("\n".join(line for line in MAPPED.split("\n") if "scan" not in line and "GATE" not in line)
                   .replace("gated", "clk").replace("output qn, ", ""), cells=CELLS)  # fmt: skip
    again = read(bench_text(circuit), "t.bench")
    assert (outputs_of(again), next_states_of(again)) == (outputs_of(circuit), next_states_of(circuit))
    assert again.notes == circuit.notes != ()


def test_bench_refuses_what_it_would_lose(read):
    with pytest.raises(InputError, match=r"which \.bench cannot hold"):
        bench_text(read(REGISTERS))
    with pytest.raises(InputError, match=r"written as \.bench or \.v"):
        write_netlist(read(REGISTERS), "t.edif")


def damaged(content, chance):
    at = chance.randrange(len(content))
    other = chance.randrange(len(content))
    return chance.choice(
        [
            content[:at],
            content[:at] + content[at + chance.randint(1, 12) :],
            content[:at] + content[other : other + chance.randint(1, 30)] + content[at:],
            content[:at] + bytes([chance.choice(b"()[]{},;:.=\\`'\"#*/-~?09xz \n\xff")]) + content[at + 1 :],
        ]
    )


@pytest.mark.parametrize(
    ("content", "name", "verilog_parser"),
    [
        (BENCH, "t.bench", "pyslang"),
        (BLIF, "t.blif", "pyslang"),
        (AAG, "t.aag", "pyslang"),
        (AIG, "t.aig", "pyslang"),
    ]
    + [(text, "t.v", parser) for text in (VERILOG, REGISTERS, MAPPED) for parser in ("pyslang", "pyverilog")],
    ids=lambda value: value if len(value) < 10 else "",
)
def test_a_damaged_file_gives_a_circuit_or_a_placed_error(read, content, name, verilog_parser):
    chance = random.Random(1)
    refused = 0
    for _ in range(200):
        try:
            read(damaged(content if isinstance(content, bytes) else content.encode(), chance), name,
                 cells=CELLS, verilog_parser=verilog_parser)  # fmt: skip
        except InputError as error:
            assert (error.path, error.line > 0) == (name, True)
            refused += 1
    assert refused > 50
