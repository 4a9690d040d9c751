"""Pictures of `sser run`. They need no display, and their size does not grow with the circuit."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from numpy.typing import NDArray

from sser.engine.design import Design

Floats = NDArray[np.float64]

_INCHES = (5.2, 2.7)
_CURVE_POINTS = 400
_FEWEST_TILES, _MOST_TILES = 8, 96  # along the die's longer side


def cumulative_share(node_fit: Floats) -> Floats:
    """Element k is the share of the rate in the k weakest nodes."""
    return np.concatenate([[0.0], np.cumsum(np.sort(node_fit)[::-1]) / node_fit.sum()])


def concentration(shares: Floats) -> Figure:
    count = len(shares) - 1
    steps = np.concatenate([np.linspace(0, count, _CURVE_POINTS), np.geomspace(1, count, _CURVE_POINTS)])
    nodes = np.unique(np.rint(steps).astype(int))
    figure = Figure(figsize=_INCHES, layout="constrained")
    axes = figure.add_subplot(
        xlabel="Share of nodes, the weakest first", ylabel="Share of FIT", xlim=(0, 1), ylim=(0, 1.02)
    )
    axes.fill_between(nodes / count, shares[nodes], nodes / count, alpha=0.12, linewidth=0)
    axes.plot(nodes / count, shares[nodes], linewidth=2)
    axes.plot([0, 1], [0, 1], ":", color="grey", linewidth=1, label="If all nodes were alike")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1.0))
    axes.legend(loc="lower right", frameon=False)
    axes.grid(alpha=0.3)
    return figure


def charge_bands(bands: pd.DataFrame) -> Figure:
    """The last band has no upper end, and is drawn as wide as the one before it."""
    widths_fc = (bands["to_fc"] - bands["from_fc"]).ffill().fillna(10)
    figure = Figure(figsize=_INCHES, layout="constrained")
    axes = figure.add_subplot(xlabel="Collected charge, fC", ylabel="FIT in the band")
    axes.bar(bands["from_fc"], bands["fit"], widths_fc, align="edge", edgecolor="white")
    axes.yaxis.set_major_formatter(lambda fit, _: f"{fit:.1e}" if fit else "0")
    axes.set_axisbelow(True)
    axes.grid(axis="y", alpha=0.3)
    return figure


def node_positions_um(design: Design, names: pd.Series) -> Floats:
    """Of the cells that drive the named nets; NaN where there is none."""
    circuit, placement = design.circuit, design.placement
    assert placement is not None
    xy_um = np.full((len(circuit.net_names) + 1, 2), np.nan)  # the last is for unknown names
    xy_um[circuit.gate_output] = placement.gate_xy_um
    xy_um[[register.state_net for register in circuit.registers]] = placement.register_xy_um
    net_of = {name: net for net, name in enumerate(circuit.net_names)}
    return xy_um[[net_of.get(name, -1) for name in names.tolist()]]


def fit_by_tile(die_um: tuple[float, float, float, float], xy_um: Floats, fit: Floats) -> tuple[Floats, ...]:
    """The rate in each tile [x, y], and the tiles' edges. They reach out to any cell beyond the die."""
    low_um = np.minimum(die_um[:2], xy_um.min(axis=0))
    size_um = np.maximum(np.maximum(die_um[2:], xy_um.max(axis=0)) - low_um, 1.0)
    along = np.clip(np.sqrt(len(fit)), _FEWEST_TILES, _MOST_TILES)
    tiles = np.maximum(np.rint(along * size_um / size_um.max()), 1).astype(int)
    index = np.minimum(((xy_um - low_um) / size_um * tiles).astype(int), tiles - 1)
    grid = np.zeros(tiles)
    np.add.at(grid, tuple(index.T), fit)
    return grid, *(np.linspace(low_um[k], low_um[k] + size_um[k], tiles[k] + 1) for k in range(2))


def die_map(grid: Floats, x_um: Floats, y_um: Floats) -> Figure:
    height = np.clip(3.6 * np.ptp(y_um) / np.ptp(x_um), 1.5, 5)
    figure = Figure(figsize=(_INCHES[0], height + 0.6), layout="compressed")
    axes = figure.add_subplot(xlabel="x, µm", ylabel="y, µm")
    axes.spines[:].set_visible(True)
    image = axes.imshow(
        np.ma.masked_equal(grid.T, 0),
        "YlOrRd",
        vmin=0,
        origin="lower",
        extent=(x_um[0], x_um[-1], y_um[0], y_um[-1]),
        interpolation="none",
    )
    figure.colorbar(image, label="FIT in the tile", format="%.1e")
    return figure
