"""One circuit under more and more Sobol dimensions, and under more and more variation."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sser.engine.planning import REPLICATES
from sser.engine.rounds import Floats
from sser.engine.sobol import MAX_SOBOL_DIMENSIONS
from sser.engine.trials import Bench, Trial

SIGMAS = (0.0, 0.025, 0.05, 0.075, 0.10)
_BANDS, _BAND_STEP_FC = 4, 5
_LEAST_TOP_DIMENSIONS = 16

Row = dict[str, Any]


def sweep_dimensions(bench: Bench, mc: Trial, depth: int, report: Callable[[str], None]) -> list[Row]:
    """Each makes the strikes of `mc`, which is the row for none. The sweep ends past the logic depth."""
    rows = [{"dimensions": 0, "depth": depth, "interval": mc.interval, "strike_ratio": 1.0}]
    counts = [1, 2, 3, 4, 6, 8]
    while counts[-1] < min(max(depth + 1, _LEAST_TOP_DIMENSIONS), MAX_SOBOL_DIMENSIONS):
        counts.append(2 * counts[-1])
    for count in counts:
        report(f"{count} dimensions")
        interval = bench.run(mc.outcome.plan, method="qmc", sobol_dimensions=count).interval
        ratio = (mc.interval / interval) ** 2 if interval else np.nan
        rows.append({"dimensions": count, "depth": depth, "interval": interval, "strike_ratio": ratio})
    return rows


def sweep_variation(bench: Bench, qmc: Trial, report: Callable[[str], None]) -> list[Row]:
    """The bands are the fixed charges, or else about the quarters of the nominal rate."""
    plan, trials = replace(qmc.outcome.plan, replicates=REPLICATES), []
    for sigma in SIGMAS:
        report(f"{sigma:.1%} variation")
        trials.append(bench.run(plan, method="qmc", sigma=sigma))
    levels_fc = bench.target.settings.charges_fc
    starts_fc = (
        np.unique(np.array(levels_fc, int)) if levels_fc else _band_starts_fc(trials[0].outcome.by_charge)
    )
    return [
        {
            "sigma": sigma,
            "from_fc": float(start_fc),
            "to_fc": float(end_fc),
            "fit": float(fit),
            "total_fit": trial.fit,
            "total_fit_ci95": trial.fit_ci95,
        }
        for sigma, trial in zip(SIGMAS, trials, strict=True)
        for start_fc, end_fc, fit in zip(
            starts_fc,
            [*starts_fc[1:], np.nan],
            np.add.reduceat(trial.outcome.by_charge, starts_fc),
            strict=True,
        )
    ]


def _band_starts_fc(by_fc: Floats) -> NDArray[np.int64]:
    cumulative = np.cumsum(by_fc)
    edges_fc = np.searchsorted(cumulative, np.arange(_BANDS) / _BANDS * cumulative[-1])
    return np.unique(np.rint(edges_fc / _BAND_STEP_FC).astype(np.int64) * _BAND_STEP_FC).clip(
        max=len(by_fc) - 1
    )
