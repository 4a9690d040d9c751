"""Sub-parts whose transient rates come from a netlist, or from a saved result of `sser run`."""

import hashlib
import json
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sser.errors import suggestion
from sser.files import fingerprint
from sser.fmeda.measurement import RATES, Fingerprint, Measurement
from sser.fmeda.project import Address, Entry, Project, some
from sser.fmeda.run_results import Block, Progress, RunResult, read_result
from sser.fmeda.schema import Element, Part
from sser.formats.project import beside


@dataclass(frozen=True)
class Links:
    measurements: dict[tuple[str, str, str], Measurement]  # by the key of the element's address
    warnings: tuple[str, ...]
    assumptions: tuple[str, ...]


@dataclass(frozen=True)
class _Analysis:
    result: RunResult
    name: str
    inputs: tuple[Fingerprint, ...]
    changed: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()


def resolve_links(project: Project, on_progress: Progress) -> Links:
    """Each distinct analysis is run, or read, once."""
    measurements: dict[tuple[str, str, str], Measurement] = {}
    warnings: list[str] = []
    users_of: dict[str, list[tuple[Entry[Element], Entry[Element]]]] = {}
    for entry, owner in _linked(project):
        request = json.dumps(
            [owner.item.netlist, owner.item.result, owner.item.options], sort_keys=True, default=str
        )
        users_of.setdefault(request, []).append((entry, owner))
    for users in users_of.values():
        analysis = _analysis(project, users[0][1], on_progress)
        entries = [entry for entry, _ in users]
        measurements |= {entry.address.key: _measure(analysis, entry) for entry in entries}
        _refuse_overlap(analysis, entries)
        warnings += _doubts(project, analysis, entries, measurements)
    for address, recorded in project.recorded:
        measurements[address.key] = checked = _recheck(recorded)
        if checked.state != "current":
            warnings.append(f"{address}: {_RECORDED[checked.state]} ({checked.source})")
    conditions = dict.fromkeys(each.conditions for each in measurements.values() if each.conditions)
    return Links(measurements, tuple(warnings), tuple(conditions))


_RECORDED = {
    "stale": "the analysis in the workbook is stale: its netlist has changed",
    "unchecked": "the analysis in the workbook cannot be checked, as its netlist was not found",
}


def _linked(project: Project) -> Iterator[tuple[Entry[Element], Entry[Element]]]:
    """Each linked element, with the entry that names the files: itself, or its part."""
    parts = {entry.address.key: entry for entry in project.elements if not entry.address.subpart}
    divided = {Address(entry.address.part).key for entry in project.elements if entry.address.subpart}
    unused = {key for key in divided if parts[key].item.netlist or parts[key].item.result}
    for entry in project.elements:
        element, part = entry.item, parts[Address(entry.address.part).key]
        has_files = bool(element.netlist or element.result)
        if element.options and (element.result or not element.netlist):
            raise entry.error("applies to a netlist named here, and not to a saved result", "options")
        if isinstance(element, Part) and entry.address.key in divided:
            if element.block is not None or element.exclude:
                raise entry.error("this part has sub-parts: name a block in each of them instead", "block")
        elif has_files:
            yield entry, entry
        elif element.block is not None and (part.item.netlist or part.item.result):
            unused.discard(part.address.key)
            yield entry, part
        elif element.block is not None or element.exclude:
            raise entry.error("needs a netlist or a result, here or in the part", "block")
    for key in sorted(unused):
        raise parts[key].error('no sub-part names a block of this analysis; block = "" is the whole design')


def _analysis(project: Project, owner: Entry[Element], on_progress: Progress) -> _Analysis:
    element = owner.item
    netlists = [beside(project.path, name) for name in element.netlist]
    for path in netlists:
        if not os.path.isfile(path):  # noqa: PTH113
            raise owner.error(f"there is no file {os.fspath(path)!r}", "netlist")
    if element.result is None:
        from sser.fmeda.netlist_runs import analyse_netlist  # the engine is slow to import

        result = analyse_netlist(netlists, owner, project, on_progress)
        inputs = tuple(Fingerprint(path=each.path, sha256=each.sha256) for each in result.files)
        return _Analysis(result, " + ".join(element.netlist), inputs)
    path = beside(project.path, element.result)
    if not os.path.isfile(path):  # noqa: PTH113
        raise owner.error(f"there is no file {os.fspath(path)!r}; write it with sser run --json", "result")
    result = read_result(path)
    changed = [each for each in netlists if not any(_matches(each, known.sha256) for known in result.inputs)]
    located, missing = [], [] if result.inputs else ["its netlist"]
    for each in result.files:
        found = next((netlist for netlist in netlists if _matches(netlist, each.sha256)), None)
        found = found or _find(each.path, [*netlists, path, Path(project.path)])
        located.append(Fingerprint(path=os.fspath(found or each.path), sha256=each.sha256))
        if found is None:
            missing.append(each.path)
        elif not _matches(found, each.sha256):
            changed.append(found)
    return _Analysis(result, element.result, tuple(located), tuple(map(str, changed)), tuple(missing))


def _find(recorded: str, neighbours: list[Path]) -> Path | None:
    """A result records paths as they were typed, in a folder that it does not record."""
    name = recorded.replace("\\", "/").replace("\0", "")
    folders = [neighbour.parent for neighbour in neighbours]
    candidates = [folder / name for folder in folders] + [Path(name)]
    candidates += [folder / Path(name).name for folder in folders]
    return next((path for path in candidates if os.path.isfile(path)), None)  # noqa: PTH113


def _matches(path: Path, sha256: str) -> bool:
    """Version control may change line ends, which changes no circuit."""
    if fingerprint(path).sha256 == sha256:
        return True
    unix = path.read_bytes().replace(b"\r\n", b"\n")
    return sha256 in (hashlib.sha256(text).hexdigest() for text in (unix, unix.replace(b"\n", b"\r\n")))


def _recheck(recorded: Measurement) -> Measurement:
    found = [each for each in recorded.inputs if os.path.isfile(each.path)]  # noqa: PTH113
    if any(not _matches(Path(each.path), each.sha256) for each in found):
        return recorded.model_copy(update={"state": "stale"})
    if recorded.state != "stale" and (not found or len(found) < len(recorded.inputs)):
        return recorded.model_copy(update={"state": "unchecked"})
    return recorded


def _block(analysis: _Analysis, entry: Entry[Element], name: str, key: str) -> Block:
    blocks = {block.name: block for block in analysis.result.blocks}
    for spelling in (name.strip("/"), name.replace(".", "/")):
        if spelling in blocks:
            return blocks[spelling]
    hint = suggestion(name, [known for known in blocks if known]) or "; it has no hierarchy"
    raise entry.error(f"{analysis.name} has no block {name!r}{hint}", key)


def _is_within(inner: Block, outer: Block) -> bool:
    return inner is not outer and (not outer.name or inner.name.startswith(f"{outer.name}/"))


def _blocks(analysis: _Analysis, entry: Entry[Element]) -> tuple[Block, list[Block]]:
    block = _block(analysis, entry, entry.item.block or "", "block")
    excluded = [_block(analysis, entry, name, "exclude") for name in entry.item.exclude]
    for position, inner in enumerate(excluded):
        if not _is_within(inner, block):
            raise entry.error(f"{inner.name!r} is not inside the block {block.name!r}", "exclude")
        if inner in excluded[:position] or any(_is_within(inner, other) for other in excluded):
            raise entry.error(f"{inner.name!r} is excluded twice", "exclude")
    return block, excluded


def _measure(analysis: _Analysis, entry: Entry[Element]) -> Measurement:
    block, excluded = _blocks(analysis, entry)

    def rest(name: str) -> float | None:
        whole = getattr(block, name)
        if whole is None:
            return None
        left = whole - math.fsum(getattr(inner, name) or 0 for inner in excluded)
        return left if left > 1e-9 * whole else 0.0

    figures: dict[str, Any] = {name: rest(name) for name in (*RATES, "corrected_fit", "transistors", "gates")}
    is_empty = excluded and not any(figures.values())
    for name in () if is_empty else RATES:  # however they correlate, half-widths at most add up
        figures[f"{name}_ci95"] = sum(getattr(each, f"{name}_ci95") for each in (block, *excluded))
    area_um2 = rest("area_um2")
    source = analysis.name + (f", block {block.name}" if block.name else "")
    source += f", without {', '.join(inner.name for inner in excluded)}" if excluded else ""
    result = analysis.result
    conditions = f"sser {result.sser_version} analysed it with {result.conditions.describe()}."
    return Measurement(
        source=source,
        conditions=" ".join((f"{analysis.name}:", conditions, *result.warnings)),
        area_mm2=None if area_um2 is None else area_um2 / 1e6,
        inputs=analysis.inputs,
        state="stale" if analysis.changed else "unchecked" if analysis.missing else "current",
        **figures,
    )


def _refuse_overlap(analysis: _Analysis, entries: list[Entry[Element]]) -> None:
    """The same block may serve twice, as two instances; a block and one inside it may not."""
    claims = [(entry, *_blocks(analysis, entry)) for entry in entries]
    for outer_entry, outer, excluded in claims:
        for inner_entry, inner, _ in claims:
            if _is_within(inner, outer) and not any(inner is e or _is_within(inner, e) for e in excluded):
                raise outer_entry.error(
                    f"includes the block {inner.name!r} of {inner_entry.address}, which would count twice; "
                    f'add exclude = ["{inner.name}"]',
                    "block",
                )


def _doubts(
    project: Project,
    analysis: _Analysis,
    entries: list[Entry[Element]],
    measurements: dict[tuple[str, str, str], Measurement],
) -> Iterator[str]:
    name, result = analysis.name, analysis.result
    if result.estimated:
        yield f"{name}: its cell models are estimated from Liberty, and not simulated"
    if not result.precision_met:
        yield f"{name}: its analysis did not reach the precision that was asked for"
    window_ms = result.conditions.alarm_window_ms or 0.0
    limits_ms = {goal.item.id: goal.item.time_limit for goal in project.goals}
    if late := [
        goal for goal, limit in limits_ms.items() if limit is not None and window_ms > limit * (1 + 1e-9)
    ]:
        yield f"{name}: alarms later than the time limit of {some(late)} count too; set alarm_within_cycles"
    if analysis.changed:
        yield f"{name} is stale: {some(analysis.changed)} no longer matches it; run sser run again"
    if analysis.missing:
        yield f"{name} cannot be checked against {some(analysis.missing)}, which was not found"
    flux, own_flux = result.conditions.flux_factor, project.settings.soft_errors.relative_flux
    if flux is not None and not math.isclose(flux, own_flux, rel_tol=1e-6):
        yield f"{name} is used at its own relative flux of {flux:g}; the project's is {own_flux:g}"
    whole = next((block.base_fit for block in result.blocks if not block.name), 0.0)
    linked = {measurements[entry.address.key].source: measurements[entry.address.key] for entry in entries}
    left = whole - sum(measurement.base_fit for measurement in linked.values())
    if left > 1e-6 * whole:
        yield f"{name}: {left:.3g} FIT ({left / whole:.1%} of it) lies in blocks that no sub-part names"
