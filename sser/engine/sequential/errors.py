"""Samples upsets and captured transients, and follows them until the rates are as precise as asked."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sser.engine.intervals import half_width
from sser.engine.lanes import LANES
from sser.engine.runner import BriefRunner, Interrupted, Runner
from sser.engine.sequential.collected import Collected, PoolResult, regrouped
from sser.engine.sequential.cycle import Timing
from sser.engine.sequential.settings import SafetySettings
from sser.engine.sequential.spreading import CORRECTED
from sser.engine.sequential.tally import Floats, Followed, Source, Tally, block_table
from sser.engine.sequential.tracer import Errors, Tracer
from sser.engine.sequential.upsets import UpsetRates, draw_upsets
from sser.engine.sequential.workload import POOLS_PER_WARM_UP, Pool, Workload
from sser.netlist.graph import row_positions, row_starts

UPSETS_IN_POOL = 64 * LANES
MOST_FOLLOWED_IN_POOL = 8 * LANES
# Work is counted in rows evaluated, each some 30 ns, so that a result never depends on the machine.
WORK_OF_POOL = 1.2e7  # if every error reached every row
MOST_WORK = 4e9
LEAST_WORK_OF_POOL = 1e6
SECONDS_AFTER_INTERRUPT = 1.0  # for a first estimate, if Ctrl-C came while the logic was being struck


class Captures(NamedTuple):
    """Transients that endpoints took. Endpoints are numbered outputs first, then registers."""

    node: np.ndarray
    vector: np.ndarray  # in the pool
    weight_fit: np.ndarray  # they add up to an estimate of the rate of captured transients
    endpoint_start: np.ndarray  # capture k has endpoint[endpoint_start[k]:endpoint_start[k + 1]]
    endpoint: np.ndarray


@dataclass(frozen=True, eq=False)
class Transients:
    fit: Floats  # [replicate, node]
    block: np.ndarray  # by node
    # (replicate, the pool's index, the pool, about how many are wanted)
    captures: Callable[[int, int, Pool, int], Captures]


@dataclass(frozen=True)
class Effort:
    precision: float = 0.01  # of the total rate, and of the base rate for each share of it
    upsets_per_register: int | None = None  # a fixed number instead
    jobs: int = 1
    on_progress: Callable[[int, int, str], None] = lambda done, total, remark: None
    runner: Runner | None = None  # in the place of `jobs`


@dataclass(frozen=True, eq=False)
class ErrorRates:
    """Each table has `base_fit` and a column for each class, all with `_ci95`."""

    registers: pd.DataFrame  # also fit, upset_fit and unmasked_fit
    transients: pd.DataFrame  # by node
    blocks: pd.DataFrame  # also name, safe_fraction and coverage; the first is the whole design
    seu_fit: Floats  # [replicate, register]: some endpoint is wrong at the next edge
    upset_fit: Floats  # the same, counted once for each wrong endpoint
    upsets: int
    followed: int
    notes: tuple[str, ...]
    is_precise: bool = True
    is_partial: bool = False  # interrupted; there may then be fewer replicates, as `regrouped` gives them


class _FirstCycle(NamedTuple):
    """Of upsets, at the next edge."""

    captured: np.ndarray
    by_endpoint: np.ndarray
    lost: np.ndarray
    corrected: np.ndarray
    unmasked: np.ndarray  # captured, or too late
    partly_late: np.ndarray


_COUNTS = len(_FirstCycle._fields)


def timing_of(
    rates: UpsetRates | None, period_ps: float, gate_delay_ps: np.ndarray, factor: float = 1.0
) -> Timing:
    """`factor` multiplies every delay."""
    models = rates.models if rates else ()
    clock_to_q_ps = np.array([model.clock_to_q_ps for model in models], float)
    setup_ps = np.array([model.setup_ps for model in models], float)
    return Timing(period_ps, factor * gate_delay_ps, factor * clock_to_q_ps, factor * setup_ps)


def rough_seu_fit(workload: Workload, rates: UpsetRates, timing: Timing) -> float:
    """From one pool, for planning."""
    tracer = Tracer(workload, timing, SafetySettings())
    begun, count = tracer.begin(workload.sample(0)), max(LANES // len(rates.fit), 1)
    raw_fit, upsets = draw_upsets(begun, rates, count, np.random.default_rng(workload.seed))
    errors = tracer.upset(begun, *upsets[:3], upsets.share_of_cycle * timing.period_ps)
    return float(raw_fit[upsets.register] @ (errors.arrivals.in_time > 0)) / count


def analyze_errors(
    workload: Workload,
    rates: UpsetRates | None,
    timing: Timing,
    transients: Transients,
    safety: SafetySettings,
    effort: Effort,
) -> ErrorRates:
    """There are as many replicates as in `transients.fit`. `rates` may be None without registers."""
    sampler = _Sampler(workload, rates, timing, transients, safety, effort)
    runner: Runner | nullcontext[Runner] = (
        nullcontext(effort.runner) if effort.runner else Runner(effort.jobs)
    )
    if effort.runner and effort.runner.was_interrupted:
        runner = BriefRunner(effort.runner.jobs, SECONDS_AFTER_INTERRUPT)
    collected = Collected(transients.fit.sum(axis=1))
    with runner as running:
        collected.keep_in(running.checkpoint, (_COUNTS, sampler.registers))
        try:
            outcome = _refine(sampler, collected, running, effort)
        except Interrupted:
            results, replicates = collected.balanced()
            sampler.transients = replace(transients, fit=regrouped(transients.fit, replicates))
            outcome, _ = sampler.summarise(results, len(results) // replicates)
            outcome = replace(outcome, is_precise=False, is_partial=True)
    return replace(outcome, notes=(*sampler.notes, *outcome.notes))


def _refine(sampler: "_Sampler", collected: Collected, runner: Runner, effort: Effort) -> ErrorRates:
    replicates, pools = len(sampler.transients.fit), sampler.fixed_pools or 1
    while True:
        if sampler.tracer:
            collected.extend(runner, sampler.run, pools, effort.on_progress)
        results = collected.results[: pools * replicates]  # a checkpoint may hold more
        outcome, excess = sampler.summarise(results, pools)
        if excess <= 1 or sampler.fixed_pools:
            return outcome
        affordable = int(MOST_WORK / sum(result.work for result in results) * pools)
        wanted = min(math.ceil(1.1 * pools * excess**2), 4 * pools, affordable)
        if wanted <= pools:
            reached = f"{100 * excess * effort.precision:.2g}%"
            note = f"Following errors stopped at its limit of work, at a precision of {reached}."
            return replace(outcome, notes=(note, *outcome.notes), is_precise=False)
        pools = wanted


class _Sampler:
    def __init__(
        self,
        workload: Workload,
        rates: UpsetRates | None,
        timing: Timing,
        transients: Transients,
        safety: SafetySettings,
        effort: Effort,
    ):
        self.workload, self.rates, self.transients = workload, rates, transients
        self.precision = effort.precision
        self.registers = len(workload.circuit.registers)
        self.tracer = Tracer(workload, timing, safety) if self.registers or safety.names_something else None
        self.notes = self.tracer.notes if self.tracer else ()
        self.per_register = _upsets_on_register_in_pool(max(self.registers, 1))
        self.fixed_pools = 0
        if effort.upsets_per_register is not None:
            each = math.ceil(effort.upsets_per_register / len(transients.fit))
            self.fixed_pools = math.ceil(each / self.per_register)
            self.per_register = math.ceil(each / self.fixed_pools)
        groups = WORK_OF_POOL / (len(workload.cycle.operands) * max(safety.cycles, 1))
        self.most_followed = int(min(max(groups, 1) * LANES, MOST_FOLLOWED_IN_POOL))

    def run(self, replicate: int, number: int) -> PoolResult:
        tracer = self.tracer
        assert tracer is not None
        index = number * POOLS_PER_WARM_UP  # each has states of its own
        pool = self.workload.sample(replicate, index)
        seed = np.random.SeedSequence(self.workload.seed, spawn_key=(ord("e"), replicate, number))
        random = np.random.default_rng(seed)
        begun = tracer.begin(pool)

        by_register = np.zeros((_COUNTS, self.registers))
        register, weight_fit = np.zeros(0, int), np.zeros(0)
        errors = tracer.capture(begun, register, np.zeros(1, int), register)
        if self.rates is not None and self.registers:
            raw_fit, upsets = draw_upsets(begun, self.rates, self.per_register, random)
            time_ps = upsets.share_of_cycle * tracer.timing.period_ps
            errors = untimed = tracer.upset(begun, *upsets[:3], time_ps)
            if tracer.settings.exact_timing:
                untimed = tracer.upset(begun, *upsets[:3], time_ps, is_timed=False)
            counts = _first_cycle_counts(errors, untimed)
            by_register = counts.reshape(_COUNTS, self.registers, -1).mean(axis=2) * raw_fit
            register = upsets.register
            weight_fit = (errors.arrivals.in_time > 0) * raw_fit[register] / self.per_register

        # Each kind gets a fair part of the sample, however small its rate, for the sake of its own nodes.
        set_fit = self.transients.fit.sum(axis=1).mean()
        share = np.clip(set_fit / (set_fit + weight_fit.sum() or 1), 1 / 8, 7 / 8) if self.registers else 1
        wanted = int(self.most_followed * share) if set_fit else 0
        kept, upset_weight = _thin(weight_fit, errors.lane, self.most_followed - wanted, random)
        errors, register = errors.take(kept), register[kept]
        node, capture_weight = np.zeros(0, int), np.zeros(0)
        if wanted:
            captures = self.transients.captures(replicate, index, pool, wanted)
            kept, capture_weight = _thin(captures.weight_fit, captures.vector, wanted, random)
            start = row_starts(np.diff(captures.endpoint_start)[kept])
            endpoint = captures.endpoint[row_positions(captures.endpoint_start, kept)]
            errors, node = (
                errors.join(tracer.capture(begun, captures.vector[kept], start, endpoint)),
                captures.node[kept],
            )
        del begun

        fates = tracer.follow(pool, errors)
        upset_part, transient_part = slice(len(register)), slice(len(register), None)
        followed = [
            Followed.of(replicate, nodes, weight, fates.visibility[part], fates.verdict[part])
            for nodes, weight, part in (
                (register, upset_weight, upset_part),
                (node, capture_weight, transient_part),
            )
        ]
        warm_up = self.workload.warm_up_cycles * len(self.workload.cycle.operands) if self.registers else 0
        return PoolResult(by_register, followed[0], followed[1], fates.work + warm_up + LEAST_WORK_OF_POOL)

    def summarise(self, results: list[PoolResult], pools: int) -> tuple[ErrorRates, float]:
        """The rates so far, and the factor by which the widest interval exceeds what is asked."""
        circuit, transients, tracer = self.workload.circuit, self.transients, self.tracer
        shape = (pools, len(transients.fit), _COUNTS, self.registers)
        by_register = np.reshape([r.by_register for r in results], shape) if results else np.zeros(shape)
        first = _FirstCycle(*by_register.mean(axis=0).swapaxes(0, 1))
        seu_fit, upset_fit, partly_late_fit = first.captured, first.by_endpoint, first.partly_late
        tried = pools * len(transients.fit) * self.per_register
        block = np.array([register.block for register in circuit.registers], int)
        sources = (
            Source(block, seu_fit, _joined([r.upsets for r in results]), first.lost, first.corrected, tried),
            Source(transients.block, transients.fit, _joined([r.transients for r in results])),
        )
        can_alarm = tracer is not None and bool(tracer.mechanisms.is_alarm.any())
        can_correct = tracer is not None and bool(len(tracer.mechanisms.boundary_net))
        upset_tally, transient_tally = (
            Tally(source, len(circuit.block_names), can_alarm, can_correct) for source in sources
        )
        blocks = block_table([upset_tally, transient_tally], circuit.block_names)
        registers = upset_tally.nodes()
        for name, fit in (("fit", seu_fit), ("upset_fit", upset_fit)):
            registers[name], registers[f"{name}_ci95"] = fit.mean(axis=0), half_width(fit)

        registers["unmasked_fit"] = first.unmasked.mean(axis=0)

        notes = []
        if can_alarm and partly_late_fit.any():
            notes.append(
                f"{100 * partly_late_fit.sum() / seu_fit.sum():.2g}% of the captured upsets are in time for "
                "only some of their endpoints. They are followed as if they reached all, a checker "
                "included; --exact-timing follows them from those alone."
            )
        followed = sum(int(result.upsets.count.sum() + result.transients.count.sum()) for result in results)
        outcome = ErrorRates(
            registers,
            transient_tally.nodes(),
            blocks,
            seu_fit,
            upset_fit,
            tried * self.registers,
            followed,
            tuple(notes),
        )
        if tracer is None:
            return outcome, 0.0
        whole = blocks.iloc[circuit.block_names.index("")]
        # The transients' own interval is not for these samples to narrow.
        widths = [whole["safe_fraction_ci95"], whole["coverage_ci95"] * (1 - whole["safe_fraction"])]
        if seu_fit.any():
            widths.append(
                half_width(seu_fit.sum(axis=1)) / (seu_fit.sum(axis=1) + transients.fit.sum(axis=1)).mean()
            )
        return outcome, float(max(widths)) / self.precision


def _upsets_on_register_in_pool(registers: int) -> int:
    """Few registers need no more than the pool has vectors for. Many get enough to be ranked."""
    wanted = min(max(UPSETS_IN_POOL // 4 // registers, 32), LANES // 2)
    return max(min(wanted, UPSETS_IN_POOL // registers), 1)


def _first_cycle_counts(errors: Errors, untimed: Errors) -> np.ndarray:
    effects, wrong, in_time = errors.arrivals[:3]
    is_captured, is_corrected = in_time > 0, effects >> CORRECTED & 1 == 1
    counts = _FirstCycle(
        captured=is_captured,
        by_endpoint=in_time,
        lost=~is_captured & ~is_corrected,
        corrected=~is_captured & is_corrected,
        unmasked=is_captured | (untimed.arrivals.wrong > 0),
        partly_late=is_captured & (in_time < wrong),
    )
    return np.stack(counts)


def _thin(
    weight: np.ndarray, lane: np.ndarray, most: int, random: np.random.Generator
) -> tuple[np.ndarray, Floats]:
    """About `most` of the samples, in their order and with unbiased weights, spread evenly over the lanes."""
    order = np.flatnonzero(weight > 0)
    if len(order) <= most:
        return order, weight[order].astype(float)
    order = order[np.argsort(lane[order], kind="stable")]
    step = weight.sum(dtype=float) / most
    passed = np.floor(np.cumsum(np.minimum(weight[order] / step, 1)) + random.random())
    kept = np.sort(order[np.diff(passed, prepend=0) > 0])
    return kept, np.maximum(weight[kept], step).astype(float)


def _joined(parts: list[Followed]) -> Followed | None:
    columns = zip(*(vars(part).values() for part in parts), strict=True)
    return Followed(*map(np.concatenate, columns)) if parts else None
