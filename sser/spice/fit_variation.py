"""The stages' deviation tables, from trees that were simulated both nominal and varied.

The nominal tables already explain what a varied input does. What they leave unexplained in the varied tree,
less what they leave in its nominal twin, is put down to the stage's own widths and lengths.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy.optimize import minimize_scalar

from sser.engine.lookup import StageLookup
from sser.library.model import (
    EXCESS_KNOTS,
    FROM_GATE,
    FROM_STRIKE,
    FULLNESS_KNOTS,
    LEADING,
    SLEW_KNOTS,
    TRAILING,
    StageModel,
    knot_weights,
    width_per_excess_ps,
)
from sser.spice.ngspice import Floats
from sser.spice.observations import Observations, arc_samples, strike_samples, width_ps
from sser.spice.regression import MIN_SAMPLES, TooFewSamplesError
from sser.spice.responses import Evidence, OwnFit, Points, SharedFit, unit_vectors
from sser.spice.sensitivity import LOADS, RAMPS
from sser.spice.small_decks import StageFacts
from sser.spice.trees import ROOT

_ALIKE = 0.05  # the relative change of an input's width at which its sample counts half
_TYPICAL_LOAD, _TYPICAL_EXCESS = 3, 22  # knots at which a strike's direction is kept
_TYPICAL_QUANTILE = 0.3  # of an arc's samples, by width: the pulse for which its directions are kept
_MOST_DEVIATION_PER_SLEW = 8.0
_LEAST_RECOVERIES = 0.12  # a narrower pulse is on the verge of dying, and says little


def fit_variation(
    stages: Sequence[StageModel],
    facts: Sequence[StageFacts],
    least_slew_ps: float,
    sigma: float,
    seen: Observations,
) -> list[StageModel]:
    seen = seen[np.isfinite(width_ps(seen.varied_output))]
    seen = seen[
        seen.deviations.any(axis=(1, 2))
        & ((seen.pin == ROOT) | np.isfinite(width_ps(seen.varied_input + seen.output)))
    ]
    strikes, arcs = [], []
    for index, (stage, measured) in enumerate(zip(stages, facts, strict=True)):
        lookup, rows = StageLookup(stage, least_slew_ps), seen[seen.stage == index]
        rows = replace(rows, deviations=rows.deviations[:, : len(stage.circuit.transistors)] / sigma)
        strikes.append([_Strike(lookup, measured, state, rows) for state in stage.circuit.states])
        arcs.append(
            [
                _Arc(lookup, measured, least_slew_ps, arc, source, rows)
                for arc in range(len(stage.circuit.arcs))
                for source in (FROM_GATE, FROM_STRIKE)
            ]
        )
    shared_by_strikes, shared_by_arcs = _shared_fits(strikes), _shared_fits(arcs)

    varied = []
    for stage, its_strikes, its_arcs in zip(stages, strikes, arcs, strict=True):
        tables = {name: table.copy() for name, table in vars(stage.strike).items()}
        strike_direction, shared_direction = stage.strike_direction.copy(), np.zeros(2)
        for strike in its_strikes:
            found, slopes = strike.tables(shared_by_strikes[strike.family])
            for name, table in found.items():
                tables[name][strike.state] = table
            strike_direction[strike.state] = unit_vectors(slopes)
            shared_direction += slopes.sum(axis=0)
        # Shared width and length become one deviate: the mix of them that weakens the stage against strikes.
        shared_direction /= np.linalg.norm(shared_direction) + 1e-12
        by_arc = [arc.tables(shared_by_arcs[arc.family], shared_direction) for arc in its_arcs]
        pulses = {
            name: np.array([each[name] for each in by_arc]).reshape(-1, 2, *np.shape(table))
            for name, table in by_arc[0].items()
        }
        varied.append(
            replace(
                stage,
                strike=replace(stage.strike, **tables),
                strike_direction=strike_direction,
                deviation_per_slew=pulses.pop("deviation_per_slew"),
                pulse_direction=pulses.pop("direction"),
                pulses=replace(stage.pulses, **pulses),
            )
        )
    return varied


_Member = TypeVar("_Member", "_Strike", "_Arc")


def _shared_fits(by_stage: list[list[_Member]]) -> dict[tuple[int, ...], SharedFit]:
    families: dict[tuple[int, ...], list[Evidence]] = {}
    for members in by_stage:
        for member in members:
            families.setdefault(member.family, []).append(member.evidence)
    return {family: SharedFit(groups) for family, groups in families.items()}


class _Strike:
    """The quantities are the excess that would give the same width, and each slew at that width.

    They are tabulated against that excess, not the nominal one: the strikes that matter are weak ones on
    weak transistors, which may make no pulse at all in the nominal stage.
    """

    def __init__(self, lookup: StageLookup, facts: StageFacts, state: int, seen: Observations):
        stage = self.stage = lookup.stage
        self.state, self.family = state, (stage.circuit.value(state),)
        self._holding = facts.holding[:, [1, 0, 2]]  # the half swing matters most
        seen = strike_samples(seen, stage.circuit, stage.current_ma, state)
        load_ff = seen.loads_ff[:, TRAILING]
        loads_ff, millers_ff, drivers_kohm = (
            np.repeat(column, len(EXCESS_KNOTS))
            for column in (load_ff, seen.millers_ff[:, TRAILING], seen.driver_kohm)
        )
        curves = lookup.strike(state, loads_ff, millers_ff, np.tile(EXCESS_KNOTS, len(seen)), drivers_kohm)
        matched = np.zeros((len(seen), 3))  # the nominal stage at that width: root of the excess, and slews
        for row, (width, curve) in enumerate(
            zip(width_ps(seen.varied_output), curves.reshape(-1, len(EXCESS_KNOTS), 4), strict=True)
        ):
            alive = width_ps(curve) > 0
            columns = (np.sqrt(EXCESS_KNOTS), curve[:, 2], curve[:, 3])
            matched[row] = [np.interp(width, width_ps(curve)[alive], column[alive]) for column in columns]
        excess = matched[:, 0] ** 2
        critical_fc = stage.critical_fc(state, seen.loads_ff[:, LEADING], load_ff, seen.creep_ff)
        changes = np.column_stack(
            [
                excess - np.log(seen.charge_fc / critical_fc),
                np.log(seen.varied_output[:, 2:] / matched[:, 1:]),
            ]
        )
        points = self._points(seen.state, load_ff, excess)
        self.evidence = Evidence(seen, points, changes, np.ones(len(seen)))

    def tables(self, shared: SharedFit) -> tuple[dict[str, Floats], Floats]:
        """Those of `StrikeTables`, and the slopes of the excess in a typical strike."""
        knots = self._points(self.state, self.stage.loads_ff[:, None], EXCESS_KNOTS)
        excess, lead_slew, slew = (OwnFit(shared, self.evidence, quantity).at(knots) for quantity in range(3))
        direction = excess.direction
        skew = excess.skew(direction)
        linear = np.sqrt(np.maximum(excess.deviation**2 - 2 * skew**2, 0))
        return {
            "width_deviation_ps": linear * width_per_excess_ps(self.stage.strike.width_ps[self.state]),
            "excess_mean": excess.mean,
            "excess_skew": skew,
            "excess_shared": np.linalg.norm(excess.slopes.sum(axis=-2), axis=-1),
            "slew_deviation": slew.along(direction),
            "slew_mean": slew.mean,
            "slew_skew": slew.skew(direction),
            "lead_slew_deviation": lead_slew.along(direction),
        }, excess.slopes[_TYPICAL_LOAD, _TYPICAL_EXCESS]

    def _points(self, state: np.ndarray | int, load_ff: Floats, excess: Floats) -> Points:
        # Near the critical charge the transistors count only for their part of it; the rest charges the load.
        critical_fc = self.stage.critical_charge_fc[self.state]
        held = critical_fc[0] / np.interp(load_ff, self.stage.loads_ff, critical_fc)
        held, marginal, slight = np.broadcast_arrays(held, np.exp(-3 * excess), np.exp(-excess))
        shared = [held**power * part for power in range(3) for part in (1, marginal, slight)]
        own = [held * marginal + 1 - marginal, held * marginal]
        traits = np.broadcast_to(self._holding[state], (*held.shape, *self._holding.shape[1:]))
        return Points(traits, np.stack(shared, axis=-1), np.stack(own, axis=-1))


class _Arc:
    """The quantities are the width and the sum of the edges' times, in time scales; then each log slew."""

    def __init__(
        self,
        lookup: StageLookup,
        facts: StageFacts,
        least_slew_ps: float,
        arc: int,
        source: int,
        seen: Observations,
    ):
        stage = self.stage = lookup.stage
        pin, state = stage.circuit.arcs[arc]
        self.arc, self.source, self.family = arc, source, (source, stage.circuit.value(state))
        self._facts, self._least_slew_ps = facts, least_slew_ps
        seen = arc_samples(seen, stage.circuit, pin, state, source)
        _, expected = lookup.propagate(arc, source, seen.loads_ff, seen.millers_ff, seen.input)
        free, varied = lookup.propagate(arc, source, seen.loads_ff, seen.millers_ff, seen.varied_input)
        load_ff, slews_ps = seen.loads_ff[:, TRAILING], seen.varied_input[:, 2:]
        recovery_ps = np.interp(load_ff, stage.loads_ff, stage.recovery_ps)
        usable = np.minimum(width_ps(expected), width_ps(varied)) > _LEAST_RECOVERIES * recovery_ps
        if usable.sum() < MIN_SAMPLES:
            raise TooFewSamplesError
        seen, expected, free, varied = seen[usable], expected[usable], free[usable], varied[usable]
        load_ff, slews_ps = load_ff[usable], slews_ps[usable]

        least_ps = np.einsum(
            "nl,ls,ns->n",
            knot_weights(stage.loads_ff, load_ff),
            stage.pulses.width_loss_ps[arc, source, ..., 0],
            knot_weights(SLEW_KNOTS * least_slew_ps, slews_ps[:, TRAILING]),
        )
        self._spare_ps = np.maximum(width_ps(free) - least_ps, 0)
        self._slew_range_ps = slews_ps.min(axis=0), slews_ps.max(axis=0)
        arcs = stage.arc_of[seen.pin, seen.state], stage.arc_of[seen.pin, seen.state ^ 1 << seen.pin]
        points, scale_ps = self._points(arcs, seen.loads_ff.T, slews_ps.T, self._spare_ps)
        shifts_ps = (seen.varied_output - varied - seen.output + expected)[:, :2]
        slews = np.log(seen.varied_output[:, 2:] / varied[:, 2:] / seen.output[:, 2:] * expected[:, 2:])
        changes = np.column_stack([width_ps(shifts_ps) / scale_ps, shifts_ps.sum(axis=1) / scale_ps, slews])
        # The nominal tables' errors cancel only as far as the two inputs are alike, and least if narrow.
        moved = width_ps(seen.varied_input) / width_ps(seen.input) - 1
        trust = 1 / np.hypot(1, moved / _ALIKE) / (1 + 10 * points.own_basis[:, -1])
        self.evidence = Evidence(seen, points, changes, trust)

    def tables(self, shared: SharedFit, shared_direction: Floats) -> dict[str, Floats]:
        """Those of `PulseTables`, with `deviation_per_slew` and the directions."""
        stage, fits = self.stage, [OwnFit(shared, self.evidence, quantity) for quantity in range(4)]
        pin, state = stage.circuit.arcs[self.arc]
        arcs = self.arc, stage.arc_of[pin, state ^ 1 << pin]
        per_slew = self._deviation_per_slew(fits[0], arcs)

        load_ff, slew_ps = stage.loads_ff[:, None, None], SLEW_KNOTS[:, None] * self._least_slew_ps
        fullness = np.minimum(FULLNESS_KNOTS, 0.99)
        spare_ps = stage.recovery_ps[:, None, None] * fullness**2 / (1 - fullness**2)
        for _ in range(2):  # the recovery depends on the leading edge, and a typical one on the width
            lead_slew_ps = self._typical_lead_slew_ps(slew_ps, spare_ps)
            free_slew_ps = np.einsum(
                "lsfk,lk->lsf",
                knot_weights(SLEW_KNOTS * self._least_slew_ps, lead_slew_ps),
                stage.edges.slew_ps[self.arc, self.source, LEADING],
            )
            recovery_ps = stage.recovery_mix[0] * stage.recovery_ps[:, None, None]
            spare_ps = (recovery_ps + stage.recovery_mix[1] * free_slew_ps) * fullness**2 / (1 - fullness**2)
        knots, scale_ps = self._points(arcs, (load_ff, load_ff), (lead_slew_ps, slew_ps), spare_ps)
        width, lag, lead_slew, trail_slew = (fit.at(knots) for fit in fits)
        growth = 1 + per_slew * lead_slew_ps / (recovery_ps + slew_ps)

        typical_ps = np.quantile(self._spare_ps, _TYPICAL_QUANTILE)
        likeness = (spare_ps * typical_ps / (spare_ps**2 + typical_ps**2))[..., None, None] ** 4
        direction = unit_vectors((likeness * width.slopes).sum(axis=2))
        lagging = (likeness * lag.slopes).sum(axis=2)
        lagging -= direction * (lagging * direction).sum(axis=(-2, -1), keepdims=True)
        return {
            "width_deviation_ps": width.deviation * scale_ps / growth,
            "width_shift_ps": width.mean * scale_ps,
            "width_shared_ps": width.along(shared_direction) * scale_ps / growth,
            "lead_slew_deviation": lead_slew.along(width.direction),
            "trail_slew_deviation": trail_slew.along(width.direction),
            "deviation_per_slew": np.array(per_slew),
            "direction": np.stack([direction, unit_vectors(lagging)], axis=2),
        }

    def _deviation_per_slew(self, width: OwnFit, arcs: tuple[int, int]) -> float:
        """The tables have no axis for the leading slew. This one number does best in its place."""
        seen, stage = self.evidence.seen, self.stage
        load_ff, slew_ps = seen.loads_ff[:, TRAILING], seen.varied_input[:, 3]
        leads_ps = np.array([seen.varied_input[:, 2], self._typical_lead_slew_ps(slew_ps, self._spare_ps)])
        points, scale_ps = self._points(arcs, (load_ff, load_ff), (leads_ps, slew_ps), self._spare_ps)
        deviations_ps = width.at(points).deviation * scale_ps
        span_ps = stage.recovery_mix[0] * np.interp(load_ff, stage.loads_ff, stage.recovery_ps) + slew_ps

        def misfit(per_slew: float) -> float:
            real, typical = deviations_ps / (1 + per_slew * leads_ps / span_ps)
            return float(np.abs(np.log(real / typical)).mean())

        return float(minimize_scalar(misfit, bounds=(0, _MOST_DEVIATION_PER_SLEW)).x)

    def _typical_lead_slew_ps(self, slew_ps: Floats, spare_ps: Floats) -> Floats:
        """The leading edge tends to be slow if the trailing one is, and if the pulse is barely made."""

        def design(slew_ps: Floats, spare_ps: Floats) -> Floats:
            slew_ps = np.clip(slew_ps, *(bound[TRAILING] for bound in self._slew_range_ps))
            terms = np.broadcast_arrays(np.ones(1), np.log(slew_ps), slew_ps / (slew_ps + spare_ps))
            return np.stack(terms, axis=-1)

        lead_ps, trail_ps = self.evidence.seen.varied_input[:, 2:].T
        terms = np.linalg.lstsq(design(trail_ps, self._spare_ps), np.log(lead_ps))[0]
        return np.clip(np.exp(design(slew_ps, spare_ps) @ terms), lead_ps.min(), lead_ps.max())

    def _points(
        self,
        arcs: Sequence,
        loads_ff: Sequence[Floats] | Floats,
        slews_ps: Sequence[Floats] | Floats,
        spare_ps: Floats,
    ) -> tuple[Points, Floats]:
        """The points and their time scale. The first three arguments are by edge."""
        drive, ramps_ps = self._facts.drive, RAMPS * self._least_slew_ps
        shape = np.broadcast_shapes(*map(np.shape, (*loads_ff, *slews_ps, spare_ps)))
        slews_ps = [np.broadcast_to(np.minimum(slew_ps, ramps_ps[-1] * 1.5), shape) for slew_ps in slews_ps]
        loads_ff = [np.broadcast_to(load_ff, shape) for load_ff in loads_ff]
        real, sharp = [], []  # by edge: at its own slew, and if its input were sharp
        for arc, load_ff, slew_ps in zip(arcs, loads_ff, slews_ps, strict=True):
            by_load = _extended_weights(LOADS * drive.full_swing_pin_ff, load_ff)
            by_ramp = _extended_weights(ramps_ps, slew_ps)
            table = self._facts.switching[arc]
            real.append(np.einsum("...l,...r,...lrqjtp->q...jtp", by_load, by_ramp, table, optimize=True))
            sharp.append(np.einsum("...l,...ljtp->...jtp", by_load, table[..., 0, 0, :, :, :], optimize=True))
        (lead, lead_slew), (trail, trail_slew) = real
        traits_ps = np.stack([trail - lead, trail + lead, lead_slew, trail_slew, *sharp], axis=-4)

        transition_ps = drive.transition_ps((loads_ff[LEADING] + loads_ff[TRAILING]) / 2)
        scale_ps = transition_ps + 0.2 * (slews_ps[LEADING] + slews_ps[TRAILING])
        slow_lead, slow_trail = (0.2 * slew_ps / scale_ps for slew_ps in slews_ps)
        fill = np.maximum(spare_ps / scale_ps, 0.1)
        narrow = np.exp(-0.7 * fill)
        levels = (np.ones(shape), slow_lead, slow_trail)
        shared = [level * part for level in levels for part in (1, narrow, narrow**3)]
        shared += [slow_lead * slow_trail, slow_trail**2, drive.transition_ps(0) / scale_ps]
        points = Points(
            traits_ps / scale_ps[..., None, None, None, None],
            np.stack(shared, axis=-1),
            np.stack([*levels, narrow], axis=-1),
        )
        return points, scale_ps


def _extended_weights(knots: Floats, values: Floats) -> Floats:
    """Of a linear interpolation that goes on past the last knot."""
    weights = knot_weights(knots, values).astype(float)
    weights[..., -2:] += np.maximum(values - knots[-1], 0)[..., None] / (knots[-1] - knots[-2]) * [-1, 1]
    return weights
