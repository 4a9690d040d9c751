"""The simulating engine: strikes under pools of vectors."""

import threading
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from sser.engine.draws import Points, make_points
from sser.engine.lanes import LANES, Rows, count_ones, zero_rows
from sser.engine.launch import Batch
from sser.engine.pools import (
    Pool,
    Vectors,
    VectorSource,
    fill_pool,
    new_pool,
    settle_pool,
    stream,
    unmasked_vectors,
)
from sser.engine.ranking import MOST_RANKED_SIGNALS, Gains, find_gains, new_ranking, rank_vectors
from sser.engine.rounds import Floats, Plan, make_batch, new_tally
from sser.engine.sequential.errors import Captures
from sser.engine.sequential.workload import Workload
from sser.engine.sites import areas_by_value_um2
from sser.engine.strikes import Workspace, striking_order
from sser.engine.tally import Tally, new_log
from sser.engine.target import Target
from sser.library.mapping import MappedCircuit

_STRIKES_WORTH_RANKING = 0.75  # for each signal: with fewer in a pool, ranking costs more than it saves
_MASKING_POOLS, _SITES_FOR_ONE_POOL = 4, 2000
UNRANKED = zero_rows(0)
# Each thread's pool and waves are the largest part of its memory, so the strikers of one circuit share them.
_SCRATCH: WeakKeyDictionary[MappedCircuit, threading.local] = WeakKeyDictionary()


class SimulatingStriker:
    def __init__(self, target: Target, workload: Workload):
        self.target, self.vectors = target, VectorSource(target, workload)
        self._points: dict[int, Points] = {}
        self._order: NDArray[np.intp] | None = None
        self._gains: Gains | None = None
        self._of_thread = _SCRATCH.setdefault(target.mapped, threading.local())

    def strike(self, plan: Plan, replicate: int, pools: range, stop: threading.Event) -> Tally:
        target, batch = self.target, self._batch(plan.counts_in(replicate), plan.pool_count)
        points, workspace = self.points(plan.number, replicate), self._workspace()
        tally, log = new_tally(target, len(batch.sites)), new_log(0, 0)
        strikes_in_pool = batch.counts.sum() / plan.pool_count
        is_worth_ranking = strikes_in_pool >= _STRIKES_WORTH_RANKING * len(target.graph.stages)
        for index in pools:
            if stop.is_set():
                break
            pool = self.pool(self.vectors.sample(replicate, plan.first_pool + index))
            ranks = self.ranks(pool) if is_worth_ranking else UNRANKED
            for _ in workspace.volleys(target, points, pool, ranks, batch._replace(pool=index), tally, log):
                if stop.is_set():
                    break
        return tally

    def points(self, round_number: int, replicate: int) -> Points:
        """A replicate keeps its scrambling, and each round shifts it anew."""
        settings = self.target.settings
        if replicate not in self._points:
            dimensions = settings.sobol_dimensions if settings.method == "qmc" else 0
            rng = stream(settings.seed, "scramble", replicate)
            self._points[replicate] = make_points(dimensions, rng)
        key = stream(settings.seed, "shift", round_number, replicate).integers(1 << 64, dtype=np.uint64)
        return self._points[replicate]._replace(key=key)

    def pool(self, vectors: Vectors) -> Pool:
        """Valid until this thread's next call for the same circuit."""
        if not hasattr(self._of_thread, "pool"):
            self._of_thread.pool = new_pool(self.target)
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
        batch, pool = self._batch(counts, 1), self.pool(vectors)
        points = self.points(0, replicate)._replace(key=rng.integers(1 << 64, dtype=np.uint64))
        tally, workspace = new_tally(target, len(batch.sites)), self._workspace()
        log, endpoints, logged = new_log(int(counts.sum()) + 1, workspace.most_captured), [], 0
        lengths = np.zeros(len(log.endpoint_start), np.int64)
        for _ in workspace.volleys(target, points, pool, UNRANKED, batch, tally, log):
            first, logged = logged, tally.totals["captures"][0]
            lengths[first + 1 : logged + 1] = np.diff(log.endpoint_start[first : logged + 1])
            endpoints.append(log.endpoint[: log.endpoint_start[logged]].copy())
            log.endpoint_start[logged] = 0  # the next volley starts anew
        site, starts = log.site[:logged], np.cumsum(lengths[: logged + 1])
        weight_fit = log.weight_fit[:logged] / np.minimum(
            expected[site], 1.0
        )  # a site may have had no strike
        wrong = np.concatenate([log.endpoint[:0], *endpoints])
        return Captures(target.site_node[site], log.vector[:logged], weight_fit, starts, wrong)

    def struck_areas_um2(self) -> Floats:
        """The mean area that is exposed to strikes, and the part of it that logic does not mask."""
        target, signal, found_um2 = self.target, self.target.sites.signal, []
        low_um2, high_um2 = areas_by_value_um2(target.sites)
        for replicate in range(_MASKING_POOLS if len(signal) < _SITES_FOR_ONE_POOL else 1):
            pool = new_pool(target)  # not the thread's own, which it would keep
            settle_pool(target, self.vectors.sample(replicate, 0), pool)
            is_seen, high = unmasked_vectors(target, pool), count_ones(pool.values)[signal]
            seen, seen_high = count_ones(is_seen)[signal], count_ones(is_seen & pool.values)[signal]
            exposed_um2 = high @ high_um2 + (LANES - high) @ low_um2
            found_um2.append([exposed_um2, seen_high @ high_um2 + (seen - seen_high) @ low_um2])
        return np.mean(found_um2, axis=0) / LANES

    def ranks(self, pool: Pool) -> Rows:
        t = self.target
        if len(pool.values) > MOST_RANKED_SIGNALS:
            return UNRANKED
        if self._gains is None:
            self._gains = find_gains(
                t.graph, t.tables, t.timing.slew_ps, t.windows, t.mapped.library.process.strike_fall_ps
            )
        if not hasattr(self._of_thread, "ranking"):
            self._of_thread.ranking = new_ranking(len(pool.values))
        rank_vectors(t.graph, self._gains, pool.values, pool.is_clocked, self._of_thread.ranking)
        return self._of_thread.ranking.ranks

    def _batch(self, counts: NDArray[np.int64], pool_count: int) -> Batch:
        if self._order is None:
            self._order = striking_order(self.target)
        entry_of, struck = np.cumsum(counts > 0) - 1, self._order[counts[self._order] > 0]
        return make_batch(counts, pool_count)._replace(order=entry_of[struck])

    def _workspace(self) -> Workspace:
        if not hasattr(self._of_thread, "workspace"):
            self._of_thread.workspace = Workspace(self.target)
        self._of_thread.workspace.begin_task()
        return self._of_thread.workspace
