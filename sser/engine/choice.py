"""Chooses a strike's vector from the pool: mostly one with an open path and a weakly held state."""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy import uint64
from numpy.typing import NDArray

from sser.engine.compiled import count_ones, inlined, to_int
from sser.engine.lanes import LANES, WORDS, Rows, count_lanes, load, spread, store, zero_rows
from sser.engine.pools import MOST_SIGNALS_FOR_EXACT_MASKING, Pool
from sser.engine.ranking import RANK_BITS
from sser.engine.sites import Sites
from sser.library.stage_circuit import MAX_STAGE_INPUTS

_GROUPS = 2 << MAX_STAGE_INPUTS
# No group of vectors is left out: these are the least chances, against the site's most promising group.
_CLOSED_PATH_ODDS, _UNSURE_PATH_ODDS, _FIRM_STATE_ODDS = 0.005, 0.03, 0.008
_LEAN_TO_HIGH_RANKS = 0.5  # in a group, the chances rise from 1 / (1 + this) to 1 / (1 - this)


class Groups(NamedTuple):
    """A site's vectors by its state: first those with no open path, then the others."""

    members: Rows  # with one more row to work in
    sizes: NDArray[np.int64]
    odds: NDArray[np.float64]  # of each of its vectors
    odds_before: NDArray[np.float64]  # of all the vectors in earlier groups; with one more for the sum


def new_groups() -> Groups:
    return Groups(
        zero_rows(_GROUPS + 1), np.zeros(_GROUPS, np.int64), np.zeros(_GROUPS), np.zeros(_GROUPS + 1)
    )


@register_jitable
def closed_path_odds(signal_count: int) -> float:
    """In a circuit too large for exact masking, a flip may pass where no single path is open."""
    return _CLOSED_PATH_ODDS if signal_count <= MOST_SIGNALS_FOR_EXACT_MASKING else _UNSURE_PATH_ODDS


@inlined
def group_vectors(stage: Any, sites: Sites, site: int, pool: Pool, groups: Groups) -> float:
    """Returns the site's promise under this pool."""
    members, first_state, is_open = (
        groups.members,
        sites.first_state[site],
        load(pool.is_open, sites.signal[site]),
    )
    states = 1 << stage.arity
    store(members, 0, spread(1))
    for pin in range(stage.arity):
        high = load(pool.values, stage.fanin[pin])
        for state in range(1 << pin):
            store(members, state + (1 << pin), load(members, state) & high)
            store(members, state, load(members, state) & ~high)
    best = promise = 0.0
    for state in range(states):
        in_state, worth = load(members, state), sites.states[first_state + state].odds
        store(members, state, in_state & ~is_open)
        store(members, states + state, in_state & is_open)
        groups.sizes[state], groups.sizes[states + state] = (
            count_lanes(in_state & ~is_open),
            count_lanes(in_state & is_open),
        )
        best = max(best, worth * (groups.sizes[state] + groups.sizes[states + state] > 0))
    closed_odds = closed_path_odds(len(pool.values))
    for group in range(2 * states):
        struck, share = (
            sites.states[first_state + (group & states - 1)],
            1.0 if group >= states else closed_odds,
        )
        groups.odds[group] = share * (struck.odds + _FIRM_STATE_ODDS * best)
        groups.odds_before[group + 1] = groups.odds_before[group] + groups.sizes[group] * groups.odds[group]
        promise += groups.sizes[group] * share * struck.promise
    return promise / LANES


@inlined
def choose_vector(groups: Groups, arity: int, ranks: Rows, signal: int, u: float) -> tuple[int, int, float]:
    """The site's state, the vector, and its chance in the workload over its chance here.

    It takes no branch on `u`, so that the processor can work on the next strike meanwhile.
    """
    odds_sum, group = groups.odds_before[2 << arity], 0
    left = u * odds_sum
    for bit in range(arity, -1, -1):
        group += (left >= groups.odds_before[group + (1 << bit)]) << bit
    size, members = groups.sizes[group], load(groups.members, group)
    per_odds, lean = 1 / (groups.odds[group] * size), _LEAN_TO_HIGH_RANKS * (len(ranks) > 0)
    share = (left - groups.odds_before[group]) * per_odds
    place = min(to_int(size * share * (1 + lean * (1 - share))), size - 1)
    weight = odds_sum * per_odds * size / LANES * (1 + lean * (1 - 2 * share))
    for row in range(RANK_BITS * signal, min(RANK_BITS * (signal + 1), len(ranks))):
        lower = count_lanes(members & ~load(ranks, row))
        is_upper = to_int(place >= lower)
        members, place = members & (load(ranks, row) ^ spread(1 - is_upper)), place - lower * is_upper
    store(groups.members, _GROUPS, members)
    return group & (1 << arity) - 1, _nth_lane(groups.members, _GROUPS, place), weight


@inlined
def _nth_lane(rows: Rows, row: int, place: int) -> int:
    word = seen = before = 0
    for other in range(WORDS - 1):
        seen += count_ones(rows[row, other])
        word, before = word + (seen <= place), seen if seen <= place else before
    bits, lane, place = rows[row, uint64(word)], 0, place - before
    for width in (32, 16, 8, 4, 2, 1):
        lane += width * (count_ones(bits & (uint64(1) << uint64(lane + width)) - uint64(1)) <= place)
    return 64 * word + lane
