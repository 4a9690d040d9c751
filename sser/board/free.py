"""Placement on free coordinates: random search in a shrinking interval, then a polish by SLSQP.

Every layout that the search keeps is legal. Parts keep their rotation and their side.
"""

import warnings
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.optimize import minimize

from sser.board import geometry
from sser.board.geometry import Outlines, gaps_mm, move_limits_mm, outlines, separation
from sser.board.model import Board
from sser.board.objective import LayoutCost
from sser.files import fingerprint

FINAL_INTERVAL = 0.01  # of the first, which spans the board
_TRIES = 30  # to find a part a free spot
_SLACK_MM = 1e-6
_POLISH_GROUP = 24  # parts at a time, as SLSQP takes cubic time
# numba notices a change only in a cached function's own file. A default argument is part of the cache key.
_GEOMETRY_SOURCE = int(fingerprint(geometry.__file__).sha256[:15], 16)


class Room(NamedTuple):
    """Where the parts' centres may be. A clearance that the first layout breaks may stay that small."""

    shapes: Outlines  # at the first layout
    movable: np.ndarray  # part indices
    low_mm: np.ndarray  # [part, (x, y)]
    high_mm: np.ndarray
    reach_mm: np.ndarray  # [part], from the first layout
    least_gap_mm: np.ndarray  # [part, outline]


@dataclass(frozen=True)
class Search:
    centres_mm: np.ndarray  # [outline, (x, y)]
    cost: float
    rng: np.random.Generator
    evaluations: int = 0


def room_of(board: Board) -> Room:
    shapes, home_mm, reach_mm = outlines(board), board.positions_mm, move_limits_mm(board)
    margin_mm = shapes.extent_mm[: len(home_mm)] + board.edge_clearance_mm
    return Room(
        shapes,
        np.flatnonzero(~board.of_parts("fixed") & (reach_mm > 0)),
        np.maximum(np.minimum(margin_mm, home_mm), home_mm - reach_mm[:, None]),
        np.minimum(np.maximum(board.size_mm - margin_mm, home_mm), home_mm + reach_mm[:, None]),
        reach_mm,
        np.minimum(gaps_mm(shapes, np.arange(len(home_mm)), home_mm), board.clearance_mm),
    )


def random_layout(room: Room, rng: np.random.Generator) -> np.ndarray:
    """[outline, (x, y)]: each part is thrown anew several times, so that the first layout is forgotten."""
    centres_mm = room.shapes.centre_mm.copy()
    for _ in range(10):
        _scatter(room, centres_mm, rng.permutation(room.movable), 1.0, rng)
    return centres_mm


def search_rounds(
    search: Search, room: Room, cost: LayoutCost, intervals: np.ndarray, candidates: int
) -> Search:
    """Each interval is a fraction of a part's whole range, on either side of the best layout so far."""
    rng, best_mm, best, parts = search.rng, search.centres_mm, search.cost, len(room.reach_mm)
    for interval in intervals:
        for _ in range(candidates):
            trial_mm, order = best_mm.copy(), rng.permutation(room.movable)
            # On a crowded board two parts cannot creep past each other, so some candidates swap them.
            if not (len(order) > 1 and rng.random() < 0.15 and _swap(room, trial_mm, order[0], order[1])):
                _scatter(room, trial_mm, order[: int((len(order) + 1) ** rng.random() ** 2)], interval, rng)
            if (trial := cost(trial_mm[:parts], best)) < best:
                best_mm, best = trial_mm, trial
    return Search(best_mm, best, rng, search.evaluations + len(intervals) * candidates)


def polish(search: Search, room: Room, cost: LayoutCost) -> Search:
    for group in np.array_split(room.movable, -(-len(room.movable) // _POLISH_GROUP)):
        search = _polish_group(search, room, cost, group)
    return search


def undo_idle_moves(search: Search, room: Room, cost: LayoutCost) -> Search:
    """Each move costs the user routing, so those that bring under 0.1% of the gain are taken back."""
    centres_mm, current, home_mm, parts = (
        search.centres_mm,
        search.cost,
        room.shapes.centre_mm,
        len(room.reach_mm),
    )
    bearable = current + 1e-3 * max(cost(home_mm[:parts]) - current, 0)
    for part in np.tile(room.movable, 3):  # one part's return can make room for another's
        if (centres_mm[part] != home_mm[part]).any():
            trial_mm = centres_mm.copy()
            trial_mm[part] = home_mm[part]
            if _fits(room, trial_mm, part) and (trial := cost(trial_mm[:parts])) <= bearable:
                centres_mm, current = trial_mm, trial
    return replace(search, centres_mm=centres_mm, cost=current)


def _polish_group(search: Search, room: Room, cost: LayoutCost, group: np.ndarray) -> Search:
    """Two parts stay on their sides of the line that parts them now, which is a linear constraint."""
    start_mm, parts = search.centres_mm, len(room.reach_mm)
    step_mm = 0.1 * (room.high_mm - room.low_mm)[group].max() + _SLACK_MM  # the unit and bound of each move
    rows, spare_mm = _separating_lines(room, start_mm, group, 3 * step_mm)
    limited = np.isfinite(room.reach_mm[group])
    from_home_mm = (start_mm - room.shapes.centre_mm)[group]
    best_mm, best, evaluations = start_mm, search.cost, search.evaluations

    def evaluate(moves: np.ndarray) -> float:
        nonlocal best_mm, best, evaluations
        trial_mm = start_mm.copy()
        trial_mm[group] += step_mm * moves.reshape(-1, 2)
        trial, evaluations = cost(trial_mm[:parts]), evaluations + 1
        if trial < best and all(_fits(room, trial_mm, part) for part in group):
            best_mm, best = trial_mm, trial
        return 100 * (trial - search.cost)

    def reach_left_mm(moves: np.ndarray) -> np.ndarray:
        distance_mm = np.hypot(*(from_home_mm + step_mm * moves.reshape(-1, 2)).T)
        return (room.reach_mm[group] - distance_mm)[limited] - 1e-4

    constraints = [{"type": "ineq", "fun": reach_left_mm}] if limited.any() else []
    if len(rows):
        slopes = step_mm * rows
        constraints.append({"type": "ineq", "fun": lambda x: spare_mm + slopes @ x, "jac": lambda _: slopes})
    low, high = (
        np.clip((end[group] - start_mm[group]).ravel() / step_mm, -1, 1)
        for end in (room.low_mm, room.high_mm)
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        minimize(
            evaluate,
            np.zeros(2 * len(group)),
            method="SLSQP",
            bounds=np.column_stack([np.minimum(low, 0), np.maximum(high, 0)]),
            constraints=constraints,
            options={"maxiter": 30, "ftol": 1e-4, "eps": 1e-5},
        )
    return Search(best_mm, best, search.rng, evaluations)


def _separating_lines(
    room: Room, centres_mm: np.ndarray, group: np.ndarray, within_mm: float
) -> tuple[np.ndarray, np.ndarray]:
    """Near pairs keep their distance while spare + rows @ moves ≥ 0."""
    shapes, place = room.shapes._replace(centre_mm=centres_mm), {part: i for i, part in enumerate(group)}
    spare_mm = gaps_mm(shapes, group, centres_mm[group]) - room.least_gap_mm[group]
    pairs = [(i, other) for i, other in np.argwhere(spare_mm < within_mm) if place.get(other, np.inf) > i]
    rows = np.zeros((len(pairs), len(group), 2))
    for row, (i, other) in zip(rows, pairs, strict=True):
        row[i] = separation(shapes, group[i], other, *(centres_mm[group[i]] - centres_mm[other]))[1:]
        if other in place:
            row[place[other]] = -row[i]
    return rows.reshape(len(pairs), 2 * len(group)), np.array([spare_mm[pair] for pair in pairs])


def _swap(room: Room, centres_mm: np.ndarray, a: int, b: int) -> bool:
    centres_mm[[a, b]] = centres_mm[[b, a]]
    if _fits(room, centres_mm, a) and _fits(room, centres_mm, b):
        return True
    centres_mm[[a, b]] = centres_mm[[b, a]]
    return False


@njit(cache=True, nogil=True)
def _fits(room: Room, centres_mm: np.ndarray, part: int, _source: int = _GEOMETRY_SOURCE) -> bool:
    x, y = centres_mm[part, 0], centres_mm[part, 1]
    for axis in range(2):
        if (
            not room.low_mm[part, axis] - _SLACK_MM
            <= centres_mm[part, axis]
            <= room.high_mm[part, axis] + _SLACK_MM
        ):
            return False
    if np.hypot(x - room.shapes.centre_mm[part, 0], y - room.shapes.centre_mm[part, 1]) > room.reach_mm[part]:
        return False
    for other in range(len(centres_mm)):
        if other != part:
            gap_mm = separation(room.shapes, part, other, x - centres_mm[other, 0], y - centres_mm[other, 1])[
                0
            ]
            if gap_mm < room.least_gap_mm[part, other] - _SLACK_MM:
                return False
    return True


@njit(cache=True, nogil=True)
def _scatter(
    room: Room,
    centres_mm: np.ndarray,
    parts: np.ndarray,
    interval: float,
    rng: np.random.Generator,
    _source: int = _GEOMETRY_SOURCE,
) -> None:
    """Moves each of `parts` to a random legal spot in its interval, if it finds one."""
    for part in parts:
        old_mm = centres_mm[part].copy()
        half_mm = interval * (room.high_mm[part] - room.low_mm[part])
        low_mm = np.maximum(old_mm - half_mm, room.low_mm[part])
        high_mm = np.minimum(old_mm + half_mm, room.high_mm[part])
        for _ in range(_TRIES):
            for axis in range(2):
                centres_mm[part, axis] = low_mm[axis] + rng.random() * (high_mm[axis] - low_mm[axis])
            if _fits(room, centres_mm, part):
                break
        else:
            centres_mm[part] = old_mm
