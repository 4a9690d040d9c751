import numpy as np
import pytest

from sser.spice.regression import Surface


def test_a_feature_that_repeats_another_gets_no_slope():
    rng = np.random.default_rng(3)
    x, first, third = rng.random((3, 60))
    second = 2 * first + 1e-6 * rng.standard_normal(60)
    values = x + 3 * first - third + 0.01 * rng.standard_normal(60)
    slopes = Surface([x], values, 0.1, [first, second, third]).linear_terms()
    assert slopes == pytest.approx([3, 0, -1], abs=0.03)
