"""Numbers written with a decimal point or a decimal comma, and perhaps with thousands separators."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

_NUMERAL_AND_UNIT = re.compile(r"([-+]?[.,]?\d(?:[\d.,]|[ '’](?=\d{3}))*(?:[eE][-+]?\d+)?)\s*([^\d.,].*)?")
# Typographic minus and spaces, and the full-width forms of East Asian keyboards.
_PLAIN = str.maketrans("−\xa0\u202f\u2009", "-   ") | {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")  # 1,500 is 1.5 or 1500
_GROUPED = {
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_OTHER = {",": ".", ".": ","}


def split_unit(text: str) -> tuple[str, str]:
    """'1 200,5 mm' gives ('1200,5', 'mm')."""
    match = _NUMERAL_AND_UNIT.fullmatch(text.translate(_PLAIN).strip())
    if match is None:
        raise ValueError(f"{text!r} is not a number")
    return re.sub("[ '’]", "", match[1]), (match[2] or "").strip()


@dataclass(frozen=True)
class DecimalMark:
    """What a table's unmistakable numbers say about those such as 1,500."""

    decimal: frozenset[str]
    grouping: frozenset[str]

    @classmethod
    def seen_in(cls, cells: Iterable[str], delimiter: str | None) -> "DecimalMark":
        decimal, grouping = set(), set()
        for cell in cells:
            try:
                numeral = split_unit(cell)[0]
            except ValueError:
                continue
            if _EITHER.fullmatch(numeral):
                continue
            separator = _separator(numeral)
            grouping |= {separator} if separator else set()
            decimal |= {_OTHER[separator]} if separator else set(numeral) & set(_OTHER)
        # Spreadsheets separate by semicolons where the comma is the decimal mark.
        decimal = decimal or {"," if delimiter == ";" else "."}
        return cls(frozenset(decimal), frozenset(grouping))

    def read(self, numeral: str) -> float:
        separator = _separator(numeral)
        if either := _EITHER.fullmatch(numeral):
            mark = either[1]
            if self.decimal == {mark}:
                separator = None
            elif mark in self.decimal or mark not in self.grouping:
                as_decimal, as_whole = numeral.replace(mark, "."), numeral.replace(mark, "")
                raise ValueError(
                    f"{numeral!r} is ambiguous here: it could be {float(as_decimal):g} or {as_whole}"
                )
        try:
            return float(numeral.replace(separator or " ", "").replace(",", "."))
        except ValueError:
            raise ValueError(f"{numeral!r} is not a number") from None


def _separator(numeral: str) -> str | None:
    return next((mark for mark, pattern in _GROUPED.items() if pattern.fullmatch(numeral)), None)
