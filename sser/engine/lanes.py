"""1,024 simulations side by side. Lane v of a row is bit v % 64 of its word v // 64.

Kernels hold a row as one value with the operators & | ^ ~. It is an LLVM vector, so each operator
becomes the widest instructions of the machine without relying on the loop vectoriser.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import models, overload, register_model
from numpy.typing import NDArray

from sser.engine.pack_memory import aligned_zeros
from sser.engine.packs import call_llvm, intrinsic

WORDS = 16
LANES = 64 * WORDS
ALL_ONES = ~np.uint64(0)

Rows = NDArray[np.uint64]  # [..., WORDS]

_WORD = ir.IntType(64)
_VECTOR = ir.VectorType(_WORD, WORDS)


def zero_rows(count: int) -> Rows:
    return aligned_zeros((count, WORDS), np.uint64)


def pack(bits: np.ndarray) -> Rows:
    """[..., LANES] of 0 and 1, as rows."""
    return np.packbits(np.ascontiguousarray(bits, bool), axis=-1, bitorder="little").view(np.uint64)


def unpack(rows: Rows) -> NDArray[np.bool_]:
    return np.unpackbits(np.ascontiguousarray(rows).view(np.uint8), axis=-1, bitorder="little").view(bool)


def count_ones(rows: Rows) -> NDArray[np.int64]:
    return np.bitwise_count(rows).sum(axis=-1, dtype=np.int64)


def lane_bits(rows: Rows, row: np.ndarray, lane: np.ndarray) -> NDArray[np.bool_]:
    return (rows[row, lane >> 6] >> (lane & 63).astype(np.uint64) & np.uint64(1)).astype(bool)


class _RowType(types.Type):
    def __init__(self) -> None:
        super().__init__("Row")


_ROW = _RowType()


@register_model(_RowType)
class _RowModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    start = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    word = builder.gep(start, [builder.mul(arguments[1], _WORD(WORDS))])
    return builder.bitcast(word, _VECTOR.as_pointer())


def _holds_rows(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.uint64


@intrinsic
def load(_: Any, rows: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return (_ROW(rows, types.int64), emit) if _holds_rows(rows) else None


@intrinsic
def store(_: Any, rows: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return (types.void(rows, types.int64, _ROW), emit) if _holds_rows(rows) else None


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """The lowest bit of a number, in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = builder.neg(builder.and_(arguments[0], _WORD(1)))
        first = builder.insert_element(_VECTOR(None), word, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WORDS)(None))

    return _ROW(types.int64), emit


@intrinsic
def any_lane(_: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        merged = call_llvm(builder, f"llvm.vector.reduce.or.v{WORDS}i64", _WORD, arguments)
        return builder.icmp_unsigned("!=", merged, _WORD(0))

    return types.boolean(_ROW), emit


@intrinsic
def count_lanes(_: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        counts = call_llvm(builder, f"llvm.ctpop.v{WORDS}i64", _VECTOR, arguments)
        return call_llvm(builder, f"llvm.vector.reduce.add.v{WORDS}i64", _WORD, [counts])

    return types.int64(_ROW), emit


def _define(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        return _ROW(_ROW, _ROW), lambda _, builder, __, arguments: getattr(builder, instruction)(*arguments)

    @overload(operation)
    def on_rows(left, right):  # type: ignore[no-untyped-def]  # numba compares the two signatures
        return (lambda left, right: apply(left, right)) if left == right == _ROW else None


_define(operator.and_, "and_")
_define(operator.or_, "or_")
_define(operator.xor, "xor")


@overload(operator.invert)
def _invert(row):  # type: ignore[no-untyped-def]
    return (lambda row: row ^ spread(1)) if row == _ROW else None
