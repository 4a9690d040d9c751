from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from sser.board.model import EDGES, Mechanics, Part
from sser.board.plate import Plate, motion_at
from sser.errors import InputError
from tests.board.boards import SIMPLE, board

KINDS = {"S": "simple", "C": "clamped", "F": "free"}
TABLE = {  # left, right, front, back
    "SSSS": (19.739, 49.348, 49.348),
    "CCCC": (35.985, 73.394, 73.394),
    "CFFF": (3.471, 8.507, 21.285),
    "SSCC": (28.951, 54.743, 69.327),
}
AREA_MASS = 1850e-12 * 2


def rigidity(poisson):
    return 18_600 * 2**3 / (12 * (1 - poisson**2))


def modes(plate, mechanics):
    return Plate(plate, mechanics).modes(plate.positions_mm, 60)


def square_parameters(edges, screws=()):
    mechanics = Mechanics({e: KINDS[k] for e, k in zip(EDGES, edges, strict=True)}, screws, poisson=0.3)
    frequencies_hz = modes(board(length_mm=100), mechanics).frequencies_hz[:3]
    return 2 * np.pi * frequencies_hz * 100**2 * np.sqrt(AREA_MASS / rigidity(0.3))


@pytest.mark.parametrize("edges", TABLE)
def test_square_plates(edges):
    assert square_parameters(edges) == pytest.approx(TABLE[edges], rel=5e-4)


def test_square_plate_on_its_corners():
    corners = ((0, 0), (0, 100), (100, 0), (100, 100))
    assert square_parameters("FFFF", corners) == pytest.approx([7.11, 15.77, 15.77], rel=1e-3)


def test_every_mode_in_use_is_near_naviers():
    n = np.arange(1, 30)
    wave = np.add.outer((n * np.pi / 160) ** 2, (n * np.pi / 100) ** 2)
    exact_hz = np.sort(wave.ravel())[:60] * np.sqrt(rigidity(0.18) / AREA_MASS) / (2 * np.pi)
    found_hz = modes(board(), SIMPLE).frequencies_hz
    assert found_hz[0] == pytest.approx(406.5, abs=0.05)
    assert found_hz == pytest.approx(exact_hz, rel=0.03)


def test_a_point_mass_solves_the_frequency_equation():
    n = np.arange(1, 200)
    omega2 = np.add.outer((n * np.pi / 160) ** 2, (n * np.pi / 100) ** 2) ** 2 * rigidity(0.18) / AREA_MASS
    shape2 = (
        np.outer(np.sin(n * np.pi * 50 / 160), np.sin(n * np.pi * 40 / 100)) ** 2 * 4 / (AREA_MASS * 16e3)
    )
    root = brentq(lambda w2: 30e-6 * w2 * (shape2 / (omega2 - w2)).sum() - 1, 1, omega2[0, 0] * 0.999)
    found_hz = modes(board(Part("M", 50, 40, 0.1, 0.1, mass_g=30)), SIMPLE).frequencies_hz[0]
    assert found_hz == pytest.approx(np.sqrt(root) / (2 * np.pi), rel=2e-3)


def test_static_sag_and_slope_of_a_square_plate():
    square = board(length_mm=100)
    found = modes(square, replace(SIMPLE, poisson=0.3))
    motion = motion_at(found.deflections_mm[:1], np.array([[50.0, 50], [0, 50], [50, 0]]), square.size_mm)[
        ..., 0
    ]
    load = AREA_MASS / rigidity(0.3)
    assert motion[0, 0] == pytest.approx(0.00406235 * load * 100**4, rel=1e-4)
    assert [motion[1, 1], motion[2, 2]] == pytest.approx([0.01348 * load * 100**3] * 2, rel=1e-3)
    assert found.mass_fractions[0] == pytest.approx(64 / np.pi**4)


@pytest.mark.parametrize(
    "mechanics",
    [
        Mechanics({}),
        Mechanics({"left": "simple"}),
        Mechanics({"left": "simple"}, ((0, 30),)),
        Mechanics({}, ((10, 10), (20, 20), (70, 70))),
    ],
)
def test_an_unsupported_plate_is_refused(mechanics):
    with pytest.raises(InputError, match="unsupported"):
        Plate(board(), mechanics)
