"""Pieces of LLVM code that move values between lanes and memory, in the way that suits the processor."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from sser.engine.packs import FLOAT, INT, PACK, call_llvm, splat

LONG = ir.IntType(64)
ROW = 4  # the 32-bit values between which every processor shuffles cheaply
NEAR = 32  # the values that `look_up_near` chooses from
_PART = 8  # the lanes of an AVX2 register
# For each set of chosen lanes, an order that has those first.
_CHOSEN_FIRST = np.argsort(~np.arange(1 << _PART)[:, None] >> np.arange(_PART) & 1, kind="stable").astype(
    "i4"
)


class Memory:
    """A run of 32-bit values."""

    def __init__(self, builder: Any, start: Any, element: Any):
        self._builder, self.element = builder, element
        self._start = builder.bitcast(start, element.as_pointer())

    def pointer(self, place: Any, width: int) -> Any:
        """To a vector, or with a width of 1 to a number."""
        kind = ir.VectorType(self.element, width) if width > 1 else self.element
        place = LONG(place) if isinstance(place, int) else place
        return self._builder.bitcast(self._builder.gep(self._start, [place]), kind.as_pointer())

    def load(self, place: Any, width: int = PACK) -> Any:
        return self._builder.load(self.pointer(place, width), align=4)

    def load_in_order(self, place: Any, width: int = PACK) -> Any:
        """LLVM may neither move this load nor merge it with another instruction."""
        pointer = self.pointer(place, width)
        load = _VolatileLoad(self._builder.block, pointer)
        load.align = 4
        self._builder._insert(load)
        return load

    def store(self, place: Any, value: Any) -> None:
        self._builder.store(value, self.pointer(place, getattr(value.type, "count", 1)), align=4)


class _VolatileLoad(ir.LoadInstr):
    def descr(self, words: list[str]) -> None:
        super().descr(words)
        words[-1] = words[-1].replace("load", "load volatile", 1)


def memory_of(context: Any, builder: Any, array: Any, kind: Any) -> Memory:
    element = INT if isinstance(kind.dtype, types.Integer) else FLOAT
    return Memory(builder, context.make_array(kind)(context, builder, array).data, element)


def on_stack(builder: Any, vector: Any) -> Memory:
    slot = cgutils.alloca_once(builder, vector.type)
    builder.store(vector, slot)
    return Memory(builder, slot, vector.type.element)


def place_reader(builder: Any, pack: Any, scale: int) -> Callable[[Any], Any]:
    """Gives a lane times `scale`. Memory takes fewer instructions than the extracts that LLVM would use."""
    places = on_stack(builder, builder.mul(pack, splat(builder, INT(scale))))
    return lambda lane: builder.zext(places.load_in_order(lane, 1), LONG)


def shuffle(builder: Any, first: Any, second: Any, places: Sequence[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(INT, len(places))(list(places)))


def split(builder: Any, vector: Any, width: int) -> list[Any]:
    return [shuffle(builder, vector, vector, range(k, k + width)) for k in range(0, vector.type.count, width)]


def joined(builder: Any, parts: Sequence[Any]) -> Any:
    while len(parts) > 1:
        pairs = zip(parts[::2], parts[1::2], strict=True)
        parts = [shuffle(builder, low, high, range(2 * low.type.count)) for low, high in pairs]
    return parts[0]


def transposed(builder: Any, vectors: Sequence[Any]) -> list[Any]:
    """ROW vectors, with each square of ROW lanes mirrored in its diagonal."""

    def woven(first: Any, second: Any, pattern: Sequence[int]) -> Any:
        count = first.type.count
        places = [square + k % ROW + count * (k // ROW) for square in range(0, count, ROW) for k in pattern]
        return shuffle(builder, first, second, places)

    halves = [
        [woven(vectors[k], vectors[k + 1], half) for k in (0, 2)] for half in ((0, 4, 1, 5), (2, 6, 3, 7))
    ]
    return [woven(a, b, pattern) for a, b in halves for pattern in ((0, 1, 4, 5), (2, 3, 6, 7))]


def look_up(builder: Any, memory: Memory, places: Any) -> Any:
    """Lane by lane: the gather instructions are slower than that on many processors."""
    pack, place_of = ir.VectorType(memory.element, PACK)(None), place_reader(builder, places, 1)
    for lane in range(PACK):
        pack = builder.insert_element(pack, memory.load(place_of(lane), 1), INT(lane))
    return pack


def look_up_near(context: Any, builder: Any, memory: Memory, start: Any, steps: Any) -> Any:
    def loaded(width: int) -> list[Any]:
        return [memory.load(builder.add(start, LONG(k)), width) for k in range(0, NEAR, width)]

    if has_feature(context, "avx512f"):
        low, high = loaded(PACK)
        name = f"llvm.x86.avx512.vpermi2var.{'d' if memory.element == INT else 'ps'}.512"
        return call_llvm(builder, name, low.type, [low, steps, high])
    if not has_feature(context, "avx2"):
        return look_up(builder, memory, builder.add(splat(builder, builder.trunc(start, INT)), steps))
    rows, parts = loaded(_PART), []
    for places in split(builder, steps, _PART):
        found = [_permuted(builder, row, places) for row in rows]
        for bit in range(_PART.bit_length() - 1, NEAR.bit_length() - 1):
            as_sign = builder.shl(places, splat(builder, INT(31 - bit), _PART))
            is_later = builder.icmp_signed("<", as_sign, places.type(None))
            found = [builder.select(is_later, b, a) for a, b in zip(found[::2], found[1::2], strict=True)]
        parts += found
    return joined(builder, parts)


def store_chosen(context: Any, builder: Any, memory: Memory, place: Any, is_chosen: Any, pack: Any) -> None:
    if has_feature(context, "avx512f"):
        name = f"llvm.x86.avx512.mask.compress.v{PACK}{'i32' if memory.element == INT else 'f32'}"
        memory.store(place, call_llvm(builder, name, pack.type, [pack, pack.type(None), is_chosen]))
    elif has_feature(context, "avx2"):
        kind = types.Array(types.int32, 2, "C", readonly=True)
        orders = memory_of(context, builder, context.make_constant_array(builder, kind, _CHOSEN_FIRST), kind)
        every = builder.zext(builder.bitcast(is_chosen, ir.IntType(PACK)), LONG)
        for k, part in enumerate(split(builder, pack, _PART)):
            chosen = builder.and_(builder.lshr(every, LONG(_PART * k)), LONG((1 << _PART) - 1))
            memory.store(
                place, _permuted(builder, part, orders.load(builder.mul(chosen, LONG(_PART)), _PART))
            )
            place = builder.add(place, builder.ctpop(chosen))
    else:
        values = on_stack(builder, pack)
        step_of = place_reader(builder, builder.zext(is_chosen, ir.VectorType(INT, PACK)), 1)
        for lane in range(PACK):
            memory.store(place, values.load_in_order(lane, 1))
            place = builder.add(place, step_of(lane))


def has_feature(context: Any, name: str) -> bool:
    return f"+{name}" in context.codegen().magic_tuple()[2].split(",")


def _permuted(builder: Any, part: Any, places: Any) -> Any:
    name = f"llvm.x86.avx2.{'permd' if part.type.element == INT else 'permps'}"
    return call_llvm(builder, name, part.type, [part, places])
