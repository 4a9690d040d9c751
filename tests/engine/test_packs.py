"""The vector operations against NumPy and SciPy, on this processor and on plainer ones."""

import os
import platform
import subprocess
import sys

import numpy as np
import pytest
from llvmlite.binding import get_host_cpu_features
from numba import njit
from scipy.interpolate import RegularGridInterpolator
from scipy.special import ndtri

from sser.engine.draws import bits_at, make_points, normal_of
from sser.engine.interpolation import NARROW, WIDE, interpolate_narrow, interpolate_wide
from sser.engine.pack_code import NEAR, ROW
from sser.engine.pack_math import exp, log, log_of_sum
from sser.engine.pack_memory import (
    gather,
    gather_near,
    read,
    read_rows,
    write,
    write_chosen,
    write_rows,
)
from sser.engine.packs import PACK, at_least, at_most, count_true, lane_numbers, largest, where


def test_operators_work_lane_by_lane():
    @njit
    def compute(ints, floats, found):
        i, x = read(ints, 0), read(floats, 0)
        write(found, 0, where((i & 1 == 1) & ~(x < 0), x * i - 1, 2 / x))
        write(found, PACK, (i << 28 >> 28) ^ 5)
        write(found, 2 * PACK, at_most(at_least(x / (i & 2) * 0, -1), 1))
        return count_true(x > 0), largest(i)

    rng = np.random.default_rng(0)
    i, x = rng.integers(-99, 99, PACK, np.int32), rng.normal(size=PACK).astype(np.float32)
    found = np.zeros((3, PACK), np.float32)
    assert compute(i, x, found) == ((x > 0).sum(), i.max())
    np.testing.assert_allclose(found[0], np.where((i & 1 == 1) & (x >= 0), x * i - 1, 2 / x), rtol=1e-5)
    assert found[1].tolist() == (i & 15 ^ 5).tolist()
    assert found[2].tolist() == np.where(i & 2, 0, -1).tolist()  # NaN becomes the bound


def test_lanes_reach_their_own_places():
    @njit
    def move(table, rows, picked, scattered, in_order):
        places = read(rows, 0)
        write(picked, 0, gather(table, places))
        write(picked, PACK, gather_near(table, 7, places & NEAR - 1))
        write_chosen(picked, 2 * PACK, places & 1 == 1, gather(table, places))
        write_rows(scattered, places, read_rows(table, places))
        write_rows(in_order, 3, read_rows(table, places))

    rng = np.random.default_rng(1)
    table, rows = rng.random((50, ROW), np.float32), rng.permutation(50).astype(np.int32)[:PACK]
    picked, (scattered, in_order) = np.zeros((3, PACK), np.float32), np.zeros((2, 50, ROW), np.float32)
    move(table, rows, picked, scattered, in_order)
    flat, odd = table.ravel(), rows[rows % 2 == 1]
    assert (picked[0] == flat[rows]).all() and (picked[1] == flat[7 + rows % NEAR]).all()
    assert (picked[2, : len(odd)] == flat[odd]).all()
    assert (scattered == table * np.isin(np.arange(50), rows)[:, None]).all()
    assert (in_order[3 : 3 + PACK] == table[rows]).all() and in_order.astype(bool).sum() == PACK * ROW


def test_any_set_of_lanes_is_written_without_gaps():
    @njit
    def count_wrong(found):
        wrong = 0
        for chosen in range(1 << PACK):
            write_chosen(found, 1, chosen >> lane_numbers() & 1 == 1, lane_numbers())
            place = 1
            for lane in range(PACK):
                if chosen >> lane & 1:
                    wrong, place = wrong + (found[place] != lane), place + 1
        return wrong

    found = np.full(PACK + 2, -1, np.int32)
    assert count_wrong(found) == 0 and found[[0, -1]].tolist() == [-1, -1]


@pytest.mark.parametrize(("interpolate", "width"), [(interpolate_narrow, NARROW), (interpolate_wide, WIDE)])
def test_interpolation_is_scipys_for_packs_and_for_numbers(interpolate, width):
    @njit
    def look_up(table, cells, shares, found):
        each = read(shares, 2 * PACK), read(shares, PACK), read(shares, 0)
        values = interpolate(table, read(cells, 0), (5, 20), each)
        for k in range(width):
            write(found, k * PACK, values[k])
        return interpolate(table, cells[0], (5, 20), (shares[2, 0], shares[1, 0], shares[0, 0]))

    rng = np.random.default_rng(2)
    table, points = rng.random((3, 4, 5, width), np.float32), rng.random((PACK, 3), np.float32) * [2, 3, 4]
    cells, found = (points.astype(int) @ [20, 5, 1]).astype(np.int32), np.zeros((width, PACK), np.float32)
    first = look_up(table, cells, np.ascontiguousarray(points.T % 1, np.float32), found)
    expected = RegularGridInterpolator([np.arange(n) for n in (3, 4, 5)], table.astype(float))(points)
    np.testing.assert_allclose(found.T, expected, atol=1e-6)
    np.testing.assert_allclose(first, expected[0], atol=1e-6)


def test_exp_and_log_are_right_to_the_last_few_bits():
    @njit
    def compute(x, found):
        for k in range(0, len(x), PACK):
            write(found, k, exp(read(x, k)))
            write(found, len(x) + k, log(read(found, k)))
            write(found, 2 * len(x) + k, log_of_sum(read(x, k), 1.5))
        return exp(x[-1]), log(x[-1])

    x, found = np.linspace(-80, 80, 4096, dtype=np.float32), np.zeros((3, 4096), np.float32)
    assert compute(x, found) == pytest.approx((np.exp(80.0), np.log(80.0)), rel=1e-5)
    exact = x.astype(float)
    assert (abs(found[0] / np.exp(exact) - 1) < 3e-7 * (1 + abs(exact))).all()
    np.testing.assert_allclose(found[1], np.log(found[0].astype(float)), rtol=3e-7, atol=2e-7)
    np.testing.assert_allclose(found[2], np.logaddexp(exact, 1.5), rtol=1e-6)


def test_normal_deviates_are_the_quantiles_and_keep_their_moments():
    @njit
    def every_deviate(points, found):
        for k in range(0, len(found), PACK):
            write(found, k, normal_of(points, k + lane_numbers()))
        return normal_of(points, 1000)

    found = np.zeros(1 << 16, np.float32)
    assert every_deviate(make_points(0, np.random.default_rng(0)), found) == pytest.approx(found[1000])
    deviates = found.astype(float)
    assert abs(deviates - ndtri((np.arange(1 << 16) + 0.5) / (1 << 16))).max() < 0.007
    assert deviates.mean() == 0 and deviates.var() == pytest.approx(1, abs=2e-4)
    assert np.exp(-2 * (deviates + 1)).mean() == pytest.approx(1, abs=0.005)  # the weight of the largest tilt


def test_sobol_dimensions_are_balanced_and_the_others_independent():
    @njit
    def draw(points, first, found):
        for dimension in range(len(found)):
            for k in range(0, found.shape[1], PACK):
                write(
                    found,
                    dimension * found.shape[1] + k,
                    bits_at(points, first + k + lane_numbers(), dimension),
                )

    points, found = make_points(3, np.random.default_rng(3)), np.zeros((2, 6, 4096), np.uint32)
    draw(points, 0, found[0])
    draw(points, 4096, found[1])
    cells = (found[0, 0] >> 26) * 64 + (found[0, 1] >> 26)
    assert len(np.unique(cells)) == 4096 and len(np.unique(found[0, 2] >> 20)) == 4096
    assert not np.isin(found[0], found[1]).any()
    shares = np.vstack([found[0], found[0, 3:, ::-1], np.roll(found[0, 3:], 1, axis=1)]) / 2**32
    assert abs(np.corrcoef(shares) - np.eye(12)).max() < 0.06 and abs(shares.mean(axis=1) - 0.5).max() < 0.02


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the other paths are this processor's own")
@pytest.mark.parametrize("features", ["", "+avx,+avx2"])
def test_the_same_holds_on_a_plainer_processor(features):
    if features and not get_host_cpu_features()["avx2"]:
        pytest.skip("this processor has no AVX2")
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", __file__, "-k", "not plainer"]
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features}
    done = subprocess.run(command, capture_output=True, text=True, env=environment, check=False)
    assert "8 passed" in done.stdout, done.stdout
