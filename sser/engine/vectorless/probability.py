"""Signal probabilities, corrected for reconvergent fan-out by dynamic weighted averaging (DWAA)."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sser.engine.compiled import SOURCES, inlined, kernel
from sser.engine.graph import Graph, output_of
from sser.engine.logic import wake_readers
from sser.engine.queue import Queue, new_queue, pop
from sser.netlist.circuit import Indices

STEM_REACH = 64  # stages for which a fan-out stem is followed; this keeps the cost linear
UNKNOWN = -1
_INVERTER, _BUFFER = 0b01, 0b10
_ROUNDING = 1e-12

Floats = NDArray[np.float64]


class Logic(NamedTuple):
    """A signal's root is what is found by going back through inverters and buffers."""

    stages: NDArray[np.void]
    root: Indices
    is_inverted: Indices  # against the root


def find_roots(graph: Graph) -> Logic:
    stages = graph.stages
    is_copy = (stages["arity"] == 1) & np.isin(stages["table"], (_INVERTER, _BUFFER))
    root = np.where(is_copy, stages["fanin"][:, 0], np.arange(len(stages))).astype(np.int32)
    is_inverted = (is_copy & (stages["table"] == _INVERTER)).astype(np.int32)
    while is_copy[root].any():
        root, is_inverted = root[root], is_inverted ^ is_inverted[root]
    return Logic(stages, root, is_inverted)


def signal_probabilities(graph: Graph, source_ones: Floats, stem_reach: int = STEM_REACH) -> Floats:
    """The chance that each signal is 1. The sources are independent."""
    count = len(graph.stages)
    ones, work = np.zeros(count), np.zeros((5, count))
    ones[: graph.source_count] = source_ones
    is_tangled, followed = np.zeros(count, bool), np.zeros(stem_reach, np.int32)
    _average_over_stems(graph, find_roots(graph), ones, work, is_tangled, new_queue(count), followed)
    return ones


@kernel
def state_chance(
    logic: Logic,
    ones: Floats,
    signal: int,
    state: int,
    driver: int,
    driver_state: int,
    _sources: int = SOURCES,
) -> float:
    """Of a stage's inputs having these values, given that of `driver` and the state of its root.

    Either may be UNKNOWN. The chance is the product of the other inputs' probabilities. An input that is made
    from signals with given values is worked out from them, as the inner stages of an XOR cell must be.
    """
    stage, chance = logic.stages[signal], 1.0
    before = logic.stages[logic.root[max(driver, 0)]]
    pins_before = before.arity if driver_state != UNKNOWN else 0
    for pin in range(stage.arity):
        side, bit = stage.fanin[pin], state >> pin & 1
        value = _value_on(logic, stage, state, pin, side)
        if value == UNKNOWN:
            value = _value_on(logic, before, driver_state, pins_before, side)
        if value != UNKNOWN:
            chance *= value == bit
        elif driver == UNKNOWN or logic.root[side] != logic.root[driver]:
            maker, given, values = logic.stages[logic.root[side]], 0, 0
            for inner in range(maker.arity):
                value = _value_on(logic, stage, state, stage.arity, maker.fanin[inner])
                if value == UNKNOWN:
                    value = _value_on(logic, before, driver_state, pins_before, maker.fanin[inner])
                if value != UNKNOWN:
                    given, values = given | 1 << inner, values | value << inner
            one = _chance_of_one(maker, ones, given, values) if given else ones[side]
            chance *= one if bit ^ (logic.is_inverted[side] if given else 0) else 1 - one
    return chance


@inlined
def share_an_input(logic: Logic, stage: Any, other: Any) -> bool:
    is_shared = False
    for pin in range(stage.arity):
        is_shared |= reads(logic, other, stage.fanin[pin])
    return is_shared


@inlined
def reads(logic: Logic, stage: Any, signal: int) -> bool:
    return _value_on(logic, stage, 0, stage.arity, signal) != UNKNOWN


@kernel
def _average_over_stems(
    graph: Graph,
    logic: Logic,
    ones: Floats,
    work: Floats,
    is_tangled: NDArray[np.bool_],
    queue: Queue,
    followed: Indices,
    _sources: int = SOURCES,
) -> None:
    """Forces each stem to 0 and to 1, and mixes the two outcomes.

    A signal takes the mean of its mixtures, each weighted by its distance from the plain estimate.
    """
    stages = graph.stages
    plain, forced, mixed, weighted, weights = work[0], work[1], work[2], work[3], work[4]
    for signal in range(len(stages)):
        stage = stages[signal]
        for pin in range(stage.arity):
            side = stage.fanin[pin]
            is_tangled[signal] |= share_an_input(logic, stages[logic.root[side]], stage)
            is_tangled[signal] |= _value_on(logic, stage, 0, pin, side) != UNKNOWN
        is_source = signal < graph.source_count
        plain[signal] = ones[signal] if is_source else _evaluate(logic, plain, signal, is_tangled[signal])
        forced[signal] = plain[signal]

    for stem in range(len(stages)):
        if weights[stem] > 0 and logic.root[stem] == stem:
            ones[stem] = weighted[stem] / weights[stem]
        elif stem >= graph.source_count:
            ones[stem] = _evaluate(logic, ones, stem, is_tangled[stem])
        if stages[stem].fanout_end - stages[stem].fanout_start < 2:
            continue
        count, signal, waiting = 0, stem, wake_readers(graph, queue, stem)
        while waiting:
            signal, waiting = pop(queue, signal), waiting - 1
            if count < len(followed):
                followed[count], mixed[signal] = signal, 0.0
                count += 1
                waiting += wake_readers(graph, queue, signal)
        for value in range(2):
            forced[stem] = value
            for k in range(count):
                signal = followed[k]
                forced[signal] = _evaluate(logic, forced, signal, is_tangled[signal])
                mixed[signal] += forced[signal] * (plain[stem] if value else 1 - plain[stem])
        forced[stem] = plain[stem]
        for k in range(count):
            signal = followed[k]
            forced[signal], weight = plain[signal], abs(mixed[signal] - plain[signal])
            if weight > _ROUNDING:
                weighted[signal] += weight * mixed[signal]
                weights[signal] += weight


@kernel
def _evaluate(logic: Logic, ones: Floats, signal: int, is_tangled: bool, _sources: int = SOURCES) -> float:
    stage, one = logic.stages[signal], 0.0
    if not is_tangled:
        return _chance_of_one(stage, ones, 0, 0)
    for state in range(1 << stage.arity):
        if output_of(stage, state):
            one += state_chance(logic, ones, signal, state, UNKNOWN, UNKNOWN)
    return min(one, 1.0)


@inlined
def _chance_of_one(stage: Any, ones: Floats, given: int, values: int) -> float:
    """The pins in the mask `given` have these `values`, and the others are independent."""
    one = 0.0
    for state in range(1 << stage.arity):
        if state & given == values and output_of(stage, state):
            chance = 1.0
            for pin in range(stage.arity):
                if not given >> pin & 1:
                    chance *= ones[stage.fanin[pin]] if state >> pin & 1 else 1 - ones[stage.fanin[pin]]
            one += chance
    return min(one, 1.0)


@inlined
def _value_on(logic: Logic, stage: Any, state: int, pins: int, signal: int) -> int:
    """The signal's value in this state, if one of the first `pins` pins has the same root."""
    for pin in range(pins):
        if logic.root[stage.fanin[pin]] == logic.root[signal]:
            return state >> pin & 1 ^ logic.is_inverted[stage.fanin[pin]] ^ logic.is_inverted[signal]
    return UNKNOWN
