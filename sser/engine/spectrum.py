"""How often each charge is collected, and how charges are drawn so that the harmful ones come up."""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32
from numpy.typing import NDArray

from sser.engine.compiled import inlined
from sser.engine.pack_math import exp, log, log_of_sum
from sser.engine.packs import Pack, at_least, at_most, where

# Some paths widen a pulse a lot, so even weak strikes can count. A charge is the mean of two at the same
# quantile: one from the site's aim, and one from a flattened spectrum that starts at the critical charge.
# Unlike a mixture of the two, that keeps the rate a single smooth hump over the random number.
_FLATTENING, _SLOPE_IN_GAP = 1.8, float32(0.5)  # the slope is at least this share of the way to the aim
_PATH_SPREAD = 0.12  # of the excess that a strike needs, between one path and another
_EVEN_LEVEL_SHARE = 0.2
_HALF, _ONE, _LEAST_SHARE = float32(0.5), float32(1), float32(2**-24)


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
    spectrum: Spectrum, critical_fc: Pack, centre: Pack, scale: Pack, u: Pack
) -> tuple[Pack, Pack]:
    """A charge, and the logarithm of the rate that it stands for, for each µm².

    `critical_fc` only steers the draw. The arguments are packs, or else float32.
    """
    if len(spectrum.levels_fc):
        return _draw_level(spectrum, critical_fc, centre, scale, u)
    slope_fc = float32(
        _FLATTENING * (spectrum.neutron_slope_fc if spectrum.neutron_fit else spectrum.alpha_slope_fc)
    )
    u = at_most(at_least(u, _LEAST_SHARE), _ONE - _LEAST_SHARE)
    slope_fc = at_least(_SLOPE_IN_GAP * critical_fc * (exp(centre) - _ONE), slope_fc)
    log_above = log(_ONE - u)
    broad_fc, aimed_fc = (
        critical_fc - slope_fc * log_above,
        critical_fc * exp(centre + scale * (log(u) - log_above)),
    )
    charge_fc, fc_per_share = (
        _HALF * (broad_fc + aimed_fc),
        _HALF * (slope_fc + aimed_fc * scale / u) / (_ONE - u),
    )
    log_density = _log_density(spectrum.neutron_fit, spectrum.neutron_slope_fc, charge_fc)
    if spectrum.alpha_fit:
        log_density = log_of_sum(
            log_density, _log_density(spectrum.alpha_fit, spectrum.alpha_slope_fc, charge_fc)
        )
    return charge_fc, log_density + log(fc_per_share)


@inlined
def _draw_level(
    spectrum: Spectrum, critical_fc: Pack, centre: Pack, scale: Pack, u: Pack
) -> tuple[Pack, Pack]:
    levels = len(spectrum.levels_fc)
    total = charge_fc = log_rate = float32(0) * u
    for level in range(levels):
        total += _level_promise(spectrum, level, critical_fc, centre, scale)
    for level in range(levels):
        promise = _level_promise(spectrum, level, critical_fc, centre, scale)
        chance = float32(1 - _EVEN_LEVEL_SHARE) * promise / total + float32(_EVEN_LEVEL_SHARE / levels)
        charge_fc = where(u >= 0, spectrum.levels_fc[level], charge_fc)
        log_rate = where(u >= 0, float32(math.log(spectrum.level_fits[level])) - log(chance), log_rate)
        u -= chance
    return charge_fc, log_rate


@inlined
def _level_promise(spectrum: Spectrum, level: int, critical_fc: Pack, centre: Pack, scale: Pack) -> Pack:
    ahead = (log(float32(spectrum.levels_fc[level]) / critical_fc) - centre) / scale + _ONE
    share = float32(spectrum.level_fits[level] / max(spectrum.level_fits[0], 1e-300))
    return share * log(_ONE + exp(at_most(ahead + ahead, 30))) + float32(1e-30)


@inlined
def _log_density(fit: float, slope_fc: float, charge_fc: Pack) -> Pack:
    return float32(math.log(max(fit / slope_fc, 1e-300))) - charge_fc / float32(slope_fc)


@inlined
def _alphas_above(spectrum: Spectrum, charge_fc: float) -> float:
    return spectrum.alpha_fit * math.exp(-charge_fc / spectrum.alpha_slope_fc) if spectrum.alpha_fit else 0.0


@inlined
def _density(spectrum: Spectrum, charge_fc: float) -> float:
    neutrons = (
        spectrum.neutron_fit * math.exp(-charge_fc / spectrum.neutron_slope_fc) / spectrum.neutron_slope_fc
    )
    return neutrons + _alphas_above(spectrum, charge_fc) / spectrum.alpha_slope_fc
