"""Quantities as people type them: 1ns, 800 MHz, 5%."""

import math
import re
from collections.abc import Mapping

from sser.errors import InputError

TIME_PS = {"fs": 1e-3, "ps": 1.0, "ns": 1e3, "us": 1e6, "ms": 1e9, "s": 1e12}
FREQUENCY_HZ = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}
AREA_UM2 = {"nm2": 1e-6, "um2": 1.0, "mm2": 1e6}
LENGTH_UM = {"nm": 1e-3, "um": 1.0, "mm": 1e3}
ALTITUDE_M = {"m": 1.0, "km": 1e3, "ft": 0.3048}
CHARGE_FC = {"": 1.0, "fC": 1.0, "pC": 1e3}
CAPACITANCE_FF = {"fF": 1.0, "pF": 1e3}

_NUMBER_AND_UNIT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.DOTALL)
_PLAIN_SPELLING = str.maketrans({"µ": "u", "μ": "u", "²": "2", "^": None, " ": None})


def parse_quantity(text: str, units: Mapping[str, float], what: str) -> float:
    """The value of `text` in the unit whose factor is 1. Only zero may go without a unit."""
    number, unit = _split(text, what)
    factors = {name.lower(): factor for name, factor in units.items()}
    if unit in factors:
        return number * factors[unit]
    if number == 0 and not unit:
        return 0.0
    known = ", ".join(name for name in units if name)
    problem = f"needs one of the units {known}" if known else "is not a number"
    raise InputError(f"{what}: {text!r} {problem}")


def parse_period_ps(text: str, what: str) -> float:
    """A clock given as a period or as a frequency."""
    value = parse_quantity(text, TIME_PS | FREQUENCY_HZ, what)
    if value <= 0:
        raise InputError(f"{what}: {text!r} must be greater than zero")
    return 1e12 / value if _split(text, what)[1].endswith("hz") else value


def parse_fraction(text: str, what: str) -> float:
    """`5%` or `0.05`. A bare number of 1 or more could mean either, so it is refused."""
    number, unit = _split(text, what)
    if unit == "%":
        return number / 100
    if unit:
        raise InputError(f"{what}: {text!r} is not a percentage such as 5%")
    if number >= 1:
        raise InputError(f"{what}: {text!r} is ambiguous; write {number:g}% for a percentage")
    return number


def format_time(time_ps: float) -> str:
    for unit in ("ms", "us", "ns"):
        if abs(time_ps) >= TIME_PS[unit]:
            return f"{time_ps / TIME_PS[unit]:.4g} {unit}"
    return f"{time_ps:.4g} ps"


def _split(text: str, what: str) -> tuple[float, str]:
    match = _NUMBER_AND_UNIT.fullmatch(text)
    if match is None or not math.isfinite(float(match[1])):
        raise InputError(f"{what}: {text!r} is not a number")
    return float(match[1]), match[2].translate(_PLAIN_SPELLING).lower()
