"""A part whose failure rate and FMEDA come from a chip project."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from sser.fmeda.chip import Chip


@dataclass(frozen=True, eq=False)
class ChipOnBoard:
    """The junction's rise over the coolant replaces the chip project's own RTHja · power."""

    chip: "Chip"
    coolant_c: float
    keeps_profile_ambient: bool

    def conditions(self, junction_c: float) -> tuple[float, float | None]:
        """The junction's rise, and the ambient temperature that replaces the mission profile's."""
        ambient_c = min(self.coolant_c, junction_c)
        return junction_c - ambient_c, None if self.keeps_profile_ambient else ambient_c

    def rate_fit(self, junction_c: np.ndarray) -> np.ndarray:
        conditions = map(self.conditions, junction_c.tolist())
        return np.array(
            [self.chip.operating_fit(rise_k, ambient_c=ambient) for rise_k, ambient in conditions]
        )
