"""Splits a cell into stages: groups of transistors joined by their channels, with one output each."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from itertools import permutations

from sser.errors import InputError
from sser.formats.spice import ModelCard, Subcircuit, Transistor
from sser.library.stage_circuit import MAX_STAGE_INPUTS, StageCircuit
from sser.netlist.cells import CellLogic, Function

MAX_CELL_INPUTS = 12
DIFFUSION_LENGTH_PER_GATE_LENGTH = 100 / 45
HIGH_RAILS = ("vdd", "vcc", "vpwr", "vpb", "vnw", "vddpe")
LOW_RAILS = ("vss", "gnd", "vgnd", "vnb", "vpw", "0")


class NotStaticLogicError(Exception):
    """The cell is not a loop-free network of complementary stages."""


@dataclass(frozen=True)
class PlacedStage:
    circuit: StageCircuit
    size: float
    inputs: tuple[str, ...]
    output: str


def prepare_cell(cell: Subcircuit, card: ModelCard, diffusion_um: float | None = None) -> Subcircuit:
    """The cell with its rails named vdd and vss and dropped from its pins, and with every junction sized."""

    def rail(node: str) -> str:
        name = node.lower().rstrip("!")
        return "vdd" if name in HIGH_RAILS else "vss" if name in LOW_RAILS else node

    transistors = []
    for t in cell.transistors:
        if t.model not in card.is_p_type:
            known = ", ".join(sorted(card.is_p_type))
            raise InputError(
                f"{cell.name} uses the model {t.model}; the card has {known}", cell.path, cell.line
            )
        reach_um = diffusion_um or t.length_um * DIFFUSION_LENGTH_PER_GATE_LENGTH
        area_um2, perimeter_um = round(t.width_um * reach_um, 12), round(2 * (t.width_um + reach_um), 9)
        transistors.append(
            replace(
                _renamed(t, {node: rail(node) for node in (t.drain, t.gate, t.source, t.bulk)}),
                drain_area_um2=t.drain_area_um2 or area_um2,
                source_area_um2=t.source_area_um2 or area_um2,
                drain_perimeter_um=t.drain_perimeter_um or perimeter_um,
                source_perimeter_um=t.source_perimeter_um or perimeter_um,
            )
        )
    return replace(
        cell,
        pins=tuple(pin for pin in cell.pins if rail(pin) not in ("vdd", "vss")),
        transistors=tuple(transistors),
        capacitors=tuple(replace(c, first=rail(c.first), second=rail(c.second)) for c in cell.capacitors),
    )


def split_into_stages(cell: Subcircuit, card: ModelCard) -> list[PlacedStage]:
    """The stages of a prepared cell, each after those that drive it."""
    if not cell.transistors:
        raise NotStaticLogicError("it has no transistors")
    if not {"vdd", "vss"} <= {end for t in cell.transistors for end in (t.drain, t.source)}:
        raise NotStaticLogicError("it has no supply pins with names such as VDD and VSS")
    visible = {*cell.pins, *(t.gate for t in cell.transistors)}
    stages = {}
    for group in _channel_groups(cell.transistors):
        outputs = sorted({end for t in group for end in (t.drain, t.source)} & visible - {"vdd", "vss"})
        if len(outputs) != 1:
            raise NotStaticLogicError("it has pass transistors")
        stages[outputs[0]] = _canonical_stage(_merge_fingers(group), outputs[0], card)
    try:
        order = list(TopologicalSorter({y: stage.inputs for y, stage in stages.items()}).static_order())
    except CycleError:
        raise NotStaticLogicError("it stores a value") from None
    if floating := [node for node in order if node not in stages and node not in cell.pins]:
        raise NotStaticLogicError(f"nothing drives its node {floating[0]}")
    return [stages[node] for node in order if node in stages]


def drain_areas_um2(stage: StageCircuit, card: ModelCard) -> tuple[float, float]:
    """What collects charge while the output is low (p-type junctions), and while it is high (n-type)."""

    def on_output_um2(p_type: bool) -> float:
        junctions = [t for t in stage.transistors if card.is_p_type[t.model] == p_type]
        return sum(
            t.fingers * (t.drain_area_um2 * (t.drain == "y") + t.source_area_um2 * (t.source == "y"))
            for t in junctions
        )

    return on_output_um2(True), on_output_um2(False)


def cell_logic(cell: Subcircuit, stages: list[PlacedStage]) -> CellLogic:
    """The functions that the stages compute. Raises if one of them can be left undriven."""
    driven = {stage.output for stage in stages}
    inputs = tuple(pin for pin in cell.pins if pin not in driven)
    tables = dict.fromkeys((pin for pin in cell.pins if pin in driven), 0)
    if len(inputs) > MAX_CELL_INPUTS:
        raise NotStaticLogicError(f"it has over {MAX_CELL_INPUTS} inputs")
    for vector in range(1 << len(inputs)):
        value = {pin: vector >> bit & 1 for bit, pin in enumerate(inputs)}
        for stage in stages:
            state = sum(value[node] << bit for bit, node in enumerate(stage.inputs))
            if state not in stage.circuit.states:
                raise NotStaticLogicError("a stage floats or fights for some input")
            value[stage.output] = stage.circuit.value(state)
        for pin in tables:
            tables[pin] |= value[pin] << vector
    if not tables:
        raise NotStaticLogicError("it has no output")
    outputs = {pin: Function(inputs, table) for pin, table in tables.items()}
    return CellLogic(cell.name, cell.pins, outputs, power_pins=("vdd", "vss"))


def _channel_groups(transistors: Iterable[Transistor]) -> list[list[Transistor]]:
    groups: list[tuple[set[str], list[Transistor]]] = []
    for t in transistors:
        nodes, members = {t.drain, t.source} - {"vdd", "vss"}, [t]
        if not nodes:
            continue  # a dummy between the rails
        for group in [group for group in groups if group[0] & nodes]:
            groups.remove(group)
            nodes, members = nodes | group[0], group[1] + members
        groups.append((nodes, members))
    return [members for _, members in groups]


def _merge_fingers(transistors: list[Transistor]) -> list[Transistor]:
    """Equal devices in parallel are the fingers of one transistor; so are equal stacks in parallel."""
    colour = _colours(transistors, {t.gate: t.gate for t in transistors}, {"vdd", "vss"})
    first_of = {shade: node for node, shade in sorted(colour.items(), reverse=True)}
    fingers: dict[Transistor, float] = defaultdict(float)
    for t in transistors:
        names = {t.gate: t.gate, t.bulk: t.bulk} | {end: first_of[colour[end]] for end in (t.drain, t.source)}
        fingers[replace(_oriented(_renamed(t, names)), fingers=1.0)] += t.fingers
    return [replace(t, fingers=count) for t, count in fingers.items()]


def _colours(transistors: list[Transistor], gates: Mapping[str, str], fixed: set[str]) -> dict[str, str]:
    """Labels channel nodes so that two share a label only if they sit alike in the network."""
    ends = [(t, a, b) for t in transistors for a, b in ((t.drain, t.source), (t.source, t.drain))]
    colour = {node: node if node in fixed else "" for _, node, _ in ends}
    for _ in range(MAX_STAGE_INPUTS):
        around: dict[str, list[tuple]] = defaultdict(list)
        for t, node, other in ends:
            around[node].append((gates[t.gate], t.model, t.width_um, t.length_um, t.fingers, colour[other]))
        views = {node: repr((colour[node], sorted(around[node]))) for node in colour}
        ranks = {view: f"s{rank}" for rank, view in enumerate(sorted(set(views.values())))}
        colour = {node: node if node in fixed else ranks[views[node]] for node in colour}
    return colour


def _canonical_stage(transistors: list[Transistor], output: str, card: ModelCard) -> PlacedStage:
    """Names the nodes so that stages which differ only in size, or in their names, compare equal."""
    inputs = sorted({t.gate for t in transistors} - {"vdd", "vss"})
    if not 1 <= len(inputs) <= MAX_STAGE_INPUTS:
        raise NotStaticLogicError(f"a stage has {len(inputs)} inputs; 1 to {MAX_STAGE_INPUTS} are supported")
    if output in inputs:
        raise NotStaticLogicError("it stores a value, or ties its output off")
    if any(t.bulk not in ("vdd", "vss") for t in transistors):
        raise NotStaticLogicError("a transistor's bulk is not on a rail")
    size = min(t.fingers for t in transistors)
    rails = {"vdd": "vdd", "vss": "vss"}
    candidates = []
    for order in permutations(inputs):
        gates = rails | {node: f"i{pin}" for pin, node in enumerate(order)}
        colour = _colours(transistors, gates, {"vdd", "vss"})
        inner = sorted(colour.keys() - {"vdd", "vss", output}, key=colour.__getitem__)
        names = gates | {output: "y"} | {node: f"s{k}" for k, node in enumerate(inner)}
        renamed = (replace(_oriented(_renamed(t, names)), fingers=t.fingers / size) for t in transistors)
        ordered = sorted(renamed, key=repr)
        candidates.append((repr(ordered), order, tuple(ordered)))
    _, order, best = min(candidates, key=lambda candidate: candidate[:2])
    pulls = [_pulled_up_and_down(best, state, card) for state in range(1 << len(order))]
    table = sum((not down) << state for state, (_, down) in enumerate(pulls))
    states = tuple(state for state, (up, down) in enumerate(pulls) if up != down)
    return PlacedStage(StageCircuit(len(order), table, states, best), size, order, output)


def _pulled_up_and_down(
    transistors: tuple[Transistor, ...], state: int, card: ModelCard
) -> tuple[bool, bool]:
    def conducts(t: Transistor) -> bool:
        gate_is_high = t.gate == "vdd" or (t.gate[0] == "i" and bool(state >> int(t.gate[1:]) & 1))
        return gate_is_high != card.is_p_type[t.model]

    def reaches(rail: str, p_type: bool) -> bool:
        channels = [
            {t.drain, t.source} for t in transistors if conducts(t) and card.is_p_type[t.model] == p_type
        ]
        reached = {rail}
        for _ in channels:
            reached = reached.union(*(ends for ends in channels if ends & reached))
        return "y" in reached

    return reaches("vdd", True), reaches("vss", False)


def _renamed(t: Transistor, names: Mapping[str, str]) -> Transistor:
    return replace(t, drain=names[t.drain], gate=names[t.gate], source=names[t.source], bulk=names[t.bulk])


def _oriented(t: Transistor) -> Transistor:
    """Drain and source in a fixed order, with a rail as the source."""
    if (t.drain not in ("vdd", "vss"), t.drain) >= (t.source not in ("vdd", "vss"), t.source):
        return t
    return replace(
        t,
        drain=t.source,
        source=t.drain,
        drain_area_um2=t.source_area_um2,
        source_area_um2=t.drain_area_um2,
        drain_perimeter_um=t.source_perimeter_um,
        source_perimeter_um=t.drain_perimeter_um,
    )
