"""Packs to and from arrays: side by side, or one row of a table for each lane.

Arrays are C-contiguous, and are indexed as flat rows of 32-bit values. Nothing checks their bounds, so an
array that packs are read from or written to ends in PACK spare places.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from sser.engine.packs import (
    FLOAT,
    FLOATS,
    FUSED,
    INT,
    INTS,
    PACK,
    TRUTHS,
    PackType,
    call_llvm,
    converted,
    intrinsic,
    splat,
)

CELL = 8  # a table's cell is this many float32 values, read as one vector
ROW = 4  # the values in a row of `read_rows` and `write_rows`
NEAR = 32
_CACHE_LINE_BYTES = 64
_LONG = ir.IntType(64)


def aligned_zeros(shape: int | tuple[int, ...], dtype: Any) -> NDArray[Any]:
    """An array that starts on a cache line. Memory is taken only as it is written."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    room = np.zeros(size + _CACHE_LINE_BYTES, np.uint8)
    start = -room.ctypes.data % _CACHE_LINE_BYTES
    return room[start : start + size].view(dtype).reshape(shape)


def _has_avx512(context: Any) -> bool:
    return "+avx512f" in context.codegen().magic_tuple()[2]


def _pack_of(array: Any) -> PackType:
    assert array.layout == "C"
    return INTS if isinstance(array.dtype, types.Integer) else FLOATS


def _pointer(context: Any, builder: Any, array: Any, kind: Any, place: Any, width: int = PACK) -> Any:
    element = FLOAT if _pack_of(kind) == FLOATS else INT
    start = builder.bitcast(context.make_array(kind)(context, builder, array).data, element.as_pointer())
    return builder.bitcast(builder.gep(start, [place]), ir.VectorType(element, width).as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, places: Sequence[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(INT, len(places))(list(places)))


def _joined(builder: Any, parts: Sequence[Any]) -> Any:
    while len(parts) > 1:
        pairs = zip(parts[::2], parts[1::2], strict=True)
        parts = [_shuffle(builder, low, high, range(2 * low.type.count)) for low, high in pairs]
    return parts[0]


class _LoadInOrder(ir.LoadInstr):
    """A volatile load. LLVM would else start all sixteen lanes at once, and run out of registers."""

    def descr(self, words: list[str]) -> None:
        super().descr(words)
        words[-1] = words[-1].replace("load", "load volatile", 1)


def _load_in_order(builder: Any, pointer: Any) -> Any:
    load = _LoadInOrder(builder.block, pointer)
    load.align = 4
    builder._insert(load)
    return load


def _lane_reader(builder: Any, pack: Any) -> Callable[[int], Any]:
    """Through memory, which takes fewer instructions than the extracts that LLVM would choose."""
    slot = cgutils.alloca_once(builder, pack.type)
    builder.store(pack, slot)
    start = builder.bitcast(slot, pack.type.element.as_pointer())
    return lambda lane: _load_in_order(builder, builder.gep(start, [INT(lane)]))


def _place_reader(builder: Any, pack: Any, scale: int) -> Callable[[int], Any]:
    scaled = _lane_reader(builder, builder.mul(pack, splat(builder, INT(scale))))
    return lambda lane: builder.zext(scaled(lane), _LONG)


def _transpose(builder: Any, vectors: Sequence[Any], bits: Sequence[int]) -> list[Any]:
    """Swaps these bits of the vector's number with the same bits of the lane's."""
    vectors = list(vectors)
    for bit in bits:
        for low in (k for k in range(len(vectors)) if not k & bit):
            pair = vectors[low], vectors[low | bit]
            for half in (0, bit):
                places = [(lane & ~bit | half) + PACK * bool(lane & bit) for lane in range(PACK)]
                vectors[low | half] = _shuffle(builder, *pair, places)
    return vectors


def _mix(builder: Any, low: Any, high: Any, share: Any) -> Any:
    return builder.fadd(low, builder.fmul(share, builder.fsub(high, low), flags=FUSED), flags=FUSED)


@intrinsic
def read(_: Any, array: Any, start: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, arguments[0], array, arguments[1]), align=4)

    return _pack_of(array)(array, types.int64), emit


@intrinsic
def write(_: Any, array: Any, start: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pack = converted(context, builder, arguments[2], value, _pack_of(array))
        builder.store(pack, _pointer(context, builder, arguments[0], array, arguments[1]), align=4)

    return types.void(array, types.int64, value), emit


@intrinsic
def prefetch(_: Any, array: Any, place: Any) -> Any:
    """Starts to bring that place into the cache."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = builder.bitcast(
            _pointer(context, builder, arguments[0], array, arguments[1]), cgutils.voidptr_t
        )
        call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), [pointer, INT(0), INT(3), INT(1)])

    return types.void(array, types.int64), emit


@intrinsic
def write_chosen(_: Any, array: Any, start: Any, is_chosen: Any, value: Any) -> Any:
    """The chosen lanes, with no gaps. What follows them, up to a whole pack, is overwritten."""
    kind = _pack_of(array)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pack, place = converted(context, builder, arguments[3], value, kind), arguments[1]
        if _has_avx512(context):
            name = f"llvm.x86.avx512.mask.compress.v{PACK}{'f32' if kind == FLOATS else 'i32'}"
            packed = call_llvm(builder, name, pack.type, [pack, pack.type(None), arguments[2]])
            builder.store(packed, _pointer(context, builder, arguments[0], array, place), align=4)
            return
        steps = converted(context, builder, arguments[2], TRUTHS, INTS)
        value_of, step_of = _lane_reader(builder, pack), _place_reader(builder, steps, 1)
        for lane in range(PACK):
            pointer = _pointer(context, builder, arguments[0], array, place)
            builder.store(value_of(lane), builder.bitcast(pointer, pack.type.element.as_pointer()))
            place = builder.add(place, step_of(lane))

    return types.void(array, types.int64, TRUTHS, value), emit


def _gather(context: Any, builder: Any, array: Any, kind: Any, places: Any) -> Any:
    pack, place_of = context.get_value_type(_pack_of(kind))(None), _place_reader(builder, places, 1)
    for lane in range(PACK):
        pointer = _pointer(context, builder, array, kind, place_of(lane))
        value = builder.load(builder.bitcast(pointer, pack.type.element.as_pointer()))
        pack = builder.insert_element(pack, value, INT(lane))
    return pack


@intrinsic
def gather(_: Any, array: Any, places: Any) -> Any:
    """The values at a pack of places; or at one."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if places != INTS:
            pointer = _pointer(context, builder, arguments[0], array, arguments[1], 1)
            return builder.extract_element(builder.load(pointer, align=4), INT(0))
        return _gather(context, builder, arguments[0], array, arguments[1])

    if places == INTS:
        return _pack_of(array)(array, INTS), emit
    return _pack_of(array).element(array, types.int64), emit


@intrinsic
def gather_near(_: Any, array: Any, start: Any, steps: Any) -> Any:
    """As `gather`, for places less than NEAR past `start`; or for one. AVX-512 has an instruction for it."""
    kind = _pack_of(array)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = arguments[1]
        if steps != INTS:
            pointer = _pointer(context, builder, arguments[0], array, builder.add(first, arguments[2]), 1)
            return builder.extract_element(builder.load(pointer, align=4), INT(0))
        if not _has_avx512(context):
            places = builder.add(splat(builder, builder.trunc(first, INT)), arguments[2])
            return _gather(context, builder, arguments[0], array, places)
        low, high = (
            builder.load(_pointer(context, builder, arguments[0], array, place), align=4)
            for place in (first, builder.add(first, _LONG(PACK)))
        )
        name = f"llvm.x86.avx512.vpermi2var.{'d' if kind == INTS else 'ps'}.512"
        return call_llvm(builder, name, low.type, [low, arguments[2], high])

    if steps == INTS:
        return kind(array, types.int64, INTS), emit
    return kind.element(array, types.int64, types.int64), emit


@intrinsic
def read_rows(_: Any, array: Any, rows: Any) -> Any:
    """A pack for each of the ROW columns."""
    result = types.UniTuple(FLOATS, ROW)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place_of = _place_reader(builder, arguments[1], ROW)

        def row(lane: int) -> Any:
            return _load_in_order(
                builder, _pointer(context, builder, arguments[0], array, place_of(lane), ROW)
            )

        vectors = [_joined(builder, [row(lane) for lane in range(k, PACK, ROW)]) for k in range(ROW)]
        return context.make_tuple(builder, result, _transpose(builder, vectors, (1, 2)))

    return result(array, INTS), emit


@intrinsic
def write_rows(_: Any, array: Any, rows: Any, columns: Any) -> Any:
    """`rows` is a pack, or the first of PACK rows that follow each other."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def store(value: Any, place: Any) -> None:
            builder.store(
                value, _pointer(context, builder, arguments[0], array, place, value.type.count), align=4
            )

        packs = cgutils.unpack_tuple(builder, arguments[2])
        if rows == INTS:
            place_of, turned = _place_reader(builder, arguments[1], ROW), _transpose(builder, packs, (1, 2))
            for lane in range(PACK):
                vector, start = turned[lane % ROW], lane - lane % ROW
                store(_shuffle(builder, vector, vector, range(start, start + ROW)), place_of(lane))
        else:
            order = [ROW * (lane % ROW) + lane // ROW for lane in range(PACK)]
            turned = _transpose(builder, [_shuffle(builder, pack, pack, order) for pack in packs], (1, 2))
            for k, vector in enumerate(turned):
                store(vector, builder.mul(builder.add(arguments[1], _LONG(ROW * k)), _LONG(ROW)))

    return types.void(array, INTS if rows == INTS else types.int64, columns), emit


@intrinsic
def interpolate(_: Any, table: Any, cell: Any, strides: Any, shares: Any) -> Any:
    """The CELL values of `table[cell]`, moved by `shares` of the way to the cells on from it.

    The first share is that towards the next cell, and the others those towards the cells `strides` on.
    `cell` and the shares are packs, or all plain numbers.
    """
    is_pack = cell == INTS
    value = FLOATS if is_pack else types.float32
    result = types.UniTuple(value, CELL)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def two_cells(place: Any, outer_shares: Sequence[Any]) -> Any:
            corners = [place]
            for stride in cgutils.unpack_tuple(builder, arguments[2]):
                corners += [builder.add(corner, builder.mul(stride, _LONG(CELL))) for corner in corners]
            pointers = (
                _pointer(context, builder, arguments[0], table, corner, 2 * CELL) for corner in corners
            )
            pairs = [
                _load_in_order(builder, pointer) if is_pack else builder.load(pointer, align=4)
                for pointer in pointers
            ]
            for share in (splat(builder, share, 2 * CELL) for share in outer_shares):
                pairs = [_mix(builder, *ends, share) for ends in zip(pairs[::2], pairs[1::2], strict=True)]
            return pairs[0]

        first_share, *outer = cgutils.unpack_tuple(builder, arguments[3])
        if not is_pack:
            both = two_cells(builder.mul(arguments[1], _LONG(CELL)), outer)
            low, high = (_shuffle(builder, both, both, range(k, k + CELL)) for k in (0, CELL))
            mixed = _mix(builder, low, high, splat(builder, first_share, CELL))
            return context.make_tuple(
                builder, result, [builder.extract_element(mixed, INT(k)) for k in range(CELL)]
            )
        place_of, shares_of = (
            _place_reader(builder, arguments[1], CELL),
            [_lane_reader(builder, s) for s in outer],
        )
        order = sorted(range(PACK), key=lambda lane: [lane >> bit & 1 for bit in (3, 0, 1, 2)])
        rows = {lane: two_cells(place_of(lane), [share_of(lane) for share_of in shares_of]) for lane in order}
        # The halves of a cell part first, so that the work on an unused half is dropped early.
        columns = _transpose(builder, [rows[lane] for lane in range(PACK)], (4, 2, 1, 8))
        return context.make_tuple(
            builder, result, [_mix(builder, columns[k], columns[CELL + k], first_share) for k in range(CELL)]
        )

    kinds = types.UniTuple(types.int64, len(strides)), types.UniTuple(value, len(shares))
    return result(table, INTS if is_pack else types.int64, *kinds), emit
