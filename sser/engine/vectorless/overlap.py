"""Paths that meet again, and captures that coincide.

Summing over paths counts an endpoint once for each open path, which grows without bound in a multiplier. So
each junction lists its endpoints, each with the sum of its paths' chances, cut off at 1, and their delays.
From the lists come each step's `kept` and each junction's `fit_share`. Both are 1 where nothing fans out.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import float32, float64, int32
from numpy.typing import NDArray

from sser.engine.compiled import SOURCES, inlined, kernel
from sser.engine.vectorless.probability import Floats
from sser.engine.vectorless.records import AT_ENDPOINT, Paths
from sser.netlist.circuit import Indices

LISTED_ENDPOINTS = 64  # the likeliest are kept, so that the cost is linear
_BINS_IN_SPARE, _MOST_BINS = 4, 256

_ENTRY = np.dtype([("endpoint", int32), ("chance", float32), ("delay_ps", float32), ("variance", float32)])
# A run of entries. A junction with one step borrows that of the next, with a factor and a delay.
_LIST = np.dtype([("start", np.int64), ("end", np.int64), ("factor", float64), ("delay_ps", float64)])
# By endpoint: over the steps into one gate, and over all steps.
_SUM = np.dtype([(name, float64) for name in ("paths", "delay_ps", "square", "chance")])
_IN_GATE, _IN_ALL = 0, 1


class _Work(NamedTuple):
    entries: NDArray[np.void]  # first one for each endpoint, for the steps that end there
    lists: NDArray[np.void]  # by junction, and then by endpoint
    sums: NDArray[np.void]  # [_IN_GATE or _IN_ALL, endpoint]; zero between uses
    touched: Indices  # the endpoints that have sums
    misses: Floats  # by bin of delay
    bin_ps: float


def allow_for_overlap(paths: Paths, gate: Indices, endpoints: int, spare_ps: float, period_ps: float) -> None:
    """`spare_ps` is the mean length of strike time for which a captured pulse is captured."""
    junctions = paths.junctions
    forks = int((junctions["end_step"] - junctions["first_step"] > 1).sum())
    entries = np.empty(endpoints + forks * min(LISTED_ENDPOINTS, endpoints), _ENTRY)  # mostly never touched
    lists, own = np.zeros(len(junctions) + endpoints, _LIST), np.arange(endpoints)
    entries[:endpoints] = np.rec.fromarrays([own, np.ones(endpoints), *np.zeros((2, endpoints))], _ENTRY)
    lists[len(junctions) :] = np.rec.fromarrays(
        [own, own + 1, np.ones(endpoints), np.zeros(endpoints)], _LIST
    )
    bin_ps = spare_ps / _BINS_IN_SPARE
    misses = np.ones(min(math.ceil(period_ps / bin_ps), _MOST_BINS))
    work = _Work(
        entries, lists, np.zeros((2, endpoints), _SUM), np.zeros((2, endpoints), int32), misses, bin_ps
    )
    _sweep_back(paths, gate, work)


@kernel
def _sweep_back(paths: Paths, gate: Indices, work: _Work, _sources: int = SOURCES) -> None:
    endpoints = used = work.sums.shape[1]
    for index in range(len(paths.junctions) - 1, -1, -1):
        junction, own = paths.junctions[index], work.lists[index]
        first, end = junction.first_step, junction.end_step
        junction.fit_share = junction.seen_share = 1.0
        if end - first == 1:
            step = paths.steps[first]
            onward = _list_after(paths, work, step)
            own.start, own.end = onward.start, onward.end
            own.factor, own.delay_ps = step.chance * onward.factor, step.delay_ps + onward.delay_ps
            reach, seen = _beyond(paths, step)
            junction.reach, junction.seen = step.chance * reach, step.chance * seen
        elif end > first:
            count = _join_steps(paths, gate, work, junction)
            _share_out(paths, work, junction)
            own.start, own.factor = used, 1.0
            own.end, listed, least = _list_likeliest(work, count, used)
            used = own.end
            # Endpoints that dropped off the lists could be counted again at every fork.
            most = listed + (endpoints - LISTED_ENDPOINTS) * least
            if own.end - own.start == LISTED_ENDPOINTS and junction.reach > most:
                for place in range(first, end):
                    paths.steps[place].kept *= most / junction.reach
                junction.reach = most


@inlined
def _join_steps(paths: Paths, gate: Indices, work: _Work, junction: Any) -> int:
    """Fills the sums over all steps, and the junction's shares. Returns the number of endpoints.

    The steps into one gate exclude each other, so only the captures behind different gates can coincide.
    """
    in_gate = in_all = 0
    seen = apart = apart_union = 0.0
    for place in range(junction.first_step, junction.end_step):
        step = paths.steps[place]
        onward = _list_after(paths, work, step)
        seen += step.chance * _beyond(paths, step)[1]
        for k in range(onward.start, onward.end):
            entry = work.entries[k]
            chance = step.chance * onward.factor * entry.chance
            delay_ps = step.delay_ps + onward.delay_ps + entry.delay_ps
            in_gate = _add(work, _IN_GATE, in_gate, entry.endpoint, chance, delay_ps, entry.variance)
        if place + 1 < junction.end_step and step.junction != AT_ENDPOINT:
            signal, following = paths.junctions[step.junction].signal, paths.steps[place + 1].junction
            if gate[signal] == gate[paths.junctions[following].signal]:
                continue
        for k in range(in_gate):
            part = work.sums[_IN_GATE, work.touched[_IN_GATE, k]]
            part.chance = min(part.paths, 1.0)
        union, each = _union_and_sum(work, _IN_GATE, in_gate)
        apart_union, apart = apart_union + union, apart + each
        for k in range(in_gate):
            endpoint = work.touched[_IN_GATE, k]
            part, whole = work.sums[_IN_GATE, endpoint], work.sums[_IN_ALL, endpoint]
            in_all = _add(
                work, _IN_ALL, in_all, endpoint, part.paths, part.delay_ps / part.paths, _variance(part)
            )
            whole.chance = min(whole.paths, 1.0)
            part.paths = part.delay_ps = part.square = 0.0
        in_gate = 0
    union, each = _union_and_sum(work, _IN_ALL, in_all)
    if apart_union > 0:
        # Endpoints are not independent beyond one gate, but that error is in both parts of this ratio.
        junction.fit_share = min(union / each / (apart_union / apart), 1.0)
    junction.seen, junction.seen_share = min(seen, 1.0), 1 / max(seen, 1.0)
    return in_all


@inlined
def _share_out(paths: Paths, work: _Work, junction: Any) -> None:
    """Each endpoint's chance is divided among the steps that lead to it."""
    for place in range(junction.first_step, junction.end_step):
        step = paths.steps[place]
        onward, before, after = _list_after(paths, work, step), 0.0, 0.0
        for k in range(onward.start, onward.end):
            entry = work.entries[k]
            whole = work.sums[_IN_ALL, entry.endpoint]
            if whole.paths > 0:
                before += entry.chance
                after += entry.chance * whole.chance / whole.paths
        step.kept = after / before if before > 0 else 1.0
        junction.reach += step.chance * step.kept * _beyond(paths, step)[0]


@inlined
def _list_likeliest(work: _Work, count: int, used: int) -> tuple[int, float, float]:
    """Empties the sums into entries. Returns where they end, their total chance, and the least of them."""
    low, high, ties = 0.0, 2.0, LISTED_ENDPOINTS
    if count > LISTED_ENDPOINTS:
        low = 1e-30
        for _ in range(16):
            middle, above = math.sqrt(low * high), 0
            for k in range(count):
                above += work.sums[_IN_ALL, work.touched[_IN_ALL, k]].chance >= middle
            if above > LISTED_ENDPOINTS:
                low = middle
            else:
                high, ties = middle, LISTED_ENDPOINTS - above
    total, least = 0.0, 1.0
    for k in range(count):
        endpoint = work.touched[_IN_ALL, k]
        whole = work.sums[_IN_ALL, endpoint]
        if whole.chance >= high or (whole.chance >= low and ties > 0):
            ties -= whole.chance < high
            entry = work.entries[used]
            entry.endpoint, entry.chance, entry.delay_ps = (
                endpoint,
                whole.chance,
                whole.delay_ps / whole.paths,
            )
            entry.variance = _variance(whole)
            used, total, least = used + 1, total + whole.chance, min(least, whole.chance)
        whole.paths = whole.delay_ps = whole.square = whole.chance = 0.0
    return used, total, least


@inlined
def _union_and_sum(work: _Work, level: int, count: int) -> tuple[float, float]:
    """Capturing time in units of the mean spare width: counted once, and once for each endpoint.

    The spare width is exponential, so a capture shares exp(-gap / mean) of its time with the next one.
    Where an endpoint's paths differ in delay, only the share near their mean can coincide.
    """
    each = union = covered = 0.0
    for k in range(count):
        part = work.sums[level, work.touched[level, k]]
        each += part.chance
        if count > 1:
            slot = math.floor(part.delay_ps / part.paths / work.bin_ps) % len(work.misses)
            on_time = part.chance / math.sqrt(1 + _variance(part) / (_BINS_IN_SPARE * work.bin_ps) ** 2)
            work.misses[slot] *= 1 - on_time
            union += part.chance - on_time
    if count < 2:
        return each, each
    for slot in range(len(work.misses)):
        miss, work.misses[slot] = work.misses[slot], 1.0
        union += (1 - miss) * (1 - covered)
        covered = math.exp(-1 / _BINS_IN_SPARE) * (1 - miss + miss * covered)
    return (union if each > 1e-9 else each), each


@inlined
def _add(
    work: _Work, level: int, count: int, endpoint: int, chance: float, delay_ps: float, variance: float
) -> int:
    part = work.sums[level, endpoint]
    if part.paths == 0 and chance > 0:
        work.touched[level, count] = endpoint
        count += 1
    part.paths += chance
    part.delay_ps += chance * delay_ps
    part.square += chance * (delay_ps**2 + variance)
    return count


@inlined
def _variance(sums: Any) -> float:
    """Of the delay, between the paths to one endpoint."""
    return max(sums.square / sums.paths - (sums.delay_ps / sums.paths) ** 2, 0.0)


@inlined
def _list_after(paths: Paths, work: _Work, step: Any) -> Any:
    return work.lists[len(paths.junctions) + step.arc if step.junction == AT_ENDPOINT else step.junction]


@inlined
def _beyond(paths: Paths, step: Any) -> tuple[float, float]:
    """The `reach` and the `seen` of where a step leads."""
    if step.junction == AT_ENDPOINT:
        return 1.0, 1.0
    return paths.junctions[step.junction].reach, paths.junctions[step.junction].seen
