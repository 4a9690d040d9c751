"""Small tables of SciPy's, kept beside the kernels: its modules take longer to import than a small run."""

import io
import math
import zlib
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import scipy

from sser.engine.kernel_cache import cache_folder
from sser.errors import InputError
from sser.files import replacing


def kept_numbers(name: str, shape: tuple[int, ...], kind: str, make: Callable[[], np.ndarray]) -> np.ndarray:
    """`make()`, unless a file holds it whole. `kind` is a type that can hold a 32-bit checksum exactly."""
    if (folder := cache_folder()) is None:
        return make().astype(kind)
    path = folder / f"{name}-scipy-{scipy.__version__}.npy"
    with suppress(OSError, ValueError):
        content, width = path.read_bytes(), np.dtype(kind).itemsize
        numbers = np.frombuffer(content[-width * (math.prod(shape) + 1) : -width], kind).reshape(shape)
        if content == _stored(numbers):  # so a damaged header is never parsed
            return numbers
    numbers = make().astype(kind)
    with suppress(InputError, OSError), replacing(path) as draft:
        draft.write_bytes(_stored(numbers))
    return numbers


def _stored(numbers: np.ndarray) -> bytes:
    """A .npy file of the numbers and then their checksum."""
    content = io.BytesIO()
    np.save(content, np.append(numbers, np.array(zlib.crc32(numbers.tobytes()), numbers.dtype)))
    return content.getvalue()
