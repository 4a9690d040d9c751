"""The paths of a circuit, as the kernels see them.

A pulse waits at a *junction*: a signal with its resting value, and with the state of the last gate where the
next one depends on that. A *step* takes it through one reader in one state, or into an endpoint.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32, float64, int32
from numpy.typing import NDArray

from sser.engine import compiled
from sser.netlist.circuit import Indices

AT_ENDPOINT = -1
BY_VALUE = 2  # a signal's first junctions; any others are by the state of its root

JUNCTION = np.dtype(
    [
        ("signal", int32),
        ("rest", int32),
        ("first_step", int32),
        ("end_step", int32),
        ("fit_share", float32),  # of the captures beyond here, those that do not coincide in time
        ("seen_share", float32),  # makes the steps add up to `seen`
        ("need_ps", float32, 2),  # by the pulse's source: about the least width that is captured
        ("reach", float64),  # the expected number of endpoints with an open path
        ("seen", float64),  # the chance that there is one
    ],
    align=True,
)
STEP = np.dtype(
    [
        ("junction", int32),  # where it leads, or AT_ENDPOINT
        ("arc", int32),  # NO_ARCS through an ideal stage; the endpoint's number at an endpoint
        ("chance", float32),  # of the side inputs' values, or that the endpoint is clocked
        ("kept", float32),  # the share that is left once other paths to the same endpoints are allowed for
        ("delay_ps", float32),
        # These only steer the sampling, and are by the pulse's source.
        ("need_ps", float32, 2),
        ("spread_ps", float32, 2),  # what one sigma of the stage adds to the width
    ],
    align=True,
)
# A site in one state. All but `junction` and `chance` only steers the sampling.
ORIGIN = np.dtype(
    [
        ("junction", int32),
        ("centre", float32),
        ("scale", float32),
        ("steepness", float32),
        ("weakening", float32),
        ("ps_per_excess", float32),
        ("chance", float64),
        ("promise", float64),
    ],
    align=True,
)


class Paths(NamedTuple):
    first_junction: Indices  # by signal
    junctions: NDArray[np.void]
    steps: NDArray[np.void]
    step_draws: NDArray[float32]  # [source, step]: the chances of drawing a junction's steps, accumulated


class Origins(NamedTuple):
    states: NDArray[np.void]  # in the order of the sites' states
    draws: NDArray[float32]  # accumulated within each site


@compiled.inlined
def junction_of(paths: Paths, signal: int, rest: int, root_state: int) -> int:
    """`root_state` is negative if it is not known."""
    first = paths.first_junction[signal]
    is_by_state = root_state >= 0 and paths.first_junction[signal + 1] > first + BY_VALUE
    return first + (BY_VALUE + root_state if is_by_state else rest)
