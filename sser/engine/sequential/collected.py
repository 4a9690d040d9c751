"""What the pools of upsets and followed errors have given so far, in a form that outlasts an interruption."""

from collections.abc import Callable
from dataclasses import fields
from typing import NamedTuple

import numpy as np

from sser.engine.checkpoint import Arrays, Checkpoint
from sser.engine.intervals import half_width
from sser.engine.runner import Interrupted, Runner
from sser.engine.sequential.tally import Floats, Followed

_COLUMNS = [field.name for field in fields(Followed)]


class PoolResult(NamedTuple):
    by_register: Floats  # [kind of count, register]; the first kind is the rate of captured upsets
    upsets: Followed
    transients: Followed
    work: float


class Collected:
    """The first pool of every replicate, then the second, and so on. `set_fit` is by replicate."""

    def __init__(self, set_fit: Floats):
        self.results: list[PoolResult] = []
        self._set_fit, self._seu_sums_fit, self._remark = set_fit, np.zeros(len(set_fit)), "following errors"

    def extend(
        self,
        runner: Runner,
        run: Callable[[int, int], PoolResult],
        pools: int,
        on_progress: Callable[[int, int, str], None],
    ) -> None:
        replicates = len(self._set_fit)
        tasks = (divmod(task, replicates)[::-1] for task in range(len(self.results), pools * replicates))
        for result in runner.map(run, tasks):
            self._add(result)
            on_progress(len(self.results), pools * replicates, self._remark)

    def balanced(self) -> tuple[list[PoolResult], int]:
        """The most results that give each of some replicates as many pools, and the number of those."""
        done, replicates = len(self.results), len(self._set_fit)
        for count in range(min(done, replicates), 1, -1):
            if replicates % count == 0:
                return self.results[: done - done % count if count == replicates else count], count
        raise Interrupted

    def keep_in(self, checkpoint: Checkpoint, shape: tuple[int, int]) -> None:
        if not (saved := checkpoint.keep("errors", self._state)):
            return
        if len(saved) != 3 + len(_COLUMNS) or saved[0].shape[1:] != shape:
            checkpoint.drop()
            return
        by_register, work, lengths, *columns = saved
        replicate = np.repeat(np.arange(len(lengths)) // 2 % len(self._set_fit), lengths)
        if not np.array_equal(columns[_COLUMNS.index("replicate")], replicate):
            checkpoint.drop()
            return
        pieces = (np.split(column, np.cumsum(lengths)[:-1]) for column in columns)
        followed = [Followed(*parts) for parts in zip(*pieces, strict=True)]
        for parts in zip(by_register, followed[::2], followed[1::2], work.tolist(), strict=True):
            self._add(PoolResult(*parts))

    def _add(self, result: PoolResult) -> None:
        self._seu_sums_fit[len(self.results) % len(self._set_fit)] += result.by_register[0].sum()
        self.results.append(result)
        pools, extra = divmod(len(self.results), len(self._set_fit))
        if not extra and (totals_fit := self._set_fit + self._seu_sums_fit / pools).any():
            precision = half_width(totals_fit) / totals_fit.mean()
            self._remark = f"{totals_fit.mean():.3e} FIT ± {precision:.2%}, following errors"

    def _state(self) -> Arrays:
        if not self.results:
            return ()
        followed = [part for result in self.results for part in (result.upsets, result.transients)]
        return [
            np.array([result.by_register for result in self.results]),
            np.array([result.work for result in self.results]),
            np.array([len(part.node) for part in followed]),
            *(np.concatenate([getattr(part, name) for part in followed]) for name in _COLUMNS),
        ]


def regrouped(by_replicate: Floats, count: int) -> Floats:
    """Fewer replicates with the same mean. `count` divides their number."""
    if count == len(by_replicate):
        return by_replicate
    return by_replicate.reshape(-1, count, *by_replicate.shape[1:]).mean(axis=0)
