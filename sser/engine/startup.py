"""A quicker start of numba, for a process that is sser's own."""

import sys
from contextlib import suppress
from importlib.metadata import entry_points

from sser.engine.compiled import kernel

_LINEAR_ALGEBRA = "scipy.linalg"


def start_numba_without_blas() -> None:
    """numba's first kernel imports scipy.linalg, only to learn whether np.convolve may use BLAS.

    No kernel here calls that, and SciPy is optional to numba, so the module is made to seem absent meanwhile,
    in the way that Python documents. Call this before any other thread runs.
    """
    if _LINEAR_ALGEBRA in sys.modules or entry_points(group="numba_extensions"):  # those might need it
        return
    sys.modules[_LINEAR_ALGEBRA] = None  # type: ignore[assignment]
    try:
        with suppress(ImportError):
            _first_kernel()
    finally:
        del sys.modules[_LINEAR_ALGEBRA]


@kernel
def _first_kernel() -> None:
    pass
