"""Takes a volley through the circuit in one sweep, through only the stages that it reaches.

Each stage deals with all the strikes that reach it at once, sixteen to a pack. So every lane does useful work
although each strike has a vector and a path of its own.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint32, uint64

from sser.engine.arrivals import (
    FIRST_PIN,
    GROUPS,
    STATE,
    TAG,
    Arrivals,
    join_inputs,
    new_arrivals,
    read_column,
    sort_arrivals,
)
from sser.engine.compiled import SOURCES, inlined, kernel, to_int
from sser.engine.draws import FIRST_GATE, GATES, POOLS, Points, hashed, key_for, normal_of, sobol_bits_at
from sser.engine.graph import Graph, arcs_of, load_leaving, outputs_of
from sser.engine.lanes import WORDS, Rows
from sser.engine.logic import wake_readers
from sser.engine.merge import Edges, delay_inputs, new_edges, shape_pulses, switch_output
from sser.engine.pack_code import ROW
from sser.engine.pack_memory import aligned_zeros, gather, prefetch, read, write_rows
from sser.engine.packs import PACK, Pack, count_true, everywhere, lane_numbers, largest, where
from sser.engine.physics import ZERO, pass_pulse
from sser.engine.queue import pop, push
from sser.engine.tables import Tables
from sser.engine.variation import Variation, deviates, lag_deviate
from sser.engine.volley import (
    COUNT_BITS,
    MAX_PULSES,
    MOST_PLACES,
    VECTOR_BITS,
    Ints,
    Used,
    Volley,
    Waves,
    add_trains,
    read_pulses,
)

SPARE_PLACES = PACK * MAX_PULSES  # the most that one pack can write
_MOST_ARRIVALS = 1 << 27  # in one volley: they are counted in 32 bits, and a run must be able to stop


class Desk(NamedTuple):
    """Room for the work on one stage."""

    arrivals: Arrivals
    gates_passed: Ints  # before this one, by arrival in one group
    edges: Edges
    output_edges: Edges


class Sweep(NamedTuple):
    """What stays the same through one volley."""

    graph: Graph
    tables: Tables
    variation: Variation
    points: Points
    values: Rows
    volley: Volley
    strikes: int
    pool: int  # its number in the replicate
    first_strike: int  # how many the pool's earlier volleys had


class Reach(NamedTuple):
    signals: int  # in `waves.visited`
    arrivals: int  # of a strike at a stage; the struck ones do not count
    places: int
    has_room: bool  # if not, the sweep was cut short


def least_places(signal_count: int) -> int:
    """Enough for one strike that fills every signal."""
    return min(MAX_PULSES * signal_count + SPARE_PLACES + 1, MOST_PLACES)


def new_desk(strikes: int) -> Desk:
    return Desk(new_arrivals(strikes), aligned_zeros(strikes + PACK, np.int32), new_edges(), new_edges())


@kernel
def follow(sweep: Sweep, waves: Waves, desk: Desk, _sources: int = SOURCES) -> Reach:
    """The struck pulses are in `waves`. Leaves every other pulse there, for the caller to clear."""
    graph, volley, arrivals = sweep.graph, sweep.volley, desk.arrivals
    waiting = 0
    for strike in range(sweep.strikes):
        arrivals.arrival_of[strike], volley.gates_passed[strike] = -1, 0
        if strike == 0 or volley.signal[strike] != volley.signal[strike - 1]:
            waves.spans[volley.signal[strike]].first_strike = strike
            waiting += push(waves.queue, volley.signal[strike])
    used, last_place = Used(sweep.strikes, 0), len(waves.pulses) - SPARE_PLACES
    signal = visited = arrived = 0
    while waiting:
        signal = pop(waves.queue, signal)
        waiting -= 1
        if used.places > last_place or arrived > _MOST_ARRIVALS:
            continue
        stage, span = graph.stages[uint32(signal)], waves.spans[uint32(signal)]
        for pin in range(stage.arity):
            prefetch(sweep.values, 2 * WORDS * stage.fanin[pin])
            prefetch(sweep.values, 2 * WORDS * stage.fanin[pin] + WORDS)
        count = join_inputs(stage, waves, arrivals, arrived)
        sort_arrivals(stage, sweep.values, arrivals, count)
        arrived += count
        span.start, span.has_switched = used.trains, arrivals.sizes[0] > 0
        for group in range(GROUPS):
            _count_passes(volley, waves, desk, group)
            for first in range(0, arrivals.sizes[group], PACK):
                if used.places > last_place:
                    break
                if group == 0:
                    used = _pass_lone(sweep, waves, desk, signal, first, used)
                else:
                    used = _pass_several(sweep, waves, desk, signal, group, first, used)
        end, strike = used.trains, to_int(span.first_strike)
        while strike < sweep.strikes and volley.signal[strike] == signal:
            waves.tags[end], waves.trains[end] = volley.tag[strike], strike << COUNT_BITS | 1
            end += waves.pulses[strike, 1] > waves.pulses[strike, 0]
            strike += 1
        used, span.end, waves.visited[visited] = Used(used.places, end), end, signal
        visited += 1
        if span.end > span.start:
            waiting += wake_readers(graph, waves.queue, signal)
    return Reach(visited, arrived, used.places, used.places <= last_place and arrived <= _MOST_ARRIVALS)


@inlined
def random_bits(sweep: Sweep, strikes: Pack, purpose: int) -> Pack:
    """The same however a pool's strikes are split into volleys."""
    key = key_for(key_for(sweep.points.key, POOLS + sweep.pool), purpose)
    return hashed(strikes + sweep.first_strike, to_int(key))


@inlined
def _pass_lone(sweep: Sweep, waves: Waves, desk: Desk, signal: int, first: int, used: Used) -> Used:
    stage, arrivals = sweep.graph.stages[uint32(signal)], desk.arrivals
    tags, pin_and_state = read_column(arrivals, 0, TAG, first), read_column(arrivals, 0, STATE, first)
    places = read_column(arrivals, 0, FIRST_PIN, first) >> COUNT_BITS
    rest = outputs_of(stage, pin_and_state & (1 << stage.arity) - 1)
    arc = arcs_of(sweep.graph, stage, pin_and_state) + (places < sweep.strikes)
    pulse, trail_load = read_pulses(waves, places), load_leaving(stage, 1 - rest)
    own, shared, lag = _deviates(sweep, desk, signal, first, tags, rest)
    pulse = pass_pulse(sweep.tables, arc, load_leaving(stage, rest), trail_load, pulse, own, shared, lag)
    write_rows(waves.pulses, used.places, pulse)
    count = min(arrivals.sizes[0] - first, PACK)
    is_made = (lane_numbers() < count) & (pulse.trail_ps > pulse.lead_ps)
    return add_trains(waves, used, count, is_made, tags, used.places + lane_numbers() << COUNT_BITS | 1)


@inlined
def _pass_several(
    sweep: Sweep, waves: Waves, desk: Desk, signal: int, group: int, first: int, used: Used
) -> Used:
    graph, tables, arrivals = sweep.graph, sweep.tables, desk.arrivals
    stage = graph.stages[uint32(signal)]
    tags, state = read_column(arrivals, group, TAG, first), read_column(arrivals, group, STATE, first)
    count = delay_inputs(
        graph, tables, waves, sweep.strikes, stage, arrivals, group, first, desk.edges, desk.output_edges
    )
    counts = switch_output(graph, signal, state, desk.edges, count, desk.output_edges)
    rest, room = outputs_of(stage, state), min(largest(counts) // 2, MAX_PULSES)
    own, shared, lag = _deviates(sweep, desk, signal, first, tags, rest)
    places = used.places + room * lane_numbers()
    made = shape_pulses(tables, stage, rest, desk.output_edges, counts, own, shared, lag, waves, places)
    waves.spans[uint32(signal)].has_switched |= room > 0
    taken = room * min(arrivals.sizes[group] - first, PACK)
    return add_trains(waves, used, taken, made > 0, tags, places << COUNT_BITS | made)


@inlined
def _count_passes(volley: Volley, waves: Waves, desk: Desk, group: int) -> None:
    columns = desk.arrivals.columns
    for k in range(uint64(desk.arrivals.sizes[group])):
        strike = uint32(columns[uint64(group), TAG, k]) >> uint32(VECTOR_BITS)
        desk.gates_passed[k] = volley.gates_passed[strike]
        volley.gates_passed[strike] += 1
        prefetch(waves.pulses, ROW * (columns[uint64(group), FIRST_PIN, k] >> COUNT_BITS))


@inlined
def _deviates(
    sweep: Sweep, desk: Desk, signal: int, first: int, tags: Pack, rest: Pack
) -> tuple[Pack, Pack, Pack]:
    strikes, variation = tags >> VECTOR_BITS, sweep.variation
    bits = random_bits(sweep, strikes, GATES + signal)
    dimensions, own_bits, shared = FIRST_GATE + read(desk.gates_passed, first), bits, everywhere(ZERO)
    is_sobol = dimensions < sweep.points.dimensions
    if count_true(is_sobol):
        indices = gather(sweep.volley.point, strikes)
        sobol_bits = sobol_bits_at(sweep.points, indices, where(is_sobol, dimensions, 0))
        own_bits = where(is_sobol, sobol_bits >> 16, bits)
    if variation.shared_sigma:
        shared = gather(sweep.volley.shared_draw, strikes)
    own, shared = deviates(variation, signal, rest, normal_of(sweep.points, own_bits), shared)
    return own, shared, lag_deviate(variation, signal, normal_of(sweep.points, bits >> 16))
