"""From a netlist to its hardened version, with the gain measured on the written file."""

import gzip
import os
import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import pandas as pd

from sser.engine.analysis import sort_options
from sser.engine.design import Design, Paths, load_design
from sser.engine.result import Result
from sser.errors import InputError
from sser.files import PathLike, check_writable, replacing
from sser.harden.goal import Goal
from sser.harden.notes import hardening_notes
from sser.harden.rates import Rates, analyze_for
from sser.harden.result import Hardening
from sser.harden.search import TARGET, Progress, Search
from sser.harden.tables import change_table, curve_table
from sser.harden.workshop import Workshop, area_um2
from sser.library.mapping import map_circuit

_MOST_CHECKS = 4
_SEEDS = 2**63


class _Analysis(NamedTuple):
    result: Result
    objective: Rates
    area_um2: float


def harden_netlist(
    netlist: Paths,
    output: PathLike,
    *,
    area: float | None = None,
    target_fit: float | None = None,
    max_delay: float = 0.05,
    objective: Literal["mean", "p95"] = "mean",
    dont_touch: Iterable[str] = (),
    **options: Any,
) -> Hardening:
    """Writes to `output`, as Verilog, the netlist with the least soft-error rate that was found.

    It may add the fraction `area` to the area and `max_delay` to the critical path. It stops at
    `target_fit`. The other options are those of `analyze`. Bad input raises `InputError`; a missed target
    shows in `target_met`.
    """
    patterns: Any = dont_touch
    goal = Goal(
        area=area, target_fit=target_fit, max_delay=max_delay, objective=objective, dont_touch=patterns
    )
    return harden_to_goal(netlist, output, goal, options)


def harden_to_goal(
    netlist: Paths,
    output: PathLike,
    goal: Goal,
    options: Mapping[str, Any],
    on_progress: Progress = lambda *_: None,
) -> Hardening:
    started, output = time.perf_counter(), os.fspath(output)
    if not output.lower().removesuffix(".gz").endswith(".v"):
        raise InputError("only Verilog keeps the cells' sizes, so the name must end in .v or .v.gz", output)
    if options.get("checkpoint") is not None:
        raise InputError("hardening keeps no checkpoint")
    reading, settings = sort_options(options)
    if "cycles" not in options and not settings.safety_settings().names_something:
        settings = replace(settings, cycles=0)  # what becomes of an error later has no part in the rate
    original = load_design(netlist, **reading)
    check_writable([output], [file.path for file in original.files])
    workshop = Workshop(original, settings, reading, goal.dont_touch)

    def analyze(design: Design, number: int) -> _Analysis:
        fresh = replace(workshop.settings, seed=(settings.seed + number) % _SEEDS)
        remark = "checking the new netlist" if number > 1 else "analysing the original"
        result, rates = analyze_for(
            design, fresh, goal.objective, lambda done, total, _: on_progress(done, total, remark)
        )
        return _Analysis(result, rates, area_um2(map_circuit(design.circuit, design.library)))

    before, search = analyze(original, 1), Search(workshop, goal, on_progress)
    # The interval, and not only the estimate, has to end up below a target.
    margin = 1.5 * before.objective.fit_ci95 / before.objective.fit if before.objective.fit else 0.0
    if goal.target_fit and before.objective.fit + before.objective.fit_ci95 <= goal.target_fit:
        search.stopped_by = TARGET
    else:
        search.run((goal.target_fit or 0.0) / (1 + margin))
    boxes = sorted({box.module for box in original.circuit.black_boxes})
    rereading: dict[str, Any] = reading | {"top": None, "black_boxes": boxes}
    for number in range(2, 2 + _MOST_CHECKS):
        _write(output, search.version.text)
        after = analyze(load_design(output, **rereading), number)
        rates, written = after.objective, search.version
        is_met = not goal.target_fit or rates.fit + rates.fit_ci95 <= goal.target_fit
        if is_met or search.stopped_by != TARGET or number > _MOST_CHECKS:
            break
        search.run((goal.target_fit or 0.0) / (1 + number * rates.fit_ci95 / (rates.fit or 1.0)), rates)
        if search.version is written:
            break

    changes = change_table(search.rounds)
    ends = [(analysis.area_um2, analysis.objective.fit) for analysis in (before, after)]
    notes = hardening_notes(original, workshop, search, changes, after.result)
    of_analysis = [note for note in after.result.warnings if note not in search.version.circuit.notes]
    conditions = {**after.result.conditions, "clock_source": workshop.clock_source}
    return Hardening(
        goal=goal,
        output=output,
        before=before.result,
        after=replace(after.result, conditions=conditions),
        summary=pd.DataFrame({"before": _summary(before, goal), "after": _summary(after, goal)}),
        changes=changes,
        curve=curve_table(search.rounds, *ends),
        delay_limit_ps=search.limit_ps,
        stopped_by=search.stopped_by,
        warnings=(*notes, *original.circuit.notes, *of_analysis),
        seconds=time.perf_counter() - started,
    )


def _write(path: str, text: str) -> None:
    with replacing(path) as draft:
        is_packed = path.lower().endswith(".gz")
        draft.write_bytes(gzip.compress(text.encode(), mtime=0) if is_packed else text.encode())


def _summary(analysis: _Analysis, goal: Goal) -> dict[str, float]:
    result = analysis.result
    figures = {name: getattr(result, name) for name in ("fit", "fit_ci95", "set_fit", "seu_fit", "base_fit")}
    if goal.objective == "p95":
        figures |= {"p95_fit": analysis.objective.fit, "p95_fit_ci95": analysis.objective.fit_ci95}
    return figures | {"area_um2": analysis.area_um2, "critical_path_ps": result.circuit["critical_path_ps"]}
