"""Rotated rectangles on a board: what overlaps, and where a part may go."""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from sser.board.model import Board, Slots, some_names
from sser.errors import InputError

TOUCH_MM = 1e-3  # position files are rounded, so an overlap this small is only a touch
_SIDE_BITS = {"top": 1, "bottom": 2, "both": 3}


class Outlines(NamedTuple):
    """The parts, then the keep-out areas."""

    centre_mm: np.ndarray  # [outline, (x, y)]
    half_mm: np.ndarray  # [outline, own axis]
    axes: np.ndarray  # [outline, own axis, (x, y)], unit vectors
    sides: np.ndarray  # [outline], one bit for each face of the board

    @property
    def extent_mm(self) -> np.ndarray:
        """Half the size of each bounding box, [outline, (x, y)]."""
        return np.einsum("oa,oax->ox", self.half_mm, np.abs(self.axes))


def outlines(board: Board) -> Outlines:
    shapes: tuple[Any, ...] = (*board.parts, *board.keep_outs)
    angle = np.radians([getattr(shape, "rotation_deg", 0.0) for shape in shapes])
    cos, sin = np.cos(angle).round(15), np.sin(angle).round(15)
    return Outlines(
        np.array([(shape.x_mm, shape.y_mm) for shape in shapes], dtype=float).reshape(-1, 2),
        np.array([(shape.length_mm / 2, shape.width_mm / 2) for shape in shapes]).reshape(-1, 2),
        np.stack([cos, sin, -sin, cos], axis=1).reshape(-1, 2, 2),
        np.array([_SIDE_BITS[shape.side] for shape in shapes], dtype=np.int64),
    )


def footprints_mm(board: Board) -> np.ndarray:
    """[part, (x, y)]: the size of the upright rectangle that has each part's second moments."""
    shapes = outlines(board)
    return 2 * np.sqrt(np.einsum("oa,oax->ox", shapes.half_mm**2, shapes.axes**2))[: len(board.parts)]


def slot_grid(slots: Slots, size_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slots' centres, row by row from the lower left, and their pitch."""
    pitch_mm = (size_mm - 2 * slots.margin_mm) / (slots.columns, slots.rows)
    row, column = np.divmod(np.arange(slots.columns * slots.rows), slots.columns)
    return slots.margin_mm + (np.column_stack([column, row]) + 0.5) * pitch_mm, pitch_mm


@njit(cache=True, nogil=True)
def separation(shapes: Outlines, a: int, b: int, dx_mm: float, dy_mm: float) -> tuple[float, float, float]:
    """The gap with `a` at (dx, dy) from `b`, negative if they overlap, and the direction that widens it."""
    widest, towards_x, towards_y = -np.inf, 0.0, 0.0
    if not shapes.sides[a] & shapes.sides[b]:
        return np.inf, towards_x, towards_y
    for owner in (a, b):
        for axis in range(2):
            x, y = shapes.axes[owner, axis, 0], shapes.axes[owner, axis, 1]
            along_mm = x * dx_mm + y * dy_mm
            gap_mm = abs(along_mm)
            for shape in (a, b):
                for side in range(2):
                    slant = x * shapes.axes[shape, side, 0] + y * shapes.axes[shape, side, 1]
                    gap_mm -= shapes.half_mm[shape, side] * abs(slant)
            if gap_mm > widest:
                sign = 1.0 if along_mm >= 0 else -1.0
                widest, towards_x, towards_y = gap_mm, sign * x, sign * y
    return widest, towards_x, towards_y


@njit(cache=True, nogil=True)
def gaps_mm(shapes: Outlines, subjects: np.ndarray, at_mm: np.ndarray) -> np.ndarray:
    """[subject, outline]: the gaps if each subject alone were at `at_mm`; infinite to itself."""
    gaps = np.full((len(subjects), len(shapes.sides)), np.inf)
    for row, subject in enumerate(subjects):
        for other in range(len(shapes.sides)):
            if other != subject:
                dx_mm = at_mm[row, 0] - shapes.centre_mm[other, 0]
                dy_mm = at_mm[row, 1] - shapes.centre_mm[other, 1]
                gaps[row, other] = separation(shapes, subject, other, dx_mm, dy_mm)[0]
    return gaps


def vacant_slots(
    board: Board, centres_mm: np.ndarray, parts: np.ndarray, obstacles: np.ndarray
) -> np.ndarray:
    """[part, slot]: whether the part would be clear there of the outlines `obstacles`."""
    shapes, vacant = outlines(board), np.ones((len(parts), len(centres_mm)), dtype=bool)
    for row, part in enumerate(parts if len(obstacles) else ()):
        nearby = Outlines(*(array[np.append(part, obstacles)] for array in shapes))
        gaps = gaps_mm(nearby, np.zeros(len(centres_mm), dtype=np.int64), centres_mm)
        vacant[row] = gaps.min(axis=1) >= board.clearance_mm - TOUCH_MM
    return vacant


def check_layout(board: Board) -> None:
    """Refuses parts that are off the board, that overlap, or that could move and are in a keep-out area."""
    count = len(board.parts)
    shapes = outlines(board)
    centres_mm = shapes.centre_mm[:count]
    extent_mm = np.where(board.of_parts("overhang")[:, None], 0.0, shapes.extent_mm[:count])
    beyond_mm = np.maximum(extent_mm - centres_mm, centres_mm + extent_mm - board.size_mm).max(axis=1)
    if outside := np.flatnonzero(beyond_mm > TOUCH_MM).tolist():
        names = some_names([f"{board.parts[i].ref} by {beyond_mm[i]:.3g} mm" for i in outside])
        on_board = _span(np.array([(0, 0), board.size_mm]) + board.origin_mm)
        of_parts = _span(np.vstack([centres_mm - extent_mm, centres_mm + extent_mm]) + board.origin_mm)
        raise InputError(
            f"off the board: {names}. The board spans {on_board}, and the parts {of_parts}. "
            "Check the board's origin, or set overhang on a connector"
        )
    gaps = gaps_mm(shapes, np.arange(count), centres_mm)
    clashes = [
        f"{board.parts[a].ref} and {board.parts[b].ref} by {-gaps[a, b]:.3g} mm"
        for a, b in np.argwhere(np.triu(gaps[:, :count] < -TOUCH_MM))[:1000]
    ]
    if clashes:
        raise InputError(f"parts overlap: {some_names(clashes)}. Set ignore on any that is not fitted")
    for index, area in np.argwhere(gaps[:, count:] < -TOUCH_MM):
        if not board.parts[index].fixed:
            raise InputError(
                f"part {board.parts[index].ref} is in the keep-out area {board.keep_outs[area].name!r}: "
                "move it, or mark it fixed"
            )


def move_limits_mm(board: Board) -> np.ndarray:
    return np.array([np.inf if part.max_move_mm is None else part.max_move_mm for part in board.parts])


def _span(points_mm: np.ndarray) -> str:
    (left, front), (right, back) = points_mm.min(axis=0), points_mm.max(axis=0)
    return f"x {left:.5g} to {right:.5g}, y {front:.5g} to {back:.5g} mm"
