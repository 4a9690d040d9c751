"""Pulses that meet at one stage, against ngspice."""

import numpy as np
import pytest

from sser.engine.single import Strike, settled_values, trace_strike
from sser.formats.spice import read_model_card
from sser.spice.circuit_deck import CircuitBench
from tests.engine.targets import circuit_of, site_of, target_of


@pytest.mark.parametrize(("gate", "value"), [("XOR", 0), ("XNOR", 1)])
def test_an_edge_is_as_slow_as_the_state_that_it_finds(gate, value, data, program):
    """Inside these cells the pulse's first branch turns off one of two transistors that the second needs."""
    program("ngspice")
    readers = [f"d{k} = NOT(n)" for k in range(14)]
    circuit = circuit_of("a s", "y", "b = NOT(a)", "c = NOT(b)", f"n = {gate}(c, s)", *readers, "y = NOT(d0)")
    target = target_of(circuit, sigma=0)
    strike = Strike(site_of(target, "b"), 90.0, settled_values(target, [value, value]))
    signal = target.sites.signal[site_of(target, "n")]
    ours = {step.signal: step.pulses for step in trace_strike(target, strike)}
    bench = CircuitBench(target, read_model_card([data / "pdk" / "ptm45_hp.pm"]))
    np.testing.assert_allclose(ours[signal], bench.simulate(strike, 500).pulses[signal], atol=3)
