"""The states that a net's readers are in when a pulse that matters crosses it.

A pin's load depends on its stage's state, and the vectors that open a path are seldom a fair sample: they
may well put every reader of a net in the same state. So each vector counts for the number of sites whose
pulses it would bring to the net, if it would also take them on to an endpoint.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sser.engine.compiled import SOURCES, kernel, to_int
from sser.library.mapping import MappedCircuit
from sser.library.templates import IDEAL
from sser.netlist.circuit import Indices

_STAGE_VISITS = 1 << 20  # the work that sets the number of vectors, between these powers of two:
_LEAST_VECTOR_BITS, _MOST_VECTOR_BITS = 5, 10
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


class _Vector(NamedTuple):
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
    vector = _Vector(*np.zeros((3, count), np.uint8), *np.zeros((2, count), np.float32))

    # The first sources count in binary, so a small circuit gets each of its vectors once.
    bits = min(max((_STAGE_VISITS // count).bit_length() - 1, _LEAST_VECTOR_BITS), _MOST_VECTOR_BITS, sources)
    vectors = np.random.default_rng(0).integers(2, size=(sources, 1 << bits), dtype=np.uint8)
    vectors[:bits] = np.arange(1 << bits) >> np.arange(bits)[:, None] & 1
    weights = np.zeros(total, np.float32)
    _weigh_states(circuit, vectors, vector, weights)
    shares = {}
    for model, (start, shape) in spans.items():
        shares[model] = weights[start : start + np.prod(shape)].reshape(shape)
        shares[model] *= 2 / shares[model].sum(axis=2, keepdims=True)
    return shares


@kernel
def _weigh_states(
    circuit: _Circuit,
    vectors: NDArray[np.uint8],
    vector: _Vector,
    weights: NDArray[np.float32],
    _sources: int = SOURCES,
) -> None:
    fanin, gate = circuit.fanin, circuit.gate
    value, states, passing_pins, sites, openness = vector
    for number in range(vectors.shape[1]):
        for signal in range(len(value)):
            openness[signal] = circuit.at_endpoint[signal]
            if signal < len(vectors):
                value[signal] = vectors[signal, number]
                continue
            state, passing, arriving, table = 0, 0, 0.0, to_int(circuit.table[signal])
            for pin in range(circuit.arity[signal]):
                state |= value[fanin[signal, pin]] << pin
            for pin in range(circuit.arity[signal]):
                passes = (table >> state ^ table >> (state ^ 1 << pin)) & 1
                passing |= passes << pin
                arriving += passes * sites[fanin[signal, pin]]
            value[signal], states[signal], passing_pins[signal] = table >> state & 1, state, passing
            own = circuit.is_site[signal] * (1.0 if passing else _FIRMLY_HELD)
            sites[signal] = min(arriving + own, _MOST_SITES)

        for signal in range(len(value) - 1, len(vectors) - 1, -1):
            for pin in range(circuit.arity[signal]):
                driver, passes = fanin[signal, pin], passing_pins[signal] >> pin & 1
                openness[driver] = max(openness[driver], passes * max(openness[signal], _HALF_OPEN))

        for signal in range(len(vectors), len(value)):
            pins = circuit.arity[signal] * circuit.is_site[signal]
            for pin in range(pins):
                driver, moved = fanin[signal, pin], 0
                for other in range(pins):  # inside a cell such as XOR, a pin takes others with it
                    side = fanin[signal, other]
                    moved |= (side == driver) << other
                    if gate[side] == gate[signal]:
                        for inner in range(circuit.arity[side]):
                            moved |= (passing_pins[side] >> inner & (fanin[side, inner] == driver)) << other
                first = circuit.first_share[signal] + (pin << pins)
                weight = openness[driver] * (sites[driver] + _FIRMLY_HELD)
                weights[first + states[signal]] += weight
                weights[first + (states[signal] ^ moved)] += weight
