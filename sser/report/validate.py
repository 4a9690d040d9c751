"""The analyzer against ngspice, as tables and as a plot."""

from typing import TYPE_CHECKING

import pandas as pd

from sser.report.conditions import condition_lines
from sser.report.output import console, table
from sser.report.run import print_footer
from sser.spice.validate import Validation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WORST_STRIKES = 5
_LONGEST_VECTOR = 40


def tables(validation: Validation) -> dict[str, pd.DataFrame]:
    """Ready to show: every cell is text."""
    cases = {
        _case_name(case.sigma): {
            "Transients, sser": f"{case.fit:.3e} FIT",
            "Transients, ngspice": _or_dash(case.spice_fit, "{:.3e} FIT"),
            "Error in FIT (95% interval)": _or_dash(case.fit_error, f"{{:+.1%}} ± {case.fit_error_ci95:.1%}"),
            "Mean error in width, over 50 ps": _or_dash(case.mean_width_error, "{:.2%}"),
            "Bias in width, weighted by rate": _or_dash(
                case.width_bias_ps, f"{{:+.2f}} ± {case.width_bias_ci95_ps:.2f} ps"
            ),
            "Strikes; pulses over 50 ps": f"{case.strikes:,}; {case.pulses:,}",
            "Speed-up for each strike": f"{float(f'{case.speed_up:.2g}'):,.0f}×",
        }
        for case in validation.cases.itertuples()
    }
    strikes, pulses = validation.strikes, validation.pulses
    error_fit = strikes["weight_fit"] * (strikes["capture"] - strikes["spice_capture"])
    widest = pulses.groupby(["sigma", "strike"])[["width_ps", "spice_width_ps"]].max()
    worst = strikes.assign(error_fit=error_fit).loc[error_fit.abs().nlargest(_WORST_STRIKES).index]
    fits = dict(zip(validation.cases["sigma"], validation.cases["fit"], strict=True))
    rows = [
        {
            "Site": row.site,
            "Vector": row.vector
            if len(row.vector) <= _LONGEST_VECTOR
            else f"strike {row.strike} in the JSON",
            "Case": _case_name(row.sigma),
            "Charge": f"{row.charge_fc:.1f} fC",
            "sser": f"{row.width_ps:.1f} ps",
            "ngspice": f"{row.spice_width_ps:.1f} ps",
            "Of the FIT": f"{row.error_fit / fits[row.sigma]:+.2%}",
        }
        for row in worst.join(widest, on=["sigma", "strike"]).fillna(0).itertuples()
    ]
    return {
        "Agreement": pd.DataFrame(cases).rename_axis("Measure").reset_index(),
        "The strikes that add most to the error": pd.DataFrame(rows),
    }


def print_validation(validation: Validation) -> None:
    out = console()
    out.print(
        f"{validation.circuit}: sser against {validation.conditions['simulator']}, strike for strike\n",
        style="bold",
    )
    for (title, frame), text_columns in zip(tables(validation).items(), (1, 3), strict=True):
        shown = table(*frame.columns, left=text_columns, title=title)
        for row in frame.itertuples(index=False):
            shown.add_row(*row)
        out.print(shown, "", sep="\n")
    print_footer(out, condition_lines(validation.conditions), list(validation.warnings))


def figure(validation: Validation) -> "Figure":
    from matplotlib.figure import Figure

    from sser.report.figures import label

    plot = Figure(figsize=(10, 4.4), layout="constrained")
    plot.suptitle(f"{label(validation.circuit)}: pulses at the endpoints")
    widths, errors = plot.subplots(1, 2)
    for sigma, pulses in validation.pulses.groupby("sigma"):
        style = {"s": 9, "alpha": 0.6, "linewidths": 0, "label": _case_name(sigma)}
        widths.scatter(pulses["spice_width_ps"], pulses["width_ps"], **style)
        errors.scatter(pulses["spice_width_ps"], pulses["width_ps"] - pulses["spice_width_ps"], **style)
    widths.axline((0, 0), slope=1, color="0.4", linewidth=0.8)
    errors.axhline(0, color="0.4", linewidth=0.8)
    widths.set(xlabel="Width in ngspice, ps", ylabel="Width in sser, ps")
    errors.set(xlabel="Width in ngspice, ps", ylabel="sser less ngspice, ps")
    if len(validation.pulses):
        widths.legend(frameon=False)
    return plot


def _case_name(sigma: float) -> str:
    return f"{100 * sigma:g}% variation" if sigma else "Nominal"


def _or_dash(value: float, form: str) -> str:
    return "-" if pd.isna(value) else form.format(value)
