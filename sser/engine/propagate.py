"""Follows one pulse from the struck stage, through only the stages that it reaches."""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32, uint32, uint64
from numpy.typing import NDArray

from sser.engine.compiled import inlined, to_int
from sser.engine.draws import GATE_LAGS, Draw, Points, gate_dimension, normal
from sser.engine.graph import NO_ARCS, Graph
from sser.engine.lanes import Rows
from sser.engine.logic import wake_readers
from sser.engine.merge import arc_of, load_leaving, merge_pulses, output_of
from sser.engine.physics import Pulse, degrade, free_pulse
from sser.engine.queue import pop
from sser.engine.tables import Tables
from sser.engine.waves import BLOCKED, Waves, read_pulse, write_pulse

OWN_WHEN_LOW, OWN_WHEN_HIGH, SHARED = range(3)


class Variation(NamedTuple):
    """In sigmas of the library. The random parts are drawn anew for each strike."""

    own_sigma: float32
    shared_sigma: float32
    die: NDArray[np.float32]  # one die's deviates by [signal, OWN_WHEN_LOW, ...], added to them; or no rows


class Reach(NamedTuple):
    visits: int  # the struck stage, and each stage that a pulse reached
    endpoint_signals: int


@inlined
def deviates(
    variation: Variation, signal: int, rest: int, own: float32, shared: float32
) -> tuple[float32, float32]:
    """From standard normal draws, for a stage whose output rests at `rest`."""
    own, shared = own * variation.own_sigma, shared * variation.shared_sigma
    if len(variation.die):
        return own + variation.die[signal, rest], shared + variation.die[signal, SHARED]
    return own, shared


@inlined
def state_of(stage: Any, values: Rows, vector: int) -> int:
    word, bit = uint64(vector) >> uint64(6), uint64(vector) & uint64(63)
    state = 0
    for pin in range(stage.arity):
        state |= to_int(values[uint32(stage.fanin[uint32(pin)]), word] >> bit & uint64(1)) << pin
    return state


@inlined
def follow(
    graph: Graph,
    tables: Tables,
    variation: Variation,
    points: Points,
    draw: Draw,
    shared_draw: float32,
    values: Rows,
    vector: int,
    struck: int,
    pulse: Pulse,
    waves: Waves,
) -> Reach:
    """Leaves every pulse in `waves`, which the caller clears."""
    write_pulse(waves, 0, pulse)
    waves.visits[0].signal, waves.visits[0].arc = struck, NO_ARCS
    signal, made, place, visits, endpoint_signals, waiting, gates_passed = struck, 1, 0, 1, 0, 0, 0
    while True:
        if made:
            waves.pulse_count[uint32(signal)], waves.first_pulse[uint32(signal)] = made, place
            place += made
            waiting += wake_readers(graph, waves.queue, signal)
            waves.endpoint_signals[uint32(endpoint_signals)] = signal
            endpoint_signals += graph.stages[uint32(signal)].is_endpoint
        if waiting == 0:
            return Reach(visits, endpoint_signals)
        signal = pop(waves.queue, signal)
        waiting -= 1
        stage = graph.stages[uint32(signal)]
        state = state_of(stage, values, vector)
        rest = output_of(stage, state)
        pin, pulses_in = _only_pin_that_matters(stage, state, waves)

        made, arc = 0, BLOCKED
        if pulses_in:
            own = normal(points, draw, gate_dimension(gates_passed))
            own, shared = deviates(variation, signal, rest, own, shared_draw)
            lag = variation.own_sigma * normal(points, draw, GATE_LAGS + gates_passed)
            gates_passed += 1
            if pulses_in == 1 and stage.first_arc != NO_ARCS:
                driver = uint32(stage.fanin[uint32(pin)])
                arc = arc_of(graph, stage, pin, state) + (driver == struck)
                pulse, trail_load = (
                    read_pulse(waves, waves.first_pulse[driver]),
                    load_leaving(stage, 1 - rest),
                )
                free = free_pulse(tables, arc, load_leaving(stage, rest), trail_load, pulse)
                pulse = degrade(tables, arc, trail_load, pulse.trail_slew_ps, free, own, shared, lag)
                write_pulse(waves, place, pulse)
                made = to_int(pulse.trail_ps > pulse.lead_ps and free.trail_ps > free.lead_ps)
            else:
                made, arc = merge_pulses(graph, tables, waves, signal, state, struck, own, shared, lag, place)
        visit = waves.visits[uint32(visits)]
        visit.signal, visit.arc = signal, arc
        visits += 1


@inlined
def _only_pin_that_matters(stage: Any, state: int, waves: Waves) -> tuple[int, int]:
    """A pin, and the pulses on all pins, not counting those that the quiet inputs block in any case."""
    active = pulses = last = 0
    for pin in range(stage.arity):
        count = waves.pulse_count[uint32(stage.fanin[uint32(pin)])]
        active |= to_int(count > 0) << pin
        pulses += count
        last = pin if count else last
    if active & (active - 1) == 0:
        return last, pulses * (output_of(stage, state) ^ output_of(stage, state ^ active))
    pulses = 0
    for pin in range(stage.arity):
        if active >> pin & 1:
            others = subset = active ^ 1 << pin
            while output_of(stage, state ^ subset) == output_of(stage, state ^ subset ^ 1 << pin):
                subset = (subset - 1) & others
                if subset == others:
                    break
            else:
                pulses += waves.pulse_count[uint32(stage.fanin[uint32(pin)])]
                last = pin
    return last, pulses
