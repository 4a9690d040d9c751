"""Multilinear interpolation in tables whose grid points each hold four or eight float32 values.

A grid point is read as one vector, so all its values are interpolated at once.
"""

from collections.abc import Callable, Sequence
from typing import Any

from numba import types
from numba.core import cgutils

from sser.engine.pack_code import (
    LONG,
    ROW,
    Memory,
    joined,
    memory_of,
    on_stack,
    place_reader,
    shuffle,
    split,
    transposed,
)
from sser.engine.packs import FLOATS, FUSED, INTS, PACK, intrinsic, splat

NARROW, WIDE = ROW, 2 * ROW  # the values of a grid point


def _interpolation(width: int) -> Any:
    @intrinsic
    def interpolate(_: Any, table: Any, point: Any, strides: Any, shares: Any) -> Any:
        """The values of `table[point]`, moved by `shares` of the way to the grid points on from it.

        The first share is that towards the next point, and the others those towards the points `strides` on.
        `point` and the shares are packs, or all plain numbers.
        """
        is_pack = point == INTS
        value = FLOATS if is_pack else types.float32
        result = types.UniTuple(value, width)

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            grid = _Grid(builder, memory_of(context, builder, arguments[0], table), width, arguments[2])
            look_up = grid.for_pack if is_pack else grid.for_number
            found = look_up(arguments[1], cgutils.unpack_tuple(builder, arguments[3]))
            return context.make_tuple(builder, result, found)

        kinds = types.UniTuple(types.int64, len(strides)), types.UniTuple(value, len(shares))
        return result(table, INTS if is_pack else types.int64, *kinds), emit

    return interpolate


interpolate_narrow, interpolate_wide = _interpolation(NARROW), _interpolation(WIDE)


class _Grid:
    def __init__(self, builder: Any, table: Memory, width: int, strides: Any):
        self._builder, self._table, self._width = builder, table, width
        self._steps = [builder.mul(stride, LONG(width)) for stride in cgutils.unpack_tuple(builder, strides)]

    def for_number(self, point: Any, shares: Sequence[Any]) -> list[Any]:
        builder = self._builder
        pair = self._two_points(builder.mul(point, LONG(self._width)), shares[1:])
        values = self._between(pair, shares[0])
        return [builder.extract_element(values, LONG(k)) for k in range(self._width)]

    def for_pack(self, points: Any, shares: Sequence[Any]) -> list[Any]:
        builder, is_wide = self._builder, self._width == WIDE
        place_of, stored = place_reader(builder, points, self._width), [on_stack(builder, s) for s in shares]

        def row_of(lane: int) -> Any:
            """In order: LLVM would else start all the lanes at once, and run out of registers."""
            place = place_of(lane)
            pair = self._two_points(
                place, [share.load_in_order(lane, 1) for share in stored[1:]], in_order=True
            )
            # Two narrow points fit in a row, and cost less to mix as packs.
            return self._between(pair, stored[0].load_in_order(lane, 1)) if is_wide else pair

        columns = _columns(builder, row_of)
        if is_wide:
            return columns
        return [self._mix(columns[k], columns[NARROW + k], shares[0]) for k in range(NARROW)]

    def _two_points(self, place: Any, shares: Sequence[Any], in_order: bool = False) -> Any:
        """Neighbours along the first axis, interpolated along the others."""
        corners = [place]
        for step in self._steps:
            corners += [self._builder.add(corner, step) for corner in corners]
        load = self._table.load_in_order if in_order else self._table.load
        pairs = [load(corner, 2 * self._width) for corner in corners]
        for share in (splat(self._builder, share, 2 * self._width) for share in shares):
            pairs = [self._mix(*ends, share) for ends in zip(pairs[::2], pairs[1::2], strict=True)]
        return pairs[0]

    def _between(self, pair: Any, share: Any) -> Any:
        low, high = split(self._builder, pair, self._width)
        return self._mix(low, high, splat(self._builder, share, self._width))

    def _mix(self, low: Any, high: Any, share: Any) -> Any:
        builder = self._builder
        return builder.fadd(low, builder.fmul(share, builder.fsub(high, low), flags=FUSED), flags=FUSED)


def _columns(builder: Any, row_of: Callable[[int], Any]) -> list[Any]:
    """WIDE packs, from the row of each lane."""
    parts = []
    for first in range(0, PACK, WIDE):
        squares = [transposed(builder, [row_of(first + start + k) for k in range(ROW)]) for start in (0, ROW)]
        halves = ([*range(k, k + ROW), *range(WIDE + k, WIDE + k + ROW)] for k in (0, ROW))
        parts.append([shuffle(builder, a, b, half) for half in halves for a, b in zip(*squares, strict=True)])
    return [joined(builder, column) for column in zip(*parts, strict=True)]
