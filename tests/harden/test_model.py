"""The incremental model of a change, against the engine's analysis of the changed netlist."""

import random
from dataclasses import replace

import numpy as np
import pytest

from sser.engine.design import Design
from sser.engine.settings import Settings
from sser.harden.editing import RESIZE
from sser.harden.moves import Move, Moves
from sser.harden.rates import analyze_for
from sser.harden.workshop import Workshop
from sser.library.storage import default_library
from sser.netlist.generators import multiplier, random_circuit


def workshop_of(circuit):
    return Workshop(Design(circuit, default_library()), Settings(jobs=1), {})


def rates_of(workshop, version, samples):
    return analyze_for(workshop.design(version), replace(workshop.settings, samples=samples), "mean")[1]


def at_nets(by_signal, mapped, names):
    return by_signal[mapped.net_signal[[mapped.circuit.net_by_name[name] for name in names]]]


@pytest.mark.parametrize("seed", range(3))
def test_loads_and_timing_follow_any_changes(seed):
    workshop, chance = workshop_of(random_circuit(seed, gates=40, max_fanin=6)), random.Random(seed)
    first = workshop.first
    moves = Moves(workshop, first, rates_of(workshop, first, 16), limit_ps=1.03 * first.critical_path_ps)
    tried = [moves.make(chance.choice(moves.of(name)), 0.0) for name in chance.sample(moves.instances, 30)]
    changes = [change for change in tried if change]
    changed = workshop.changed(first, changes)

    assert 5 < len(changes) < len(tried)
    assert changed.critical_path_ps <= 1.04 * first.critical_path_ps
    assert changed.area_um2 - first.area_um2 == pytest.approx(sum(c.added_area_um2 for c in changes))
    names = first.circuit.net_names
    for modelled, real in (
        (moves.sizing.signals["load_ff"][:, 0], changed.target.loads.load_ff),
        (moves.timing.arrival_ps, changed.target.timing.arrival_ps),
    ):
        np.testing.assert_allclose(
            at_nets(modelled, moves.target.mapped, names),
            at_nets(real, changed.target.mapped, names),
            rtol=0.04,  # it leaves out that a pin weighs a little more if its own stage is lightly loaded
        )


def test_the_forecast_saving_is_what_the_engine_measures():
    workshop = workshop_of(multiplier(3))
    before = rates_of(workshop, workshop.first, 2048)
    moves = Moves(workshop, workshop.first, before, limit_ps=1e9)
    steps = [moves.of(name)[0] for name in moves.instances[::3]]
    changes = [moves.make(move, moves.saved_fit(move)) for move in steps]
    after = rates_of(workshop, workshop.changed(workshop.first, changes), 2048)
    assert sum(change.saved_fit for change in changes) == pytest.approx(before.fit - after.fit, rel=0.15)


def test_a_change_that_changes_nothing_saves_nothing():
    workshop = workshop_of(multiplier(2))
    rates, circuit = rates_of(workshop, workshop.first, 64), workshop.first.circuit
    moves = Moves(workshop, workshop.first, rates, limit_ps=1e9)
    for name, (kind, _, _) in zip(circuit.gate_names, circuit.gates(), strict=True):
        assert abs(moves.saved_fit(Move(name, RESIZE, kind.cell))) < 1e-4 * rates.fit


def test_writing_the_primitives_as_cells_changes_neither_area_nor_delay():
    from sser.engine.target import prepare_target
    from sser.harden.workshop import area_um2

    circuit = random_circuit(7, gates=40, flip_flops=4, max_fanin=9)
    first, target = workshop_of(circuit).first, prepare_target(Design(circuit, default_library()), Settings())
    assert all(kind.cell for kind in first.circuit.gate_types)
    assert first.area_um2 == pytest.approx(area_um2(target.mapped))
    assert first.critical_path_ps == pytest.approx(target.timing.critical_path_ps)
    assert set(circuit.net_names) <= set(first.circuit.net_names)
