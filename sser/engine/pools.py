"""Pools of 1,024 vectors, simulated and ready for strikes."""

from typing import NamedTuple, Protocol

import numpy as np

from sser.engine.lanes import ALL_ONES, LANES, WORDS, Rows, pack, zero_rows
from sser.engine.logic import settle, trace_flips, trace_open_paths
from sser.engine.queue import new_queue
from sser.engine.sequential.workload import Workload
from sser.engine.sobol import sobol_bits
from sser.engine.target import Target

_SOBOL_INPUTS = 64
MOST_SIGNALS_FOR_EXACT_MASKING = 20_000
_POOL_BITS = LANES.bit_length() - 1


class Pool(NamedTuple):
    values: Rows  # by signal
    is_open: Rows
    is_clocked: Rows  # by endpoint


class Vectors(Protocol):
    """What a strike needs of a workload's pool."""

    @property
    def values(self) -> Rows: ...

    @property
    def loads(self) -> Rows: ...


class _Inputs(NamedTuple):
    values: Rows
    loads: Rows = zero_rows(0)


class VectorSource:
    """The workload's vectors. Under QMC, the inputs with the most readers come from Sobol points."""

    def __init__(self, target: Target, workload: Workload):
        self.workload, self.seed = workload, target.settings.seed
        self._probability = workload.input_probability
        circuit, stages = workload.circuit, target.graph.stages[: len(self._probability)]
        by_readers = np.argsort(stages["fanout_start"] - stages["fanout_end"], kind="stable")
        free = by_readers[self._probability[by_readers] % 1 != 0]
        # With no state to simulate, a pool is drawn here: a small circuit may take thousands of them.
        self._is_direct = workload.inputs_are_independent and not circuit.registers
        self._sobol_inputs = free[: _SOBOL_INPUTS * (target.settings.method == "qmc")]
        self._points: dict[int, tuple[np.ndarray, Rows]] = {}

    def sample(self, replicate: int, index: int) -> Vectors:
        chosen, probability = self._sobol_inputs, self._probability
        if not self._is_direct:
            return self.workload.sample(replicate, index)
        if replicate not in self._points:
            points = sobol_bits(len(chosen), _POOL_BITS, stream(self.seed, "inputs", replicate))
            self._points[replicate] = np.ascontiguousarray(points.T), pack(points.T >> 31)
        rng = stream(self.seed, "pool", replicate, index)
        bits = rng.integers(1 << 64, size=(len(probability), WORDS), dtype=np.uint64)
        if len(biased := np.flatnonzero(probability % 0.5)):
            bits[biased] = pack(rng.random((len(biased), LANES)) < probability[biased, None])
        (points, halves), shifts = (
            self._points[replicate],
            rng.integers(1 << 32, size=(len(chosen), 1), dtype=np.uint32),
        )
        # Fixed dimensions would tie the same inputs' parities together in every pool.
        chosen = rng.permutation(chosen)
        if len(biased):
            bits[chosen] = pack(points ^ shifts < (probability[chosen, None] * 2.0**32).astype(np.uint32))
        else:  # the same, from the first digit alone
            bits[chosen] = np.where(shifts >> 31, halves, ~halves)
        bits[probability == 0], bits[probability == 1] = 0, ALL_ONES
        return _Inputs(bits)


def stream(seed: int, purpose: str, *numbers: int) -> np.random.Generator:
    """Random numbers that depend on these arguments and on nothing else."""
    return np.random.default_rng([seed, int.from_bytes(purpose.encode()), *numbers])


def new_pool(target: Target) -> Pool:
    signals = len(target.graph.stages)
    return Pool(zero_rows(signals), zero_rows(signals), zero_rows(len(target.mapped.endpoint_signal)))


def settle_pool(target: Target, vectors: Vectors, pool: Pool) -> None:
    """All but `is_open`."""
    outputs = len(target.mapped.circuit.outputs)
    pool.values[: target.graph.source_count] = vectors.values
    settle(target.graph, pool.values)
    pool.is_clocked[:outputs], pool.is_clocked[outputs:] = ALL_ONES, vectors.loads


def fill_pool(target: Target, vectors: Vectors, pool: Pool) -> None:
    settle_pool(target, vectors, pool)
    _mark_captures(target, pool, pool.is_open)
    trace_open_paths(target.graph, pool.values, pool.is_open)
    # Some flips pass only along several paths at once.
    if len(pool.values) <= MOST_SIGNALS_FOR_EXACT_MASKING:
        _trace_flips(target, pool, pool.is_open, pool.is_open)


def unmasked_vectors(target: Target, pool: Pool) -> Rows:
    """By signal: the vectors in which its inversion changes an endpoint."""
    captures, is_seen = zero_rows(len(pool.values)), zero_rows(len(pool.values))
    _mark_captures(target, pool, captures)
    _trace_flips(target, pool, captures, is_seen)
    return is_seen


def _trace_flips(target: Target, pool: Pool, known: Rows, is_seen: Rows) -> None:
    count = len(pool.values)
    flipped = zero_rows(count)
    flipped[:] = pool.values
    trace_flips(
        target.graph, pool.values, known, is_seen, flipped, new_queue(count), np.zeros(count, np.int32)
    )


def _mark_captures(target: Target, pool: Pool, rows: Rows) -> None:
    signals, starts = target.mapped.endpoint_signal, target.graph.endpoint_start
    rows[:] = 0
    if not target.mapped.circuit.registers:
        rows[signals] = ALL_ONES
        return
    with_endpoints = np.unique(signals)
    rows[with_endpoints] = np.bitwise_or.reduceat(
        pool.is_clocked[target.graph.endpoints], starts[with_endpoints]
    )
