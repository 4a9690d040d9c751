"""How the kernels are compiled, and the few machine operations that numba lacks."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import event
from numba.extending import intrinsic

# numba notices a change only in a cached function's own file. Each kernel takes this as a default argument,
# which makes it part of the cache key, so that a change in a function that it calls is never missed.
_ENGINE = Path(__file__).parent
_SOURCE_FILES = [*sorted(_ENGINE.rglob("*.py")), _ENGINE.with_name("library") / "model.py"]
SOURCES = int(hashlib.sha256(b"".join(map(Path.read_bytes, _SOURCE_FILES))).hexdigest()[:15], 16)

_Function = TypeVar("_Function", bound=Callable[..., Any])
# Kernels allocate nothing, so reference counts are off: threads would fight over them in the hot loops.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INLINED_OPTIONS: dict[str, Any] = {**_OPTIONS, "forceinline": True, "no_cpython_wrapper": True}


def kernel(function: _Function) -> _Function:
    """An entry point, cached on disk."""
    return njit(cache=True, **_OPTIONS)(function)


def inlined(function: _Function) -> _Function:
    return njit(**_INLINED_OPTIONS)(function)


@contextmanager
def on_first_compile(announce: Callable[[], None]) -> Iterator[None]:
    """Calls `announce` once if something is compiled, and not merely loaded from the cache."""

    class Listener(event.Listener):
        has_spoken = False

        def on_start(self, details: event.Event) -> None:
            if not self.has_spoken and details.data["dispatcher"].py_func.__module__.startswith("sser."):
                self.has_spoken = True
                announce()

        def on_end(self, details: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


def _bit_operation(emit: Callable[[ir.IRBuilder, ir.Value], ir.Value]) -> Any:
    @intrinsic
    def operation(typing_context: Any, word: Any) -> Any:
        return types.int64(types.uint64), lambda context, builder, signature, args: emit(builder, args[0])

    return operation


to_int: Any = np.int64  # numba's `int` leaves an unsigned value unsigned
count_ones = _bit_operation(lambda builder, word: builder.ctpop(word))
lowest_one = _bit_operation(lambda builder, word: builder.cttz(word, ir.Constant(ir.IntType(1), 0)))
