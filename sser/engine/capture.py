"""Timing masking: for how much of the clock period a strike would leave a wrong value in an endpoint.

The strike's time is integrated, not sampled. Each pulse on an endpoint is captured for one interval of strike
times, and the answer is the length of their union, folded onto one period.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32, uint32, uint64
from numpy.typing import NDArray

from sser.engine.compiled import inlined
from sser.engine.draws import FIRST_WINDOW, LATER_WINDOWS, SECOND_WINDOW, Draw, Points, normal
from sser.engine.graph import Graph
from sser.engine.lanes import Rows
from sser.engine.waves import MAX_PULSES, Waves, read_pulse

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
    has_arrived: bool


def new_spans(endpoint_count: int) -> NDArray[np.void]:
    return np.empty(2 * MAX_PULSES * max(endpoint_count, 1), SPAN)


@inlined
def capture(
    graph: Graph,
    windows: Windows,
    is_clocked: Rows,
    vector: int,
    points: Points,
    draw: Draw,
    waves: Waves,
    signal_count: int,
    spans: NDArray[np.void],
    weight: float,
    endpoint_rates: NDArray[np.float64],
) -> Capture:
    """Also adds each endpoint's time, times `weight`, to `endpoint_rates`."""
    # The widest pulse decides most of the answer, so its own window is integrated exactly.
    widest_ps, widest_endpoint, widest_spare_ps = float32(0), -1, -math.inf
    for k in range(signal_count):
        signal = waves.endpoint_signals[k]
        for place in range(graph.endpoint_start[signal], graph.endpoint_start[signal + 1]):
            endpoint = graph.endpoints[place]
            if _has_lane(is_clocked, endpoint, vector):
                for j in range(waves.pulse_count[signal]):
                    pulse = read_pulse(waves, waves.first_pulse[signal] + j)
                    width_ps = pulse.trail_ps - pulse.lead_ps
                    if width_ps - windows.margin_ps[endpoint] > widest_spare_ps:
                        widest_ps, widest_endpoint = width_ps, endpoint
                        widest_spare_ps = width_ps - windows.margin_ps[endpoint]
    if widest_endpoint < 0:
        return Capture(0.0, 0.0, 0, 0.0, False)

    count, others, each_ps, correction_ps = 0, 0, 0.0, 0.0
    for k in range(signal_count):
        signal = waves.endpoint_signals[k]
        for place in range(graph.endpoint_start[signal], graph.endpoint_start[signal + 1]):
            endpoint = graph.endpoints[place]
            if not _has_lane(is_clocked, endpoint, vector):
                continue
            dimension = FIRST_WINDOW
            if endpoint != widest_endpoint:
                dimension = LATER_WINDOWS + others if others else SECOND_WINDOW
                others += 1
            mean_margin_ps = windows.margin_ps[endpoint]
            margin_ps = mean_margin_ps * (1 + WINDOW_SPREAD * normal(points, draw, dimension))
            first = count
            for j in range(waves.pulse_count[signal]):
                pulse = read_pulse(waves, waves.first_pulse[signal] + j)
                start_ps = windows.centre_ps[endpoint] + margin_ps / 2 - pulse.trail_ps
                length_ps = pulse.trail_ps - pulse.lead_ps - margin_ps
                count = _add_span(spans, count, start_ps, length_ps, windows.period_ps, endpoint)
            own_ps = _union_ps(spans, first, count)
            if endpoint == widest_endpoint:
                correction_ps = expected_capture_ps(np.float64(widest_ps), mean_margin_ps, windows.period_ps)
                correction_ps -= min(max(widest_ps - margin_ps, 0.0), windows.period_ps)
                own_ps += correction_ps
            each_ps += own_ps
            endpoint_rates[endpoint] += weight * own_ps
    if others == 0:
        return Capture(each_ps, each_ps, count, each_ps - correction_ps, True)
    union_ps = _union_ps(spans, 0, count)
    return Capture(union_ps + correction_ps, each_ps, count, union_ps, True)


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
def _has_lane(rows: Rows, row: int, vector: int) -> bool:
    return rows[uint32(row), uint64(vector) >> uint64(6)] >> (uint64(vector) & uint64(63)) & uint64(1) != 0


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
