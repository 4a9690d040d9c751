"""The base failure rates of a component, before any safety mechanism, and their allocation."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, get_args

import pandas as pd

from sser.files import PathLike
from sser.fmeda.links import Links, resolve_links
from sser.fmeda.loading import load_project
from sser.fmeda.project import Project, some
from sser.fmeda.run_results import Progress
from sser.fmeda.structure import Node, build_structure, gaps, has_transient_rate, technologies_of
from sser.reliability import arrhenius
from sser.reliability.iec62380 import RULE_IN_WORDS, DieRate, Hours, MixingRule, die_rate
from sser.reliability.mission import Mission
from sser.reliability.package import PackageRate, estimated_thermal_resistance, package_rate
from sser.reliability.technologies import TECHNOLOGIES, Technology

MAX_JUNCTION_RISE_K = 400


@dataclass(frozen=True)
class Design:
    """A project with its links resolved. Nothing in it depends on temperature."""

    project: Project
    links: Links
    technologies: dict[str, Technology]
    nodes: tuple[Node, ...]
    die_transistors: dict[str, float]

    @property
    def hours(self) -> Hours:
        handbook = self.project.settings.iec62380
        return handbook.hours if handbook else "operating"

    @property
    def given_fit(self) -> float:
        return math.fsum(node.entry.item.fit or 0 for node in self.nodes)

    @property
    def transient_fit(self) -> float:
        """For each operating hour."""
        return math.fsum(node.own_transient_fit or 0 for node in self.nodes)

    def die(
        self, mission: Mission, junction_rise_k: float, hours: Hours, rule: MixingRule | None = None
    ) -> DieRate:
        handbook = self.project.settings.iec62380
        assert handbook is not None
        return die_rate(
            self.die_transistors,
            self.technologies,
            year=handbook.year,
            mission=mission,
            junction_rise_k=junction_rise_k,
            hours=hours,
            rule=rule or handbook.mixed_technologies or "maximum",
        )

    def package(self, mission: Mission | None, junction_rise_k: float) -> tuple[PackageRate | None, float]:
        """The handbook's working, if it is used, and the rate that counts."""
        package = self.project.settings.package
        if package is None or package.fit is not None:
            return None, (package and package.fit) or 0.0
        assert mission is not None
        rate = package_rate(package, mission, junction_rise_k)
        return rate, rate.fit


@dataclass(frozen=True)
class Estimate:
    """The whole component's permanent rate by another model, for comparison."""

    model: str
    junction_c: float | None  # None: the mean over the mission's working phases
    factors: dict[str, float]
    fit: float


@dataclass(frozen=True)
class BaseRates:
    """Permanent rates are on the basis `hours`, and transient ones for each operating hour. All in FIT."""

    name: str
    hours: Hours
    mission: Mission | None
    thermal_resistance_k_per_w: float | None
    junction_rise_k: float | None
    die: DieRate | None
    package: PackageRate | None
    die_fit: float
    given_fit: float  # of the parts that state their own
    package_fit: float
    overstress_fit: float
    pin_fit: float | None
    permanent_fit: float
    transient_fit: float
    transient_scale: float  # puts a transient rate on the basis `hours`
    structure: pd.DataFrame = field(repr=False)
    die_variants: pd.DataFrame = field(repr=False)
    estimates: tuple[Estimate, ...]
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]
    design: Design = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        from sser.fmeda.documents import base_rates_document

        return base_rates_document(self)


def base_failure_rate(project: PathLike) -> BaseRates:
    """The IEC TR 62380 and soft-error base rates of a project file, with every intermediate value."""
    return base_rates(prepare(load_project(project)))


def prepare(project: Project, on_progress: Progress = lambda *_: None) -> Design:
    settings = project.settings
    handbook, package = settings.iec62380, settings.package
    if not (project.elements or package or settings.mil217 or settings.arrhenius):
        raise project.error("the project has nothing that can fail: add a [[part]] or a [package]")
    if package and package.fit is None and handbook is None:
        raise project.error(
            "needs an [iec62380] table for its mission profile, or else its own fit", "package"
        )
    if package and handbook and (package.hours, handbook.hours) == ("operating", "calendar"):
        raise project.error(
            "cannot be operating hours while the die is on calendar hours", "package", "hours"
        )
    if package and package.fit is None and handbook and not handbook.mission.cycles:
        raise project.error("needs cycles, from which the package's rate follows", "iec62380", "mission")
    if project.pins and package is None:
        raise project.pins[0].error("pins need a [package] table, whose rate they share")
    if handbook and handbook.overstress and package is None:
        raise project.error("needs a [package] table, whose pins share this rate", "iec62380", "overstress")
    technologies = technologies_of(project)
    links = resolve_links(project, on_progress)
    nodes = build_structure(project, technologies, links)
    transistors: dict[str, float] = defaultdict(float)
    for node in nodes:
        if node.on_die and node.technology and node.transistors:
            transistors[node.technology] += node.transistors
    if handbook and handbook.mixed_technologies is None and len(transistors) > 1:
        rules = "; ".join(f'"{rule}": {words}' for rule, words in RULE_IN_WORDS.items())
        cause = f"the die mixes {len(transistors)} technologies, so it needs mixed_technologies ({rules})"
        raise project.error(cause, "iec62380")
    return Design(project, links, technologies, nodes, dict(transistors))


def base_rates(
    design: Design, junction_rise_k: float | None = None, ambient_c: float | None = None
) -> BaseRates:
    """A junction rise or an ambient temperature given here replaces the project's own."""
    settings = design.project.settings
    handbook, mission, die, resistance = settings.iec62380, None, None, None
    variants = pd.DataFrame(columns=["mixed_technologies", "calendar_fit", "operating_fit"])
    if handbook is not None:
        mission = handbook.mission if ambient_c is None else handbook.mission.at_ambient(ambient_c)
        if junction_rise_k is None:
            resistance, junction_rise_k = _self_heating(design.project)
        die = design.die(mission, junction_rise_k, handbook.hours)
        for rule in get_args(MixingRule):
            bases: tuple[Hours, ...] = ("calendar", "operating")
            variants.loc[len(variants)] = [
                rule,
                *(design.die(mission, junction_rise_k, h, rule).fit for h in bases),
            ]
    package, package_fit = design.package(mission, junction_rise_k or 0.0)
    die_fit, overstress_fit = die.fit if die else 0.0, handbook.overstress if handbook else 0.0
    return BaseRates(
        name=settings.component.name,
        hours=design.hours,
        mission=mission,
        thermal_resistance_k_per_w=resistance,
        junction_rise_k=junction_rise_k,
        die=die,
        package=package,
        die_fit=die_fit,
        given_fit=design.given_fit,
        package_fit=package_fit,
        overstress_fit=overstress_fit,
        pin_fit=(package_fit + overstress_fit) / settings.package.pins if settings.package else None,
        permanent_fit=die_fit + design.given_fit + package_fit + overstress_fit,
        transient_fit=design.transient_fit,
        transient_scale=mission.time_on if mission and design.hours == "calendar" else 1.0,
        structure=_allocation(design, die),
        die_variants=variants,
        estimates=tuple(_estimates(design.project, mission, die)),
        assumptions=(*_assumptions(design, resistance), *design.links.assumptions),
        warnings=(*design.project.warnings, *design.links.warnings, *_warnings(design, die)),
        design=design,
    )


def _self_heating(project: Project) -> tuple[float | None, float]:
    handbook, package = project.settings.iec62380, project.settings.package
    assert handbook is not None
    if handbook.junction_rise_k is not None:
        return None, handbook.junction_rise_k
    resistance = handbook.thermal_resistance_k_per_w
    if resistance is None and package is not None:
        resistance = estimated_thermal_resistance(package, handbook.air_flow)
    if resistance is None:
        raise project.error(
            "needs thermal_resistance_k_per_w: there is no formula for this package", "iec62380"
        )
    rise_k = resistance * (handbook.power_w or 0)
    if rise_k > MAX_JUNCTION_RISE_K:
        cause = (
            f"{handbook.power_w:g} W through {resistance:.4g} K/W would heat the junction by {rise_k:.0f} K"
        )
        raise project.error(cause, "iec62380", "power_w")
    return resistance, rise_k


def _allocation(design: Design, die: DieRate | None) -> pd.DataFrame:
    """One row for each of the design's nodes, in order. A part's rates include its sub-parts'."""
    per_transistor = {each.name: each.fit / each.transistors for each in (die.technologies if die else ())}
    nodes = design.nodes
    own_permanent = [
        (node.transistors or 0) * per_transistor.get(node.technology or "", 0)
        if node.on_die
        else node.entry.item.fit or 0.0
        for node in nodes
    ]
    own_transient = [node.own_transient_fit or 0.0 for node in nodes]
    totals = {}
    for column, own in (("permanent_fit", own_permanent), ("transient_fit", own_transient)):
        totals[column] = total = list(own)
        for position, node in enumerate(nodes):
            if node.parent is not None:
                total[position] += own[node.parent] * node.share
                total[node.parent] += own[position]
    return pd.DataFrame(
        {
            "part": [node.entry.address.part for node in nodes],
            "subpart": [node.entry.address.subpart for node in nodes],
            "is_leaf": pd.Series([node.is_leaf for node in nodes], dtype=bool),
            "technology": [node.technology or "" for node in nodes],
            "transistors": pd.Series([node.transistors for node in nodes], dtype=float),
            "share": pd.Series(
                [n.share if n.allocate_by and n.is_leaf else None for n in nodes], dtype=float
            ),
            "own_permanent_fit": pd.Series(own_permanent, dtype=float),
            "own_transient_fit": pd.Series(own_transient, dtype=float),
            **{column: pd.Series(total, dtype=float) for column, total in totals.items()},
            "source": [_source(node) for node in nodes],
        }
    )


def _source(node: Node) -> str:
    element = node.entry.item
    origins = [
        "IEC TR 62380" if node.on_die else "",
        "given" if element.fit is not None or element.transient_fit is not None else "",
        f"share by {node.allocate_by}" if node.allocate_by and node.is_leaf else "",
        f"{node.fit_per_mbit:g} FIT/Mbit" if node.fit_per_mbit is not None else "",
        node.measurement.source if node.measurement else "",
    ]
    return "; ".join(filter(None, origins)) or "sum of sub-parts"


def _estimates(project: Project, mission: Mission | None, die: DieRate | None) -> Iterator[Estimate]:
    def temperatures(junction_c: float | None, table: str) -> list[tuple[float, float]]:
        if junction_c is not None:
            return [(junction_c, 1.0)]
        if mission is None or die is None:
            raise project.error("needs junction_c, or an [iec62380] table with a mission profile", table)
        return [
            (t, phase.time / mission.time_on)
            for t, phase in zip(die.junctions_c, mission.phases, strict=True)
        ]

    if (circuit := project.settings.mil217) is not None:
        spread = temperatures(circuit.junction_c, "mil217")
        pi_t = sum(float(circuit.pi_t(t)) * weight for t, weight in spread)
        fit = sum(float(circuit.fit(t)) * weight for t, weight in spread)
        yield Estimate("MIL-HDBK-217F", circuit.junction_c, circuit.factors() | {"pi_t": pi_t}, fit)
    if (test := project.settings.arrhenius) is not None:
        spread = temperatures(test.junction_c, "arrhenius")
        factor = sum(
            float(arrhenius.acceleration(test.activation_ev, test.reference_c, t)) * w for t, w in spread
        )
        given = {
            "reference_fit": test.fit,
            "reference_c": test.reference_c,
            "activation_ev": test.activation_ev,
        }
        yield Estimate("Arrhenius", test.junction_c, given | {"acceleration": factor}, test.fit * factor)


def _assumptions(design: Design, resistance: float | None) -> Iterator[str]:
    settings = design.project.settings
    handbook, package = settings.iec62380, settings.package
    if handbook is not None:
        counted = "τoff = 0" if handbook.hours == "operating" else "time switched off counts"
        yield f"The die's rate is for each {handbook.hours} hour ({counted})."
        if handbook.mixed_technologies and len(design.die_transistors) > 1:
            rule = handbook.mixed_technologies
            yield f'Mixed technologies follow the rule "{rule}": {RULE_IN_WORDS[rule]}.'
        yield "The IEC TR 62380 constants come from secondary sources: check them against the standard."
        if own := [
            name for name in design.die_transistors if design.technologies[name] != TECHNOLOGIES.get(name)
        ]:
            yield f"The project sets its own constants for {some(own)}."
        if resistance is not None and handbook.thermal_resistance_k_per_w is None:
            yield f"RTHja = {resistance:.4g} K/W is from an unverified formula; prefer a data sheet's."
        if not handbook.overstress:
            yield "Electrical overstress is not counted (πI = 0)."
    if handbook and package and package.fit is None:
        yield f"The package's rate is {'with' if package.solder_joints else 'without'} its solder joints."
        if package.hours != handbook.hours:
            yield (
                "The package's rate is for each calendar hour, as the handbook gives it, and is added "
                'unscaled. With package.hours = "operating" it would be '
                f"{1 / handbook.mission.time_on:.3g} times as large."
            )
        if package.lambda3 is None and package.type != "two-rows":
            yield f"λ3 of a {package.type} package is unverified; lambda3 replaces it."
    memories = [node for node in design.nodes if node.fit_per_mbit is not None]
    if memories:
        flux = settings.soft_errors.relative_flux
        yield f"Memories see {flux:g} × the flux of New York; a Mbit is 10⁶ bits."
    if not settings.soft_errors.memory and any(
        node.entry.item.fit_per_mbit is None
        and design.nodes[node.parent or 0].entry.item.fit_per_mbit is None
        for node in memories
    ):
        yield "FIT/Mbit by supply voltage is a published example, not your foundry's figure."
    leaves = [node for node in design.nodes if node.is_leaf]
    if immune := [node.entry.address for node in leaves if not has_transient_rate(node, design.nodes)]:
        which = some(immune, 3) if len(immune) < len(leaves) else "any part"
        yield f"No transient faults are counted for {which}."


def _warnings(design: Design, die: DieRate | None) -> Iterator[str]:
    yield from (f"{gap} {some(addresses)}" for gap, addresses in gaps(design.nodes) if addresses)
    if die and max(die.junctions_c) > 175:
        yield f"the junction reaches {max(die.junctions_c):.0f} °C, beyond what silicon parts are rated for"
    if die and not die.technologies:
        yield "no part has a technology and a size, so the IEC TR 62380 die rate is zero"
