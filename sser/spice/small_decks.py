"""All that is measured on one stage by itself, before the trees are looked at."""

from dataclasses import dataclass

import numpy as np

from sser.formats.spice import ModelCard
from sser.library.conditions import Process
from sser.library.stage_circuit import StageCircuit
from sser.spice.drive import Drive, measure_pins_ff
from sser.spice.meetings import measure_meetings
from sser.spice.ngspice import Floats
from sser.spice.sensitivity import measure_holding, measure_switching
from sser.spice.stages import drain_areas_um2
from sser.spice.trees import Records


@dataclass(frozen=True, eq=False)
class StageFacts:
    circuit: StageCircuit
    drive: Drive
    drain_area_um2: Floats
    pins_ff: Floats
    meetings: Floats
    holding: Floats
    switching: Floats


def measure_stage(
    stage: StageCircuit, drive: Drive, card: ModelCard, process: Process, sigma: float, least_slew_ps: float
) -> Records:
    """The arrays of `StageFacts`."""
    return {
        "drain_area_um2": np.array(drain_areas_um2(stage, card)),
        "pins_ff": measure_pins_ff(stage, drive, card, process, least_slew_ps),
        "meetings": measure_meetings(stage, drive, card, process),
        "holding": measure_holding(stage, card, process, sigma),
        "switching": measure_switching(stage, drive, card, process, sigma, least_slew_ps),
    }
