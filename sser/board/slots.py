"""Turns a board with a grid of slots into the arrays that the annealer works on."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from sser.board.anneal import SlotProblem
from sser.board.geometry import TOUCH_MM, footprints_mm, move_limits_mm, outlines, slot_grid, vacant_slots
from sser.board.heat import FastHeat
from sser.board.model import Board, Slots
from sser.board.rates import rate_table_fit
from sser.errors import InputError

_COST_STEPS = 2048


@dataclass(frozen=True)
class SlotBoard:
    problem: SlotProblem
    sites_mm: np.ndarray  # the slots, then the fixed parts
    nearest: np.ndarray  # the occupants that move the parts least

    def positions_mm(self, occupant: np.ndarray) -> np.ndarray:
        return self.sites_mm[np.argsort(occupant, kind="stable")[: len(self.problem.power_w) - 1]]


def slot_board(board: Board, slots: Slots, by_rate: bool) -> SlotBoard:
    """The cost is the board's rate in FIT, or else the mean junction temperature in °C.

    A part heats itself through its own footprint. It heats the others, which hardly depends on its size,
    through the mean footprint.
    """
    count, is_fixed = len(board.parts), board.of_parts("fixed")
    movable, fixed = np.flatnonzero(~is_fixed), np.flatnonzero(is_fixed)
    slots_mm, pitch_mm = slot_grid(slots, board.size_mm)
    sites_mm, sizes_mm = np.vstack([slots_mm, board.positions_mm[fixed]]), footprints_mm(board)
    allowed = np.zeros((count + 1, len(sites_mm)), dtype=bool)
    allowed[movable, : len(slots_mm)] = _allowed_slots(board, movable, slots_mm, pitch_mm)
    allowed[fixed, len(slots_mm) + np.arange(len(fixed))] = True
    allowed[count, : len(slots_mm)] = True

    heat = FastHeat(board)
    typical_mm = np.tile(sizes_mm[movable].mean(axis=0), (len(slots_mm), 1))
    influence_k_w = heat.influence_k_w(sites_mm, np.vstack([typical_mm, sizes_mm[fixed]]))
    np.fill_diagonal(influence_k_w, 0)
    power_w = board.of_parts("power_w").astype(float)
    own_c = np.zeros(allowed.shape)
    for size_mm in np.unique(sizes_mm, axis=0):
        alike = np.flatnonzero((sizes_mm == size_mm).all(axis=1))
        unpowered_c, heating_k_w = heat.alone(sites_mm, np.tile(size_mm, (len(sites_mm), 1)))
        to_junction_k_w = board.of_parts("theta_jc_k_w")[alike, None] + heating_k_w
        own_c[alike] = unpowered_c + power_w[alike, None] * to_junction_k_w

    most_warming_k = (np.sort(influence_k_w)[:, -count:] @ np.sort(power_w)).max()
    coldest_c, hottest_c = own_c[:count].min(), own_c[:count].max() + most_warming_k + 1
    temperatures_c = np.linspace(coldest_c, hottest_c, _COST_STEPS)
    if by_rate:
        costs, curve = rate_table_fit(board, temperatures_c)
    else:
        costs, curve = np.array([0 * temperatures_c, temperatures_c / count]), np.ones(count, dtype=np.int64)
    problem = SlotProblem(
        influence_k_w,
        own_c,
        np.append(power_w, 0.0),
        costs,
        np.append(curve, 0),
        float(coldest_c),
        float((_COST_STEPS - 1) / (hottest_c - coldest_c)),
        bool((np.diff(costs, 2) >= -1e-12 * np.abs(costs).max()).all()),
        movable,
        allowed,
        np.argsort(~allowed, axis=1, kind="stable"),
        allowed.sum(axis=1),
    )
    return SlotBoard(problem, sites_mm, _nearest_occupants(board, sites_mm, allowed[:count]))


def _allowed_slots(
    board: Board, movable: np.ndarray, slots_mm: np.ndarray, pitch_mm: np.ndarray
) -> np.ndarray:
    if len(movable) > len(slots_mm):
        raise InputError(f"there are {len(movable)} parts to place, and only {len(slots_mm)} slots")
    shapes = outlines(board)
    extent_mm = shapes.extent_mm[movable]
    for index in movable[(2 * extent_mm + board.clearance_mm > pitch_mm + TOUCH_MM).any(axis=1)]:
        raise InputError(
            f"part {board.parts[index].ref} and its clearance do not fit a slot of {pitch_mm[0]:.4g} × "
            f"{pitch_mm[1]:.4g} mm: mark it fixed, or use fewer slots"
        )
    allowed = vacant_slots(board, slots_mm, movable, np.setdiff1d(np.arange(len(shapes.sides)), movable))
    allowed &= cdist(board.positions_mm[movable], slots_mm) <= move_limits_mm(board)[movable, None] + TOUCH_MM
    to_edge_mm = np.minimum(slots_mm, board.size_mm - slots_mm) - board.edge_clearance_mm
    allowed &= (extent_mm[:, None] <= to_edge_mm + TOUCH_MM).all(axis=2)
    for index in movable[~allowed.any(axis=1)]:
        raise InputError(f"part {board.parts[index].ref} has no vacant slot within its greatest move")
    return allowed


def _nearest_occupants(board: Board, sites_mm: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    try:
        parts, sites = linear_sum_assignment(np.where(allowed, cdist(board.positions_mm, sites_mm), np.inf))
    except ValueError:
        raise InputError(
            "the keep-out areas, fixed parts and move limits leave too few slots for the parts"
        ) from None
    occupant = np.full(len(sites_mm), len(board.parts))
    occupant[sites] = parts
    return occupant
