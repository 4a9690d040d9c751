"""Where a strike's pulses are kept while it is followed."""

from typing import NamedTuple

import numpy as np
from numpy import uint32
from numpy.typing import NDArray

from sser.engine.compiled import inlined
from sser.engine.physics import Pulse
from sser.engine.queue import Queue, new_queue
from sser.library.stage_circuit import MAX_STAGE_INPUTS

MAX_PULSES = 16  # on one signal; later ones join the last, which errs on the wide side

# One edge on its way through a stage whose inputs carry several pulses.
EDGE = np.dtype(
    [
        ("time_ps", np.float32),
        ("slew_ps", np.float32),
        ("input_slew_ps", np.float32),
        ("pin", np.int32),
        ("arc", np.int32),  # of the pulse that this edge would end
    ]
)
# A stage that a pulse reached. It passed if the signal has pulses, and was blocked if `arc` is BLOCKED.
VISIT = np.dtype([("signal", np.int32), ("arc", np.int32)])
BLOCKED = -2


class Waves(NamedTuple):
    pulse_count: NDArray[np.int8]  # by signal; all zero between strikes
    first_pulse: NDArray[np.int32]
    pulses: NDArray[np.float32]  # rows of Pulse, each signal's in the order of time
    visits: NDArray[np.void]
    endpoint_signals: NDArray[np.int32]  # those with pulses
    edges: NDArray[np.void]
    output_edges: NDArray[np.void]
    queue: Queue


def new_waves(signal_count: int) -> Waves:
    return Waves(
        pulse_count=np.zeros(signal_count, np.int8),
        first_pulse=np.zeros(signal_count, np.int32),
        pulses=np.empty((signal_count * MAX_PULSES, 4), np.float32),  # takes memory only where it is written
        visits=np.empty(signal_count, VISIT),
        endpoint_signals=np.empty(signal_count, np.int32),
        edges=np.empty(2 * MAX_PULSES * MAX_STAGE_INPUTS, EDGE),
        output_edges=np.empty(2 * MAX_PULSES * MAX_STAGE_INPUTS, EDGE),
        queue=new_queue(signal_count),
    )


@inlined
def read_pulse(waves: Waves, place: int) -> Pulse:
    row = uint32(place)
    return Pulse(waves.pulses[row, 0], waves.pulses[row, 1], waves.pulses[row, 2], waves.pulses[row, 3])


@inlined
def write_pulse(waves: Waves, place: int, pulse: Pulse) -> None:
    row = uint32(place)
    waves.pulses[row, 0], waves.pulses[row, 1], waves.pulses[row, 2], waves.pulses[row, 3] = pulse


@inlined
def clear(waves: Waves, visit_count: int) -> None:
    for k in range(visit_count):
        waves.pulse_count[uint32(waves.visits[k].signal)] = 0
