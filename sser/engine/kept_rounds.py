"""Rounds in a checkpoint. Each has its plan with it, so that it goes on whatever the planner has become."""

from enum import IntEnum

import numpy as np

from sser.engine.checkpoint import Arrays, Checkpoint
from sser.engine.rounds import Plan, RoundSums
from sser.engine.target import Target


class Purpose(IntEnum):
    FIXED = 0  # the only round
    FULL = 1  # it takes the place of all before it
    TOP_UP = 2


def keep_round(checkpoint: Checkpoint, purpose: Purpose, sums: RoundSums) -> None:
    checkpoint.keep(round_name(sums.plan.number), lambda: stored(purpose, sums.plan, sums.done, sums.sums))


def kept_round(checkpoint: Checkpoint, target: Target, number: int) -> tuple[Purpose, RoundSums] | None:
    if not (arrays := checkpoint.found.get(round_name(number))):
        return None
    try:
        return _restored(target, number, arrays)
    except (ValueError, TypeError):
        drop_rounds(checkpoint, number)
        return None


def drop_rounds(checkpoint: Checkpoint, first: int) -> None:
    """The later ones were planned from the first, and the errors were drawn in proportion to the last."""
    if first == 0:
        checkpoint.drop_all()
    else:
        checkpoint.drop(*(checkpoint.found.keys() - {round_name(number) for number in range(first)}))


def round_name(number: int) -> str:
    return f"round {number}"


def stored(purpose: Purpose, plan: Plan, done: int, sums: Arrays) -> Arrays:
    sizes = (plan.replicates, plan.pool_count, plan.first_pool, plan.extra_replicates, plan.pools_in_task)
    return [np.array([done, purpose, *sizes], np.int64), plan.counts, *sums]


def _restored(target: Target, number: int, arrays: Arrays) -> tuple[Purpose, RoundSums]:
    numbers, counts, fit, *others = arrays
    done, purpose, *sizes = numbers.astype(np.int64, casting="equiv").tolist()
    plan = Plan(number, counts.astype(np.int64, casting="equiv"), *sizes)
    is_struck, may_skip_sites = plan.counts > 0, purpose == Purpose.TOP_UP
    if (
        counts.shape != target.has_path.shape
        or min(counts.min(initial=0), *sizes) < 0
        or min(plan.replicates - 1, plan.pool_count, plan.pools_in_task) < 1
        or plan.replicates != len(fit)
        or purpose == (Purpose.FIXED if number else Purpose.TOP_UP)
        or not np.array_equal(is_struck, target.has_path & (is_struck | (not may_skip_sites)))
    ):
        raise ValueError("no plan for these sites")
    sums = RoundSums(target, plan)
    sums.restore(done, [fit, *others])
    return Purpose(purpose), sums
