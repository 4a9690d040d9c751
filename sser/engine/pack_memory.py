"""Packs to and from arrays: side by side, or one place or row for each lane.

Arrays are C-contiguous, and are indexed as flat rows of 32-bit values. Nothing checks their bounds, so an
array that packs are read from or written to ends in PACK spare places.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from sser.engine.pack_code import (
    LONG,
    ROW,
    joined,
    look_up,
    look_up_near,
    memory_of,
    place_reader,
    shuffle,
    split,
    store_chosen,
    transposed,
)
from sser.engine.packs import FLOATS, INT, INTS, PACK, TRUTHS, PackType, call_llvm, converted, intrinsic

_CACHE_LINE_BYTES = 64


def aligned_zeros(shape: int | tuple[int, ...], dtype: Any) -> NDArray[Any]:
    """An array that starts on a cache line. Memory is taken only as it is written."""
    size = (math.prod(shape) if isinstance(shape, tuple) else shape) * np.dtype(dtype).itemsize
    room = np.zeros(size + _CACHE_LINE_BYTES, np.uint8)
    start = -room.ctypes.data % _CACHE_LINE_BYTES
    return room[start : start + size].view(dtype).reshape(shape)


def _pack_of(array: Any) -> PackType:
    assert array.layout == "C"
    return INTS if isinstance(array.dtype, types.Integer) else FLOATS


@intrinsic
def read(_: Any, array: Any, start: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return memory_of(context, builder, arguments[0], array).load(arguments[1])

    return _pack_of(array)(array, types.int64), emit


@intrinsic
def read_to_change(_: Any, array: Any, start: Any) -> Any:
    """For a pack that is written back with some lanes changed. After `read`, LLVM would make that a masked
    store, which is very slow on AMD's processors without AVX-512."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return memory_of(context, builder, arguments[0], array).load_in_order(arguments[1])

    return _pack_of(array)(array, types.int64), emit


@intrinsic
def write(_: Any, array: Any, start: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pack = converted(context, builder, arguments[2], value, _pack_of(array))
        memory_of(context, builder, arguments[0], array).store(arguments[1], pack)

    return types.void(array, types.int64, value), emit


@intrinsic
def prefetch(_: Any, array: Any, place: Any) -> Any:
    """Starts to bring that place into the cache."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = memory_of(context, builder, arguments[0], array).pointer(arguments[1], 1)
        options = [INT(0), INT(3), INT(1)]  # to be read, kept in every cache, as data
        call_llvm(
            builder,
            "llvm.prefetch.p0",
            ir.VoidType(),
            [builder.bitcast(pointer, cgutils.voidptr_t), *options],
        )

    return types.void(array, types.int64), emit


@intrinsic
def write_chosen(_: Any, array: Any, start: Any, is_chosen: Any, value: Any) -> Any:
    """The chosen lanes, with no gaps. What follows them, up to a whole pack, is overwritten."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pack = converted(context, builder, arguments[3], value, _pack_of(array))
        store_chosen(
            context,
            builder,
            memory_of(context, builder, arguments[0], array),
            arguments[1],
            arguments[2],
            pack,
        )

    return types.void(array, types.int64, TRUTHS, value), emit


@intrinsic
def gather(_: Any, array: Any, places: Any) -> Any:
    """The values at a pack of places; or at one."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        memory = memory_of(context, builder, arguments[0], array)
        return look_up(builder, memory, arguments[1]) if places == INTS else memory.load(arguments[1], 1)

    if places == INTS:
        return _pack_of(array)(array, INTS), emit
    return _pack_of(array).element(array, types.int64), emit


@intrinsic
def gather_near(_: Any, array: Any, start: Any, steps: Any) -> Any:
    """As `gather`, but faster, for places less than NEAR past `start`; or for one."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        memory = memory_of(context, builder, arguments[0], array)
        if steps == INTS:
            return look_up_near(context, builder, memory, *arguments[1:])
        return memory.load(builder.add(*arguments[1:]), 1)

    if steps == INTS:
        return _pack_of(array)(array, types.int64, INTS), emit
    return _pack_of(array).element(array, types.int64, types.int64), emit


@intrinsic
def read_rows(_: Any, array: Any, rows: Any) -> Any:
    """A pack for each of the ROW columns."""
    result = types.UniTuple(FLOATS, ROW)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        memory, place_of = (
            memory_of(context, builder, arguments[0], array),
            place_reader(builder, arguments[1], ROW),
        )
        packs = [
            joined(builder, [memory.load_in_order(place_of(lane), ROW) for lane in range(k, PACK, ROW)])
            for k in range(ROW)
        ]
        return context.make_tuple(builder, result, transposed(builder, packs))

    return result(array, INTS), emit


@intrinsic
def write_rows(_: Any, array: Any, rows: Any, columns: Any) -> Any:
    """`rows` is a pack, or the first of PACK rows that follow each other."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        memory = memory_of(context, builder, arguments[0], array)
        packs = cgutils.unpack_tuple(builder, arguments[2])
        if rows == INTS:
            place_of = place_reader(builder, arguments[1], ROW)
            parts = [split(builder, pack, ROW) for pack in transposed(builder, packs)]
            for lane in range(PACK):
                memory.store(place_of(lane), parts[lane % ROW][lane // ROW])
        else:
            order = [PACK // ROW * (lane % ROW) + lane // ROW for lane in range(PACK)]
            start = builder.mul(arguments[1], LONG(ROW))
            for k, pack in enumerate(transposed(builder, [shuffle(builder, p, p, order) for p in packs])):
                memory.store(builder.add(start, LONG(PACK * k)), pack)

    return types.void(array, INTS if rows == INTS else types.int64, columns), emit
