"""The random numbers of a strike: scrambled Sobol points for those that matter most, and hashes for the rest.

Every number is a function of the strike's key and the dimension alone, so the order of work never matters.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy import float32, uint64
from numpy.typing import NDArray

from sser.engine.compiled import inlined

# The dimensions, by importance. Gates take theirs in the order in which the pulse reaches them.
VECTOR, CHARGE, STRUCK_STAGE, FIRST_GATE, FIRST_WINDOW, SECOND_WINDOW, SECOND_GATE = range(7)
# These are always pseudo-random.
SHARED_VARIATION, STRIKE_TIME, LATER_WINDOWS, GATE_LAGS = (k << 30 for k in range(1, 5))

MAX_SOBOL_DIMENSIONS = 1024
BLOCK_BITS = 12  # the sequence goes on in blocks of this many bits, each with a digital shift of its own
_NORMAL_BITS = 12
_GOLDEN = uint64(0x9E3779B97F4A7C15)


class Points(NamedTuple):
    sobol: NDArray[np.uint32]  # [point in a block, dimension]; no dimensions for plain Monte Carlo
    normals: NDArray[np.float32]  # evenly spaced quantiles
    key: uint64


class Draw(NamedTuple):
    """One point of the sequence."""

    row: int
    block_key: uint64
    point_key: uint64


def make_points(dimensions: int, rng: np.random.Generator) -> Points:
    key = rng.integers(1 << 64, dtype=uint64)
    return Points(sobol_bits(dimensions, BLOCK_BITS, rng), _normal_quantiles(), key)


def sobol_bits(dimensions: int, bits: int, rng: np.random.Generator) -> NDArray[np.uint32]:
    """2**bits scrambled points, as fractions of 2**32."""
    if dimensions == 0:
        return np.zeros((1 << bits, 0), np.uint32)
    from scipy.stats import qmc  # slow to import, and plain Monte Carlo does without

    return (qmc.Sobol(dimensions, bits=32, rng=rng).random_base2(bits) * 2.0**32).astype(np.uint32)


@cache
def _normal_quantiles() -> NDArray[np.float32]:
    from scipy.special import ndtri

    quantiles = ndtri((np.arange(1 << _NORMAL_BITS) + 0.5) / (1 << _NORMAL_BITS))
    return (quantiles / quantiles.std()).astype(float32)


@inlined
def draw_point(points: Points, index: int) -> Draw:
    block_key = _mix(points.key + _GOLDEN * uint64(index >> BLOCK_BITS))
    row = index & ((1 << BLOCK_BITS) - 1)
    return Draw(row, block_key, _mix(~block_key + _GOLDEN * uint64(row)))


@inlined
def uniform(points: Points, draw: Draw, dimension: int) -> float:
    """Strictly between 0 and 1."""
    return (_bits(points, draw, dimension) + 0.5) * 2.0**-32


@inlined
def normal(points: Points, draw: Draw, dimension: int) -> float32:
    return points.normals[_bits(points, draw, dimension) >> uint64(32 - _NORMAL_BITS)]


@inlined
def gate_dimension(gates_passed: int) -> int:
    return FIRST_GATE if gates_passed == 0 else SECOND_GATE - 1 + gates_passed


@inlined
def _bits(points: Points, draw: Draw, dimension: int) -> uint64:
    if dimension < points.sobol.shape[1]:
        shift = _mix(draw.block_key + _GOLDEN * uint64(dimension)) >> uint64(32)
        return uint64(points.sobol[uint64(draw.row), uint64(dimension)]) ^ shift
    return _mix(draw.point_key + _GOLDEN * uint64(dimension)) >> uint64(32)


@inlined
def _mix(word: uint64) -> uint64:
    """The finaliser of SplitMix64 (Steele, Lea and Flood, 2014)."""
    word = (word ^ (word >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> uint64(27))) * uint64(0x94D049BB133111EB)
    return word ^ (word >> uint64(31))
