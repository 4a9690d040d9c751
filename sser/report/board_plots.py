"""Pictures of a board. Each function returns a Figure, and needs no display."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patheffects import withStroke

from sser.board.analysis import BoardAnalysis
from sser.board.geometry import outlines
from sser.board.model import Board, Edge
from sser.board.placement import Placement
from sser.errors import InputError
from sser.files import PathLike
from sser.report.figures import save_figure
from sser.report.output import printable

_MOST_LABELS = 64
_EDGE_ENDS: dict[Edge, tuple[tuple[int, int], tuple[int, int]]] = {
    "left": ((0, 0), (0, 1)),
    "right": ((1, 0), (1, 1)),
    "front": ((0, 0), (1, 0)),
    "back": ((0, 1), (1, 1)),
}


def heat_map(analysis: BoardAnalysis) -> Figure:
    figure = _board_figure(analysis.board, 1)
    image = _draw_heat(figure.add_subplot(), analysis, "Board temperature, and junctions in °C")
    figure.colorbar(image, label="Board, °C", shrink=0.85)
    return figure


def first_mode(analysis: BoardAnalysis) -> Figure:
    board, mechanics = analysis.board, analysis.board.mechanics
    if analysis.first_mode is None or mechanics is None:
        raise ValueError("the board has no supports, and so no modes")
    figure = _board_figure(board, 1)
    axes = figure.add_subplot(title=f"First mode, {analysis.modes['frequency_hz'].iloc[0]:.4g} Hz")
    image = _draw_board(axes, board, analysis.first_mode, "RdBu_r", (-1, 1), {})
    for edge, support in mechanics.supports.items():
        if support != "free":
            _draw_edge(axes, board, edge, "black", "-" if support == "clamped" else ":")
    axes.plot(*(np.reshape(mechanics.screws_mm, (-1, 2)) + board.origin_mm).T, "kP", clip_on=False)
    figure.colorbar(image, label="Deflection", shrink=0.85)
    return figure


def survival_curves(analysis: BoardAnalysis) -> Figure:
    figure, curves = Figure(figsize=(7, 4.2), layout="constrained"), analysis.survival
    axes = figure.add_subplot(
        xlabel="Time, h", ylabel="Probability of survival", ylim=(-0.02, 1.02), xscale="log"
    )
    lines = {
        "combined": ("DM × DN", "-", analysis.log_hazard),
        "fatigue": ("Fatigue (DM)", "--", analysis.log_hazard_fatigue),
        "ageing": ("Ageing (DN)", ":", analysis.log_hazard_ageing),
        "constant_rate": ("Constant failure rate", "-.", analysis.log_hazard_ageing),
    }
    for column, (label, style, log_hazard) in lines.items():
        if np.isfinite(log_hazard):
            axes.plot(curves["time_h"][1:], curves[column][1:], style, label=label, linewidth=2)
    axes.axvline(analysis.board.mission_h, color="grey", linewidth=1, label="End of the mission")
    axes.legend(loc="lower left")
    axes.grid(alpha=0.3)
    return figure


def before_and_after(placement: Placement) -> Figure:
    figure = _board_figure(placement.after.board, 2)
    layouts = {"Before": placement.before, "After": placement.after}
    fields_c = np.array([analysis.heat.temperature_c for analysis in layouts.values()])
    for axes, (name, analysis) in zip(figure.subplots(1, 2), layouts.items(), strict=True):
        rate = f"{analysis.fit:,.6g} FIT, " if analysis.fit else ""
        title = f"{name}: {rate}hottest junction {analysis.heat.junction_c.max():.1f} °C"
        image = _draw_heat(axes, analysis, title, (fields_c.min(), fields_c.max()))
    figure.colorbar(image, ax=figure.axes, label="Board, °C", shrink=0.85)
    return figure


def sweep_curves(placement: Placement) -> Figure:
    figure, cost = Figure(figsize=(7, 4.2), layout="constrained"), placement.runs.columns[-1]
    label = "Failure rate, FIT" if cost == "fit" else "Mean junction, °C"
    axes = figure.add_subplot(xlabel="Moves at each temperature", ylabel=label, xscale="log")
    for cooling, row in placement.runs.pivot_table(cost, "cooling", "chain", "median").iterrows():
        axes.plot(row.index, row.to_numpy(), "o-", label=f"{cooling:g}")
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.legend(title="Cooling factor")
    axes.grid(alpha=0.3)
    return figure


def figures_of(result: BoardAnalysis | Placement) -> dict[str, Figure]:
    """Every picture that applies, by name."""
    analysis = result.after if isinstance(result, Placement) else result
    figures = {"heat": heat_map(analysis), "survival": survival_curves(analysis)}
    if analysis.first_mode is not None:
        figures["mode"] = first_mode(analysis)
    if isinstance(result, Placement):
        figures["placement"] = before_and_after(result)
        if result.settings.sweep:
            figures["sweep"] = sweep_curves(result)
    return figures


def save_figures(folder: PathLike, figures: Mapping[str, Figure]) -> None:
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder: {error.strerror}", folder) from None
    for name, figure in figures.items():
        save_figure(figure, Path(folder, f"{name}.png"))


def _board_figure(board: Board, panels: int) -> Figure:
    width = 7.0 if panels == 1 else 6.0
    height = np.clip(width * board.width_mm / board.length_mm, 2, 7)
    return Figure(figsize=(panels * (width + 0.5) + 1, height + 1), layout="constrained")


def _draw_heat(
    axes: Axes, analysis: BoardAnalysis, title: str, span_c: tuple[float, float] | None = None
) -> AxesImage:
    board, heat = analysis.board, analysis.heat
    span_c = span_c or (heat.temperature_c.min(), heat.temperature_c.max())
    captions = {part.ref: f"\n{own_c:.0f}" for part, own_c in zip(board.parts, heat.junction_c, strict=True)}
    image = _draw_board(axes, board, heat.temperature_c, "inferno", span_c, captions)
    for edge in board.cooling.sinks:
        _draw_edge(axes, board, edge, "deepskyblue", "-")
    axes.set_title(title)
    return image


def _draw_board(
    axes: Axes,
    board: Board,
    field: np.ndarray,
    colours: str,
    span: tuple[float, float],
    captions: Mapping[str, str],
) -> AxesImage:
    """Parts on the bottom are dashed, and keep-out areas hatched."""
    (left, front), (right, back) = board.origin_mm, board.origin_mm + board.size_mm
    image = axes.imshow(
        field.T, colours, origin="lower", extent=(left, right, front, back), interpolation="bilinear"
    )
    image.set_clim(*span)
    shapes, count = outlines(board), len(board.parts)
    signs = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
    centres_mm = shapes.centre_mm + board.origin_mm
    corners_mm = centres_mm[:, None] + np.einsum("ca,oa,oax->ocx", signs, shapes.half_mm, shapes.axes)
    halo = [withStroke(linewidth=1.8, foreground="black")]
    dashes = ["solid" if part.side == "top" else "dashed" for part in board.parts]
    look: dict[str, Any] = {
        "facecolors": "none",
        "edgecolors": "white",
        "linewidths": 0.8,
        "path_effects": halo,
    }
    axes.add_collection(PolyCollection(list(corners_mm[:count]), linestyles=dashes, **look), autolim=False)
    areas = PolyCollection(list(corners_mm[count:]), facecolors="none", edgecolors="grey", hatch="//")
    axes.add_collection(areas, autolim=False)
    roomy = shapes.half_mm[:count].max(axis=1) > board.size_mm.max() / 45
    for index in np.argsort(-board.of_parts("power_w"), kind="stable")[:_MOST_LABELS]:
        if roomy[index]:
            ref = board.parts[index].ref
            text = printable(ref) + captions.get(ref, "")
            x, y = centres_mm[index]
            axes.text(
                x,
                y,
                text,
                ha="center",
                va="center",
                size=7,
                color="white",
                path_effects=halo,
                parse_math=False,
            )
    axes.set(xlabel="x, mm", ylabel="y, mm", xlim=(left, right), ylim=(front, back))
    return image


def _draw_edge(axes: Axes, board: Board, edge: Edge, colour: str, style: str) -> None:
    ends_mm = np.array(_EDGE_ENDS[edge]) * board.size_mm + board.origin_mm
    axes.plot(*ends_mm.T, color=colour, linestyle=style, linewidth=4, clip_on=False, zorder=3)
