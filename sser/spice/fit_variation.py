"""A stage's deviation tables, from trees that were simulated both nominal and varied.

The nominal tables already explain what a varied input does. What they leave unexplained in the varied tree,
less what they leave in its nominal twin, is regressed on the stage's own widths and lengths.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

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
    width_per_excess_ps,
)
from sser.spice.ngspice import Floats
from sser.spice.observations import Observations, arc_samples, strike_samples, width_ps
from sser.spice.regression import sparse_fit
from sser.spice.trees import ROOT

_CLIPPED_VARIANCE = 0.9950  # of a standard normal clipped at three sigma
_LENGTH = 1
_ALIKE = 0.05  # the relative change of an input's width at which its sample counts half
_TYPICAL_LOAD, _TYPICAL_EXCESS, _TYPICAL_FULLNESS = 3, 22, 10  # knots at which the directions are kept


@dataclass(frozen=True)
class _Response:
    """A quantity's change, to second order in the transistors' deviates, at each point of a grid."""

    slopes: Floats  # [..., transistor, width or length], for one sigma
    curvatures: Floats
    offset: Floats  # what the variation of the gates that it drives adds to the mean
    cross: float  # times the products of two deviates in the square of the stage's own

    @property
    def deviation(self) -> Floats:
        squares = _CLIPPED_VARIANCE * self.slopes**2 + 2 * self.curvatures**2
        return np.sqrt(squares.sum(axis=(-2, -1)))

    @property
    def mean(self) -> Floats:
        return self.offset + _CLIPPED_VARIANCE * self.curvatures.sum(axis=(-2, -1))

    @property
    def direction(self) -> Floats:
        return self.slopes / (np.sqrt((self.slopes**2).sum(axis=(-2, -1), keepdims=True)) + 1e-12)

    def skew(self, direction: Floats) -> Floats:
        """The term in the square of the deviate along `direction`."""
        squares = direction**2
        return self.cross + ((self.curvatures - self.cross * squares) * squares).sum(axis=(-2, -1))

    def along(self, direction: Floats) -> Floats:
        return (self.slopes * direction).sum(axis=(-2, -1))


def fit_variation(stage: StageModel, least_slew_ps: float, sigma: float, seen: Observations) -> StageModel:
    lookup = StageLookup(stage, least_slew_ps)
    seen = seen[np.isfinite(width_ps(seen.varied_output))]
    seen = seen[
        seen.deviations.any(axis=(1, 2))
        & ((seen.pin == ROOT) | np.isfinite(width_ps(seen.varied_input + seen.output)))
    ]
    seen = replace(seen, deviations=seen.deviations[:, : len(stage.circuit.transistors)] / sigma)
    strike = {name: table.copy() for name, table in vars(stage.strike).items()}
    pulses = {name: table.copy() for name, table in vars(stage.pulses).items()}
    strike_direction, pulse_direction = stage.strike_direction.copy(), stage.pulse_direction.copy()

    shared_direction = np.zeros(2)
    for state in stage.circuit.states:
        excess, lead_slew, slew = _strike_responses(
            lookup, state, strike_samples(seen, stage.circuit, stage.current_ma, state)
        )
        skew = excess.skew(excess.direction)
        linear = np.sqrt(np.maximum(excess.deviation**2 - 2 * skew**2, 0))
        together = excess.slopes.sum(axis=-2)
        strike["width_deviation_ps"][state] = linear * width_per_excess_ps(stage.strike.width_ps[state])
        strike["excess_mean"][state], strike["excess_skew"][state] = excess.mean, skew
        strike["excess_shared"][state] = np.linalg.norm(together, axis=-1)
        strike["slew_deviation"][state] = slew.along(excess.direction)
        strike["slew_mean"][state], strike["slew_skew"][state] = slew.mean, slew.skew(excess.direction)
        strike["lead_slew_deviation"][state] = lead_slew.along(excess.direction)
        strike_direction[state] = excess.direction[_TYPICAL_LOAD, _TYPICAL_EXCESS]
        shared_direction += together[_TYPICAL_LOAD, _TYPICAL_EXCESS]
    # Shared width and length become one deviate: the mix of them that weakens the stage against strikes.
    shared_direction /= np.linalg.norm(shared_direction) + 1e-12

    for arc, (pin, state) in enumerate(stage.circuit.arcs):
        for source in (FROM_GATE, FROM_STRIKE):
            rows = arc_samples(seen, stage.circuit, pin, state, source)
            width, lead_slew, trail_slew = _pulse_responses(lookup, least_slew_ps, arc, source, rows)
            pulses["width_deviation_ps"][arc, source] = width.deviation
            pulses["width_shift_ps"][arc, source] = width.mean
            pulses["width_shared_ps"][arc, source] = width.along(shared_direction)
            pulses["lead_slew_deviation"][arc, source] = lead_slew.along(width.direction)
            pulses["trail_slew_deviation"][arc, source] = trail_slew.along(width.direction)
            slew_knot = min(
                int(np.searchsorted(SLEW_KNOTS * least_slew_ps, np.median(rows.input[:, 3]))),
                len(SLEW_KNOTS) - 1,
            )
            pulse_direction[arc, source] = width.direction[_TYPICAL_LOAD, slew_knot, _TYPICAL_FULLNESS]
    return replace(
        stage,
        strike=replace(stage.strike, **strike),
        pulses=replace(stage.pulses, **pulses),
        strike_direction=strike_direction,
        pulse_direction=pulse_direction,
    )


def _strike_responses(lookup: StageLookup, state: int, seen: Observations) -> tuple[_Response, ...]:
    """Of the excess that would give the same width, and of each slew at that width.

    They are tabulated against that excess, not the nominal one: the strikes that matter are weak ones on
    weak transistors, which may make no pulse at all in the nominal stage.
    """
    stage, load_ff = lookup.stage, seen.loads_ff[:, TRAILING]
    each = (
        np.repeat(column, len(EXCESS_KNOTS))
        for column in (load_ff, seen.millers_ff[:, TRAILING], seen.driver_kohm)
    )
    loads_ff, millers_ff, drivers_kohm = each
    curves = lookup.strike(state, loads_ff, millers_ff, np.tile(EXCESS_KNOTS, len(seen)), drivers_kohm)
    matched = np.zeros((len(seen), 3))  # the nominal stage at the same width: root of the excess, and slews
    for row, (width, curve) in enumerate(
        zip(width_ps(seen.varied_output), curves.reshape(-1, len(EXCESS_KNOTS), 4), strict=True)
    ):
        alive = width_ps(curve) > 0
        columns = (np.sqrt(EXCESS_KNOTS), curve[:, 2], curve[:, 3])
        matched[row] = [np.interp(width, width_ps(curve)[alive], column[alive]) for column in columns]
    excess = matched[:, 0] ** 2
    widening = excess - np.log(
        seen.charge_fc / stage.critical_fc(state, seen.loads_ff[:, LEADING], load_ff, seen.creep_ff)
    )
    slowing = np.log(seen.varied_output[:, 2:] / matched[:, 1:])

    def basis(load_ff: Floats, excess: Floats) -> Floats:
        # Near the critical charge the transistors count only for their part of it; the rest charges the load.
        critical_fc = stage.critical_charge_fc[state]
        held, marginal = critical_fc[0] / np.interp(load_ff, stage.loads_ff, critical_fc), np.exp(-3 * excess)
        terms = (held, 1 - marginal, held * (1 - marginal), held**2 * marginal)
        return np.stack(np.broadcast_arrays(*terms), axis=-1)

    trust = np.ones(len(seen))
    at_samples, at_knots = basis(load_ff, excess), basis(stage.loads_ff[:, None], EXCESS_KNOTS)
    rough = _response(widening, trust, seen, at_samples, at_knots, curved_terms=1)
    direction = rough.direction[_TYPICAL_LOAD, _TYPICAL_EXCESS]
    return tuple(
        _response(change, trust, seen, at_samples, at_knots, curved_terms, direction)
        for change, curved_terms in ((widening, 2), (slowing[:, 0], 1), (slowing[:, 1], 1))
    )


def _pulse_responses(
    lookup: StageLookup, least_slew_ps: float, arc: int, source: int, seen: Observations
) -> tuple[_Response, _Response, _Response]:
    """Of the width, and of the logarithm of each slew."""
    stage = lookup.stage
    free, expected = lookup.propagate(arc, source, seen.loads_ff, seen.millers_ff, seen.input)
    _, varied_expected = lookup.propagate(arc, source, seen.loads_ff, seen.millers_ff, seen.varied_input)
    recovery_ps = np.interp(seen.loads_ff[:, TRAILING], stage.loads_ff, stage.recovery_ps)
    usable = np.minimum(width_ps(expected), width_ps(varied_expected)) > 0.12 * recovery_ps
    seen, free, expected, varied_expected = (
        seen[usable],
        free[usable],
        expected[usable],
        varied_expected[usable],
    )
    slew_range_ps = np.quantile(seen.input[:, 3], [0, 1]) if len(seen) else (0, 0)

    def basis(
        recovery_ps: Floats, slew_ps: Floats, free_ps: Floats, slower_lead_ps: Floats | float
    ) -> tuple[Floats, Floats]:
        """A time scale, and terms without a unit."""
        slew_ps = np.clip(slew_ps, *slew_range_ps)
        slow_input = slew_ps / (slew_ps + recovery_ps)
        own_drains = stage.recovery_ps[0] / recovery_ps
        narrow = np.exp(-2 * np.maximum(free_ps / (recovery_ps + 0.5 * slew_ps), 0.25))
        terms = (1.0, slow_input, slow_input**2, own_drains, slower_lead_ps / (recovery_ps + slew_ps), narrow)
        # An edge cannot move by more than the pulse lasts.
        scale_ps = 1 / np.hypot(1 / (recovery_ps + slew_ps), 0.3 / np.maximum(free_ps, stage.recovery_ps[0]))
        return scale_ps, np.stack(np.broadcast_arrays(*terms), axis=-1)

    # The tables have no axis for the leading slew, and hold for its median.
    slower_lead_ps = seen.input[:, 2] - np.median(seen.input[:, 2]) if len(seen) else 0.0
    scale_ps, at_samples = basis(recovery_ps[usable], seen.input[:, 3], width_ps(free), slower_lead_ps)
    knot_recovery_ps = stage.recovery_ps[:, None, None]
    spare = np.minimum(FULLNESS_KNOTS, 0.99) ** 2
    knot_free_ps = stage.pulses.width_loss_ps[arc, source, ..., :1] + knot_recovery_ps * spare / (1 - spare)
    knot_scale_ps, at_knots = basis(knot_recovery_ps, least_slew_ps * SLEW_KNOTS[:, None], knot_free_ps, 0.0)

    widening_ps = (
        width_ps(seen.varied_output) - width_ps(varied_expected) - width_ps(seen.output) + width_ps(expected)
    )
    # The nominal tables' errors cancel only as far as the two inputs are alike, and least for a narrow pulse.
    moved = width_ps(seen.varied_input) / width_ps(seen.input) - 1
    trust = 1 / np.hypot(1, moved / _ALIKE) / (1 + 10 * at_samples[:, -1])
    slews = np.log(seen.varied_output[:, 2:] / varied_expected[:, 2:] / seen.output[:, 2:] * expected[:, 2:])
    return (
        _response(
            widening_ps / scale_ps,
            trust,
            seen,
            at_samples,
            at_knots * knot_scale_ps[..., None],
            curved_terms=2,
        ),
        _response(slews[:, 0], trust, seen, at_samples[:, :2], at_knots[..., :2], curved_terms=1),
        _response(slews[:, 1], trust, seen, at_samples[:, :2], at_knots[..., :2], curved_terms=1),
    )


def _response(
    change: Floats,
    trust: Floats,
    seen: Observations,
    at_samples: Floats,
    at_knots: Floats,
    curved_terms: int,
    direction: Floats | float = 0.0,
) -> _Response:
    """Each deviate's slope and curvature is a sum of the basis functions."""
    deviates = seen.deviations.reshape(len(seen), 2 * seen.deviations.shape[1], 1)
    lengths = seen.deviations[..., _LENGTH, None]
    parts = seen.deviations * direction
    blocks = [
        deviates * at_samples[:, None, :],
        deviates**2 * at_samples[:, None, :curved_terms],
        # The threshold falls ever faster with the length; this term adds to neither mean nor slope.
        lengths**3 - 3 * lengths,
        seen.load_deviation[:, None, None] * at_samples[:, None, :2],
        (parts.sum(axis=(1, 2)) ** 2 - (parts**2).sum(axis=(1, 2)))[:, None],
    ]
    design = np.hstack([block.reshape(len(seen), math.prod(block.shape[1:])) for block in blocks])
    terms = sparse_fit(design * trust[:, None], change * trust)
    offset = np.average(change - design @ terms, weights=trust**2)
    count, basis_size = deviates.shape[1], at_samples.shape[1]
    slopes = at_knots @ terms[: count * basis_size].reshape(count, basis_size).T
    curvatures = (
        at_knots[..., :curved_terms]
        @ terms[count * basis_size :][: count * curved_terms].reshape(count, -1).T
    )
    shape = (*at_knots.shape[:-1], count // 2, 2)
    return _Response(
        slopes.reshape(shape),
        curvatures.reshape(shape),
        offset * at_knots[..., 0] / at_samples[:, 0].mean(),
        terms[-1],
    )
