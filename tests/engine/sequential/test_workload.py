"""The vectors that a workload gives."""

from dataclasses import replace

import numpy as np
import pytest

from sser.engine.lanes import unpack
from sser.engine.sequential.settings import InputActivity, WorkloadSettings
from sser.engine.sequential.workload import Workload
from sser.errors import InputError
from sser.netlist.circuit import Op
from tests.engine.sequential.designs import bench, shift_register
from tests.engine.sequential.plain import clocked_circuit
from tests.engine.sequential.test_controls import counter, design


def vectors(workload, pools=8):
    """By name, the bits of each input and register."""
    circuit = workload.circuit
    nets = [*circuit.inputs, *(register.state_net for register in circuit.registers)]
    bits = np.concatenate([unpack(workload.sample(replicate).values) for replicate in range(pools)], axis=1)
    return {circuit.net_names[net]: row for net, row in zip(nets, bits, strict=True)}


def test_states_are_those_reached_from_reset():
    """From all zeros, this ring would stay empty."""
    ring = "d0 = OR(q2, rst); n = NOT(rst); d1 = AND(q0, n); d2 = AND(q1, n);"
    ring += "q0 = DFF(d0); q1 = DFF(d1); q2 = DFF(d2)"
    workload = Workload(bench("rst", "q2", ring))
    bits = vectors(workload)
    state = np.array([bits["q0"], bits["q1"], bits["q2"]])
    assert (state.sum(axis=0) == 1).all()
    assert state.mean(axis=1) == pytest.approx(1 / 3, abs=0.03)
    assert not bits["rst"].any()
    assert "Taken as reset: rst (active high, released after the start)." in workload.notes


def test_a_free_running_counter_takes_all_its_values():
    bits = vectors(Workload(counter("reset", "AND"), WorkloadSettings(probabilities={"c0": 1})))
    assert np.bincount(sum(bits[f"q{k}"] << k for k in range(5))) == pytest.approx(256, abs=70)


def test_probabilities_and_patterns():
    settings = WorkloadSettings(probabilities={"*": 0.1, "b": 1, "c": 0.7})
    workload = Workload(bench("a b c rst", "q", "d = AND(a, b, c, q, rst); q = DFF(d)"), settings)
    bits = vectors(workload)
    assert workload.input_probability == pytest.approx([0.1, 1, 0.7, 1])
    assert [bits[name].mean() for name in ("a", "b", "c", "rst")] == pytest.approx(
        [0.1, 1, 0.7, 1], abs=0.015
    )
    with pytest.raises(InputError, match="must be from 0 to 1"):
        WorkloadSettings(probabilities={"a": 1.5})


def test_toggle_rates():
    settings = WorkloadSettings(activity={"q0": InputActivity(0.3, 0.05)})
    workload = Workload(shift_register(1), settings)
    bits = vectors(workload, 16)
    assert bits["q0"].mean() == pytest.approx(0.3, abs=0.015)
    assert (bits["q0"] != bits["q1"]).mean() == pytest.approx(0.05, abs=0.007)
    assert not workload.inputs_are_independent


def test_a_pool_depends_on_its_numbers_alone():
    circuit = clocked_circuit(1)
    first, second = Workload(circuit), Workload(circuit)
    pools = [first.sample(2, index).values for index in (0, 1, 40)]
    assert all(
        (second.sample(2, i).values == pool).all() for i, pool in zip((40, 1, 0), pools[::-1], strict=True)
    )
    others = (pools[1], first.sample(3).values, Workload(circuit, seed=1).sample(2).values)
    for other in others:
        assert (unpack(pools[0][1:4]) == unpack(other[1:4])).mean() == pytest.approx(0.5, abs=0.04)


def test_loads_and_the_clock_tree():
    gates = [("n", Op.NOT, "hold"), ("x", Op.NOT, "n"), ("g", Op.OR, "clk x"), ("d", Op.XOR, "q n")]
    circuit = design("clk hold", gates, [("q", "d", {"clock": "g"})])
    workload = Workload(circuit)
    pool = workload.sample(0)
    assert (pool.loads[0] == ~pool.values[1]).all()
    assert {circuit.net_names[net] for net in circuit.gate_output[workload.clock_tree]} == {"x", "g"}
    stopped = Workload(circuit, WorkloadSettings(probabilities={"hold": 1}))
    assert "Registers not seen to be clocked under this workload: q." in stopped.notes


def test_a_latch_that_oscillates_is_reported():
    circuit = design("clk", [("n", Op.NOT, "q")], [("q", "n", {"clock": "clk"})])
    assert not any("do not settle" in note for note in Workload(circuit).notes)
    open_loop = replace(circuit, registers=(replace(circuit.registers[0], is_latch=True),))
    assert any("do not settle" in note for note in Workload(open_loop).notes)


def test_a_slower_clock_loads_in_fewer_cycles():
    circuit = design("fast slow d", (), [("a", "d", {"clock": "fast"}), ("b", "d", {"clock": "slow"})])
    workload = Workload(circuit, WorkloadSettings(clock_periods_ps={"fast": 2000, "slow": 5000}))
    loads = np.concatenate([unpack(workload.sample(replicate).loads) for replicate in range(8)], axis=1)
    assert loads.mean(axis=1) == pytest.approx([1, 0.4], abs=0.02)


def recorded(text):
    return np.array([-1 if level == "x" else int(level) for level in text], np.int8)


def test_a_recording_gives_its_own_states_outside_reset():
    """The counter counts c0. It reaches 3, is reset, and reaches 1."""
    recording = {"reset": recorded("001111011"), "c0": recorded("x11110010")}
    workload = Workload(counter("reset", "AND"), WorkloadSettings(recording=recording))
    bits = vectors(workload, 1)
    pairs = list(zip(sum(bits[f"q{k}"] << k for k in range(5)).tolist(), bits["c0"].tolist(), strict=True))
    shares = {pair: pairs.count(pair) / len(pairs) for pair in set(pairs)}
    expected = {(0, 1): 2 / 6, (1, 1): 1 / 6, (2, 1): 1 / 6, (3, 0): 1 / 6, (1, 0): 1 / 6}
    assert shares == pytest.approx(expected, abs=0.003)
    assert any("6 cycles outside reset" in note for note in workload.notes)


def test_recorded_registers_come_before_simulated_ones_and_a_mismatch_is_noted():
    recording = {"q0": recorded("0000"), "q1": recorded("1111")}
    workload = Workload(shift_register(1), WorkloadSettings(recording=recording))
    assert vectors(workload, 1)["q1"].all()
    assert any("In 3 cycles the waveform's registers differ" in note for note in workload.notes)


@pytest.mark.parametrize(
    ("recording", "message"),
    [
        ({"other": recorded("01")}, "none of the circuit's inputs"),
        ({"reset": recorded("00")}, "outside reset"),
    ],
)
def test_a_useless_recording_is_refused(recording, message):
    with pytest.raises(InputError, match=message):
        Workload(counter("reset", "AND"), WorkloadSettings(recording=recording))
