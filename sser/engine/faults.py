"""Joins upsets in flip-flops, and the fate of all errors, to the transients of a design."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sser.engine.design import Design
from sser.engine.intervals import half_width
from sser.engine.planning import REPLICATES, WEAK_SPOTS, pilot_plan
from sser.engine.result import Result
from sser.engine.rounds import run_round, using
from sser.engine.runner import Runner
from sser.engine.sequential.collected import regrouped
from sser.engine.sequential.cycle import Timing
from sser.engine.sequential.errors import (
    Effort,
    ErrorRates,
    Transients,
    analyze_errors,
    rough_seu_fit,
    timing_of,
)
from sser.engine.sequential.mechanisms import find_mechanisms
from sser.engine.sequential.tally import UNSEEN, Ancestry
from sser.engine.sequential.upsets import BITS_PER_MBIT, Exposure, UpsetRates, upset_rates
from sser.engine.sequential.workload import Workload
from sser.engine.settings import Settings
from sser.engine.simulating import SimulatingStriker
from sser.engine.target import DEFAULT_CLOCK_PS, Target, make_spectrum
from sser.engine.transients import Progress, TransientRates
from sser.library.storage import default_library

GREATEST_EASE = 4.0
VERY_MANY_SITES = 500_000  # one strike on each in each replicate is then more than the total needs
MANY_SITES = 5000
CHEAP_STRIKES = 600_000  # always worth spending, so that gates can still be told apart
MOST_EASED_SAMPLES = 1 << 20


def make_workload(design: Design, settings: Settings) -> Workload:
    circuit, described = design.circuit, settings.workload_settings()
    find_mechanisms(circuit, settings.safety_settings())  # a wrong name should not wait for the strikes
    if design.constraints is not None or design.activity is not None:
        from sser.engine.sequential.sources import with_activity, with_constraints

        if design.constraints is not None:
            described = with_constraints(described, circuit, design.constraints)
        if design.activity is not None:
            period_ps = settings.clock_ps or design.clock_ps or DEFAULT_CLOCK_PS
            described = with_activity(described, circuit, design.activity, period_ps)
    return Workload(circuit, described, settings.seed)


def find_upset_rates(design: Design, settings: Settings) -> UpsetRates | None:
    if not design.circuit.registers and settings.ff_fit_per_mbit is None:
        return None
    slope_fc = settings.charge_slope_fc or design.library.process.charge_slope_fc
    spectrum = make_spectrum(replace(settings, relative_flux=1.0, altitude_m=0.0), slope_fc)
    exposure = Exposure(
        fit_per_um2=spectrum.neutron_fit,
        charge_slope_fc=slope_fc,
        relative_flux=settings.flux_factor,
        alpha_fit_per_um2=spectrum.alpha_fit,
        alpha_slope_fc=spectrum.alpha_slope_fc,
        site_area_um2=settings.site_area_um2,
        charges_fc=settings.charges_fc,
    )
    models = design.library.flip_flops or default_library().flip_flops
    rates = upset_rates(design.circuit, models, exposure, settings.ff_fit_per_mbit)
    if design.library.flip_flops:
        return rates
    note = f"{design.library.name} has no flip-flop, so that of {default_library().name} stands in."
    return replace(rates, notes=(note, *rates.notes))


def calibrated(settings: Settings, upsets: UpsetRates | None) -> Settings:
    """K multiplies every neutron rate, so it takes the factor."""
    if upsets is None or not settings.calibrate_logic:
        return settings
    return replace(settings, collection_factor=settings.collection_factor * upsets.calibration)


def eased_for_upsets(target: Target, workload: Workload, upsets: UpsetRates | None, runner: Runner) -> Target:
    """The precision is that of the total. Where upsets are most of it, the transients need fewer strikes."""
    settings = target.settings
    if upsets is None or settings.samples is not None or len(workload.circuit.registers) < WEAK_SPOTS:
        return target
    seu_fit = rough_seu_fit(workload, upsets, _upset_timing(target, upsets))
    pilot = run_round(SimulatingStriker(target, workload), pilot_plan(target), runner=runner)
    set_fit = pilot.fit.sum(axis=1).mean()
    # Half of the allowance is left to the upsets, and to the error of these two guesses.
    ease = float(np.clip(0.5 * (set_fit + seu_fit) / (set_fit or seu_fit or 1), 1, GREATEST_EASE))
    eased = replace(settings, precision=min(ease * settings.precision, 0.5))
    if ease == GREATEST_EASE and set_fit and len(target.has_path) > MANY_SITES:
        # The weak spots are flip-flops, so the long search for those among the gates is not needed.
        excess = half_width(pilot.fit.sum(axis=1)) / (eased.precision * set_fit)
        least = REPLICATES if len(target.has_path) < VERY_MANY_SITES else REPLICATES // 2
        needed = max(math.ceil(2 * excess**2 * pilot.plan.strikes.max()), least)
        needed = max(needed, CHEAP_STRIKES // len(target.has_path))
        eased = replace(eased, samples=min(1 << (needed - 1).bit_length(), MOST_EASED_SAMPLES))
    return replace(target, settings=eased)


def with_faults(
    result: Result,
    target: Target,
    workload: Workload,
    transients: TransientRates,
    upsets: UpsetRates | None,
    on_progress: Progress = lambda *_: None,
    runner: Runner | None = None,
) -> Result:
    """`result` holds the transients alone."""
    circuit, settings = workload.circuit, target.settings
    safety = settings.safety_settings()
    captures = partial(SimulatingStriker(target, workload).captures, transients.counted.sites["fit"])
    with using(runner, target) as runner:
        errors = analyze_errors(
            workload,
            upsets,
            _upset_timing(target, upsets),
            Transients(transients.node_fit, circuit.gate_block[target.node_gate], captures),
            safety,
            Effort(settings.precision, settings.samples, runner.jobs, on_progress, runner),
        )
    replicates = len(errors.seu_fit)  # fewer after an interruption
    transients = replace(
        transients,
        node_fit=regrouped(transients.node_fit, replicates),
        counted=replace(transients.counted, upset_fit=regrouped(transients.counted.upset_fit, replicates)),
    )
    whole = errors.blocks.iloc[0]
    notes = [*(upsets.notes if upsets else ()), *errors.notes]
    if circuit.registers and (delay_factor := _delay_factor(target)) < 1:
        notes.append(f"For the timing of upsets, delays are scaled by {delay_factor:.2f} to fit the clock.")
    if upsets and settings.calibrate_logic:
        notes.append("The rate of transients is multiplied by that factor too, through K.")
    result = replace(
        result,
        conditions={**result.conditions, **_workload_conditions(workload)},
        warnings=(*result.warnings, *notes),
        precision_met=result.precision_met and errors.is_precise,
        partial=transients.is_partial or errors.is_partial,
        set_fit_ci95=result.fit_ci95,
        base_fit=float(whole["base_fit"]),
        base_fit_ci95=float(whole["base_fit_ci95"]) or result.fit_ci95,
        blocks=_block_table(target, transients, errors),
    )
    if not (circuit.registers or safety.names_something):
        return result

    names = pd.Index(np.array(circuit.net_names, object)[target.node_net], name="name")
    nodes = result.nodes.join(errors.transients.set_axis(names), on="name")
    if upsets is None or not circuit.registers:
        return replace(result, nodes=nodes)
    registers = _register_table(target, upsets, errors, set(names))
    seu_fit, by_endpoint = errors.seu_fit.sum(axis=1), errors.upset_fit.sum(axis=1)
    raw_fit = float(registers["base_fit"].sum())
    seu_ci95 = float(half_width(seu_fit)) if seu_fit.any() else UNSEEN * raw_fit / errors.upsets
    total_ci95 = float(half_width(seu_fit + transients.node_fit.sum(axis=1)))
    nodes = pd.concat([nodes, registers], ignore_index=True)
    return replace(
        result,
        fit=result.set_fit + float(seu_fit.mean()),
        fit_ci95=total_ci95 if seu_fit.any() else result.fit_ci95 + seu_ci95,
        seu_fit=float(seu_fit.mean()),
        seu_fit_ci95=seu_ci95,
        upset_fit=result.upset_fit + float(by_endpoint.mean()),
        upset_fit_ci95=float(half_width(by_endpoint + transients.counted.upset_fit)),
        flip_flops={
            "raw_fit": raw_fit,
            "after_logical_fit": float(errors.registers["unmasked_fit"].sum()),
            "after_timing_fit": float(seu_fit.mean()),
            "fit_per_mbit": raw_fit / len(registers) * BITS_PER_MBIT,
            "calibration": upsets.calibration,
            "upsets": errors.upsets,
        },
        nodes=nodes.sort_values("fit", ascending=False, kind="stable", ignore_index=True),
    )


def _delay_factor(target: Target) -> float:
    """A working design meets its clock. Paths that seem not to would hide every upset on them."""
    return target.windows.period_ps / max(target.timing.critical_path_ps, target.windows.period_ps)


def _upset_timing(target: Target, upsets: UpsetRates | None) -> Timing:
    delays_ps = target.timing.gate_delays_ps(target.mapped)
    return timing_of(upsets, target.windows.period_ps, delays_ps, _delay_factor(target))


def _workload_conditions(workload: Workload) -> dict[str, Any]:
    """What was found, in the place of what was asked for."""
    circuit, controls = workload.circuit, workload.controls
    if not circuit.registers:
        return {}
    names = [circuit.net_names[net] for net in circuit.inputs]
    return {
        "clock_inputs": [names[position] for position in sorted(controls.clocks)],
        "resets": {names[position]: int(level) for position, level in sorted(controls.resets.items())},
        "scan_enables": {names[p]: int(level) for p, level in sorted(controls.scan_enables.items())},
        "warm_up_cycles": workload.warm_up_cycles,
    }


def _register_table(target: Target, upsets: UpsetRates, errors: ErrorRates, taken: set[str]) -> pd.DataFrame:
    """A register goes by the user's name for its output, unless a gate of its own cell has that."""
    circuit, table = target.mapped.circuit, errors.registers
    names = []
    for register in circuit.registers:
        name = circuit.net_names[circuit.invented_nets.get(register.state_net, register.state_net)]
        names.append(circuit.net_names[register.state_net] if name in taken else name)
    tried, is_seen = errors.upsets // len(table), table["fit"] > 0
    cells = [r.cell or model.name for r, model in zip(circuit.registers, upsets.models, strict=True)]
    return table.drop(columns=["upset_fit_ci95", "unmasked_fit"]).assign(
        name=names,
        kind="flip-flop",
        cell=cells,
        block=[circuit.block_names[register.block] for register in circuit.registers],
        fit_ci95=table["fit_ci95"].where(
            table["fit_ci95"] > 1e-9 * table["fit"], table["base_fit"] * min(UNSEEN / tried, 1.0)
        ),
        strikes=tried,
        status=np.where(is_seen, "measured", "upper bound"),
    )


def _block_table(target: Target, transients: TransientRates, errors: ErrorRates) -> pd.DataFrame:
    mapped, circuit = target.mapped, target.mapped.circuit
    ancestry, count = Ancestry(circuit.block_names), len(circuit.block_names)
    register_block = np.array([register.block for register in circuit.registers], int)

    def total(block: np.ndarray, amounts: Any) -> np.ndarray:
        return ancestry.gather(np.bincount(block, amounts, count).astype(float))

    models = [mapped.flip_flop(register) for register in circuit.registers]
    is_stored = [
        not (r.cell in circuit.cells and circuit.cells[r.cell].is_clock_gate) for r in circuit.registers
    ]
    is_real = np.array([not kind.is_virtual for kind in circuit.gate_types], bool)[circuit.gate_type]
    is_counted = is_real & (mapped.gate_net == circuit.gate_output)
    node_block = circuit.gate_block[target.node_gate]
    set_fit = np.array([total(node_block, fit) for fit in transients.node_fit])
    seu_fit = np.array([total(register_block, fit) for fit in errors.seu_fit])
    transistors = total(circuit.gate_block, mapped.gate_transistors())
    transistors += total(register_block, [model.transistors if model else 0 for model in models])
    gates = total(circuit.gate_block, is_counted * mapped.gate_shares)
    gates += total(register_block, np.logical_not(is_stored))
    sizes = {
        "name": list(circuit.block_names),
        "gates": np.rint(gates).astype(np.int64),
        "flip_flops": total(register_block, is_stored).astype(np.int64),
        "transistors": np.rint(transistors).astype(np.int64),
        "area_um2": total(circuit.gate_block, mapped.gate_areas_um2())
        + total(register_block, [model.area_um2 if model else 0 for model in models]),
        "fit": (set_fit + seu_fit).mean(axis=0),
        "fit_ci95": half_width(set_fit + seu_fit),
        "set_fit": set_fit.mean(axis=0),
        "seu_fit": seu_fit.mean(axis=0),
    }
    table = pd.concat([pd.DataFrame(sizes), errors.blocks.drop(columns="name")], axis=1)
    return table.sort_values("name", key=lambda names: names.str.split("/"), kind="stable", ignore_index=True)
