"""A stage's tables without variation, from the samples.

Near the point where a pulse dies its width falls like a square root, which no smooth function follows.
So the fits run backwards, from the width to the charge or input width that gave it, and are then inverted.
"""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from sser.library.model import (
    EXCESS_KNOTS,
    FROM_GATE,
    FROM_STRIKE,
    FULLNESS_KNOTS,
    LEADING,
    SLEW_KNOTS,
    TRAILING,
    EdgeTables,
    PulseTables,
    StageModel,
    StrikeTables,
)
from sser.library.stage_circuit import StageCircuit
from sser.spice.drive import Drive
from sser.spice.ngspice import Floats
from sser.spice.observations import Observations, arc_samples, strike_samples, width_ps
from sser.spice.regression import Surface
from sser.spice.trees import TreeMaker

LOAD_KNOTS = np.array([0, 0.5, 1, 1.6, 2.4, 3.5, 5, 7.5, 11, 18, 30, 50, 5000])  # in unit loads
_RECOVERY_TRANSITIONS = 4.0
_SLEW_SHARE = 0.2  # a delay is about the output's transition time plus this share of the input's slew
_SMOOTHING = 0.1


@dataclass(frozen=True)
class _Grid:
    drive: Drive
    loads_ff: Floats
    slews_ps: Floats

    def transition_ps(self, load_ff: Floats) -> Floats:
        return self.drive.transition_ps(0) + load_ff * self.drive.supply_v / self.drive.current_ma


def fit_nominal(
    maker: TreeMaker,
    index: int,
    pins_ff: Floats,
    meetings: Floats,
    drain_area_um2: Floats,
    least_slew_ps: float,
    seen: Observations,
) -> StageModel:
    circuit, drive = maker.stages[index], maker.drives[index]
    grid = _Grid(drive, LOAD_KNOTS * maker.unit_load_ff(index), SLEW_KNOTS * least_slew_ps)
    fitted = {
        state: _fit_strike(
            maker, index, state, grid, strike_samples(seen, circuit, drive.half_swing_current_ma, state)
        )
        for state in circuit.states
    }
    strikes = [fitted[_nearest(state, circuit.states)] for state in range(1 << circuit.input_count)]
    arcs = [
        _fit_arc(grid, arc_samples(seen, circuit, pin, state, source))
        for pin, state in circuit.arcs
        for source in (FROM_GATE, FROM_STRIKE)
    ]
    by_arc = (len(circuit.arcs), 2)
    return StageModel(
        circuit=circuit,
        drain_area_um2=drain_area_um2,
        pin_ff=pins_ff[0, 0],
        miller_ff=pins_ff[0, 1],
        creep_ff=pins_ff[0, 2],
        pin_per_lightness_ff=pins_ff[1],
        meetings=meetings,
        current_ma=drive.half_swing_current_ma,
        hold_kohm=drive.hold_resistance_kohm,
        loads_ff=grid.loads_ff,
        recovery_ps=_RECOVERY_TRANSITIONS * grid.transition_ps(grid.loads_ff),
        critical_charge_fc=np.array([strike["critical_charge_fc"] for strike in strikes]),
        excess_per_ff=np.array([strike["excess_per_ff"] for strike in strikes]),
        arc_of=_nearest_arcs(circuit),
        strike=stack_tables(StrikeTables, strikes, (len(strikes),)),
        edges=stack_tables(EdgeTables, arcs, by_arc),
        pulses=stack_tables(PulseTables, arcs, by_arc),
        strike_direction=np.zeros((len(strikes), len(circuit.transistors), 2)),
        pulse_direction=np.zeros((*by_arc, len(circuit.transistors), 2)),
    )


def stack_tables(kind: Any, rows: list[dict[str, Floats]], shape: tuple[int, ...]) -> Any:
    """One of the table classes from its rows; a table that the rows do not have is zero."""
    names = [field.name for field in fields(kind)]
    tables = {name: np.array([row[name] for row in rows]) for name in names if name in rows[0]}
    zero = np.zeros_like(tables[names[0]])
    return kind(**{name: tables.get(name, zero).reshape(*shape, *zero.shape[1:]) for name in names})


def _fit_strike(
    maker: TreeMaker, index: int, state: int, grid: _Grid, seen: Observations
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

    def miller_scale_ps(load_ff: Floats) -> Floats:
        return np.hypot(0.3 * fall_ps, grid.transition_ps(load_ff))

    load_ff, width = seen.loads_ff[:, TRAILING], width_ps(seen.output)
    *features, rough = coordinates(load_ff, width)
    scale_ps = slew_scale_ps(load_ff)
    values = [np.log(seen.charge_fc) - rough, np.log(seen.output[:, LEADING] / scale_ps)]
    values += [np.log(seen.output[:, 3] / scale_ps), np.log(seen.output[:, 2] / scale_ps)]
    extras_ff = np.array([seen.millers_ff[:, TRAILING], seen.creep_ff, seen.loads_ff[:, LEADING] - load_ff])
    extras = extras_ff / miller_scale_ps(load_ff)
    surface = Surface(features, np.stack(values, axis=1), _SMOOTHING, [seen.driver_kohm, *extras])

    load_ff = grid.loads_ff[:, None]
    scale_ps = slew_scale_ps(load_ff)
    width = scale_ps * np.concatenate([np.linspace(0, 2.5, 126), np.linspace(2.6, 8, 28)])
    *features, rough = coordinates(load_ff, width)
    fitted = surface(*features)
    per_kohm, per_miller, per_creep, per_lead = surface.linear_terms()
    per_miller_ff = per_miller[:, None, None] / miller_scale_ps(load_ff) * np.ones_like(width)
    log_charge = _rising(rough + fitted[..., 0])
    excess_root = np.sqrt(log_charge - log_charge[:, :1])

    def tabulated(curves: Floats) -> Floats:
        return np.array(
            [np.interp(np.sqrt(EXCESS_KNOTS), *pair) for pair in zip(excess_root, curves, strict=True)]
        )

    return {
        "critical_charge_fc": np.exp(log_charge[:, 0]),
        "excess_per_ff": -np.array([per_creep[0], per_lead[0]]) / miller_scale_ps(load_ff),
        "width_ps": tabulated(width),
        "delay_ps": tabulated(np.exp(fitted[..., 1]) * scale_ps),
        "trail_slew_ps": tabulated(np.exp(fitted[..., 2]) * scale_ps),
        "lead_slew_ps": tabulated(np.exp(fitted[..., 3]) * scale_ps),
        "excess_per_kohm": tabulated(np.full_like(width, -per_kohm[0])),
        "slew_per_kohm": tabulated(np.full_like(width, per_kohm[2])),
        "slew_per_miller_ff": tabulated(per_miller_ff[2]),
        "excess_per_miller_ff": tabulated(-per_miller_ff[0]),
    }


def _fit_arc(grid: _Grid, seen: Observations) -> dict[str, Floats]:
    seen = seen[np.isfinite(seen.output).all(axis=1) | seen.nearly_passed]
    edges, at_samples = zip(*(_fit_edge(grid, seen, edge) for edge in (LEADING, TRAILING)), strict=True)
    free = np.stack(at_samples, axis=2).reshape(len(seen), 4)
    tables = {name: np.array([edge[name] for edge in edges]) for name in edges[0]}
    return tables | _fit_degradation(grid, seen, free)


def _fit_edge(grid: _Grid, seen: Observations, edge: int) -> tuple[dict[str, Floats], Floats]:
    """The tables, and each sample's free edge as (time, slew)."""

    def coordinates(load_ff: Floats, slew_ps: Floats) -> tuple[list[Floats], Floats]:
        transition_ps = grid.transition_ps(load_ff)
        return [np.log(transition_ps), np.log(slew_ps)], transition_ps + _SLEW_SHARE * slew_ps

    features, scale_ps = coordinates(seen.loads_ff[:, edge], seen.input[:, 2 + edge])
    delay_ps, slew_ps = seen.output[:, edge] - seen.input[:, edge], seen.output[:, 2 + edge]
    miller_share = seen.millers_ff[:, edge] / scale_ps
    # Narrow pulses say little about a free edge; they are left to the fit of the degradation.
    trust = np.minimum(width_ps(seen.output) / (6 * scale_ps), 1.0) ** 4
    passed = np.isfinite(trust)
    known, smoothing = [feature[passed] for feature in features], 4 * _SMOOTHING / (trust[passed] + 1e-4)
    delay = Surface(known, (delay_ps / scale_ps)[passed], smoothing)
    slew = Surface(known, np.log(slew_ps / scale_ps)[passed], smoothing, [miller_share[passed]])
    (per_miller,) = slew.linear_terms()

    free_slew_ps = np.exp(slew(*features) + per_miller * miller_share) * scale_ps
    at_samples = np.stack([seen.input[:, edge] + delay(*features) * scale_ps, free_slew_ps], axis=1)
    features, scale_ps = coordinates(grid.loads_ff[:, None], grid.slews_ps)
    tables = {"delay_ps": delay(*features) * scale_ps, "slew_ps": np.exp(slew(*features)) * scale_ps}
    return tables | {"slew_per_miller_ff": per_miller / scale_ps}, at_samples


def _fit_degradation(grid: _Grid, seen: Observations, free: Floats) -> dict[str, Floats]:
    def coordinates(load_ff: Floats, slew_ps: Floats, width: Floats) -> tuple[list[Floats], Floats, Floats]:
        """The features, the time scale, and the free width that they roughly imply."""
        transition_ps = grid.transition_ps(load_ff)
        scale_ps = transition_ps + _SLEW_SHARE * slew_ps
        rough_ps = np.hypot(width, 0.6 * scale_ps)
        features = [0.5 * np.log(transition_ps), 0.5 * np.log(slew_ps), 4 * np.sqrt(scale_ps / rough_ps)]
        return features, scale_ps, rough_ps

    width = np.nan_to_num(width_ps(seen.output))
    features, scale_ps, rough_ps = coordinates(seen.loads_ff[:, TRAILING], seen.input[:, 3], width)
    needed = Surface(features, (width_ps(free) - rough_ps) / scale_ps, _SMOOTHING)
    shifts = (seen.output[:, LEADING] - free[:, LEADING]) / scale_ps
    values = np.column_stack([shifts, np.log(seen.output[:, 2:] / free[:, 2:])])
    shape = Surface([feature[width > 0] for feature in features], values[width > 0], 4 * _SMOOTHING)

    load_ff, slew_ps = grid.loads_ff[:, None, None], grid.slews_ps[:, None]
    widths = np.concatenate([[0], np.geomspace(0.15, 60, 23)])
    width = (grid.transition_ps(load_ff) + _SLEW_SHARE * slew_ps) * widths
    features, scale_ps, rough_ps = coordinates(load_ff, slew_ps, width)
    fitted = shape(*features)
    free_ps = _rising(rough_ps + needed(*features) * scale_ps)
    spare_ps = free_ps - free_ps[..., :1]
    fullness = np.sqrt(spare_ps / (spare_ps + _RECOVERY_TRANSITIONS * grid.transition_ps(load_ff)))

    def tabulated(curves: Floats) -> Floats:
        pairs = zip(fullness.reshape(-1, len(widths)), curves.reshape(-1, len(widths)), strict=True)
        return np.array([np.interp(FULLNESS_KNOTS, *pair) for pair in pairs]).reshape(*curves.shape[:2], -1)

    return {
        "width_loss_ps": tabulated(free_ps - width),
        "lead_shift_ps": tabulated(fitted[..., 0] * scale_ps),
        "lead_slew_factor": tabulated(np.exp(fitted[..., 1])),
        "trail_slew_factor": tabulated(np.exp(fitted[..., 2])),
    }


def _rising(curves: Floats) -> Floats:
    """Strictly rising along the last axis, so that it can be inverted. The wide end is trusted most."""
    lowest_ahead = np.minimum.accumulate(curves[..., ::-1], axis=-1)[..., ::-1]
    return lowest_ahead + 1e-7 * np.arange(curves.shape[-1])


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
