import math

import numpy as np
import pytest

from sser.reliability.arrhenius import acceleration
from sser.reliability.life import failure_probability, mttf_hours, survival


def test_arrhenius_factors_from_25_to_110_degrees():
    assert acceleration(np.array([0.35, 0.7]), 25, 110.0) == pytest.approx([20.54, 421.8], rel=5e-4)


def test_survival_is_one_over_e_at_the_mttf():
    assert mttf_hours(100) == 1e7
    assert survival(100, 1e7) == pytest.approx(1 / math.e)
    assert mttf_hours(0) == math.inf


def test_a_tiny_failure_probability_keeps_its_digits():
    assert failure_probability(1e-9, 1.0) == pytest.approx(1e-18, abs=0)
