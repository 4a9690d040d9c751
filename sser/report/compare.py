"""The result of `sser compare`, as tables of text."""

import numpy as np
import pandas as pd

from sser.engine.compare import Comparison, ratio_doubt
from sser.engine.planning import REPLICATES
from sser.report.conditions import condition_lines
from sser.report.output import console, table
from sser.report.run import print_footer


def print_comparison(comparison: Comparison) -> None:
    out = console()
    for title, frame in tables(comparison).items():
        shown = table(*frame.columns, title=title)
        for row in frame.itertuples(index=False):
            shown.add_row(*row)
        out.print(shown, "", sep="\n")
    out.print(headline(comparison), "", style="bold", sep="\n")
    print_footer(out, footer_lines(comparison), list(comparison.warnings))


def headline(comparison: Comparison) -> str:
    mean = ", as a geometric mean" if len(comparison.circuits) > 1 else ""
    return (
        f"For the same interval{mean}, MC takes {comparison.speed_up:.2f} times the CPU time of QMC and "
        f"{comparison.strike_ratio:.2f} times the strikes "
        f"(within a factor of {comparison.ratio_doubt:.2f} at 95%)."
    )


def footer_lines(comparison: Comparison) -> dict[str, str]:
    c, clocks_ps = comparison.conditions, comparison.circuits["clock_ps"]
    lines = condition_lines(c)
    if clocks_ps.nunique() > 1:
        clocks = f"each circuit's own clock, {clocks_ps.min():g} to {clocks_ps.max():g} ps"
        lines["Capture"] = f"{clocks}, {lines['Capture'].split(', ', 1)[1]}"
    return lines | {
        "Sampling": f"{c['engine']} engine, seed {c['seed']}, {c['sobol_dimensions']} Sobol dimensions; "
        "both methods have the same importance sampling and the same shares of strikes on each site",
        "Costs": f"those of a run with {REPLICATES} replicates, without set-up; variances are from "
        f"{c['replicates']}, so one circuit's ratios hold within a factor of "
        f"{ratio_doubt(c['replicates']):.1f}",
    }


def tables(comparison: Comparison) -> dict[str, pd.DataFrame]:
    """By title. Every cell is text."""
    found = {
        "Soft-error rate, FIT": _rates(comparison.circuits),
        "Cost of the same 95% interval": _costs(comparison.circuits),
    }
    for name, rows in comparison.dimensions.groupby("circuit", sort=False):
        found[f"Sobol dimensions: {name}"] = _dimensions(rows)
    for name, rows in comparison.variation.groupby("circuit", sort=False):
        found[f"FIT by variation and charge, and against the nominal circuit: {name}"] = _variation(rows)
    return found


def band_label(from_fc: float, to_fc: float) -> str:
    return f"{from_fc:g} fC and up" if np.isnan(to_fc) else f"{from_fc:g} to {to_fc:g} fC"


def _rates(circuits: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Circuit": row.circuit,
            "Gates": f"{row.gates:,}",
            "MC": _rate(row.mc_fit, row.mc_fit_ci95),
            "QMC": _rate(row.qmc_fit, row.qmc_fit_ci95),
            "Difference": f"{row.difference:+.2%}",
            "Agree": "yes" if row.agree else "NO",
        }
        for row in circuits.itertuples()
    )


def _costs(circuits: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Circuit": row.circuit,
            "Interval": f"{row.interval:.2%}",
            "MC strikes": f"{row.mc_strikes:,}",
            "QMC strikes": f"{row.qmc_strikes:,}",
            "Ratio": f"{row.strike_ratio:.1f}",
            "MC s": f"{row.mc_seconds:.2f}",
            "QMC s": f"{row.qmc_seconds:.2f}",
            "Speed-up": f"{row.speed_up:.1f}",
        }
        for row in circuits.itertuples()
    )


def _dimensions(rows: pd.DataFrame) -> pd.DataFrame:
    depth = rows["depth"].iloc[0]
    marked = rows["dimensions"][rows["dimensions"] >= depth].min()
    return pd.DataFrame(
        {
            "Dimensions": (str(row.dimensions) if row.dimensions else "none (MC)")
            + (f"  (logic depth: {depth})" if row.dimensions == marked else ""),
            "Interval": f"{row.interval:.2%}",
            "Ratio of strikes": f"{row.strike_ratio:.1f}",
        }
        for row in rows.itertuples()
    )


def _variation(rows: pd.DataFrame) -> pd.DataFrame:
    nominal, lines = rows[rows["sigma"] == 0], []
    for sigma, bands in rows.groupby("sigma"):
        line = {"Sigma": f"{100 * sigma:g}%"}
        for band, nominal_fit in zip(bands.itertuples(), nominal["fit"], strict=True):
            line[band_label(band.from_fc, band.to_fc)] = f"{band.fit:.2e}{_change(band.fit, nominal_fit)}"
        fit, fit_ci95 = bands[["total_fit", "total_fit_ci95"]].iloc[0]
        lines.append(line | {"All": _rate(fit, fit_ci95) + _change(fit, nominal["total_fit"].iloc[0])})
    return pd.DataFrame(lines)


def _rate(fit: float, fit_ci95: float) -> str:
    return f"{fit:.4e} ± {fit_ci95 / fit:.2%}" if fit else "0"


def _change(fit: float, nominal_fit: float) -> str:
    return f" {fit / nominal_fit - 1:+5.0%}" if nominal_fit else ""
