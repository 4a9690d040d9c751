"""Rows of 1,024 bytes, one for each vector of a pool, that hold the logarithm of a sum."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from sser.engine.pack_code import has_feature, shuffle
from sser.engine.packs import BIT, call_llvm, intrinsic, splat

Levels = NDArray[np.uint8]  # [row, vector]; 0 stands for an empty sum
LEVELS_PER_E = 8

_BYTE, _WORD = ir.IntType(8), ir.IntType(64)
_BYTES, _BITS = ir.VectorType(_BYTE, 64), ir.VectorType(BIT, 64)


def _pointer(context: Any, builder: Any, levels: Any, kind: Any, row: Any, word: Any) -> Any:
    array = context.make_array(kind)(context, builder, levels)
    place = builder.add(builder.mul(row, builder.extract_value(array.shape, 1)), builder.mul(word, _WORD(64)))
    return builder.bitcast(builder.gep(array.data, [place]), _BYTES.as_pointer())


def _bits_of(context: Any, builder: Any, word: Any) -> Any:
    """Without AVX-512's mask registers, LLVM would take the word apart bit by bit."""
    if has_feature(context, "avx512bw"):
        return builder.bitcast(word, _BITS)
    copies = builder.bitcast(splat(builder, word, 8), _BYTES)
    own_bytes = shuffle(builder, copies, copies, [bit // 8 * 9 for bit in range(64)])
    own_bits = _BYTES([1 << bit % 8 for bit in range(64)])
    return builder.icmp_unsigned("==", builder.and_(own_bytes, own_bits), own_bits)


@intrinsic
def add_levels(
    _: Any, levels: Any, row: Any, other_row: Any, word: Any, chosen: Any, is_high: Any, gains: Any
) -> Any:
    """For the 64 vectors of one word: where `chosen`, adds the other row times a gain to the row.

    `gains` is in levels: one for where `is_high` has a 0, and one for where it has a 1.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def apply(name: str, left: Any, right: Any) -> Any:
            return call_llvm(builder, f"llvm.{name}.v64i8", _BYTES, [left, right])

        def all_of(value: int) -> Any:
            return _BYTES([value] * 64)

        total_at, other_at = (
            _pointer(context, builder, arguments[0], levels, r, arguments[3]) for r in arguments[1:3]
        )
        total, other = builder.load(total_at, align=1), builder.load(other_at, align=1)
        low, high = (splat(builder, builder.extract_value(arguments[6], k), 64) for k in range(2))
        gain = builder.select(_bits_of(context, builder, arguments[5]), high, low)
        term = builder.xor(apply("sadd.sat", builder.xor(other, all_of(-128)), gain), all_of(-128))
        counts = builder.and_(
            _bits_of(context, builder, arguments[4]), builder.icmp_unsigned("!=", other, all_of(0))
        )
        # ln(a + b) exceeds ln(a) by ln 2 where b = a, and by less and less as b falls behind.
        larger = apply("umax", total, term)
        behind = builder.lshr(builder.sub(larger, apply("umin", total, term)), all_of(2))
        extra = apply("usub.sat", all_of(round(LEVELS_PER_E * math.log(2))), behind)
        builder.store(builder.select(counts, apply("uadd.sat", larger, extra), total), total_at, align=1)

    places, masks = [types.int64] * 3, [types.uint64] * 2
    return types.void(levels, *places, *masks, types.UniTuple(types.int8, 2)), emit


@intrinsic
def level_bits(_: Any, levels: Any, row: Any, word: Any, bit: Any) -> Any:
    """That bit of each of the word's 64 levels."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        found = builder.load(_pointer(context, builder, arguments[0], levels, *arguments[1:3]), align=1)
        mask = splat(builder, builder.trunc(builder.shl(_WORD(1), arguments[3]), _BYTE), 64)
        return builder.bitcast(builder.icmp_unsigned("!=", builder.and_(found, mask), _BYTES(None)), _WORD)

    return types.uint64(levels, types.int64, types.int64, types.int64), emit
