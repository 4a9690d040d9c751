"""Quantities as people type them."""

import pytest

from sser import units
from sser.errors import InputError


@pytest.mark.parametrize("text", ["1.25ns", "1250 ps", " 1.25e-9s", ".00125µs", "800MHz", "0.8 GHz", "8e8hz"])
def test_a_clock_is_a_period_or_a_frequency(text):
    assert units.parse_period_ps(text, "clock") == pytest.approx(1250)


@pytest.mark.parametrize(
    "text", ["1", "1,5ns", "1 000ps", "ns", "", "-1ns", "0Hz", "1e999ns", "1fC", "1ns 2ns"]
)
def test_a_doubtful_clock_is_refused(text):
    with pytest.raises(InputError, match=r"^clock: "):
        units.parse_period_ps(text, "clock")


@pytest.mark.parametrize(
    ("text", "factors", "expected"),
    [
        ("2 µm²", units.AREA_UM2, 2),
        ("1mm^2", units.AREA_UM2, 1e6),
        ("10000ft", units.ALTITUDE_M, 3048),
        ("0", units.ALTITUDE_M, 0),
        ("0.1pC", units.CHARGE_FC, 100),
        ("34", units.CHARGE_FC, 34),
    ],
)
def test_units_scale_the_number(text, factors, expected):
    assert units.parse_quantity(text, factors, "it") == pytest.approx(expected)


def test_a_fraction_is_never_guessed():
    assert units.parse_fraction("5 %", "it") == units.parse_fraction("0.05", "it") == 0.05
    for text in ("5", "1", "5ns", "0,05"):
        with pytest.raises(InputError):
            units.parse_fraction(text, "it")


@pytest.mark.parametrize("time_ps", [12.5, 999, 1000, 2.5e6, 4e9])
def test_a_printed_time_reads_back(time_ps):
    assert units.parse_period_ps(units.format_time(time_ps), "clock") == pytest.approx(time_ps)
