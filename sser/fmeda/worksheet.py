"""The worksheet: every failure mode under every goal, with its references looked up and checked."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from sser.errors import suggestion
from sser.fmeda.base_rates import Design
from sser.fmeda.measurement import Measurement
from sser.fmeda.project import Entry, Project, by_name, place_of, some
from sser.fmeda.schema import FAULT_TYPES, Element, Goal, Mechanism, Mode, Pin, key_of
from sser.fmeda.structure import has_permanent_rate, has_transient_rate

DISTRIBUTION_TOLERANCE = 1.000001e-4  # three times 33.33% will do
MAX_LINES = 500_000


@dataclass(frozen=True)
class Owner:
    """A leaf of the structure, or a pin: something that has failure modes."""

    entry: Entry[Element] | Entry[Pin]
    node: int | None  # its position in the design; None for a pin
    types: tuple[str, ...]  # of the faults that it has a rate for
    goals: frozenset[str]  # to which it is related
    measurement: Measurement | None = None


@dataclass(frozen=True)
class Line:
    """One failure mode under one goal. `mode` holds what the user stated, the rest what is used."""

    goal: Goal
    owner: Owner
    mode: Mode
    safety_related: bool
    measurement: Measurement | None
    safe_fraction: float
    single_point: bool
    mechanisms: tuple[Mechanism, ...]
    coverage: float
    multi_point: bool
    latent_mechanisms: tuple[Mechanism, ...]
    latent_coverage: float

    @property
    def label(self) -> str:
        return self.mode.id or f"{self.owner.entry.address}: {self.mode.name}"


def build_worksheet(design: Design) -> tuple[Line, ...]:
    """The lines of the first goal, then those of the second, each in the order of the structure."""
    project = design.project
    goals = by_name(project.goals, lambda entry: entry.item.id, "goal ID")
    mechanisms = by_name(project.mechanisms, lambda entry: entry.item.id, "mechanism ID")
    owners = {owner.entry.address.key: owner for owner in _owners(design, goals)}
    if len(goals) * (len(project.modes) + len(owners)) > MAX_LINES:
        raise project.error(f"goals times failure modes exceed the limit of {MAX_LINES:,} rows")
    groups: dict[tuple[str, tuple[str, str, str], str], list[Entry[Mode]]] = defaultdict(list)
    first_with_id: dict[tuple[str, str], Entry[Mode]] = {}
    for entry in project.modes:
        owner, mode = owners.get(entry.address.key), entry.item
        if owner is None:
            raise _unknown_owner(entry, project)
        if mode.type not in owner.types:
            raise entry.error(
                f"{entry.address} has no {mode.type} rate for this failure mode to take", "type"
            )
        for key in _goal_keys(entry, goals):
            groups[key, entry.address.key, mode.type].append(entry)
            if mode.id and (first := first_with_id.setdefault((key, key_of(mode.id)), entry)) is not entry:
                raise entry.error(f"duplicate ID {mode.id!r}; the first is at {place_of(first)}", "id")
    lines = []
    for key, goal in goals.items():
        under_goal = f" under {goal.id}" if len(goals) > 1 else ""
        for address, owner in owners.items():
            for fault_type in owner.types:
                entries = groups.get((key, address, fault_type)) or _implied(
                    owner, key, fault_type, under_goal
                )
                _check_distribution(entries, owner, under_goal)
                lines += [_line(entry, goal, owner, mechanisms) for entry in entries]
    return tuple(lines)


def _goal_keys(entry: Entry[Mode] | Entry[Element] | Entry[Pin], goals: dict[str, Goal]) -> list[str]:
    for name in entry.item.goals:
        if key_of(name) not in goals:
            hint = suggestion(name, (goal.id for goal in goals.values()))
            raise entry.error(f"unknown goal {name!r}{hint}", "goals")
    return list(dict.fromkeys(map(key_of, entry.item.goals)) or goals)


def _owners(design: Design, goals: dict[str, Goal]) -> Iterator[Owner]:
    def related(entry: Entry[Element] | Entry[Pin]) -> frozenset[str]:
        keys = _goal_keys(entry, goals)
        return frozenset(keys if entry.item.safety_related else ())

    nodes, project = design.nodes, design.project
    for position, node in enumerate(nodes):
        if node.is_leaf:
            has_rate = has_permanent_rate(node, nodes), has_transient_rate(node, nodes)
            types = tuple(name for name, has in zip(FAULT_TYPES, has_rate, strict=True) if has)
            part = node if node.parent is None else nodes[node.parent]
            yield Owner(
                node.entry, position, types, related(node.entry) & related(part.entry), node.measurement
            )
    yield from (Owner(entry, None, ("permanent",), related(entry)) for entry in project.pins)
    listed, package = sum(entry.item.count for entry in project.pins), project.settings.package
    if package and listed and listed != package.pins:
        hint = "; list the others too, with safety_related = false if they are not" * (listed < package.pins)
        raise project.pins[-1].error(f"{listed} pins are listed, and the package has {package.pins}{hint}")


def _unknown_owner(entry: Entry[Mode], project: Project) -> Exception:
    address = entry.address
    family = [each.address for each in project.elements if each.address.key[0] == address.key[0]]
    if not family:
        hint = suggestion(address.part, (each.address.part for each in project.elements))
        return entry.error(f"unknown part {address.part!r}{hint}", "part")
    subparts = [each.subpart for each in family if each.subpart]
    if not address.subpart:
        return entry.error(
            f"{address.part} has sub-parts, so a failure mode belongs to one of {some(subparts)}"
        )
    hint = suggestion(address.subpart, subparts)
    return entry.error(f"{address.part} has no sub-part {address.subpart!r}{hint}", "subpart")


def _implied(owner: Owner, goal: str, fault_type: str, under_goal: str) -> list[Entry[Mode]]:
    """No rate may drop out of the worksheet because nobody wrote a row for it."""
    if fault_type == "transient" and owner.measurement is not None:
        name = "soft error"
    elif goal not in owner.goals:
        name = "any"
    else:
        raise owner.entry.error(
            f"has a {fault_type} rate, but no {fault_type} failure modes{under_goal}; "
            "add them, or mark it as not safety-related"
        )
    mode = Mode.model_validate({"name": name, "type": fault_type, "single_point": True})
    return [Entry(mode, lambda cause, *_: owner.entry.error(cause), owner.entry.address)]


def _check_distribution(entries: list[Entry[Mode]], owner: Owner, under_goal: str) -> None:
    total = sum(entry.item.distribution for entry in entries)
    if abs(total - 1) > DISTRIBUTION_TOLERANCE:
        shares = " + ".join(f"{entry.item.distribution * 100:g}%" for entry in entries[:12])
        raise entries[0].error(
            f"the {entries[0].item.type} distributions of {owner.entry.address}{under_goal} add up to "
            f"{total * 100:.6g}%, not 100% ({shares}{' + ...' * (len(entries) > 12)})",
            "distribution",
        )


def _line(entry: Entry[Mode], goal: Goal, owner: Owner, register: dict[str, Mechanism]) -> Line:
    mode = entry.item
    measurement = owner.measurement if mode.type == "transient" else None
    related = mode.safety_related and key_of(goal.id) in owner.goals
    mechanisms = _look_up(entry, "mechanism", register)
    latent_mechanisms = _look_up(entry, "latent_mechanism", register)
    claims_latent = bool(latent_mechanisms) or mode.latent_coverage is not None

    single_point, multi_point = mode.single_point, mode.multi_point
    if multi_point is None:
        multi_point = claims_latent or (measurement is not None and single_point is not False)
    if single_point is None:
        single_point = bool(mechanisms) or mode.coverage is not None or measurement is not None
        if related and not (single_point or multi_point or mode.no_effect or mode.safe_fraction == 1):
            raise entry.error("say whether this failure mode alone can violate the goal", "single_point")
    if mode.no_effect and (single_point or multi_point):
        raise entry.error(
            "a failure mode with no effect is neither single-point nor multi-point", "no_effect"
        )

    safe_fraction, coverage, latent_coverage = mode.safe_fraction, mode.coverage, mode.latent_coverage
    if measurement is not None:
        safe_fraction = measurement.safe_fraction if safe_fraction is None else safe_fraction
        coverage = measurement.coverage if coverage is None else coverage
        latent_coverage = latent_coverage if claims_latent else measurement.latent_coverage
    if coverage is None:
        coverage = _best_claim(entry, "coverage", mechanisms)
    if latent_coverage is None:
        latent_coverage = _best_claim(entry, "latent_coverage", latent_mechanisms)
    return Line(
        goal,
        owner,
        mode,
        related,
        measurement,
        safe_fraction or 0.0,
        single_point,
        mechanisms,
        coverage,
        multi_point,
        latent_mechanisms,
        latent_coverage,
    )


def _look_up(entry: Entry[Mode], key: str, register: dict[str, Mechanism]) -> tuple[Mechanism, ...]:
    for name in getattr(entry.item, key):
        if key_of(name) not in register:
            hint = suggestion(name, (mechanism.id for mechanism in register.values()))
            raise entry.error(f"unknown mechanism {name!r}{hint}", key)
    return tuple(register[key_of(name)] for name in getattr(entry.item, key))


def _best_claim(
    entry: Entry[Mode], kind: Literal["coverage", "latent_coverage"], mechanisms: tuple[Mechanism, ...]
) -> float:
    """Mechanisms may well catch the same faults, so their coverages are not combined."""
    claims = [mechanism.claim(kind, entry.item.name) for mechanism in mechanisms]
    if claims and all(claim is None for claim in claims):
        raise entry.error(
            f"{mechanisms[0].id} has no {kind} for {entry.item.name!r}; state it there or in this row",
            kind.replace("coverage", "mechanism"),
        )
    return max((claim or 0.0 for claim in claims), default=0.0)
