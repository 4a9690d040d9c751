"""From the fates of sampled errors to rates by node and by block, with 95% intervals.

A node's captured rate is split as its own followed errors were. Nodes that have none share the split of the
errors that stand for more than their own node. So nodes add up to blocks, and classes to the base rate.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sser.engine.intervals import half_width
from sser.engine.sequential.tracer import Verdict, Visibility

# The first three add up to the base rate, and so do the last three. What is corrected is also covered.
CLASSES = ("masked", "in_state", "at_output", "corrected", "safe", "covered", "dangerous")
MASKED, CORRECTED, SAFE, COVERED, DANGEROUS = 0, 3, 4, 5, 6
_CLASSES_OF_VERDICT = np.array([[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [1, 0, 1, 0]], float)
# A class that n samples never showed may still hold this many n-ths: the 97.5% Poisson limit for no event.
UNSEEN = 3.69
NORMAL_95 = 1.96

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Followed:
    """A weighted sample of the captured errors. An entry holds all those of one node that ended alike."""

    replicate: np.ndarray
    node: np.ndarray
    visibility: np.ndarray
    verdict: np.ndarray
    count: np.ndarray
    weight: Floats  # only ratios matter
    squared_weight: Floats

    @classmethod
    def of(
        cls, replicate: int, node: np.ndarray, weight: Floats, visibility: np.ndarray, verdict: np.ndarray
    ) -> "Followed":
        key = (node.astype(np.int64) * len(Visibility) + visibility) * len(Verdict) + verdict
        _, first, entry, count = np.unique(key, return_index=True, return_inverse=True, return_counts=True)
        sums = (_sum_by(entry, power, len(first)) for power in (weight, weight**2))
        return cls(
            np.full(len(first), replicate), node[first], visibility[first], verdict[first], count, *sums
        )


@dataclass(frozen=True, eq=False)
class Source:
    """One kind of strike. Rates are [replicate, node]."""

    block: np.ndarray
    captured_fit: Floats
    followed: Followed | None  # None: every captured error is known to be a dangerous one at an output
    # Upsets that no endpoint captures belong to the base rate too. Transients have none of these.
    lost_fit: Floats | None = None
    corrected_fit: Floats | None = None  # stopped by a correcting instance before any endpoint
    tried: int = 0  # upsets for each node, of which those are the shares


class Tally:
    def __init__(self, source: Source, block_count: int, can_alarm: bool, can_correct: bool):
        self.source, self.block_count = source, block_count
        self.captured = source.captured_fit.mean(axis=0)
        nodes = len(self.captured)
        self.is_possible = np.ones(len(CLASSES))
        self.is_possible[[CORRECTED, COVERED]] = can_correct, can_correct or can_alarm
        followed = source.followed
        if followed is None:
            self.shares = np.tile(_classes(Visibility.AT_OUTPUT, Verdict.DANGEROUS), (nodes, 1))
            return
        # In FIT, so that a node's weight can be set against its rate.
        scale = _ratio(self.captured.sum(), followed.weight.sum())
        self.weighted = scale * followed.weight[:, None] * _classes(followed.visibility, followed.verdict)
        self.squares = _sum_by(followed.node, scale**2 * followed.squared_weight, nodes)
        self.own = own = _sum_by(followed.node, scale * followed.weight, nodes)
        self.shares = _ratio(_sum_by(followed.node, self.weighted, nodes), own[:, None])

        surplus = np.maximum(own - self.captured, 1e-9 * own)[:, None] * self.shares
        by_block = _sum_by(source.block, surplus, block_count)
        by_block[~by_block.any(axis=1)] = by_block.sum(axis=0)
        by_block[~by_block.any(axis=1)] = _classes(Visibility.AT_OUTPUT, Verdict.DANGEROUS)
        self.shares[own == 0] = (by_block / by_block[:, SAFE:].sum(axis=1, keepdims=True))[
            source.block[own == 0]
        ]

    def nodes(self) -> pd.DataFrame:
        source, followed = self.source, self.source.followed
        base, uncaptured = source.captured_fit, np.zeros_like(self.shares)
        if source.lost_fit is not None and source.corrected_fit is not None:
            base = base + source.lost_fit + source.corrected_fit
            uncaptured = _uncaptured(source.lost_fit.mean(axis=0), source.corrected_fit.mean(axis=0))
        base_fit, base_ci = base.mean(axis=0), half_width(base)
        fit = self.captured[:, None] * self.shares + uncaptured

        interval = _ratio(fit, base_fit[:, None]) * base_ci[:, None]
        count = np.zeros(len(fit), np.int64)
        if followed is not None:
            count = _sum_by(followed.node, followed.count, len(fit)).astype(np.int64)
            samples = _ratio(self.own**2, self.squares)[:, None]
            interval = np.hypot(interval, self.captured[:, None] * _binomial(self.shares, samples))
        if source.tried:
            first_stage = _binomial(_ratio(self.captured, base_fit), source.tried) * base_fit
            contrast = np.abs(self.shares - _ratio(uncaptured, (base_fit - self.captured)[:, None]))
            interval = np.hypot(interval, contrast * first_stage[:, None])
            interval = np.maximum(interval, UNSEEN / source.tried * base_fit[:, None])
        interval = np.minimum(interval, (base_fit + base_ci)[:, None]) * self.is_possible
        return pd.DataFrame(_columns(base_fit, base_ci, fit, interval) | {"followed": count})

    def blocks(self, ancestry: "Ancestry") -> tuple[Floats, Floats]:
        """Each replicate's rates [replicate, block, class], and the rate that could have gone unseen."""
        source, followed, blocks = self.source, self.source.followed, self.block_count

        def by_block(by_node: Floats) -> Floats:
            return ancestry.gather(_sum_by(source.block, by_node, blocks))

        fit, captured = by_block(self.captured[:, None] * self.shares), by_block(self.captured)
        shares = _ratio(fit, captured[:, None])
        replicates = by_block(source.captured_fit.T).T[:, :, None] * shares
        unseen = np.zeros(blocks)
        if followed is not None:
            count, block = len(replicates), source.block[followed.node]
            by_replicate = _sum_by(block * count + followed.replicate, self.weighted, blocks * count)
            sampled = ancestry.gather(by_replicate.reshape(blocks, count, -1)).swapaxes(0, 1)
            weight = sampled[:, :, SAFE:].sum(axis=2, keepdims=True)
            residual = sampled - weight * _ratio(sampled.sum(axis=0), weight.sum(axis=0))
            replicates += captured[:, None] * _ratio(residual, weight.mean(axis=0))
            samples = _ratio(by_block(self.own) ** 2, by_block(self.squares))
            unseen = captured * UNSEEN / np.maximum(samples, UNSEEN)
        if source.lost_fit is not None and source.corrected_fit is not None:
            replicates += _uncaptured(by_block(source.lost_fit.T).T, by_block(source.corrected_fit.T).T)
            raw = (source.captured_fit + source.lost_fit + source.corrected_fit).mean(axis=0)
            unseen = np.maximum(unseen, UNSEEN / source.tried * _ratio(by_block(raw**2), by_block(raw)))
        return replicates, unseen


class Ancestry:
    """Adds each block's own amounts to all the blocks above it."""

    def __init__(self, block_names: Sequence[str]):
        number_of = {name: block for block, name in enumerate(block_names)}
        pairs = []
        for block, name in enumerate(block_names):
            parts = name.split("/") if name else []
            paths = ("/".join(parts[:depth]) for depth in range(len(parts) + 1))
            pairs += [(block, number_of[path]) for path in paths if path in number_of]
        self._block, self._ancestor = np.array(pairs).T

    def gather(self, own: Floats) -> Floats:
        total = np.zeros_like(own)
        np.add.at(total, self._ancestor, own[self._block])
        return total


def block_table(tallies: Sequence[Tally], block_names: Sequence[str]) -> pd.DataFrame:
    """Each block includes those below it."""
    ancestry = Ancestry(block_names)
    parts = [tally.blocks(ancestry) for tally in tallies]
    replicates = np.sum([rates for rates, _ in parts], axis=0)
    unseen = np.max([rate for _, rate in parts], axis=0)
    is_possible = tallies[0].is_possible
    base = replicates[:, :, SAFE:].sum(axis=2)
    fit = np.maximum(replicates.mean(axis=0), 0)
    interval = (half_width(replicates) + unseen[:, None]) * is_possible
    columns = _columns(base.mean(axis=0), half_width(base), fit, interval)

    unsafe = replicates[:, :, COVERED] + replicates[:, :, DANGEROUS]
    for name, part, whole in (("safe_fraction", SAFE, base), ("coverage", COVERED, unsafe)):
        mean = whole.mean(axis=0)
        share = np.clip(_ratio(fit[:, part], mean), 0, 1)
        width = _ratio(half_width(replicates[:, :, part] - share * whole) + unseen, mean)
        width = np.where(mean > 0, width, unseen > 0)
        columns |= {name: share, f"{name}_ci95": np.minimum(width, 1) * is_possible[part]}
    return pd.DataFrame({"name": list(block_names), **columns})


def _columns(base_fit: Floats, base_ci: Floats, fit: Floats, interval: Floats) -> dict[str, Floats]:
    columns = {"base_fit": base_fit, "base_fit_ci95": base_ci}
    for k, name in enumerate(CLASSES):
        columns |= {f"{name}_fit": fit[:, k], f"{name}_fit_ci95": interval[:, k]}
    return columns


def _classes(visibility: np.ndarray | int, verdict: np.ndarray | int) -> Floats:
    return np.concatenate([np.eye(len(Visibility))[visibility], _CLASSES_OF_VERDICT[verdict]], axis=-1)


def _uncaptured(lost_fit: Floats, corrected_fit: Floats) -> Floats:
    lost, corrected = _classes(MASKED, Verdict.SAFE), _classes(MASKED, Verdict.CORRECTED)
    return lost_fit[..., None] * lost + corrected_fit[..., None] * corrected


def _binomial(share: Floats, samples: Floats | int) -> Floats:
    """A half-width that stays honest at 0 and at 1, and is the whole range without samples."""
    count = np.maximum(samples, 1e-9)
    return np.minimum(NORMAL_95 * np.sqrt(np.abs(share * (1 - share)) / count) + UNSEEN / count, 1)


def _sum_by(group: np.ndarray, values: Floats, groups: int) -> Floats:
    if values.ndim == 1:
        return np.bincount(group, values, groups).astype(float)
    return np.stack([np.bincount(group, column, groups) for column in values.T], axis=1).astype(float)


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    """0 where there is nothing to divide by."""
    return np.where(denominator > 0, numerator / np.where(denominator > 0, denominator, 1), 0.0)
