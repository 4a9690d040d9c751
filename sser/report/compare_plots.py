"""Pictures of `sser compare`, with one panel for each circuit. They need no display."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from sser.engine.compare import Comparison
from sser.report.compare import band_label
from sser.report.figures import label

_MOST_COLUMNS = 4
_PANEL_INCHES = (4.6, 3.4)

_Draw = Callable[[Axes, pd.DataFrame], None]


def figures(comparison: Comparison) -> dict[str, Figure]:
    """By title: the convergence, and each sweep that was made."""
    found = {}
    for title, (rows, draw) in _subjects(comparison).items():
        found[title] = _new_figure(comparison, 1)
        _draw_panels(found[title], title, rows, draw)
    return found


def overview(comparison: Comparison) -> Figure:
    """All of them in one: side by side for one circuit, and else one above the other."""
    subjects = _subjects(comparison)
    figure, shape = _new_figure(comparison, len(subjects)), _arrangement(comparison, len(subjects))
    parts = figure.subfigures(*shape, squeeze=False).ravel()
    for part, (title, (rows, draw)) in zip(parts, subjects.items(), strict=True):
        _draw_panels(part, title, rows, draw)
    return figure


def _subjects(comparison: Comparison) -> dict[str, tuple[pd.DataFrame, _Draw]]:
    subjects: dict[str, tuple[pd.DataFrame, _Draw]] = {
        "Convergence": (comparison.convergence, _draw_convergence),
        "Sobol dimensions": (comparison.dimensions, _draw_dimensions),
        "Variation": (comparison.variation, _draw_variation),
    }
    return {title: subject for title, subject in subjects.items() if len(subject[0])}


def _grid(panels: int) -> tuple[int, int]:
    rows = math.ceil(panels / _MOST_COLUMNS)
    return rows, math.ceil(panels / rows)


def _arrangement(comparison: Comparison, subjects: int) -> tuple[int, int]:
    return (1, subjects) if len(comparison.circuits) == 1 else (subjects, 1)


def _new_figure(comparison: Comparison, subjects: int) -> Figure:
    rows, columns = np.multiply(_grid(len(comparison.circuits)), _arrangement(comparison, subjects))
    return Figure(figsize=(_PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * rows + 0.3), layout="constrained")


def _draw_panels(figure: FigureBase, title: str, rows: pd.DataFrame, draw: _Draw) -> None:
    circuits = rows.groupby("circuit", sort=False)
    figure.suptitle(title)
    for place, (name, own) in enumerate(circuits, 1):
        axes = figure.add_subplot(*_grid(len(circuits)), place)
        axes.set_title(label(name), size="medium")
        draw(axes, own)
        axes.set_axisbelow(True)
        axes.grid(alpha=0.3)


def _draw_convergence(axes: Axes, rows: pd.DataFrame) -> None:
    for method, name, style in (("mc", "MC", "s--"), ("qmc", "QMC", "o-")):
        own = rows[rows["method"] == method]
        axes.loglog(own["strikes"], own["interval"], style, label=name)
    axes.set_xlabel("Strikes")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.xaxis.set_major_formatter(
        FuncFormatter(lambda n, _: f"{n / 1e6:g}M" if n >= 1e6 else f"{n / 1e3:g}k")
    )
    axes.xaxis.set_minor_formatter(NullFormatter())
    _label_intervals(axes)


def _draw_dimensions(axes: Axes, rows: pd.DataFrame) -> None:
    qmc, depth = rows[rows["dimensions"] > 0], rows["depth"].iloc[0]
    axes.axhline(rows["interval"].iloc[0], linestyle="--", color="C0", label="MC")
    axes.loglog(qmc["dimensions"], qmc["interval"], "o-", color="C1", label="QMC")
    axes.axvline(depth, color="grey", linestyle=":", label=f"Logic depth, {depth}")
    axes.set_xticks(qmc["dimensions"], qmc["dimensions"].astype(str))
    axes.set_xticks([], minor=True)
    axes.set_xlabel("Sobol dimensions")
    _label_intervals(axes)


def _draw_variation(axes: Axes, rows: pd.DataFrame) -> None:
    totals = rows.drop_duplicates("sigma")
    labels, below = [f"{100 * sigma:g}%" for sigma in totals["sigma"]], np.zeros(len(totals))
    for from_fc, band in rows.groupby("from_fc"):
        axes.bar(labels, band["fit"], bottom=below, label=band_label(from_fc, band["to_fc"].iloc[0]))
        below = below + band["fit"].to_numpy()
    axes.axhline(below[0], color="black", linewidth=1, linestyle="--", label="Nominal")
    axes.set(xlabel="Process variation", ylabel="FIT", ylim=(0, 1.45 * below.max() or None))
    axes.legend(loc="upper left", fontsize="small", ncols=2)


def _label_intervals(axes: Axes) -> None:
    axes.set_ylabel("95% interval")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.legend(fontsize="small")
