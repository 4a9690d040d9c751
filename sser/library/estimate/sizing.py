"""Gives each guessed transistor a width: from the drive at an output, and from capacitance at a pin."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from statistics import geometric_mean

import numpy as np

from sser.errors import InputError
from sser.formats.liberty import Arc, CellData
from sser.formats.liberty.functions import to_function, to_postfix
from sser.library.estimate.technology import Technology, delay_table
from sser.library.estimate.topology import Stage, conductance, drain_width_um, siblings, switches
from sser.netlist.truth import all_ones, input_table, widen

# What is left of a pin's capacitance after the output stage has had its part is at least this share.
_LEAST_INNER_SHARE = 0.25


@dataclass(frozen=True)
class Step:
    stage: int
    signal: str  # the input that switches it
    from_value: int  # of that input, and so the value that the stage's output goes to


@dataclass(frozen=True)
class Path:
    """An edge's way from a pin to an output, under one input vector, and the Liberty arc that times it."""

    steps: tuple[Step, ...]
    arc: Arc
    final_state: int  # of the output stage


@dataclass(frozen=True, eq=False)
class SizedStage:
    stage: Stage
    technology: Technology
    width_um: np.ndarray  # [input, value held]
    pin_ff: np.ndarray  # [input]

    def holding(self, state: int) -> tuple[float, int]:
        """The half-swing current in this state, and the depth of the stack that gives it."""
        return self._holding[state]

    @cached_property
    def _holding(self) -> list[tuple[float, int]]:
        networks, found = [self.stage.network(value) for value in (0, 1)], []
        for state in range(1 << len(self.stage.inputs)):
            value = self.stage.table >> state & 1
            widths = enumerate(zip(self.stage.inputs, self.width_um[:, value].tolist(), strict=True))
            on_um = {name: width * (state >> j & 1 != value) for j, (name, width) in widths}
            width_um, depth = conductance(networks[value], on_um)
            found.append((self.technology.held_current_ma(value, width_um, depth), depth))
        return found

    @cached_property
    def drains_um(self) -> np.ndarray:
        """[value held]"""
        widths = (dict(zip(self.stage.inputs, column, strict=True)) for column in self.width_um.T)
        return np.array(
            [drain_width_um(self.stage.network(value), named) for value, named in enumerate(widths)]
        )


def alike_inputs(stage: Stage, pins: Sequence[str]) -> dict[str, str]:
    """Maps each input to the first that has the same place in the network. They share their tables."""
    first: dict[str, str] = {}
    for names in siblings(stage.pull_down):
        for name in names:
            first.setdefault(name, next(other for other in names if (other in pins) == (name in pins)))
    return {name: first[name] if first[first[name]] == first[name] else name for name in stage.inputs}


def timed_paths(stages: Sequence[Stage], pins: Sequence[str], data: CellData) -> list[Path]:
    tables = {pin: input_table(j, len(pins)) for j, pin in enumerate(pins)}
    for stage in stages:
        tables[stage.output] = stage.output_table(tables, len(pins))
    driver = {stage.output: index for index, stage in enumerate(stages)}

    def steps_back(signal: str, before: int, after: int) -> Iterator[Step]:
        while signal in driver:
            index, goes_to = driver[signal], tables[signal] >> after & 1
            causes = [
                name
                for name in stages[index].inputs
                if tables[name] >> before & 1 == goes_to != tables[name] >> after & 1
            ]
            signal = max(causes, key=lambda name: driver.get(name, -1))
            yield Step(index, signal, goes_to)

    paths = []
    for output in driver.keys() & {arc.pin for arc in data.arcs}:
        for position, pin in enumerate(pins):
            arcs = [arc for arc in data.arcs if (arc.pin, arc.related_pin) == (output, pin)]
            arcs.sort(key=lambda arc: not arc.when)  # the arc without a condition is the default
            for before in range(1 << len(pins)):
                after = before ^ 1 << position
                value = tables[output] >> after & 1
                if value == tables[output] >> before & 1:
                    continue
                wrong_sense = "negative_unate" if value == after >> position & 1 else "positive_unate"
                for arc in arcs:
                    fits = arc.sense != wrong_sense and "disable" not in arc.kind and delay_table(arc, value)
                    if fits and _condition(arc.when, tuple(pins)) >> after & 1:
                        inputs = stages[driver[output]].inputs
                        state = sum((tables[name] >> after & 1) << j for j, name in enumerate(inputs))
                        paths.append(Path(tuple(steps_back(output, before, after))[::-1], arc, state))
                        break
    return sorted(paths, key=lambda path: path.steps[-1].stage)


def uniformly_sized(stage: Stage, technology: Technology, size: float) -> SizedStage:
    """Every transistor is `size` times that of the library's smallest inverter."""
    return _sized(stage, technology, np.tile(technology.width_um * size, (len(stage.inputs), 1)))


def size_stages(
    stages: Sequence[Stage],
    pins: Sequence[str],
    paths: Sequence[Path],
    data: CellData,
    technology: Technology,
) -> list[SizedStage]:
    sized = {
        index: _sized_by_drive(
            stage, pins, [p for p in paths if p.steps[-1].stage == index], data, technology
        )
        for index, stage in enumerate(stages)
        if not stage.output.startswith("~")
    }
    inner = {
        index: uniformly_sized(stage, technology, 1.0)
        for index, stage in enumerate(stages)
        if index not in sized
    }
    pin_ff = {pin: data.capacitance_ff[pin] for pin in pins if data.capacitance_ff.get(pin, 0) > 0}
    at_outputs, at_unit_size = _load_on(sized, paths), _load_on(inner, paths)
    size_of_pin = {
        pin: max(total_ff - at_outputs[pin], _LEAST_INNER_SHARE * total_ff) / at_unit_size[pin]
        for pin, total_ff in pin_ff.items()
        if at_unit_size[pin]
    }
    output_size = max((stage.pin_ff.mean() / technology.pin_ff for stage in sized.values()), default=1.0)
    first_size = geometric_mean(size_of_pin.values() or [1.0])
    for index, unit in inner.items():
        known = [size_of_pin[name] for name in unit.stage.inputs if name in size_of_pin]
        # A stage that no pin reaches lies between the first and the last in size, as in a tapered chain.
        size = geometric_mean(known or [first_size, output_size])
        sized[index] = uniformly_sized(unit.stage, technology, size)

    guessed_ff = _load_on(sized, paths)
    for stage in sized.values():
        stage.pin_ff[:] *= [
            pin_ff[name] / guessed_ff[name] if name in pin_ff else 1 for name in stage.stage.inputs
        ]
    return [sized[index] for index in range(len(stages))]


def _sized_by_drive(
    stage: Stage, pins: Sequence[str], paths: Sequence[Path], data: CellData, technology: Technology
) -> SizedStage:
    unit, alike = uniformly_sized(stage, technology, 1.0), alike_inputs(stage, pins)
    by_edge: dict[tuple[int, int], list[Path]] = defaultdict(list)
    for path in paths:
        by_edge[id(path.arc), path.steps[-1].from_value].append(path)
    sizes: list[dict[str, list[float]]] = [defaultdict(list), defaultdict(list)]
    for (_, value), covered in by_edge.items():
        # An arc that covers several states gives the slowest of them.
        slowest = min(covered, key=lambda path: unit.holding(path.final_state))
        unit_ma, depth = unit.holding(slowest.final_state)
        if current_ma := technology.arc_current_ma(slowest.arc, data.corner, value, depth):
            sizes[value][alike[slowest.steps[-1].signal]].append(current_ma / unit_ma)
    width_um = unit.width_um.copy()
    for value, by_input in enumerate(sizes):
        of_any_input = [size for found in (by_input or sizes[1 - value]).values() for size in found] or [1.0]
        width_um[:, value] *= [
            geometric_mean(by_input.get(alike[name], of_any_input)) for name in stage.inputs
        ]
    return _sized(stage, technology, width_um)


def _sized(stage: Stage, technology: Technology, width_um: np.ndarray) -> SizedStage:
    signals = [switch.signal for switch in switches(stage.pull_down)]
    uses = np.array([signals.count(name) for name in stage.inputs])
    return SizedStage(stage, technology, width_um, technology.gate_ff_per_um * uses * width_um.sum(axis=1))


def _load_on(stages: Mapping[int, SizedStage], paths: Sequence[Path]) -> dict[str, float]:
    """As Liberty measures it. Where a pin feeds two stages, each pushes back only on the edges it passes."""
    edges = Counter(path.steps[0].signal for path in paths)
    passed = Counter((path.steps[0].stage, path.steps[0].signal) for path in paths)
    load_ff: dict[str, float] = defaultdict(float)
    for index, stage in stages.items():
        for name, pin_ff in zip(stage.stage.inputs, stage.pin_ff.tolist(), strict=True):
            blocked = 1 - passed[index, name] / edges[name] if edges[name] else 0.0
            load_ff[name] += pin_ff * (1 - blocked * stage.technology.miller_share)
    return load_ff


@cache
def _condition(when: str, pins: tuple[str, ...]) -> int:
    """A condition that reads anything else, such as a state, may always hold."""
    try:
        function = to_function(to_postfix(when), pins)
    except InputError:
        return all_ones(len(pins))
    return widen(function.table, [pins.index(name) for name in function.inputs], len(pins))
