"""The lists of a project when they stand in sheets."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from sser.errors import InputError
from sser.fmeda.project import Address, Entry
from sser.fmeda.schema import Element, Goal, Mechanism, Mode, ModeCoverage, Part, Pin, key_of
from sser.formats.project import explain
from sser.formats.sheet import Column, Row, Sheet

_PART = Column("part", aliases=("part name", "component", "element", "block name"), required=True)
_SUBPART = Column("subpart", aliases=("subpart name",))
_GOALS = Column("goals", aliases=("goal", "safety goal", "safety goals"))
_RELATED = Column("safety_related", "flag", ("safety relevant", "sr"))
_COVERAGE = Column(
    "coverage", "fraction", ("own coverage", "dc", "diagnostic coverage", "dc spf", "single point coverage")
)
_LATENT_COVERAGE = Column(
    "latent_coverage", "fraction", ("own latent coverage", "latent dc", "dc latent", "dc lf", "dc mpf")
)
_DASHES = ("-", "–", "—")
_TOTAL = ("total", "totals", "sum", "summe", "gesamt")
_MODE_NAMES = ("mode", "failure modes")

_MODE_COLUMNS = (
    Column("id", aliases=("row id", "fm id")),
    _GOALS,
    Column("failure_mode", aliases=_MODE_NAMES, required=True),
    Column("type", aliases=("fault type", "p/t")),
    Column("distribution", "fraction", ("failure mode distribution", "failure distribution", "fmd")),
    _RELATED,
    Column("safe_fraction", "fraction", ("safe faults", "amount of safe faults", "fsafe")),
    Column("single_point", "flag", ("spf", "violates goal", "violates alone"), required=True),
    Column("mechanism", aliases=("mechanisms", "safety mechanism", "safety mechanisms", "sm")),
    _COVERAGE,
    Column("multi_point", "flag", ("mpf", "multiple point")),
    Column("latent_mechanism", aliases=("latent mechanisms", "latent safety mechanism", "latent sm")),
    _LATENT_COVERAGE,
    Column("no_effect", "flag"),
    Column("comment", aliases=("comments", "note", "notes", "remark", "remarks")),
)
WORKSHEET = (_PART, _SUBPART, *_MODE_COLUMNS)
PINS = (
    Column("pin", aliases=("pins", "pin name"), required=True),
    Column("count", "number", ("pin count",)),
    *_MODE_COLUMNS,
)
STRUCTURE = (
    _PART,
    _SUBPART,
    Column("description"),
    _RELATED,
    _GOALS,
    Column("technology"),
    Column("area_mm2", "number", ("area",), unit="mm2", adds_up=True),
    Column("gates", "number", ("number of gates",), unit="", adds_up=True),
    Column("transistors", "number", ("number of transistors",), unit="", adds_up=True),
    Column("bits", "number", unit="", adds_up=True),
    Column("supply_v", "number", ("supply", "volt", "voltage"), unit="V"),
    Column("fit_per_mbit", "number", ("fit/mbit", "memory rate"), unit="FIT/Mbit"),
    Column("allocate_by"),
    Column(
        "fit", "number", ("given permanent rate", "permanent fit", "failure rate"), unit="FIT", adds_up=True
    ),
    Column("transient_fit", "number", ("given transient rate",), unit="FIT", adds_up=True),
    Column("netlist"),
    Column("result"),
    Column("block"),
)
MECHANISMS = (
    Column("id", aliases=("sm no", "sm id"), required=True),
    Column("failure_mode", aliases=_MODE_NAMES),
    Column("name", aliases=("sm name",)),
    Column("description"),
    Column("timing"),
    Column("reaction_time", "quantity"),
    Column("location", aliases=("type",)),
    _COVERAGE,
    _LATENT_COVERAGE,
    Column("rationale"),
)
GOALS = (
    Column("id", required=True),
    Column("asil", required=True),
    Column("description"),
    Column("requirements"),
    Column("safe_state"),
    Column("time_limit", "quantity"),
    Column("spfm", "fraction", ("own spfm target",)),
    Column("lfm", "fraction", ("own lfm target",)),
    Column("pmhf_fit", "number", ("own pmhf target",), unit="FIT"),
)

Model = TypeVar("Model", bound=BaseModel)


def read_goals(sheet: Sheet) -> list[Entry[Goal]]:
    lines = [{"requirements": row.values.get("requirements", "").splitlines()} for row in sheet.rows]
    return [entry_of(Goal, row.values | own, sheet, row) for row, own in zip(sheet.rows, lines, strict=True)]


def read_mechanisms(sheet: Sheet) -> list[Entry[Mechanism]]:
    """A row with a failure mode gives that mode's coverage; the row without one gives all others'."""
    entries: list[Entry[Mechanism]] = []
    position_of: dict[str, int] = {}
    has_general_row: set[str] = set()
    for row, values in _filled_down(sheet, "id"):
        key, mode = key_of(values["id"]), None
        if "failure_mode" in values:
            own = {name: values.pop(name) for name in ModeCoverage.model_fields if name in values}
            values |= {"name": own["name"]} if "name" in own else {}
            mode = entry_of(ModeCoverage, own | {"name": values.pop("failure_mode")}, sheet, row).item
        elif key in has_general_row:
            raise sheet.error(f"duplicate mechanism ID {values['id']!r}", row.line, "id")
        else:
            has_general_row.add(key)
        entry = entry_of(Mechanism, values, sheet, row)
        if position_of.setdefault(key, len(entries)) == len(entries):
            entries.append(entry)
        so_far = entries[position_of[key]]
        if mode and any(key_of(other.name) == key_of(mode.name) for other in so_far.item.mode):
            raise sheet.error(f"the failure mode {mode.name!r} is given twice", row.line, "failure_mode")
        stated = {name: getattr(entry.item, name) for name in entry.item.model_fields_set - {"id"}}
        for name in stated.keys() & so_far.item.model_fields_set & {"timing", "reaction_time", "location"}:
            if stated[name] != getattr(so_far.item, name):
                raise sheet.error(f"differs from the first row of {so_far.item.id}", row.line, name)
        merged = so_far.item.model_copy(
            update=stated | {"mode": so_far.item.mode + ((mode,) if mode else ())}
        )
        entries[position_of[key]] = replace(so_far, item=merged)
    return entries


def read_structure(sheet: Sheet) -> list[Entry[Element]]:
    """A row without a sub-part is the part itself. A part needs no such row."""
    parts: dict[str, list[Entry[Element]]] = {}
    subparts: dict[str, list[Entry[Element]]] = {}
    implied: dict[str, Entry[Element]] = {}
    for row, values in _filled_down(_without_total(sheet), "part"):
        part, subpart = values.pop("part"), values.pop("subpart", None)
        bare: Entry[Any] = entry_of(Part, {"name": part}, sheet, row, "part")
        address = Address(bare.item.name)
        key = key_of(address.part)
        implied.setdefault(key, replace(bare, address=address))
        if subpart is None:
            entry: Entry[Any] = entry_of(Part, values | {"name": part}, sheet, row, "part")
            parts.setdefault(key, []).append(replace(entry, address=address))
        elif "allocate_by" in values:
            raise sheet.error(
                "belongs in the part's own row, the one with no sub-part", row.line, "allocate_by"
            )
        else:
            entry = entry_of(Element, values | {"name": subpart}, sheet, row, "subpart")
            subparts.setdefault(key, []).append(
                replace(entry, address=replace(address, subpart=entry.item.name))
            )
    return [entry for key in implied for entry in (*parts.get(key, [implied[key]]), *subparts.get(key, ()))]


def read_worksheet(sheet: Sheet) -> list[Entry[Mode]]:
    entries = []
    ticked = _ticked_columns(sheet)
    for row, values in _filled_down(_without_total(sheet), "part", "subpart"):
        part, subpart = values.pop("part"), values.pop("subpart", "")
        address = Address(" ".join(part.split()), " ".join(subpart.split()))
        entries.append(replace(_mode(ticked | values, sheet, row), address=address))
    return entries


def read_pins(sheet: Sheet) -> tuple[list[Entry[Pin]], list[Entry[Mode]]]:
    pins: dict[str, Entry[Pin]] = {}
    modes = []
    ticked = _ticked_columns(sheet)
    for row, values in _filled_down(sheet, "pin"):
        count = values.pop("count", None)
        keys = {"name": values.pop("pin")} | ({} if count is None else {"count": _whole(count)})
        entry = entry_of(Pin, keys, sheet, row, "pin")
        first = pins.setdefault(key_of(entry.item.name), replace(entry, address=Address(pin=entry.item.name)))
        if count is not None and count != first.item.count:
            cause = f"{count:g} differs from the count of {first.item.count} in this pin's first row"
            raise sheet.error(cause, row.line, "count")
        modes.append(replace(_mode(ticked | values, sheet, row), address=first.address))
    return list(pins.values()), modes


def _without_total(sheet: Sheet) -> Sheet:
    """Drops a last row that is called Total and holds nothing but the sums of the rows above."""
    last = dict(sheet.rows[-1].values) if len(sheet.rows) > 1 else {}
    label = last.pop("part", None) or last.pop("id", "")
    is_sum = all(
        type(value) is float
        and math.isclose(value, sum(row.values.get(key, 0) for row in sheet.rows[:-1]), rel_tol=1e-3)
        for key, value in last.items()
    )
    return replace(sheet, rows=sheet.rows[:-1]) if is_sum and key_of(label).rstrip(":") in _TOTAL else sheet


def _whole(number: float) -> float | int:
    return int(number) if number.is_integer() else number


def _ticked_columns(sheet: Sheet) -> dict[str, bool]:
    """Where a sheet only ever ticks, and never says no, an empty cell is its no."""
    says_no = any(
        row.values.get(flag) is False for row in sheet.rows for flag in ("single_point", "multi_point")
    )
    ticks = any(row.values.get(flag) for row in sheet.rows for flag in ("single_point", "multi_point"))
    return {"ticked": True} if ticks and not says_no else {}


def _mode(values: dict[str, Any], sheet: Sheet, row: Row) -> Entry[Mode]:
    if values.pop("ticked", False) and not values.keys() & {"mechanism", "coverage", "multi_point"}:
        values.setdefault("single_point", False)
    if "failure_mode" in values:
        values["name"] = values.pop("failure_mode")
    elif values.get("safety_related") is False:
        values["name"] = "any"
    else:
        raise sheet.error("the cell is empty", row.line, "failure_mode")
    return entry_of(Mode, values, sheet, row, "failure_mode")


def _filled_down(sheet: Sheet, column: str, inner: str | None = None) -> Iterator[tuple[Row, dict[str, Any]]]:
    """Cells that were merged are empty below their first row once the sheet is saved as CSV."""
    above: dict[str, Any] = {}
    for row in sheet.rows:
        values = {key: value for key, value in row.values.items() if key == column or value not in _DASHES}
        if column not in values:
            if column not in above:
                raise sheet.error("the cell is empty", row.line, column)
            values = {name: above[name] for name in (column, inner) if name in above} | values
        above = dict(values)
        yield row, values


def entry_of(
    model: type[Model], values: dict[str, Any], sheet: Sheet, row: Row, name: str = "name"
) -> Entry[Model]:
    """`name` is the column that holds the model's key of that name."""

    def error(cause: str, *keys: str | int) -> InputError:
        column = None if not keys else name if keys[0] == "name" else str(keys[0])
        whose = f"{values['name']}: " if not keys and "name" in values else ""
        return sheet.error(whose + cause, row.line, column)

    try:
        return Entry(model.model_validate(values), error)
    except ValidationError as invalid:
        cause, keys = explain(invalid, model, values)
        raise error(cause, *keys) from None
