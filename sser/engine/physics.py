"""What a strike makes, and what one stage does to a pulse: the table look-ups of the kernels.

`own` and `shared` are the stage's deviates, in sigmas of
the library: its own, and the one that it has in common with its neighbours. Positive `own` widens the pulse.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32

from sser.engine.compiled import inlined, interpolate, to_int
from sser.engine.tables import Tables
from sser.library.model import EXCESS_KNOTS, EXCESS_ROOT_STEP, FULLNESS_KNOTS, SLEW_KNOTS

_EXCESSES, _SLEWS, _FULLNESSES = len(EXCESS_KNOTS), len(SLEW_KNOTS), len(FULLNESS_KNOTS)
_GREATEST_SLEW = float32(SLEW_KNOTS[-1] * 0.9999)
_BITS_OF_ONE = int(float32(1).view(np.int32))
_BITS_IN_HALF_OCTAVE = 22
ZERO, HALF, ONE = float32(0), float32(0.5), float32(1)


class Load(NamedTuple):
    """What one edge of a stage's output has to move."""

    position: float32  # on the stage's load axis
    miller_ff: float32


class Pulse(NamedTuple):
    lead_ps: float32
    trail_ps: float32
    lead_slew_ps: float32
    trail_slew_ps: float32


@inlined
def strike_pulse(
    tables: Tables, row: int, load: Load, excess: float32, driver_kohm: float32, own: float32, shared: float32
) -> Pulse:
    """The pulse on the struck output; of no width if the output never reaches half the supply.

    `load` is that of the trailing edge.
    """
    load_knot, load_share = _split(load.position)
    first = (row * tables.load_count + load_knot) * _EXCESSES
    # The shift is tabulated against the excess that results, so it is found by iteration.
    nominal = excess
    for _ in range(2):
        knot, share = _excess_position(excess)
        mean, deviation, skew, per_shared, per_kohm, per_miller, lead_spread, trail_skew = interpolate(
            tables.strike_shifts, first + knot, (1, _EXCESSES), (share, load_share)
        )
        weakening = deviation * own + per_shared * shared
        excess = nominal + weakening + skew * (own * own + shared * shared) + mean * tables.variance
        excess += per_kohm * driver_kohm + per_miller * load.miller_ff
    if excess <= 0:
        return Pulse(ZERO, ZERO, ZERO, ZERO)
    knot, share = _excess_position(excess)
    delay_ps, width_ps, lead_slew_ps, trail_slew_ps, trail_spread, per_kohm, per_miller, mean = interpolate(
        tables.strike_shapes, first + knot, (1, _EXCESSES), (share, load_share)
    )
    deviate = weakening / max(deviation, float32(1e-3))
    varied = (trail_spread + trail_skew * deviate) * deviate + mean * tables.variance
    trail_slew_ps *= slew_factor(varied + per_kohm * driver_kohm + per_miller * load.miller_ff)
    lead_slew_ps *= slew_factor(lead_spread * deviate)
    return Pulse(delay_ps, delay_ps + width_ps, lead_slew_ps, trail_slew_ps)


@inlined
def leading_edge(tables: Tables, arc: int, load: Load, slew_ps: float32) -> tuple[float32, float32]:
    """The delay and the output slew. `arc` is the arc's number times two, plus the pulse's source."""
    values = _edge_values(tables, arc, load, slew_ps)
    return values[0], values[1] * slew_factor(values[2] * load.miller_ff)


@inlined
def trailing_edge(tables: Tables, arc: int, load: Load, slew_ps: float32) -> tuple[float32, float32]:
    values = _edge_values(tables, arc, load, slew_ps)
    return values[3], values[4] * slew_factor(values[5] * load.miller_ff)


@inlined
def degrade(
    tables: Tables,
    arc: int,
    load: Load,
    input_slew_ps: float32,
    free: Pulse,
    own: float32,
    shared: float32,
    lag: float32 = ZERO,
) -> Pulse:
    """The output pulse, from the one that two independent edges would make; of no width if it dies.

    The two edges vary independently: `own` is the deviate of their difference, and `lag` of their sum.
    """
    _, _, _, _, _, _, least_ps, recovery_ps = _edge_values(tables, arc, load, input_slew_ps)
    free_ps = free.trail_ps - free.lead_ps
    spare_ps = free_ps - least_ps
    if spare_ps <= 0:
        return Pulse(ZERO, ZERO, ZERO, ZERO)
    fullness = float32(math.sqrt(spare_ps / (spare_ps + recovery_ps)))
    knot, share = _split(min(fullness, float32(0.9999)) * float32(_FULLNESSES - 1))
    load_knot, load_share = _split(load.position)
    slew_knot, slew_share = _slew_position(tables, input_slew_ps)
    loss_ps, deviation_ps, shared_ps, shift_ps, lead_factor, trail_factor, lead_spread, trail_spread = (
        interpolate(
            tables.pulses,
            ((arc * tables.load_count + load_knot) * _SLEWS + slew_knot) * _FULLNESSES + knot,
            (1, _FULLNESSES, _SLEWS * _FULLNESSES),
            (share, slew_share, load_share),
        )
    )
    widening_ps = deviation_ps * own + shared_ps * shared
    lead_ps = free.lead_ps + shift_ps + HALF * (deviation_ps * lag - widening_ps)
    return Pulse(
        lead_ps,
        lead_ps + (free_ps - loss_ps + widening_ps),
        free.lead_slew_ps * lead_factor * slew_factor(lead_spread * own),
        free.trail_slew_ps * trail_factor * slew_factor(trail_spread * own),
    )


@inlined
def free_pulse(tables: Tables, arc: int, lead_load: Load, trail_load: Load, pulse: Pulse) -> Pulse:
    """Both edges of a pulse through one arc, each as if the other were far away."""
    lead_delay_ps, lead_slew_ps = leading_edge(tables, arc, lead_load, pulse.lead_slew_ps)
    trail_delay_ps, trail_slew_ps = trailing_edge(tables, arc, trail_load, pulse.trail_slew_ps)
    return Pulse(pulse.lead_ps + lead_delay_ps, pulse.trail_ps + trail_delay_ps, lead_slew_ps, trail_slew_ps)


@inlined
def _edge_values(tables: Tables, arc: int, load: Load, slew_ps: float32) -> tuple[float32, ...]:
    load_knot, load_share = _split(load.position)
    knot, share = _slew_position(tables, slew_ps)
    cell = (arc * tables.load_count + load_knot) * _SLEWS + knot
    return interpolate(tables.edges, cell, (1, _SLEWS), (share, load_share))


@inlined
def slew_factor(logarithm: float32) -> float32:
    """exp() to second order, which is never below a half."""
    return ONE + logarithm * (ONE + HALF * logarithm)


@inlined
def _split(position: float32) -> tuple[int, float32]:
    knot = to_int(position)
    return knot, position - float32(knot)


@inlined
def _excess_position(excess: float32) -> tuple[int, float32]:
    position = float32(math.sqrt(max(excess, ZERO))) * float32(1 / EXCESS_ROOT_STEP)
    return _split(min(position, float32(_EXCESSES - 1.001)))


@inlined
def _slew_position(tables: Tables, slew_ps: float32) -> tuple[int, float32]:
    """The knots 1, 1.5, 2, 3, 4, ... are evenly spaced in the bits of a float, so no search is needed."""
    slew = float32(min(max(slew_ps * tables.per_least_slew, ONE), _GREATEST_SLEW))
    bits = to_int(slew.view(np.int32)) - _BITS_OF_ONE
    step = 1 << _BITS_IN_HALF_OCTAVE
    return bits >> _BITS_IN_HALF_OCTAVE, float32(bits & (step - 1)) * float32(1 / step)
