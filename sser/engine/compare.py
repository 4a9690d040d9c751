"""Plain Monte Carlo against scrambled Sobol points: what each costs for the same interval."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import fdtri

from sser._version import __version__
from sser.engine.breakdown import describe_conditions
from sser.engine.design import Design
from sser.engine.planning import REPLICATES
from sser.engine.result import records
from sser.engine.runner import Runner
from sser.engine.settings import Settings
from sser.engine.strikers import engine_notes
from sser.engine.sweeps import Row, sweep_dimensions, sweep_variation
from sser.engine.transients import Progress
from sser.engine.trials import Bench, Trial
from sser.errors import InputError
from sser.files import InputFile

FORMAT_VERSION = 1
DEFAULT_PRECISION, DEFAULT_REPLICATES = 0.0025, 32
# On average, in each replicate. With fewer, the one strike that every site must have decides the cost.
LEAST_STRIKES_ON_SITE = 8
GREATEST_MC_GROWTH = 16  # Monte Carlo runs at most this much longer than Sobol; the rest is extrapolated
_FIRST_STRIKES, _GROWTH, _MOST_SIZES = 128, 2, 24

_ROUNDING = 1e-7  # of the kernels' arithmetic: no interval is truly tighter

_COLUMNS = {
    "convergence": ["circuit", "method", "strikes", "fit", "interval", "seconds"],
    "dimensions": ["circuit", "dimensions", "depth", "interval", "strike_ratio"],
    "variation": ["circuit", "sigma", "from_fc", "to_fc", "fit", "total_fit", "total_fit_ci95"],
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison:
    """docs/sampling-comparison.md explains every column."""

    conditions: Mapping[str, Any]  # the clock is that of the first circuit; `circuits` has each one's
    inputs: tuple[InputFile, ...]
    warnings: tuple[str, ...]
    speed_up: float  # in CPU time; like `strike_ratio`, a geometric mean over the circuits
    strike_ratio: float
    ratio_doubt: float  # both are known to within this factor, at 95%
    circuits: pd.DataFrame
    convergence: pd.DataFrame
    dimensions: pd.DataFrame
    variation: pd.DataFrame

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` writes."""
        document: dict[str, Any] = {"format_version": FORMAT_VERSION, "sser_version": __version__}
        document |= {name: records(v) if isinstance(v, pd.DataFrame) else v for name, v in vars(self).items()}
        return document | {"inputs": [asdict(file) for file in self.inputs], "warnings": list(self.warnings)}


def compare_sampling(
    designs: Sequence[Design],
    settings: Settings,
    *,
    replicates: int = DEFAULT_REPLICATES,
    sweeps_dimensions: bool = False,
    sweeps_variation: bool = False,
    on_progress: Progress = lambda *_: None,
) -> Comparison:
    """Of the transients in logic. `settings.precision` is the widest interval at which to compare."""
    rows: dict[str, list[Row]] = {name: [] for name in ("circuits", *_COLUMNS)}
    names, notes, conditions = _distinct_names(designs), [], []
    with Runner(settings.jobs) as runner:
        for number, (name, design) in enumerate(zip(names, designs, strict=True)):

            def report(remark: str, number: int = number) -> None:
                on_progress(number, len(designs), f"{names[number]}, {remark}")

            bench = Bench(design, settings, replicates, runner)
            if bench.pilot.fit <= 0:
                path = next((file.path for file in design.circuit.files), None)
                raise InputError(
                    "no strike in the logic was seen to fail, so there is nothing to compare", path
                )
            ladder = _climb(bench, report)
            mc, qmc = ladder[-1]
            found = {
                "circuits": [_size(bench) | _match(bench, mc, qmc, report)],
                "convergence": [
                    _point(method, pair[k]) for k, method in enumerate(("mc", "qmc")) for pair in ladder
                ],
            }
            if sweeps_dimensions:
                found["dimensions"] = sweep_dimensions(bench, mc, found["circuits"][0]["depth"], report)
            if sweeps_variation:
                found["variation"] = sweep_variation(bench, qmc, report)
            for table, new in found.items():
                rows[table] += [{"circuit": name} | row for row in new]
            own_notes = (*design.notes, *bench.target.notes, *bench.workload.notes)
            notes += [f"{name}: {note}" if len(designs) > 1 else note for note in own_notes]
            notes += engine_notes(bench.target, bench.workload)
            conditions.append(describe_conditions(bench.target))
    circuits = pd.DataFrame(rows["circuits"])
    return Comparison(
        conditions={key: value for key, value in conditions[0].items() if key != "method"}
        | {"replicates": replicates},
        inputs=tuple(dict.fromkeys(file for design in designs for file in design.files)),
        warnings=tuple(dict.fromkeys([*_notes(designs, circuits, sweeps_variation), *notes])),
        speed_up=float(np.exp(np.log(circuits["speed_up"]).mean())),
        strike_ratio=float(np.exp(np.log(circuits["strike_ratio"]).mean())),
        ratio_doubt=ratio_doubt(replicates, len(designs)),
        circuits=circuits,
        **{table: pd.DataFrame(rows[table], columns=columns) for table, columns in _COLUMNS.items()},
    )


def ratio_doubt(replicates: int, circuits: int = 1) -> float:
    """A ratio of two measured variances follows Fisher's law. The logarithms of several average out."""
    return float(fdtri(replicates - 1, replicates - 1, 0.975) ** (1 / math.sqrt(circuits)))


def _climb(bench: Bench, report: Callable[[str], None]) -> list[tuple[Trial, Trial]]:
    """Both methods on the same strikes, more each time. The last size is settled before it is run, so that a
    lucky scatter cannot choose it."""
    ladder: list[tuple[Trial, Trial]] = []
    strikes, is_last = float(max(bench.site_count, _FIRST_STRIKES)), False
    while len(ladder) < _MOST_SIZES:
        plan = bench.plan(strikes)
        report(f"{int(plan.strikes.sum()):,} strikes")
        mc, qmc = bench.run(plan, method="mc"), bench.run(plan, method="qmc")
        ladder.append((mc, qmc))
        if is_last:
            break
        bench.learn(mc)
        for_precision = np.nan_to_num((qmc.interval / bench.target.settings.precision) ** 2, nan=math.inf)
        wanted = max(for_precision, LEAST_STRIKES_ON_SITE * bench.site_count / strikes, 2)
        is_last = wanted <= _GROWTH**2
        strikes *= wanted if is_last else _GROWTH
    return ladder


def _match(bench: Bench, mc: Trial, qmc: Trial, report: Callable[[str], None]) -> Row:
    """Monte Carlo's variance falls as 1/strikes. It is then run and timed at the size this calls for."""
    plan, ratio = mc.outcome.plan, (mc.interval / max(qmc.interval, _ROUNDING)) ** 2
    growth = min(max(ratio, 1.0), GREATEST_MC_GROWTH)
    counts, pool_count = np.rint(plan.counts * growth).astype(np.int64), math.ceil(plan.pool_count * growth)
    report("Monte Carlo to the same interval")
    longer = bench.run(
        replace(plan, counts=counts, pool_count=pool_count, replicates=REPLICATES), method="mc"
    )
    mc_strikes = max(round(ratio * mc.strikes), 1)
    mc_seconds = longer.seconds * mc_strikes / longer.strikes
    return {
        "mc_fit": longer.fit,
        "mc_fit_ci95": longer.fit_ci95,
        "qmc_fit": qmc.fit,
        "qmc_fit_ci95": qmc.fit_ci95,
        "difference": (qmc.fit - longer.fit) / longer.fit,
        "agree": abs(qmc.fit - longer.fit) <= qmc.fit_ci95 + longer.fit_ci95,
        "interval": qmc.interval,
        "mc_strikes": mc_strikes,
        "qmc_strikes": qmc.strikes,
        "mc_seconds": mc_seconds,
        "qmc_seconds": qmc.seconds,
        "strike_ratio": mc_strikes / qmc.strikes,
        "speed_up": max(mc_seconds, 1e-6) / max(qmc.seconds, 1e-6),
        "mc_strikes_run": longer.strikes,
        "minimum_share": float((plan.counts == 1).sum() / plan.counts.sum()),
    }


def _size(bench: Bench) -> Row:
    circuit = bench.design.circuit
    return {
        "gates": circuit.counts.gates,
        "sites": bench.site_count,
        "depth": int(circuit.gate_level.max(initial=0)),
        "clock_ps": bench.target.windows.period_ps,
    }


def _point(method: str, trial: Trial) -> Row:
    return {"method": method} | {name: getattr(trial, name) for name in _COLUMNS["convergence"][2:]}


def _distinct_names(designs: Sequence[Design]) -> list[str]:
    names = [design.circuit.name for design in designs]
    return [f"{name} ({k})" if names.count(name) > 1 else name for k, name in enumerate(names, 1)]


def _notes(designs: Sequence[Design], circuits: pd.DataFrame, sweeps_variation: bool) -> list[str]:
    notes = []
    if any(design.circuit.registers for design in designs):
        notes.append("Only transients in the logic are compared; upsets in flip-flops are left out.")
    if len(cut_short := circuits["circuit"][circuits["strike_ratio"] > GREATEST_MC_GROWTH]):
        notes.append(
            f"Monte Carlo was stopped at {GREATEST_MC_GROWTH} times the strikes of QMC, and its time is "
            f"extrapolated from there: {', '.join(cut_short)}."
        )
    if sweeps_variation:
        sigma = designs[0].library.sigma
        notes.append(f"The tables were measured at {sigma:.0%} variation, and are extrapolated beyond it.")
    return notes
