"""The rate of transients in the logic: rounds of strikes, until it is as precise as asked."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sser.engine.intervals import half_width
from sser.engine.planning import (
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
            if (samples := striker.target.settings.samples) is not None:
                rounds.count(fixed_plan(striker.target, samples))
                return rounds.rates(is_precise=True)
            return rounds.rates(is_precise=_refine(striker.target, rounds))
        except Interrupted:
            rounds.count_what_is_done()
            return replace(rounds.rates(is_precise=False), is_partial=True)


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

    def count(self, plan: Plan) -> Round:
        """A full round, in the place of all before it."""
        self._under_way = RoundSums(self._striker.target, plan)
        latest = self._run(self._under_way)
        self._under_way = None
        self._take(latest, latest.site_strikes)
        return latest

    def top_up(self, plan: Plan) -> Round:
        latest = self._run(RoundSums(self._striker.target, plan))
        self._take(
            _with_sites_from(self.counted, latest), np.where(plan.counts, plan.strikes, self.site_strikes)
        )
        return latest

    def count_what_is_done(self) -> None:
        if (so_far := self._better_estimate()) is not None:
            self._add_work(so_far)
            self._take(so_far, so_far.site_strikes)
        elif self._counted_strikes < 0:
            raise Interrupted

    def rates(self, is_precise: bool) -> TransientRates:
        work = (self._strikes, self._visits)
        return TransientRates(self.counted, self.site_strikes, self.node_fit, *work, is_precise)

    def _run(self, sums: RoundSums) -> Round:
        sums.keep_in(self._runner.checkpoint)
        latest = sums.finish(self._striker, self._runner, self._report)
        self._add_work(latest)
        return latest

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
    """Whether the precision was reached."""
    precision, last_full = target.settings.precision, rounds.count(pilot_plan(target))
    planner, doubtful, handed, full_rounds = Planner(target, last_full), None, 0.0, 0
    for _ in range(MAX_ROUNDS):
        if doubtful is not None and handed <= _HANDED_ERROR * precision:
            latest = rounds.top_up(planner.top_up(doubtful))
        elif full_rounds < MAX_FULL_ROUNDS:
            last_full = latest = rounds.count(planner.full_round(last_full))
            handed, full_rounds = 0.0, full_rounds + 1
        else:
            break
        totals, doubtful = rounds.node_fit.sum(axis=1), None
        if half_width(totals) <= precision * totals.mean():
            doubtful = _doubtful_weak_spots(target, rounds.node_fit)
            if not len(doubtful):
                return True
            others_fit = (totals - rounds.node_fit[:, doubtful].sum(axis=1)).min()
            error_fit = half_width(rounds.node_fit[:, doubtful]).sum()
            handed += error_fit / others_fit if others_fit > error_fit else math.inf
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
