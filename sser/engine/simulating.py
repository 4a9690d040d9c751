"""The simulating engine: strikes under pools of vectors."""

import threading
from weakref import WeakKeyDictionary

import numpy as np

from sser.engine.draws import Points, make_points
from sser.engine.lanes import Rows, zero_rows
from sser.engine.launch import Batch, Cursor
from sser.engine.pools import Pool, Vectors, VectorSource, fill_pool, new_pool, stream
from sser.engine.ranking import MOST_RANKED_SIGNALS, Gains, find_gains, new_ranking, rank_vectors
from sser.engine.rounds import Floats, Plan, make_batch, new_tally
from sser.engine.sequential.errors import Captures
from sser.engine.sequential.workload import Workload
from sser.engine.strikes import FIRST_VOLLEY, CaptureLog, Scratch, Tally, new_scratch, strike_volley
from sser.engine.target import Target
from sser.engine.volley import MOST_PLACES
from sser.errors import InputError
from sser.library.mapping import MappedCircuit

_STRIKES_WORTH_RANKING = 0.75  # for each signal: with fewer in a pool, ranking costs more than it saves
_START, UNRANKED = Cursor(0, 0, 0), zero_rows(0)
# Each thread's pool and waves are the largest part of its memory, so the strikers of one circuit share them.
_SCRATCH: WeakKeyDictionary[MappedCircuit, threading.local] = WeakKeyDictionary()


class SimulatingStriker:
    def __init__(self, target: Target, workload: Workload):
        self.target, self.vectors = target, VectorSource(target, workload)
        self._points: dict[int, Points] = {}
        self._gains: Gains | None = None
        self._of_thread = _SCRATCH.setdefault(target.mapped, threading.local())

    def strike(self, plan: Plan, replicate: int, pools: range, stop: threading.Event) -> Tally:
        batch, points = (
            make_batch(plan.counts_in(replicate), plan.pool_count),
            self.points(plan.number, replicate),
        )
        tally, log = new_tally(self.target, len(batch.sites)), _new_log(0, 0)
        most, strikes_in_pool = FIRST_VOLLEY, batch.counts.sum() / plan.pool_count
        is_worth_ranking = strikes_in_pool >= _STRIKES_WORTH_RANKING * len(self.target.graph.stages)
        for index in pools:
            if stop.is_set():
                break
            pool, cursor = self.pool(self.vectors.sample(replicate, plan.first_pool + index)), _START
            ranks = self.ranks(pool) if is_worth_ranking else UNRANKED
            while cursor.entry < len(batch.sites) and not stop.is_set():
                cursor, most = self._run_kernel(
                    points, pool, ranks, batch._replace(pool=index), cursor, most, tally, log
                )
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
        batch, pool = make_batch(counts, 1), self.pool(vectors)
        points = self.points(0, replicate)._replace(key=rng.integers(1 << 64, dtype=np.uint64))
        tally, cursor, most = new_tally(target, len(batch.sites)), _START, FIRST_VOLLEY
        ranks = UNRANKED
        room = len(self._scratch().hits.strike)
        log = _new_log(int(counts.sum()) + 1, 2 * room)
        while cursor.entry < len(batch.sites):
            cursor, most = self._run_kernel(points, pool, ranks, batch, cursor, most, tally, log)
            if log.endpoint_start[tally.totals["captures"][0]] + room > len(log.endpoint):
                log = log._replace(endpoint=np.resize(log.endpoint, 2 * len(log.endpoint)))
        count = tally.totals["captures"][0]
        site, starts = log.site[:count], log.endpoint_start[: count + 1]
        weight_fit = log.weight_fit[:count] / np.minimum(expected[site], 1.0)  # a site may have had no strike
        return Captures(
            target.site_node[site], log.vector[:count], weight_fit, starts, log.endpoint[: starts[-1]]
        )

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

    def _scratch(self) -> Scratch:
        if not hasattr(self._of_thread, "scratch"):
            self._of_thread.scratch = new_scratch(
                len(self.target.graph.stages), len(self.target.mapped.endpoint_signal)
            )
        return self._of_thread.scratch

    def _run_kernel(
        self,
        points: Points,
        pool: Pool,
        ranks: Rows,
        batch: Batch,
        cursor: Cursor,
        most: int,
        tally: Tally,
        log: CaptureLog,
    ) -> tuple[Cursor, int]:
        """One volley at a time, so that a run can be stopped."""
        t = self.target
        conditions = (
            t.graph,
            t.tables,
            t.sites,
            t.spectrum,
            t.windows,
            t.variation,
            points,
            pool,
            ranks,
            batch,
        )
        *after, next_most = strike_volley(*conditions, cursor, most, self._scratch(), tally, log)
        if next_most == 0 and most == 1:
            raise InputError(
                f"one strike makes more than the limit of {MOST_PLACES:,} pulses in this circuit"
            )
        return Cursor(*after), max(next_most, 1)


def _new_log(captures: int, endpoints: int) -> CaptureLog:
    site, vector = np.zeros((2, captures), np.int32)
    return CaptureLog(
        site, vector, np.zeros(captures), np.zeros(captures + 1, np.int64), np.zeros(endpoints, np.int32)
    )
