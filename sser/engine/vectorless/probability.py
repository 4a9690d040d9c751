"""Signal probabilities, corrected for reconvergent fan-out by dynamic weighted averaging (DWAA)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sser.engine.compiled import SOURCES, inlined, kernel
from sser.engine.graph import Graph
from sser.engine.logic import wake_readers
from sser.engine.merge import output_of
from sser.engine.queue import Queue, new_queue, pop

STEM_REACH = 64  # stages for which a fan-out stem is followed; this keeps the cost linear
NO_DRIVER = _UNKNOWN = -1
_ROUNDING = 1e-12

Floats = NDArray[np.float64]
Stages = NDArray[np.void]


def signal_probabilities(graph: Graph, source_ones: Floats, stem_reach: int = STEM_REACH) -> Floats:
    """The chance that each signal is 1. The sources are independent."""
    count = len(graph.stages)
    ones, work = np.zeros(count), np.zeros((5, count))
    ones[: graph.source_count] = source_ones
    is_tangled, followed = np.zeros(count, bool), np.zeros(stem_reach + 1, np.int32)
    _average_over_stems(graph, ones, work, is_tangled, new_queue(count), followed)
    return ones


@inlined
def state_chance(
    stages: Stages, ones: Floats, signal: int, state: int, driver: int, driver_state: int
) -> float:
    """Of the stage's inputs having these values, given the state of one `driver`, if there is one.

    It is the product of the inputs' probabilities. An input whose own stage reads signals with given values is
    worked out from them, as the inner stages of an XOR cell must be.
    """
    stage, chance = stages[signal], 1.0
    for pin in range(stage.arity):
        side, bit = stage.fanin[pin], state >> pin & 1
        value = _value_on(stage, state, pin, side)
        if value == _UNKNOWN and driver != NO_DRIVER:
            before = stages[driver]
            value = _value_on(before, driver_state, before.arity, side)
            value = output_of(before, driver_state) if side == driver else value
        if value != _UNKNOWN:
            chance *= value == bit
            continue
        inner, given, values = stages[side], 0, 0
        for inner_pin in range(inner.arity):
            value = _value_on(stage, state, stage.arity, inner.fanin[inner_pin])
            if value == _UNKNOWN and driver != NO_DRIVER:
                value = _value_on(stages[driver], driver_state, stages[driver].arity, inner.fanin[inner_pin])
            if value != _UNKNOWN:
                given, values = given | 1 << inner_pin, values | value << inner_pin
        one = _chance_of_one(inner, ones, given, values) if given else ones[side]
        chance *= one if bit else 1 - one
    return chance


@inlined
def share_an_input(stage: Any, other: Any) -> bool:
    is_shared = False
    for pin in range(stage.arity):
        is_shared |= reads(other, stage.fanin[pin])
    return is_shared


@inlined
def reads(stage: Any, signal: int) -> bool:
    return _value_on(stage, 0, stage.arity, signal) != _UNKNOWN


@kernel
def _average_over_stems(
    graph: Graph,
    ones: Floats,
    work: Floats,
    is_tangled: NDArray[np.bool_],
    queue: Queue,
    followed: NDArray[np.int32],
    _sources: int = SOURCES,
) -> None:
    """Forces each stem to 0 and to 1, and mixes the two. A signal takes the mean of its mixtures, each weighted
    by its distance from the estimate that takes all inputs as independent."""
    stages = graph.stages
    plain, forced, mixed, weighted, weights = work[0], work[1], work[2], work[3], work[4]
    for signal in range(len(stages)):
        stage = stages[signal]
        for pin in range(stage.arity):
            side = stage.fanin[pin]
            is_tangled[signal] |= share_an_input(stages[side], stage)
            is_tangled[signal] |= _value_on(stage, 0, pin, side) != _UNKNOWN
        is_source = signal < graph.source_count
        plain[signal] = ones[signal] if is_source else _evaluate(stages, plain, signal, is_tangled[signal])
        forced[signal] = plain[signal]

    for stem in range(len(stages)):
        if weights[stem] > 0:
            ones[stem] = weighted[stem] / weights[stem]
        elif stem >= graph.source_count:
            ones[stem] = _evaluate(stages, ones, stem, is_tangled[stem])
        if stages[stem].fanout_end - stages[stem].fanout_start < 2:
            continue
        count, signal, waiting = 0, stem, wake_readers(graph, queue, stem)
        while waiting:
            signal, waiting = pop(queue, signal), waiting - 1
            if count < len(followed) - 1:
                followed[count], mixed[signal] = signal, 0.0
                count += 1
                waiting += wake_readers(graph, queue, signal)
        for value in range(2):
            forced[stem] = value
            for k in range(count):
                signal = followed[k]
                forced[signal] = _evaluate(stages, forced, signal, is_tangled[signal])
                mixed[signal] += forced[signal] * (plain[stem] if value else 1 - plain[stem])
        forced[stem] = plain[stem]
        for k in range(count):
            signal = followed[k]
            forced[signal], weight = plain[signal], abs(mixed[signal] - plain[signal])
            if weight > _ROUNDING:
                weighted[signal] += weight * mixed[signal]
                weights[signal] += weight


@kernel
def _evaluate(stages: Stages, ones: Floats, signal: int, is_tangled: bool, _sources: int = SOURCES) -> float:
    stage, one = stages[signal], 0.0
    if not is_tangled:
        return _chance_of_one(stage, ones, 0, 0)
    for state in range(1 << stage.arity):
        if output_of(stage, state):
            one += state_chance(stages, ones, signal, state, NO_DRIVER, 0)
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
def _value_on(stage: Any, state: int, pins: int, signal: int) -> int:
    """The signal's value in this state, if it is on one of the first `pins` pins."""
    for pin in range(pins):
        if stage.fanin[pin] == signal:
            return state >> pin & 1
    return _UNKNOWN
