"""Logical masking: every step that a pulse can take, with the chance that the side inputs allow it."""

import numpy as np

from sser.engine.capture import Windows
from sser.engine.compiled import SOURCES, inlined, kernel
from sser.engine.graph import NO_ARCS, Graph, arc_of, load_leaving, output_of
from sser.engine.physics import leading_edge
from sser.engine.tables import Cells, Tables
from sser.engine.target import Target
from sser.engine.vectorless.probability import UNKNOWN, Floats, Logic, reads, share_an_input, state_chance
from sser.engine.vectorless.records import AT_ENDPOINT, BY_VALUE, JUNCTION, STEP, Paths, junction_of
from sser.netlist.circuit import Indices
from sser.netlist.graph import row_starts


def find_paths(target: Target, logic: Logic, ones: Floats, clocked: Floats) -> Paths:
    """`clocked` is the chance that each endpoint takes its input in a cycle."""
    graph = target.graph
    counts = np.zeros(len(graph.stages), np.int32)
    _count_junctions(graph, logic, counts)
    first_junction = row_starts(counts)
    junctions, step_count = np.zeros(first_junction[-1], JUNCTION), 0
    for _ in ("count", "write"):
        paths = Paths(first_junction, junctions, np.zeros(step_count, STEP), np.zeros((2, step_count), "f4"))
        step_count = _list_steps(
            graph, logic, target.tables, target.timing.slew_ps, target.windows, ones, clocked, paths
        )
    return paths


@kernel
def _count_junctions(graph: Graph, logic: Logic, counts: Indices, _sources: int = SOURCES) -> None:
    """The root's state matters only where the next gate's side input shares something with the root."""
    for signal in range(len(graph.stages) - 1, graph.source_count - 1, -1):
        stage, root = graph.stages[signal], graph.stages[logic.root[signal]]
        state_matters = False
        for place in range(stage.fanout_start, stage.fanout_end):
            target = graph.fanout[place]
            state_matters |= logic.root[target] != target and counts[target] > BY_VALUE
            for pin in range(graph.stages[target].arity):
                side = logic.root[graph.stages[target].fanin[pin]]
                if side != logic.root[signal]:
                    state_matters |= reads(logic, root, side) or share_an_input(
                        logic, graph.stages[side], root
                    )
        counts[signal] = BY_VALUE + (state_matters << root.arity)


@kernel
def _list_steps(
    graph: Graph,
    logic: Logic,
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
        stage, first = stages[signal], paths.first_junction[signal]
        for offset in range(paths.first_junction[signal + 1] - first):
            junction, rest, root_state = (
                paths.junctions[first + offset],
                offset,
                max(offset - BY_VALUE, UNKNOWN),
            )
            if root_state != UNKNOWN:
                rest = output_of(stages[logic.root[signal]], root_state) ^ logic.is_inverted[signal]
            junction.signal, junction.rest, junction.first_step = signal, rest, count
            for place in range(graph.endpoint_start[signal], graph.endpoint_start[signal + 1]):
                endpoint = graph.endpoints[place]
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
                for state in range(1 << reader.arity):
                    value = output_of(reader, state)
                    if state & pins != rest * pins or output_of(reader, state ^ pins) == value:
                        continue
                    arc, delay_ps = NO_ARCS, np.float32(0)
                    if reader.first_arc != NO_ARCS:
                        arc, load = arc_of(graph, reader, first_pin, state), load_leaving(reader, value)
                        delay_ps, _ = leading_edge(tables, arc, load, slew_ps[signal, rest])
                    onward = junction_of(
                        paths, target, value, state if logic.root[target] == target else root_state
                    )
                    chance = state_chance(logic, ones, target, state, signal, root_state)
                    count = _add_step(paths, count, onward, arc, chance, float(delay_ps))
            junction.end_step = count
    return count


@inlined
def _add_step(paths: Paths, count: int, junction: int, arc: int, chance: float, delay_ps: float) -> int:
    if chance <= 0:
        return count
    if count < len(paths.steps):
        step = paths.steps[count]
        step.junction, step.arc, step.chance, step.kept, step.delay_ps = junction, arc, chance, 1.0, delay_ps
    return count + 1
