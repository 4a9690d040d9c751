"""The analyzer against ngspice, strike for strike."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, cpu_count, delayed
from scipy.special import stdtrit

from sser._version import __version__
from sser.engine.breakdown import describe_conditions
from sser.engine.design import Design
from sser.engine.faults import make_workload
from sser.engine.picking import pick_strikes
from sser.engine.pools import stream
from sser.engine.settings import Settings
from sser.engine.simulating import SimulatingStriker
from sser.engine.single import Interval, Step, Strike, capture_chance, endpoint_pulses, trace_strike
from sser.engine.target import prepare_target
from sser.engine.transients import estimate_transients
from sser.errors import InputError
from sser.files import InputFile
from sser.formats.records import records
from sser.formats.spice import ModelCard
from sser.library.model import Library
from sser.spice.circuit_deck import CircuitBench
from sser.spice.ngspice import ngspice_version
from sser.spice.pairing import paired_deviates
from sser.spice.table_errors import LEAST_WIDTH_PS
from sser.spice.trees import draw_deviations

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Validation:
    """One row of `cases` for each level of variation. Errors are the analyzer's, against ngspice."""

    circuit: str
    conditions: Mapping[str, Any]
    inputs: tuple[InputFile, ...]
    warnings: tuple[str, ...]
    cases: pd.DataFrame
    strikes: pd.DataFrame
    pulses: pd.DataFrame  # one row for each endpoint that a strike reached in either

    def to_dict(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "sser_version": __version__,
            "circuit": {"name": self.circuit},
            "conditions": self.conditions,
            "inputs": [asdict(file) for file in self.inputs],
            "warnings": list(self.warnings),
        } | {name: records(getattr(self, name)) for name in ("cases", "strikes", "pulses")}


def validate(
    design: Design,
    settings: Settings,
    card: ModelCard,
    strike_count: int,
    on_progress: Callable[[int, int], None] = lambda *_: None,
) -> Validation:
    """Nominal, and then with `settings.sigma` if that is not zero."""
    simulator = ngspice_version()
    workload = make_workload(design, settings)
    sigmas = list(dict.fromkeys([0.0, settings.sigma]))
    cases, strikes, pulses = [], [], []
    for number, sigma in enumerate(sigmas):
        target = prepare_target(design, replace(settings, sigma=sigma), workload.clock_tree)
        bench, striker = CircuitBench(target, card), SimulatingStriker(target, workload)
        estimate_transients(
            SimulatingStriker(replace(target, settings=replace(settings, samples=2)), workload)
        )
        started = time.process_time()  # now that the kernels are loaded
        rates = estimate_transients(striker)
        seconds_per_strike = (time.process_time() - started) / max(rates.strikes, 1)
        if rates.fit <= 0:
            raise InputError("no transient is captured in this circuit, so there is nothing to compare")
        picked = pick_strikes(striker, rates.counted.sites["fit"], strike_count)
        parallel = Parallel(settings.jobs or cpu_count(), prefer="threads", return_as="generator")
        rows, pulse_rows = [], []
        for row, found in parallel(delayed(_pair)(bench, k, *pick) for k, pick in enumerate(picked)):
            rows.append(row)
            pulse_rows += found
            on_progress(number * strike_count + len(rows), len(sigmas) * strike_count)
        strikes.append(pd.DataFrame(rows))
        pulses.append(
            pd.DataFrame(pulse_rows, columns=["sigma", "strike", "endpoint", "width_ps", "spice_width_ps"])
        )
        cases.append(
            {"sigma": sigma, "fit": rates.fit}
            | _summary(rates.fit, strikes[-1], pulses[-1], seconds_per_strike)
        )
    return Validation(
        circuit=design.circuit.name,
        conditions=describe_conditions(target) | {"simulator": simulator},
        inputs=(*design.files, *card.files),
        warnings=(*design.notes, *target.notes, *card_notes(design.library, card)),
        cases=pd.DataFrame(cases),
        strikes=pd.concat(strikes, ignore_index=True),
        pulses=pd.concat(pulses, ignore_index=True),
    )


def card_notes(library: Library, card: ModelCard) -> list[str]:
    built_from = {file["sha256"] for file in library.record.get("card_files", ())}
    if built_from == {file.sha256 for file in card.files}:
        return []
    return [f"This model card is not the file from which {library.name} was built."]


def stop_time_ps(library: Library, steps: Sequence[Step]) -> float:
    """A first guess at when everything is back at rest."""
    last_ps = max((trail_ps for step in steps for _, trail_ps in step.pulses), default=0.0)
    return last_ps + 1.2 * library.process.strike_fall_ps


def _pair(
    bench: CircuitBench, number: int, strike: Strike, weight_fit: float, is_clocked: np.ndarray
) -> tuple[dict[str, Any], list[tuple]]:
    target, mapped, sigma = bench.target, bench.mapped, bench.target.settings.sigma
    deviations = die = None
    if sigma:
        shape = (
            len(mapped.kind) + len(mapped.circuit.outputs),
            max(len(c.transistors) for c in bench.circuits),
            2,
        )
        deviations = draw_deviations(stream(target.settings.seed, "transistors", number), sigma, shape)
        die = paired_deviates(bench, strike, deviations)
    steps = trace_strike(target, strike, die)
    started = time.perf_counter()
    simulated = bench.simulate(strike, stop_time_ps(mapped.library, steps), deviations)
    seconds = time.perf_counter() - started
    ours, theirs = (
        {
            endpoint: found
            for endpoint, found in endpoint_pulses(target, by_signal).items()
            if is_clocked[endpoint]
        }
        for by_signal in ({step.signal: step.pulses for step in steps}, simulated.pulses)
    )
    row = {
        "sigma": sigma,
        "strike": number,
        "site": mapped.signal_name(steps[0].signal),
        "charge_fc": strike.charge_fc,
        "vector": "".join("01"[value] for value in strike.values[: mapped.source_count].tolist()),
        "weight_fit": weight_fit,
        "capture": capture_chance(target, ours),
        "spice_capture": capture_chance(target, theirs),
        "spice_seconds": seconds,
    }
    return row, [
        (
            sigma,
            number,
            mapped.endpoint_name(endpoint),
            _widest_ps(ours.get(endpoint)),
            _widest_ps(theirs.get(endpoint)),
        )
        for endpoint in sorted({*ours, *theirs})
    ]


def _widest_ps(pulses: Sequence[Interval] | None) -> float:
    return max((trail_ps - lead_ps for lead_ps, trail_ps in pulses or ()), default=0.0)


def _summary(
    fit: float, strikes: pd.DataFrame, pulses: pd.DataFrame, seconds_per_strike: float
) -> dict[str, float]:
    """The ratio of the two rates over the same strikes is far more certain than either rate."""
    ours, theirs = (strikes["weight_fit"] * strikes[name] for name in ("capture", "spice_capture"))
    ratio = ours.sum() / theirs.sum() if theirs.sum() > 0 else math.nan
    ratio_error = (
        (ours - ratio * theirs).std() * math.sqrt(len(strikes)) / theirs.sum()
        if theirs.sum() > 0
        else math.nan
    )
    wide = pulses[pulses["spice_width_ps"] > LEAST_WIDTH_PS]
    # Each strike's rate is shared among its pulses by their width.
    both_ps = pulses["width_ps"] + pulses["spice_width_ps"]
    weights = (
        (ours + theirs)[pulses["strike"]].to_numpy()
        * both_ps
        / both_ps.groupby(pulses["strike"]).transform("sum")
    )
    errors_ps, total = pulses["width_ps"] - pulses["spice_width_ps"], weights.sum() or math.nan
    bias_ps = (weights * errors_ps).sum() / total
    scatter_ps = (weights * (errors_ps - bias_ps)).groupby(pulses["strike"]).sum()
    bias_error_ps = scatter_ps.reindex(strikes.index, fill_value=0.0).std() * math.sqrt(len(strikes)) / total
    student = stdtrit(len(strikes) - 1, 0.975)
    return {
        "spice_fit": fit / ratio if ratio > 0 else math.nan,
        "fit_error": ratio - 1,
        "fit_error_ci95": student * ratio_error,
        "strikes": len(strikes),
        "pulses": len(wide),
        "mean_width_error": (wide["width_ps"] / wide["spice_width_ps"] - 1).abs().mean(),
        "width_bias_ps": bias_ps,
        "width_bias_ci95_ps": student * bias_error_ps,
        "speed_up": strikes["spice_seconds"].mean() / seconds_per_strike,
    }
