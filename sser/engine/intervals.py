"""95% intervals from independent replicates."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit


def half_width(replicates: NDArray[np.float64]) -> NDArray[np.float64]:
    """Of the 95% interval of the mean over the first axis, by Student's t."""
    count = len(replicates)
    return stdtrit(count - 1, 0.975) * replicates.std(axis=0, ddof=1) / math.sqrt(count)
