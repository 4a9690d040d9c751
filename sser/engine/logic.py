"""Logic values and logical masking, for 1,024 vectors at once."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sser.engine.compiled import SOURCES, inlined, kernel, to_int
from sser.engine.graph import Graph
from sser.engine.lanes import Rows, any_lane, load, spread, store
from sser.engine.queue import Queue, pop, push

_NO_PIN = -1


@kernel
def settle(graph: Graph, values: Rows, _sources: int = SOURCES) -> None:
    """Fills in every stage's row from those of the sources."""
    for signal in range(graph.source_count, len(graph.stages)):
        store(values, signal, _evaluate(graph, signal, values, _NO_PIN))


@kernel
def trace_open_paths(graph: Graph, values: Rows, is_open: Rows, _sources: int = SOURCES) -> None:
    """Marks the vectors in which some single path from the signal to an endpoint is sensitised.

    That is nearly where a pulse can arrive, so it guides the sampling. `is_open` comes in holding the
    vectors in which each signal is itself captured.
    """
    for signal in range(len(graph.stages) - 1, graph.source_count - 1, -1):
        stage = graph.stages[signal]
        onward = load(is_open, signal)
        if not any_lane(onward):
            continue
        for pin in range(stage.arity):
            passes = passing(graph, signal, values, pin)
            store(is_open, stage.fanin[pin], load(is_open, stage.fanin[pin]) | (passes & onward))


@kernel
def trace_flips(
    graph: Graph,
    values: Rows,
    captures: Rows,
    is_seen: Rows,
    flipped: Rows,
    queue: Queue,
    changed: NDArray[np.int32],
    _sources: int = SOURCES,
) -> None:
    """Marks the vectors in which inverting the signal changes an endpoint: exact logical masking.

    `captures` holds the vectors in which each signal is itself captured, or any that are to count as seen
    without a search. `flipped` is a copy of `values`.
    """
    for start in range(len(graph.stages) - 1, graph.source_count - 1, -1):
        seen = load(captures, start)
        store(flipped, start, load(values, start) ^ ~seen)
        changed[0], count, signal = start, 1, start
        waiting = wake_readers(graph, queue, start)
        while waiting:
            signal = pop(queue, signal)
            waiting -= 1
            difference = (_evaluate(graph, signal, flipped, _NO_PIN) ^ load(values, signal)) & ~seen
            if not any_lane(difference):
                continue
            if waiting == 0 or graph.stages[signal].fanout_start == graph.stages[signal].fanout_end:
                seen = seen | (
                    difference & load(is_seen, signal)
                )  # all that is left is this flip, already known
                continue
            if graph.stages[signal].is_endpoint:
                seen = seen | (difference & load(captures, signal))
            store(flipped, signal, load(values, signal) ^ difference)
            changed[count] = signal
            count += 1
            waiting += wake_readers(graph, queue, signal)
        for k in range(count):
            store(flipped, changed[k], load(values, changed[k]))
        store(is_seen, start, seen)


@kernel
def mark_reaching(
    fanin: NDArray[np.int32], arity: NDArray[np.int32], reaches: NDArray[np.bool_], _sources: int = SOURCES
) -> None:
    """Extends `reaches` from the endpoints to every signal that has a path to one."""
    for signal in range(len(arity) - 1, -1, -1):
        if reaches[signal]:
            for pin in range(arity[signal]):
                reaches[fanin[signal, pin]] = True


@kernel
def spread_least(graph: Graph, marks: NDArray[np.int32], _sources: int = SOURCES) -> None:
    """Lowers each signal's mark to the least of those that it has a path to."""
    for signal in range(len(graph.stages) - 1, graph.source_count - 1, -1):
        stage = graph.stages[signal]
        for pin in range(stage.arity):
            marks[stage.fanin[pin]] = min(marks[stage.fanin[pin]], marks[signal])


@inlined
def wake_readers(graph: Graph, queue: Queue, signal: int) -> int:
    """How many stages this added to the queue."""
    added = 0
    stage = graph.stages[np.uint32(signal)]
    for place in range(stage.fanout_start, stage.fanout_end):
        added += push(queue, graph.fanout[np.uint32(place)])
    return added


@inlined
def passing(graph: Graph, signal: int, values: Rows, pin: int) -> Any:
    """The vectors in which inverting that pin alone inverts the stage."""
    return _evaluate(graph, signal, values, pin) ^ load(values, signal)


@inlined
def _evaluate(graph: Graph, signal: int, values: Rows, inverted_pin: int) -> Any:
    stage = graph.stages[np.uint32(signal)]
    if 1 <= stage.arity <= 2:
        return _evaluate_small(stage, values, inverted_pin)
    low, kind = spread(0), graph.kind[signal]
    for place in range(graph.cube_start[kind], graph.cube_start[kind + 1]):
        cube, term = graph.cubes[place], spread(1)
        for pin in range(stage.arity):
            if cube.cared >> pin & 1:
                term = term & (
                    load(values, stage.fanin[pin]) ^ spread(~(cube.wanted >> pin) ^ (pin == inverted_pin))
                )
        low = low | term
    return ~low


@inlined
def _evaluate_small(stage: Any, values: Rows, inverted_pin: int) -> Any:
    """As an exclusive sum of products, which has no branch to mispredict. A lone pin is read twice."""
    last_pin, table = stage.arity - 1, to_int(stage.table)
    first = load(values, stage.fanin[0]) ^ spread(inverted_pin == 0)
    last = load(values, stage.fanin[np.uint32(last_pin)]) ^ spread(inverted_pin == last_pin)
    by_first, by_last = table ^ table >> 1, table ^ table >> 2
    by_both = by_first ^ table >> 2 ^ table >> (2 * last_pin + 1)
    return spread(table) ^ (first & spread(by_first)) ^ (last & (spread(by_last) ^ (first & spread(by_both))))
