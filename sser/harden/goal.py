"""What hardening is asked to reach, and what it may spend."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Literal

from sser.errors import InputError

MAX_GROWTH = 10.0  # of the area or of the delay


@dataclass(frozen=True, kw_only=True)
class Goal:
    """`area` and `max_delay` are fractions of the original's, to be added to it."""

    area: float | None = None
    target_fit: float | None = None
    max_delay: float = 0.05
    objective: Literal["mean", "p95"] = "mean"
    dont_touch: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.area is None and self.target_fit is None:
            raise InputError("give an area budget (--area 10%), a target (--target-fit 1e-5), or both")
        for name, value in (("area", self.area or 0), ("max_delay", self.max_delay)):
            if not _is_number(value) or not 0 <= value <= MAX_GROWTH:
                raise InputError(f"{name} must be a fraction from 0 to {MAX_GROWTH:g}, not {value!r}")
        target = self.target_fit
        if target is not None and not (_is_number(target) and 0 < target < math.inf):
            raise InputError(f"the target FIT must be a number above 0, not {target!r}")
        if self.objective not in ("mean", "p95"):
            raise InputError(f"objective must be mean or p95, not {self.objective!r}")
        patterns = (self.dont_touch,) if isinstance(self.dont_touch, str) else self.dont_touch
        if not isinstance(patterns, tuple | list) or not all(isinstance(name, str) for name in patterns):
            raise InputError(f"dont_touch must be a list of names, not {self.dont_touch!r}")
        object.__setattr__(self, "dont_touch", tuple(patterns))


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
