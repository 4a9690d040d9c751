"""What every command needs to put out JSON, CSV and terminal text safely."""

import json
import os
import sys
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
from rich import box
from rich.columns import Columns
from rich.console import Console, ConsoleOptions, RenderResult
from rich.table import Table
from rich.text import Text

from sser.files import PathLike, write_text

STANDARD_OUTPUT = "-"
_FORMULA_STARTS = ("=", "+", "-", "@")
_LONGEST_WHOLE_WORD = 16  # in a table that must shrink
_COLUMN_GAP = 3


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

    def print(self, *objects: Any, **options: Any) -> None:
        options.setdefault("crop", False)
        super().print(*objects, **options)

    def on_broken_pipe(self) -> None:
        _discard_the_rest(self.file)


class _WholeTable(Table):
    """Wraps its text to fit, and then overflows the terminal: rich would cut digits and drop columns."""

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        widths, least, unbounded = [], [], options.update_width(sys.maxsize)
        for column in self.columns:
            sizes = [console.measure(cell, options=unbounded) for cell in (column.header, *column.cells)]
            longest_word = min(max(size.minimum for size in sizes), _LONGEST_WHOLE_WORD)
            widths.append(max(size.maximum for size in sizes))
            least.append(widths[-1] if column.no_wrap else longest_word)
        gaps = _COLUMN_GAP * (len(widths) - 1)
        room = max(options.max_width - gaps, sum(least))
        while sum(widths) > room:
            widths[max((k for k in range(len(widths)) if widths[k] > least[k]), key=widths.__getitem__)] -= 1
        for column, width in zip(self.columns, widths, strict=True):
            column.max_width = width
        yield from super().__rich_console__(console, options.update_width(room + gaps))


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
    result = _WholeTable(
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


def side_by_side(*tables: Table) -> Columns:
    """One below the other on a narrow terminal."""
    return Columns(tables, padding=(1, 4))


def warn(message: str) -> None:
    console(stderr=True).print(f"sser: warning: {printable(message)}", soft_wrap=True)


def _emit(path: PathLike, text: str) -> None:
    if os.fspath(path) == STANDARD_OUTPUT:
        try:
            sys.stdout.write(text)
            sys.stdout.flush()
        except BrokenPipeError:
            _discard_the_rest(sys.stdout)
    else:
        write_text(path, text)


def _discard_the_rest(stream: IO[str]) -> None:
    """A reader such as `head` has left. The command's files and exit status must not depend on that."""
    with Path(os.devnull).open("wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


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
