"""95% intervals from independent replicates, and the quantiles that the engine needs."""

import math
from functools import cache
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sser.engine.kept_numbers import kept_numbers

_KEPT_DEGREES = 64


def half_width(replicates: NDArray[np.float64]) -> NDArray[np.float64]:
    """Of the 95% interval of the mean over the first axis, by Student's t."""
    count = len(replicates)
    return student_95(count - 1) * replicates.std(axis=0, ddof=1) / math.sqrt(count)


@cache
def student_95(degrees: int) -> float:
    """The half-width of a 95% interval, in standard errors."""
    if not 0 < degrees <= _KEPT_DEGREES:
        return float(_student_95(degrees))
    kept = kept_numbers(
        "student-95", (_KEPT_DEGREES,), "f8", lambda: _student_95(np.arange(_KEPT_DEGREES) + 1)
    )
    return float(kept[degrees - 1])


def _student_95(degrees: ArrayLike) -> NDArray[np.float64]:
    from scipy.special import stdtrit

    return stdtrit(degrees, 0.975)


def normal_quantile(share: ArrayLike) -> NDArray[np.float64]:
    """Of shares strictly between 0 and 1. The standard library's, as scipy.special is slow to import."""
    return np.vectorize(NormalDist().inv_cdf, otypes=[np.float64])(share)[()]
