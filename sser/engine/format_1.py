"""Checkpoints of format version 1 hold only a checksum of each round's plan. This finds the plans again.

It repeats the arithmetic of the planner that wrote them, constants and all, and must not follow today's.
"""

import math
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sser.engine.checkpoint import Arrays, Checkpoint
from sser.engine.intervals import half_width, student_95
from sser.engine.kept_rounds import Purpose, drop_rounds, round_name, stored
from sser.engine.rounds import Floats, Plan
from sser.engine.target import Target

_SITE_SUMS = np.dtype([(name, "<f8") for name in ("fit", "upset_fit", "unmasked_fit", "promise", "visits")])
_TOTAL_SUMS = np.dtype([("arrived_fit", "<f8"), ("alpha_fit", "<f8"), ("captures", "<i8")])
_REPLICATES = _POOLS_IN_TASK = 16
_WEAK_SPOTS, _PRIOR_STRIKES = 10, 12
_MOST_TRIALS, _MOST_SITES_TRIED = 16_384, 50_000_000  # in the search for an eased precision

_Plans = list[tuple[Purpose, Plan]]


class _Belief(NamedTuple):
    """By site."""

    fit: Floats
    error_fit: Floats
    spread_fit: Floats
    visits: Floats


def add_plans(checkpoint: Checkpoint, target: Target) -> None:
    """Brings the rounds that were found to the present format. One whose plan is not found is dropped."""
    rounds: list[Arrays] = []
    while round_name(len(rounds)) in checkpoint.found:
        rounds.append(checkpoint.found[round_name(len(rounds))])
    plans: _Plans = []
    with suppress(ValueError, IndexError, TypeError):  # the sums are not of these sites
        plans = _find_plans(target, rounds)
    converted = 0
    with suppress(ValueError):
        for (purpose, plan), (numbers, fit, upset_fit, sites, totals, *rest) in zip(
            plans, rounds, strict=False
        ):
            sums = [fit, upset_fit, sites.view(_SITE_SUMS), totals.view(_TOTAL_SUMS), *rest]
            checkpoint.found[round_name(plan.number)] = stored(purpose, plan, numbers[0], sums)
            converted += 1
    if converted < len(rounds):
        drop_rounds(checkpoint, converted)


def _find_plans(target: Target, rounds: list[Arrays]) -> _Plans:
    settings, has_path = target.settings, target.has_path.astype(np.int64)
    sites = max(int(has_path.sum()), 1)
    replicates = _REPLICATES if sites <= 20_000 else _REPLICATES // 4
    each = 1 << max(int(math.log2(12_000 / replicates / sites) + 0.5), 0)
    pilot = Plan(0, each * has_path, replicates, 1, 0, 0, _POOLS_IN_TASK)
    if settings.samples is None and _is_plan_of(rounds[0], pilot):
        plans: _Plans = []
        first = _Seen(pilot, rounds[0]) if len(rounds) > 1 else None
        for ease in _eases(target):
            found = _Replay(target, min(ease * settings.precision, 0.5), first).plans(rounds) if first else []
            plans = max(plans, found, key=len)
            if len(plans) == len(rounds) - 1:
                break
        return [(Purpose.FULL, pilot), *plans]
    # A large circuit with flip-flops chose a power of two for itself.
    for samples in [settings.samples] if settings.samples else (1 << k for k in range(3, 21)):
        replicates = min(samples, _REPLICATES)
        each, extra = divmod(samples, replicates)
        plan = Plan(0, each * has_path, replicates, _pool_count(each * has_path), 0, extra, _POOLS_IN_TASK)
        if _is_plan_of(rounds[0], plan):
            return [(Purpose.FIXED, plan)]
    return []


def _eases(target: Target) -> Iterator[float]:
    """Flip-flops eased the precision by 1 to 4, after a pilot that was not kept. Ever finer steps find it."""
    yield 1.0
    if len(target.mapped.circuit.registers) >= _WEAK_SPOTS:
        yield 4.0
        for trial in range(1, min(_MOST_TRIALS, _MOST_SITES_TRIED // max(len(target.has_path), 1))):
            yield 4.0 ** ((2 * trial + 1) / (1 << trial.bit_length()) - 1)


def _is_plan_of(kept: Arrays, plan: Plan) -> bool:
    is_same = kept[0][1] == zlib.crc32(plan.strikes.tobytes(), plan.pool_count)
    return is_same and kept[1].shape == (plan.replicates, np.count_nonzero(plan.counts))


class _Seen:
    """A finished round."""

    def __init__(self, plan: Plan, kept: Arrays):
        self.plan, self.is_struck = plan, plan.counts > 0
        self.fit = np.zeros((plan.replicates, len(plan.counts)))
        self.fit[:, self.is_struck] = kept[1]
        sites = np.zeros(len(plan.counts), _SITE_SUMS)
        sites[self.is_struck] = (kept[3] / plan.replicates).view(_SITE_SUMS)
        self.belief = self._believe(sites["promise"], sites["visits"])

    def _believe(self, promise: Floats, visits: Floats) -> _Belief:
        plan, prior = self.plan, _PRIOR_STRIKES
        mean, variance = self.fit.mean(axis=0), self.fit.var(axis=0, ddof=1) * plan.counts
        forecast = promise * (mean.sum() / promise.sum() if promise.sum() > 0 else 0.0)
        strikes, freedom = np.maximum(plan.strikes, 1), plan.replicates - 1
        likely = (strikes * mean + prior * forecast) / (strikes + prior)
        usual = variance.sum() / ((likely**2).sum() or 1.0) * likely**2
        spread = np.sqrt(np.maximum((freedom * variance + prior * usual) / (freedom + prior), 0.7 * usual))
        cost = 6.0 + visits / np.maximum(plan.counts, 1)
        return _Belief(likely, spread / np.sqrt(strikes + prior), spread, cost)


class _Replay:
    """The checksum tells whether a full round or a top-up came next."""

    def __init__(self, target: Target, precision: float, pilot: _Seen):
        self.target, self.precision = target, precision
        self.latest, self.last_full, self.fit, self.belief = pilot.plan, pilot, pilot.fit, pilot.belief
        self.budget_factor = 1.0

    def plans(self, rounds: list[Arrays]) -> _Plans:
        plans: _Plans = []
        for kept in rounds[1:]:
            if _is_plan_of(kept, plan := self._full_round()):
                plans.append((Purpose.FULL, plan))
                self.last_full = seen = _Seen(plan, kept)
                self.fit, self.budget_factor = seen.fit, 2 * self.budget_factor
            elif plans and _is_plan_of(kept, plan := self._top_up()):
                plans.append((Purpose.TOP_UP, plan))
                seen = _Seen(plan, kept)
                others = np.where(seen.is_struck, 0.0, self.fit)
                left = np.maximum(self.fit.sum(axis=1) - seen.fit.sum(axis=1), 0.0)
                self.fit = seen.fit + others * left[:, None] / others.sum(axis=1)[:, None]
            else:
                break
            self.latest, self.belief = plan, _Belief(*np.where(seen.is_struck, seen.belief, self.belief))
        return plans

    def _full_round(self) -> Plan:
        belief, last, has_path = self.belief, self.last_full, self.target.has_path
        allowed, totals = _allowed_variance(self.precision * belief.fit.sum()), last.fit.sum(axis=1)
        shared = max(totals.var(ddof=1) - last.fit.var(axis=0, ddof=1).sum(), 0.0) * last.plan.pool_count
        counts = 16.0 * last.plan.counts
        if allowed > 0:
            root = np.sqrt(belief.visits)
            counts = belief.spread_fit / root * (belief.spread_fit * root).sum() / allowed
        counts = np.maximum(counts, has_path)
        budget = self.budget_factor * max(0.1 * _REPLICATES * (counts * belief.visits).sum(), 5e6)
        counts = np.maximum(counts, self._weak_spot_counts(budget))
        growth = (counts * belief.visits).sum() / max((last.plan.counts * belief.visits).sum(), 1.0)
        share = min(64.0 / max(growth, 1e-9), 1.0)
        counts = np.maximum(share * counts, has_path)
        pools = min(share * shared / (0.6 * allowed), 4096.0) if allowed > 0 else 1.0
        if last.plan.number and half_width(totals) > self.precision * totals.mean():
            counts, pools = np.maximum(counts, 1.5 * last.plan.counts), max(pools, 2.0 * last.plan.pool_count)
        return self._plan(counts, pools)

    def _top_up(self) -> Plan:
        node_fit = self.target.by_node(self.fit)
        fit = node_fit.mean(axis=0)
        is_loose = half_width(node_fit) > 5.0 * self.precision * fit
        last_fit = fit[_weak_spots(fit)].min(initial=np.inf)
        tenth_precise = np.sort(fit[~is_loose])[::-1][_WEAK_SPOTS - 1 : _WEAK_SPOTS].sum()
        loose = np.flatnonzero(is_loose & (fit >= min(max(tenth_precise, 0.5 * last_fit), last_fit)))
        nodes = loose[np.argsort(-fit[loose], kind="stable")][: max(len(fit) // 200, 2 * _WEAK_SPOTS)]
        is_chosen = np.isin(self.target.site_node, nodes) & self.target.has_path
        return self._plan(np.where(is_chosen, np.maximum(self._precise_counts(), 1), 0), 1.0)

    def _needed(self) -> Floats:
        return self.belief.spread_fit * self.target.by_node(self.belief.spread_fit)[self.target.site_node]

    def _precise_counts(self) -> Floats:
        node_fit = self.target.by_node(self.belief.fit)
        allowed = _allowed_variance(5.0 * self.precision * node_fit)[self.target.site_node]
        return np.divide(self._needed(), allowed, out=np.zeros_like(allowed), where=allowed > 0)

    def _weak_spot_counts(self, budget: float) -> Floats:
        by_node, node, belief = self.target.by_node, self.target.site_node, self.belief
        fit, error = by_node(belief.fit), np.sqrt(by_node(belief.error_fit**2))
        if not len(weakest := _weak_spots(fit)):
            return np.zeros(len(node))
        bar = (fit - error)[weakest].min() if len(weakest) == _WEAK_SPOTS else 1e-3 * fit.max()
        gap, clear = (bar - fit - error)[node], np.full(len(node), np.inf)
        np.divide(2.5**2 * self._needed() / _REPLICATES, gap**2, out=clear, where=gap > 0)
        counts, by_rate = np.minimum(self._precise_counts(), clear), np.argsort(-fit, kind="stable")
        spent = np.cumsum(by_node(_REPLICATES * counts * belief.visits)[by_rate])
        return counts * np.isin(node, by_rate[: max(int(np.searchsorted(spent, budget)), _WEAK_SPOTS // 2)])

    def _plan(self, counts: Floats, pools: float) -> Plan:
        whole = np.where(counts > 0, 1 << (np.log2(np.maximum(counts, 1)) + 0.6).astype(np.int64), 0)
        number, first_pool = self.latest.number + 1, self.latest.first_pool + self.latest.pool_count
        return Plan(number, whole, _REPLICATES, _pool_count(whole, pools), first_pool, 0, _POOLS_IN_TASK)


def _weak_spots(node_fit: Floats) -> NDArray[np.intp]:
    first = np.argsort(-node_fit, kind="stable")[:_WEAK_SPOTS]
    return first[node_fit[first] > 1e-3 * node_fit.max(initial=0)]


def _allowed_variance(half_width_fit: Any) -> Any:
    return 0.6 * _REPLICATES * (half_width_fit / student_95(_REPLICATES - 1)) ** 2


def _pool_count(counts: NDArray[np.int64], least: float = 1.0) -> int:
    pools = max(counts.sum() / max(3_000, 6 * len(counts)), counts.max(initial=0) / 1024, least, 1.0)
    return 1 << math.ceil(math.log2(pools))
