"""The states that a net's readers are in when a pulse that matters crosses it.

A pin's load depends on its stage's state, and the vectors that open a path are seldom a fair sample: they
may well put every reader of a net in the same state. So each vector counts for the number of sites whose
pulses it would bring to the net, if it would also take them on to an endpoint.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sser.engine.compiled import SOURCES, inlined, kernel, to_int
from sser.library.mapping import MappedCircuit
from sser.library.templates import IDEAL
from sser.netlist.circuit import Indices

_STAGE_VISITS = 1 << 20  # the work that sets the number of vectors, between these powers of two:
_LEAST_VECTOR_BITS, _MOST_VECTOR_BITS = 5, 10
_LANES = 8  # vectors at a time, so that a large circuit waits for memory once for all of them
_MOST_SITES = 64.0  # paths that meet again are counted twice, which would grow without end
# What a vector still counts for if it holds the net firmly, opens one reader only, or opens none.
_FIRMLY_HELD, _HALF_OPEN, _CLOSED = 0.1, 0.02, 0.002


class _Circuit(NamedTuple):
    table: NDArray[np.uint64]
    fanin: Indices
    arity: Indices
    gate: Indices
    is_site: NDArray[np.bool_]
    at_endpoint: NDArray[np.float32]  # the weight of a net that no reader passes on
    first_share: NDArray[np.int64]


class _Vectors(NamedTuple):
    """By [signal, lane]."""

    value: NDArray[np.uint8]
    state: NDArray[np.uint8]
    passing_pins: NDArray[np.uint8]  # a bit for each
    sites: NDArray[np.float32]
    openness: NDArray[np.float32]


def reader_states(mapped: MappedCircuit) -> dict[int, NDArray[np.float32]]:
    """By model, [signal, pin, state]: the share of the edges on that pin that leave that state.

    The shares add up to one for each value of the pin. The signals are those of `signals_by_model`.
    """
    count, sources = len(mapped.kind), mapped.source_count
    first_share, spans, total = np.zeros(count, np.int64), {}, 0
    for model, signals in mapped.signals_by_model.items():
        pins = int(mapped.arity[signals[0]])
        first_share[signals] = total + (pins << pins) * np.arange(len(signals))
        spans[model] = total, (len(signals), pins, 1 << pins)
        total += len(signals) * pins << pins
    at_endpoint = np.full(count, _CLOSED, np.float32)
    at_endpoint[mapped.endpoint_signal] = 1
    tables = np.array([kind.table for kind in mapped.kinds], np.uint64)[mapped.kind]
    circuit = _Circuit(
        tables, mapped.fanin, mapped.arity, mapped.gate, mapped.model != IDEAL, at_endpoint, first_share
    )
    work = _Vectors(*np.zeros((3, count, _LANES), np.uint8), *np.zeros((2, count, _LANES), np.float32))

    # The first sources count in binary, so a small circuit gets each of its vectors equally often.
    bits = min((_STAGE_VISITS // count).bit_length() - 1, _MOST_VECTOR_BITS, sources)
    bits = max(bits, _LEAST_VECTOR_BITS)
    vectors = np.random.default_rng(0).integers(2, size=(sources, 1 << bits), dtype=np.uint8)
    vectors[:bits] = np.arange(1 << bits) >> np.arange(min(bits, sources))[:, None] & 1
    weights = np.zeros(total, np.float32)
    _weigh_states(circuit, vectors, work, weights)
    shares = {}
    for model, (start, shape) in spans.items():
        shares[model] = weights[start : start + np.prod(shape)].reshape(shape)
        shares[model] *= 2 / shares[model].sum(axis=2, keepdims=True)
    return shares


@kernel
def _weigh_states(
    circuit: _Circuit,
    vectors: NDArray[np.uint8],
    work: _Vectors,
    weights: NDArray[np.float32],
    _sources: int = SOURCES,
) -> None:
    count, sources = len(work.value), len(vectors)
    for first in range(0, vectors.shape[1], _LANES):
        for signal in range(count):
            for lane in range(_LANES):
                work.openness[signal, lane] = circuit.at_endpoint[signal]
                if signal < sources:
                    work.value[signal, lane] = vectors[signal, first + lane]
                else:
                    _settle(circuit, work, signal, lane)
        for signal in range(count - 1, sources - 1, -1):
            for pin in range(circuit.arity[signal]):
                driver = circuit.fanin[signal, pin]
                for lane in range(_LANES):
                    if work.passing_pins[signal, lane] >> pin & 1:
                        work.openness[driver, lane] = max(
                            work.openness[driver, lane], work.openness[signal, lane], _HALF_OPEN
                        )
        for signal in range(sources, count):
            for pin in range(circuit.arity[signal] * circuit.is_site[signal]):
                _weigh_pin(circuit, work, signal, pin, weights)


@inlined
def _settle(circuit: _Circuit, work: _Vectors, signal: int, lane: int) -> None:
    state, passing, arriving, table = 0, 0, 0.0, to_int(circuit.table[signal])
    for pin in range(circuit.arity[signal]):
        state |= work.value[circuit.fanin[signal, pin], lane] << pin
    for pin in range(circuit.arity[signal]):
        passes = (table >> state ^ table >> (state ^ 1 << pin)) & 1
        passing |= passes << pin
        arriving += passes * work.sites[circuit.fanin[signal, pin], lane]
    work.value[signal, lane], work.state[signal, lane] = table >> state & 1, state
    work.passing_pins[signal, lane] = passing
    own = circuit.is_site[signal] * (1.0 if passing else _FIRMLY_HELD)
    work.sites[signal, lane] = min(arriving + own, _MOST_SITES)


@inlined
def _weigh_pin(
    circuit: _Circuit, work: _Vectors, signal: int, pin: int, weights: NDArray[np.float32]
) -> None:
    """Counts the state that the leading edge leaves, and the one that the trailing edge does."""
    fanin, pins = circuit.fanin, circuit.arity[signal]
    driver, first = fanin[signal, pin], circuit.first_share[signal] + (pin << pins)
    for lane in range(_LANES):
        moved = 0
        for other in range(pins):  # inside a cell such as XOR, a pin takes others with it
            side = fanin[signal, other]
            moved |= (side == driver) << other
            if circuit.gate[side] == circuit.gate[signal]:
                for inner in range(circuit.arity[side]):
                    moved |= (
                        work.passing_pins[side, lane] >> inner & (fanin[side, inner] == driver)
                    ) << other
        weight = work.openness[driver, lane] * (work.sites[driver, lane] + _FIRMLY_HELD)
        weights[first + work.state[signal, lane]] += weight
        weights[first + (work.state[signal, lane] ^ moved)] += weight
