"""The sizes and loads of a circuit's stages, changed in place, and its timing kept up to date."""

from typing import NamedTuple

import numpy as np
from numpy import float32
from numpy.typing import NDArray

from sser.engine.compiled import SOURCES, inlined, kernel
from sser.engine.graph import NO_ARCS, Graph, arc_of, load_leaving, output_of
from sser.engine.logic import wake_readers
from sser.engine.physics import ZERO, leading_edge
from sser.engine.queue import Queue, pop, push
from sser.engine.tables import Cells, Tables, first_strike_rows
from sser.engine.target import Target
from sser.engine.traffic import reader_states
from sser.library.loading import Floats, hold_resistances_kohm, pin_loads_ff
from sser.library.stage_circuit import MAX_STAGE_INPUTS
from sser.library.templates import IDEAL
from sser.netlist.circuit import Indices
from sser.netlist.graph import row_starts

_PLAIN, _MILLER = 0, 1
_UNCHANGED_PS = 1e-3

MODEL = np.dtype(
    [
        ("first_arc", np.int32),
        ("first_row", np.int32),
        ("drain_um2", np.float64, 2),  # by the output's value
        ("hold_kohm", np.float64, 2),
        ("pin_ff", np.float64, MAX_STAGE_INPUTS),  # the mean over the states
    ],
    align=True,
)
SIGNAL = np.dtype(
    [
        ("model", np.int32),
        ("size", np.float64),
        ("hold_kohm", np.float64, 2),
        ("load_ff", np.float64, (2, 2)),  # [plain or Miller, the value that it leaves]
        ("pin_ff", np.float32, (MAX_STAGE_INPUTS, 2, 2)),  # each pin's part of its driver's `load_ff`
    ],
    align=True,
)


class Sizing(NamedTuple):
    stages: NDArray[np.void]  # the graph's own
    signals: NDArray[np.void]
    models: NDArray[np.void]
    loads_ff: Floats  # [model, knot]
    critical_fc: Floats  # [strike row, knot]


class Arrivals(NamedTuple):
    arrival_ps: Cells  # [signal, the value that it leaves]
    slew_ps: Cells
    required_ps: Floats  # by signal; infinite where there is no endpoint
    queue: Queue


def new_sizing(target: Target) -> Sizing:
    mapped, stages = target.mapped, target.mapped.library.stages
    models = np.zeros(len(stages), MODEL)
    models["first_arc"] = row_starts(np.array([stage.arc_of.size for stage in stages]))[:-1]
    models["first_row"] = first_strike_rows(stages)[:-1]
    for model, stage in zip(models, stages, strict=True):
        circuit = stage.circuit
        model["drain_um2"] = stage.drain_area_um2
        for value in (0, 1):
            held = [state for state in circuit.states if circuit.value(state) == value]
            model["hold_kohm"][value] = stage.hold_kohm[held].sum() / max(len(held), 1)
        model["pin_ff"][: circuit.input_count] = stage.pin_ff[:, list(circuit.states)].mean(axis=1)

    signals = np.zeros(len(mapped.kind), SIGNAL)
    signals["model"], signals["size"] = mapped.model, mapped.size
    signals["hold_kohm"] = hold_resistances_kohm(mapped)
    signals["load_ff"] = np.stack([target.loads.load_ff, target.loads.miller_ff], axis=1)
    for readers, pin, pin_ff in pin_loads_ff(mapped, reader_states(mapped), target.loads):
        signals["pin_ff"][readers, pin] = pin_ff[:, : _MILLER + 1]
    return Sizing(
        target.graph.stages,
        signals,
        models,
        np.array([stage.loads_ff for stage in stages], float),
        np.concatenate([stage.critical_charge_fc for stage in stages], dtype=float),
    )


@kernel
def resize(sizing: Sizing, signals: Indices, models: Indices, sizes: Floats, _sources: int = SOURCES) -> None:
    """Gives these stages other models and sizes, and their drivers the loads that go with them."""
    for k in range(len(signals)):
        stage, signal = sizing.stages[signals[k]], sizing.signals[signals[k]]
        old, new = sizing.models[signal.model], sizing.models[models[k]]
        for pin in range(stage.arity):
            driver = sizing.signals[stage.fanin[pin]]
            growth = sizes[k] * new.pin_ff[pin] / (signal.size * old.pin_ff[pin])
            for part in (_PLAIN, _MILLER):
                for value in range(2):
                    driver.load_ff[part, value] += (growth - 1) * signal.pin_ff[pin, part, value]
                    signal.pin_ff[pin, part, value] *= growth
            _place_load(sizing, stage.fanin[pin])
        signal.model, signal.size, stage.first_arc = models[k], sizes[k], new.first_arc
        for value in range(2):
            signal.hold_kohm[value] = new.hold_kohm[value] / sizes[k]
        _place_load(sizing, signals[k])


@kernel
def add_load(sizing: Sizing, signal: int, load_ff: float, _sources: int = SOURCES) -> None:
    for value in range(2):
        sizing.signals[signal].load_ff[_PLAIN, value] += load_ff
    _place_load(sizing, signal)


@kernel
def retime(graph: Graph, tables: Tables, timing: Arrivals, changed: Indices, _sources: int = SOURCES) -> bool:
    """Follows a change for as far as it moves an edge. False if that made an endpoint late, or later."""
    arrival_ps, slew_ps, waiting, signal, is_in_time = timing.arrival_ps, timing.slew_ps, 0, 0, True
    for seed in changed:
        waiting += push(timing.queue, seed)
    while waiting:
        signal = pop(timing.queue, signal)
        waiting -= 1
        has_moved = signal < graph.source_count  # the caller has set its edges
        for rest in range(0 if has_moved else 2):
            latest_ps, latest_slew_ps = _latest_edge(graph, tables, timing, signal, rest)
            later_ps = latest_ps - arrival_ps[signal, rest]
            is_in_time &= later_ps <= _UNCHANGED_PS or latest_ps <= timing.required_ps[signal]
            has_moved |= abs(later_ps) + abs(latest_slew_ps - slew_ps[signal, rest]) > _UNCHANGED_PS
            arrival_ps[signal, rest], slew_ps[signal, rest] = latest_ps, latest_slew_ps
        if has_moved:
            waiting += wake_readers(graph, timing.queue, signal)
    return is_in_time


@inlined
def _latest_edge(
    graph: Graph, tables: Tables, timing: Arrivals, signal: int, rest: int
) -> tuple[float32, float32]:
    stage, latest_ps, latest_slew_ps = graph.stages[signal], ZERO, timing.slew_ps[signal, rest]
    for state in range(1 << stage.arity):
        for pin in range(stage.arity):
            if output_of(stage, state) == rest != output_of(stage, state ^ 1 << pin):
                edge = (stage.fanin[pin], state >> pin & 1)
                delay_ps, slew_ps = ZERO, timing.slew_ps[edge]
                if stage.first_arc != NO_ARCS:
                    arc = arc_of(graph, stage, pin, state)
                    delay_ps, slew_ps = leading_edge(tables, arc, load_leaving(stage, rest), slew_ps)
                if timing.arrival_ps[edge] + delay_ps > latest_ps:
                    latest_ps, latest_slew_ps = timing.arrival_ps[edge] + delay_ps, slew_ps
    return latest_ps, latest_slew_ps


@inlined
def _place_load(sizing: Sizing, index: int) -> None:
    stage, signal = sizing.stages[index], sizing.signals[index]
    if signal.model == IDEAL:
        return
    knots_ff, model = sizing.loads_ff, signal.model
    for value in range(2):
        load_ff, knot = signal.load_ff[_PLAIN, value] / signal.size, 0
        while knot < knots_ff.shape[1] - 2 and load_ff > knots_ff[model, knot + 1]:
            knot += 1
        share = (load_ff - knots_ff[model, knot]) / (knots_ff[model, knot + 1] - knots_ff[model, knot])
        stage.load[value] = knot + min(max(share, 0.0), 1.0 - 1e-3 * (knot == knots_ff.shape[1] - 2))
        stage.miller_ff[value] = signal.load_ff[_MILLER, value] / signal.size
