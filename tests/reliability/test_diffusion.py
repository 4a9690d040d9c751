import numpy as np
import pytest
from scipy import stats

from sser.reliability.diffusion import dm_log_hazard, dn_log_hazard, in_series, log10_failure, survival_at


@pytest.mark.parametrize(
    ("age", "variation", "dm", "dn"),
    [(0.5, 0.7, 0.843789, 0.771459), (1, 1, 0.5, 0.331898), (0.9, 0.03, 0.999779, 0.999767)],
)
def test_check_values(age, variation, dm, dn):
    assert survival_at(dm_log_hazard(age, variation)) == pytest.approx(dm, abs=5e-7)
    assert survival_at(dn_log_hazard(age, variation)) == pytest.approx(dn, abs=5e-7)


@pytest.mark.parametrize("v", [0.3, 0.7, 1.5])
def test_both_tails_agree_with_scipy(v):
    ages = np.geomspace(0.02, 30, 60)
    pairs = ((dm_log_hazard, stats.fatiguelife(v)), (dn_log_hazard, stats.invgauss(v**2, scale=v**-2)))
    for ours, theirs in pairs:
        assert survival_at(ours(ages, v)) == pytest.approx(theirs.sf(ages), rel=1e-8, abs=0)
        assert 10 ** log10_failure(ours(ages, v)) == pytest.approx(theirs.cdf(ages), rel=1e-8, abs=0)


@pytest.mark.parametrize("log_hazard", [dm_log_hazard, dn_log_hazard])
@pytest.mark.parametrize("v", [0.01, 1, 10])
def test_hazard_keeps_rising_where_survival_rounds_to_one_or_zero(log_hazard, v):
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        values = log_hazard(np.concatenate([[0], np.geomspace(1e-100, 1e100, 401)]), v)
    assert np.isfinite(values).all()
    assert (np.diff(values) > 0).all()


def test_survivals_in_series_multiply():
    members = dm_log_hazard([0.3, 0.5, 2.0], 0.7)
    assert survival_at(in_series(members)) == pytest.approx(survival_at(members).prod())
    assert survival_at(in_series([])) == 1
