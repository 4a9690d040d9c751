"""The picture of a hardening. It needs no display."""

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from sser.harden.result import Hardening
from sser.report.figures import label


def area_curve(hardening: Hardening) -> Figure:
    curve, goal = hardening.curve, hardening.goal
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    rate = "FIT of the 95th-percentile die" if goal.objective == "p95" else "FIT"
    axes = figure.add_subplot(xlabel="Added area", ylabel=rate)
    axes.set_title(f"Hardening {label(hardening.before.circuit['name'])}")
    axes.plot(curve["added_area"], curve["fit"], color="C0", label="Forecast")
    measured = curve[curve["measured"]]
    axes.plot(measured["added_area"], measured["fit"], "o", color="C0", label="Measured", clip_on=False)
    if goal.target_fit is not None:
        axes.axhline(goal.target_fit, color="C3", linestyle="--", label="Target")
    if goal.area is not None and goal.area <= 2 * curve["added_area"].max():
        axes.axvline(goal.area, color="grey", linestyle=":", label="Budget")
    axes.xaxis.set_major_formatter(PercentFormatter(1.0))
    axes.set_xlim(left=0)
    axes.set_ylim(bottom=0)
    axes.grid(alpha=0.3)
    axes.legend()
    return figure
