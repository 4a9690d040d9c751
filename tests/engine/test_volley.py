"""Many strikes at once: each lane as the plain version has it, whatever the size of the volleys."""

import math

import numpy as np
import pytest

from sser.engine.design import Design
from sser.engine.faults import make_workload
from sser.engine.rounds import make_batch, new_tally
from sser.engine.simulating import UNRANKED, SimulatingStriker
from sser.engine.single import Strike, fire_strikes, pulses_on
from sser.engine.strikes import Workspace, striking_order
from sser.engine.tally import new_log
from sser.netlist.generators import large_design, multiplier, random_circuit
from tests.engine.plain import PlainCircuit
from tests.engine.targets import target_of


@pytest.mark.parametrize("seed", range(3))
def test_every_lane_agrees_with_the_plain_version(seed):
    circuit = random_circuit(seed, gates=25, flip_flops=seed - 1, max_fanin=6) if seed else multiplier(5)
    target, rng = target_of(circuit, sigma=0.0), np.random.default_rng(seed)
    plain, strikes = PlainCircuit(target), []
    for site in np.sort(rng.integers(len(target.sites.signal) // 2, size=500)).tolist():
        values = plain.settle(rng.integers(2, size=target.graph.source_count))
        charge_fc = plain.critical_fc(target.sites.signal[site], values) * math.exp(rng.uniform(-0.1, 1.6))
        strikes.append(Strike(site, charge_fc, np.array(values, bool)))
    waves, visited = fire_strikes(target, strikes, None)
    found = {(k, signal): pulses for signal in visited for k, pulses in pulses_on(waves, signal).items()}
    expected = {
        (k, signal): [pulse[:2] for pulse in pulses]
        for k, s in enumerate(strikes)
        for signal, pulses in plain.strike(
            int(target.sites.signal[s.site]), s.charge_fc, s.values.astype(int).tolist()
        ).items()
    }
    assert found.keys() == expected.keys()
    for key, pulses in expected.items():
        np.testing.assert_allclose(found[key], pulses, atol=0.05)
    assert len(found) > 1500 and (seed or sum(len(pulses) > 1 for pulses in found.values()) > 20)


def test_volleys_that_overflow_are_made_again_to_the_same_sums():
    target = target_of(multiplier(8), die_share=0.3)
    striker = SimulatingStriker(
        target, make_workload(Design(target.mapped.circuit, target.mapped.library), target.settings)
    )
    pool, batch = (
        striker.pool(striker.vectors.sample(0, 0)),
        make_batch(12 * target.has_path.astype(np.int64), 1),
    )
    tallies, volleys = [], []
    for workspace in (Workspace(target), Workspace(target, usual_places=600)):
        tallies.append(new_tally(target, len(batch.sites)))
        arguments = striker.points(0, 0), pool, striker.ranks(pool), batch, tallies[-1], new_log(0, 0)
        volleys.append(sum(1 for _ in workspace.volleys(target, *arguments)))
    roomy, tight = tallies
    assert volleys[0] < 4 and volleys[1] > 100 and roomy.sites["fit"].sum() > 0
    for field in ("fit", "upset_fit", "unmasked_fit", "promise"):
        np.testing.assert_allclose(tight.sites[field], roomy.sites[field], rtol=1e-5)
    np.testing.assert_allclose(tight.by_endpoint, roomy.by_endpoint, rtol=1e-5)
    assert tight.sites["visits"].sum() == pytest.approx(roomy.sites["visits"].sum())


def test_a_large_circuit_is_struck_cone_by_cone_to_the_same_sums():
    """With no variation and next to no window, only the Sobol points decide what a strike does."""
    target = target_of(large_design(14_000), sigma=0.0, window_ps=1e-3)
    striker = SimulatingStriker(
        target, make_workload(Design(target.mapped.circuit, target.mapped.library), target.settings)
    )
    pool, batch = (
        striker.pool(striker.vectors.sample(0, 0)),
        make_batch(np.ones(len(target.has_path), np.int64), 1),
    )
    order, fits = striking_order(target), []
    assert (np.sort(order) == batch.order).all() and (order != batch.order).any()
    for ordered in (batch, batch._replace(order=order)):
        tally = new_tally(target, len(order))
        list(
            Workspace(target).volleys(
                target, striker.points(0, 0), pool, UNRANKED, ordered, tally, new_log(0, 0)
            )
        )
        fits.append(tally.sites["fit"])
    assert np.count_nonzero(fits[0]) > len(order) / 4
    np.testing.assert_allclose(fits[1], fits[0], rtol=2e-3, atol=1e-5 * fits[0].mean())
