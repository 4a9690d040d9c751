"""How often each charge is collected, and how charges are drawn so that the harmful ones come up."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sser.engine.compiled import inlined

# Some paths widen a pulse a lot, so even the weakest strikes can count. This share of the strikes follows a
# flattened spectrum from the critical charge up, which bounds every strike's weight.
_BROAD_SHARE, _FLATTENING = 0.55, 1.8
_PATH_SPREAD = 0.12  # of the excess that a strike needs, between one path and another
_EVEN_LEVEL_SHARE = 0.2


class Spectrum(NamedTuple):
    """Rates are in FIT for each µm² of drain, over all charges; each falls off with its own slope."""

    neutron_fit: float
    neutron_slope_fc: float
    alpha_fit: float
    alpha_slope_fc: float
    levels_fc: NDArray[np.float64]  # fixed charges, or none
    level_fits: NDArray[np.float64]  # the rate of the charges from each level up to the next


class Aim(NamedTuple):
    """Where the harmful strikes on one site, in one state, are expected: a logistic law of the excess."""

    centre: float
    scale: float
    steepness: float  # the rate falls by a factor of e for each 1/steepness of excess
    rate: float  # roughly the rate of captured strikes times their spare excess, for each µm²


@inlined
def rate_above(spectrum: Spectrum, charge_fc: float) -> float:
    neutrons = spectrum.neutron_fit * math.exp(-charge_fc / spectrum.neutron_slope_fc)
    return neutrons + _alphas_above(spectrum, charge_fc)


@inlined
def alpha_share(spectrum: Spectrum, charge_fc: float) -> float:
    if spectrum.alpha_fit == 0:
        return 0.0
    return (
        _alphas_above(spectrum, charge_fc)
        / spectrum.alpha_slope_fc
        / max(_density(spectrum, charge_fc), 1e-300)
    )


@inlined
def take_aim(spectrum: Spectrum, critical_fc: float, needed_excess: float, is_graded: bool) -> Aim:
    """`is_graded`: a pulse counts by how much it exceeds the window, and not in full once it arrives."""
    needed_fc = critical_fc * math.exp(needed_excess)
    above = max(rate_above(spectrum, needed_fc), 1e-300)
    steepness = max(needed_fc * _density(spectrum, needed_fc) / above, 1.0)
    order = 2.0 if is_graded else 1.0  # of the gamma law that the harmful strikes follow
    centre = needed_excess + 0.75 * order / steepness - min(steepness * _PATH_SPREAD**2, 2.5 * _PATH_SPREAD)
    scale = 0.55 * math.sqrt(0.7 * order / steepness**2 + _PATH_SPREAD**2)
    return Aim(centre, scale, steepness, above / steepness if is_graded else above)


@inlined
def draw_charge(
    spectrum: Spectrum, critical_fc: float, centre: float, scale: float, u: float
) -> tuple[float, float]:
    """A charge, and the rate that it stands for, for each µm². `critical_fc` only steers the draw."""
    if len(spectrum.levels_fc):
        return _draw_level(spectrum, critical_fc, centre, scale, u)
    slope_fc = spectrum.neutron_slope_fc if spectrum.neutron_fit else spectrum.alpha_slope_fc
    slope_fc *= _FLATTENING
    if u < _BROAD_SHARE:
        charge_fc = critical_fc - slope_fc * math.log(1 - u / _BROAD_SHARE)
        odds = (charge_fc / critical_fc / math.exp(centre)) ** (1 / scale)
    else:
        odds = (u - _BROAD_SHARE) / (1 - u)
        charge_fc = critical_fc * math.exp(centre + scale * math.log(odds))
    drawn = (1 - _BROAD_SHARE) / (2 + odds + 1 / odds) / (scale * charge_fc)
    if charge_fc >= critical_fc:
        drawn += _BROAD_SHARE * math.exp((critical_fc - charge_fc) / slope_fc) / slope_fc
    return charge_fc, _density(spectrum, charge_fc) / drawn


@inlined
def _draw_level(
    spectrum: Spectrum, critical_fc: float, centre: float, scale: float, u: float
) -> tuple[float, float]:
    levels = len(spectrum.levels_fc)
    total = 0.0
    for level in range(levels):
        total += _level_promise(spectrum, level, critical_fc, centre, scale)
    level, chance = 0, 1.0
    for level in range(levels):
        promise = _level_promise(spectrum, level, critical_fc, centre, scale)
        chance = (1 - _EVEN_LEVEL_SHARE) * promise / total + _EVEN_LEVEL_SHARE / levels
        u -= chance
        if u < 0:
            break
    return spectrum.levels_fc[level], spectrum.level_fits[level] / chance


@inlined
def _level_promise(spectrum: Spectrum, level: int, critical_fc: float, centre: float, scale: float) -> float:
    ahead = (math.log(spectrum.levels_fc[level] / critical_fc) - centre) / scale + 1
    return spectrum.level_fits[level] * math.log1p(math.exp(min(2 * ahead, 30.0))) + 1e-300


@inlined
def _alphas_above(spectrum: Spectrum, charge_fc: float) -> float:
    return spectrum.alpha_fit * math.exp(-charge_fc / spectrum.alpha_slope_fc) if spectrum.alpha_fit else 0.0


@inlined
def _density(spectrum: Spectrum, charge_fc: float) -> float:
    neutrons = (
        spectrum.neutron_fit * math.exp(-charge_fc / spectrum.neutron_slope_fc) / spectrum.neutron_slope_fc
    )
    return neutrons + _alphas_above(spectrum, charge_fc) / spectrum.alpha_slope_fc
