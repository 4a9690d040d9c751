"""What a terminal report prints, as blocks of a page: so the two cannot differ in a word or a figure."""

from collections.abc import Callable
from itertools import takewhile
from typing import Any

import rich.table
import rich.text
from rich.columns import Columns
from rich.console import Console

from sser.report.html.page import Block, Bullets, Heading, Row, SideBySide, Table, Text, Tone

_TONES: dict[str, Tone] = {"green": "good", "yellow": "doubt", "red": "bad"}
_BULLET = "- "


def transcript(print_report: Callable[..., None], *arguments: Any) -> list[Block]:
    """Of `print_report(console, *arguments)`."""
    recorder = _Recorder()
    print_report(recorder, *arguments)
    return recorder.blocks


def first_part(blocks: list[Block]) -> list[Block]:
    """What stands between a transcript's title and its next heading."""
    return list(takewhile(lambda block: not isinstance(block, Heading), blocks[1:]))


class _Recorder(Console):
    def __init__(self) -> None:
        super().__init__(width=1 << 30)  # so that nothing is wrapped
        self.blocks: list[Block] = []

    def print(self, *objects: Any, style: Any = None, **options: Any) -> None:
        for item in objects:
            if isinstance(item, rich.table.Table):
                self.blocks.append(_table(item))
            elif isinstance(item, Columns):
                self.blocks.append(SideBySide([_table(each) for each in item.renderables]))
            elif not isinstance(item, str | rich.text.Text):
                raise TypeError(f"a page has no block for a {type(item).__name__}")
            elif text := str(item).strip():
                self._add_line(text, str(style or getattr(item, "style", "")))

    def _add_line(self, text: str, style: str) -> None:
        if style == "bold":
            self.blocks.append(Heading(text))
        elif text.startswith(_BULLET) and not style:
            last = self.blocks[-1] if self.blocks else None
            if isinstance(last, Bullets):
                self.blocks[-1] = Bullets([*last.items, text.removeprefix(_BULLET)])
            else:
                self.blocks.append(Bullets([text.removeprefix(_BULLET)]))
        else:
            self.blocks.append(Text(text, _tone(style)))


def _table(shown: object) -> Table:
    assert isinstance(shown, rich.table.Table)
    lines = zip(*(column.cells for column in shown.columns), strict=True)
    rows = [
        Row([Text(str(cell), _tone(str(getattr(cell, "style", "")))) for cell in line], own.style == "bold")
        for line, own in zip(lines, shown.rows, strict=True)
    ]
    headers = [str(column.header) for column in shown.columns] if shown.show_header else []
    text_columns = sum(column.justify == "left" for column in shown.columns)
    return Table(str(shown.title or ""), headers, rows, text_columns)


def _tone(style: str) -> Tone:
    return next((tone for colour, tone in _TONES.items() if colour in style.split()), "")
