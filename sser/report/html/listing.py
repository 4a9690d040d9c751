"""Long tables, cut to what a browser takes with ease."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd
from jinja2.utils import htmlsafe_json_dumps
from markupsafe import Markup

from sser.report.html.page import Column, Listing, clipped
from sser.report.output import printable

MOST_ROWS = 10_000
MOST_BYTES = 2_000_000

Form = str | Callable[[Any], str] | None  # a format, or a function, for numbers; None for text


def listing(
    frame: pd.DataFrame,
    columns: Mapping[str, tuple[str, Form]],
    noun: str,
    *,
    elsewhere: str = "--csv",
    share_of: str | None = None,
    page_rows: int = 25,
    most_bytes: int = MOST_BYTES,
) -> Listing:
    """The first rows of `frame`. `columns` gives a header and a form; those absent or empty are passed over.

    With `share_of`, the remark on the rows that do not fit says how much of that column they hold.
    """
    count = min(len(frame), MOST_ROWS)
    while True:
        kept = frame.iloc[:count]
        made = [
            _column(header, kept[name], form)
            for name, (header, form) in columns.items()
            if name in kept and (kept[name].notna() & (kept[name] != "")).any()
        ]
        size = len(embedded(made))
        if size <= most_bytes or count <= 1:
            break
        count = max(int(0.95 * count * most_bytes / size), 1)
    left_out = ""
    if count < len(frame):
        left_out = f"This file holds the first {count:,} of {len(frame):,} {noun}"
        left_out += ", and sorting and filtering see only those."
        if share_of and (total := frame[share_of].sum()) > 0:
            left_out += f" The others have {frame[share_of].iloc[count:].sum() / total:.1%} of the FIT."
        left_out += f" {elsewhere} gives them all."
    return Listing(noun, made, page_rows, left_out)


def embedded(columns: list[Column]) -> Markup:
    """JSON in ASCII, with nothing in it that could end a script element."""
    return htmlsafe_json_dumps(
        [{"cells": each.cells, "ranks": each.ranks, "look": each.look} for each in columns],
        separators=(",", ":"),
    )


def _column(header: str, values: pd.Series, form: Form) -> Column:
    if form is None:
        texts = (clipped(text.replace("\n", " ")) for text in values.fillna("").astype(str))
        return Column(header, [text if text.isprintable() else printable(text) for text in texts], None)
    show = form.format if isinstance(form, str) else form
    numbers = values.astype(float)
    cells = ["" if math.isnan(number) else show(number) for number in numbers]
    return Column(header, cells, numbers.rank(method="dense").fillna(-1).astype(int).tolist())
