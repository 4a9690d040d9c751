"""A mapped circuit as the kernels see it."""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint32, uint64
from numpy.typing import NDArray

from sser.engine.compiled import inlined, to_int
from sser.engine.pack_code import NEAR
from sser.engine.pack_memory import gather, gather_near
from sser.engine.packs import Pack, where
from sser.engine.physics import Load
from sser.engine.tables import first_arcs, load_position
from sser.library.loading import Loads
from sser.library.mapping import NO_SIGNAL, MappedCircuit
from sser.library.stage_circuit import MAX_STAGE_INPUTS
from sser.netlist.circuit import Indices
from sser.netlist.graph import row_starts
from sser.netlist.truth import all_ones, sum_of_products

NO_ARCS = -1

# One cache line for each signal.
STAGE = np.dtype(
    [
        ("table", np.uint64),  # bit k is the output in state k
        ("fanin", np.int32, MAX_STAGE_INPUTS),
        ("fanout_start", np.int32),
        ("fanout_end", np.int32),
        ("first_arc", np.int32),  # `arcs[first_arc + (pin << arity) + state]`; NO_ARCS for an ideal stage
        ("arity", np.int8),
        ("is_endpoint", np.bool_),
        ("arcs_vary", np.bool_),  # some pin's arc depends on the other pins, as in an AOI
        ("load", np.float32, 2),  # by the value that the output leaves: a position on the load axis
        ("miller_ff", np.float32, 2),
    ],
    align=True,
)
# The output is 0 wherever the inputs in `cared` have the values in `wanted`, for one of the stage's cubes.
CUBE = np.dtype([("cared", np.int8), ("wanted", np.int8)])


class Graph(NamedTuple):
    stages: NDArray[np.void]
    source_count: int
    fanout: Indices  # only stages from which an endpoint can be reached
    arcs: Indices  # twice the arc's row in the packed tables
    kind: Indices
    cube_start: Indices  # by kind
    cubes: NDArray[np.void]
    meetings: NDArray[np.float32]  # by kind: `StageModel.meetings`
    endpoint_start: Indices  # by signal
    endpoints: Indices


def build_graph(mapped: MappedCircuit, loads: Loads, reaches_endpoint: NDArray[np.bool_]) -> Graph:
    count, library = len(mapped.kind), mapped.library
    stages = np.zeros(count, STAGE)
    stages["table"] = np.array([kind.table for kind in mapped.kinds], np.uint64)[mapped.kind]
    stages["fanin"], stages["arity"], stages["first_arc"] = mapped.fanin, mapped.arity, NO_ARCS
    stages["is_endpoint"][mapped.endpoint_signal] = True

    reader, pin = np.nonzero((mapped.fanin != NO_SIGNAL) & reaches_endpoint[:, None])
    driver = mapped.fanin[reader, pin]
    fanout_start = row_starts(np.bincount(driver, minlength=count))
    stages["fanout_start"], stages["fanout_end"] = fanout_start[:-1], fanout_start[1:]

    arcs = [
        2 * (first + s.arc_of.ravel())
        for first, s in zip(first_arcs(library.stages), library.stages, strict=False)
    ]
    arc_start = row_starts(np.array([len(rows) for rows in arcs]))
    for model, signals in mapped.signals_by_model.items():
        size = mapped.size[signals, None]
        stages["first_arc"][signals] = arc_start[model]
        stages["arcs_vary"][signals] = any(len(set(row)) > 2 for row in library.stages[model].arc_of.tolist())
        stages["load"][signals] = load_position(library.stages[model], loads.load_ff[signals] / size)
        stages["miller_ff"][signals] = loads.miller_ff[signals] / size

    covers = [sum_of_products(all_ones(len(k.terminals)) ^ k.table, len(k.terminals)) for k in mapped.kinds]
    cubes = [
        (sum(1 << pin for pin, _ in cube), sum(1 << pin for pin, negated in cube if not negated))
        for cover in covers
        for cube in cover
    ]
    return Graph(
        stages=stages,
        source_count=mapped.source_count,
        fanout=reader[np.argsort(driver, kind="stable")].astype(np.int32),
        arcs=np.concatenate([*arcs, np.zeros(NEAR)]).astype(np.int32),
        kind=mapped.kind,
        cube_start=row_starts(np.array([len(cover) for cover in covers])),
        cubes=np.array(cubes, CUBE),
        meetings=np.array([library.stages[kind.model].meetings for kind in mapped.kinds], np.float32),
        endpoint_start=row_starts(np.bincount(mapped.endpoint_signal, minlength=count)),
        endpoints=np.argsort(mapped.endpoint_signal, kind="stable").astype(np.int32),
    )


@inlined
def output_of(stage: Any, state: int) -> int:
    return to_int(stage.table >> uint64(state) & uint64(1))


@inlined
def outputs_of(stage: Any, states: Pack) -> Pack:
    return where(states < 32, to_int(stage.table), to_int(stage.table) >> 32) >> (states & 31) & 1


@inlined
def state_of(stage: Any, values: NDArray[np.uint64], vector: int) -> int:
    word, bit = uint64(vector) >> uint64(6), uint64(vector) & uint64(63)
    state = 0
    for pin in range(stage.arity):
        state |= to_int(values[uint32(stage.fanin[uint32(pin)]), word] >> bit & uint64(1)) << pin
    return state


@inlined
def arc_of(graph: Graph, stage: Any, pin: int, state: int) -> int:
    return to_int(graph.arcs[uint32(stage.first_arc + (pin << stage.arity) + state)])


@inlined
def arcs_of(graph: Graph, stage: Any, pins_and_states: Pack) -> Pack:
    """Each pin is above its state."""
    if stage.arity << stage.arity <= NEAR:
        return gather_near(graph.arcs, stage.first_arc, pins_and_states)
    return gather(graph.arcs, stage.first_arc + pins_and_states)


@inlined
def load_leaving(stage: Any, value: Pack) -> Load:
    is_high = value != 0
    return Load(
        where(is_high, stage.load[1], stage.load[0]), where(is_high, stage.miller_ff[1], stage.miller_ff[0])
    )
