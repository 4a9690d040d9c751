"""Writing cells: styles, text that stays text, and tables whose formulas name their columns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from xlsxwriter.utility import xl_col_to_name, xl_rowcol_to_cell
from xlsxwriter.worksheet import Worksheet

A3, A4 = 8, 9
YES_NO = ("yes", "no")
SPARE_ROWS = 1000  # ranges reach this far past a table's end, so that rows added there count

_KINDS: dict[str, dict[str, Any]] = {
    "text": {"num_format": "@"},
    "prose": {"text_wrap": True},
    "word": {"align": "center"},
    "number": {"align": "right"},
    "count": {"num_format": '#,##0;-#,##0;"–"', "align": "right"},
    "fit": {"num_format": '[=0]"–";[<0.01]0.00E+00;#,##0.0000', "align": "right"},
    "percent": {"num_format": "0.00%", "align": "right"},
    "share": {"num_format": '0.00%;-0.00%;"–"', "align": "right"},
    "metric": {"num_format": "0.000%", "align": "right"},
}
_LINE = {"border": 1, "border_color": "#D0D5DB"}
_ROLES: dict[str, dict[str, Any]] = {
    "input": {**_LINE, "font_color": "#0B3D91", "bg_color": "#FFFBE6"},
    "result": _LINE,
    "strong": {**_LINE, "bold": True},
    "helper": {**_LINE, "font_color": "#6B7280"},
    "header": {
        **_LINE,
        "bold": True,
        "font_color": "#FFFFFF",
        "bg_color": "#27405C",
        "num_format": "General",
    },
    "title": {"bold": True, "font_size": 14},
    "heading": {"bold": True, "font_size": 11, "font_color": "#27405C"},
    "alert": {"bold": True, "font_color": "#B91C1C"},
    "plain": {},
}


class PlainWorksheet(Worksheet):
    """Skips some forty substitutions on each formula, for new Excel functions that are not used here."""

    def _prepare_formula(self, formula: str, *_: object, **__: object) -> str:
        return formula.removeprefix("=")


class Styles:
    def __init__(self, book: Any):
        self._book = book
        self._formats: dict[tuple[str, str], Any] = {}
        self.good = book.add_format({"font_color": "#14532D", "bg_color": "#D1FADF"})
        self.bad = book.add_format({"font_color": "#7F1D1D", "bg_color": "#FECACA"})

    def get(self, role: str, kind: str) -> Any:
        if (role, kind) not in self._formats:
            base = {"font_name": "Arial", "font_size": 9, "valign": "top"}
            looks = base | _KINDS[kind] | _ROLES[role]
            if role == "header":
                looks |= {"text_wrap": kind == "word", "valign": "vcenter"}
            if role != "input" and kind == "text":
                looks["num_format"] = "General"  # a formula in a text cell turns into text when it is edited
            self._formats[role, kind] = self._book.add_format(looks)
        return self._formats[role, kind]


@dataclass(frozen=True)
class Formula:
    text: str
    value: float | str  # what it gives now


class Page:
    def __init__(self, sheet: Worksheet, styles: Styles):
        self.sheet, self.styles = sheet, styles
        sheet.hide_gridlines(2)
        sheet.set_landscape()
        sheet.set_paper(A4)
        sheet.set_margins(0.4, 0.4, 0.5, 0.6)
        sheet.fit_to_pages(1, 0)
        sheet.set_footer("&L&A&RPage &P of &N")

    def put(self, row: int, column: int, value: object, role: str = "result", kind: str = "text") -> None:
        """Only a `Formula` becomes a formula."""
        style = self.styles.get(role, kind)
        if isinstance(value, Formula):
            self.sheet.write_formula(row, column, value.text, style, value.value)
        elif value is None or value == "":
            self.sheet.write_blank(row, column, None, style)
        elif isinstance(value, bool):
            self.sheet.write_string(row, column, YES_NO[not value], style)
        elif isinstance(value, str):
            # XlsxWriter would take <r>...</r> for rich text, and write it as raw XML.
            self.sheet.write_string(
                row, column, f"{value} " if value.endswith("</r>") else value[:32_767], style
            )
        else:
            self.sheet.write_number(row, column, value, style)

    def fit_row(self, row: int, lines: int) -> None:
        if lines > 1:
            self.sheet.set_row(row, min(12 * lines + 4, 400))

    def at(self, row: int, column: int, last_row: int | None = None, last_column: int | None = None) -> str:
        """An absolute reference that holds on any sheet."""
        first = xl_rowcol_to_cell(row, column, True, True)
        if last_row is None or last_column is None:
            return f"'{self.sheet.name}'!{first}"
        return f"'{self.sheet.name}'!{first}:{xl_rowcol_to_cell(last_row, last_column, True, True)}"

    def offer(self, area: tuple[int, int, int, int], choices: Sequence[str]) -> None:
        self.sheet.data_validation(*area, {"validate": "list", "source": list(choices)})

    def colour(self, area: tuple[int, int, int, int], word: str, *, good: bool, unless: bool = False) -> None:
        rule = {"type": "cell", "criteria": "!=" if unless else "==", "value": f'"{word}"'}
        self.sheet.conditional_format(*area, rule | {"format": self.styles.good if good else self.styles.bad})


@dataclass(frozen=True)
class Field:
    key: str
    header: str
    role: str = "input"
    kind: str = "text"
    width: float = 11
    choices: Sequence[str] = ()


class SheetTable:
    """A header in the first row, and a record in each row below. In a formula, {key} is that row's cell."""

    def __init__(self, page: Page, fields: Sequence[Field], records: int, frozen_columns: int):
        self.page, self.fields, self.records = page, fields, records
        self._position = {field.key: position for position, field in enumerate(fields)}
        self._letter = {key: xl_col_to_name(position) for key, position in self._position.items()}
        self._columns = {key: self.span(key, 0, records + SPARE_ROWS) for key in self._position}
        sheet = page.sheet
        sheet.freeze_panes(1, frozen_columns)
        sheet.repeat_rows(0)
        shown = [field for field in fields if field.role != "helper"]
        sheet.print_area(0, 0, max(records, 1), len(shown) - 1)
        if sum(field.width for field in shown) > 200:
            sheet.set_paper(A3)
        sheet.set_row(0, 38)
        for position, field in enumerate(fields):
            page.put(0, position, field.header, "header", "word")
            sheet.set_column(position, position, field.width, None, {"level": int(field.role == "helper")})
            area = (1, position, max(records, 1), position)
            if field.choices:
                page.offer(area, field.choices)
            elif (field.role, field.kind) == ("input", "percent"):
                between = {"validate": "decimal", "criteria": "between", "minimum": 0, "maximum": 1}
                sheet.data_validation(*area, between | {"error_message": "Enter 0% to 100%."})
            elif field.key == "check" and records:
                page.colour(area, "ok", good=False, unless=True)

    def write(self, record: int, values: dict[str, object]) -> None:
        lines = 1
        here = {key: f"{letter}{record + 2}" for key, letter in self._letter.items()}
        for position, field in enumerate(self.fields):
            value = values.get(field.key)
            if isinstance(value, Formula):
                value = Formula(value.text.format_map(here), value.value)
            elif field.kind == "prose" and isinstance(value, str):
                lines = max(lines, lines_taken(value, field.width))
            self.page.put(record + 1, position, value, field.role, field.kind)
        self.page.fit_row(record + 1, lines)

    def cell(self, key: str, record: int) -> str:
        return self.page.at(record + 1, self._position[key])

    def span(self, key: str, first: int, last: int) -> str:
        return self.page.at(first + 1, self._position[key], last + 1, self._position[key])

    def column(self, key: str) -> str:
        return self._columns[key]


def literal(text: str) -> str:
    """Text inside a formula of a `SheetTable`."""
    return '"' + text.replace('"', '""').replace("{", "{{").replace("}", "}}") + '"'


def position_in(cells: str, sought: str, present_text: str) -> str:
    """MATCH takes * and ? for wildcards. They are escaped where the text has any, to keep formulas short."""
    if any(wildcard in present_text for wildcard in "~*?"):
        sought = f'SUBSTITUTE(SUBSTITUTE(SUBSTITUTE({sought},"~","~~"),"*","~*"),"?","~?")'
    return f"MATCH({sought},{cells},0)"


def lines_taken(text: str, width: float) -> int:
    """An estimate. A column's width is in digits of a larger font than the cells have."""
    return sum(math.ceil(max(len(line), 1) / (1.15 * width)) for line in text.split("\n"))


def fitting_width(texts: Sequence[str], least: int, most: int) -> float:
    return min(max(least, max(map(len, texts), default=0) * 0.9 + 2), most)
