"""The Sobol points are SciPy's, scrambled as evenly, whatever has become of the kept direction numbers."""

import numpy as np
import pytest
from scipy import special
from scipy.stats import kstest, qmc

from sser.engine import kept_numbers, sobol
from sser.engine.intervals import normal_quantile, student_95


class NoNoise:
    def integers(self, high, size, dtype):
        return np.zeros(size, dtype)


@pytest.mark.parametrize(("dimensions", "bits"), [(1, 0), (3, 1), (1024, 12), (5, 16)])
def test_without_noise_the_points_are_scipys(dimensions, bits):
    expected = qmc.Sobol(dimensions, scramble=False, bits=32).random_base2(bits)
    assert np.array_equal(sobol.sobol_bits(dimensions, bits, NoNoise()) / 2**32, expected)


def test_aligned_runs_of_scrambled_points_are_nets():
    points = sobol.sobol_bits(40, 10, np.random.default_rng(1))
    for run in points.reshape(16, 64, 40):
        assert (np.sort(run >> 26, axis=0) == np.arange(64)[:, None]).all()
        assert len({(x >> 29, y >> 29) for x, y in run[:, :2].tolist()}) == 64


def test_the_scramble_is_as_random_as_scipys():
    """A shift alone would leave the difference of two points fixed."""
    rng = np.random.default_rng(2)
    ours = np.array([sobol.sobol_bits(4, 4, rng) for _ in range(1000)])
    theirs = np.array([qmc.Sobol(4, bits=32, rng=rng).random_base2(4) * 2**32 for _ in range(1000)], "u4")
    assert kstest(ours[:, 5, 2] / 2**32, "uniform").pvalue > 0.001
    for other in (1, 2, 7, 12):
        assert kstest(ours[:, 0, 3] ^ ours[:, other, 3], theirs[:, 0, 3] ^ theirs[:, other, 3]).pvalue > 0.001


@pytest.mark.parametrize("kind", ["u4", "f8"])
def test_a_damaged_file_is_made_anew(kind, tmp_path, monkeypatch):
    right, made = np.arange(600).reshape(20, 30), []

    def is_right():
        found = kept_numbers.kept_numbers("table", right.shape, kind, lambda: made.append(1) or right)
        return np.array_equal(found, right) and found.dtype == kind

    monkeypatch.setattr(kept_numbers, "cache_folder", lambda: tmp_path)
    assert is_right() and is_right() and len(made) == 1
    [path] = tmp_path.iterdir()
    content = path.read_bytes()
    flipped = [
        content[:k] + bytes([content[k] ^ 1]) + content[k + 1 :] for k in (3, 20, 999, len(content) - 1)
    ]
    damaged = [b"", content[:-4], content[:999], content + b"1234", bytes(len(content)), *flipped]
    for wrong in damaged:
        path.write_bytes(wrong)
        assert is_right() and path.read_bytes() == content
    assert len(made) == 1 + len(damaged)
    for unwritable in (path, None):
        monkeypatch.setattr(kept_numbers, "cache_folder", lambda folder=unwritable: folder)
        assert is_right()


def test_quantiles_are_scipys():
    shares = (np.arange(4096) + 0.5) / 4096
    assert normal_quantile(shares) == pytest.approx(special.ndtri(shares), rel=1e-14)
    for degrees in range(1, 300):
        assert student_95(degrees) == pytest.approx(special.stdtrit(degrees, 0.975), rel=1e-13)
