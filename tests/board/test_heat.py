from dataclasses import replace

import numpy as np
import pytest
from scipy.constants import Stefan_Boltzmann

from sser.board.geometry import footprints_mm
from sser.board.heat import FastHeat, solve_heat
from sser.board.model import Cooling, Part, Sink, laminate_conductivity_w_mk
from tests.board.boards import COLD_RIM, board

SHEET_W_K = 20 * 2e-3
SOURCES = (Part("A", 40, 32, 16, 16, 2.0, 5.0), Part("B", 112, 60, 32, 8, 1.0))
MIXED = Cooling(20, {"left": Sink(40, 1.5), "back": Sink(55)}, 8.0, 0.0, 4.0)


def test_laminate_conductivity():
    assert laminate_conductivity_w_mk(4 * 0.035 * 0.7, 1.6) == pytest.approx(22.24, abs=0.005)


def strip_error(cell_mm):
    strip = board(Part("all", 80, 50, 160, 100, 4.0), cooling=Cooling(0, {"left": Sink(0), "right": Sink(0)}))
    peak_k = 4.0 / (0.16 * 0.1) * 0.16**2 / (8 * SHEET_W_K)
    field_c = solve_heat(strip, cell_mm=cell_mm).temperature_c
    along = (np.arange(len(field_c)) + 0.5) / len(field_c)
    return np.abs(field_c - (4 * peak_k * along * (1 - along))[:, None]).max() / peak_k


def double_series_c(parts, film_w_m2k):
    """The mean under each part, with the rim at 0 °C."""
    n = np.arange(1, 1501)

    def means(centre_mm, size_mm, span_mm):
        return np.sin(n * np.pi * centre_mm / span_mm) * np.sinc(n * size_mm / (2 * span_mm))

    shapes = [np.outer(means(p.x_mm, p.length_mm, 160), means(p.y_mm, p.width_mm, 100)) for p in parts]
    source = 4 / (0.16 * 0.1) * sum(part.power_w * shape for part, shape in zip(parts, shapes, strict=True))
    stiffness = SHEET_W_K * np.add.outer((n * np.pi / 0.16) ** 2, (n * np.pi / 0.1) ** 2) + 2 * film_w_m2k
    return np.array([(source / stiffness * shape).sum() for shape in shapes])


def series_errors(cells_mm):
    cooled, exact_c = (
        board(*SOURCES, cooling=replace(COLD_RIM, convection_w_m2k=10)),
        double_series_c(SOURCES, 10),
    )
    return [np.abs(solve_heat(cooled, cell_mm=cell).under_parts_c / exact_c - 1).max() for cell in cells_mm]


def test_strip_converges_at_second_order():
    assert strip_error(None) < 2e-4
    assert np.log2(strip_error(4) / strip_error(2)) == pytest.approx(2, abs=0.01)


def test_double_series_converges_at_second_order():
    default, coarse, fine = series_errors([None, 2, 1])
    assert default < 0.01
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.1)


def test_wedge_lock_resistance_and_theta_jc_add_their_drops():
    ideal, real = (solve_heat(board(*SOURCES, cooling=Cooling(0, {"left": Sink(30, r)}))) for r in (0, 2))
    assert real.temperature_c.mean() - ideal.temperature_c.mean() == pytest.approx(3 * 2)
    assert real.junction_c - real.under_parts_c == pytest.approx([10, 0])


@pytest.mark.parametrize("walls_c", [25, -270])
def test_a_good_conductor_radiates_by_the_fourth_power(walls_c):
    plate = board(*SOURCES, conductivity_w_mk=1e5, cooling=Cooling(walls_c, emissivity=0.8, cell_mm=5))
    area_m2 = 2 * 0.16 * 0.1 + 2 * 0.26 * 0.002
    expected_k = (3 / (0.8 * Stefan_Boltzmann * area_m2) + (walls_c + 273.15) ** 4) ** 0.25
    assert solve_heat(plate).temperature_c.mean() + 273.15 == pytest.approx(expected_k, abs=0.01)


def test_a_good_conductor_convects_from_faces_and_edges():
    plate = board(*SOURCES, conductivity_w_mk=1e5, cooling=Cooling(25, convection_w_m2k=10, cell_mm=5))
    assert solve_heat(plate).temperature_c.mean() == pytest.approx(25 + 3 / (10 * 0.03304), abs=0.01)


@pytest.mark.parametrize("emissivity", [0, 0.9])
def test_solvers_agree_and_heat_out_is_heat_in(emissivity):
    mixed = board(*SOURCES, cooling=replace(MIXED, emissivity=emissivity))
    direct, iterated = solve_heat(mixed), solve_heat(mixed, "gauss-seidel")
    assert iterated.temperature_c == pytest.approx(direct.temperature_c, abs=1e-6)
    assert sum(direct.heat_out_w.values()) == pytest.approx(3, rel=1e-9)


@pytest.mark.parametrize(("emissivity", "tolerance_k"), [(0, 1e-9), (0.9, 0.2)])
def test_the_search_model_is_the_same_differences(emissivity, tolerance_k):
    first = board(
        SOURCES[0], replace(SOURCES[1], rotation_deg=30), cooling=replace(MIXED, emissivity=emissivity)
    )
    moved = first.moved_to(np.array([[17.3, 81.1], [101.7, 22.9]]))
    quick_c = FastHeat(first).under_parts_c(
        moved.positions_mm, footprints_mm(moved), moved.of_parts("power_w")
    )
    assert quick_c == pytest.approx(solve_heat(moved).under_parts_c, abs=tolerance_k)
