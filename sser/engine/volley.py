"""Some thousands of strikes that go through the circuit together, and the pulses that they leave on it.

A strike's *tag* is its number in the volley, and below that its vector. A *train* is the pulses of one strike
on one signal: the place of the first, and below that their count.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sser.engine.compiled import inlined
from sser.engine.lanes import LANES, WORDS, Rows
from sser.engine.pack_memory import aligned_zeros, gather_near, read_rows, write_chosen
from sser.engine.packs import PACK, Pack, count_true
from sser.engine.physics import Pulse
from sser.engine.queue import Queue, new_queue

MAX_PULSES = 16  # in one train; later ones join the last, which errs on the wide side
VECTOR_BITS, COUNT_BITS = LANES.bit_length() - 1, MAX_PULSES.bit_length()
COUNT_MASK = (1 << COUNT_BITS) - 1
MOST_PLACES = 1 << 31 - COUNT_BITS
TOO_MANY_PULSES = f"one strike makes more than the limit of {MOST_PLACES:,} pulses in this circuit"

Ints = NDArray[np.int32]

# A signal's trains are `trains[start:end]`. `first_strike` is set only where there is one.
# `has_switched`: some edge would have moved its output.
SPAN = np.dtype(
    [("start", np.int32), ("end", np.int32), ("first_strike", np.int32), ("has_switched", np.bool_)],
    align=True,
)


class Volley(NamedTuple):
    """By strike, with those on one signal together."""

    signal: Ints
    tag: Ints
    point: Ints  # the lowest bits of its place in the sequence
    shared_draw: NDArray[np.float32]
    gates_passed: Ints


class Waves(NamedTuple):
    """Memory is taken only where it is written."""

    pulses: NDArray[np.float32]  # rows of Pulse; the struck ones come first, by strike
    tags: Ints
    trains: Ints
    spans: NDArray[np.void]  # by signal; all empty between volleys
    visited: Ints  # the signals whose spans are set
    queue: Queue


class Used(NamedTuple):
    """How much of the waves."""

    places: int
    trains: int


def new_volley(strikes: int) -> Volley:
    signal, tag, point, gates_passed = aligned_zeros((4, strikes + PACK), np.int32)
    return Volley(signal, tag, point, np.zeros(strikes + PACK, np.float32), gates_passed)


def new_waves(signal_count: int, places: int) -> Waves:
    tags, trains = aligned_zeros((2, places + PACK), np.int32)
    return Waves(
        pulses=aligned_zeros((places, len(Pulse._fields)), np.float32),
        tags=tags,
        trains=trains,
        spans=np.zeros(signal_count, SPAN),
        visited=np.zeros(signal_count, np.int32),
        queue=new_queue(signal_count),
    )


@inlined
def read_pulses(waves: Waves, places: Pack) -> Pulse:
    lead_ps, trail_ps, lead_slew_ps, trail_slew_ps = read_rows(waves.pulses, places)
    return Pulse(lead_ps, trail_ps, lead_slew_ps, trail_slew_ps)


@inlined
def add_trains(waves: Waves, used: Used, places: int, is_made: Pack, tags: Pack, trains: Pack) -> Used:
    write_chosen(waves.tags, used.trains, is_made, tags)
    write_chosen(waves.trains, used.trains, is_made, trains)
    return Used(used.places + places, used.trains + count_true(is_made))


@inlined
def bit_under(rows: Rows, row: int, tags: Pack) -> Pack:
    """The row's bit for each strike's vector."""
    return gather_near(rows, 2 * WORDS * row, tags >> 5 & 2 * WORDS - 1) >> (tags & 31) & 1


@inlined
def clear(waves: Waves, visited: int) -> None:
    for k in range(visited):
        span = waves.spans[waves.visited[k]]
        span.start = span.end = 0
