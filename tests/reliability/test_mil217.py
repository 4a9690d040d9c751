import pytest
from pydantic import ValidationError

from sser.reliability.mil217 import Microcircuit


def circuit(**keys):
    return Microcircuit(**{"device": "mos-digital", "gates": 250, "pins": 24, "environment": "AIC"} | keys)


def test_the_example_of_the_handbook():
    part = circuit(package="glass-dip", pi_q=3.1)
    assert part.pi_t(50.0) == pytest.approx(0.29, abs=0.005)
    assert part.factors()["c2"] == pytest.approx(0.011, abs=0.0005)
    assert part.fit(50.0) == pytest.approx(150, abs=5)  # printed as 0.15 in a million hours


@pytest.mark.parametrize(
    ("gates", "c1"), [(100, 0.01), (101, 0.02), (1000, 0.02), (1001, 0.04), (60_000, 0.29)]
)
def test_c1_is_that_of_the_enclosing_band(gates, c1):
    assert circuit(gates=gates).factors()["c1"] == c1


@pytest.mark.parametrize(("years", "pi_l"), [(0.1, 2.0), (0.5, 1.8), (1, 1.5), (1.5, 1.2), (2, 1), (9, 1)])
def test_the_learning_factor(years, pi_l):
    assert circuit(years_in_production=years).factors()["pi_l"] == pytest.approx(pi_l, abs=0.05)


def test_a_part_beyond_the_handbook_needs_its_own_c1():
    with pytest.raises(ValidationError, match="ends at 60,000 gates"):
        circuit(gates=60_001)
    assert circuit(gates=60_001, c1=0.5).factors()["c1"] == 0.5
