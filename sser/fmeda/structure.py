"""Parts and sub-parts: their sizes, and how each comes by its share of the base rates."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from sser.errors import suggestion
from sser.fmeda.links import Links
from sser.fmeda.measurement import Measurement
from sser.fmeda.project import Address, Entry, Project, by_name
from sser.fmeda.schema import Element, Part
from sser.reliability.technologies import NON_VOLATILE, TECHNOLOGIES, Technology

BITS_PER_MBIT = 1e6
EXAMPLE_FIT_PER_MBIT = {3.3: 312.0, 5.0: 578.0}  # one foundry's SRAM, after Park, Joo and Lee
MEASURES = ("area", "gates", "transistors", "bits")


@dataclass(frozen=True)
class Node:
    """A part or a sub-part, with all that does not depend on temperature."""

    entry: Entry[Element]
    technology: str | None
    transistors: float | None  # stated, measured, or worked out from gates or bits
    measurement: Measurement | None
    fit_per_mbit: float | None
    own_transient_fit: float | None
    on_die: bool = False  # takes its own permanent rate from IEC TR 62380
    parent: int | None = None  # the position of a sub-part's part
    is_leaf: bool = True
    allocate_by: str | None = None  # of a part that shares a rate out, and of its sub-parts
    share: float = 0.0  # of the part's own rates

    @property
    def has_own_permanent_rate(self) -> bool:
        return self.on_die or self.entry.item.fit is not None

    def size(self, measure: str | None) -> float | None:
        element, measured = self.entry.item, self.measurement
        if measure == "area":
            return measured.area_mm2 if measured and element.area_mm2 is None else element.area_mm2
        if measure == "gates":
            return measured.gates if measured and element.gates is None else element.gates
        return {"transistors": self.transistors, "bits": element.bits, None: None}[measure]


def technologies_of(project: Project) -> dict[str, Technology]:
    known = dict(TECHNOLOGIES)
    names = [own.name for own in project.settings.technology]
    for position, own in enumerate(project.settings.technology):
        if own.name in names[:position]:
            raise project.error(f"duplicate technology {own.name!r}", "technology", position)
        constants = own.model_dump(exclude={"name"}, exclude_none=True)
        if own.name in known:
            known[own.name] = replace(known[own.name], **constants)
        elif own.lambda1 is None or own.lambda2 is None:
            cause = f"a new technology needs lambda1 and lambda2{suggestion(own.name, TECHNOLOGIES)}"
            raise project.error(cause, "technology", position)
        else:
            known[own.name] = Technology(**constants)
    return known


def build_structure(project: Project, technologies: dict[str, Technology], links: Links) -> tuple[Node, ...]:
    by_name(project.elements, lambda entry: str(entry.address), "name")
    by_name(project.pins, lambda entry: entry.item.name, "pin")
    listed = {entry.address.key for entry in project.elements}
    if stray := [address for address, _ in project.recorded if address.key not in listed]:
        raise project.error(f"the analysis of {stray[0]} belongs to no part of the structure")
    families: list[list[Entry[Element]]] = []
    for entry in project.elements:
        if not entry.address.subpart:
            families.append([])
        families[-1].append(entry)
    nodes: list[Node] = []
    for family in families:
        part, *subparts = (_node(entry, family[0].item, project, technologies, links) for entry in family)
        part = _placed_on_die(part, project, may_lack_rate=bool(subparts))
        if not part.has_own_permanent_rate:
            subparts = [_placed_on_die(node, project) for node in subparts]
        position = len(nodes)
        shared = _allocated(part, subparts) if subparts else [part]
        nodes += [shared[0], *(replace(node, parent=position) for node in shared[1:])]
    for node in nodes:
        if node.is_leaf and not (has_permanent_rate(node, nodes) or has_transient_rate(node, nodes)):
            raise node.entry.error(
                "has no failure rate: give it fit or transient_fit, a netlist, "
                "or a technology and a size together with an [iec62380] table"
            )
    return tuple(nodes)


def has_permanent_rate(node: Node, nodes: list[Node] | tuple[Node, ...]) -> bool:
    return node.has_own_permanent_rate or (
        node.parent is not None and nodes[node.parent].has_own_permanent_rate
    )


def has_transient_rate(node: Node, nodes: list[Node] | tuple[Node, ...]) -> bool:
    owners = (node,) if node.parent is None else (node, nodes[node.parent])
    return any(owner.own_transient_fit is not None for owner in owners)


def _node(
    entry: Entry[Element], part: Element, project: Project, technologies: dict[str, Technology], links: Links
) -> Node:
    element, measurement = entry.item, links.measurements.get(entry.address.key)
    technology = element.technology or part.technology
    if technology is not None and technology not in technologies:
        hint = suggestion(technology, technologies, list_up_to=40)
        raise entry.error(f"unknown technology {technology!r}{hint}", "technology")
    transistors = element.transistors
    if transistors is None and measurement is not None:
        transistors = measurement.transistors
    if transistors is None and technology is not None:
        constants = technologies[technology]
        counts = (
            (element.gates, constants.transistors_per_gate),
            (element.bits, constants.transistors_per_bit),
        )
        transistors = next((count * each for count, each in counts if count is not None and each), None)

    fit_per_mbit = _fit_per_mbit(entry, part, technology, project)
    rates = [element.transient_fit, measurement.base_fit if measurement else None]
    if fit_per_mbit is not None:
        rates.append(
            (element.bits or 0) / BITS_PER_MBIT * fit_per_mbit * project.settings.soft_errors.relative_flux
        )
    given = [rate for rate in rates if rate is not None]
    if len(given) > 1:
        raise entry.error("has two transient rates: keep one of transient_fit, the analysis, and FIT/Mbit")
    return Node(entry, technology, transistors, measurement, fit_per_mbit, given[0] if given else None)


def memory_rates(project: Project) -> dict[float, float]:
    own = project.settings.soft_errors.memory
    return {rate.supply_v: rate.fit_per_mbit for rate in own} if own else EXAMPLE_FIT_PER_MBIT


def _fit_per_mbit(
    entry: Entry[Element], part: Element, technology: str | None, project: Project
) -> float | None:
    element = entry.item
    inherits = element is not part and part.bits is None and element.bits is not None
    if element.fit_per_mbit is not None and element.bits is None and element is not part:
        raise entry.error("needs the key bits", "fit_per_mbit")
    owner = part if inherits and element.fit_per_mbit is None and element.supply_v is None else element
    if element.bits is None or (element.transient_fit is not None and element.fit_per_mbit is None):
        return None
    if owner.fit_per_mbit is not None:
        return owner.fit_per_mbit
    if owner.supply_v is None or technology in NON_VOLATILE:
        return None
    rates = memory_rates(project)
    if owner.supply_v not in rates:
        raise entry.error(
            f"no FIT/Mbit is known at {owner.supply_v:g} V, only at {', '.join(f'{v:g} V' for v in rates)}; "
            "give fit_per_mbit, or a [[soft_errors.memory]] table",
            "supply_v",
        )
    return rates[owner.supply_v]


def _placed_on_die(node: Node, project: Project, *, may_lack_rate: bool = False) -> Node:
    element = node.entry.item
    if element.fit is not None or project.settings.iec62380 is None:
        return node
    if node.technology is not None and node.transistors is not None:
        return replace(node, on_die=True)
    has_count = any(count is not None for count in (node.transistors, element.gates, element.bits))
    if node.technology is None and has_count:
        raise node.entry.error("needs a technology for its IEC TR 62380 rate, or else its own fit")
    if node.technology is not None and (has_count or not may_lack_rate):
        raise node.entry.error(f"needs the key transistors for its IEC TR 62380 rate as {node.technology}")
    return node


def _allocated(part: Node, subparts: list[Node]) -> list[Node]:
    assert isinstance(part.entry.item, Part)
    for node in subparts:
        if part.has_own_permanent_rate and node.entry.item.fit is not None:
            raise node.entry.error("its part has a permanent rate too; keep one of the two", "fit")
        if part.own_transient_fit is not None and node.own_transient_fit is not None:
            raise node.entry.error("its part has a transient rate too; keep one of the two")
        if part.on_die and node.technology != part.technology:
            cause = (
                "differs from that of its part, which has a size of its own; give sizes to the sub-parts only"
            )
            raise node.entry.error(cause, "technology")
    measure: str | None = part.entry.item.allocate_by
    if not part.has_own_permanent_rate and part.own_transient_fit is None:
        if measure is not None and not (measure == "transistors" and all(node.on_die for node in subparts)):
            raise part.entry.error("the part has no rate to share out; give it fit, or a size", "allocate_by")
        return [replace(part, is_leaf=False), *subparts]
    measure = measure or _only_common_measure(part, subparts)
    sizes = [node.size(measure) for node in subparts]
    if None in sizes:
        key = "area_mm2" if measure == "area" else measure
        raise subparts[sizes.index(None)].entry.error(
            f"needs the key {key}, by which its part's rate is shared"
        )
    total = sum(size or 0 for size in sizes)
    if total <= 0:
        raise part.entry.error(f"the sub-parts' {measure} add up to zero", "allocate_by")
    shared = (
        replace(node, allocate_by=measure, share=(size or 0) / total)
        for node, size in zip(subparts, sizes, strict=True)
    )
    return [replace(part, is_leaf=False, allocate_by=measure), *shared]


def _only_common_measure(part: Node, subparts: list[Node]) -> str:
    def is_stated(node: Node, measure: str) -> bool:
        if node.measurement is not None and measure == "transistors":
            return True
        return getattr(node.entry.item, "area_mm2" if measure == "area" else measure) is not None

    common = [measure for measure in MEASURES if all(is_stated(node, measure) for node in subparts)]
    if len(common) != 1:
        raise part.entry.error(
            f"needs allocate_by, one of {', '.join(common or MEASURES)}, to share its rate"
        )
    return common[0]


def gaps(nodes: tuple[Node, ...]) -> Iterator[tuple[str, list[Address]]]:
    """Leaves that lack one kind of rate, where that is likely to be an oversight."""
    leaves = [node for node in nodes if node.is_leaf]
    yield (
        "no permanent rate is given for",
        [node.entry.address for node in leaves if not has_permanent_rate(node, nodes)],
    )
    memories = (node for node in leaves if node.entry.item.bits and node.technology not in NON_VOLATILE)
    yield (
        "no soft-error rate (supply_v, fit_per_mbit or transient_fit) is given for the bits of",
        [node.entry.address for node in memories if not has_transient_rate(node, nodes)],
    )
