import numpy as np
import pytest
from scipy.stats import qmc

from sser.engine.sobol import sobol_bits


@pytest.mark.parametrize(("dimensions", "bits"), [(1, 1), (16, 12), (36, 10), (64, 12), (65, 4), (2, 13)])
def test_the_points_are_those_of_scipy(dimensions, bits):
    expected = qmc.Sobol(dimensions, bits=32, rng=np.random.default_rng(bits)).random_base2(bits)
    points = sobol_bits(dimensions, bits, np.random.default_rng(bits))
    assert points.dtype == np.uint32 and points.flags.c_contiguous
    assert (points == expected * 2.0**32).all()


def test_plain_monte_carlo_has_no_dimensions():
    assert sobol_bits(0, 12, np.random.default_rng(0)).shape == (4096, 0)
