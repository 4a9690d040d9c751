"""The result of `sser run`, on one screen."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from rich.console import Console
from rich.table import Table

from sser.engine.planning import weak_spots
from sser.engine.result import Result
from sser.report import faults
from sser.report.conditions import condition_lines
from sser.report.output import console, side_by_side, table
from sser.report.spread import spread_lines

MASKING_STEPS = {
    "raw_fit": "All strikes",
    "after_logical_fit": "After logical masking",
    "after_electrical_fit": "After electrical masking",
    "after_timing_fit": "After timing masking",
}
_CHARGE_ROWS = 4


def print_run(result: Result) -> None:
    out = console()
    out.print(f"{result.circuit['name']}: {sizes(result)}\n")
    out.print(headline(result), style="bold")
    if result.flip_flops:
        out.print(faults.sources_line(result))
    out.print(f"Counted once for each wrong endpoint: {result.upset_fit:.3e} FIT")
    if result.conditions["alpha_emissivity"]:
        out.print(f"From alpha particles: {result.alpha_fit:.3e} FIT of the transients")
    if result.die_spread:
        out.print("", *spread_lines(result.die_spread), sep="\n")
    if result.set_fit > 0:
        masking = _masking("Transients", MASKING_STEPS, result.masking)
        out.print("", side_by_side(masking, _charges(result.by_charge)), sep="\n")
    if result.flip_flops:
        out.print("", _masking("Flip-flops", faults.DERATING_STEPS, result.flip_flops), sep="\n")
    faults.print_fates(out, result)
    if result.fit > 0:
        out.print("", _weakest(result), sep="\n")
    out.print()
    print_footer(out, footer_lines(result), notes(result))


def sizes(result: Result) -> str:
    keys = ("gates", "flip_flops", "inputs", "outputs")
    return ", ".join(f"{result.circuit[key]:,} {key.replace('_', '-')}" for key in keys)


def footer_lines(result: Result) -> dict[str, str]:
    method = {"qmc": "scrambled Sobol", "mc": "plain Monte Carlo"}[result.conditions["method"]]
    effort = (
        f"{result.strikes:,} strikes in {result.seconds:.2f} s, {method}, seed {result.conditions['seed']}"
    )
    if result.conditions["engine"] == "vectorless":
        effort += ", vectorless"
    return condition_lines(result.conditions) | {"Sampling": effort}


def notes(result: Result) -> list[str]:
    return [*result.warnings, *_unseen(result.nodes)]


def headline(result: Result) -> str:
    labels = {
        "lower bound": result.lower_bound,
        "estimated from Liberty": result.estimated,
        "partial": result.partial,
    }
    remarks = "".join(f", {label}" for label, applies in labels.items() if applies)
    if result.fit <= 0:
        return f"Soft-error rate: no strike was seen to fail; below {result.fit_ci95:.1e} FIT (95%{remarks})"
    return (
        f"Soft-error rate: {result.fit:.3e} FIT ± {result.fit_ci95 / result.fit:.2%} (95% interval{remarks})"
    )


def print_footer(out: Console, lines: dict[str, str], notes: list[str]) -> None:
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="dim", no_wrap=True)
    grid.add_column(overflow="fold")
    for label, text in (*lines.items(), *(("Note", note) for note in notes)):
        grid.add_row(label, text)
    out.print(grid)


def _masking(title: str, labels: Mapping[str, str], fits: Mapping[str, float]) -> Table:
    steps = table(title, "FIT", "Removed")
    before = None
    for key, label in labels.items():
        fit = fits[key]
        steps.add_row(label, f"{fit:.2e}", f"{1 - fit / before:.1%}" if before else "")
        before = fit
    return steps


def _charges(bands: pd.DataFrame) -> Table:
    """Neighbouring bands are joined into a few rows of about equal share."""
    shares = bands["fit"].to_numpy() / bands["fit"].sum()
    middles = np.cumsum(shares) - shares / 2
    row = (
        np.arange(len(bands))
        if len(bands) <= _CHARGE_ROWS
        else np.minimum(middles * _CHARGE_ROWS, _CHARGE_ROWS - 1)
    )
    rows = table("Charge", "Share")
    for _, joined in bands.assign(share=shares).groupby(row.astype(int)):
        low_fc, high_fc = joined["from_fc"].iloc[0], joined["to_fc"].iloc[-1]
        label = f"{low_fc:g} fC and up" if np.isnan(high_fc) else f"{low_fc:g} to {high_fc:g} fC"
        rows.add_row(label, f"{joined['share'].sum():.1%}")
    return rows


def _weakest(result: Result) -> Table:
    rows = table("Weakest nodes", "Cell", "FIT", "Interval", "Share", left=2)
    for node in result.nodes.iloc[weak_spots(result.nodes["fit"].to_numpy())].itertuples():
        rows.add_row(
            node.name,
            node.cell,
            f"{node.fit:.2e}",
            f"± {node.fit_ci95 / node.fit:.1%}",
            f"{node.fit / result.fit:.2%}",
        )
    return rows


def _unseen(nodes: pd.DataFrame) -> list[str]:
    notes = []
    if len(unseen := nodes[nodes["status"] == "upper bound"]):
        notes.append(
            f"Nodes never seen to fail: {len(unseen):,}, each below {unseen['fit_ci95'].max():.1e} FIT."
        )
    if cut_off := int((nodes["status"] == "no path").sum()):
        notes.append(f"Nodes with no path to an output or flip-flop: {cut_off:,}.")
    return notes
