"""What an assessor would query in a worksheet, although it can be calculated."""

from collections.abc import Callable, Iterator, Sequence

from sser.fmeda.base_rates import BaseRates
from sser.fmeda.metrics import ROUNDING_NOISE
from sser.fmeda.project import some
from sser.fmeda.schema import Goal, Mechanism, key_of
from sser.fmeda.worksheet import Line
from sser.units import format_time


def is_too_slow(mechanism: Mechanism, goal: Goal) -> bool:
    """A test at start-up cannot stop a fault that comes later, whatever the time limit."""
    if mechanism.timing == "start-up":
        return True
    if mechanism.reaction_time is None or goal.time_limit is None:
        return False
    return mechanism.reaction_time > goal.time_limit * (1 + ROUNDING_NOISE)


def credited(lines: Sequence[Line]) -> list[Mechanism]:
    """The mechanisms that single-point coverage is claimed for."""
    counted = (line for line in lines if line.safety_related and line.single_point and line.coverage > 0)
    return list({mechanism.id: mechanism for line in counted for mechanism in line.mechanisms}.values())


def timely_coverage(line: Line) -> float:
    """The line's coverage if the mechanisms that are too slow earned none."""
    timely = [mechanism for mechanism in line.mechanisms if not is_too_slow(mechanism, line.goal)]
    if len(timely) == len(line.mechanisms):
        return line.coverage
    claims = (mechanism.claim("coverage", line.mode.name) or 0.0 for mechanism in timely)
    return min(line.coverage, max(claims, default=0.0))


def format_ms(time_ms: float) -> str:
    return f"{time_ms / 1000:g} s" if time_ms >= 1000 else format_time(time_ms * 1e9)


def timing_warnings(goal: Goal, lines: Sequence[Line]) -> Iterator[str]:
    mechanisms = credited(lines)
    for mechanism in mechanisms:
        if mechanism.timing == "start-up":
            yield f"{goal.id}: {mechanism.id} is too slow for single-point faults: it runs at start-up only"
        elif is_too_slow(mechanism, goal):
            yield (
                f"{goal.id}: {mechanism.id} is too slow: it takes {format_ms(mechanism.reaction_time or 0)}, "
                f"and the time limit is {format_ms(goal.time_limit or 0)}"
            )
    untimed = [each.id for each in mechanisms if each.reaction_time is None and each.timing == "periodic"]
    if untimed and goal.time_limit is not None:
        yield f"{goal.id}: no reaction_time to check against the time limit for periodic {some(untimed)}"


def _exceeds_register(line: Line) -> bool:
    pairs = (
        (line.mode.coverage, [each.claim("coverage", line.mode.name) for each in line.mechanisms]),
        (
            line.mode.latent_coverage,
            [m.claim("latent_coverage", line.mode.name) for m in line.latent_mechanisms],
        ),
    )
    return any(
        own is not None and any(claim is not None for claim in claims) and own > max(c or 0 for c in claims)
        for own, claims in pairs
    )


def _exceeds_measurement(line: Line) -> bool:
    measured = line.measurement
    return measured is not None and (
        line.coverage > measured.coverage
        or line.safe_fraction > measured.safe_fraction
        or not line.single_point
    )


def _falls_short_of_register(line: Line) -> bool:
    measured = line.measurement
    if measured is None or line.mode.coverage is not None or not measured.dangerous_fit:
        return False
    claim = max((each.claim("coverage", line.mode.name) or 0.0 for each in line.mechanisms), default=0.0)
    return measured.coverage < claim


_WARNINGS: dict[str, Callable[[Line], object]] = {
    "coverage is claimed with no mechanism named": lambda line: (
        (line.single_point and line.mode.coverage and not line.mechanisms)
        or (line.multi_point and line.mode.latent_coverage and not line.latent_mechanisms)
    ),
    "the row claims more coverage than the register of mechanisms": _exceeds_register,
    "the row claims more than the analysis measured": _exceeds_measurement,
    "measured coverage is below the register's, which permanent rows still use": _falls_short_of_register,
    "a mechanism has no effect, as the row is not flagged single-point": lambda line: (
        line.mechanisms and not line.single_point
    ),
    "a latent mechanism has no effect, as the row is not flagged multi-point": lambda line: (
        line.latent_mechanisms and not line.multi_point
    ),
}

_ASSUMPTIONS: dict[str, Callable[[Line], object]] = {
    "Covered faults count as detected where the row is not flagged multi-point": lambda line: (
        line.single_point and line.coverage and not line.multi_point
    ),
    "Rows flagged neither single-point nor multi-point count as safe": lambda line: (
        not line.single_point and not line.multi_point
    ),
    "Of several mechanisms on one row, the best coverage counts": lambda line: (
        len(line.mechanisms) > 1 or len(line.latent_mechanisms) > 1
    ),
}


def _matching(tests: dict[str, Callable[[Line], object]], lines: Sequence[Line]) -> Iterator[str]:
    related = [line for line in lines if line.safety_related]
    for words, test in tests.items():
        if labels := [line.label for line in related if test(line)]:
            yield f"{words} ({some(labels, 3)})"


def warnings(rates: BaseRates, lines: Sequence[Line]) -> Iterator[str]:
    project = rates.design.project
    yield from _matching(_WARNINGS, lines)
    used = {
        (mechanism.id, key_of(line.mode.name))
        for line in lines
        for mechanism in (*line.mechanisms, *line.latent_mechanisms)
    }
    for mechanism in (entry.item for entry in project.mechanisms):
        if unused := [mode.name for mode in mechanism.mode if (mechanism.id, key_of(mode.name)) not in used]:
            yield f"{mechanism.id} has its own coverage for {some(unused)}, but no such row names it"
    if rates.pin_fit and not project.pins:
        left_out = rates.package_fit + rates.overstress_fit
        yield f"no pins are listed, so the package's {left_out:.4g} FIT is left out of the FMEDA"
    if rates.hours == "calendar" and rates.transient_scale < 1:
        yield (
            "rates are for each calendar hour, but ISO 26262's PMHF targets are for each operating hour; "
            f"on that basis PMHF is about {1 / rates.transient_scale:.3g} times as large"
        )


def assumptions(rates: BaseRates, lines: Sequence[Line]) -> Iterator[str]:
    component = rates.design.project.settings.component
    dual_point = "detected plus latent" if component.dual_point == "all" else "detected"
    lifetime = f"{component.lifetime_h:,.10g} {rates.hours} hours"
    yield f"PMHF = single-point + residual + ({dual_point}) × latent × {lifetime}."
    if rates.transient_scale != 1:
        yield f"Transient rates are put on calendar hours by the factor τon = {rates.transient_scale:g}."
    if rates.overstress_fit:
        yield "The pins share the overstress rate equally."
    if unrelated := [line.owner.entry.address for line in lines if not line.safety_related]:
        yield f"Not safety-related, for some goal or failure mode: {some(unrelated)}."
    yield from (f"{sentence}." for sentence in _matching(_ASSUMPTIONS, lines))
    untimed = [
        each.id for each in credited(lines) if each.reaction_time is None and each.timing != "start-up"
    ]
    if untimed:
        yield f"Taken to react in time, as they state no reaction_time: {some(untimed)}."
    if unlimited := [line.goal.id for line in lines if line.goal.time_limit is None and line.mechanisms]:
        yield f"Reaction times are not checked for {some(unlimited)}, for lack of a time_limit."
    if any(line.measurement for line in lines):
        yield "Intervals (95%) cover the sampling error of the linked analyses, and no error of their model."
