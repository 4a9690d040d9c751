"""The stages that gates become compute what the netlist does, and logical masking is exact."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from sser.engine.lanes import LANES, pack, unpack, zero_rows
from sser.engine.logic import settle
from sser.engine.pools import fill_pool, new_pool, unmasked_vectors
from sser.errors import InputError
from sser.formats.netlist import read_netlist
from sser.library.known_cells import known_cells
from sser.library.mapping import map_circuit
from sser.library.model import Cell, CellStage
from sser.library.storage import default_library
from sser.netlist.cells import CellLogic, Function
from sser.netlist.generators import random_circuit
from tests.engine.targets import circuit_of, target_of
from tests.netlist.oracle import VECTORS, icarus_outputs, simulate, stimulus


def net_values(target):
    """Under the oracle's stimulus, and in its form."""
    mapped, rows = target.mapped, zero_rows(len(target.graph.stages))
    words = rows.view(np.uint8)[:, : VECTORS // 8]
    for source in range(mapped.source_count):
        words[source] = list(stimulus(mapped.circuit.net_names[source]).to_bytes(VECTORS // 8, "little"))
    settle(target.graph, rows)
    return [int.from_bytes(words[signal].tobytes(), "little") for signal in mapped.net_signal]


def library_of(*names):
    library = default_library()
    return replace(library, cells={name: library.cells[name] for name in names})


@pytest.mark.parametrize("number", [17, 432, 499, 880, 1355, 1908, 2670, 3540, 5315, 6288, 7552])
def test_iscas_85_agrees_with_icarus(number, data, program, tmp_path):
    source = data / "iscas85" / f"c{number}.v"
    circuit = read_netlist(source)
    values = net_values(target_of(circuit))
    found = {name: values[net] for name, net in zip(circuit.output_names, circuit.outputs, strict=True)}
    assert found == icarus_outputs(program, tmp_path, circuit, source)


@pytest.mark.parametrize(
    "cells",
    [None, ("INV_X1", "NAND2_X1"), ("INV_X2", "NOR2_X1"), ("INV_X1", "NOR2_X4", "AND3_X1", "XNOR2_X1")],
)
def test_wide_gates_keep_their_function_on_any_library(cells):
    names = [f"i{k}" for k in range(19)]
    gates = {
        f"{op}{width}": f"{op}({', '.join(names[:width])})"
        for op in ("AND", "NAND", "OR", "NOR", "XOR", "XNOR")
        for width in (2, 3, 4, 5, 7, 9, 17, 19)
    }
    circuit = circuit_of(" ".join(names), " ".join(gates), *(f"{y} = {gate}" for y, gate in gates.items()))
    target = target_of(circuit, cells and library_of(*cells))
    # Random vectors would never tell a wide AND from a constant.
    vectors = np.vstack(
        [np.eye(20, 19), 1 - np.eye(20, 19), np.random.default_rng(0).integers(2, size=(984, 19))]
    )
    rows = zero_rows(len(target.graph.stages))
    rows[:19] = pack(vectors.T.astype(bool))
    settle(target.graph, rows)
    for name, found in zip(gates, unpack(rows[target.mapped.endpoint_signal]), strict=True):
        op = name.rstrip("0123456789")
        ones = vectors[:, : (width := int(name[len(op) :]))].sum(axis=1)
        plain = ones % 2 == 1 if op[0] == "X" else ones == width if "AND" in op else ones > 0
        assert (found == plain ^ (op in ("NAND", "NOR", "XNOR"))).all(), name
    assert [circuit.net_names[net] for net in target.node_net] == [n for n in circuit.net_names if n in gates]
    assert any("built from several" in note for note in target.notes)


@pytest.mark.parametrize("seed", range(4))
def test_every_net_of_a_random_circuit_keeps_its_value(seed):
    circuit = random_circuit(seed, gates=60, inputs=8, flip_flops=2, max_fanin=9)
    assert net_values(target_of(circuit, library_of("INV_X1", "NOR2_X1") if seed % 2 else None)) == simulate(
        circuit
    )


@pytest.mark.parametrize("cells", [("INV_X1",), ("NAND2_X1",)])
def test_a_library_that_cannot_build_a_gate_says_what_it_needs(cells):
    with pytest.raises(InputError, match="needs an inverter, and a two-input NAND or NOR"):
        map_circuit(circuit_of("a b", "y", "y = OR(a, b)"), library_of(*cells))


def test_the_outputs_of_one_cell_share_its_stages(tmp_path):
    library = default_library()
    (nand,), (inverter,) = (library.cells[name].stages for name in ("NAND2_X1", "INV_X1"))
    wiring = {"n": ("a", "b"), "p": ("a", "n"), "q": ("b", "n"), "s": ("p", "q"), "c": ("n",)}
    stages = tuple(CellStage((inverter, nand)[len(ins) - 1].model, 1.0, ins, y) for y, ins in wiring.items())
    outputs = {"s": Function(("a", "b"), 0b0110), "c": Function(("a", "b"), 0b1000)}
    half_adder = Cell(CellLogic("HA", ("a", "b", "s", "c"), outputs), stages, 3.0, 18)
    library = replace(library, cells={**library.cells, "HA": half_adder})
    (tmp_path / "top.v").write_text("""
        module half(input a, b, output s, c); HA u(.a(a), .b(b), .s(s), .c(c)); endmodule
        module top(input a, b, d, output s, c, e);
          wire t; half h0(a, b, t, c); half h1(t, d, s, e);
        endmodule""")
    circuit = read_netlist(tmp_path / "top.v", cells=known_cells(library))
    target = target_of(circuit, library)
    assert net_values(target) == simulate(circuit)
    assert len(target.sites.signal) == 10
    assert (target.mapped.gate_areas_um2().sum(), target.mapped.gate_transistors().sum()) == (6, 36)

    wrong = replace(half_adder, stages=(*stages[:-1], replace(stages[-1], inputs=("p",))))
    with pytest.raises(InputError, match="compute another function"):
        map_circuit(circuit, replace(library, cells={**library.cells, "HA": wrong}))


@pytest.mark.parametrize("seed", range(6))
def test_logical_masking_is_that_of_flipping_each_signal_in_turn(seed):
    target = target_of(random_circuit(seed, gates=40, inputs=7, flip_flops=seed % 3 * 2))
    mapped, rng = target.mapped, np.random.default_rng(seed)
    sources = rng.random((mapped.source_count, LANES)) < 0.5
    is_clocked = rng.random((len(mapped.endpoint_signal), LANES)) < 0.5
    is_clocked[: (outputs := len(mapped.circuit.outputs))] = True

    def endpoints(flipped):
        values = list(sources)
        for signal in range(len(sources), len(mapped.kind)):
            kind = mapped.kinds[mapped.kind[signal]]
            state = sum(values[mapped.fanin[signal, pin]] << pin for pin in range(len(kind.terminals)))
            values.append(kind.table >> state & 1 ^ (signal == flipped))
        return np.array(values)[mapped.endpoint_signal]

    pool = new_pool(target)
    fill_pool(target, SimpleNamespace(values=pack(sources), loads=pack(is_clocked)[outputs:]), pool)
    found, right = unpack(unmasked_vectors(target, pool)), endpoints(None)
    for signal in target.sites.signal.tolist():
        assert (found[signal] == ((endpoints(signal) != right) & is_clocked).any(axis=0)).all()
    assert 0.1 < found[target.sites.signal].mean() < 0.9
