"""The stages still to be evaluated, as a bitmap. They come out in the order of the circuit."""

from typing import NamedTuple

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from sser.engine.compiled import inlined, lowest_one, to_int

_ONE = uint64(1)


class Queue(NamedTuple):
    bits: NDArray[np.uint64]
    busy_words: NDArray[np.uint64]  # a bit for each word of `bits`, to leap over the quiet parts


def new_queue(signal_count: int) -> Queue:
    return Queue(np.zeros(signal_count // 64 + 1, uint64), np.zeros(signal_count // 4096 + 1, uint64))


@inlined
def push(queue: Queue, signal: int) -> int:
    """1 if the signal was not waiting yet."""
    word, bit = uint64(signal) >> uint64(6), _ONE << (uint64(signal) & uint64(63))
    is_new = (queue.bits[word] & bit) == 0
    queue.bits[word] |= bit
    queue.busy_words[word >> uint64(6)] |= _ONE << (word & uint64(63))
    return to_int(is_new)


@inlined
def pop(queue: Queue, after: int) -> int:
    """The first waiting signal. There must be one, and none before `after`."""
    group = uint64(after) >> uint64(12)
    while queue.busy_words[group] == 0:
        group += _ONE
    word = (group << uint64(6)) + uint64(lowest_one(queue.busy_words[group]))
    bits = queue.bits[word]
    rest = bits & (bits - _ONE)
    queue.bits[word] = rest
    queue.busy_words[group] ^= uint64(rest == 0) << (word & uint64(63))
    return (to_int(word) << 6) + lowest_one(bits)
