"""An FMEDA on the terminal."""

import textwrap
from collections.abc import Sequence

from rich.console import Console

from sser.fmeda.analysis import FmedaResult, GoalResult
from sser.fmeda.review import format_ms
from sser.fmeda.schema import FAULT_TYPES
from sser.report import fmeda_words as words
from sser.report.output import styled, table


def print_fmeda(console: Console, result: FmedaResult, ranked_rows: int) -> None:
    rates = result.base_rates
    console.print(f"FMEDA of {result.name}", style="bold")
    console.print(
        f"Base rates for each {rates.hours} hour: {words.rate(rates.permanent_fit)} FIT permanent, "
        f"{words.rate(rates.transient_fit * rates.transient_scale)} FIT transient"
    )
    print_analyses(console, result)
    print_assumptions(console, result.assumptions)
    for goal in result.goals:
        print_goal(console, result, goal, ranked_rows)
    console.print()
    for goal in result.goals:
        colour = "red" if not goal.passed else "yellow" if goal.doubts else "green"
        console.print(f"{goal.id}: {words.verdict(goal)}", style=f"bold {colour}")


def print_assumptions(console: Console, assumptions: Sequence[str]) -> None:
    console.print("\nAssumptions", style="bold")
    _print_list(console, assumptions)


def _print_list(console: Console, items: Sequence[str]) -> None:
    for item in items:
        lines = textwrap.wrap(
            item, max(console.width, 20), initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False
        )
        console.print("\n".join(lines), soft_wrap=True)


def print_analyses(console: Console, result: FmedaResult) -> None:
    linked = [
        (node.entry.address, node.measurement) for node in result.base_rates.design.nodes if node.measurement
    ]
    if not linked:
        return
    headers = ("Element", "Transistors", "Base FIT", "Safe", "Coverage", "Dangerous FIT")
    rows = table(*headers, title="Measured by soft-error analysis")
    for address, measured in linked:
        rows.add_row(
            str(address),
            "" if measured.transistors is None else f"{measured.transistors:,.0f}",
            words.rate(measured.base_fit),
            words.percent(measured.safe_fraction),
            words.percent(measured.coverage),
            f"{words.rate(measured.dangerous_fit)} ± {measured.dangerous_fit_ci95:.2g}",
        )
    console.print()
    console.print(rows)
    for address, measured in linked:
        state = "" if measured.state == "current" else f" ({measured.state.upper()})"
        console.print(f"{address}: {measured.source}{state}", style="red" if state else "dim")


def print_goal(console: Console, result: FmedaResult, goal: GoalResult, ranked_rows: int) -> None:
    stated = goal.goal
    console.print(
        f"\n{goal.id} (ASIL {goal.asil}){': ' * bool(stated.description)}{stated.description}", style="bold"
    )
    if stated.requirements:
        _print_list(console, stated.requirements)
    if stated.safe_state:
        console.print(f"Safe state: {stated.safe_state}")
    if stated.time_limit is not None:
        slow = f"; too slow: {', '.join(goal.slow_mechanisms)}" if goal.slow_mechanisms else ""
        console.print(f"Time limit: {format_ms(stated.time_limit)}{slow}")
    columns = (*FAULT_TYPES, "total")
    figures = table("", "Permanent", "Transient", "Together", "Target")
    for key, label in {
        "fit": "Safety-related",
        **words.CLASS_NAMES,
        "unrelated_fit": "Not safety-related",
    }.items():
        indent = "  " * (key in words.CLASS_NAMES)
        figures.add_row(
            f"{indent}{label} (FIT)", *(words.rate(getattr(getattr(goal, name), key)) for name in columns)
        )
    for key, label in (
        ("spfm", "SPFM"),
        ("lfm", "LFM"),
        ("pmhf_fit", "PMHF (FIT)"),
        ("sff", "SFF (IEC 61508)"),
    ):
        target = getattr(goal.targets, key, None)
        limit = "" if target is None else f"< {target:g}" if key == "pmhf_fit" else f">= {target * 100:g}%"
        missed = [
            name in FAULT_TYPES and key.removesuffix("_fit") in goal.verdicts[name].missed for name in columns
        ]
        cells = [
            styled(words.metric(goal, name, key), "red" * miss)
            for name, miss in zip(columns, missed, strict=True)
        ]
        figures.add_row(label, *cells, limit, style="bold")
    looks = {True: ("PASS", "green"), False: ("FAIL", "red"), None: ("not judged", "")}
    figures.add_row(
        "Verdict", *(styled(*looks[goal.verdicts[name].passed]) for name in FAULT_TYPES), style="bold"
    )
    for column in figures.columns[1:]:
        column.no_wrap = False  # on a narrow terminal, an interval goes below its value
    figures.columns[0].no_wrap = True
    console.print(figures)

    for name in FAULT_TYPES:
        _print_ranking(console, result, goal, name, ranked_rows, latent=False)
        if "lfm" in goal.verdicts[name].missed:
            _print_ranking(console, result, goal, name, ranked_rows, latent=True)
        if remedies := list(words.remedies(result, goal, name)):
            console.print(f"\nTo meet the targets for {name} faults", style="bold")
            _print_list(console, remedies)


def _print_ranking(
    console: Console, result: FmedaResult, goal: GoalResult, fault_type: str, count: int, *, latent: bool
) -> None:
    ranked = result.costliest(goal.id, fault_type, count, latent=latent)
    if ranked.empty:
        return
    prefix, cost = ("latent_", "latent") if latent else ("", "single-point and residual")
    rows = table(
        "Row", "Mechanism", "Coverage", "FIT", "Share", left=2, title=f"Most {cost} FIT, {fault_type}"
    )
    for row in ranked.to_dict("records"):
        figures = (
            words.percent(row[f"{prefix}coverage"]),
            words.rate(row["cost_fit"]),
            f"{row['cost_share']:.1%}",
        )
        rows.add_row(words.row_name(row), row[f"{prefix}mechanism"] or "-", *figures)
    console.print()
    console.print(rows)
