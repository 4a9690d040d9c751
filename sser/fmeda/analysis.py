"""From base rates and a worksheet to the metrics and the verdict of each safety goal."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sser.files import PathLike
from sser.fmeda import review
from sser.fmeda.advice import Remedy, remedies
from sser.fmeda.base_rates import BaseRates, base_rates, prepare
from sser.fmeda.loading import load_project
from sser.fmeda.measurement import RATES
from sser.fmeda.metrics import (
    ASIL_TARGETS,
    INPUTS,
    Columns,
    Exposure,
    Metrics,
    Targets,
    classify,
    metrics_of,
    sums,
    targets_of,
)
from sser.fmeda.project import Entry, Project, some
from sser.fmeda.run_results import Progress
from sser.fmeda.schema import FAULT_TYPES, Goal, Pin
from sser.fmeda.worksheet import Line, build_worksheet


@dataclass(frozen=True)
class Verdict:
    """On one type of fault under one goal."""

    passed: bool | None  # None: there is no such rate, or no target
    missed: tuple[str, ...]  # of "spfm", "lfm" and "pmhf"
    uncertain: tuple[str, ...]  # those whose interval holds the target
    remedies: tuple[Remedy, ...]


@dataclass(frozen=True)
class GoalResult:
    id: str
    asil: str
    targets: Targets
    permanent: Metrics
    transient: Metrics
    total: Metrics
    verdicts: dict[str, Verdict]  # for "permanent" and "transient"
    passed: bool
    highest_asil: str | None  # the most demanding of B, C and D whose targets both types of fault meet
    slow_mechanisms: tuple[str, ...]
    doubts: tuple[str, ...]  # why a pass cannot be relied on
    goal: Goal = field(repr=False)


@dataclass(frozen=True)
class FmedaResult:
    name: str
    goals: tuple[GoalResult, ...]
    worksheet: pd.DataFrame = field(repr=False)  # a row for each failure mode under each goal
    base_rates: BaseRates = field(repr=False)
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]
    lines: tuple[Line, ...] = field(repr=False)  # what stands behind each row

    @property
    def passed(self) -> bool:
        """Whether the permanent and the transient metrics of every goal meet its targets."""
        return all(goal.passed for goal in self.goals)

    @property
    def doubts(self) -> tuple[str, ...]:
        return tuple(f"{goal.id}: {doubt}" for goal in self.goals for doubt in goal.doubts)

    def costliest(
        self, goal: str, fault_type: str, count: int | None = 10, *, latent: bool = False
    ) -> pd.DataFrame:
        """Rows by their single-point and residual FIT, or latent FIT, as `cost_fit` and `cost_share`."""
        rows = self.worksheet[(self.worksheet["goal"] == goal) & (self.worksheet["type"] == fault_type)]
        cost = rows["latent_fit"] if latent else rows["single_point_fit"] + rows["residual_fit"]
        ranked = rows.assign(cost_fit=cost, cost_share=cost / (cost.sum() or 1))[cost > 0]
        return ranked.sort_values("cost_fit", ascending=False, kind="stable")[:count]

    def to_dict(self) -> dict[str, Any]:
        from sser.fmeda.documents import fmeda_document

        return fmeda_document(self)


def analyze_fmeda(project: PathLike) -> FmedaResult:
    """The FMEDA of a TOML project, or of a workbook that sser wrote. Linked netlists are analysed first."""
    return analyze_project(load_project(project))


def analyze_project(project: Project, on_progress: Progress = lambda *_: None) -> FmedaResult:
    if not project.goals:
        raise project.error(
            "the project has no safety goal: add a [[goal]], or use sser bfr for base rates alone"
        )
    _exposure(project)  # refused now, and not after a long analysis
    design = prepare(project, on_progress)
    return evaluate(base_rates(design), build_worksheet(design))


def _exposure(project: Project) -> Exposure:
    component = project.settings.component
    if component.lifetime_h is None:
        raise project.error("the key 'lifetime_h' is missing; PMHF needs it", "component")
    return Exposure(component.lifetime_h, component.dual_point == "all")


def evaluate(rates: BaseRates, lines: tuple[Line, ...]) -> FmedaResult:
    project = rates.design.project
    exposure = _exposure(project)
    worksheet = _frame(rates, lines)
    goals, warnings = [], [*rates.warnings, *review.warnings(rates, lines)]
    for entry in project.goals:
        rows = worksheet[worksheet["goal"] == entry.item.id]
        goals.append(_judge(entry, rows, lines, exposure))
        warnings += review.timing_warnings(entry.item, [lines[row] for row in rows.index])
        warnings += _verdict_warnings(goals[-1])
    assumptions = (*rates.assumptions, *review.assumptions(rates, lines))
    return FmedaResult(rates.name, tuple(goals), worksheet, rates, assumptions, tuple(warnings), lines)


def _frame(rates: BaseRates, lines: Sequence[Line]) -> pd.DataFrame:
    fit_of = {
        "permanent": rates.structure["permanent_fit"].tolist(),
        "transient": (rates.structure["transient_fit"] * rates.transient_scale).tolist(),
    }

    def record(line: Line) -> dict[str, Any]:
        owner, mode = line.owner, line.mode
        if isinstance(owner.entry.item, Pin):
            element_fit = (rates.pin_fit or 0.0) * owner.entry.item.count
        else:
            element_fit = fit_of[mode.type][owner.node]
        return {
            "goal": line.goal.id,
            "id": mode.id or "",
            **vars(owner.entry.address),
            "failure_mode": mode.name,
            "type": mode.type,
            "safety_related": line.safety_related,
            "element_fit": element_fit,
            "distribution": mode.distribution,
            "fit": element_fit * mode.distribution,
            "safe_fraction": line.safe_fraction,
            "single_point": line.single_point,
            "mechanism": ", ".join(each.id for each in line.mechanisms),
            "coverage": line.coverage,
            "multi_point": line.multi_point,
            "latent_mechanism": ", ".join(each.id for each in line.latent_mechanisms),
            "latent_coverage": line.latent_coverage,
            "no_effect": mode.no_effect,
        }

    if not lines:
        raise rates.design.project.error(
            "the project has no failure modes: add parts or pins, with their modes"
        )
    frame = pd.DataFrame([record(line) for line in lines])
    return frame.assign(
        **classify(_columns(frame)),
        source=[line.measurement.source if line.measurement else "" for line in lines],
        comment=[line.mode.comment for line in lines],
    )


def _columns(rows: pd.DataFrame) -> Columns:
    return {name: rows[name].to_numpy() for name in INPUTS}


def _judge(entry: Entry[Goal], rows: pd.DataFrame, lines: Sequence[Line], exposure: Exposure) -> GoalResult:
    goal, targets = entry.item, targets_of(entry.item)
    subsets = {name: rows[rows["type"] == name] for name in FAULT_TYPES}
    metrics = {
        name: _with_intervals(subset, lines, exposure) for name, subset in (subsets | {"total": rows}).items()
    }
    if metrics["total"].fit == 0:
        raise entry.error(
            "no safety-related failure rate falls under this goal, so there is nothing to judge"
        )
    verdicts, doubts = {}, []
    for name, subset in subsets.items():
        missed = targets.missed(metrics[name])
        at_worst, at_best = (targets.missed(metrics[name], side) for side in (1, -1))
        verdicts[name] = Verdict(
            passed=None if metrics[name].fit == 0 or targets == Targets() else not missed,
            missed=missed,
            uncertain=tuple(metric for metric in at_worst if metric not in at_best),
            remedies=remedies(_columns(subset), subset.index.to_numpy(), targets, exposure) if missed else (),
        )
        timely = np.array([review.timely_coverage(lines[row]) for row in subset.index])
        lost = targets.missed(metrics_of(sums({**_columns(subset), "coverage": timely}), exposure))
        if lost and not missed:
            doubts.append(
                f"{name} {lost[0].upper()} is met only with credit for a mechanism that is too slow"
            )
    own_lines = [lines[row] for row in rows.index]
    measured = (line.measurement for line in own_lines if line.measurement and line.safety_related)
    if stale := [measurement.source for measurement in measured if measurement.state == "stale"]:
        doubts.append(f"the transient figures come from a stale analysis ({some(stale, 2)})")
    met = [a for a in "BCD" if not any(ASIL_TARGETS[a].missed(metrics[name]) for name in FAULT_TYPES)]
    return GoalResult(
        id=goal.id,
        asil=goal.asil,
        targets=targets,
        **metrics,
        verdicts=verdicts,
        passed=all(verdict.passed is not False for verdict in verdicts.values()),
        highest_asil=met[-1] if met else None,
        slow_mechanisms=tuple(
            each.id for each in review.credited(own_lines) if review.is_too_slow(each, goal)
        ),
        doubts=tuple(doubts),
        goal=goal,
    )


def _with_intervals(rows: pd.DataFrame, lines: Sequence[Line], exposure: Exposure) -> Metrics:
    """Moves each measured rate by its half-width, either way, and adds up the larger effects.

    Adding them, and not their squares, holds however the rates are correlated; blocks of one analysis are.
    """
    columns = _columns(rows)
    totals = sums(columns)
    central = metrics_of(totals, exposure)
    positions_of: dict[int | None, list[int]] = defaultdict(list)
    for position, row in enumerate(rows.index):
        if lines[row].measurement is not None:
            positions_of[lines[row].owner.node].append(position)
    widths = dict.fromkeys(("spfm", "lfm", "pmhf_fit", "sff"), 0.0)
    for positions in positions_of.values():
        own = {name: values[positions] for name, values in columns.items()}
        before = sums(own)
        for rate in RATES:
            shifted = []
            for trial in _shifted(own, [lines[row] for row in rows.index[positions]], rate):
                after = sums(trial)
                shifted.append(metrics_of({k: totals[k] + (after[k] - before[k]) for k in totals}, exposure))
            for name in widths:
                values = [getattr(each, name) for each in (central, *shifted)]
                widths[name] += max(
                    (abs(v - values[0]) for v in values if None not in (v, values[0])), default=0
                )
    return replace(central, **{f"{name}_ci95": width for name, width in widths.items()})


def _shifted(rows: Columns, lines: Sequence[Line], rate: str) -> Iterator[Columns]:
    measured = lines[0].measurement
    assert measured is not None
    width = getattr(measured, f"{rate}_ci95")
    for step in (width, -width) if width and measured.base_fit else ():
        moved = measured.model_copy(update={rate: max(getattr(measured, rate) + step, 0.0)})
        trial = {**rows, "fit": rows["fit"] * (moved.base_fit / measured.base_fit)}
        for name in ("safe_fraction", "coverage"):
            is_measured = [getattr(line.mode, name) is None for line in lines]
            trial[name] = np.where(is_measured, getattr(moved, name), rows[name])
        yield trial


def _verdict_warnings(result: GoalResult) -> Iterator[str]:
    for name, verdict in result.verdicts.items():
        if verdict.uncertain:
            metrics = " and ".join(metric.upper() for metric in verdict.uncertain)
            yield f"{result.id}: the interval of the {name} {metrics} holds the target; sample for longer"
    if result.passed and "pmhf" in result.targets.missed(result.total):
        yield (
            f"{result.id}: permanent and transient PMHF each meet the target, "
            f"but together they come to {result.total.pmhf_fit:.4g} FIT, which does not"
        )
    if result.targets != Targets() and vars(result.targets) != vars(ASIL_TARGETS[result.asil]):
        standard = ASIL_TARGETS[result.asil]
        laxer = [
            n for n in ("spfm", "lfm") if (getattr(result.targets, n) or 0) < (getattr(standard, n) or 0)
        ]
        laxer += ["pmhf"] if standard.pmhf_fit and (result.targets.pmhf_fit or 0) > standard.pmhf_fit else []
        if laxer:
            yield f"{result.id}: its own target is laxer than ASIL {result.asil}'s for {some(laxer).upper()}"
