"""A sample of the open paths from each site to the endpoints, drawn under the workload's own vectors."""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32
from numpy.typing import NDArray

from sser.engine.compiled import SOURCES, inlined, kernel
from sser.engine.graph import NO_ARCS, Graph, output_of, state_of
from sser.engine.lanes import LANES, Rows
from sser.engine.logic import trace_open_paths
from sser.engine.pools import Pool
from sser.engine.sites import Sites
from sser.engine.target import Target
from sser.library.loading import Floats
from sser.netlist.circuit import Indices
from sser.netlist.graph import row_starts

PATHS_FROM_SITE = 10  # on average; a site's share goes with the root of its node's rate
_PATHS = (10_000, 400_000)
_MOST_FROM_SITE = 512
# Branches that reach endpoints at different times add up, but many branches overlap or meet again.
_MOST_BRANCHES = 8.0

PATH = np.dtype(
    [
        ("site", np.int32),
        ("first", np.int64),  # the step that holds the struck stage's input; the strike is the next
        ("end", np.int64),
        ("endpoint", np.int32),
        ("weight", np.float64),
        ("fit", np.float64),
        ("excess", np.float64),  # of the weakest strike that is captured
        ("area_um2", np.float64),
        ("critical_fc", np.float64),
    ],
    align=True,
)
STEP = np.dtype(
    [
        ("signal", np.int32),
        ("path", np.int32),
        ("pin", np.int32),
        ("state", np.int32),
        # The stage's output, after a typical harmful strike.
        ("width_ps", float32),
        ("lead_slew_ps", float32),
        ("trail_slew_ps", float32),
        ("slope_ps", float32),  # the width that one unit of excess adds
    ],
    align=True,
)


class Paths(NamedTuple):
    paths: NDArray[np.void]
    steps: NDArray[np.void]
    visit_start: Indices  # by signal
    visits: Indices  # the steps at each signal


def sample_paths(target: Target, pool: Pool, node_fit: Floats, random: np.random.Generator) -> Paths:
    """Narrows `pool.is_open` to where one path alone carries a flip, which a walk can follow."""
    pool.is_open[:] = 0
    np.bitwise_or.at(pool.is_open, target.mapped.endpoint_signal, pool.is_clocked)
    trace_open_paths(target.graph, pool.values, pool.is_open)
    shares = np.sqrt(node_fit[target.site_node]) * target.has_path
    wanted = np.clip(PATHS_FROM_SITE * len(shares), *_PATHS)
    counts = np.minimum(np.ceil(wanted * shares / (shares.sum() or 1.0)), _MOST_FROM_SITE).astype(np.int64)
    paths, draws = np.zeros(counts.sum(), PATH), random.random(counts.sum())
    scene = (target.graph, target.sites, pool, counts, draws, np.zeros(LANES), paths)
    _, step_count = _draw_paths(*scene, np.zeros(0, STEP))  # the same walks, only counted
    steps = np.zeros(step_count, STEP)
    path_count, _ = _draw_paths(*scene, steps)
    visit_start = row_starts(np.bincount(steps["signal"], minlength=len(target.graph.stages)))
    return Paths(
        paths[:path_count], steps, visit_start, np.argsort(steps["signal"], kind="stable").astype(np.int32)
    )


@kernel
def _draw_paths(
    graph: Graph,
    sites: Sites,
    pool: Pool,
    counts: NDArray[np.int64],
    draws: Floats,
    odds: Floats,
    paths: NDArray[np.void],
    steps: NDArray[np.void],
    _sources: int = SOURCES,
) -> tuple[int, int]:
    """Vectors are drawn by how easily their state is upset, and weighted back."""
    made = step = 0
    for site in range(len(counts)):
        if counts[site] == 0:
            continue
        signal, total = sites.signal[site], 0.0
        for vector in range(LANES):
            odds[vector] = 0.0
            if _bit(pool.is_open, signal, vector):
                state = state_of(graph.stages[signal], pool.values, vector)
                odds[vector] = sites.states[sites.first_state[site] + state].promise
                total += odds[vector]
        if total == 0:
            continue
        spacing, left = total / counts[site], counts[site]
        passed = spacing / 2
        for vector in range(LANES):
            passed += odds[vector]
            while passed >= spacing and left:
                passed -= spacing
                path = paths[made]
                path.site, path.first = site, step
                step, path.endpoint, branches = _walk(
                    graph, pool, vector, signal, draws[made], made, steps, step
                )
                path.end, path.weight = step, branches * spacing / odds[vector]
                made += 1
                left -= 1
    return made, step


@inlined
def _walk(
    graph: Graph, pool: Pool, vector: int, signal: int, u: float, path: int, steps: np.ndarray, step: int
) -> tuple[int, int, float]:
    """`u` decides every fork. Returns the next step, the endpoint, and how many paths this stands for."""
    stage = graph.stages[signal]
    state, holding = state_of(stage, pool.values, vector), 0
    for pin in range(stage.arity):
        if output_of(stage, state) != output_of(stage, state ^ 1 << pin):
            holding = pin
    step = _record(steps, step, path, stage.fanin[holding], 0, 0)
    step = _record(steps, step, path, signal, holding, state)
    branches = 1.0
    while True:
        ways = _way_on(graph, pool, vector, signal, -1)[0]
        chosen = min(int(u * ways), ways - 1)
        u = (u * ways - chosen + 1e-9) % 1.0
        branches = min(branches * ways, _MOST_BRANCHES)
        _, onward, pin, state = _way_on(graph, pool, vector, signal, chosen)
        if pin < 0:
            return step, onward, branches
        signal = onward
        if graph.stages[signal].first_arc != NO_ARCS:
            step = _record(steps, step, path, signal, pin, state)


@inlined
def _way_on(graph: Graph, pool: Pool, vector: int, signal: int, chosen: int) -> tuple[int, int, int, int]:
    """The number of open ways, and the chosen one: a reader, its pin and its state, or an endpoint and -1."""
    ways = 0
    for place in range(graph.endpoint_start[signal], graph.endpoint_start[signal + 1]):
        if _bit(pool.is_clocked, graph.endpoints[place], vector):
            if ways == chosen:
                return ways, graph.endpoints[place], -1, 0
            ways += 1
    for place in range(graph.stages[signal].fanout_start, graph.stages[signal].fanout_end):
        reader = graph.fanout[place]
        if not _bit(pool.is_open, reader, vector):
            continue
        stage = graph.stages[reader]
        state = state_of(stage, pool.values, vector)
        for pin in range(stage.arity):
            if stage.fanin[pin] == signal and output_of(stage, state) != output_of(stage, state ^ 1 << pin):
                if ways == chosen:
                    return ways, reader, pin, state
                ways += 1
    return ways, 0, -1, 0


@inlined
def _record(steps: np.ndarray, step: int, path: int, signal: int, pin: int, state: int) -> int:
    if len(steps):
        steps[step].path, steps[step].signal, steps[step].pin, steps[step].state = path, signal, pin, state
    return step + 1


@inlined
def _bit(rows: Rows, row: int, vector: int) -> int:
    word: Any = np.int64(rows[row, vector >> 6])
    return word >> (vector & 63) & 1
