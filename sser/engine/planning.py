"""Where to spend the next round's strikes. Earlier rounds only steer: their strikes are not counted."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sser.engine.intervals import half_width, student_95
from sser.engine.lanes import LANES
from sser.engine.rounds import Floats, Plan, Round
from sser.engine.target import Target

REPLICATES = 16
WEAK_SPOTS = 10
WEAK_SPOT_PRECISION = 5.0  # times the precision of the total
NEGLIGIBLE = 1e-3  # of the weakest node's rate: a node below this is no weak spot

_PILOT_STRIKES = 12_000
_LARGE_CIRCUIT_SITES = 20_000  # beyond this, a pilot has fewer replicates
_PLANNED_VARIANCE = 0.6  # of what is allowed, so that a round seldom has to be repeated
_GREATEST_GROWTH = 64.0
_PRIOR_STRIKES = 12  # the weight of the forecast against a site's own strikes
_VISITS_IN_SET_UP = 6.0  # what drawing and capturing a strike cost
_STRIKES_IN_POOL, _STRIKES_ON_SITE_IN_POOL = 8_000, 20
_WEAK_SPOT_SHARE = 0.1  # of a round: the pilot's guess at them is rough, so most is left to the top-ups
_MOST_POOLS_ASKED = 4096.0
_FREE_VISITS = 5e6  # work that is always worth spending on the weak spots


def weak_spots(node_fit: Floats) -> NDArray[np.intp]:
    weakest = np.argsort(-node_fit, kind="stable")[:WEAK_SPOTS]
    return weakest[node_fit[weakest] > NEGLIGIBLE * node_fit.max(initial=0)]


def fixed_plan(target: Target, samples: int, number: int = 0) -> Plan:
    replicates = min(samples, REPLICATES)
    each, extra = divmod(samples, replicates)
    counts = each * target.has_path.astype(np.int64)
    return Plan(number, counts, replicates, _pool_count(counts), 0, extra)


def pilot_plan(target: Target) -> Plan:
    sites = max(int(target.has_path.sum()), 1)
    replicates = REPLICATES if sites <= _LARGE_CIRCUIT_SITES else REPLICATES // 4
    each = 1 << max(int(math.log2(_PILOT_STRIKES / replicates / sites) + 0.5), 0)
    return Plan(0, each * target.has_path.astype(np.int64), replicates, 1, 0)


@dataclass(frozen=True)
class _Belief:
    """By site, or summed by node."""

    fit: Floats
    error_fit: Floats  # the standard error of `fit`
    spread_fit: Floats  # of one strike
    visits: Floats  # the cost of one strike


class Planner:
    """Holds what is known of each site, from the latest round that struck it."""

    def __init__(self, target: Target, pilot: Round):
        self.target, self.latest = target, pilot
        self._belief = _believe(pilot)
        self._budget_factor = 1.0

    def learn(self, latest: Round) -> None:
        struck, belief = latest.plan.counts > 0, _believe(latest)
        self._belief = _Belief(
            *(
                np.where(struck, new, old)
                for new, old in zip(vars(belief).values(), vars(self._belief).values(), strict=True)
            )
        )
        self.latest = latest

    def full_round(self, last_full: Round) -> Plan:
        """Neyman's allocation for the total, raised wherever a node could turn out to be a weak spot."""
        belief, settings = self._belief, self.target.settings
        allowed = _allowed_variance(settings.precision * belief.fit.sum())
        totals = last_full.fit.sum(axis=1)
        # What the sites' own variances do not explain comes from the vectors that they share.
        of_vectors = (
            max(totals.var(ddof=1) - last_full.fit.var(axis=0, ddof=1).sum(), 0.0) * last_full.plan.pool_count
        )
        if allowed > 0:
            root_cost = np.sqrt(belief.visits)
            counts = belief.spread_fit / root_cost * (belief.spread_fit * root_cost).sum() / allowed
        else:
            counts = 16.0 * last_full.plan.counts
        counts = np.maximum(counts, self.target.has_path)
        budget = self._budget_factor * max(
            _WEAK_SPOT_SHARE * REPLICATES * (counts * belief.visits).sum(), _FREE_VISITS
        )
        self._budget_factor *= 2
        counts = np.maximum(counts, self._weak_spot_counts(budget))
        growth = (counts * belief.visits).sum() / max((last_full.plan.counts * belief.visits).sum(), 1.0)
        share = min(_GREATEST_GROWTH / max(growth, 1e-9), 1.0)
        pools = share * of_vectors / (0.6 * allowed) if allowed > 0 else 1.0
        counts, pools = np.maximum(share * counts, self.target.has_path), min(pools, _MOST_POOLS_ASKED)
        if last_full.plan.number and half_width(totals) > settings.precision * totals.mean():
            # The plan fell short, so its variances were too hopeful: do not trust them to cut anything.
            counts = np.maximum(counts, 1.5 * last_full.plan.counts)
            pools = max(pools, 2.0 * last_full.plan.pool_count)
        return self._plan(counts, pools)

    def sized_round(self, strikes: float) -> Plan:
        """Neyman's allocation of about this many strikes in each replicate, for the total alone."""
        shares = self._belief.spread_fit / np.sqrt(self._belief.visits)
        return self._plan(np.maximum(strikes * shares / shares.sum(), self.target.has_path), 1.0)

    def top_up(self, nodes: NDArray[np.intp]) -> Plan:
        """Strikes on these nodes alone, enough for a weak spot."""
        is_chosen = np.isin(self.target.site_node, nodes) & self.target.has_path
        return self._plan(np.where(is_chosen, np.maximum(self._precise_counts(), 1), 0), 1.0)

    def _precise_counts(self) -> Floats:
        belief, node = self._belief, self.target.site_node
        allowed = _allowed_variance(
            WEAK_SPOT_PRECISION * self.target.settings.precision * self.target.by_node(belief.fit)
        )
        needed = belief.spread_fit * self.target.by_node(belief.spread_fit)[node]
        return np.divide(needed, allowed[node], out=np.zeros_like(needed), where=allowed[node] > 0)

    def _weak_spot_counts(self, budget_visits: float) -> Floats:
        """A node needs either full precision, or enough to stay clear of the weak spots."""
        target, belief = self.target, self._belief
        fit, error = target.by_node(belief.fit), np.sqrt(target.by_node(belief.error_fit**2))
        weakest = weak_spots(fit)
        if not len(weakest):
            return np.zeros_like(belief.fit)
        gap = (fit - error)[weakest].min() if len(weakest) == WEAK_SPOTS else NEGLIGIBLE * fit.max()
        gap = (gap - fit - error)[target.site_node]
        needed = belief.spread_fit * target.by_node(belief.spread_fit)[target.site_node]
        clear = np.divide(2.5**2 * needed / REPLICATES, gap**2, out=np.full_like(gap, np.inf), where=gap > 0)
        counts = np.minimum(self._precise_counts(), clear)
        by_rate = np.argsort(-fit, kind="stable")
        spent = np.cumsum(target.by_node(REPLICATES * counts * belief.visits)[by_rate])
        is_affordable = np.zeros(len(fit), bool)
        is_affordable[by_rate[: max(int(np.searchsorted(spent, budget_visits)), WEAK_SPOTS // 2)]] = True
        return counts * is_affordable[target.site_node]

    def _plan(self, counts: Floats, pools: float) -> Plan:
        """Powers of two, for which Sobol points are balanced."""
        whole = np.where(counts > 0, 1 << (np.log2(np.maximum(counts, 1)) + 0.6).astype(np.int64), 0)
        pool_count = _pool_count(whole, pools)
        latest = self.latest.plan
        return Plan(latest.number + 1, whole, REPLICATES, pool_count, latest.first_pool + latest.pool_count)


def _believe(seen: Round) -> _Belief:
    """A few strikes say little, so each site leans on the forecast and on the spread of all the others."""
    plan, promise = seen.plan, seen.sites["promise"]
    fit, variance = seen.fit.mean(axis=0), seen.fit.var(axis=0, ddof=1) * plan.counts
    forecast = promise * (fit.sum() / promise.sum() if promise.sum() > 0 else 0.0)
    strikes = np.maximum(plan.strikes, 1)
    likely = (strikes * fit + _PRIOR_STRIKES * forecast) / (strikes + _PRIOR_STRIKES)
    usual = variance.sum() / ((likely**2).sum() or 1.0) * likely**2
    freedom = plan.replicates - 1
    spread = np.sqrt(
        np.maximum((freedom * variance + _PRIOR_STRIKES * usual) / (freedom + _PRIOR_STRIKES), 0.7 * usual)
    )
    visits = _VISITS_IN_SET_UP + seen.sites["visits"] / np.maximum(plan.counts, 1)
    return _Belief(likely, spread / np.sqrt(strikes + _PRIOR_STRIKES), spread, visits)


def _allowed_variance(half_width_fit: Any) -> Any:
    """Of one replicate."""
    return _PLANNED_VARIANCE * REPLICATES * (half_width_fit / student_95(REPLICATES - 1)) ** 2


def _pool_count(counts: NDArray[np.int64], least: float = 1.0) -> int:
    """As many pools as can be simulated for a small share of what their strikes cost."""
    worth = counts.sum() / max(_STRIKES_IN_POOL, _STRIKES_ON_SITE_IN_POOL * len(counts))
    return 1 << math.ceil(math.log2(max(worth, counts.max(initial=0) / LANES, least, 1.0)))
