"""How a failure rate scales with temperature."""

from typing import TypeVar

import numpy as np

BOLTZMANN_EV_PER_K = 8.617333262e-5
ZERO_CELSIUS_K = 273.15

Values = TypeVar("Values", float, np.ndarray)


def acceleration(
    activation_ev: float | np.ndarray, reference_c: float | np.ndarray, junction_c: Values
) -> Values:
    """λ(junction) / λ(reference) = exp(Ea/k · (1/Tr − 1/Tj)). Arrays broadcast."""
    inverse_k = 1 / (reference_c + ZERO_CELSIUS_K) - 1 / (junction_c + ZERO_CELSIUS_K)
    return np.exp(activation_ev / BOLTZMANN_EV_PER_K * inverse_k)
