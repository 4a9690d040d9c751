"""What coverage, on which rows, would meet a missed target."""

import bisect
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sser.fmeda.metrics import Columns, Exposure, Metrics, Targets, classify, metrics_of, sums

# The advice stays within the first of these that is enough. 99% is what ISO 26262 calls high coverage.
CEILINGS = (0.99, 0.999, 1.0)
STEPS = 10_000  # coverage is advised in steps of 0.01%


@dataclass(frozen=True)
class Remedy:
    """Raising `column` to at least `coverage` on `rows`, after any earlier remedy, gives `metrics`."""

    column: str  # "coverage" or "latent_coverage"
    rows: tuple[int, ...]  # labels in the worksheet's index, the most rewarding first
    coverage: float
    metrics: Metrics


def remedies(rows: Columns, index: np.ndarray, targets: Targets, exposure: Exposure) -> tuple[Remedy, ...]:
    """As few rows as will do, at the least coverage that will do.

    Single-point coverage comes first, because the faults that it covers may then be latent.
    """

    def missed(trial: Columns) -> set[str]:
        return set(targets.missed(metrics_of(sums(trial), exposure)))

    def without_latent(trial: Columns) -> Columns:
        return {**trial, "latent_coverage": np.ones(len(index))}

    found = []
    goals: tuple[tuple[str, Callable[[Columns], bool]], ...] = (
        ("coverage", lambda trial: not missed(without_latent(trial))),
        ("latent_coverage", lambda trial: not missed(trial)),
    )
    for column, is_met in goals:
        if is_met(rows):
            continue
        if column == "coverage":
            # Where a little more of the same also outweighs the dual-point term, one remedy is enough.
            plan = _plan(rows, column, lambda trial: not missed(trial) - {"lfm"}) or _plan(
                rows, column, is_met
            )
        else:
            plan = _plan(rows, column, is_met)
        if plan is None:
            break
        chosen, coverage = plan
        rows = _raised(rows, column, chosen, coverage)
        found.append(
            Remedy(column, tuple(index[chosen].tolist()), coverage, metrics_of(sums(rows), exposure))
        )
    return tuple(found)


def _raised(rows: Columns, column: str, chosen: np.ndarray, coverage: float) -> Columns:
    values = rows[column].copy()
    values[chosen] = np.maximum(values[chosen], coverage)
    return {**rows, column: values}


def _cost(rows: Columns, column: str) -> np.ndarray:
    classes = classify(rows)
    return (
        classes["single_point_fit"] + classes["residual_fit"]
        if column == "coverage"
        else classes["latent_fit"]
    )


def _plan(rows: Columns, column: str, is_met: Callable[[Columns], bool]) -> tuple[np.ndarray, float] | None:
    everything = np.arange(len(rows[column]))
    ceiling = next((c for c in CEILINGS if is_met(_raised(rows, column, everything, c))), None)
    if ceiling is None:
        return None
    gain = _cost(rows, column) - _cost(_raised(rows, column, everything, ceiling), column)
    order = np.argsort(-gain, kind="stable")[: np.count_nonzero(gain > 0)]
    count = bisect.bisect(
        range(len(order)), False, key=lambda n: is_met(_raised(rows, column, order[:n], ceiling))
    )
    chosen = order[:count]
    steps = range(round(ceiling * STEPS))
    least = bisect.bisect(steps, False, key=lambda step: is_met(_raised(rows, column, chosen, step / STEPS)))
    return chosen, least / STEPS
