"""What every command needs to put out JSON, CSV and terminal text safely."""

import json
import os
import sys
from typing import Any

import numpy as np
import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from sser.files import PathLike, write_text

STANDARD_OUTPUT = "-"
_FORMULA_STARTS = ("=", "+", "-", "@")


def write_json(path: PathLike, document: Any) -> None:
    """To standard output for "-". NaN and infinity raise ValueError: JSON has neither."""
    _emit(path, json.dumps(document, indent=2, allow_nan=False, default=_plain) + "\n")


def write_csv(path: PathLike, frame: pd.DataFrame) -> None:
    """To standard output for "-". Text that a spreadsheet would run gets a leading apostrophe."""
    safe = frame.rename(columns=_inert)
    for name in safe.select_dtypes(exclude=["number", "bool"]):
        safe[name] = safe[name].astype(object).map(_inert)
    text = safe.to_csv(index=False, lineterminator="\n")
    # Without a byte-order mark Excel reads UTF-8 as the local code page.
    needs_mark = not text.isascii() and os.fspath(path) != STANDARD_OUTPUT
    _emit(path, "\ufeff" + text if needs_mark else text)


def printable(text: object) -> str:
    """Control characters spelt out, so that they cannot drive the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in str(text))


class _PlainConsole(Console):
    def render_str(self, text: str, **options: Any) -> Text:
        options.update(markup=False, emoji=False, highlight=False)
        return super().render_str("\n".join(map(printable, text.split("\n"))), **options)


def console(*, stderr: bool = False) -> Console:
    """Prints any `str`, also in a table, as it is. Style with `style=` or with `styled`."""
    stream = sys.stderr if stderr else sys.stdout
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors="backslashreplace")  # a terminal may lack µ or a user's letters
    width = None if stream.isatty() or "COLUMNS" in os.environ else 120
    return _PlainConsole(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


def styled(text: object, style: str) -> Text:
    return Text(printable(text), style=style)


def table(*headers: str, left: int = 1, title: str | None = None) -> Table:
    """The first `left` columns hold text; the others hold numbers, which are never cut short."""
    result = Table(
        box=box.SIMPLE_HEAD,
        title=title,
        title_justify="left",
        title_style="bold",
        show_edge=False,
        pad_edge=False,
        min_width=len(title or ""),
    )
    for position, header in enumerate(headers):
        is_text = position < left
        result.add_column(
            header, justify="left" if is_text else "right", overflow="fold", no_wrap=not is_text
        )
    return result


def warn(message: str) -> None:
    console(stderr=True).print(f"sser: warning: {printable(message)}", soft_wrap=True)


def _emit(path: PathLike, text: str) -> None:
    if os.fspath(path) == STANDARD_OUTPUT:
        sys.stdout.write(text)
    else:
        write_text(path, text)


def _plain(value: object) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise TypeError(f"{type(value).__name__} has no JSON form")


def _inert(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    text = "\n".join(map(printable, value.replace("\r\n", "\n").split("\n")))
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
