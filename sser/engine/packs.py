"""Sixteen strikes side by side: a pack is one LLVM vector of float32, int32 or truth values.

Packs take Python's operators, and mix with plain numbers, which stand for sixteen of the same. `>>` shifts
zeros in. The functions from `where` to `from_bits` also take plain numbers alone, so that one piece of code
serves both. LLVM picks the widest instructions of the machine.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import lower_builtin, models, register_model, type_callable

PACK = 16

Pack = Any  # for annotations: a pack, or where the code allows it a plain number

intrinsic: Any = extending.intrinsic  # its declared type keeps the first argument, which callers do not pass

INT, FLOAT, BIT = ir.IntType(32), ir.FloatType(), ir.IntType(1)
_ELEMENTS = {types.int32: INT, types.float32: FLOAT, types.boolean: BIT}
FUSED = ("contract",)  # lets a product and a sum become one instruction


class PackType(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"Pack[{element}]")


INTS, FLOATS, TRUTHS = (PackType(element) for element in _ELEMENTS)


@register_model(PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: PackType) -> None:
        super().__init__(manager, kind, ir.VectorType(_ELEMENTS[kind.element], PACK))


def splat(builder: Any, value: Any, width: int = PACK) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, width)(None), value, INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(INT, width)(None))


def call_llvm(builder: Any, name: str, result: Any, arguments: Sequence[Any]) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(
        builder.module.globals.get(name) or ir.Function(builder.module, kind, name), arguments
    )


def converted(context: Any, builder: Any, value: Any, kind: Any, wanted: Any) -> Any:
    """A number or a pack, as the type `wanted`. A truth counts as 0 or 1."""
    if kind == wanted:
        return value
    if not isinstance(wanted, PackType):
        return context.cast(builder, value, kind, wanted)
    if not isinstance(kind, PackType):
        return splat(builder, context.cast(builder, value, kind, wanted.element))
    convert = {(TRUTHS, INTS): builder.zext, (TRUTHS, FLOATS): builder.uitofp, (INTS, FLOATS): builder.sitofp}
    return convert[kind, wanted](value, context.get_value_type(wanted))


def _element(kind: Any) -> Any:
    return kind.element if isinstance(kind, PackType) else kind


def _common(kinds: Sequence[Any], is_pack: bool = False) -> Any:
    is_pack = is_pack or any(isinstance(kind, PackType) for kind in kinds)
    if any(isinstance(_element(kind), types.Float) for kind in kinds):
        return FLOATS if is_pack else types.float32
    if any(isinstance(_element(kind), types.Integer) for kind in kinds):
        return INTS if is_pack else types.int64
    return TRUTHS if is_pack else types.boolean


def _all_converted(context: Any, builder: Any, values: Any, kinds: Any, wanted: Any) -> list[Any]:
    return [converted(context, builder, *pair, wanted) for pair in zip(values, kinds, strict=True)]


def _compare(builder: Any, sign: str, kind: Any, left: Any, right: Any) -> Any:
    compare = builder.fcmp_ordered if _element(kind) == types.float32 else builder.icmp_signed
    return compare(sign, left, right)


def _define_operator(operation: Any, emit: Callable[..., Any], result: Any = None) -> None:
    @type_callable(operation)
    def types_of(_: Any) -> Any:
        def typer(left: Any, right: Any) -> Any:
            kind = _common([left, right])
            return (result or kind) if isinstance(kind, PackType) else None

        return typer

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = _common(signature.args)
        return emit(builder, kind, *_all_converted(context, builder, arguments, signature.args, kind))

    for other in (PackType, types.Number, types.Boolean):
        lower_builtin(operation, PackType, other)(lower)
        if other is not PackType:
            lower_builtin(operation, other, PackType)(lower)


def _arithmetic(on_ints: str, on_floats: str) -> Callable[..., Any]:
    return lambda builder, kind, *pair: (
        getattr(builder, on_floats)(*pair, flags=FUSED)
        if kind == FLOATS
        else getattr(builder, on_ints)(*pair)
    )


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, kind, *pair: _compare(builder, sign, kind, *pair)


_INSTRUCTIONS = {
    "add": ("add", "fadd"),
    "sub": ("sub", "fsub"),
    "mul": ("mul", "fmul"),
    "truediv": ("", "fdiv"),
    "and": ("and_", ""),
    "or": ("or_", ""),
    "xor": ("xor", ""),
    "lshift": ("shl", ""),
    "rshift": ("lshr", ""),
}
for _name, _instructions in _INSTRUCTIONS.items():
    for _form in (f"__{_name}__", f"__i{_name}__"):
        _define_operator(getattr(operator, _form), _arithmetic(*_instructions))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _define_operator(getattr(operator, _name), _comparison(_sign), TRUTHS)


@type_callable(operator.invert)
def _type_of_inverse(_: Any) -> Any:
    return lambda pack: pack if pack in (INTS, TRUTHS) else None


@lower_builtin(operator.invert, PackType)
def _invert(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.not_(arguments[0])


@intrinsic
def where(_: Any, condition: Any, chosen: Any, other: Any) -> Any:
    kind = _common([chosen, other], condition == TRUTHS)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = _all_converted(context, builder, arguments[1:], signature.args[1:], kind)
        return builder.select(arguments[0], *values)

    return (kind(condition, chosen, other), emit) if _element(condition) == types.boolean else None


def _bound(sign: str) -> Any:
    @intrinsic
    def bounded(_: Any, value: Any, bound: Any) -> Any:
        kind = _common([value, bound])

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pair = _all_converted(context, builder, arguments, signature.args, kind)
            return builder.select(_compare(builder, sign, kind, *pair), *pair)

        return kind(value, bound), emit

    return bounded


# (value, bound). NaN becomes the bound, so an idle lane cannot index outside a table.
at_least, at_most = _bound(">"), _bound("<")


def _unary(takes: Any, gives: Any, emit: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def function(_: Any, value: Any) -> Any:
        wanted, result = (kind if isinstance(value, PackType) else kind.element for kind in (takes, gives))

        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            argument = converted(context, builder, arguments[0], value, wanted)
            return emit(builder, argument, context.get_value_type(result))

        return result(value), lower

    return function


def _of_floats(name: str) -> Any:
    def emit(builder: Any, value: Any, kind: Any) -> Any:
        return call_llvm(builder, f"llvm.{name}.{'f32' if kind == FLOAT else f'v{PACK}f32'}", kind, [value])

    return _unary(FLOATS, FLOATS, emit)


root, magnitude, floor = _of_floats("sqrt"), _of_floats("fabs"), _of_floats("floor")
whole = _unary(FLOATS, INTS, lambda builder, value, kind: builder.fptosi(value, kind))
as_float = _unary(FLOATS, FLOATS, lambda builder, value, kind: value)
bits_of = _unary(FLOATS, INTS, lambda builder, value, kind: builder.bitcast(value, kind))
from_bits = _unary(INTS, FLOATS, lambda builder, value, kind: builder.bitcast(value, kind))


@intrinsic
def everywhere(_: Any, number: Any) -> Any:
    kind = _common([number], is_pack=True)
    return kind(number), lambda context, builder, _, values: converted(
        context, builder, values[0], number, kind
    )


@intrinsic
def lane_numbers(_: Any) -> Any:
    return INTS(), lambda *_: ir.VectorType(INT, PACK)(list(range(PACK)))


@intrinsic
def count_true(_: Any, truths: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(builder.zext(builder.bitcast(arguments[0], ir.IntType(PACK)), ir.IntType(64)))

    return types.int64(TRUTHS), emit


@intrinsic
def largest(_: Any, ints: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        found = call_llvm(builder, f"llvm.vector.reduce.smax.v{PACK}i32", INT, arguments)
        return builder.sext(found, ir.IntType(64))

    return types.int64(INTS), emit
