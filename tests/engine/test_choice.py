"""The choice of vectors and of charges: weights that undo it exactly, and ranks that follow the paths."""

import numpy as np
import pytest
from numba import njit

from sser.engine.choice import choose_vector, group_vectors, new_groups
from sser.engine.design import Design
from sser.engine.faults import make_workload
from sser.engine.lanes import LANES, unpack
from sser.engine.levels import LEVELS_PER_E
from sser.engine.ranking import RANK_BITS, find_gains
from sser.engine.settings import Settings
from sser.engine.simulating import UNRANKED, SimulatingStriker
from sser.engine.spectrum import draw_charge
from sser.engine.target import make_spectrum
from sser.library.model import FROM_GATE, FROM_STRIKE
from sser.netlist.generators import random_circuit
from tests.engine.plain import PlainCircuit
from tests.engine.targets import target_of


@pytest.fixture(scope="module")
def ranked():
    target = target_of(random_circuit(4, gates=40, max_fanin=4))
    striker = SimulatingStriker(
        target, make_workload(Design(target.mapped.circuit, target.mapped.library), target.settings)
    )
    pool = striker.pool(striker.vectors.sample(0, 0))
    ranks = striker.ranks(pool)
    levels = 2 * np.einsum(
        "sbv,b->sv", unpack(ranks).reshape(-1, RANK_BITS, LANES), 1 << np.arange(RANK_BITS)[::-1]
    )
    return target, pool, ranks, levels


@njit
def choose_evenly(graph, sites, site, pool, ranks, groups, found):
    stage = graph.stages[sites.signal[site]]
    group_vectors(stage, sites, site, pool, groups)
    for k in range(len(found)):
        found[k, 0], found[k, 1], found[k, 2] = choose_vector(
            groups, stage.arity, ranks, sites.signal[site], (k + 0.5) / len(found)
        )


@pytest.mark.parametrize("is_ranked", [False, True])
def test_the_weights_give_every_vector_its_own_chance(ranked, is_ranked):
    target, pool, ranks, levels = ranked
    found, values = np.zeros((400_000, 3)), unpack(pool.values)
    for site in np.flatnonzero(target.has_path)[::9]:
        choose_evenly(
            target.graph, target.sites, site, pool, ranks if is_ranked else UNRANKED, new_groups(), found
        )
        signal, (states, vectors), weights = (
            target.sites.signal[site],
            found[:, :2].T.astype(int),
            found[:, 2],
        )
        stage, is_open = target.graph.stages[signal], unpack(pool.is_open[signal])
        assert (
            states == (1 << np.arange(stage["arity"])) @ values[stage["fanin"][: stage["arity"]]][:, vectors]
        ).all()
        # A vector's count on the even grid is off by less than one.
        error = abs(np.bincount(vectors, weights, LANES) - len(found) / LANES)
        heaviest = np.zeros(LANES)
        np.maximum.at(heaviest, vectors, weights)
        assert (error <= 1.01 * np.where(heaviest, heaviest, weights.max() + len(found) / LANES)).all()
        assert heaviest[is_open].all() and weights.mean() == pytest.approx(1, abs=0.03)
        if is_ranked:
            in_one_group = (np.diff(states) == 0) & ~np.diff(is_open[vectors])
            assert (np.diff(levels[signal, vectors])[in_one_group] >= 0).all()


def test_a_rank_is_the_logarithm_of_the_sum_over_the_open_paths(ranked):
    target, pool, _, levels = ranked
    plain, values = PlainCircuit(target), unpack(pool.values).astype(int)
    gains = find_gains(target.graph, target.tables, target.timing.slew_ps, target.windows, 100.0).of_pins
    sums = np.zeros((2, *values.shape))
    for signal in target.mapped.endpoint_signal:
        sums[:, signal] += 1
    for signal in range(len(values) - 1, target.graph.source_count - 1, -1):
        states = sum(values[driver] << pin for pin, driver in enumerate(plain.inputs[signal]))
        for pin, driver in enumerate(plain.inputs[signal]):
            passes = (
                np.array([plain.output(signal, state ^ 1 << pin) for state in states.tolist()])
                != values[signal]
            )
            for source in (FROM_GATE, FROM_STRIKE):
                gain = np.exp(gains[signal, pin, source, values[driver]] / LEVELS_PER_E)
                sums[source, driver] += passes * gain * sums[FROM_GATE, signal]
    expected, found = sums[FROM_STRIKE, target.sites.signal], levels[target.sites.signal]
    assert ((expected > 0) == (found > 0)).mean() > 0.995  # a signal on two pins counts its first twice
    is_open = (expected > 0) & (found > 0)
    errors = found[is_open] - 128 - LEVELS_PER_E * np.log(expected[is_open])
    assert abs(errors).mean() < 1.5 < found[is_open].std() / 3


@njit
def draw_evenly(spectrum, critical_fc, centre, scale, found):
    for k in range(len(found)):
        found[k, 0], found[k, 1] = draw_charge(
            spectrum, critical_fc, centre, scale, np.float32((k + 0.5) / len(found))
        )


@pytest.mark.parametrize("alpha", [{}, {"alpha_emissivity": 0.01, "alpha_slope_fc": 6.0}])
@pytest.mark.parametrize(
    ("critical_fc", "centre", "scale"), [(30, 0.7, 0.17), (25, 0.15, 0.15), (240, 0.45, 0.07)]
)
def test_weighted_charges_follow_the_spectrum(critical_fc, centre, scale, alpha):
    spectrum, found = make_spectrum(Settings(**alpha), 10.84), np.zeros((200_000, 2))
    draw_evenly(spectrum, *np.float32([critical_fc, centre, scale]), found)
    assert (np.diff(found[:, 0]) >= -1e-4).all()
    for least_fc in critical_fc * np.exp(centre * np.array([0.3, 0.7, 1.2])):
        rate = spectrum.neutron_fit * np.exp(-least_fc / 10.84) + spectrum.alpha_fit * np.exp(-least_fc / 6.0)
        assert (np.exp(found[:, 1]) * (found[:, 0] > least_fc)).mean() == pytest.approx(rate, rel=0.01, abs=0)
