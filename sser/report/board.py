"""A board's analysis and placement on the terminal."""

import math
from collections.abc import Callable

from rich.console import Console

from sser.board.analysis import BoardAnalysis
from sser.board.placement import Placement
from sser.report.output import styled, table

PART_HEADERS = {
    "junction_c": "Tj °C",
    "fit": "FIT",
    "lead_stress_mpa": "Lead MPa",
    "joint_stress_mpa": "Joint MPa",
    "fatigue_life_h": "Life h",
    "steinberg_ratio": "Steinberg",
}


def number(value: float, unit: str = "") -> str:
    if not math.isfinite(value):
        return "-"
    return (f"{value:,.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.4g}") + (f" {unit}" if unit else "")


def probability(log10: float) -> str:
    """Far below what a float can hold, the exponent says all."""
    if not math.isfinite(log10):
        return "-"
    return f"{10**log10:.3g}" if log10 > -300 else f"10^{log10:.4g}"


def _survival(summary: dict[str, float], cause: str) -> str:
    survival = summary[f"survival{cause}"]
    if math.isnan(survival):
        return "-"
    return f"{survival:.6g}" if survival < 0.9999 else f"1 - {probability(summary[f'log10_failure{cause}'])}"


FIGURES: dict[str, Callable[[dict[str, float]], str]] = {
    "Failure rate": lambda s: number(s["fit"] or math.nan, "FIT"),
    "MTTF": lambda s: number(s["mttf_h"], "h"),
    "Transient rate of the chips": lambda s: number(s["transient_fit"], "FIT"),
    "Mean junction": lambda s: f"{s['mean_junction_c']:.2f} °C",
    "Hottest junction": lambda s: f"{s['max_junction_c']:.2f} °C",
    "First mode": lambda s: number(s["first_mode_hz"], "Hz"),
    "Greatest lead stress": lambda s: number(s["max_lead_stress_mpa"], "MPa"),
    "Greatest joint stress": lambda s: number(s["max_joint_stress_mpa"], "MPa"),
    "Shortest fatigue life, at this duty": lambda s: number(s["fatigue_life_h"], "h"),
    "Survival at a constant rate": lambda s: f"{s['survival_constant_rate']:.6g}" if s["fit"] else "-",
    "Survival of fatigue (DM)": lambda s: _survival(s, "_fatigue"),
    "Survival of ageing (DN)": lambda s: _survival(s, "_ageing"),
    "Survival, DM × DN": lambda s: _survival(s, ""),
}


def print_analysis(out: Console, analysis: BoardAnalysis, weakest: int) -> None:
    _print_heading(out, analysis)
    _print_figures(out, {"": analysis})
    heat = analysis.heat
    columns, rows = heat.temperature_c.shape
    paths = ", ".join(f"{path} {power_w:.4g} W" for path, power_w in heat.heat_out_w.items() if power_w)
    out.print(f"\nHeat in: {heat.heat_in_w:.4g} W. Out: {paths or 'none'}.")
    out.print(f"Mesh: {columns} × {rows} cells, good to about {max(analysis.mesh_error_k, 0.01):.2f} K.")
    if len(analysis.modes):
        out.print(f"Modes: {', '.join(number(hz) for hz in analysis.modes['frequency_hz'])} Hz.")
    _print_details(out, analysis, weakest)


def print_placement(out: Console, placement: Placement, weakest: int) -> None:
    settings, moved_mm = placement.settings, placement.moved_mm
    _print_heading(out, placement.after)
    method = "Annealing on slots" if settings.method == "grid" else "Random search and polish"
    out.print(
        f"{method}, for {settings.objective}: {placement.runs['evaluations'].sum():,} layouts in "
        f"{placement.seconds:.1f} s, seed {settings.seed}. Parts moved: {(moved_mm > 0).sum()}, "
        f"by up to {moved_mm.max():.1f} mm."
    )
    _print_figures(out, {"Before": placement.before, "After": placement.after})
    if settings.sweep:
        cost = placement.runs.columns[-1]
        medians = placement.runs.pivot_table(cost, "chain", "cooling", "median")
        title = (
            f"Median {'FIT' if cost == 'fit' else 'mean junction in °C'} by chain length and cooling factor"
        )
        sweep = table("Chain", *map(str, medians.columns), title=title)
        for chain, row in medians.iterrows():
            sweep.add_row(str(chain), *(f"{value:.6g}" for value in row))
        out.print("", sweep)
    _print_details(out, placement.after, weakest)


def sizes(analysis: BoardAnalysis) -> str:
    board = analysis.board
    size = f"{board.length_mm:g} × {board.width_mm:g} × {board.thickness_mm:g} mm"
    return f"{size}, {len(board.parts)} parts, {number(board.mission_h, 'h')}"


def _print_heading(out: Console, analysis: BoardAnalysis) -> None:
    out.print(styled(f"{analysis.board.name}: {sizes(analysis)}", "bold"))


def _print_figures(out: Console, analyses: dict[str, BoardAnalysis]) -> None:
    figures, summaries = table("", *analyses), [analysis.summary() for analysis in analyses.values()]
    figures.show_header = len(analyses) > 1
    for label, show in FIGURES.items():
        if set(cells := [show(summary) for summary in summaries]) != {"-"}:
            figures.add_row(label, *cells)
    out.print("", figures)


def _print_details(out: Console, analysis: BoardAnalysis, weakest: int) -> None:
    parts = analysis.parts
    shown = [column for column in PART_HEADERS if parts[column].notna().any()]
    ranking = table(
        "Part",
        *(PART_HEADERS[column] for column in shown),
        "Failure",
        title="Weakest parts, by their probability of failure (DM × DN)",
    )
    for _, part in (
        parts.sort_values(["log10_failure", "junction_c"], ascending=False).head(weakest).iterrows()
    ):
        ranking.add_row(part["ref"], *(number(part[c]) for c in shown), probability(part["log10_failure"]))
    if weakest:
        out.print("", ranking)
    for chip in analysis.chips:
        out.print(
            f"\n{chip.ref} ({chip.name}) at {chip.junction_c:.1f} °C: {number(chip.permanent_fit, 'FIT')} "
            f"permanent, {number(chip.transient_fit, 'FIT')} transient."
        )
        for goal in chip.fmeda.goals if chip.fmeda else ():
            spfm, lfm = (
                "-" if share is None else f"{share:.2%}" for share in (goal.total.spfm, goal.total.lfm)
            )
            out.print(
                f"  {goal.id}, ASIL {goal.asil}: SPFM {spfm}, LFM {lfm}, "
                f"PMHF {number(goal.total.pmhf_fit, 'FIT')} in all: {'met' if goal.passed else 'MISSED'}"
            )
    out.print("", styled("Assumptions", "bold"), sep="\n")
    for text in analysis.assumptions:
        out.print(f"- {text}", soft_wrap=True)
    for text in analysis.missed:
        out.print(styled(f"Missed: {text}", "bold red"))
