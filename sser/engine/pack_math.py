"""exp and log in float32, for packs and plain numbers alike. Both are right to a few parts in 1e7."""

import math

from numpy import float32

from sser.engine.compiled import inlined
from sser.engine.packs import Pack, as_float, at_least, at_most, bits_of, floor, from_bits, magnitude, whole

_LN_2, _ONE = float32(math.log(2)), float32(1)
_FRACTION_BITS, _EXPONENT_OF_ONE = 23, 127
_BITS_OF_ROOT_HALF = 0x3F3504F3


@inlined
def exp(x: Pack) -> Pack:
    """Held between 1e-38 and 1e38."""
    x = at_most(at_least(x, -87), 87)
    octaves = floor(x * (_ONE / _LN_2) + float32(0.5))
    rest = x - octaves * _LN_2
    rest_squared = rest * rest
    odd = rest * (_ONE + rest_squared * (float32(1 / 6) + rest_squared * float32(1 / 120)))
    even = _ONE + rest_squared * (
        float32(1 / 2) + rest_squared * (float32(1 / 24) + rest_squared * float32(1 / 720))
    )
    return (even + odd) * from_bits(whole(octaves) + _EXPONENT_OF_ONE << _FRACTION_BITS)


@inlined
def log(x: Pack) -> Pack:
    """Of at least 1e-38."""
    bits = bits_of(at_least(x, float32(1.2e-38)))
    octaves = (
        bits + (_EXPONENT_OF_ONE << _FRACTION_BITS) - _BITS_OF_ROOT_HALF >> _FRACTION_BITS
    ) - _EXPONENT_OF_ONE
    near_one = from_bits(bits - (octaves << _FRACTION_BITS))
    s = (near_one - _ONE) / (near_one + _ONE)  # the logarithm is 2 artanh(s)
    series = float32(2) + s * s * (float32(2 / 3) + s * s * (float32(2 / 5) + s * s * float32(2 / 7)))
    return as_float(octaves) * _LN_2 + s * series


@inlined
def log_of_sum(first_log: Pack, second_log: Pack) -> Pack:
    return at_least(first_log, second_log) + log(_ONE + exp(float32(0) - magnitude(first_log - second_log)))
