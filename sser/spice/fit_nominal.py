"""The stages' tables without variation, from the samples.

Near the point where a pulse dies its width falls like a square root, which no smooth function follows.
So the fits run backwards, from the width to the charge or input width that gave it, and are then inverted.
"""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from sser.library.model import (
    EXCESS_KNOTS,
    LEADING,
    RECOVERY_TRANSITIONS,
    SLEW_KNOTS,
    TRAILING,
    EdgeTables,
    PulseTables,
    StageModel,
    StrikeTables,
)
from sser.library.stage_circuit import StageCircuit
from sser.spice.fit_arcs import RECOVERY_MIX, Grid, fit_arcs
from sser.spice.ngspice import Floats
from sser.spice.observations import Observations, strike_samples, width_ps
from sser.spice.regression import Surface, rising
from sser.spice.small_decks import StageFacts
from sser.spice.trees import TreeMaker

LOAD_KNOTS = np.array([0, 0.5, 1, 1.6, 2.4, 3.5, 5, 7.5, 11, 18, 30, 50, 5000])  # in unit loads
_CHARGE_SMOOTHING, _SMOOTHING = 0.03, 0.1


def fit_nominal(
    maker: TreeMaker, facts: Sequence[StageFacts], least_slew_ps: float, seen: Observations
) -> list[StageModel]:
    grids = [
        Grid(stage.drive, LOAD_KNOTS * maker.unit_load_ff(index), SLEW_KNOTS * least_slew_ps)
        for index, stage in enumerate(facts)
    ]
    by_stage = [seen[seen.stage == index] for index in range(len(facts))]
    arcs = fit_arcs(maker.stages, grids, by_stage)
    return [
        _stage_model(maker, *each)
        for each in zip(range(len(facts)), facts, grids, by_stage, arcs, strict=True)
    ]


def _stage_model(
    maker: TreeMaker,
    index: int,
    facts: StageFacts,
    grid: Grid,
    seen: Observations,
    arcs: list[dict[str, Floats]],
) -> StageModel:
    circuit, drive = facts.circuit, facts.drive
    fitted = {
        state: _fit_strike(
            maker, index, state, grid, strike_samples(seen, circuit, drive.half_swing_current_ma, state)
        )
        for state in circuit.states
    }
    strikes = [fitted[_nearest(state, circuit.states)] for state in range(1 << circuit.input_count)]
    by_arc, sizes = (len(circuit.arcs), 2), (len(circuit.transistors), 2)
    return StageModel(
        circuit=circuit,
        drain_area_um2=facts.drain_area_um2,
        pins_ff=facts.pins_ff,
        meetings=facts.meetings,
        current_ma=drive.half_swing_current_ma,
        hold_kohm=drive.hold_resistance_kohm,
        loads_ff=grid.loads_ff,
        recovery_ps=RECOVERY_TRANSITIONS * grid.transition_ps(grid.loads_ff),
        recovery_mix=RECOVERY_MIX,
        critical_charge_fc=np.array([strike["critical_charge_fc"] for strike in strikes]),
        excess_per_ff=np.array([strike["excess_per_ff"] for strike in strikes]),
        arc_of=_nearest_arcs(circuit),
        strike=stack_tables(StrikeTables, strikes, (len(strikes),)),
        edges=stack_tables(EdgeTables, arcs, by_arc),
        pulses=stack_tables(PulseTables, arcs, by_arc),
        deviation_per_slew=np.zeros(by_arc),
        strike_direction=np.zeros((len(strikes), *sizes)),
        pulse_direction=np.zeros((*by_arc, len(grid.loads_ff), len(SLEW_KNOTS), 2, *sizes)),
    )


def stack_tables(kind: Any, rows: list[dict[str, Floats]], shape: tuple[int, ...]) -> Any:
    """One of the table classes from its rows; a table that the rows do not have is zero."""
    names = [field.name for field in fields(kind)]
    tables = {name: np.array([row[name] for row in rows]) for name in names if name in rows[0]}
    zero = np.zeros_like(tables[names[0]])
    return kind(**{name: tables.get(name, zero).reshape(*shape, *zero.shape[1:]) for name in names})


def _fit_strike(
    maker: TreeMaker, index: int, state: int, grid: Grid, seen: Observations
) -> dict[str, Floats]:
    seen = seen[np.isfinite(seen.output).all(axis=1)]
    fall_ps = maker.process.strike_fall_ps

    def coordinates(load_ff: Floats, width: Floats) -> tuple[Floats, Floats, Floats]:
        """The two features, and the logarithm of the charge that they roughly imply."""
        transition_ps = grid.transition_ps(load_ff)
        spans = np.hypot(width / np.hypot(fall_ps, transition_ps), 0.6)
        rough_fc = maker.rough_critical_charge_fc(index, state, load_ff)
        return np.log(transition_ps), 2 * np.log(spans), np.log(rough_fc) + spans

    def slew_scale_ps(load_ff: Floats) -> Floats:
        return np.hypot(fall_ps, grid.transition_ps(load_ff))

    def load_terms(load_ff: Floats) -> Floats:
        """What a fF of another kind of load may be worth: at any load, and more at a light one."""
        transition_ps = grid.transition_ps(load_ff)
        return 1 / np.array([np.hypot(0.3 * fall_ps, transition_ps), 0.07 * fall_ps + transition_ps])

    def driver_terms(load_ff: Floats, width: Floats) -> Floats:
        """And a kilohm: it counts for less once the edges are over, and for more against a large load."""
        slowness = np.log(np.minimum(grid.transition_ps(load_ff) / fall_ps, 3.0) / 0.15)
        return np.array(
            np.broadcast_arrays(np.ones(1), np.exp(-1.5 * width / slew_scale_ps(load_ff)), slowness)
        )

    load_ff, width = seen.loads_ff[:, TRAILING], width_ps(seen.output)
    *features, rough = coordinates(load_ff, width)
    scale_ps, per_ff = slew_scale_ps(load_ff), load_terms(load_ff)
    others_ff = np.array([seen.millers_ff[:, TRAILING], seen.creep_ff, seen.loads_ff[:, LEADING] - load_ff])
    # Each fit has only the linear terms that the tables hold: one that was then left out would bias it.
    extras = [
        *seen.driver_kohm * driver_terms(load_ff, width),
        *others_ff * per_ff[0],
        *others_ff * per_ff[1],
    ]
    charge = Surface(features, np.log(seen.charge_fc) - rough, _CHARGE_SMOOTHING, extras)
    extras = [seen.driver_kohm, others_ff[0] * per_ff[1]]
    trail_slew = Surface(features, np.log(seen.output[:, 3] / scale_ps), _SMOOTHING, extras)
    lead = Surface(features, np.log(seen.output[:, [LEADING, 2]] / scale_ps[:, None]), _SMOOTHING)

    load_ff = grid.loads_ff[:, None]
    scale_ps, per_ff = slew_scale_ps(load_ff), load_terms(load_ff)
    width = scale_ps * np.concatenate([np.linspace(0, 2.5, 126), np.linspace(2.6, 8, 28)])
    *features, rough = coordinates(load_ff, width)
    of_driver, *of_loads = np.split(-charge.linear_terms(), 3)
    per_miller_ff, *per_other_ff = np.tensordot(np.transpose(of_loads), per_ff, 1)
    slew_per_kohm, slew_per_miller = trail_slew.linear_terms()
    delay_ps, lead_slew_ps = np.moveaxis(np.exp(lead(*features)), -1, 0) * scale_ps
    log_charge = rising(rough + charge(*features))
    excess_root = np.sqrt(log_charge - log_charge[:, :1])

    def tabulated(curves: Floats) -> Floats:
        return np.array(
            [np.interp(np.sqrt(EXCESS_KNOTS), *pair) for pair in zip(excess_root, curves, strict=True)]
        )

    return {
        "critical_charge_fc": np.exp(log_charge[:, 0]),
        "excess_per_ff": np.hstack(per_other_ff),
        "width_ps": tabulated(width),
        "delay_ps": tabulated(delay_ps),
        "trail_slew_ps": tabulated(np.exp(trail_slew(*features)) * scale_ps),
        "lead_slew_ps": tabulated(lead_slew_ps),
        "excess_per_kohm": tabulated(np.tensordot(of_driver, driver_terms(load_ff, width), 1)),
        "excess_per_miller_ff": tabulated(np.broadcast_to(per_miller_ff, width.shape)),
        "slew_per_kohm": tabulated(np.full_like(width, slew_per_kohm)),
        "slew_per_miller_ff": tabulated(np.broadcast_to(slew_per_miller * per_ff[1], width.shape)),
    }


def _nearest(state: int, states: list[int] | tuple[int, ...]) -> int:
    return min(states, key=lambda other: (other ^ state).bit_count())


def _nearest_arcs(circuit: StageCircuit) -> np.ndarray:
    arcs = circuit.arcs
    arc_of = np.zeros((circuit.input_count, 1 << circuit.input_count), np.int32)
    for pin, state in np.ndindex(arc_of.shape):
        alike = [arc for arc in arcs if arc[1] >> arc[0] & 1 == state >> pin & 1]
        arc_of[pin, state] = arcs.index(
            min(alike, key=lambda arc: (arc[0] != pin, (arc[1] ^ state).bit_count()))
        )
    return arc_of
