import numpy as np
import pytest

from sser.formats.netlist import read_netlist
from sser.netlist.generators import large_design, multiplier, random_circuit
from sser.resources import data_folder
from tests.netlist.oracle import VECTORS, outputs_of, stimulus, structure


@pytest.mark.parametrize("bits", [2, 3, 4, 8, 16, 24])
def test_multipliers_multiply(bits):
    def value_of(name):
        if bits > 4:
            return stimulus(name) | 1  # the first vector is the largest product
        place = int(name[1:]) + bits * (name[0] == "b")
        return sum((vector >> place & 1) << vector for vector in range(VECTORS))  # every pair

    def number(words, letter, width, vector):
        return sum((words(f"{letter}{bit}") >> vector & 1) << bit for bit in range(width))

    products = outputs_of(multiplier(bits), value_of)
    operands = {f"{letter}{bit}": value_of(f"{letter}{bit}") for letter in "ab" for bit in range(bits)}
    for vector in range(VECTORS):
        a, b = (number(operands.get, letter, bits, vector) for letter in "ab")
        assert number(products.get, "p", 2 * bits, vector) == a * b


@pytest.mark.parametrize("bits", [4, 8, 16, 24])
def test_the_stored_multipliers_are_the_generators(bits):
    assert structure(read_netlist(data_folder("netlists") / f"mul_{bits}.bench")) == structure(
        multiplier(bits)
    )


def test_a_seed_fixes_a_circuit():
    assert structure(random_circuit(1)) == structure(random_circuit(1)) != structure(random_circuit(2))
    assert (
        structure(large_design(500, 1)) == structure(large_design(500, 1)) != structure(large_design(500, 2))
    )


@pytest.mark.parametrize("gates", [100, 2999, 10_001])
def test_a_large_design_has_its_size_and_no_dead_logic(gates):
    circuit = large_design(gates)
    assert circuit.counts.gates == gates
    assert gates / 10 < circuit.counts.flip_flops < gates / 6
    assert 15 <= circuit.gate_level.max() <= 30
    read = np.concatenate([circuit.fanin, [register.data_net for register in circuit.registers]])
    assert np.isin(circuit.gate_output, read).all()
