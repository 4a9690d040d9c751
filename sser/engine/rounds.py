"""One round of strikes: independent replicates, each over several pools of vectors, split into tasks."""

import threading
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from sser.engine.checkpoint import Arrays
from sser.engine.launch import Batch
from sser.engine.pools import stream
from sser.engine.runner import Runner
from sser.engine.tally import (
    CHARGE_BINS,
    SITE_TALLY,
    TOTALS,
    Tally,
)
from sser.engine.target import Target

POOLS_IN_TASK = 16
LEAST_REPLICATES = 4  # for an estimate from a round that is under way

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Plan:
    number: int  # of the round; each has random numbers of its own
    counts: NDArray[np.int64]  # strikes on each site in each replicate; 0 leaves the site out
    replicates: int
    pool_count: int
    first_pool: int
    extra_replicates: int = 0  # this many have one more strike on each site
    pools_in_task: int = POOLS_IN_TASK

    def counts_in(self, replicate: int) -> NDArray[np.int64]:
        return self.counts + (replicate < self.extra_replicates) * (self.counts > 0)

    @property
    def strikes(self) -> NDArray[np.int64]:
        return self.counts * self.replicates + self.extra_replicates * (self.counts > 0)


@dataclass(frozen=True, eq=False)
class Round:
    """Rates are means over the replicates, unless they have an axis for them."""

    plan: Plan
    fit: Floats  # [replicate, site]
    upset_fit: Floats  # by replicate
    sites: NDArray[np.void]  # SITE_TALLY
    arrived_fit: float
    alpha_fit: float
    by_charge: Floats
    by_endpoint: Floats
    share: float = 1.0  # of the plan's pools, in a round that is under way

    @property
    def site_strikes(self) -> NDArray[np.int64]:
        return (self.plan.strikes * self.share).astype(np.int64)


class Striker(Protocol):
    """An engine: it estimates each site's rate from one task's strikes. It is pickled for a cluster."""

    target: Target

    def strike(self, plan: Plan, replicate: int, pools: range, stop: threading.Event) -> Tally: ...


def make_batch(counts: NDArray[np.int64], pool_count: int) -> Batch:
    """Each site takes an aligned run of the Sobol sequence, so that its own points are balanced."""
    sites = np.flatnonzero(counts).astype(np.int32)
    lengths = 1 << np.ceil(np.log2(counts[sites])).astype(np.int64)
    longest_first = np.argsort(-lengths, kind="stable")
    first_points = np.empty_like(lengths)
    first_points[longest_first] = np.cumsum(lengths[longest_first]) - lengths[longest_first]
    return Batch(sites, counts[sites], first_points, 0, pool_count, np.arange(len(sites)))


def new_tally(target: Target, site_count: int) -> Tally:
    endpoints = len(target.mapped.endpoint_signal)
    return Tally(
        np.zeros(site_count, SITE_TALLY), np.zeros(1, TOTALS), np.zeros(CHARGE_BINS), np.zeros(endpoints)
    )


def run_round(
    striker: Striker,
    plan: Plan,
    on_progress: Callable[[int, int], None] = lambda *_: None,
    runner: Runner | None = None,
) -> Round:
    with using(runner, striker.target) as runner:
        return RoundSums(striker.target, plan).finish(striker, runner, on_progress)


def using(runner: Runner | None, target: Target) -> Runner | nullcontext[Runner]:
    """The caller's runner, or else one of its own, as the settings ask."""
    return nullcontext(runner) if runner else Runner(target.settings.jobs, target.settings.scheduler)


class RoundSums:
    """The tasks, and the order in which they are added up, depend on neither the jobs nor the machines.

    A sweep gives each replicate one task. Each replicate begins at a random one of its own, so the first few
    sweeps are a fair sample of the round, even of sites that have a strike in only one pool.
    """

    def __init__(self, target: Target, plan: Plan):
        self.plan, self._struck, self._seed = plan, np.flatnonzero(plan.counts), target.settings.seed
        self._sweeps = -(-plan.pool_count // plan.pools_in_task)
        self.done, self.task_count = 0, self._sweeps * plan.replicates
        self._fit, self._upset_fit = np.zeros((plan.replicates, len(self._struck))), np.zeros(plan.replicates)
        self._total = new_tally(target, len(self._struck))
        self.so_far: Round | None = None  # from the tasks done when they last made up whole replicates

    def restore(self, done: int, sums: Arrays) -> None:
        """Raises ValueError for sums that are not of this plan."""
        for ours, theirs in zip(self.sums, sums, strict=True):
            names = list(ours.dtype.names or ())
            if ours.shape != theirs.shape or not set(names) <= set(theirs.dtype.names or ()):
                raise ValueError("other sums")
            ours[:] = theirs[names] if names else theirs
        if not 0 <= done <= self.task_count:
            raise ValueError("other tasks")
        self.done = done
        self._estimate()

    @property
    def sums(self) -> Arrays:
        return [self._fit, self._upset_fit, *self._total]

    def finish(self, striker: Striker, runner: Runner, on_progress: Callable[[int, int], None]) -> Round:
        for tally in runner.map(partial(_strike, striker, self.plan, runner.stop), self._tasks()):
            replicate = self.done % self.plan.replicates
            self._fit[replicate] += tally.sites["fit"]
            self._upset_fit[replicate] += tally.sites["upset_fit"].sum()
            for sums, part in zip(self._total, tally, strict=True):
                sums.view(np.float64)[:] += part.view(np.float64)
            self.done += 1
            self._estimate()
            on_progress(self.done, self.task_count)
        assert self.so_far is not None
        return self.so_far

    def _tasks(self) -> Iterator[tuple[int, range]]:
        plan = self.plan
        starts = (
            stream(self._seed, "order", plan.number).integers(self._sweeps, size=plan.replicates).tolist()
        )
        for task in range(self.done, self.task_count):
            sweep, replicate = divmod(task, plan.replicates)
            first = (starts[replicate] + sweep) % self._sweeps * plan.pools_in_task
            yield replicate, range(first, min(first + plan.pools_in_task, plan.pool_count))

    def _estimate(self) -> None:
        plan, struck, replicates = self.plan, self._struck, min(self.done, self.plan.replicates)
        if replicates < plan.replicates and (replicates < LEAST_REPLICATES or replicates.bit_count() > 1):
            return
        if self.done % replicates:
            return
        share = self.done // replicates / self._sweeps
        if self.done == self.task_count and len(struck) == len(plan.counts):
            fit = self._fit  # the largest array of a run
        else:
            fit = np.zeros((replicates, len(plan.counts)))
            fit[:, struck] = self._fit[:replicates] / share
        tasks = replicates * share
        means: list[Any] = [(sums.view(np.float64) / tasks).view(sums.dtype) for sums in self._total]
        total, sites = Tally(*means), np.zeros(len(plan.counts), SITE_TALLY)
        sites[struck] = total.sites
        self.so_far = Round(
            replace(plan, replicates=replicates, extra_replicates=min(plan.extra_replicates, replicates)),
            fit,
            self._upset_fit[:replicates] / share,
            sites,
            float(total.totals["arrived_fit"][0]),
            float(total.totals["alpha_fit"][0]),
            total.by_charge,
            total.by_endpoint,
            share,
        )


def _strike(striker: Striker, plan: Plan, stop: threading.Event, replicate: int, pools: range) -> Tally:
    return striker.strike(plan, replicate, pools, stop)
