"""A small inverter that cannot swing its load, against ngspice."""

import numpy as np
import pytest

from sser.engine.single import Strike, settled_values, trace_strike
from sser.formats.spice import read_model_card
from sser.spice.circuit_deck import CircuitBench
from sser.spice.pairing import paired_deviates
from sser.spice.trees import draw_deviations
from tests.engine.targets import circuit_of, site_of, target_of

READERS = {"XNOR": 8, "NOR": 14, "NOT": 25}


def bench_of(reader, data, sigma):
    side = "" if reader == "NOT" else ", s"
    loads = [f"d{k} = {reader}(n{side})" for k in range(READERS[reader])]
    circuit = circuit_of("a s", "y", "b = NOT(a)", "c = NOT(b)", "n = NOT(c)", *loads, "y = NOT(d0)")
    return CircuitBench(target_of(circuit, sigma=sigma), read_model_card([data / "pdk" / "ptm45_hp.pm"]))


def widths_ps(bench, value, charge_fc, deviations=None):
    """The analyzer's and ngspice's."""
    target = bench.target
    strike = Strike(site_of(target, "b"), charge_fc, settled_values(target, [value, 0]))
    die = None if deviations is None else paired_deviates(bench, strike, deviations)
    ours = {step.signal: step.pulses for step in trace_strike(target, strike, die)}
    theirs, output = bench.simulate(strike, 500, deviations).pulses, target.mapped.endpoint_signal[0]
    return [sum(end - start for start, end in pulses.get(output, ())) for pulses in (ours, theirs)]


@pytest.mark.parametrize("reader", READERS)
def test_the_pulse_has_the_width_of_ngspice(reader, data, program):
    program("ngspice")
    bench = bench_of(reader, data, sigma=0)
    ours_ps, theirs_ps = np.transpose([widths_ps(bench, *strike) for strike in ((0, 58.0), (1, 50.0))])
    assert theirs_ps.min() > 50
    np.testing.assert_allclose(ours_ps, theirs_ps, atol=6)


def test_paired_deviates_explain_what_the_transistors_do(data, program):
    program("ngspice")
    bench, rng = bench_of("NOR", data, sigma=0.05), np.random.default_rng(0)
    shape = (len(bench.mapped.kind) + 1, 8, 2)
    pairs = [widths_ps(bench, 0, 75.0, draw_deviations(rng, 0.05, shape)) for _ in range(12)]
    ours_ps, theirs_ps = np.transpose(pairs)
    assert (ours_ps - theirs_ps).std() < 0.25 * theirs_ps.std()
