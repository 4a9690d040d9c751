"""What a report is made of. Every string is plain text, and the template escapes it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from sser.files import InputFile

Tone = Literal["", "good", "doubt", "bad"]

LONGEST_NAME = 240
_LONGEST_UNWRAPPED = 12
_MOST_CAUTIONS = 3


@dataclass(frozen=True)
class Text:
    text: str
    tone: Tone = ""


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True)
class Facts:
    """Labels, each with a line of text."""

    lines: dict[str, str]
    is_folded_as: str = ""  # on a screen, they are hidden behind this title


@dataclass(frozen=True)
class Row:
    cells: Sequence[Text]
    is_bold: bool = False
    bar: float = 0.0  # of the full length


@dataclass(frozen=True)
class Table:
    title: str
    headers: Sequence[str]
    rows: Sequence[Row]
    text_columns: int = 1  # those after them hold numbers
    has_bars: bool = False  # they follow the text columns
    remark: str = ""


@dataclass(frozen=True)
class Column:
    header: str
    cells: list[str]
    ranks: list[int] | None  # for sorting numbers, whose text is rounded; -1 where there is none

    @property
    def look(self) -> str:
        """Its class in the stylesheet. Only long text may wrap."""
        if self.ranks:
            return "number"
        return "short" if max(map(len, self.cells)) <= _LONGEST_UNWRAPPED else "text"


@dataclass(frozen=True)
class Listing:
    """A long table that sorts and filters."""

    noun: str
    columns: Sequence[Column]
    page_rows: int
    left_out: str


@dataclass(frozen=True)
class Picture:
    title: str
    address: str  # a data: URL
    width_px: int
    remark: str = ""


@dataclass(frozen=True)
class SideBySide:
    blocks: Sequence["Block"]


Block = Text | Heading | Bullets | Facts | Table | Listing | Picture | SideBySide


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]  # with none, the section is left out


@dataclass(frozen=True)
class Tile:
    label: str
    figure: str
    remark: str = ""


@dataclass(frozen=True, kw_only=True)
class Page:
    kind: str
    subject: str
    summary: str = ""
    headlines: Sequence[Text]
    cautions: Sequence[str] = ()  # what must be known before any figure is used
    tiles: Sequence[Tile] = ()
    sections: Sequence[Section]
    notes: Sequence[str]
    limits: Sequence[str]
    inputs: Sequence[InputFile]


def row(*cells: str, bar: float = 0.0) -> Row:
    return Row([Text(clipped(cell)) for cell in cells], bar=bar)


def table_of(title: str, frame: pd.DataFrame, text_columns: int = 1) -> Table:
    """From a frame of ready-made text."""
    rows = [row(*cells) for cells in frame.itertuples(index=False)]
    return Table(title, list(frame.columns), rows, text_columns)


def first_of(warnings: Sequence[str]) -> list[str]:
    """For the top of a page, whose notes hold them all."""
    more = len(warnings) - _MOST_CAUTIONS
    return [*warnings[:_MOST_CAUTIONS], *([f"And {more:,} more, under Notes."] if more > 0 else [])]


def clipped(name: str) -> str:
    half = LONGEST_NAME // 2
    return name if len(name) <= LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}"
