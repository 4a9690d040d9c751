"""Figures in the reports' style, as images inside the file."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from matplotlib import cycler, style
from matplotlib.collections import Collection
from matplotlib.figure import Figure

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


@contextmanager
def report_style() -> Iterator[None]:
    """Figures are to be made and saved inside it."""
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from|Matplotlib currently does not support")
        yield


def picture(title: str, figure: Figure, remark: str = "") -> Picture:
    """SVG in an image element, where it can neither run a script nor load anything."""
    for shapes in figure.findobj(Collection):
        if max(len(shapes.get_offsets()), len(shapes.get_paths())) > _MOST_VECTOR_POINTS:  # type: ignore[arg-type]
            shapes.set_rasterized(True)
    stream = io.BytesIO()
    figure.savefig(
        stream, format="svg", dpi=120, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
    )
    return Picture(title, f"data:image/svg+xml;base64,{base64.b64encode(stream.getvalue()).decode()}", remark)
