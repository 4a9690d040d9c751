"""The whole analysis, from a design to its result."""

import inspect
import time
from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from typing import Any

from sser.engine import breakdown
from sser.engine.design import Design, Paths, load_design
from sser.engine.faults import calibrated, eased_for_upsets, find_upset_rates, make_workload, with_faults
from sser.engine.identity import bind_to_sites, open_checkpoint
from sser.engine.intervals import half_width
from sser.engine.result import Result
from sser.engine.runner import Interrupted, Runner
from sser.engine.sequential.workload import Workload
from sser.engine.settings import Settings, with_preset
from sser.engine.strikers import engine_notes, make_striker
from sser.engine.target import prepare_target
from sser.engine.transients import Progress, estimate_transients
from sser.errors import check_keywords


def analyze(netlist: Paths, **options: Any) -> Result:
    """The soft-error rate of a netlist, which may be spread over several files.

    The options are those of `sser run`, with their unit in the name: `clock_ps=1000`, `sigma=0.05`,
    `liberty="cells.lib"`. docs/python.md lists them. Bad input raises `InputError`.
    """
    design, settings = split_options(netlist, options)
    return analyze_design(design, settings)


def split_options(netlist: Paths, options: dict[str, Any]) -> tuple[Design, Settings]:
    reading, settings = sort_options(options)
    return load_design(netlist, **reading), settings


def sort_options(options: Mapping[str, Any]) -> tuple[dict[str, Any], Settings]:
    """The keywords of `load_design`, and the settings that the others make."""
    for_design = list(inspect.signature(load_design).parameters)[1:]
    check_keywords(options, [*(field.name for field in fields(Settings)), *for_design, "preset"])
    others = with_preset(dict(options))
    reading = {name: others.pop(name) for name in for_design if name in others}
    return reading, Settings(**others)


def analyze_design(design: Design, settings: Settings, on_progress: Progress = lambda *_: None) -> Result:
    """Ctrl-C raises `Interrupted`, a KeyboardInterrupt whose `result` is the estimate so far, or None."""
    started = time.perf_counter()
    workload = make_workload(design, settings)
    with Runner(settings.jobs, settings.scheduler, open_checkpoint(design, settings, workload)) as runner:
        result = _analyze(design, settings, workload, runner, on_progress)
        runner.checkpoint.save()
        warnings = (*runner.checkpoint.notes(), *result.warnings)
        result = replace(result, warnings=warnings, seconds=time.perf_counter() - started)
        if result.partial:
            note = "The run was interrupted: these are the estimates so far, with their wider intervals."
            result = replace(result, warnings=(note, *result.warnings))
        if runner.was_interrupted:
            raise Interrupted(result)
    return result


def _analyze(
    design: Design, settings: Settings, workload: Workload, runner: Runner, on_progress: Progress
) -> Result:
    circuit, upsets = design.circuit, find_upset_rates(design, settings)
    settings = calibrated(settings, upsets)
    target = prepare_target(design, settings, workload.clock_tree)
    bind_to_sites(runner.checkpoint, target)
    striker = make_striker(eased_for_upsets(target, workload, upsets, runner), workload)
    rates = estimate_transients(striker, on_progress, runner)
    nodes = breakdown.node_table(target, rates)
    warnings = [*design.notes, *target.notes, *workload.notes, *engine_notes(target, workload)]
    if not rates.is_precise and not rates.is_partial:
        warnings.append(
            "The precision that was asked for was not reached: rely on the intervals as they stand."
        )
    if rates.strike_limit is not None:
        warnings.append(
            f"Another round would pass the limit for this precision, {rates.strike_limit:,} strikes. "
            "A finer --precision raises the limit, and --samples sets the number."
        )
    has_own_windows = design.has_liberty and settings.window_ps is None and bool(circuit.registers)
    result = Result(
        circuit={"name": circuit.name, **asdict(circuit.counts), "sites": len(target.sites.signal)}
        | {"critical_path_ps": target.timing.critical_path_ps},
        conditions=breakdown.describe_conditions(target) | {"liberty_windows": has_own_windows},
        inputs=design.files,
        warnings=tuple(warnings),
        fit=rates.fit,
        fit_ci95=breakdown.total_ci95(rates, nodes),
        set_fit=rates.fit,
        seu_fit=0.0,
        upset_fit=float(rates.counted.upset_fit.mean()),
        upset_fit_ci95=float(half_width(rates.counted.upset_fit)),
        base_fit=rates.fit,
        alpha_fit=rates.counted.alpha_fit,
        lower_bound=settings.charges_fc is not None,
        estimated=design.library.is_estimated,
        precision_met=rates.is_precise,
        masking=breakdown.masking_steps(striker, rates),
        by_charge=breakdown.charge_table(target, rates),
        endpoints=breakdown.endpoint_table(target, rates),
        nodes=nodes.sort_values("fit", ascending=False, kind="stable", ignore_index=True),
        strikes=rates.strikes,
        seconds=0.0,
    )
    result = with_faults(result, target, workload, rates, upsets, on_progress, runner)
    if not settings.die_count or result.partial:
        return result
    from sser.engine.spread import with_spread

    try:
        return with_spread(result, design, striker, rates, on_progress, runner)
    except Interrupted:
        return replace(result, partial=True)
