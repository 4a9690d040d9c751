"""The result of `sser harden`, on one screen."""

import math

import pandas as pd

from sser.harden.editing import HARDEN, RESIZE, TRIPLICATE
from sser.harden.result import Hardening
from sser.harden.search import AREA, DELAY, NOTHING_LEFT, TARGET
from sser.report.conditions import condition_lines
from sser.report.output import console, table
from sser.report.run import print_footer
from sser.units import format_time

_QUANTITIES = {
    "fit": "Soft-error rate, FIT",
    "set_fit": "  from transients",
    "seu_fit": "  from upsets",
    "base_fit": "Base rate, FIT",
    "p95_fit": "95th-percentile die, FIT",
    "area_um2": "Area, µm²",
    "critical_path_ps": "Critical path, ps",
}
_ONLY_WITH_FLIP_FLOPS = ("set_fit", "seu_fit", "base_fit")
_CHANGES = {RESIZE: "Larger gates", HARDEN: "Hardened flip-flops", TRIPLICATE: "Triplicated flip-flops"}
_STOPS = {
    AREA: "no further change fits in the area budget",
    DELAY: "further changes would break the limit on the delay",
    TARGET: "the target was reached",
    NOTHING_LEFT: "no further change is worth its area",
}
_LISTED_CHANGES = 8


def print_hardening(hardening: Hardening) -> None:
    out = console()
    out.print(f"{hardening.before.circuit['name']}: written to {hardening.output}\n")
    out.print(headline(hardening), style="bold")
    if hardening.goal.target_fit is not None:
        out.print(verdict(hardening), style="green" if hardening.target_met else "bold red")
    for title, frame in tables(hardening).items():
        shown = table(
            *frame.columns, left=3 if "From" in frame else 1, title=title if "From" in frame else None
        )
        for row in frame.itertuples(index=False):
            shown.add_row(*row)
        out.print("", shown, sep="\n")
    out.print()
    print_footer(out, footer_lines(hardening), list(hardening.warnings))


def footer_lines(hardening: Hardening) -> dict[str, str]:
    conditions = hardening.after.conditions
    return {
        "Stopped": f"{stop_reason(hardening)}; the delay may reach {format_time(hardening.delay_limit_ps)}",
        **condition_lines(conditions),
        "Check": f"a fresh analysis of the written file, seed {conditions['seed']}; "
        f"{hardening.seconds:.1f} s in all",
    }


def headline(hardening: Hardening) -> str:
    what = "FIT of the 95th-percentile die" if hardening.goal.objective == "p95" else "FIT"
    if hardening.changes.empty:
        return f"Nothing was changed: {stop_reason(hardening)}."
    area, delay = (_change(*hardening.summary.loc[row]) for row in ("area_um2", "critical_path_ps"))
    labels = {
        "lower bounds": hardening.after.lower_bound,
        "estimated from Liberty": hardening.after.estimated,
    }
    digits = _digits(1 - hardening.reduction)
    remarks = "".join(f", {label}" for label, applies in labels.items() if applies)
    return (
        f"{what} {'down' if hardening.reduction >= 0 else 'up'} by {abs(hardening.reduction):.{digits}%} "
        f"± {hardening.reduction_ci95:.{digits}%} (95% interval{remarks}), for {area} area and {delay} delay"
    )


def verdict(hardening: Hardening) -> str:
    outcome = "is met" if hardening.target_met else "is missed"
    return f"The target of {hardening.goal.target_fit:.3g} FIT {outcome}."


def stop_reason(hardening: Hardening) -> str:
    if hardening.stopped_by == TARGET and not hardening.target_met:
        return "the interval still reaches past the target"
    return _STOPS[hardening.stopped_by]


def tables(hardening: Hardening) -> dict[str, pd.DataFrame]:
    """Of ready-made text."""
    summary, changes, rows = hardening.summary, hardening.changes, []
    for key, label in _QUANTITIES.items():
        if key in summary.index and (hardening.before.flip_flops or key not in _ONLY_WITH_FLIP_FLOPS):
            figures = [f"{x:.3e}" if key.endswith("fit") else f"{x:,.1f}" for x in summary.loc[key]]
            rows.append([label, *figures, _change(*summary.loc[key])])
    made = {"Before and after": pd.DataFrame(rows, columns=["", "Before", "After", "Change"])}
    if changes.empty:
        return made
    kinds = [
        [label, f"{len(some):,}", f"{some['added_area_um2'].sum():,.1f}", f"{some['saved_fit'].sum():.2e}"]
        for kind, label in _CHANGES.items()
        if len(some := changes[changes["change"] == kind])
    ]
    made["Changes"] = pd.DataFrame(kinds, columns=["Change", "Count", "Added µm²", "Forecast FIT saved"])
    best = [
        [
            row["instance"],
            row["from_cell"],
            f"3 × {row['to_cell'] or 'register'}" if row["change"] == TRIPLICATE else row["to_cell"],
            f"{row['added_area_um2']:.2f}",
            f"{row['saved_fit']:.2e}",
        ]
        for row in changes.nlargest(_LISTED_CHANGES, "saved_fit").to_dict("records")
    ]
    columns = ["Instance", "From", "To", "Added µm²", "Forecast FIT saved"]
    return made | {"The changes that save most": pd.DataFrame(best, columns=columns)}


def _change(before: float, after: float) -> str:
    return f"{after / before - 1:+.{_digits(after / before)}%}" if before else ""


def _digits(share_left: float) -> int:
    """Enough that a rate which is left never reads as 100% gone."""
    return max(math.ceil(-math.log10(share_left)) - 1, 1) if share_left > 0 else 1
