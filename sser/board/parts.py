"""Joins a position file, a table of part data and the project's [[part]] entries into one list."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import partial
from typing import Any

from pydantic import ValidationError

from sser.board.model import some_names
from sser.board.schema import PartRule, ProjectFile
from sser.errors import InputError
from sser.formats.positions import PositionFile
from sser.formats.project import Source, explain
from sser.formats.sheet import Column, read_sheet

MAX_PARTS = 3000

_SELECTORS = {"ref", "package", "value"}
_COLUMNS = (
    Column("ref", aliases=("refs", "reference", "references", "designator", "refdes")),
    Column("package", aliases=("footprint",)),
    Column("value", aliases=("val",)),
    *(Column(name, "quantity") for name in ("x", "y", "rotation", "length", "width", "mass", "power")),
    Column("theta_jc", "quantity", ("θjc", "rthjc")),
    *(Column(name, "quantity") for name in ("max_junction", "max_move")),
    *(Column(name) for name in ("side", "failure", "chip", "leads")),
    *(Column(name, "flag") for name in ("fixed", "overhang", "ignore")),
)

Blame = Callable[[str], InputError]


@dataclass
class PartData:
    """What is known of one part, by the keys of PartRule."""

    ref: str
    blame: Blame  # points at the line that brought the part in
    package: str = ""
    value: str = ""
    keys: dict[str, Any] = field(default_factory=dict)
    blame_for: dict[str, Blame] = field(default_factory=dict)

    def error(self, cause: str, key: str = "") -> InputError:
        return self.blame_for.get(key, self.blame)(f"part {self.ref} {cause}")


def join_parts(
    project: ProjectFile, source: Source, positions: PositionFile | None, warnings: list[str]
) -> list[PartData]:
    """A rule that names a part beats one that matches it; otherwise the later rule wins."""
    rules = _table_rules(project, source, warnings)
    entries: list[tuple[PartRule, Blame]] = [
        (rule, partial(_blame_entry, source, index)) for index, rule in enumerate(project.part)
    ]
    for one_file in (rules, entries):
        _refuse_repeats(one_file)
    rules += entries
    if len(rules) > 2 * MAX_PARTS:
        raise source.error(f"there are more part entries than the limit of {2 * MAX_PARTS}")
    parts = _listed_parts(rules, positions)
    if len(parts) > MAX_PARTS:
        raise source.error(f"there are {len(parts)} parts; the limit is {MAX_PARTS}")
    placed = {position.ref: position for position in positions.positions} if positions else {}
    unused = []
    for by_name in (False, True):
        for rule, blame in rules:
            refs = [ref for ref in _refs(rule) if _is_pattern(ref) != by_name]
            if by_name:
                chosen = [parts[ref] for ref in refs]
            else:
                chosen = [part for part in parts.values() if refs and _matches(rule, refs, part)]
                unused += [rule.package or rule.value or " ".join(refs)] if refs and not chosen else []
            keys = rule.model_dump(exclude=_SELECTORS, exclude_none=True)
            if "chip" in keys or "failure" in keys:
                keys = {"chip": None, "failure": None} | keys
            for part in chosen:
                part.keys |= keys
                part.blame_for |= dict.fromkeys(keys, blame)
    for ref, position in placed.items():
        where = {
            "x": position.x_mm,
            "y": position.y_mm,
            "rotation": position.rotation_deg,
            "side": position.side,
        }
        parts[ref].keys |= {key: value for key, value in where.items() if value is not None}
    if unused:
        warnings.append(f"no part matches {some_names(unused)}")
    return list(parts.values())


def _refuse_repeats(rules: list[tuple[PartRule, Blame]]) -> None:
    """A copied row whose ref was not changed would otherwise lose a part."""
    given: dict[str, set[str]] = {}
    for rule, blame in rules:
        keys = rule.model_fields_set - _SELECTORS
        for ref in (ref for ref in _refs(rule) if not _is_pattern(ref)):
            if repeated := given.setdefault(ref, set()) & keys:
                raise blame(f"part {ref} is given twice, with its {min(repeated)}")
            given[ref] |= keys


def _listed_parts(rules: list[tuple[PartRule, Blame]], positions: PositionFile | None) -> dict[str, PartData]:
    parts = {}
    if positions:
        for each in positions.positions:
            blame: Blame = partial(InputError, path=positions.path, line=each.line)
            parts[each.ref] = PartData(each.ref, blame, each.package, each.value)
    for rule, blame in rules:
        for ref in (ref for ref in _refs(rule) if not _is_pattern(ref)):
            if positions and ref not in parts and rule.x is None and not rule.ignore:
                raise blame(f"part {ref} is not in {positions.path}, and has no x and y of its own")
            part = parts.setdefault(ref, PartData(ref, blame))
            part.package, part.value = part.package or rule.package or "", part.value or rule.value or ""
    return parts


def _table_rules(project: ProjectFile, source: Source, warnings: list[str]) -> list[tuple[PartRule, Blame]]:
    if project.files.parts is None:
        return []
    sheet = read_sheet(source.beside(project.files.parts), _COLUMNS)
    if sheet.ignored:
        warnings.append(f"{sheet.path}: columns not read: {some_names(list(sheet.ignored))}")
    rules: list[tuple[PartRule, Blame]] = []
    for row in sheet.rows:
        values = row.values | ({"side": row.values["side"].lower()} if "side" in row.values else {})
        try:
            rules.append((PartRule.model_validate(values), partial(sheet.error, line=row.line)))
        except ValidationError as error:
            cause, keys = explain(error, PartRule, values)
            raise sheet.error(cause, row.line, str(keys[0]) if keys else None) from None
    return rules


def _blame_entry(source: Source, index: int, cause: str) -> InputError:
    return InputError(cause, source.path, source.error(cause, "part", index).line)


def _refs(rule: PartRule) -> list[str]:
    """A bill of materials lists several in one cell."""
    return re.findall(r"[^\s,;]+", rule.ref or "*")


def _is_pattern(ref: str) -> bool:
    return any(mark in ref for mark in "*?[")


def _matches(rule: PartRule, refs: list[str], part: PartData) -> bool:
    def fits(text: str, pattern: str | None) -> bool:
        return pattern is None or text == pattern or fnmatchcase(text.casefold(), pattern.casefold())

    named = any(fnmatchcase(part.ref, ref) for ref in refs)  # R1 and r1 can be two parts
    return named and fits(part.package, rule.package) and fits(part.value, rule.value)
