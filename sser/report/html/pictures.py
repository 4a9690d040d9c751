"""Figures in the reports' style, as images inside the file."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from matplotlib import style
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from sser.report.html.page import Picture

_INK = "#3d4854"
_STYLE = {
    "axes.prop_cycle": cycler(color=["#1f5f99", "#d9822b", "#2e8467", "#b83a3a", "#7a5ea8", "#7d8791"]),
    "axes.edgecolor": "#9aa5b1",
    "axes.labelcolor": _INK,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "xtick.color": _INK,
    "ytick.color": _INK,
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "svg.fonttype": "none",  # the browser has letters that matplotlib's font lacks
    "svg.hashsalt": "sser",  # the same result gives the same file
}
_MOST_VECTOR_POINTS = 1500
_DOTS_PER_INCH, _CSS_PIXELS_PER_INCH = 150, 96


@contextmanager
def report_style() -> Iterator[None]:
    """Figures are to be made and saved inside it."""
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from|Matplotlib currently does not support")
        yield


def picture(title: str, figure: Figure, remark: str = "") -> Picture:
    """As an image element, in which SVG can neither run a script nor load anything."""
    points = sum(np.size(shapes.get_offsets()) // 2 for axes in figure.axes for shapes in axes.collections)
    is_dense = points > _MOST_VECTOR_POINTS or any(axes.images for axes in figure.axes)
    stream = io.BytesIO()
    if is_dense:
        figure.savefig(stream, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    else:
        figure.savefig(stream, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    content = base64.b64encode(stream.getvalue()).decode()
    address = f"data:image/{'png' if is_dense else 'svg+xml'};base64,{content}"
    return Picture(title, address, round(figure.get_figwidth() * _CSS_PIXELS_PER_INCH), remark)
