"""The rate of transients in the logic: rounds of strikes, until it is as precise as asked."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sser.engine.planning import (
    WEAK_SPOT_PRECISION,
    WEAK_SPOTS,
    Planner,
    fixed_plan,
    half_width,
    pilot_plan,
    weak_spots,
)
from sser.engine.rounds import Floats, Plan, Round, Striker, run_round
from sser.engine.target import Target

MAX_ROUNDS = 16
MAX_FULL_ROUNDS = 6
# Striking a node again because it came out high biases the total by less than that node's interval.
# Such intervals may add up to this share of the total's; past it, the whole round is drawn afresh.
_BIAS_ALLOWANCE = 0.25

Progress = Callable[[int, int, str], None]


@dataclass(frozen=True, eq=False)
class TransientRates:
    counted: Round  # the last full round, with some sites struck again
    site_strikes: NDArray[np.int64]
    node_fit: Floats  # [replicate, node]
    strikes: int  # of all rounds, those that only steered included
    visits: float  # stages reached, in all rounds
    is_precise: bool

    @property
    def fit(self) -> float:
        return float(self.node_fit.sum(axis=1).mean())

    @property
    def fit_ci95(self) -> float:
        return float(half_width(self.node_fit.sum(axis=1)))


def estimate_transients(striker: Striker, on_progress: Progress = lambda *_: None) -> TransientRates:
    target, settings = striker.target, striker.target.settings
    strikes, visits, estimate = 0, 0.0, ""

    def run(plan: Plan) -> Round:
        nonlocal strikes, visits
        done = run_round(striker, plan, lambda done, total: on_progress(done, total, estimate))
        strikes += int(plan.strikes.sum())
        visits += done.sites["visits"].sum() * plan.replicates
        return done

    if settings.samples is not None:
        counted = run(fixed_plan(target, settings.samples))
        return TransientRates(
            counted, counted.plan.strikes, target.by_node(counted.fit), strikes, visits, True
        )

    counted = last_full = run(pilot_plan(target))
    planner, site_strikes = Planner(target, counted), counted.plan.strikes
    node_fit, doubtful, bias_fit, full_rounds, is_precise = target.by_node(counted.fit), None, 0.0, 0, False
    for _ in range(MAX_ROUNDS):
        totals = node_fit.sum(axis=1)
        estimate = f"{totals.mean():.3g} FIT ± {half_width(totals) / (totals.mean() or 1):.1%}"
        if doubtful is not None and bias_fit <= _BIAS_ALLOWANCE * settings.precision * totals.mean():
            latest = run(planner.top_up(doubtful))
            counted, site_strikes = (
                _with_sites_from(counted, latest),
                np.where(latest.plan.counts, latest.plan.strikes, site_strikes),
            )
        elif full_rounds < MAX_FULL_ROUNDS:
            counted = last_full = latest = run(planner.full_round(last_full))
            site_strikes, bias_fit, full_rounds = latest.plan.strikes, 0.0, full_rounds + 1
        else:
            break
        planner.learn(latest)
        node_fit, doubtful = target.by_node(counted.fit), None
        totals = node_fit.sum(axis=1)
        if half_width(totals) <= settings.precision * totals.mean():
            doubtful = _doubtful_weak_spots(target, node_fit)
            if is_precise := not len(doubtful):
                break
            bias_fit += half_width(node_fit[:, doubtful]).sum()
    return TransientRates(counted, site_strikes, node_fit, strikes, visits, is_precise)


def _doubtful_weak_spots(target: Target, node_fit: Floats) -> NDArray[np.intp]:
    """None if the listed ones are precise; else those that are not, and those that would take their places."""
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
    """The breakdowns keep their shares, and follow the new total."""
    is_new = part.plan.counts > 0
    fit, sites = np.where(is_new, part.fit, full.fit), np.where(is_new, part.sites, full.sites)
    change, upset_change = (sites[name].sum() / full.sites[name].sum() for name in ("fit", "upset_fit"))
    return replace(
        full,
        fit=fit,
        upset_fit=full.upset_fit * upset_change,
        sites=sites,
        alpha_fit=full.alpha_fit * change,
        by_charge=full.by_charge * change,
        by_endpoint=full.by_endpoint * upset_change,
    )
