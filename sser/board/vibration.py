"""Fatigue of every lead and joint under the board's duty."""

from dataclasses import astuple, dataclass

import numpy as np

from sser.board.leads import LeadSet
from sser.board.loads import highest_frequency_hz, respond
from sser.board.model import Board, Mechanics, Shock
from sser.board.plate import TERMS, Modes, Plate, motion_at

MOST_MODES = 60  # that the polynomials resolve well
_MM_PER_INCH = 25.4


@dataclass(frozen=True)
class Fatigue:
    modes: Modes
    stress_mpa: np.ndarray  # [load, (lead, joint), lead]
    damage: np.ndarray  # [(lead, joint), lead]: the fraction of the life that the mission uses
    sway_mm: np.ndarray  # [lead]: the board's greatest deflection there under vibration, shocks aside


class Shaker:
    """Solves any layout of one board. `quick` trades a few percent of the stress for speed, for searches."""

    def __init__(self, board: Board, mechanics: Mechanics, quick: bool = False):
        self._mechanics = mechanics
        self._plate = Plate(board, mechanics, 14 if quick else TERMS)
        self.leads = LeadSet(board, mechanics)
        self._mode_count, self._coordinates = MOST_MODES, None
        if quick:
            frequencies_hz = self._plate.modes(board.positions_mm, MOST_MODES).frequencies_hz
            driven_hz = 2 * max(map(highest_frequency_hz, mechanics.loads), default=0.0)
            self._mode_count = max(4, int((frequencies_hz < driven_hz).sum()))
            self._coordinates = 16 + 2 * self._mode_count
        curves = np.array([(astuple(leads.curve), astuple(leads.joint_curve)) for leads in self.leads.leads])
        self._strength_mpa, self._cycles, self._exponent = curves.reshape(-1, 2, 3)[self.leads.owner].T

    def solve(self, centres_mm: np.ndarray) -> Fatigue:
        mechanics, count = self._mechanics, len(self.leads.owner)
        modes = self._plate.modes(centres_mm, self._mode_count, self._coordinates)
        stress_mpa = np.zeros((len(mechanics.loads), 2, count))
        damage, sway_mm = np.zeros((2, count)), np.zeros(count)
        if count and mechanics.loads:
            motion = motion_at(modes.deflections_mm, self.leads.feet_mm(centres_mm), self._plate.size_mm)
            components = self.leads.components_mpa(motion, modes.accelerations).reshape(-1, motion.shape[2])
            for index, load in enumerate(mechanics.loads):
                response = respond(load, modes, mechanics.damping)
                amplitudes_mpa = response.amplitude(components).reshape(count, -1)
                stress_mpa[index] = self.leads.stresses_mpa(amplitudes_mpa)
                cycles = mechanics.load_factor * response.cycles_at_amplitude(
                    self._exponent, mechanics.damping
                )
                damage += cycles / self._cycles * (stress_mpa[index] / self._strength_mpa) ** self._exponent
                if not isinstance(load, Shock):
                    sway_mm = np.maximum(sway_mm, response.amplitude(motion[:, 0]))
        return Fatigue(modes, stress_mpa, damage, sway_mm)


def steinberg_limit_mm(edge_mm: float, thickness_mm: float, part_mm: float, factor: float) -> float:
    """The deflection under a part that Steinberg's rule allows for 20 million cycles."""
    return 0.00022 * edge_mm / (factor * thickness_mm * np.sqrt(part_mm / _MM_PER_INCH)) * _MM_PER_INCH
