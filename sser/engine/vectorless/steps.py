"""Logical masking: every step that a pulse can take, with the chance that the side inputs allow it."""

import numpy as np
from numpy.typing import NDArray

from sser.engine.capture import Windows
from sser.engine.compiled import inlined, kernel
from sser.engine.graph import NO_ARCS, Graph
from sser.engine.merge import arc_of, load_leaving, output_of
from sser.engine.physics import leading_edge
from sser.engine.tables import Cells, Tables
from sser.engine.target import Target
from sser.engine.vectorless.probability import Floats, reads, share_an_input, state_chance
from sser.engine.vectorless.records import AT_ENDPOINT, JUNCTION, SOURCES, STEP, Paths
from sser.netlist.graph import row_starts


def find_paths(target: Target, ones: Floats, clocked: Floats) -> Paths:
    """`clocked` is the chance that each endpoint takes its input in a cycle."""
    graph = target.graph
    counts = np.zeros(len(graph.stages), np.int32)
    _count_junctions(graph, counts)
    first_junction = row_starts(counts)
    junctions, step_count = np.zeros(first_junction[-1], JUNCTION), 0
    for _ in ("count", "write"):
        paths = Paths(first_junction, junctions, np.zeros(step_count, STEP), np.zeros((2, step_count), "f4"))
        step_count = _list_steps(
            graph, target.tables, target.timing.slew_ps, target.windows, ones, clocked, paths
        )
    return paths


@inlined
def junction_of(graph: Graph, paths: Paths, signal: int, state: int) -> int:
    stage, first = graph.stages[signal], paths.first_junction[signal]
    is_by_state = paths.first_junction[signal + 1] - first == 1 << stage.arity
    return first + (state if is_by_state else output_of(stage, state))


@kernel
def _count_junctions(graph: Graph, counts: NDArray[np.int32], _sources: int = SOURCES) -> None:
    """The state matters only where a reader's side input shares something with the stage."""
    for signal in range(graph.source_count, len(graph.stages)):
        stage = graph.stages[signal]
        is_by_state = stage.arity < 2
        for place in range(stage.fanout_start, stage.fanout_end):
            reader = graph.stages[graph.fanout[place]]
            for pin in range(reader.arity):
                side = reader.fanin[pin]
                if side != signal:
                    is_by_state |= reads(stage, side) or share_an_input(graph.stages[side], stage)
        counts[signal] = 1 << stage.arity if is_by_state else 2


@kernel
def _list_steps(
    graph: Graph,
    tables: Tables,
    slew_ps: Cells,
    windows: Windows,
    ones: Floats,
    clocked: Floats,
    paths: Paths,
    _sources: int = SOURCES,
) -> int:
    """Returns their number. They are written only if there is room."""
    stages, count = graph.stages, 0
    for signal in range(graph.source_count, len(stages)):
        stage = stages[signal]
        for state in range(1 << stage.arity):
            junction, rest = (
                paths.junctions[junction_of(graph, paths, signal, state)],
                output_of(stage, state),
            )
            if _was_listed(graph, paths, signal, state):
                continue
            junction.signal, junction.rest, junction.first_step = signal, rest, count
            for place in range(graph.endpoint_start[signal], graph.endpoint_start[signal + 1]):
                endpoint = graph.endpoints[place]
                if clocked[endpoint] > 0:
                    delay_ps = -windows.centre_ps[endpoint]
                    count = _add_step(paths, count, AT_ENDPOINT, endpoint, clocked[endpoint], delay_ps)
            for place in range(stage.fanout_start, stage.fanout_end):
                target = graph.fanout[place]
                if place > stage.fanout_start and graph.fanout[place - 1] == target:
                    continue
                reader, pins, first_pin = stages[target], 0, 0
                for pin in range(reader.arity - 1, -1, -1):
                    if reader.fanin[pin] == signal:
                        pins, first_pin = pins | 1 << pin, pin
                for onward in range(1 << reader.arity):
                    value = output_of(reader, onward)
                    if onward & pins != rest * pins or output_of(reader, onward ^ pins) == value:
                        continue
                    chance = state_chance(stages, ones, target, onward, signal, state)
                    if chance <= 0:
                        continue
                    arc, delay_ps = NO_ARCS, np.float32(0)
                    if reader.first_arc != NO_ARCS:
                        arc = arc_of(graph, reader, first_pin, onward)
                        delay_ps, _ = leading_edge(
                            tables, arc, load_leaving(reader, value), slew_ps[signal, rest]
                        )
                    count = _add_step(
                        paths, count, junction_of(graph, paths, target, onward), arc, chance, delay_ps
                    )
            junction.end_step = count
    return count


@inlined
def _was_listed(graph: Graph, paths: Paths, signal: int, state: int) -> bool:
    """An earlier state has the same junction."""
    for earlier in range(state):
        if junction_of(graph, paths, signal, earlier) == junction_of(graph, paths, signal, state):
            return True
    return False


@inlined
def _add_step(paths: Paths, count: int, junction: int, arc: int, chance: float, delay_ps: float) -> int:
    if count < len(paths.steps):
        step = paths.steps[count]
        step.junction, step.arc, step.chance, step.kept, step.delay_ps = junction, arc, chance, 1.0, delay_ps
    return count + 1
