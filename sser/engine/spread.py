"""How the soft-error rate differs from one die to the next."""

import math
import threading
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sser.engine.design import Design
from sser.engine.dies import UTILISATION, Dies
from sser.engine.intervals import half_width, normal_quantile
from sser.engine.pools import stream
from sser.engine.result import Result
from sser.engine.rounds import Floats, Plan, using
from sser.engine.runner import Runner
from sser.engine.strikers import Engine, with_target
from sser.engine.transients import Progress, TransientRates, estimate_transients
from sser.engine.variation import SHARED, Variation

PERCENTILES = (5, 50, 95)
_REPLICATES = 4
_FIRST_STRIKES, _MOST_STRIKES = 1024, 16_384  # on one die, in one replicate
_NOISE_IN_SPREAD = 1 / 3  # noise this small widens the spread by 5%, and that is then taken out
_FIRST_ROUND = 1000  # the rounds of the mean rate come before, and have other random numbers


@dataclass(frozen=True, eq=False)
class DieRates:
    """Of transients."""

    fit: Floats  # by die, without the noise, and scaled so that their mean is the mean rate
    noise_fit: float  # the standard error of one die, before it was taken out
    own_mean_fit: float  # before the scaling: a second estimate of the mean rate
    own_mean_fit_ci95: float
    strikes: int


def with_spread(
    result: Result,
    design: Design,
    striker: Engine,
    rates: TransientRates,
    on_progress: Progress = lambda *_: None,
    runner: Runner | None = None,
) -> Result:
    """Flip-flops add the same rate to every die."""
    dies = Dies(design, striker.target, striker.target.settings.die_count)
    found = rate_dies(striker, dies, rates, on_progress, runner)
    fit = found.fit + result.seu_fit
    spread: dict[str, Any] = {"dies": dies.count}
    for percentile in PERCENTILES:
        share = percentile / 100
        doubt = normal_quantile(0.975) * math.sqrt(share * (1 - share) / dies.count)  # of its rank
        low, value, high = np.quantile(fit, np.clip(share + doubt * np.arange(-1, 2), 0, 1), method="hazen")
        spread |= {f"p{percentile}_fit": float(value), f"p{percentile}_fit_ci95": float(high - low) / 2}
    spread |= {
        "mean_fit": float(fit.mean()),
        "deviation_fit": float(fit.std(ddof=1)),
        "noise_fit": float(found.noise_fit),
        "own_mean_fit": found.own_mean_fit + result.seu_fit,
        "own_mean_fit_ci95": found.own_mean_fit_ci95,
        "placement": dies.placement,
        "strikes": found.strikes,
    }
    return replace(result, die_spread=spread, warnings=(*result.warnings, *_notes(result, dies, found)))


def rate_dies(
    striker: Engine,
    dies: Dies,
    rates: TransientRates,
    on_progress: Progress = lambda *_: None,
    runner: Runner | None = None,
) -> DieRates:
    """Every die takes the same strikes, so most of the sampling error is common to them and cancels.

    What is left shows as a disagreement between the replicates, and its variance is taken out of the spread.
    """
    if rates.fit <= 0:
        return DieRates(np.zeros(dies.count), 0.0, 0.0, 0.0, 0)
    target, each, strikes = striker.target, _FIRST_STRIKES, 0
    with using(runner, target) as runner:
        for attempt in range(2):
            plans = [_plan(striker, rates, each, _FIRST_ROUND + attempt, k) for k in range(_REPLICATES)]
            strikes += dies.count * sum(int(plan.counts.sum()) for plan, _ in plans)
            rate_die = partial(_rate_die, striker, dies, plans, runner.stop)
            by_replicate = np.zeros((dies.count, _REPLICATES))
            for number, row in enumerate(runner.map(rate_die, ((k,) for k in range(dies.count)))):
                by_replicate[number] = row
                on_progress(number + 1, dies.count, "dies")
            fit, noise_fit = without_noise(by_replicate)
            allowed_fit = max(_NOISE_IN_SPREAD * fit.std(), target.settings.precision / 2 * rates.fit)
            if noise_fit <= allowed_fit:
                break
            each = min(math.ceil(1.5 * each * (noise_fit / allowed_fit) ** 2), _MOST_STRIKES)
    scale = rates.fit / fit.mean() if fit.any() else 0.0
    of_dies = normal_quantile(0.975) * fit.std(ddof=1) / math.sqrt(dies.count)
    own_ci95 = math.hypot(half_width(by_replicate.mean(axis=0)), of_dies)
    return DieRates(fit * scale, noise_fit * scale, float(fit.mean()), own_ci95, strikes)


def without_noise(by_replicate: Floats) -> tuple[Floats, float]:
    """Each die's rate, drawn towards the mean by as much as noise widens the spread, and that noise."""
    dies, replicates = by_replicate.shape
    fit = by_replicate.mean(axis=1)
    if not fit.var():
        return fit, 0.0
    residuals = by_replicate - np.outer(fit, by_replicate.mean(axis=0) / fit.mean())
    noise = float((residuals**2).sum()) / ((dies - 1) * (replicates - 1) * replicates)
    kept = math.sqrt(max(1 - noise / fit.var(ddof=1), 0.0))
    return fit.mean() + kept * (fit - fit.mean()), math.sqrt(noise)


def percentile_nodes(striker: Engine, percentile: float = 95, runner: Runner | None = None) -> pd.Series:
    """Each node's rate of transients, by name, on dies whose die-to-die part is at this percentile.

    The rest of the variation is averaged over, as it falls on other nodes in each die.
    """
    target, settings = striker.target, striker.target.settings
    relative_sigma = settings.sigma / target.mapped.library.sigma
    die = np.zeros((len(target.graph.stages), 3), np.float32)
    die[:, SHARED] = relative_sigma * math.sqrt(settings.die_share) * normal_quantile(percentile / 100)
    spatial_sigma = np.float32(relative_sigma * math.sqrt(settings.spatial_share))
    weak = replace(target, variation=Variation(target.variation.own_sigma, spatial_sigma, die))
    node_fit = estimate_transients(with_target(striker, weak), runner=runner).node_fit.mean(axis=0)
    return pd.Series(node_fit, np.array(target.mapped.circuit.net_names, object)[target.node_net], name="fit")


def _plan(
    striker: Engine, rates: TransientRates, strikes: int, number: int, replicate: int
) -> tuple[Plan, Floats]:
    """Strikes by the sites' rates, and each struck site's weight: only a sample of minor sites is struck."""
    target, site_fit = striker.target, rates.counted.sites["fit"]
    expected = strikes * (0.9 * site_fit / site_fit.sum() + 0.1 * target.has_path / target.has_path.sum())
    rng = stream(target.settings.seed, "die sites", number, replicate)
    order = rng.permutation(len(expected))
    counts = np.zeros(len(expected), np.int64)
    counts[order] = np.diff(np.floor(np.cumsum(expected[order]) + rng.random()), prepend=0)
    return Plan(number, counts, _REPLICATES, 1, 0), 1 / np.minimum(expected[counts > 0], 1.0)


def _rate_die(
    striker: Engine, dies: Dies, plans: list[tuple[Plan, Floats]], stop: threading.Event, number: int
) -> list[float]:
    on_die = with_target(striker, replace(striker.target, variation=dies.variation(number)))
    return [
        float((on_die.strike(plan, replicate, range(1), stop).sites["fit"] * weights).sum())
        for replicate, (plan, weights) in enumerate(plans)
    ]


def _notes(result: Result, dies: Dies, found: DieRates) -> list[str]:
    notes = []
    if dies.placement == "stand-in":
        notes.append(
            f"With no DEF, the spatial variation uses a stand-in placement: cones of logic side by side in a "
            f"square of {dies.side_um:.3g} µm, {UTILISATION:.0%} full."
        )
    if result.seu_fit:
        notes.append(
            f"Flip-flops are not varied: their {result.seu_fit / result.fit:.0%} of the rate is the "
            "same on every die, so the true spread across dies is wider."
        )
    if found.noise_fit > found.fit.std():
        notes.append(
            f"The dies differ by less than the sampling noise of one ({found.noise_fit / result.fit:.2%}), "
            "so their percentiles are rough."
        )
    return notes
