"""The states in which a net's readers are taken to be, and the loads that follow."""

from itertools import product

import numpy as np
import pytest

from sser.engine.traffic import reader_states
from sser.library.loading import find_loads, pin_loads_ff
from sser.library.mapping import map_circuit
from sser.library.storage import default_library
from sser.netlist.generators import random_circuit
from tests.engine.targets import circuit_of


def shares_at(circuit, net):
    """Of the edges on n, by the state that they leave in the stage that drives the net; n is bit 0."""
    mapped = map_circuit(circuit, default_library())
    signal, driver = (mapped.net_signal[circuit.net_by_name[name]] for name in (net, "n"))
    model, pin = mapped.model[signal], mapped.fanin[signal].tolist().index(driver)
    shares = reader_states(mapped)[model][mapped.signals_by_model[model].tolist().index(signal), pin]
    return np.swapaxes(shares.reshape([2] * mapped.arity[signal]), -1, -1 - pin).ravel()


def test_a_side_reader_is_in_the_state_that_opens_the_path():
    """The only output takes a pulse from n only if s is 1. So `same` passes it, and `other` blocks it."""
    gates = ["n = NOT(a)", "y = NAND(n, s)", "same = NAND(n, s)", "other = NOR(n, s)"]
    circuit = circuit_of("a s", "y", *gates)
    for net in ("same", "other"):
        assert shares_at(circuit, net)[[0b10, 0b11]].min() > 0.97


def test_readers_that_each_open_a_path_of_their_own_pass_two_times_in_three():
    circuit = circuit_of("a s t", "y z", "n = NOT(a)", "y = NAND(n, s)", "z = NAND(n, t)")
    assert shares_at(circuit, "y") == pytest.approx([1 / 3, 1 / 3, 2 / 3, 2 / 3], abs=0.002)


def test_the_inner_node_of_an_xor_follows_its_pins():
    shares = shares_at(circuit_of("a b", "y", "n = NOT(a)", "y = XOR(n, b)"), "y")
    reachable = [a | b << 1 | (not a | b) << 2 for a, b in product((0, 1), repeat=2)]
    assert shares[reachable] == pytest.approx(0.5, abs=0.002)


@pytest.mark.parametrize("seed", range(3))
def test_a_load_is_its_wire_and_its_pins_and_each_pin_is_within_its_table(seed):
    mapped = map_circuit(random_circuit(seed, gates=60, max_fanin=5), default_library())
    states = reader_states(mapped)
    loads = find_loads(mapped, states)
    total_ff = np.repeat(loads.wire_ff[:, None], 2, axis=1)
    for signals, pin, pin_ff in pin_loads_ff(mapped, states, loads):
        table_ff = mapped.library.stages[mapped.model[signals[0]]].pins_ff[0, :, :, pin]
        each_ff = pin_ff[:, 0] / mapped.size[signals, None]
        assert table_ff.min() <= each_ff.min() and each_ff.max() <= table_ff.max()
        np.add.at(total_ff, mapped.fanin[signals, pin], pin_ff[:, 0])
    inner = np.setdiff1d(np.arange(len(total_ff)), mapped.endpoint_signal)
    np.testing.assert_allclose(loads.load_ff[inner], total_ff[inner], rtol=0.01)
