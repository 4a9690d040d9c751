"""Tcl's `expr`. As in Tcl, one whole number divided by another is rounded down."""

import math
import operator
import re
from collections.abc import Callable
from typing import Any

from sser.errors import InputError
from sser.formats.sdc.words import MAX_NESTING, Parser, Word

Value = int | float | str

_NUMBER = r"0[xX][0-9a-fA-F]++|(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?"
_SIGNED_NUMBER = re.compile(rf"\s*+([-+]?(?:{_NUMBER}))\s*+", re.ASCII)
_TOKEN = re.compile(rf"(?>\s|\\\n)*+({_NUMBER}|[a-zA-Z]\w*+|\*\*|<<|>>|[<>=!]=|&&|\|\||.?)", re.ASCII)
_BOOLEANS = {"true": 1, "yes": 1, "on": 1, "false": 0, "no": 0, "off": 0}
_MAX_BITS = 256

_LEVELS = ("?", "||", "&&", "|", "^", "&", "eq ne", "== !=", "< > <= >=", "<< >>", "+ -", "* / %", "**")
_PRECEDENCE = {symbol: level for level, symbols in enumerate(_LEVELS) for symbol in symbols.split()}
_COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
    "<=": operator.le,
    ">=": operator.ge,
}
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": lambda a, b: a // b if isinstance(a, int) and isinstance(b, int) else a / b,
    "%": lambda a, b: operator.index(a) % operator.index(b),
    "**": lambda a, b: (
        int(a**b) if isinstance(a, int) and isinstance(b, int) and abs(b) <= _MAX_BITS else math.pow(a, b)
    ),
    "<<": lambda a, b: a << min(b, _MAX_BITS + 1),
    ">>": operator.rshift,
    "&": operator.and_,
    "|": operator.or_,
    "^": operator.xor,
}
_PREFIXES: dict[str, Callable[..., Any]] = {"-": operator.neg, "+": operator.pos, "~": operator.invert}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": abs,
    "ceil": lambda x: float(math.ceil(x)),
    "double": float,
    "floor": lambda x: float(math.floor(x)),
    "int": int,
    "max": lambda *values: max(values),
    "min": lambda *values: min(values),
    "round": lambda x: int(math.copysign(math.floor(abs(x) + 0.5), x)),
    **{name: getattr(math, name) for name in ("exp", "fmod", "log", "log10", "pow", "sqrt")},
}


def to_number(value: Value) -> int | float:
    if not isinstance(value, str):
        return value
    match = _SIGNED_NUMBER.fullmatch(value) if len(value) < 100 else None
    if match is None or not math.isfinite(0 if "x" in value.lower() else float(value)):
        raise InputError(f"{value[:40]!r} is not a number")
    if "x" in value.lower():
        return int(value, 16)
    return int(value) if match[1].lstrip("+-").isdigit() else float(value)


def is_true(value: Value) -> bool:
    return bool(_BOOLEANS[str(value).lower()] if str(value).lower() in _BOOLEANS else to_number(value))


def evaluate(parser: Parser, value_of: Callable[[Word], str]) -> Value:
    expression = _Expression(parser, value_of)
    value = expression.binary(0, wanted=True)
    expression.expect("")
    return _numeric_if_possible(value)


class _Expression:
    """Where `wanted` is false, the text is only parsed: it is the side of `&&`, `||` or `?:` not taken."""

    def __init__(self, parser: Parser, value_of: Callable[[Word], str]):
        self.parser, self.value_of = parser, value_of
        self.depth = 0

    def peek(self) -> str:
        match = _TOKEN.match(self.parser.text, self.parser.position)
        assert match
        self.parser.position = match.start(1)
        return match[1]

    def expect(self, token: str) -> None:
        if self.peek() != token:
            raise self.malformed()
        self.parser.position += len(token)

    def malformed(self) -> InputError:
        return InputError(f"cannot work out the expression {self.parser.text.strip()[:80]!r}")

    def binary(self, lowest_level: int, wanted: bool) -> Value:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise InputError(f"the expression is nested deeper than the limit of {MAX_NESTING}")
        left = self.operand(wanted)
        while (level := _PRECEDENCE.get(symbol := self.peek(), -1)) >= lowest_level:
            self.expect(symbol)
            if symbol == "?":
                condition = wanted and is_true(left)
                if_true = self.binary(0, condition)
                self.expect(":")
                if_false = self.binary(0, wanted and not condition)
                left = if_true if condition else if_false
            elif symbol in ("&&", "||"):
                undecided = wanted and is_true(left) == (symbol == "&&")
                right = self.binary(level + 1, undecided)
                left = int(is_true(right) if undecided else symbol == "||")
            else:
                right = self.binary(level + (symbol != "**"), wanted)
                left = _combine(symbol, left, right) if wanted else 0
        self.depth -= 1
        return left

    def operand(self, wanted: bool) -> Value:
        token = self.peek()
        if token in ("$", "[", '"', "{"):
            word = self.parser.operand()
            return self.value_of(word) if wanted else 0
        self.expect(token)
        if token == "!" or token in _PREFIXES:
            value = self.binary(len(_LEVELS), wanted)
            if not wanted:
                return 0
            return int(not is_true(value)) if token == "!" else _apply(token, _PREFIXES[token], value)
        if token == "(":
            value = self.binary(0, wanted)
            self.expect(")")
            return value
        if token in _FUNCTIONS:
            self.expect("(")
            arguments = [self.binary(0, wanted)]
            while self.peek() == ",":
                self.expect(",")
                arguments.append(self.binary(0, wanted))
            self.expect(")")
            return _apply(token, _FUNCTIONS[token], *arguments) if wanted else 0
        if token.lower() in _BOOLEANS or _SIGNED_NUMBER.fullmatch(token):
            return token
        raise self.malformed()


def _numeric_if_possible(value: Value) -> Value:
    return to_number(value) if isinstance(value, str) and _SIGNED_NUMBER.fullmatch(value) else value


def _combine(symbol: str, left: Value, right: Value) -> Value:
    if symbol in ("eq", "ne"):
        return int((str(left) == str(right)) == (symbol == "eq"))
    if symbol not in _COMPARISONS:
        return _apply(symbol, _ARITHMETIC[symbol], left, right)
    pair: list[Any] = [_numeric_if_possible(left), _numeric_if_possible(right)]
    if any(isinstance(value, str) for value in pair):
        pair = [str(left), str(right)]
    return int(_COMPARISONS[symbol](*pair))


def _apply(name: str, function: Callable[..., Any], *arguments: Value) -> Value:
    numbers = [to_number(argument) for argument in arguments]
    try:
        result = function(*numbers)
        if abs(result) < 2.0**_MAX_BITS:
            return result
    except (ArithmeticError, TypeError, ValueError):
        pass
    raise InputError(f"{name} has no result for {' and '.join(map(str, numbers))}")
