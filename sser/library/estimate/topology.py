"""Guesses a cell's stages from its functions: static CMOS, with as few transistors as will do."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import and_, or_

from sser.library.stage_circuit import MAX_STAGE_INPUTS
from sser.netlist.cells import Function
from sser.netlist.truth import all_ones, input_table, sum_of_products

MAX_STACK = 4


@dataclass(frozen=True)
class Switch:
    signal: str
    is_inverted: bool = False  # only until the stage that inverts it has been made


@dataclass(frozen=True)
class Group:
    in_series: bool
    parts: tuple["Network", ...]


Network = Switch | Group


@dataclass(frozen=True)
class Stage:
    """The output is low when `pull_down` conducts. The pull-up is its dual."""

    pull_down: Network
    output: str

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(switch.signal for switch in switches(self.pull_down)))

    @cached_property
    def table(self) -> int:
        count = len(self.inputs)
        return self.output_table({name: input_table(j, count) for j, name in enumerate(self.inputs)}, count)

    def output_table(self, tables: Mapping[str, int], arity: int) -> int:
        return _conducts(self.pull_down, tables.__getitem__) ^ all_ones(arity)

    def network(self, output_value: int) -> Network:
        """The transistors that hold the output at this value."""
        return _dual(self.pull_down, invert=False) if output_value else self.pull_down


def split_into_stages(functions: Mapping[str, Function], buffered: Collection[str]) -> list[Stage]:
    """Each after its drivers. An output in `buffered` has an inverter as its last stage."""
    plan = _Plan([])
    for output, function in functions.items():
        arity = len(function.inputs)
        if function.table in (0, all_ones(arity)):
            continue
        table = function.table if output in buffered else function.table ^ all_ones(arity)
        candidates = []
        for network in (
            _factored(table, function.inputs),
            _dual(_factored(table ^ all_ones(arity), function.inputs), invert=True),
            *_with_an_inner_signal(table, function.inputs, plan.stages),
        ):
            candidate = _Plan(plan.stages.copy())
            lowered = candidate.without_inversions(network)
            candidate.add(candidate.add(lowered) if output in buffered else lowered, output)
            candidates.append(candidate)
        plan = min(candidates, key=lambda candidate: count_transistors(candidate.stages))
    return plan.stages


def count_transistors(stages: Sequence[Stage]) -> int:
    return 2 * sum(_size(stage.pull_down) for stage in stages)


def switches(network: Network) -> Iterator[Switch]:
    if isinstance(network, Switch):
        yield network
    else:
        for part in network.parts:
            yield from switches(part)


def siblings(network: Network) -> Iterator[list[str]]:
    """The sets of signals whose transistors sit side by side, or in one stack."""
    parts = (network,) if isinstance(network, Switch) else network.parts
    yield [part.signal for part in parts if isinstance(part, Switch)]
    for part in parts:
        if isinstance(part, Group):
            yield from siblings(part)


def conductance(network: Network, width_um: Mapping[str, float]) -> tuple[float, int]:
    """The width of one transistor that conducts as well, and the shortest path. Off is a width of zero."""
    if isinstance(network, Switch):
        return width_um[network.signal], 1
    parts = [conductance(part, width_um) for part in network.parts]
    conducting = [(width, depth) for width, depth in parts if width]
    if not conducting or (network.in_series and len(conducting) < len(parts)):
        return 0.0, 0
    if network.in_series:
        return 1 / sum(1 / width for width, _ in parts), sum(depth for _, depth in parts)
    return sum(width for width, _ in conducting), min(depth for _, depth in conducting)


def drain_width_um(network: Network, width_um: Mapping[str, float]) -> float:
    """Of the transistors on the output. The order within a stack is unknown, so this is the mean."""
    if isinstance(network, Switch):
        return width_um[network.signal]
    total = sum(drain_width_um(part, width_um) for part in network.parts)
    return total / len(network.parts) if network.in_series else total


@dataclass
class _Plan:
    stages: list[Stage]

    def add(self, network: Network, output: str = "") -> Switch:
        """The signal that is the inverse of the network. Inner stages are shared, and named `~1`, `~2`."""
        network = self._narrowed(network)
        for stage in self.stages:
            if not output and stage.pull_down == network and stage.output.startswith("~"):
                return Switch(stage.output)
        self.stages.append(Stage(network, output or f"~{len(self.stages) + 1}"))
        return Switch(self.stages[-1].output)

    def without_inversions(self, network: Network) -> Network:
        """Whatever reads only inverted pins becomes an inner stage, as the NOR in an XOR does."""
        if _is_all_inverted(network):
            return self.add(_dual(network, invert=True))
        if isinstance(network, Switch):
            return network
        parts = [part for part in network.parts if not _is_all_inverted(part)]
        if inverted := [part for part in network.parts if _is_all_inverted(part)]:
            parts.append(_joined(network.in_series, inverted))
        return _joined(network.in_series, [self.without_inversions(part) for part in parts])

    def _narrowed(self, network: Network) -> Network:
        """Moves parts into stages of their own until the rest is a stage that could be built."""
        while isinstance(network, Group) and not _is_buildable(network):
            parts = sorted(network.parts, key=_size, reverse=True)
            taken = 1 if isinstance(parts[0], Group) else min(MAX_STACK, (len(parts) + 1) // 2)
            copy = self.add(self.add(_joined(network.in_series, parts[:taken])))
            network = _joined(network.in_series, [*parts[taken:], copy])
        return network


def _factored(table: int, inputs: Sequence[str]) -> Network:
    arity = len(inputs)
    tables = {name: input_table(j, arity) for j, name in enumerate(inputs)}

    def rows(cube: list[Switch]) -> int:
        return reduce(and_, (tables[switch.signal] ^ all_ones(arity) * switch.is_inverted for switch in cube))

    cubes = [[Switch(inputs[j], negated) for j, negated in cube] for cube in sum_of_products(table, arity)]
    for cube in cubes.copy() if len(cubes) <= 64 else ():
        if reduce(or_, (rows(other) for other in cubes if other is not cube), 0) == table:
            cubes.remove(cube)
    return _factor(cubes)


def _with_an_inner_signal(table: int, inputs: Sequence[str], stages: Sequence[Stage]) -> Iterator[Network]:
    """Networks that read another output's stage instead of inverted pins, as a full adder's sum does."""
    arity = len(inputs)
    tables = {name: input_table(j, arity) for j, name in enumerate(inputs)}
    for stage in stages:
        if not stage.output.startswith("~") or not tables.keys() >= set(stage.inputs):
            continue
        signals = tables | {stage.output: stage.output_table(tables, arity)}
        cubes, uncovered = [], table
        while uncovered:
            row = (uncovered & -uncovered).bit_length() - 1
            cube = {name: rows for name, rows in signals.items() if rows >> row & 1}
            for name in list(cube):
                if not reduce(and_, (rows for other, rows in cube.items() if other != name), -1) & ~table:
                    del cube[name]
            covered = reduce(and_, cube.values(), -1)
            if covered & ~table:
                break
            cubes.append([Switch(name) for name in cube])
            uncovered &= ~covered
        else:
            yield _factor(cubes)


def _factor(cubes: list[list[Switch]]) -> Network:
    """Takes the commonest literal out of the cubes that have it, again and again."""
    parts = []
    while cubes:
        ((common, _),) = Counter(switch for cube in cubes for switch in cube).most_common(1)
        rests = [[switch for switch in cube if switch != common] for cube in cubes if common in cube]
        parts.append(_joined(True, [common, _factor(rests)]) if all(rests) else common)
        cubes = [cube for cube in cubes if common not in cube]
    return _joined(False, parts)


def _joined(in_series: bool, parts: Sequence[Network]) -> Network:
    flat: list[Network] = []
    for part in parts:
        flat += part.parts if isinstance(part, Group) and part.in_series == in_series else [part]
    return flat[0] if len(flat) == 1 else Group(in_series, tuple(flat))


def _dual(network: Network, invert: bool) -> Network:
    if isinstance(network, Switch):
        return Switch(network.signal, network.is_inverted != invert)
    return Group(not network.in_series, tuple(_dual(part, invert) for part in network.parts))


def _conducts(network: Network, table_of: Callable[[str], int]) -> int:
    if isinstance(network, Switch):
        return table_of(network.signal)
    return reduce(and_ if network.in_series else or_, (_conducts(part, table_of) for part in network.parts))


def _longest_path(network: Network) -> int:
    if isinstance(network, Switch):
        return 1
    lengths = [_longest_path(part) for part in network.parts]
    return sum(lengths) if network.in_series else max(lengths)


def _is_buildable(network: Network) -> bool:
    stack = max(_longest_path(network), _longest_path(_dual(network, invert=False)))
    return stack <= MAX_STACK and len(set(switches(network))) <= MAX_STAGE_INPUTS


def _is_all_inverted(network: Network) -> bool:
    return all(switch.is_inverted for switch in switches(network))


def _size(network: Network) -> int:
    return sum(1 for _ in switches(network))
