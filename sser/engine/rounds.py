"""One round of strikes: independent replicates, each over several pools of vectors, shared among the cores."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from joblib import Parallel, cpu_count, delayed
from numpy.typing import NDArray

from sser.engine.capture import new_spans
from sser.engine.draws import Points, make_points
from sser.engine.pools import Vectors, VectorSource, fill_pool, new_pool, stream
from sser.engine.sequential.errors import Captures
from sser.engine.sequential.workload import Workload
from sser.engine.strikes import (
    CHARGE_BINS,
    SITE_TALLY,
    TOTALS,
    Batch,
    CaptureLog,
    Pool,
    Scratch,
    Tally,
    new_groups,
    strike_sites,
)
from sser.engine.target import Target
from sser.engine.waves import new_waves

POOLS_IN_TASK = 16
_VISITS_IN_CALL = 2_000_000  # the kernel returns this often, so that a run can be stopped

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Plan:
    number: int  # of the round; each has random numbers of its own
    counts: NDArray[np.int64]  # strikes on each site in each replicate; 0 leaves the site out
    replicates: int
    pool_count: int
    first_pool: int
    extra_replicates: int = 0  # this many have one more strike on each site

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


class Striker(Protocol):
    """An engine: it estimates each site's rate from one task's strikes."""

    target: Target

    def strike(self, plan: Plan, replicate: int, pools: range, stop: threading.Event) -> Tally: ...


class SimulatingStriker:
    def __init__(self, target: Target, workload: Workload):
        self.target, self.vectors = target, VectorSource(target, workload)
        self._points: dict[int, Points] = {}
        self._of_thread = threading.local()

    def strike(self, plan: Plan, replicate: int, pools: range, stop: threading.Event) -> Tally:
        batch, points = (
            make_batch(plan.counts_in(replicate), plan.pool_count),
            self.points(plan.number, replicate),
        )
        tally, log = new_tally(self.target, len(batch.sites)), _new_log(0, 0)
        for index in pools:
            pool = self.pool(self.vectors.sample(replicate, plan.first_pool + index))
            entry = 0
            while entry < len(batch.sites) and not stop.is_set():
                entry = self._run_kernel(points, pool, batch._replace(pool=index), entry, tally, log)
        return tally

    def points(self, round_number: int, replicate: int) -> Points:
        """A replicate keeps its scrambling, and each round shifts it anew."""
        settings = self.target.settings
        if replicate not in self._points:
            dimensions = settings.sobol_dimensions if settings.method == "qmc" else 0
            self._points[replicate] = make_points(dimensions, stream(settings.seed, "scramble", replicate))
        key = stream(settings.seed, "shift", round_number, replicate).integers(1 << 64, dtype=np.uint64)
        return self._points[replicate]._replace(key=key)

    def pool(self, vectors: Vectors) -> Pool:
        """Valid until this thread's next call."""
        if not hasattr(self._of_thread, "pool"):
            self._of_thread.pool = new_pool(self.target)
            waves, spans = (
                new_waves(len(self.target.graph.stages)),
                new_spans(len(self.target.mapped.endpoint_signal)),
            )
            self._of_thread.scratch = Scratch(waves, spans, *new_groups())
        fill_pool(self.target, vectors, self._of_thread.pool)
        return self._of_thread.pool

    def captures(
        self, site_fit: Floats, replicate: int, index: int, vectors: Vectors, wanted: int
    ) -> Captures:
        """About `wanted` captured strikes under these vectors, more of them where `site_fit` is higher."""
        target = self.target
        rng = stream(target.settings.seed, "captures", replicate, index)
        shares = 0.9 * site_fit / (site_fit.sum() or 1.0) + 0.1 * target.has_path / max(
            target.has_path.sum(), 1
        )
        expected = 2 * wanted * shares
        counts = (expected + rng.random(len(shares))).astype(np.int64)
        batch, pool = make_batch(counts, 1), self.pool(vectors)
        points = self.points(0, replicate)._replace(key=rng.integers(1 << 64, dtype=np.uint64))
        tally, entry = new_tally(target, len(batch.sites)), 0
        room = int(counts.max(initial=0)) * len(target.mapped.endpoint_signal)
        log = _new_log(int(counts.sum()) + 1, 2 * room)
        while entry < len(batch.sites):
            entry = self._run_kernel(points, pool, batch, entry, tally, log)
            if log.endpoint_start[tally.totals["captures"][0]] + room > len(log.endpoint):
                log = log._replace(endpoint=np.resize(log.endpoint, 2 * len(log.endpoint)))
        count = tally.totals["captures"][0]
        site, starts = log.site[:count], log.endpoint_start[: count + 1]
        weight_fit = log.weight_fit[:count] / np.minimum(expected[site], 1.0)  # a site may have had no strike
        return Captures(
            target.site_node[site], log.vector[:count], weight_fit, starts, log.endpoint[: starts[-1]]
        )

    def _run_kernel(
        self, points: Points, pool: Pool, batch: Batch, entry: int, tally: Tally, log: CaptureLog
    ) -> int:
        t, scratch = self.target, self._of_thread.scratch
        conditions = (t.graph, t.tables, t.sites, t.spectrum, t.windows, t.variation)
        return strike_sites(*conditions, points, pool, batch, entry, _VISITS_IN_CALL, scratch, tally, log)


def make_batch(counts: NDArray[np.int64], pool_count: int) -> Batch:
    """Each site takes an aligned run of the Sobol sequence, so that its own points are balanced."""
    sites = np.flatnonzero(counts).astype(np.int32)
    lengths = 1 << np.ceil(np.log2(counts[sites])).astype(np.int64)
    longest_first = np.argsort(-lengths, kind="stable")
    first_points = np.empty_like(lengths)
    first_points[longest_first] = np.cumsum(lengths[longest_first]) - lengths[longest_first]
    return Batch(sites, counts[sites], first_points, 0, pool_count)


def new_tally(target: Target, site_count: int) -> Tally:
    endpoints = len(target.mapped.endpoint_signal)
    return Tally(
        np.zeros(site_count, SITE_TALLY), np.zeros(1, TOTALS), np.zeros(CHARGE_BINS), np.zeros(endpoints)
    )


def run_round(
    striker: Striker, plan: Plan, on_progress: Callable[[int, int], None] = lambda *_: None
) -> Round:
    """The tasks, and the order in which they are added up, do not depend on the number of jobs."""
    target, struck = striker.target, np.flatnonzero(plan.counts)
    tasks = [
        (replicate, range(first, min(first + POOLS_IN_TASK, plan.pool_count)))
        for replicate in range(plan.replicates)
        for first in range(0, plan.pool_count, POOLS_IN_TASK)
    ]
    fit, upset_fit = np.zeros((plan.replicates, len(plan.counts))), np.zeros(plan.replicates)
    total, stop = new_tally(target, len(struck)), threading.Event()
    parallel = Parallel(target.settings.jobs or cpu_count(), prefer="threads", return_as="generator")
    try:
        tallies = parallel(delayed(striker.strike)(plan, *task, stop) for task in tasks)
        for done, ((replicate, _), tally) in enumerate(zip(tasks, tallies, strict=True), 1):
            fit[replicate, struck] += tally.sites["fit"]
            upset_fit[replicate] += tally.sites["upset_fit"].sum()
            for sums, part in zip(total, tally, strict=True):
                sums.view(np.float64)[:] += part.view(np.float64) / plan.replicates
            on_progress(done, len(tasks))
    finally:
        stop.set()
    sites = np.zeros(len(plan.counts), SITE_TALLY)
    sites[struck] = total.sites
    arrived_fit, alpha_fit = float(total.totals["arrived_fit"][0]), float(total.totals["alpha_fit"][0])
    return Round(plan, fit, upset_fit, sites, arrived_fit, alpha_fit, total.by_charge, total.by_endpoint)


def _new_log(captures: int, endpoints: int) -> CaptureLog:
    site, vector = np.zeros((2, captures), np.int32)
    return CaptureLog(
        site, vector, np.zeros(captures), np.zeros(captures + 1, np.int64), np.zeros(endpoints, np.int32)
    )
