"""Verilog's numbers, and the expressions that parameters and bus bounds are made of."""

import operator
import re
from collections.abc import Callable, Mapping
from functools import lru_cache, reduce

from sser.formats.structural.description import (
    MAX_BUS_BITS,
    Concatenation,
    Constant,
    Expression,
    Operation,
)

INTEGER_BITS = 32
_MAX_DECIMAL_DIGITS = 1000
_BITS_PER_DIGIT = {"b": 1, "o": 3, "h": 4}
_NUMBER = re.compile(r"(\d{1,9})?'(s?)([bodh])([0-9a-fxz?]+)")


class NotConstant(Exception):
    pass


class BadNumber(Exception):
    pass


def _divide(dividend: int, divisor: int) -> int:
    if not divisor:
        raise BadNumber("division by zero")
    return abs(dividend) // abs(divisor) * (1 if (dividend < 0) == (divisor < 0) else -1)


def _shift_left(value: int, places: int) -> int:
    if not 0 <= places <= MAX_BUS_BITS:
        raise BadNumber(f"a shift is outside the limit of 0 to {MAX_BUS_BITS} bits")
    return value << places


def _power(base: int, exponent: int) -> int:
    if not 0 <= exponent * base.bit_length() <= 2 * MAX_BUS_BITS or exponent < 0:
        raise BadNumber(f"a power is negative or wider than the limit of {MAX_BUS_BITS} bits")
    return int(base**exponent)


_ARITHMETIC: dict[str, Callable[[int, int], int]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": _divide,
    "%": lambda a, b: a - b * _divide(a, b),
    "**": _power,
    "<<": _shift_left,
    "<<<": _shift_left,
    ">>": lambda a, b: a >> abs(b),
    ">>>": lambda a, b: a >> abs(b),
    "&": operator.and_,
    "|": operator.or_,
    "^": operator.xor,
}
_TESTS: dict[str, Callable[[int, int], int]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "&&": lambda a, b: bool(a and b),
    "||": lambda a, b: bool(a or b),
}


@lru_cache(maxsize=4096)
def parse_number(written: str) -> Constant:
    text = re.sub(r"[\s_]", "", written).lower()
    if text.isdecimal() and len(text) <= _MAX_DECIMAL_DIGITS:
        return Constant(int(text), None, True)
    if text in ("'0", "'1"):
        return Constant(-int(text[1]))
    parts = _NUMBER.fullmatch(text.replace("'", "'b") if text in ("'x", "'z") else text)
    if not parts or len(text) > 2 * MAX_BUS_BITS:
        raise BadNumber(f"cannot read the number {written.strip()[:40]}")
    size, signed, base, digits = parts.groups()
    width = None if size is None else int(size)
    if width is not None and not 0 < width <= MAX_BUS_BITS:
        raise BadNumber(f"a number of {width} bits is outside the limit of 1 to {MAX_BUS_BITS}")
    digits = digits.replace("?", "z")
    step = _BITS_PER_DIGIT.get(base, 1)

    def mask_of(letter: str) -> int:
        bits = "".join(("1" if digit == letter else "0") * step for digit in digits)
        return int(bits, 2) | (-1 << len(bits) if digits[0] == letter else 0)

    try:
        value = int(re.sub("[xz]", "0", digits), 10 if base == "d" else 1 << step)
    except ValueError:
        raise BadNumber(f"cannot read the number {written.strip()[:40]}") from None
    return Constant(_wrapped(value, width, bool(signed)), width, bool(signed), mask_of("x"), mask_of("z"))


def resized(constant: Constant, width: int, is_signed: bool = False) -> Constant:
    return constant._replace(
        value=_wrapped(constant.value, width, is_signed), width=width, is_signed=is_signed
    )


def evaluate(
    expression: Expression | None, parameters: Mapping[str, Constant | None], least_width: int = 0
) -> Constant:
    """Arithmetic is done in `least_width` bits, or in as many as its widest operand has."""
    if isinstance(expression, Constant):
        return expression
    if isinstance(expression, str) and (value := parameters.get(expression)) is not None:
        return value
    if isinstance(expression, Concatenation):
        return _concatenate(expression, parameters)
    if not isinstance(expression, Operation):
        raise NotConstant
    symbol = expression.operator
    inherited = least_width if symbol in _ARITHMETIC or symbol in ("~", "?") else 0
    operands = [
        evaluate(operand, parameters, 0 if (symbol, position) == ("?", 0) else inherited)
        for position, operand in enumerate(expression.operands)
    ]
    if any(operand.unknown or operand.floating for operand in operands):
        raise NotConstant
    values = [operand.value for operand in operands]
    if symbol == "?":
        return operands[1 if values[0] else 2]
    if symbol == "$clog2":
        return Constant(max(values[0] - 1, 0).bit_length(), None, True)
    if symbol == "!":
        return Constant(int(not values[0]), 1)
    if symbol in _TESTS:
        return Constant(int(reduce(_TESTS[symbol], values)), 1)
    if len(values) == 1 and symbol in ("+", "-", "~"):
        result = {"+": values[0], "-": -values[0], "~": ~values[0]}[symbol]
    elif len(values) > 1 and symbol in _ARITHMETIC:
        result = reduce(_ARITHMETIC[symbol], values)
    else:
        raise NotConstant
    if result.bit_length() > MAX_BUS_BITS:
        raise BadNumber(f"a constant is wider than the limit of {MAX_BUS_BITS} bits")
    widths = [operand.width for operand in operands]
    width = None if None in widths else max(least_width, *(width or 0 for width in widths))
    is_signed = all(operand.is_signed for operand in operands)
    return Constant(_wrapped(result, width, is_signed), width, is_signed)


def _concatenate(expression: Concatenation, parameters: Mapping[str, Constant | None]) -> Constant:
    parts = [evaluate(part, parameters) for part in expression.parts]
    times = 1 if expression.times is None else evaluate(expression.times, parameters).value
    if any(part.unknown or part.floating for part in parts):
        raise NotConstant
    width = times * sum(part.width or INTEGER_BITS for part in parts)
    if not 0 < width <= MAX_BUS_BITS:
        raise BadNumber(f"a concatenation is outside the limit of 1 to {MAX_BUS_BITS} bits")
    sized = [resized(part, part.width or INTEGER_BITS) for part in parts]
    return Constant(int("".join(f"{part.value:0{part.width}b}" for part in sized) * times, 2), width)


def _wrapped(value: int, width: int | None, is_signed: bool) -> int:
    if width is None:
        return value
    value &= (1 << width) - 1
    return value - (1 << width) if is_signed and value >> (width - 1) else value
