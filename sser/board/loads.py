"""How each load drives the plate's modes, and how many stress cycles it is worth."""

from typing import NamedTuple

import numpy as np
from scipy.constants import g
from scipy.special import gamma

from sser.board.model import Load, RandomVibration, Shock, Sine
from sser.board.plate import Modes

G_MM_S2 = g * 1e3
RANDOM_PEAK_SIGMAS = 3.0


class Response(NamedTuple):
    """A load as a few patterns of deflection, from which any quantity's amplitude follows."""

    patterns_mm_s2: np.ndarray  # [pattern, share of Modes]
    cycles: float
    random: bool = False  # the amplitude is then 3σ, and the peaks follow Rayleigh's distribution
    ringing: float = 0.0  # the free vibration after a shock, as a fraction of the peak
    may_coincide: bool = False  # the patterns can all peak at once; otherwise they add in squares

    def amplitude(self, by_share: np.ndarray) -> np.ndarray:
        """[quantity] from [quantity, share]."""
        values = self.patterns_mm_s2 @ by_share.T
        return (
            np.abs(values).sum(axis=0)
            if self.may_coincide
            else np.sqrt(np.einsum("pq,pq->q", values, values))
        )

    def cycles_at_amplitude(self, exponent: np.ndarray, damping: float) -> np.ndarray:
        """The number of full cycles that does the same damage, by Miner's rule."""
        if self.random:
            return self.cycles * (np.sqrt(2) / RANDOM_PEAK_SIGMAS) ** exponent * gamma(1 + exponent / 2)
        return self.cycles * (1 + self.ringing**exponent / -np.expm1(-2 * np.pi * damping * exponent))


def respond(load: Load, modes: Modes, damping: float) -> Response:
    if isinstance(load, Sine):
        gains = _gains(np.array([load.frequency_hz]), modes, damping) * load.acceleration_g * G_MM_S2
        return Response(np.vstack([gains.real, gains.imag]), load.frequency_hz * load.duration_h * 3600)
    if isinstance(load, Shock):
        return _shock(load, modes)
    return _random(load, modes, damping)


def highest_frequency_hz(load: Load) -> float:
    """Modes well above this follow the load statically."""
    if isinstance(load, Shock):
        return 1500 / load.pulse_ms
    return load.frequency_hz if isinstance(load, Sine) else load.frequencies_hz[-1]


def half_sine_peak(ratio: np.ndarray) -> np.ndarray:
    """An undamped oscillator's peak over its static response; `ratio` is 2 · frequency · pulse length.

    Above a ratio of 3 this is the envelope of the spectrum, whose dips no real pulse can be relied on to hit.
    """
    after = np.pi * ratio * np.sinc((1 - ratio) / 2) / (1 + ratio)
    during = ratio / np.maximum(ratio - 1, 1e-12) * np.sin(np.maximum(2 * np.pi / (1 + ratio), np.pi / 2))
    return np.where(ratio <= 1 + 1e-9, after, during)


def _gains(frequencies_hz: np.ndarray, modes: Modes, damping: float) -> np.ndarray:
    """[frequency, share]"""
    ratio = frequencies_hz[:, None] / modes.frequencies_hz
    return np.hstack([np.ones((len(ratio), 1)), 1 / (1 - ratio**2 + 2j * damping * ratio) - 1])


def _shock(load: Shock, modes: Modes) -> Response:
    """What follows the pulse adds with its sign, and what oscillates adds at its worst.

    The usual root sum of squares is too low for short pulses, as lightly damped modes drift into phase.
    """
    ratio = 2e-3 * load.pulse_ms * modes.frequencies_hz
    peak = half_sine_peak(ratio)
    following = np.clip(ratio - 1, 0, 1)  # a mode slower than the pulse peaks after the pulse has gone
    patterns = np.diag(np.concatenate([[1.0], peak - following]))
    patterns[0, 1:] = following - 1
    main = np.argmax(modes.mass_fractions * (peak / ratio) ** 2)  # holds the most strain energy
    ringing = min(1.0, 2 * ratio[main] / max(ratio[main] ** 2 - 1, 1e-12) / peak[main])
    return Response(patterns * load.acceleration_g * G_MM_S2, load.count, ringing=ringing, may_coincide=True)


def _random(load: RandomVibration, modes: Modes, damping: float) -> Response:
    low_hz, high_hz = load.frequencies_hz[0], load.frequencies_hz[-1]
    around_peak = np.exp(damping * np.sinh(np.linspace(-4, 4, 61)))
    near_modes = np.outer(modes.frequencies_hz, around_peak).ravel()
    points = np.concatenate([np.geomspace(low_hz, high_hz, 120), load.frequencies_hz, near_modes])
    edges_hz = np.unique(np.clip(points, low_hz, high_hz))
    middle_hz = (edges_hz[1:] + edges_hz[:-1]) / 2
    density = np.exp(np.interp(np.log(middle_hz), np.log(load.frequencies_hz), np.log(load.densities_g2_hz)))
    variance_g2 = density * np.diff(edges_hz)
    gains = _gains(middle_hz, modes, damping)
    strengths, directions = np.linalg.eigh(((gains.conj().T * variance_g2) @ gains).real)
    patterns = (directions * np.sqrt(np.maximum(strengths, 0))).T
    energy = variance_g2 * (np.abs(gains[:, 1:] + 1) ** 2 @ (modes.mass_fractions / modes.frequencies_hz**2))
    crossing_hz = np.sqrt(energy @ middle_hz**2 / energy.sum())
    return Response(
        patterns * RANDOM_PEAK_SIGMAS * G_MM_S2, crossing_hz * load.duration_h * 3600, random=True
    )
