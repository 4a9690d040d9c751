"""The random numbers of a strike: scrambled Sobol points for those that matter most, and hashes for the rest.

Every number is a function of the strike's key and the dimension alone, so the order of work never matters.
"""

from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy import float32, uint64
from numpy.typing import NDArray

from sser.engine.compiled import inlined, to_int
from sser.engine.pack_code import NEAR
from sser.engine.pack_memory import gather, gather_near
from sser.engine.packs import Pack, as_float, bits_of, from_bits, where
from sser.engine.sobol import sobol_bits

# The dimensions, by importance. Gates take theirs in the order in which the pulse reaches them.
VECTOR, CHARGE, STRUCK_STAGE, FIRST_GATE = range(4)
# These are always pseudo-random.
SHARED_VARIATION, STRIKE_TIME, WINDOWS, GATES, FORKS, POOLS = (k << 30 for k in range(1, 7))

BLOCK_BITS = 12  # the sequence goes on in blocks of this many bits, each with a digital shift of its own
_GOLDEN = uint64(0x9E3779B97F4A7C15)
_TAIL_BITS = 15  # with the sign, a normal deviate takes 16 bits, and reaches 4.3 sigma
_BITS_OF_HALF, _BITS_IN_HALF_OCTAVE = int(float32(0.5).view(np.int32)), 22


class Points(NamedTuple):
    sobol: NDArray[np.uint32]  # [point in a block, dimension], flat
    dimensions: int  # none for plain Monte Carlo
    normal_lines: NDArray[np.float32]
    key: uint64


class Draw(NamedTuple):
    """One point of the sequence."""

    row: int
    block_key: uint64
    point_key: uint64


def make_points(dimensions: int, rng: np.random.Generator) -> Points:
    key = rng.integers(1 << 64, dtype=uint64)
    return Points(sobol_bits(dimensions, BLOCK_BITS, rng).ravel(), dimensions, _normal_lines(), key)


@cache
def _normal_lines() -> NDArray[np.float32]:
    """The offsets and the slopes of straight pieces of the normal quantile, two to each octave of the tail.

    Each passes through the two Gauss points of its piece, so its errors, of 0.007 at most, average out.
    """
    ends = (_BITS_OF_HALF + (np.arange(NEAR + 1, dtype=np.int32) << _BITS_IN_HALF_OCTAVE)).view(float32)
    low, high = (ends[:-1] + np.diff(ends) * (1 + side / np.sqrt(3)) / 2 for side in (-1, 1))
    at_low, at_high = -np.vectorize(NormalDist().inv_cdf)(np.array([low, high]) / (2 << _TAIL_BITS))
    slopes = (at_high - at_low) / (high - low)
    return np.append(at_low - slopes * low, slopes).astype(float32)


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
    return normal_of(points, to_int(_bits(points, draw, dimension) >> uint64(16)))


@inlined
def bits_at(points: Points, indices: Pack, dimension: int) -> Pack:
    """32 bits for each of a pack of points."""
    key = key_for(points.key, dimension)
    if dimension >= points.dimensions:
        return hashed(hashed(indices, to_int(key)), to_int(key >> uint64(32)))
    return sobol_bits_at(points, indices, dimension)


@inlined
def sobol_bits_at(points: Points, indices: Pack, dimensions: Pack) -> Pack:
    sobol = gather(points.sobol, (indices & (1 << BLOCK_BITS) - 1) * points.dimensions + dimensions)
    return sobol ^ hashed((indices >> BLOCK_BITS) * points.dimensions + dimensions, to_int(points.key))


@inlined
def share_of(bits: Pack) -> Pack:
    """Strictly between 0 and 1."""
    return as_float(bits >> 8 | 1) * float32(2**-24)


@inlined
def normal_of(points: Points, bits: Pack) -> Pack:
    """The quantile of the lowest 16 bits."""
    is_upper = bits & 1 << _TAIL_BITS != 0
    tail = as_float(where(is_upper, ~bits, bits) & (1 << _TAIL_BITS) - 1) + float32(0.5)
    piece = bits_of(tail) - _BITS_OF_HALF >> _BITS_IN_HALF_OCTAVE
    size = gather_near(points.normal_lines, 0, piece) + gather_near(points.normal_lines, NEAR, piece) * tail
    return from_bits(bits_of(size) ^ where(is_upper, 0, 1 << 31))


@inlined
def key_for(key: uint64, purpose: int) -> uint64:
    return _mix(key + _GOLDEN * uint64(purpose))


@inlined
def hashed(numbers: Pack, key: Pack) -> Pack:
    """32 random bits for each number of a pack, by the finaliser of MurmurHash3 (Appleby, 2011)."""
    word = numbers * 0x9E3779B9 + key
    word = (word ^ word >> 16) * 0x85EBCA6B
    word = (word ^ word >> 13) * 0xC2B2AE35
    return word ^ word >> 16


@inlined
def _bits(points: Points, draw: Draw, dimension: int) -> uint64:
    if dimension < points.dimensions:
        shift = key_for(draw.block_key, dimension) >> uint64(32)
        return uint64(points.sobol[uint64(draw.row * points.dimensions + dimension)]) ^ shift
    return key_for(draw.point_key, dimension) >> uint64(32)


@inlined
def _mix(word: uint64) -> uint64:
    """The finaliser of SplitMix64 (Steele, Lea and Flood, 2014)."""
    word = (word ^ (word >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> uint64(27))) * uint64(0x94D049BB133111EB)
    return word ^ (word >> uint64(31))
