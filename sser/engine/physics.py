"""What a strike makes, and what one stage does to a pulse: the table look-ups of the kernels.

`own` and `shared` are the stage's deviates, in sigmas of
the library: its own, and the one that it has in common with its neighbours. Positive `own` widens the pulse.

Every function takes plain numbers or packs of them, so none may branch on a value.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32

from sser.engine.compiled import inlined
from sser.engine.interpolation import interpolate_narrow, interpolate_wide
from sser.engine.packs import Pack, as_float, at_least, at_most, bits_of, root, where, whole
from sser.engine.tables import Cells, Tables
from sser.library.model import EXCESS_KNOTS, EXCESS_ROOT_STEP, FULLNESS_KNOTS, SLEW_KNOTS

_EXCESSES, _SLEWS, _FULLNESSES = len(EXCESS_KNOTS), len(SLEW_KNOTS), len(FULLNESS_KNOTS)
_GREATEST_SLEW = float32(SLEW_KNOTS[-1] * 0.9999)
_BITS_OF_ONE = int(float32(1).view(np.int32))
_BITS_IN_HALF_OCTAVE = 22
ZERO, HALF, ONE = float32(0), float32(0.5), float32(1)


class Load(NamedTuple):
    """What one edge of a stage's output has to move."""

    position: Pack  # on the stage's load axis
    miller_ff: Pack


class Pulse(NamedTuple):
    lead_ps: Pack
    trail_ps: Pack
    lead_slew_ps: Pack
    trail_slew_ps: Pack


@inlined
def strike_pulse(
    tables: Tables, row: Pack, load: Load, excess: Pack, driver_kohm: Pack, own: Pack, shared: Pack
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
        mean, deviation, skew, per_shared, per_kohm, per_miller, lead_spread, trail_skew = interpolate_wide(
            tables.strike_shifts, first + knot, (_EXCESSES,), (share, load_share)
        )
        weakening = deviation * own + per_shared * shared
        excess = nominal + weakening + skew * (own * own + shared * shared) + mean * tables.variance
        excess += per_kohm * driver_kohm + per_miller * load.miller_ff
    knot, share = _excess_position(excess)
    delay_ps, width_ps, lead_slew_ps, trail_slew_ps, trail_spread, per_kohm, per_miller, mean = (
        interpolate_wide(tables.strike_shapes, first + knot, (_EXCESSES,), (share, load_share))
    )
    deviate = weakening / at_least(deviation, float32(1e-3))
    varied = (trail_spread + trail_skew * deviate) * deviate + mean * tables.variance
    trail_slew_ps *= slew_factor(varied + per_kohm * driver_kohm + per_miller * load.miller_ff)
    lead_slew_ps *= slew_factor(lead_spread * deviate)
    return _only_if(excess > 0, Pulse(delay_ps, delay_ps + width_ps, lead_slew_ps, trail_slew_ps))


@inlined
def leading_edge(tables: Tables, arc: Pack, load: Load, slew_ps: Pack) -> tuple[Pack, Pack]:
    """The delay and the output slew. `arc` is the arc's number times two, plus the pulse's source."""
    return _edge(tables, tables.leading_edges, arc, load, slew_ps)


@inlined
def trailing_edge(tables: Tables, arc: Pack, load: Load, slew_ps: Pack) -> tuple[Pack, Pack]:
    return _edge(tables, tables.trailing_edges, arc, load, slew_ps)


@inlined
def free_pulse(tables: Tables, arc: Pack, lead_load: Load, trail_load: Load, pulse: Pulse) -> Pulse:
    """Both edges of a pulse through one arc, each as if the other were far away."""
    lead_ps, lead_slew_ps = leading_edge(tables, arc, lead_load, pulse.lead_slew_ps)
    trail_ps, trail_slew_ps = trailing_edge(tables, arc, trail_load, pulse.trail_slew_ps)
    return Pulse(pulse.lead_ps + lead_ps, pulse.trail_ps + trail_ps, lead_slew_ps, trail_slew_ps)


@inlined
def degrade(
    tables: Tables,
    arc: Pack,
    load: Load,
    input_slew_ps: Pack,
    free: Pulse,
    own: Pack,
    shared: Pack,
    lag: Pack = ZERO,
    lead_input_slew_ps: Pack = ZERO,
) -> Pulse:
    """The output pulse, from the one that two independent edges would make; of no width if it dies.

    The two edges vary independently: `own` is the deviate of their difference, and `lag` of their sum.
    `input_slew_ps` is the trailing edge's. The leading edge's matters only with variation.
    """
    least_ps, recovery_ps, per_slew, _ = _by_load_and_slew(
        tables, tables.pulse_limits, arc, load, input_slew_ps
    )
    free_ps = free.trail_ps - free.lead_ps
    spare_ps = at_least(free_ps - least_ps, ZERO)
    fullness = root(spare_ps / (spare_ps + recovery_ps + tables.recovery_per_slew * free.lead_slew_ps))
    knot, share = _split(at_most(fullness, float32(0.9999)) * float32(_FULLNESSES - 1))
    load_knot, load_share = _split(load.position)
    slew_knot, slew_share = _slew_position(tables, input_slew_ps)
    loss_ps, deviation_ps, shared_ps, shift_ps, lead_factor, trail_factor, lead_spread, trail_spread = (
        interpolate_wide(
            tables.pulses,
            ((arc * tables.load_count + load_knot) * _SLEWS + slew_knot) * _FULLNESSES + knot,
            (_FULLNESSES, _SLEWS * _FULLNESSES),
            (share, slew_share, load_share),
        )
    )
    growth = ONE + per_slew * lead_input_slew_ps / (recovery_ps + input_slew_ps)
    widening_ps = growth * (deviation_ps * own + shared_ps * shared)
    lead_ps = free.lead_ps + shift_ps + HALF * (growth * deviation_ps * lag - widening_ps)
    pulse = Pulse(
        lead_ps,
        lead_ps + (free_ps - loss_ps + widening_ps),
        free.lead_slew_ps * lead_factor * slew_factor(lead_spread * own),
        free.trail_slew_ps * trail_factor * slew_factor(trail_spread * own),
    )
    return _only_if(spare_ps > 0, pulse)


@inlined
def pass_pulse(
    tables: Tables,
    arc: Pack,
    lead_load: Load,
    trail_load: Load,
    pulse: Pulse,
    own: Pack,
    shared: Pack,
    lag: Pack,
) -> Pulse:
    """A lone pulse through one arc."""
    free = free_pulse(tables, arc, lead_load, trail_load, pulse)
    real = degrade(tables, arc, trail_load, pulse.trail_slew_ps, free, own, shared, lag, pulse.lead_slew_ps)
    return _only_if(free.trail_ps > free.lead_ps, real)


@inlined
def _edge(tables: Tables, table: Cells, arc: Pack, load: Load, slew_ps: Pack) -> tuple[Pack, Pack]:
    delay_ps, output_slew_ps, per_miller, _ = _by_load_and_slew(tables, table, arc, load, slew_ps)
    return delay_ps, output_slew_ps * slew_factor(per_miller * load.miller_ff)


@inlined
def _by_load_and_slew(tables: Tables, table: Cells, arc: Pack, load: Load, slew_ps: Pack) -> tuple[Pack, ...]:
    load_knot, load_share = _split(load.position)
    knot, share = _slew_position(tables, slew_ps)
    point = (arc * tables.load_count + load_knot) * _SLEWS + knot
    return interpolate_narrow(table, point, (_SLEWS,), (share, load_share))


@inlined
def slew_factor(logarithm: Pack) -> Pack:
    """exp() to second order, which is never below a half."""
    return ONE + logarithm * (ONE + HALF * logarithm)


@inlined
def _split(position: Pack) -> tuple[Pack, Pack]:
    knot = whole(position)
    return knot, position - as_float(knot)


@inlined
def _only_if(exists: Pack, pulse: Pulse) -> Pulse:
    """Else one of no width."""
    return Pulse(
        pulse.lead_ps, where(exists, pulse.trail_ps, pulse.lead_ps), pulse.lead_slew_ps, pulse.trail_slew_ps
    )


@inlined
def _excess_position(excess: Pack) -> tuple[Pack, Pack]:
    position = root(at_least(excess, ZERO)) * float32(1 / EXCESS_ROOT_STEP)
    return _split(at_most(position, float32(_EXCESSES - 1.001)))


@inlined
def _slew_position(tables: Tables, slew_ps: Pack) -> tuple[Pack, Pack]:
    """The knots 1, 1.5, 2, 3, 4, ... are evenly spaced in the bits of a float, so no search is needed."""
    slew = at_most(at_least(slew_ps * tables.per_least_slew, ONE), _GREATEST_SLEW)
    bits = bits_of(slew) - _BITS_OF_ONE
    step = 1 << _BITS_IN_HALF_OCTAVE
    return bits >> _BITS_IN_HALF_OCTAVE, as_float(bits & (step - 1)) * float32(1 / step)
