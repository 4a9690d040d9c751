"""Strikes that bring several pulses to one stage, a pack at a time.

Each input edge is delayed by its pin's arc, for the values that the other pins have as it arrives. The
stage's function of the delayed inputs gives the free output edges, so pulses merge, cancel or split as their
timing dictates. Edges that arrive together on two pins help or hinder each other. Gaps and pulses too narrow
for the output to follow are then removed.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32
from numpy.typing import NDArray

from sser.engine.arrivals import FIRST_PIN, STATE, Arrivals, read_column
from sser.engine.compiled import inlined
from sser.engine.graph import NO_ARCS, Graph, arcs_of, load_leaving, outputs_of
from sser.engine.pack_memory import aligned_zeros, read_to_change, write, write_rows
from sser.engine.packs import (
    PACK,
    Pack,
    at_least,
    bits_of,
    count_true,
    everywhere,
    from_bits,
    largest,
    magnitude,
    where,
)
from sser.engine.physics import HALF, ONE, ZERO, Pulse, degrade, leading_edge, slew_factor, trailing_edge
from sser.engine.tables import Tables
from sser.engine.volley import COUNT_BITS, COUNT_MASK, MAX_PULSES, Waves, read_pulses
from sser.library.model import PARALLEL, SERIES
from sser.library.stage_circuit import MAX_STAGE_INPUTS

MOST_EDGES = 2 * MAX_PULSES * MAX_STAGE_INPUTS
_NEVER_PS = float32(1e30)
_PINS = (1 << MAX_STAGE_INPUTS) - 1

Edges = NDArray[np.float32]  # [place in the order of time, field of Edge, lane]


class Edge(NamedTuple):
    time_ps: Pack
    slew_ps: Pack
    input_slew_ps: Pack
    cause: Pack  # the bit of its pin, or none in an idle lane; above that the arc of a pulse that it ends


def new_edges() -> Edges:
    return aligned_zeros((MOST_EDGES + 2, len(Edge._fields), PACK), float32)


@inlined
def delay_inputs(
    graph: Graph,
    tables: Tables,
    waves: Waves,
    struck: int,
    stage: Any,
    arrivals: Arrivals,
    group: int,
    first: int,
    edges: Edges,
    scratch: Edges,
) -> int:
    """Fills `edges` in the order of time at the output, and returns their count. The first `struck` places
    of the waves hold pulses on struck nodes."""
    state, pulses = read_column(arrivals, group, STATE, first), everywhere(0)
    for pin in range(stage.arity):
        pulses += read_column(arrivals, group, FIRST_PIN + pin, first) & COUNT_MASK
    most = largest(pulses)
    listed = most * stage.arcs_vary
    for number in range(listed):
        pins, places = _nth_pulse(stage, arrivals, group, first, number)
        pulse, pin_bit = read_pulses(waves, places), where(number < pulses, 1 << pins, 0)
        _write_edge(scratch, 2 * number, Edge(pulse.lead_ps, ZERO, ZERO, pin_bit))
        _write_edge(scratch, 2 * number + 1, Edge(pulse.trail_ps, ZERO, ZERO, pin_bit))
    for number in range(most):
        pins, places = _nth_pulse(stage, arrivals, group, first, number)
        free = pulse = read_pulses(waves, places)
        arc = return_arc = everywhere(0)
        if stage.first_arc != NO_ARCS:
            at_lead = at_trail = pins << stage.arity | state
            for k in range(2 * listed):
                other = _read_edge(scratch, k)
                other_pin = other.cause & ~(1 << pins)
                at_lead ^= where(other.time_ps < pulse.lead_ps, other_pin, 0)
                at_trail ^= where(other.time_ps < pulse.trail_ps, other_pin, 0)
            lead_arc = arc = arcs_of(graph, stage, at_lead) + (places < struck)
            if listed:
                arc = arcs_of(graph, stage, at_trail) + (places < struck)
            return_arc = arcs_of(graph, stage, at_lead ^ 1 << pins)
            bit = state >> pins & 1  # the stage inverts, so the leading edge leaves 1 - bit at the output
            lead_ps, lead_slew_ps = leading_edge(
                tables, lead_arc, load_leaving(stage, 1 - bit), pulse.lead_slew_ps
            )
            trail_ps, trail_slew_ps = trailing_edge(
                tables, arc, load_leaving(stage, bit), pulse.trail_slew_ps
            )
            free = Pulse(pulse.lead_ps + lead_ps, pulse.trail_ps + trail_ps, lead_slew_ps, trail_slew_ps)
        exists = (number < pulses) & (free.trail_ps > free.lead_ps)
        pin_bit, lead_ps, trail_ps = where(exists, 1 << pins, 0), free.lead_ps, free.trail_ps
        lead_cause, trail_cause = return_arc << MAX_STAGE_INPUTS | pin_bit, arc << MAX_STAGE_INPUTS | pin_bit
        _insert(
            edges,
            2 * number,
            Edge(where(exists, lead_ps, _NEVER_PS), free.lead_slew_ps, pulse.lead_slew_ps, lead_cause),
        )
        _insert(
            edges,
            2 * number + 1,
            Edge(where(exists, trail_ps, _NEVER_PS), free.trail_slew_ps, pulse.trail_slew_ps, trail_cause),
        )
    return 2 * most


@inlined
def switch_output(graph: Graph, signal: int, state: Pack, edges: Edges, count: int, outputs: Edges) -> Pack:
    """Fills `outputs` with the edges that switch the stage. Returns their count in each lane."""
    stage, made = graph.stages[signal], everywhere(0)
    value = outputs_of(stage, state)
    for k in range(count):
        edge = _read_edge(edges, k)
        state ^= edge.cause & _PINS
        before, value = value, outputs_of(stage, state)
        if stage.first_arc != NO_ARCS:
            edge = _meet_neighbours(graph, signal, edges, count, k, PARALLEL, state, value, edge)
            edge = _meet_neighbours(graph, signal, edges, count, k, SERIES, state, value, edge)
        for place in range(k + 1):  # an edge that switches nothing is overwritten, or lies past the count
            _write_edge(outputs, place, _either(made == place, edge, _read_edge(outputs, place)))
        made += value != before
    return made


@inlined
def shape_pulses(
    tables: Tables,
    stage: Any,
    rest: Pack,
    outputs: Edges,
    counts: Pack,
    own: Pack,
    shared: Pack,
    lag: Pack,
    waves: Waves,
    places: Pack,
) -> Pack:
    """Writes each lane's pulses from its place on, and returns their number."""
    is_ideal, pairs = stage.first_arc == NO_ARCS, largest(counts) // 2
    lead, trail, made = _read_edge(outputs, 0), _read_edge(outputs, 1), everywhere(0)
    last = _between(lead, trail)
    for pair in range(1, pairs + 1):
        has_next, ends = counts > 2 * pair, counts >= 2 * pair
        next_lead = _read_edge(outputs, 2 * pair)
        if pair < pairs and not is_ideal:  # a gap is a pulse the other way, and shrinks as one
            arc, load = next_lead.cause >> MAX_STAGE_INPUTS, load_leaving(stage, rest)
            gap = degrade(
                tables, arc, load, next_lead.input_slew_ps, _between(trail, next_lead), ZERO, ZERO, ZERO
            )
            ends &= ~has_next | (gap.trail_ps > gap.lead_ps)
            trail = _either(
                has_next, Edge(gap.lead_ps, gap.lead_slew_ps, trail.input_slew_ps, trail.cause), trail
            )
            next_lead = Edge(gap.trail_ps, gap.trail_slew_ps, next_lead.input_slew_ps, next_lead.cause)
        if count_true(ends):
            pulse = _between(lead, trail)
            if not is_ideal:
                arc, load = trail.cause >> MAX_STAGE_INPUTS, load_leaving(stage, 1 - rest)
                pulse = degrade(
                    tables, arc, load, trail.input_slew_ps, pulse, own, shared, lag, lead.input_slew_ps
                )
            is_alive = ends & (pulse.trail_ps > pulse.lead_ps)
            joins = is_alive & (made > 0) & ((pulse.lead_ps <= last.trail_ps) | (made == MAX_PULSES))
            is_new = is_alive & ~joins
            last = Pulse(
                where(is_new, pulse.lead_ps, last.lead_ps),
                where(
                    is_new,
                    pulse.trail_ps,
                    where(joins, at_least(pulse.trail_ps, last.trail_ps), last.trail_ps),
                ),
                where(is_new, pulse.lead_slew_ps, last.lead_slew_ps),
                where(is_alive, pulse.trail_slew_ps, last.trail_slew_ps),
            )
            made += is_new
            write_rows(waves.pulses, places + at_least(made - 1, 0), last)
        lead, trail = _either(ends, next_lead, lead), _read_edge(outputs, 2 * pair + 1)
    return made


@inlined
def _nth_pulse(stage: Any, arrivals: Arrivals, group: int, first: int, number: int) -> tuple[Pack, Pack]:
    """Its pin and its place, counting pin by pin."""
    pins = places = everywhere(0)
    left = everywhere(number)
    for pin in range(stage.arity):
        train = read_column(arrivals, group, FIRST_PIN + pin, first)
        is_here = (left >= 0) & (left < train & COUNT_MASK)
        pins, places = where(is_here, pin, pins), where(is_here, (train >> COUNT_BITS) + left, places)
        left -= train & COUNT_MASK
    return pins, places


@inlined
def _meet_neighbours(
    graph: Graph,
    signal: int,
    edges: Edges,
    count: int,
    k: int,
    kind: int,
    state: Pack,
    value: Pack,
    output: Edge,
) -> Edge:
    """Moves an output edge for the input edges after or before edge k, which caused it and left `state`."""
    stage, cause, step = graph.stages[signal], _read_edge(edges, k), 1 if kind == PARALLEL else -1
    table, is_low = graph.meetings[graph.kind[signal]], value == 0
    seen = own_pin = cause.cause & _PINS
    is_near, time_ps, output_slew_ps = own_pin != 0, output.time_ps, output.slew_ps
    for distance in range(min(stage.arity - 1, count - 1 - k if kind == PARALLEL else k)):
        other = _read_edge(edges, k + step * (distance + 1))
        pin, slew_ps = other.cause & _PINS, HALF * (cause.slew_ps + other.slew_ps)
        reach_ps = where(is_low, table[1, kind, 1], table[0, kind, 1]) * slew_ps
        closeness = ONE - magnitude(other.time_ps - cause.time_ps) / reach_ps
        is_near &= (seen & pin == 0) & (closeness > 0)
        is_alike = (state & pin == 0) == (state & own_pin == 0)
        if kind == PARALLEL:  # that pin would have switched the output too
            meets = ~is_alike & (outputs_of(stage, state ^ pin ^ own_pin) == value)
        else:  # without that pin the output would not have switched
            meets = is_alike & (outputs_of(stage, state ^ pin) != value)
        weight = where(is_near & meets, closeness * closeness, ZERO)
        time_ps += where(is_low, table[1, kind, 0], table[0, kind, 0]) * slew_ps * weight
        output_slew_ps *= slew_factor(where(is_low, table[1, kind, 2], table[0, kind, 2]) * weight)
        seen |= pin
    return Edge(time_ps, output_slew_ps, output.input_slew_ps, output.cause)


@inlined
def _insert(edges: Edges, count: int, edge: Edge) -> None:
    for place in range(count, 0, -1):
        earlier = _read_edge(edges, place - 1)
        swaps = earlier.time_ps > edge.time_ps
        _write_edge(edges, place, _either(swaps, earlier, edge))
        edge = _either(swaps, edge, earlier)
    _write_edge(edges, 0, edge)


@inlined
def _between(lead: Edge, trail: Edge) -> Pulse:
    return Pulse(lead.time_ps, trail.time_ps, lead.slew_ps, trail.slew_ps)


@inlined
def _either(condition: Pack, chosen: Edge, other: Edge) -> Edge:
    return Edge(
        where(condition, chosen.time_ps, other.time_ps),
        where(condition, chosen.slew_ps, other.slew_ps),
        where(condition, chosen.input_slew_ps, other.input_slew_ps),
        where(condition, chosen.cause, other.cause),
    )


@inlined
def _read_edge(edges: Edges, place: int) -> Edge:
    start = 4 * PACK * place
    return Edge(
        read_to_change(edges, start),
        read_to_change(edges, start + PACK),
        read_to_change(edges, start + 2 * PACK),
        bits_of(read_to_change(edges, start + 3 * PACK)),
    )


@inlined
def _write_edge(edges: Edges, place: int, edge: Edge) -> None:
    start = 4 * PACK * place
    write(edges, start, edge.time_ps)
    write(edges, start + PACK, edge.slew_ps)
    write(edges, start + 2 * PACK, edge.input_slew_ps)
    write(edges, start + 3 * PACK, from_bits(edge.cause))
