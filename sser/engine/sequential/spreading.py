"""Kernels that move errors through one cycle. They visit only the rows that an error reaches.

What waits to be visited is a bitmap. Rows are in topological order and taps are numbered after them, so
the lowest bit is always ready.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe import numbers
from numpy.typing import NDArray

from sser.engine.compiled import SOURCES, inlined, kernel
from sser.engine.lanes import Rows, any_lane, load, spread, store
from sser.engine.sequential.symbolic import Times
from sser.netlist.circuit import Indices
from sser.netlist.graph import row_starts

# What a tap is. The first five are also what an error can have done in a cycle.
OUTPUT, SAFETY_OUTPUT, ALARM, CORRECTED, STATE, INTO_CORRECTOR, OUT_OF_CORRECTOR = range(7)
EFFECTS = 5
UNCHANGED = np.float32(-1)

Integers = NDArray[np.int64]
trailing_zeros: Any = numbers.trailing_zeros


class Graph(NamedTuple):
    """A cycle's rows with their readers, and taps: the literals at which an error has an effect."""

    operands: Indices
    reader_start: Indices
    reader: Indices
    tap_literal: Indices  # an alarm's is 1 when it is raised
    tap_kind: Indices
    tap_owner: Indices  # the register, or the correcting instance


class Queue(NamedTuple):
    items: Integers  # a bit for each row and tap
    words: Integers  # a bit for each word of `items` that is not zero


class Origins(NamedTuple):
    """Errors that begin in this cycle. Error k flips the rows row[start[k]:start[k + 1]]."""

    lane: Integers
    time_ps: NDArray[np.float64]
    start: Integers
    row: Integers


class Arrivals(NamedTuple):
    """By error. The registers that it leaves wrong are register[start[k]:start[k + 1]]."""

    effects: NDArray[np.uint8]  # a bit for each
    wrong: Integers  # endpoints
    in_time: Integers
    start: Integers
    register: Indices


class WrongState(NamedTuple):
    """Groups of up to 1,024 errors, one to a lane. Group g has the entries start[g]:start[g + 1]."""

    start: Integers
    register: Indices
    lanes: Rows  # in which the register is wrong


def build_graph(operands: Indices, literal: np.ndarray, kind: np.ndarray, owner: np.ndarray) -> Graph:
    read = np.concatenate([operands.ravel(), literal]) >> 1
    reader = np.concatenate([np.repeat(np.arange(len(operands)), 3), len(operands) + np.arange(len(literal))])
    read, reader = read[read > 0], reader[read > 0]
    return Graph(
        operands,
        row_starts(np.bincount(read, minlength=len(operands))),
        reader[np.argsort(read, kind="stable")].astype(np.int32),
        *(column.astype(np.int32) for column in (literal, kind, owner)),
    )


def empty_queue(graph: Graph) -> Queue:
    words = (len(graph.operands) + len(graph.tap_literal)) // 64 + 1
    return Queue(np.zeros(words, np.int64), np.zeros(words // 64 + 1, np.int64))


@inlined
def _push(items: Integers, words: Integers, item: int) -> None:
    items[item >> 6] |= 1 << (item & 63)
    words[item >> 12] |= 1 << (item >> 6 & 63)


@inlined
def _pop(items: Integers, words: Integers, last: int) -> int:
    """The lowest item, which is not below the last one; -1 if there is none."""
    top, item = last >> 12, -1
    while top < len(words) and words[top] == 0:
        top += 1
    if top < len(words):
        word = top << 6 | trailing_zeros(words[top])
        item = word << 6 | trailing_zeros(items[word])
        items[word] &= items[word] - 1
        words[top] &= words[top] - (items[word] == 0)
    return item


@inlined
def _right_bit(values: Rows, literal: int, lane: int) -> int:
    return (np.int64(values[literal >> 1, lane >> 6]) >> (lane & 63) ^ literal) & 1  # type: ignore[return-value]


@kernel
def spread_in_time(
    values: Rows,
    graph: Graph,
    delay_ps: Times,
    deadline_ps: Times,
    origins: Origins,
    drop_late: bool,
    queue: Queue,
    changed_ps: Times,
    touched: Indices,
    out: Arrivals,
    first: int,
    _sources: int = SOURCES,
) -> int:
    """Takes one error at a time, with the moment at which each row goes wrong. Too late is infinity.

    Returns the first error for which `out.register` may have no room.
    """
    operands, items, words, rows = graph.operands, queue.items, queue.words, len(graph.operands)
    for error in range(first, len(origins.lane)):
        filled = out.start[error]
        if filled + len(graph.tap_literal) > len(out.register):
            return error
        lane, count, effects, wrong, in_time = origins.lane[error], 0, 0, 0, 0
        corrector, is_stopped = -1, False
        for k in range(origins.start[error], origins.start[error + 1]):
            if origins.row[k]:
                changed_ps[origins.row[k]] = origins.time_ps[error]
                _push(items, words, origins.row[k])
        item = _pop(items, words, 0)
        while 0 <= item < rows:
            a, b, c = operands[item, 0], operands[item, 1], operands[item, 2]
            select = _right_bit(values, a, lane)
            was, becomes = (b, c) if select else (c, b)
            time_ps = changed_ps[was >> 1]
            if changed_ps[a >> 1] != UNCHANGED:
                other_ps = changed_ps[becomes >> 1]
                is_opposite = _right_bit(values, was, lane) != _right_bit(values, becomes, lane)
                if is_opposite == (other_ps != UNCHANGED):
                    time_ps = UNCHANGED
                else:  # the new choice must have changed too, unless the old one does so sooner
                    switched_ps = max(changed_ps[a >> 1], other_ps)
                    time_ps = switched_ps if time_ps == UNCHANGED else min(time_ps, switched_ps)
            if changed_ps[item] != UNCHANGED:  # an origin
                time_ps = changed_ps[item] if time_ps == UNCHANGED else time_ps
            elif time_ps != UNCHANGED:
                time_ps += delay_ps[item]
                if time_ps > deadline_ps[item]:
                    time_ps = UNCHANGED if drop_late else np.float32(np.inf)
            if time_ps != UNCHANGED:
                changed_ps[item] = time_ps
                touched[count] = item
                count += 1
                for k in range(graph.reader_start[item], graph.reader_start[item + 1]):
                    _push(items, words, graph.reader[k])
            item = _pop(items, words, item)

        while item >= 0:
            literal, kind = graph.tap_literal[item - rows], graph.tap_kind[item - rows]
            if kind >= INTO_CORRECTOR:
                if graph.tap_owner[item - rows] != corrector:
                    effects |= is_stopped << CORRECTED
                corrector, is_stopped = graph.tap_owner[item - rows], kind == INTO_CORRECTOR
            else:
                wrong += 1
                in_time += changed_ps[literal >> 1] < np.inf
                if kind == STATE:
                    out.register[filled] = graph.tap_owner[item - rows]
                    filled += 1
                else:
                    effects |= 1 << OUTPUT
                if kind != ALARM or not _right_bit(values, literal, lane):
                    effects |= 1 << kind
            item = _pop(items, words, item)
        out.effects[error] = effects | is_stopped << CORRECTED
        out.wrong[error], out.in_time[error], out.start[error + 1] = wrong, in_time, filled
        for k in range(count):
            changed_ps[touched[k]] = UNCHANGED
    return len(origins.lane)


@kernel
def spread_in_lanes(
    values: Rows,
    graph: Graph,
    first_register_row: int,
    state: WrongState,
    followed: Rows,
    queue: Queue,
    row_of: Indices,
    touched: Indices,
    out: WrongState,
    effects: Rows,
    first: int,
    _sources: int = SOURCES,
) -> tuple[int, int]:
    """Takes one group at a time. A wrong row is kept after the right ones in `values`, at `row_of[row]`.

    Only the lanes in `followed[group]` go on. `effects[effect × groups + group]` gains the lanes with that
    effect. Returns the first group for which `out` may have no room, and the number of rows visited.
    """
    operands, items, words, rows = graph.operands, queue.items, queue.words, len(graph.operands)
    groups, visits = len(followed), 0
    for group in range(first, groups):
        filled, count = out.start[group], 0
        if filled + len(graph.tap_literal) > len(out.register):
            return group, visits
        for entry in range(state.start[group], state.start[group + 1]):
            lanes = load(state.lanes, entry) & load(followed, group)
            if any_lane(lanes):
                row = first_register_row + state.register[entry]
                store(values, rows + count, load(values, row) ^ lanes)
                row_of[row], touched[count] = rows + count, row
                count += 1
                for k in range(graph.reader_start[row], graph.reader_start[row + 1]):
                    _push(items, words, graph.reader[k])
        item = _pop(items, words, 0)
        while 0 <= item < rows:
            visits += 1
            a, b, c = operands[item, 0], operands[item, 1], operands[item, 2]
            select = load(values, row_of[a >> 1]) ^ spread(a)
            if_one, if_zero = (
                load(values, row_of[b >> 1]) ^ spread(b),
                load(values, row_of[c >> 1]) ^ spread(c),
            )
            value = if_zero ^ select & (if_one ^ if_zero)
            if any_lane(value ^ load(values, item)):
                store(values, rows + count, value)
                row_of[item], touched[count] = rows + count, item
                count += 1
                for k in range(graph.reader_start[item], graph.reader_start[item + 1]):
                    _push(items, words, graph.reader[k])
            item = _pop(items, words, item)

        corrector, stopped, corrected, latent = -1, spread(0), spread(0), spread(0)
        while item >= 0:
            literal, kind = graph.tap_literal[item - rows], graph.tap_kind[item - rows]
            right = load(values, literal >> 1)
            lanes = right ^ load(values, row_of[literal >> 1])
            if kind == STATE:
                out.register[filled] = graph.tap_owner[item - rows]
                store(out.lanes, filled, lanes)
                filled += 1
                latent = latent | lanes
            elif kind >= INTO_CORRECTOR:
                if graph.tap_owner[item - rows] != corrector:
                    corrector, corrected, stopped = (
                        graph.tap_owner[item - rows],
                        corrected | stopped,
                        spread(0),
                    )
                stopped = stopped | lanes if kind == INTO_CORRECTOR else stopped & ~lanes
            else:
                store(effects, OUTPUT * groups + group, load(effects, OUTPUT * groups + group) | lanes)
                if kind == ALARM:
                    lanes = lanes & ~(right ^ spread(literal))
                store(effects, kind * groups + group, load(effects, kind * groups + group) | lanes)
            item = _pop(items, words, item)
        store(effects, CORRECTED * groups + group, corrected | stopped)
        store(effects, STATE * groups + group, latent)
        out.start[group + 1] = filled
        for k in range(count):
            row_of[touched[k]] = touched[k]
    return groups, visits
