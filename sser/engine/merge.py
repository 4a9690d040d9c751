"""A stage at which several pulses meet.

Each input's edges are delayed by that pin's own arc. The stage's function of the delayed inputs gives the
free output edges, so pulses merge, cancel or split as their timing dictates. Edges that arrive together on
two pins help or hinder each other. Gaps and pulses too narrow for the output to follow are then removed.
"""

from typing import Any

from numpy import float32, uint32, uint64

from sser.engine.compiled import inlined, to_int
from sser.engine.graph import NO_ARCS, Graph
from sser.engine.physics import HALF, ONE, ZERO, Load, Pulse, degrade, free_pulse, slew_factor
from sser.engine.tables import Tables
from sser.engine.waves import BLOCKED, MAX_PULSES, Waves, read_pulse, write_pulse
from sser.library.model import PARALLEL, SERIES


@inlined
def output_of(stage: Any, state: int) -> int:
    return to_int(stage.table >> uint64(state) & uint64(1))


@inlined
def arc_of(graph: Graph, stage: Any, pin: int, state: int) -> int:
    return to_int(graph.arcs[uint32(stage.first_arc + (pin << stage.arity) + state)])


@inlined
def load_leaving(stage: Any, value: int) -> Load:
    return Load(stage.load[uint32(value)], stage.miller_ff[uint32(value)])


@inlined
def merge_pulses(
    graph: Graph,
    tables: Tables,
    waves: Waves,
    signal: int,
    state: int,
    struck: int,
    own: float32,
    shared: float32,
    lag: float32,
    place: int,
) -> tuple[int, int]:
    """Writes the output's pulses from `place` on. Returns their number, and the last arc used or BLOCKED."""
    stage = graph.stages[uint32(signal)]
    edges, outputs, is_ideal = waves.edges, waves.output_edges, stage.first_arc == NO_ARCS
    rest = output_of(stage, state)
    lead_load, trail_load = load_leaving(stage, rest), load_leaving(stage, 1 - rest)
    input_edges = _delay_inputs(graph, tables, waves, stage, state, struck)

    count, value, arc = 0, rest, BLOCKED
    for k in range(input_edges):
        state ^= 1 << edges[k].pin
        if output_of(stage, state) == value:
            continue
        edge = outputs[count]
        outputs[count] = edges[k]
        if not is_ideal:
            _meet_neighbours(graph, waves, signal, input_edges, k, state, edge)
        value ^= 1
        if value == rest:
            arc = edge.arc
        elif count and not is_ideal:
            earlier = outputs[count - 1]  # the gap since it is a pulse the other way, and shrinks as one
            gap = Pulse(earlier.time_ps, edge.time_ps, earlier.slew_ps, edge.slew_ps)
            gap = degrade(tables, to_int(edge.arc), lead_load, edge.input_slew_ps, gap, ZERO, ZERO, ZERO)
            if gap.trail_ps <= gap.lead_ps:
                count -= 1
                continue
            earlier.time_ps, edge.time_ps, earlier.slew_ps, edge.slew_ps = gap
        count += 1

    made = 0
    for k in range(0, count, 2):
        lead, trail = outputs[k], outputs[k + 1]
        pulse = Pulse(lead.time_ps, trail.time_ps, lead.slew_ps, trail.slew_ps)
        if not is_ideal:
            pulse = degrade(
                tables, to_int(trail.arc), trail_load, trail.input_slew_ps, pulse, own, shared, lag
            )
        if pulse.trail_ps <= pulse.lead_ps:
            continue
        if made:
            earlier = read_pulse(waves, place + made - 1)
            if pulse.lead_ps <= earlier.trail_ps or made == MAX_PULSES:
                pulse = Pulse(
                    earlier.lead_ps,
                    max(earlier.trail_ps, pulse.trail_ps),
                    earlier.lead_slew_ps,
                    pulse.trail_slew_ps,
                )
                made -= 1
        write_pulse(waves, place + made, pulse)
        made += 1
    return made, arc


@inlined
def _meet_neighbours(
    graph: Graph, waves: Waves, signal: int, count: int, k: int, state: int, output: Any
) -> None:
    """Moves an output edge for the input edges around edge k, which caused it and left `state`."""
    stage, edges, cause = graph.stages[uint32(signal)], waves.edges, waves.edges[k]
    value, direction = output_of(stage, state), state >> cause.pin & 1
    for kind, step in ((PARALLEL, 1), (SERIES, -1)):
        table = graph.meetings[graph.kind[uint32(signal)], 1 - value, kind]
        shift, reach, slew_change = table[0], table[1], table[2]
        seen, other = 1 << cause.pin, k + step
        while 0 <= other < count and not seen >> edges[other].pin & 1:
            pin, slew_ps = edges[other].pin, HALF * (cause.slew_ps + edges[other].slew_ps)
            closeness = ONE - abs(edges[other].time_ps - cause.time_ps) / (reach * slew_ps)
            if closeness <= 0:
                break
            if kind == PARALLEL:  # that pin would have switched the output too
                meets = (
                    state >> pin & 1 != direction
                    and output_of(stage, state ^ 1 << pin ^ 1 << cause.pin) == value
                )
            else:  # without that pin the output would not have switched
                meets = state >> pin & 1 == direction and output_of(stage, state ^ 1 << pin) != value
            if meets:
                output.time_ps += shift * slew_ps * closeness**2
                output.slew_ps *= slew_factor(slew_change * closeness**2)
            seen, other = seen | 1 << pin, other + step


@inlined
def _delay_inputs(graph: Graph, tables: Tables, waves: Waves, stage: Any, state: int, struck: int) -> int:
    """Fills `waves.edges`, in the order of time at the output."""
    count = 0
    for pin in range(stage.arity):
        driver = uint32(stage.fanin[pin])
        pulse_count = waves.pulse_count[driver]
        if pulse_count == 0:
            continue
        arc = return_arc = NO_ARCS
        if stage.first_arc != NO_ARCS:
            arc = arc_of(graph, stage, pin, state) + (driver == struck)
            return_arc = arc_of(graph, stage, pin, state ^ 1 << pin)
        bit = (
            state >> pin & 1
        )  # the stage inverts, so this pin's leading edge takes the output away from 1 - bit
        lead_load, trail_load = load_leaving(stage, 1 - bit), load_leaving(stage, bit)
        for k in range(pulse_count):
            free = pulse = read_pulse(waves, waves.first_pulse[driver] + k)
            if arc != NO_ARCS:
                free = free_pulse(tables, arc, lead_load, trail_load, pulse)
            if free.trail_ps > free.lead_ps:
                _insert(waves, count, free.lead_ps, free.lead_slew_ps, pulse.lead_slew_ps, pin, return_arc)
                _insert(waves, count + 1, free.trail_ps, free.trail_slew_ps, pulse.trail_slew_ps, pin, arc)
                count += 2
    return count


@inlined
def _insert(
    waves: Waves, count: int, time_ps: float32, slew_ps: float32, input_slew_ps: float32, pin: int, arc: int
) -> None:
    edges, place = waves.edges, uint32(count)
    while place > 0 and edges[uint32(place - 1)].time_ps > time_ps:
        edges[place] = edges[uint32(place - 1)]
        place = uint32(place - 1)
    edge = edges[place]
    edge.time_ps, edge.slew_ps, edge.input_slew_ps, edge.pin, edge.arc = (
        time_ps,
        slew_ps,
        input_slew_ps,
        pin,
        arc,
    )
