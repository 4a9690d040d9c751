"""The compiled kernel against the plain version, strike for strike; and capture against closed forms."""

import math

import numpy as np
import pytest
from scipy.stats import norm

from sser.engine.single import Strike, capture_chance, settled_values, trace_strike
from sser.netlist.generators import multiplier, random_circuit
from tests.engine.plain import PlainCircuit, capture_chances
from tests.engine.targets import circuit_of, site_of, target_of


@pytest.mark.parametrize("is_varied", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_every_edge_agrees_with_the_plain_version(seed, is_varied):
    circuit = random_circuit(seed, gates=30, flip_flops=seed % 3, max_fanin=6) if seed else multiplier(4)
    target, rng = target_of(circuit, sigma=0.04 * is_varied), np.random.default_rng(seed)
    plain = PlainCircuit(target, is_varied * (0.04 / target.mapped.library.sigma) ** 2)
    passed = met = 0
    for _ in range(150):
        sources, site = (
            rng.integers(2, size=target.graph.source_count),
            rng.integers(len(target.sites.signal)),
        )
        values, struck = plain.settle(sources), int(target.sites.signal[site])
        assert settled_values(target, sources).tolist() == values
        charge_fc = plain.critical_fc(struck, values) * math.exp(rng.uniform(-0.1, 1.6))
        die = (is_varied * rng.normal(0, [0.8, 0.8, 0.3], (len(values), 3))).astype(np.float32)
        deviates = [(row[value], row[2]) for row, value in zip(die.tolist(), values, strict=True)]
        expected = plain.strike(struck, charge_fc, values, deviates.__getitem__)
        strike = Strike(int(site), charge_fc, np.array(values, bool))
        steps = trace_strike(target, strike, die if is_varied else None)
        found = {step.signal: step.pulses for step in steps if step.pulses}
        assert found.keys() == expected.keys()
        for signal, pulses in expected.items():
            np.testing.assert_allclose(found[signal], [pulse[:2] for pulse in pulses], atol=0.05)
            met += sum(driver in expected for driver in plain.inputs[signal]) > 1
        passed += len(found)
    assert passed > 400 and met > 10


@pytest.mark.parametrize(
    ("gates", "charge_fc", "sources", "fates"),
    [
        (["y = NAND(n, b)"], 100, [0, 1], ["struck", "passed"]),
        (["y = NAND(n, b)"], 100, [0, 0], ["struck", "blocked"]),
        (["y = NAND(n, b)"], 10, [0, 1], ["too weak"]),
        (["y = NAND(n, n)"], 100, [1, 0], ["struck", "passed"]),
    ],
)
def test_a_pulse_has_its_fate(gates, charge_fc, sources, fates):
    target = target_of(circuit_of("a b", "y", "n = NOT(a)", *gates))
    steps = trace_strike(target, Strike(site_of(target, "n"), charge_fc, settled_values(target, sources)))
    assert [step.fate for step in steps] == fates


def two_outputs(**settings):
    return target_of(circuit_of("a", "x y", "x = NOT(a)", "y = NOT(a)"), **settings)


@pytest.mark.parametrize("width_ps", [60, 90, 100, 125, 400])
def test_capture_of_one_pulse_has_a_closed_form(width_ps):
    z, pulse = (width_ps - 100) / 10, {0: [(30, 30 + width_ps)]}
    covered_ps = 10 * (z * norm.cdf(z) + norm.pdf(z))
    assert capture_chance(two_outputs(), pulse) == pytest.approx(covered_ps / 1000, abs=2e-5)
    assert capture_chance(two_outputs(capture="overlap"), pulse) == pytest.approx((width_ps + 100) / 1000)
    assert capture_chance(two_outputs(capture="overlap", clock_ps=120), pulse) == pytest.approx(1)


@pytest.mark.parametrize("capture", ["cover", "overlap"])
@pytest.mark.parametrize("clock_ps", [90, 300, 1000])
def test_capture_of_several_pulses_is_that_of_every_phase_of_the_clock(capture, clock_ps):
    target, rng = two_outputs(capture=capture, clock_ps=clock_ps), np.random.default_rng(clock_ps)
    for _ in range(10):
        pulses = np.cumsum(rng.uniform(5, 170, (2, 4)), axis=1).reshape(2, 2, 2).tolist()
        expected, _ = capture_chances(pulses, clock_ps, 100 if capture == "cover" else -100, 4000)
        assert capture_chance(target, dict(enumerate(pulses))) == pytest.approx(expected, abs=0.4 / clock_ps)
