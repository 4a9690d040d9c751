"""Scrambled Sobol points, from SciPy's direction numbers."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from sser.engine.kept_numbers import kept_numbers

MAX_SOBOL_DIMENSIONS = 1024
MAX_SOBOL_BITS = 16

Words = NDArray[np.uint32]


def sobol_bits(dimensions: int, bits: int, rng: np.random.Generator) -> Words:
    """[point, dimension]: 2**bits points in SciPy's order, as fractions of 2**32.

    They get a linear matrix scramble and a digital shift (Matoušek, 1998), as SciPy's do.
    """
    if dimensions > MAX_SOBOL_DIMENSIONS or bits > MAX_SOBOL_BITS:
        raise ValueError(f"at most 2**{MAX_SOBOL_BITS} points of {MAX_SOBOL_DIMENSIONS} dimensions")
    if dimensions == 0:
        return np.zeros((1 << bits, 0), np.uint32)
    noise = rng.integers(1 << 32, size=(bits + 1, dimensions), dtype=np.uint32)
    # Each digit keeps its place and flips some of the later ones. Only the first `bits` digits are ever set.
    digits = np.uint32(1 << 31) >> np.arange(bits, dtype=np.uint32)[:, None]
    columns = digits | (noise[:bits] & (digits - 1))
    has_digit = (_directions()[:bits, None, :dimensions] & digits) != 0
    points = np.empty((1 << bits, dimensions), np.uint32)
    points[0] = noise[bits]
    for bit, direction in enumerate(np.bitwise_xor.reduce(columns * has_digit, axis=1)):
        half = 1 << bit  # in Gray-code order, the second half mirrors the first
        np.bitwise_xor(points[half - 1 :: -1], direction, out=points[half : 2 * half])
    return points


@cache
def _directions() -> Words:
    """[bit, dimension]"""
    return kept_numbers("sobol", (MAX_SOBOL_BITS, MAX_SOBOL_DIMENSIONS), "u4", _from_scipy)


def _from_scipy() -> Words:
    """The step from point 2**bit - 1 to the next is that bit's direction number."""
    from scipy.stats import qmc

    sequence = qmc.Sobol(MAX_SOBOL_DIMENSIONS, scramble=False, bits=32)
    directions = np.empty((MAX_SOBOL_BITS, MAX_SOBOL_DIMENSIONS), np.uint32)
    for bit in range(MAX_SOBOL_BITS):
        sequence.reset()
        if bit:
            sequence.fast_forward((1 << bit) - 1)
        before, after = (sequence.random(2) * 2.0**32).astype(np.uint32)
        directions[bit] = before ^ after
    return directions
