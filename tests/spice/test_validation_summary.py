"""The figures of `sser validate`, on made-up strikes whose true errors are known."""

import numpy as np
import pandas as pd
import pytest

from sser.spice.validate import _summary


def made_up(rng, count=120, bias_ps=-1.5):
    """Two pulses for each strike, with one error between them. The last strikes reach nothing."""
    reaching = count - 20
    widths_ps, errors_ps = rng.uniform(120, 200, reaching), rng.normal(bias_ps, 4, reaching)
    pulses = pd.DataFrame(
        {
            "strike": range(reaching),
            "width_ps": widths_ps + errors_ps / 2,
            "spice_width_ps": widths_ps - errors_ps / 2,
        }
    )
    ours, theirs = (np.pad((pulses[name] - 100) / 1000, (0, 20)) for name in ("width_ps", "spice_width_ps"))
    strikes = pd.DataFrame(
        {
            "weight_fit": rng.uniform(1, 3, count),
            "capture": ours,
            "spice_capture": theirs,
            "spice_seconds": 1.0,
        }
    )
    return strikes, pd.concat([pulses, pulses], ignore_index=True)


def test_the_intervals_are_as_wide_as_the_figures_scatter():
    rng = np.random.default_rng(0)
    found = pd.DataFrame([_summary(1.0, *made_up(rng), 1e-6) for _ in range(200)])
    assert found["width_bias_ps"].mean() == pytest.approx(-1.5, abs=0.1)
    assert found["fit_error"].mean() == pytest.approx(59.25 / 60.75 - 1, abs=0.002)
    for figure, interval in (("width_bias_ps", "width_bias_ci95_ps"), ("fit_error", "fit_error_ci95")):
        assert found[interval].mean() == pytest.approx(1.98 * found[figure].std(), rel=0.15)


def test_strikes_that_reach_nothing_give_no_figures():
    strikes, pulses = made_up(np.random.default_rng(0))
    found = _summary(1.0, strikes.assign(capture=0.0, spice_capture=0.0), pulses[:0], 1e-6)
    assert np.isnan([found[name] for name in ("fit_error", "width_bias_ps", "width_bias_ci95_ps")]).all()
