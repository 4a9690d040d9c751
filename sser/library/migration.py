"""Libraries of an earlier format version, read so that their tables mean what they did."""

from collections.abc import Callable

import numpy as np

from sser.library.model import EDGE_TIME_KNOTS, LIGHTNESS_KNOTS, SLEW_KNOTS, Table

_VERSION_1_LIGHTNESS = 0.4


def from_version_1(load: Callable[[str], Table], stage: int) -> dict[str, Table]:
    """The fields of a `StageModel` that version 1 lacks, or holds in another form.

    There, a pin's weight is linear in the lightness and the same for every edge time, and the leading edge's
    slew plays no part in the recovery or the deviations.
    """
    usual_ff = np.array([load(f"{stage}/{part}_ff") for part in ("pin", "miller", "creep")])
    lighter = (LIGHTNESS_KNOTS - _VERSION_1_LIGHTNESS)[:, None, None]
    pins_ff = usual_ff[:, None] + lighter * load(f"{stage}/pin_per_lightness_ff")[:, None]
    direction = load(f"{stage}/pulse_direction")
    by_arc, sizes = direction.shape[:2], direction.shape[2:]
    of_width_and_lag = np.stack([direction, np.zeros_like(direction)], axis=2)[:, :, None, None]
    return {
        "pins_ff": np.repeat(pins_ff[:, None], len(EDGE_TIME_KNOTS), axis=1),
        "recovery_mix": np.array([1.0, 0.0]),
        "deviation_per_slew": np.zeros(by_arc),
        "pulse_direction": np.broadcast_to(
            of_width_and_lag, (*by_arc, len(load(f"{stage}/loads_ff")), len(SLEW_KNOTS), 2, *sizes)
        ),
    }
