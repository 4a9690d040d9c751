"""The strikes that reach one stage, sorted by the number of pulses that each brings."""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint32, uint64
from numpy.typing import NDArray

from sser.engine.compiled import inlined, to_int
from sser.engine.graph import NO_ARCS, outputs_of
from sser.engine.lanes import Rows
from sser.engine.pack_memory import aligned_zeros, read, write, write_chosen
from sser.engine.packs import PACK, Pack, at_most, count_true, everywhere, lane_numbers, where
from sser.engine.volley import COUNT_MASK, VECTOR_BITS, Ints, Waves, bit_under
from sser.library.stage_circuit import MAX_STAGE_INPUTS

# A pack costs as much as its fullest lane, so strikes with 1, 2, 3 and more pulses are kept apart.
GROUPS = 4
TAG, STATE, FIRST_PIN = range(3)  # the columns; each pin has one, for its train
_FEW_ARRIVALS = 6 * PACK  # would leave the later groups nearly empty
_JOINED = GROUPS  # where they are before they are sorted
_COLUMNS = FIRST_PIN + MAX_STAGE_INPUTS


class Arrivals(NamedTuple):
    """In the group of lone pulses, the pin is above the state, and the train is in the first pin's column."""

    columns: Ints  # [group, column, arrival]
    sizes: NDArray[np.int64]  # by group
    arrival_of: Ints  # by strike, counted through the whole volley so that it need not be cleared


def new_arrivals(strikes: int) -> Arrivals:
    columns = aligned_zeros((GROUPS + 1, _COLUMNS, (strikes // PACK + 3) * PACK), np.int32)
    return Arrivals(columns, np.zeros(GROUPS, np.int64), np.zeros(strikes, np.int32))


@inlined
def column_start(arrivals: Arrivals, group: int, column: int) -> int:
    return (group * _COLUMNS + column) * arrivals.columns.shape[2]


@inlined
def read_column(arrivals: Arrivals, group: int, column: int, first: int) -> Pack:
    """Zero in the lanes past the group's end."""
    found = read(arrivals.columns, column_start(arrivals, group, column) + first)
    return where(lane_numbers() < arrivals.sizes[group] - first, found, 0)


@inlined
def join_inputs(stage: Any, waves: Waves, arrivals: Arrivals, earlier: int) -> int:
    """Lists each strike once, with its train on each pin. `earlier` counts the arrivals at other stages."""
    most = busy_pins = count = 0
    for pin in range(stage.arity):
        span = waves.spans[uint32(stage.fanin[pin])]
        most, busy_pins = most + span.end - span.start, busy_pins + (span.end > span.start)
    columns, arrival_of = arrivals.columns, arrivals.arrival_of
    tag_start = column_start(arrivals, _JOINED, TAG)
    for pin in range(stage.arity):
        span, pin_start = (
            waves.spans[uint32(stage.fanin[pin])],
            column_start(arrivals, _JOINED, FIRST_PIN + pin),
        )
        start, end, is_first = to_int(span.start), to_int(span.end), count == 0
        copied = (end - start) * is_first
        for k in range(0, min(most, len(arrival_of)), PACK):
            trains = read(waves.trains, start + min(k, copied))
            write(columns, pin_start + k, where(lane_numbers() < copied - k, trains, 0))
        if is_first:
            count = copied
            for k in range(0, count, PACK):
                write(columns, tag_start + k, read(waves.tags, start + k))
            for k in range(count * (busy_pins > 1)):
                arrival_of[uint32(waves.tags[uint64(start + k)]) >> uint32(VECTOR_BITS)] = earlier + k
            continue
        for k in range(start, end):
            tag = waves.tags[uint64(k)]
            strike = uint32(tag) >> uint32(VECTOR_BITS)
            known = arrival_of[strike] - earlier
            is_new = known >> 63  # all ones or none: a branch here could not be predicted
            arrival = known ^ (known ^ count) & is_new
            count -= is_new
            arrival_of[strike] = earlier + arrival
            columns[_JOINED, TAG, uint64(arrival)] = tag
            columns[_JOINED, uint64(FIRST_PIN + pin), uint64(arrival)] = waves.trains[uint64(k)]
    return count


@inlined
def sort_arrivals(stage: Any, values: Rows, arrivals: Arrivals, count: int) -> None:
    """Leaves out the strikes that the quiet inputs block."""
    columns, sizes, is_ideal = arrivals.columns, arrivals.sizes, stage.first_arc == NO_ARCS
    for group in range(GROUPS):
        sizes[group] = 0
    groups = GROUPS if count > _FEW_ARRIVALS else 2
    for first in range(0, count, PACK):
        tags = read(columns, column_start(arrivals, _JOINED, TAG) + first)
        state = active = pulses = lone_pin = lone_train = everywhere(0)
        for pin in range(stage.arity):
            train = read(columns, column_start(arrivals, _JOINED, FIRST_PIN + pin) + first)
            state |= bit_under(values, stage.fanin[pin], tags) << pin
            active |= where(train != 0, 1 << pin, 0)
            pulses += train & COUNT_MASK
            lone_pin, lone_train = where(train != 0, pin, lone_pin), lone_train | train
        # A transistor stage only falls as an input rises, so the two extremes tell whether it can switch.
        can_switch = outputs_of(stage, state | active) != outputs_of(stage, state & ~active)
        can_switch |= (active & active - 1 != 0) & is_ideal
        group_of = where(
            can_switch & (lane_numbers() < count - first), at_most(pulses + is_ideal, groups) - 1, -1
        )

        is_lone, size = group_of == 0, sizes[0]
        write_chosen(columns, column_start(arrivals, 0, TAG) + size, is_lone, tags)
        write_chosen(
            columns, column_start(arrivals, 0, STATE) + size, is_lone, state | lone_pin << stage.arity
        )
        write_chosen(columns, column_start(arrivals, 0, FIRST_PIN) + size, is_lone, lone_train)
        sizes[0] += count_true(is_lone)
        for group in range(1, groups if count_true(group_of > 0) else 0):
            is_in, size = group_of == group, sizes[group]
            write_chosen(columns, column_start(arrivals, group, TAG) + size, is_in, tags)
            write_chosen(columns, column_start(arrivals, group, STATE) + size, is_in, state)
            for column in range(FIRST_PIN, FIRST_PIN + stage.arity):
                train = read(columns, column_start(arrivals, _JOINED, column) + first)
                write_chosen(columns, column_start(arrivals, group, column) + size, is_in, train)
            sizes[group] += count_true(is_in)
