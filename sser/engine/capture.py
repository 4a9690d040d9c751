"""Timing masking: for how much of the clock period a strike would leave a wrong value in an endpoint.

The strike's time is integrated, not sampled. Each pulse on an endpoint is captured for one interval of strike
times, and the answer is the length of their union, folded onto one period.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import uint32
from numpy.typing import NDArray

from sser.engine.compiled import inlined, to_int
from sser.engine.draws import WINDOWS, normal_of
from sser.engine.lanes import Rows
from sser.engine.pack_code import ROW
from sser.engine.pack_memory import prefetch, read, write, write_chosen
from sser.engine.packs import PACK, count_true, lane_numbers
from sser.engine.propagate import Sweep, random_bits
from sser.engine.volley import COUNT_BITS, COUNT_MASK, MAX_PULSES, VECTOR_BITS, Ints, Waves, bit_under

NO_HIT = -1
WINDOW_SPREAD = 0.1  # one sigma, as a share of the window
SPAN = np.dtype([("start_ps", np.float64), ("end_ps", np.float64), ("endpoint", np.int64)])
_INSERTION_SORT_LIMIT = 24


class Windows(NamedTuple):
    """By endpoint."""

    margin_ps: NDArray[np.float32]  # what a pulse loses to the window: its length, or minus that for overlap
    centre_ps: NDArray[np.float32]  # after the clock edge
    period_ps: float
    greatest_overlap_ps: float  # the most that any window adds to a pulse


class Capture(NamedTuple):
    """Lengths of strike time."""

    any_ps: float  # for which at least one endpoint is wrong
    each_ps: float  # summed over the endpoints
    span_count: int  # the intervals that are left in `spans`, in the order of their starts
    union_ps: float  # their union; `any_ps` has the same mean, with less noise


class Hits(NamedTuple):
    """Trains on endpoints."""

    strike: Ints
    endpoint: Ints
    train: Ints
    margin_ps: NDArray[np.float32]  # as drawn for this strike
    earlier: Ints  # the same strike's hit before this one
    last: Ints  # by strike
    spans: NDArray[np.void]  # of the strike that was last captured


def new_hits(strikes: int, room: int, endpoint_count: int) -> Hits:
    """There is always room for one strike."""
    strike, endpoint, train, earlier = np.zeros((4, max(room, endpoint_count) + PACK), np.int32)
    spans = np.empty(2 * MAX_PULSES * max(endpoint_count, 1), SPAN)
    return Hits(
        strike,
        endpoint,
        train,
        np.zeros(len(strike), np.float32),
        earlier,
        np.zeros(strikes, np.int32),
        spans,
    )


@inlined
def list_hits(
    sweep: Sweep, windows: Windows, is_clocked: Rows, waves: Waves, visited: int, hits: Hits
) -> bool:
    """Chains each strike's trains on the endpoints that are clocked under its vector, if there is room."""
    graph, count = sweep.graph, 0
    for k in range(visited):
        signal = waves.visited[k]
        span = waves.spans[signal]
        if not graph.stages[signal].is_endpoint:
            continue
        for place in range(graph.endpoint_start[signal], graph.endpoint_start[signal + 1]):
            endpoint = graph.endpoints[place]
            if count + span.end - span.start + PACK > len(hits.strike):
                return False
            for first in range(span.start, span.end, PACK):
                tags = read(waves.tags, first)
                is_hit = (lane_numbers() < span.end - first) & (bit_under(is_clocked, endpoint, tags) != 0)
                spread = normal_of(sweep.points, random_bits(sweep, tags >> VECTOR_BITS, WINDOWS + endpoint))
                write_chosen(hits.strike, count, is_hit, tags >> VECTOR_BITS)
                write_chosen(hits.train, count, is_hit, read(waves.trains, first))
                write_chosen(
                    hits.margin_ps, count, is_hit, windows.margin_ps[endpoint] * (1 + WINDOW_SPREAD * spread)
                )
                write(hits.endpoint, count, endpoint)
                count += count_true(is_hit)
    for strike in range(sweep.strikes):
        hits.last[strike] = NO_HIT
    for hit in range(count):
        owner = uint32(hits.strike[hit])
        hits.earlier[hit], hits.last[owner] = hits.last[owner], hit
        prefetch(waves.pulses, ROW * (hits.train[hit] >> COUNT_BITS))
    return True


@inlined
def capture(
    windows: Windows,
    waves: Waves,
    hits: Hits,
    strike: int,
    weight: float,
    endpoint_rates: NDArray[np.float64],
) -> Capture:
    """Of a strike that has a hit. Also adds each endpoint's time, times `weight`, to `endpoint_rates`."""
    hit, count, each_ps, period_ps = hits.last[strike], 0, 0.0, windows.period_ps
    spans, widest_hit, widest_ps, widest_spare_ps = hits.spans, hit, 0.0, -math.inf
    while hit != NO_HIT:
        endpoint, train = to_int(uint32(hits.endpoint[uint32(hit)])), hits.train[uint32(hit)]
        margin_ps = hits.margin_ps[uint32(hit)]
        first, first_place = count, train >> COUNT_BITS
        for place in range(first_place, first_place + (train & COUNT_MASK)):
            trail_ps = np.float64(waves.pulses[uint32(place), 1])
            width_ps = trail_ps - waves.pulses[uint32(place), 0]
            if width_ps - windows.margin_ps[endpoint] > widest_spare_ps:
                widest_hit, widest_ps, widest_spare_ps = hit, width_ps, width_ps - windows.margin_ps[endpoint]
            start_ps = windows.centre_ps[endpoint] + margin_ps / 2 - trail_ps
            count = _add_span(spans, count, start_ps, width_ps - margin_ps, period_ps, endpoint)
        own_ps = _union_ps(spans, first, count)
        each_ps += own_ps
        endpoint_rates[endpoint] += weight * own_ps
        hit = hits.earlier[uint32(hit)]
    # The widest pulse decides most of the answer, so its own window is integrated exactly.
    endpoint = hits.endpoint[uint32(widest_hit)]
    correction_ps = expected_capture_ps(widest_ps, windows.margin_ps[endpoint], period_ps)
    correction_ps -= min(max(widest_ps - hits.margin_ps[uint32(widest_hit)], 0.0), period_ps)
    endpoint_rates[endpoint] += weight * correction_ps
    union_ps = _union_ps(spans, 0, count)
    return Capture(union_ps + correction_ps, each_ps + correction_ps, count, union_ps)


@inlined
def expected_capture_ps(width_ps: float, margin_ps: float, period_ps: float) -> float:
    """E[min(max(width - margin, 0), period)] over the margin's normal spread."""
    sigma_ps = WINDOW_SPREAD * abs(margin_ps)
    return _expected_excess(width_ps - margin_ps, sigma_ps) - _expected_excess(
        width_ps - margin_ps - period_ps, sigma_ps
    )


@inlined
def wrong_endpoints(
    spans: NDArray[np.void], count: int, into_union_ps: float, found: NDArray[np.int32], place: int
) -> int:
    """Lists, from `place` on, the endpoints that are wrong at a point of the union. Returns the end."""
    time_ps = reached_ps = -math.inf
    for k in range(count):
        start_ps = max(spans[k].start_ps, reached_ps)
        if spans[k].end_ps > start_ps:
            time_ps, reached_ps = start_ps + into_union_ps, spans[k].end_ps
            if time_ps < reached_ps:
                break
            time_ps, into_union_ps = start_ps, into_union_ps - (reached_ps - start_ps)
    first = place
    for k in range(count):
        if spans[k].start_ps <= time_ps < spans[k].end_ps:
            is_listed = False
            for other in range(first, place):
                is_listed |= found[other] == spans[k].endpoint
            if not is_listed:
                found[place] = spans[k].endpoint
                place += 1
    return place


@inlined
def _expected_excess(mean: float, sigma: float) -> float:
    if abs(mean) >= 6 * sigma:
        return max(mean, 0.0)
    z = mean / sigma
    return mean * 0.5 * math.erfc(-z / math.sqrt(2)) + sigma * math.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)


@inlined
def _add_span(
    spans: NDArray[np.void], count: int, start_ps: float, length_ps: float, period_ps: float, endpoint: int
) -> int:
    """An interval that passes the end of the period goes on from its start."""
    start_ps -= period_ps * math.floor(start_ps / period_ps)
    length_ps = min(length_ps, period_ps)
    for _ in range(2):
        if length_ps <= 0:
            break
        span = spans[count]
        span.start_ps, span.end_ps, span.endpoint = start_ps, min(start_ps + length_ps, period_ps), endpoint
        start_ps, length_ps, count = 0.0, start_ps + length_ps - period_ps, count + 1
    return count


@inlined
def _union_ps(spans: NDArray[np.void], first: int, last: int) -> float:
    """Sorts those spans, by Shell's method, and measures their union."""
    gap = 1
    while gap * _INSERTION_SORT_LIMIT < last - first:
        gap = 3 * gap + 1
    while gap:
        for k in range(first + gap, last):
            start_ps, end_ps, endpoint, place = spans[k].start_ps, spans[k].end_ps, spans[k].endpoint, k
            while place - gap >= first and spans[place - gap].start_ps > start_ps:
                spans[place] = spans[place - gap]
                place -= gap
            spans[place].start_ps, spans[place].end_ps, spans[place].endpoint = start_ps, end_ps, endpoint
        gap //= 3
    length_ps = reached_ps = 0.0
    for k in range(first, last):
        length_ps += max(spans[k].end_ps - max(spans[k].start_ps, reached_ps), 0.0)
        reached_ps = max(reached_ps, spans[k].end_ps)
    return length_ps
