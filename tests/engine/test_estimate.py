"""The sampled rate against quadrature over the plain version: every vector, site, charge and phase."""

import json
import math
from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest

from sser.engine.sequential.workload import Workload
from sser.engine.settings import Settings
from sser.engine.simulating import SimulatingStriker
from sser.engine.transients import estimate_transients
from sser.errors import InputError
from sser.netlist.generators import random_circuit
from tests.engine.plain import PlainCircuit, capture_chances
from tests.engine.targets import circuit_of, result_of, target_of

NEUTRON_FIT, SLOPE_FC = 4.4748e-3, 10.84  # for each µm²: 56.5 /m²/s × 2.2e-5 × 1e9 hours
NEUTRONS = ((NEUTRON_FIT, SLOPE_FC),)
# Two paths from n meet at x, which is an output and also feeds the other output, a cell of two stages.
TANGLE = circuit_of("a b c", "x y", "n = NAND(a, b)", "m = NOR(n, c)", "x = NAND(n, m)", "y = OR(x, m)")
FORK = circuit_of("a b", "x y", "n = NOT(a)", "x = NAND(n, b)", "y = NOT(n)")
INVERTER = circuit_of("a", "y", "y = NOT(a)")
PAIR = circuit_of("a", "y", "n = NOT(a)", "y = NOT(n)")


def rate_above(particles, charge_fc):
    return sum(fit * math.exp(-charge_fc / slope_fc) for fit, slope_fc in particles)


def bands_fc(least_fc, count):
    """(from, to, the charge that stands for them); narrow at first, where the width changes fastest."""
    edges_fc = least_fc + np.linspace(0, 15, count + 1) ** 2
    return zip(edges_fc[:-1], [*edges_fc[1:-1], math.inf], (edges_fc[:-1] + edges_fc[1:]) / 2, strict=True)


def every_strike(circuit, bands, deviates=lambda signal: (0.0, 0.0), variance=0.0):
    """(node, the exposed area's mean, from_fc, to_fc, pulses by endpoint) of each that arrives."""
    plain = PlainCircuit(target_of(circuit), variance)
    mapped, strikes = plain.mapped, []
    for sources in product((0, 1), repeat=mapped.source_count):
        values = plain.settle(sources)
        for signal in range(mapped.source_count, len(values)):
            node = circuit.net_names[circuit.gate_output[mapped.gate[signal]]]
            area_um2 = mapped.size[signal] * plain.models[signal].drain_area_um2[values[signal]]
            for from_fc, to_fc, charge_fc in bands(plain.critical_fc(signal, values)):
                pulses = plain.strike(signal, charge_fc, values, deviates)
                if any(arrived := [pulses.get(endpoint) for endpoint in mapped.endpoint_signal.tolist()]):
                    strikes.append((node, area_um2 / 2 ** len(sources), from_fc, to_fc, arrived))
    return strikes


@cache
def nominal_strikes(circuit):
    return every_strike(circuit, lambda critical_fc: bands_fc(0.9 * critical_fc, 130))


def integrate(strikes, particles=NEUTRONS, clock_ps=1000, margin_ps=100):
    """`fit` by node, and `upset_fit`."""
    node_fit, upset_fit = Counter(), 0.0
    for node, area_um2, from_fc, to_fc, pulses in strikes:
        rate_fit = area_um2 * (rate_above(particles, from_fc) - rate_above(particles, to_fc))
        any_wrong, each_wrong = capture_chances(pulses, clock_ps, margin_ps, 250)
        node_fit[node] += rate_fit * any_wrong
        upset_fit += rate_fit * each_wrong
    return node_fit, upset_fit


def assert_agrees(result, node_fit, upset_fit, tolerance=0.006):
    assert result.fit == pytest.approx(node_fit.total(), rel=tolerance, abs=0)
    assert result.upset_fit == pytest.approx(upset_fit, rel=tolerance, abs=0)
    for name, fit in zip(result.nodes["name"], result.nodes["fit"], strict=True):
        assert fit == pytest.approx(node_fit[name], rel=0, abs=3 * tolerance * max(node_fit.values()))
    assert result.nodes["fit"].sum() == pytest.approx(result.fit, rel=1e-9, abs=0)
    assert result.by_charge["fit"].sum() == pytest.approx(result.fit, rel=1e-9, abs=0)
    assert result.endpoints["set_fit"].sum() == pytest.approx(result.upset_fit, rel=1e-9, abs=0)


@pytest.mark.parametrize("circuit", [TANGLE, FORK], ids=["tangle", "fork"])
@pytest.mark.parametrize(
    ("settings", "conditions"),
    [
        ({}, {}),
        ({"method": "mc"}, {}),
        ({"capture": "overlap"}, {"margin_ps": -100}),
        ({"clock_ps": 40, "window_ps": 20}, {"clock_ps": 40, "margin_ps": 20}),
        ({"charge_slope_fc": 25, "relative_flux": 3}, {"particles": [(3 * NEUTRON_FIT, 25)]}),
    ],
    ids=["plain", "mc", "overlap", "short clock", "slope"],
)
def test_the_nominal_rate_is_the_integral(circuit, settings, conditions):
    result = result_of(circuit, sigma=0, precision=0.003, **settings)
    assert_agrees(result, *integrate(nominal_strikes(circuit), **conditions), tolerance=0.01)


@pytest.mark.parametrize(("emissivity", "slope_fc"), [(0.01, 6), (1e-5, 30)])
def test_alpha_particles_add_their_own_spectrum(emissivity, slope_fc):
    result = result_of(FORK, sigma=0, precision=0.002, alpha_emissivity=emissivity, alpha_slope_fc=slope_fc)
    alphas = (emissivity * 1e-8 * 1e9, slope_fc)
    assert_agrees(result, *integrate(nominal_strikes(FORK), [*NEUTRONS, alphas]))
    alpha_fit = integrate(nominal_strikes(FORK), [alphas])[0].total()
    assert 0.1 < alpha_fit / result.fit < 0.9
    assert result.alpha_fit == pytest.approx(alpha_fit, rel=0.015, abs=0)


def test_a_fixed_charge_stands_for_all_up_to_the_next():
    levels_fc = (34, 66, 99, 132)
    bands = list(zip(levels_fc, [*levels_fc[1:], math.inf], levels_fc, strict=True))
    result = result_of(TANGLE, sigma=0, precision=0.002, charges_fc=levels_fc)
    assert_agrees(result, *integrate(every_strike(TANGLE, lambda _: bands)))
    assert result.lower_bound


@pytest.mark.parametrize(
    ("circuit", "sigma", "is_shared"), [(INVERTER, 0.1, False), (PAIR, 0.05, False), (PAIR, 0.03, True)]
)
def test_the_rate_under_variation_is_the_integral_over_the_deviates(circuit, sigma, is_shared):
    relative, node_fit, upset_fit = sigma / 0.05, Counter(), 0.0
    points, weights = np.polynomial.hermite_e.hermegauss(9 if circuit is INVERTER else 5)
    dimensions = 1 if is_shared else circuit.counts.gates
    for draw in product(zip(relative * points, weights / weights.sum(), strict=True), repeat=dimensions):

        def deviates(signal, draw=draw):
            return (0.0, draw[0][0]) if is_shared else (draw[signal - 1][0], 0.0)

        strikes = every_strike(
            circuit, lambda critical_fc: bands_fc(0.4 * critical_fc, 50), deviates, relative**2
        )
        fits, upsets = integrate(strikes)
        weight = math.prod(weight for _, weight in draw)
        node_fit.update({node: weight * fit for node, fit in fits.items()})
        upset_fit += weight * upsets
    result = result_of(circuit, sigma=sigma, die_share=float(is_shared), dies=0, precision=0.002)
    assert_agrees(result, node_fit, upset_fit, tolerance=0.012)


def test_windows_off_the_clock_edge_overlap_less():
    target, centres_ps = target_of(FORK, sigma=0, precision=0.003, jobs=1), np.array([40, -30], np.float32)
    target = replace(target, windows=target.windows._replace(centre_ps=centres_ps))
    rates = estimate_transients(
        SimulatingStriker(target, Workload(FORK, target.settings.workload_settings(), 1))
    )
    # A window that lies later sees the pulses that much earlier.
    shifted = [
        (
            *strike,
            [
                [np.subtract(p[:2], ps) for p in found or ()]
                for found, ps in zip(pulses, centres_ps, strict=True)
            ],
        )
        for *strike, pulses in nominal_strikes(FORK)
    ]
    expected, centred = (integrate(strikes)[0].total() for strikes in (shifted, nominal_strikes(FORK)))
    assert rates.fit == pytest.approx(expected, rel=0.006, abs=0)
    assert expected > 1.05 * centred


@pytest.mark.parametrize(
    "settings",
    [
        {"charge_slope_fc": 0.5},
        {"charge_slope_fc": 1000},
        {"charges_fc": (0.001, 2000)},
        {"charges_fc": (1,)},
        {"sigma": 0.15},
        {"window_ps": 0},
        {"window_ps": 1e5},
        {"window_ps": 1e5, "capture": "overlap"},
        {"clock_ps": 10},
        {"clock_ps": 1e12},
        {"flux_per_m2_s": 0, "alpha_emissivity": 1, "alpha_slope_fc": 0.1},
    ],
    ids=str,
)
def test_the_ends_of_each_range_give_sound_figures(settings):
    result = result_of(TANGLE, samples=512, **settings)
    json.dumps(result.to_dict(), allow_nan=False)
    assert 0 <= result.fit <= result.upset_fit * (1 + 1e-9) <= 2 * result.masking["raw_fit"]
    assert result.fit_ci95 > 0
    assert result.by_charge["fit"].sum() == pytest.approx(result.fit, rel=1e-9, abs=0)


def test_a_vanishing_rate_is_not_chased_for_ever():
    result = result_of(TANGLE, window_ps=1000)
    assert result.fit < 1e-25 and result.strikes < 10_000_000
    assert not result.precision_met and "not reached" in result.warnings[-1]


def test_monte_carlo_and_sobol_points_agree_where_paths_reconverge():
    mc, qmc = (result_of(random_circuit(3, gates=25), method=method) for method in ("mc", "qmc"))
    assert mc.fit != qmc.fit
    assert abs(mc.fit - qmc.fit) < 1.5 * math.hypot(mc.fit_ci95, qmc.fit_ci95)


def test_the_raw_rate_is_that_of_the_drains():
    masking = result_of(circuit_of("a b", "y", "n = NOT(a)", "y = NAND(n, b)"), samples=64).masking
    inverter_um2, nand_um2 = (0.018 + 0.036) / 2, 0.75 * 0.036 + 0.25 * 0.072
    assert masking["raw_fit"] == pytest.approx(NEUTRON_FIT * (inverter_um2 + nand_um2), rel=1e-3)
    assert masking["after_logical_fit"] == pytest.approx(
        NEUTRON_FIT * (inverter_um2 / 2 + nand_um2), rel=1e-3
    )
    assert list(masking.values()) == sorted(masking.values(), reverse=True)


@pytest.mark.parametrize(("altitude_m", "factor"), [(0, 1), (1609, 4.01), (3000, 11.3)])
def test_altitude_multiplies_the_rate_as_in_jesd89a(altitude_m, factor):
    sea_level, aloft = (result_of(INVERTER, samples=256, altitude_m=height) for height in (0, altitude_m))
    assert aloft.fit / sea_level.fit == pytest.approx(factor, rel=0.005)


def test_altitude_leaves_alpha_particles_alone():
    alphas = {"alpha_emissivity": 0.01, "alpha_slope_fc": 6, "precision": 0.003}
    low, high = (result_of(INVERTER, altitude_m=height, **alphas) for height in (0, 3000))
    assert high.alpha_fit == pytest.approx(low.alpha_fit, rel=0.03, abs=0)


@pytest.mark.parametrize("samples", [2, 7, 16, 100, 40_001])
def test_a_number_of_samples_is_met_exactly(samples):
    result = result_of(FORK, samples=samples)
    assert result.nodes["strikes"].tolist() == [samples] * 3
    assert result.strikes == 3 * samples


def test_few_samples_are_unbiased_on_average():
    fits = [result_of(FORK, sigma=0, samples=19, seed=seed).fit for seed in range(40)]
    expected = integrate(nominal_strikes(FORK))[0].total()
    assert abs(np.mean(fits) - expected) < 3.5 * np.std(fits) / math.sqrt(len(fits)) < 0.15 * expected


def test_a_node_never_seen_to_fail_gets_a_bound_and_one_with_no_path_gets_none():
    names = [f"e{k}" for k in range(24)]
    gates = ["n = NOT(a)", f"rare = AND({', '.join(names)})", "y = NAND(n, rare)", "spare = NOT(a)"]
    circuit = circuit_of(" ".join(["a", *names]), "y", *gates)
    few, many = (result_of(circuit, samples=samples).nodes.set_index("name") for samples in (32, 3200))
    assert (few.loc["n", "status"], few.loc["n", "fit"]) == ("upper bound", 0)
    true_fit = 2.0**-24 * result_of(PAIR).nodes["fit"].max()
    assert few.loc["n", "fit_ci95"] > 10 * many.loc["n", "fit_ci95"] > 10 * true_fit
    assert few.loc["spare", ["status", "fit", "fit_ci95", "strikes"]].tolist() == ["no path", 0, 0, 0]


@pytest.mark.parametrize(
    "settings",
    [
        {"sigma": 5},
        {"sigma": math.nan},
        {"clock_ps": "1ns"},
        {"samples": 2.5},
        {"capture": "touch"},
        {"alpha_emissivity": 0.001},
        {"relative_flux": 0},
        {"charges_fc": (34, 34)},
        {"charges_fc": ()},
        {"charges_fc": "34"},
        {"charges_fc": 34},
    ],
    ids=str,
)
def test_settings_that_make_no_sense_are_refused(settings):
    with pytest.raises(InputError):
        Settings(**settings)
