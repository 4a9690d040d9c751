"""The rate of transients in the logic: rounds of strikes, until it is as precise as asked."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sser.engine.intervals import half_width
from sser.engine.kept_rounds import Purpose, keep_round, kept_round
from sser.engine.planning import (
    REPLICATES,
    WEAK_SPOT_PRECISION,
    WEAK_SPOTS,
    Planner,
    fixed_plan,
    pilot_plan,
    weak_spots,
)
from sser.engine.rounds import Floats, Plan, Round, RoundSums, Striker, using
from sser.engine.runner import Interrupted, Runner
from sser.engine.target import Target

MAX_ROUNDS = 16
MAX_FULL_ROUNDS = 6
# Of all rounds, at a precision of 1% or looser: some fifty times what ordinary circuits take.
MAX_STRIKES, MAX_STRIKES_FOR_EACH_SITE = 50_000_000, 256
# Nodes that are struck again hand their error to the others. Their intervals may add up to this many times
# the precision, as a share of those others; past it, the whole round is drawn afresh.
_HANDED_ERROR = 4.0
# Of all strikes. A rate below this comes from the far tail of the charges, and could take days to refine.
_NEGLIGIBLE_SHARE = 1e-15

Progress = Callable[[int, int, str], None]


@dataclass(frozen=True, eq=False)
class TransientRates:
    counted: Round  # the last full round, with some sites struck again
    site_strikes: NDArray[np.int64]
    node_fit: Floats  # [replicate, node]
    strikes: int  # of all rounds, those that only steered included
    visits: float  # stages reached, in all rounds
    is_precise: bool
    is_partial: bool = False  # the run was interrupted
    strike_limit: int | None = None  # if it ended the run

    @property
    def fit(self) -> float:
        return float(self.node_fit.sum(axis=1).mean())

    @property
    def fit_ci95(self) -> float:
        return float(half_width(self.node_fit.sum(axis=1)))


def estimate_transients(
    striker: Striker, on_progress: Progress = lambda *_: None, runner: Runner | None = None
) -> TransientRates:
    """After Ctrl-C, the owner of a `runner` gets the estimate so far, if there is one."""
    with using(runner, striker.target) as runner:
        rounds = _Rounds(striker, runner, on_progress)
        try:
            if (samples := striker.target.settings.samples) is None:
                purpose, _ = rounds.run(Purpose.FULL, pilot_plan(striker.target))
            else:
                purpose, _ = rounds.run(Purpose.FIXED, fixed_plan(striker.target, samples))
            if purpose is Purpose.FIXED:
                return rounds.rates(is_precise=True)
            return rounds.rates(is_precise=_refine(striker.target, rounds))
        except Interrupted:
            rounds.count_what_is_done()
            return replace(rounds.rates(is_precise=False), is_partial=True)


def strike_limit(target: Target) -> int:
    """It grows as the strikes that a finer precision needs do."""
    at_one_percent = MAX_STRIKES + MAX_STRIKES_FOR_EACH_SITE * len(target.has_path)
    return round(at_one_percent * max(0.01 / target.settings.precision, 1.0) ** 2)


def describe_estimate(totals_fit: Floats) -> str:
    mean_fit = totals_fit.mean()
    return f"{mean_fit:.3e} FIT ± {half_width(totals_fit) / mean_fit:.2%}" if mean_fit > 0 else ""


class _Rounds:
    """Runs each round, and holds the estimate that counts."""

    counted: Round
    site_strikes: NDArray[np.int64]
    node_fit: Floats

    def __init__(self, striker: Striker, runner: Runner, on_progress: Progress):
        self._striker, self._runner, self._on_progress = striker, runner, on_progress
        self._under_way: RoundSums | None = None
        self._strikes, self._visits, self._counted_strikes, self._remark = 0, 0.0, -1, ""
        self._described: Round | None = None
        self._reached_limit: int | None = None
        self.kept = kept_round(runner.checkpoint, striker.target, 0)  # the next round, if it was begun

    def run(self, purpose: Purpose, plan: Plan) -> tuple[Purpose, Round]:
        """A round that the checkpoint holds takes the place of this one: it may be another release's."""
        purpose, sums = self.kept or (purpose, RoundSums(self._striker.target, plan))
        keep_round(self._runner.checkpoint, purpose, sums)
        self._under_way = None if purpose is Purpose.TOP_UP else sums
        latest = sums.finish(self._striker, self._runner, self._report)
        self._under_way = None
        self._add_work(latest)
        if purpose is Purpose.TOP_UP:
            site_strikes = np.where(sums.plan.counts, sums.plan.strikes, self.site_strikes)
            self._take(_with_sites_from(self.counted, latest), site_strikes)
        else:
            self._take(latest, latest.site_strikes)
        self.kept = kept_round(self._runner.checkpoint, self._striker.target, plan.number + 1)
        return purpose, latest

    def within_limit(self, plan: Plan) -> Plan | None:
        """Halved until it fits, unless it would then do no better than the strikes that count now."""
        limit, whole = strike_limit(self._striker.target), plan
        while not self.kept and self._strikes + plan.strikes.sum(dtype=float) > limit:
            plan = replace(plan, counts=-(-plan.counts // 2), pool_count=-(-plan.pool_count // 2))
            if plan.counts.max() <= 1 or plan.strikes.sum() < 1.5 * self.site_strikes[whole.counts > 0].sum():
                self._reached_limit = limit
                return None
        return plan

    def count_what_is_done(self) -> None:
        if (so_far := self._better_estimate()) is not None:
            self._add_work(so_far)
            self._take(so_far, so_far.site_strikes)
        elif self._counted_strikes < 0:
            raise Interrupted

    def rates(self, is_precise: bool) -> TransientRates:
        found = (self.counted, self.site_strikes, self.node_fit, self._strikes, self._visits)
        return TransientRates(*found, is_precise, strike_limit=self._reached_limit)

    def _add_work(self, done: Round) -> None:
        self._strikes += int(done.site_strikes.sum())
        self._visits += done.sites["visits"].sum() * done.plan.replicates * done.share

    def _take(self, counted: Round, site_strikes: NDArray[np.int64]) -> None:
        self.counted, self.site_strikes = counted, site_strikes
        self._counted_strikes = int(site_strikes.sum())
        self.node_fit = self._striker.target.by_node(counted.fit)
        self._remark = describe_estimate(self.node_fit.sum(axis=1))

    def _better_estimate(self) -> Round | None:
        """Chosen by its strikes: to choose the narrower interval would favour one that is too narrow."""
        so_far = self._under_way.so_far if self._under_way else None
        return so_far if so_far and so_far.site_strikes.sum() > self._counted_strikes else None

    def _report(self, done: int, total: int) -> None:
        if self._under_way and self._under_way.so_far is not self._described:
            self._described = self._under_way.so_far
            if so_far := self._better_estimate():
                self._remark = describe_estimate(so_far.fit.sum(axis=1))
        has_upsets = self._remark and self._striker.target.mapped.circuit.registers
        self._on_progress(done, total, f"transients {self._remark}" if has_upsets else self._remark)


def _refine(target: Target, rounds: _Rounds) -> bool:
    """Goes on from the pilot. Returns whether the precision was reached."""
    precision, last_full = target.settings.precision, rounds.counted
    planner, doubtful, handed, full_rounds = Planner(target, last_full), None, 0.0, 0
    for _ in range(MAX_ROUNDS):
        may_top_up = handed <= _HANDED_ERROR * precision and last_full.plan.replicates == REPLICATES
        if doubtful is not None and may_top_up:
            purpose, plan = Purpose.TOP_UP, rounds.within_limit(planner.top_up(doubtful))
        elif full_rounds < MAX_FULL_ROUNDS or rounds.kept:
            purpose, plan = Purpose.FULL, rounds.within_limit(planner.full_round(last_full))
        else:
            break
        if plan is None:
            break
        purpose, latest = rounds.run(purpose, plan)
        if purpose is Purpose.FULL:
            last_full, handed, full_rounds = latest, 0.0, full_rounds + 1
        totals, doubtful = rounds.node_fit.sum(axis=1), None
        if half_width(totals) <= precision * totals.mean():
            if len(nodes := _doubtful_weak_spots(target, rounds.node_fit)):
                others_fit = (totals - rounds.node_fit[:, nodes].sum(axis=1)).min()
                doubtful, error_fit = nodes, half_width(rounds.node_fit[:, nodes]).sum()
                handed += error_fit / others_fit if others_fit > error_fit else math.inf
            elif not rounds.kept:
                return True
        elif totals.max() < _NEGLIGIBLE_SHARE * _rough_raw_fit(target):
            break
        planner.learn(latest)
    return False


def _rough_raw_fit(target: Target) -> float:
    area_um2 = float(target.sites.states["area_um2"].mean()) * len(target.has_path)
    return area_um2 * (target.spectrum.neutron_fit + target.spectrum.alpha_fit)


def _doubtful_weak_spots(target: Target, node_fit: Floats) -> NDArray[np.intp]:
    """None if the listed ones are precise; else the loose ones, and those that would take their places."""
    fit = node_fit.mean(axis=0)
    is_loose = half_width(node_fit) > WEAK_SPOT_PRECISION * target.settings.precision * fit
    weakest = weak_spots(fit)
    if not is_loose[weakest].any():
        return weakest[:0]
    precise = np.sort(fit[~is_loose])[::-1]
    bar = precise[WEAK_SPOTS - 1] if len(precise) >= WEAK_SPOTS else 0.0
    loose = np.flatnonzero(is_loose & (fit >= min(max(bar, 0.5 * fit[weakest[-1]]), fit[weakest[-1]])))
    return loose[np.argsort(-fit[loose], kind="stable")][: max(len(fit) // 200, 2 * WEAK_SPOTS)]


def _with_sites_from(full: Round, part: Round) -> Round:
    """The totals stay those of the full round, which no choice of nodes has touched.

    Nodes are struck again because they came out high, so the others came out low by as much as these lose.
    """
    is_new = part.plan.counts > 0

    def mended(old: Floats, new: Floats) -> Floats:
        kept = np.where(is_new, 0.0, old)
        left = old.sum(axis=-1, keepdims=True) - new.sum(axis=-1, keepdims=True)
        return new + kept * np.maximum(left, 0.0) / kept.sum(axis=-1, keepdims=True)

    fit, sites = mended(full.fit, part.fit), np.where(is_new, part.sites, full.sites)
    sites["fit"] = fit.mean(axis=0)
    sites["upset_fit"] = np.maximum(mended(full.sites["upset_fit"], part.sites["upset_fit"]), sites["fit"])
    return replace(full, fit=fit, sites=sites)
