"""Stress in leads and solder joints when the board bends under a rigid package.

A lead is a beam with one bend, fixed in the package and in its joint. The package floats on its leads, so
only a foot's motion relative to the package stresses it. Motions are (u, v, w, θx, θy, θz), and loads are
(Fx, Fy, Fz, Mx, My, Mz), both at the foot. A lead's own x points away from the package, and z is up.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from sser.board.geometry import outlines
from sser.board.give import pad_compliance, plate_compliance, surface_motion
from sser.board.model import Board, Leads, Mechanics, Part
from sser.board.plate import TONNES_PER_GRAM
from sser.errors import InputError

_POISSON = 0.33
_SECTIONS = 4  # at the foot, below the bend, beyond the bend, at the package
_LEAD_ROWS = 3 * _SECTIONS  # for each: axial stress, and bending stress about either axis
_JOINT_ROWS = 5  # two shears, the pull, and two peeling stresses


class _Package(NamedTuple):
    """Linear maps to the loads on the feet, [lead × load], each in its lead's own axes."""

    feet_mm: np.ndarray  # [lead, (x, y)], in the part's axes
    by_motion: np.ndarray  # [lead × load, lead × (w, ∂w/∂x, ∂w/∂y)], in the part's axes
    by_inertia: np.ndarray  # for each newton on the package
    to_stress: np.ndarray  # [component, load]


class LeadSet:
    """Every lead of a board, part by part. Parts that are alike share one solved package."""

    def __init__(self, board: Board, mechanics: Mechanics):
        leaded = {i: part.leads for i, part in enumerate(board.parts) if part.leads and not part.overhang}
        self.parts, self.leads = np.array(list(leaded), dtype=int), list(leaded.values())
        counts = [leads.count for leads in self.leads]
        self.starts = np.cumsum([0, *counts])[:-1]
        self.owner = np.repeat(np.arange(len(counts)), counts)  # [lead], an index into `parts`
        self._plane_stress = mechanics.lead_stress == "plane"
        self._mass_t = board.of_parts("mass_g") * TONNES_PER_GRAM
        self._offsets_mm = np.zeros((len(self.owner), 2))
        axes = outlines(board).axes[self.parts[self.owner]]
        self._to_part_axes = np.tile(np.eye(3), (len(axes), 1, 1))
        self._to_part_axes[:, 1:, 1:] = axes
        alike = defaultdict(list)
        for member, (index, leads) in enumerate(leaded.items()):
            alike[leads, board.parts[index].length_mm, board.parts[index].width_mm].append(member)
        self._groups = []
        for (leads, _, _), members in alike.items():
            package = _solve_package(
                board.parts[self.parts[members[0]]], leads, board.thickness_mm, mechanics
            )
            rows = self.starts[members, None] + np.arange(leads.count)
            self._offsets_mm[rows] = np.einsum("la,plax->plx", package.feet_mm, axes[rows])
            self._groups.append((package, self.parts[members], rows))

    def feet_mm(self, centres_mm: np.ndarray) -> np.ndarray:
        return centres_mm[self.parts[self.owner]] + self._offsets_mm

    def components_mpa(self, motion: np.ndarray, accelerations_mm_s2: np.ndarray) -> np.ndarray:
        """[lead, component, case] from the bare board's [lead, (w, ∂w/∂x, ∂w/∂y), case] and [case, part]."""
        motion, cases = self._to_part_axes @ motion, motion.shape[2]
        inertia_n = (accelerations_mm_s2 * self._mass_t).T
        components = np.empty((len(motion), _LEAD_ROWS + _JOINT_ROWS, cases))
        for package, parts, rows in self._groups:
            loads = package.by_motion @ motion[rows].reshape(len(parts), -1, cases)
            loads += package.by_inertia[:, None] * inertia_n[parts, None]
            components[rows.ravel()] = package.to_stress @ loads.reshape(-1, 6, cases)
        return components

    def stresses_mpa(self, amplitudes_mpa: np.ndarray) -> np.ndarray:
        """[(lead, joint), lead] from the components' amplitudes, which are taken to peak together."""
        rows = np.ascontiguousarray(amplitudes_mpa.T)
        axial, across, along = (rows[first:_LEAD_ROWS:3] for first in range(3))
        if self._plane_stress:
            lead = np.sqrt((axial + across) ** 2 + along**2 - (axial + across) * along)
        else:
            lead = axial + across + along
        shear_x, shear_y, pull, peel_x, peel_y = rows[_LEAD_ROWS:]
        greatest_shear = np.sqrt(shear_x**2 + shear_y**2 + (pull + peel_x + peel_y) ** 2 / 4)
        return np.stack([lead.max(axis=0), greatest_shear])


def lead_pattern(part: Part, leads: Leads) -> tuple[np.ndarray, np.ndarray]:
    """The feet in the part's own axes, [lead, (x, y)], and the direction in which each lead points."""
    size_mm, count = np.array([part.length_mm, part.width_mm]), leads.count

    def row(number: int, span_mm: float) -> np.ndarray:
        pitch_mm = leads.pitch_mm or span_mm / max(number, 1)
        if (number - 1) * pitch_mm > span_mm + 1e-6:
            raise InputError(
                f"part {part.ref}: {number} leads at {pitch_mm:g} mm do not fit in {span_mm:g} mm"
            )
        return (np.arange(number) - (number - 1) / 2) * pitch_mm

    if leads.pattern == "grid":
        columns = min(count, int(np.ceil(np.sqrt(count * size_mm[0] / size_mm[1]) - 1e-9)))
        x, y = np.meshgrid(row(columns, size_mm[0]), row(-(-count // columns), size_mm[1]))
        feet = np.column_stack([x.ravel(), y.ravel()])
        outermost = np.argsort(-np.hypot(*feet.T).round(9), kind="stable")[:count]
        return feet[outermost], np.tile([1.0, 0.0], (count, 1))
    on_long_sides = {"dual": count, "ends": 0, "quad": 2 * round(count / 2 * size_mm[0] / size_mm.sum())}
    long_sides = on_long_sides[leads.pattern]
    places, directions = [], []
    for outward, both_rows in ((1, long_sides), (0, count - long_sides)):
        span_mm = size_mm[1 - outward] - (2 * leads.reach_mm if leads.pattern == "quad" else 0)
        for sign, number in ((-1, (both_rows + 1) // 2), (1, both_rows // 2)):
            direction = sign * np.eye(2)[outward]
            places.append(direction * size_mm / 2 + np.outer(row(number, span_mm), np.eye(2)[1 - outward]))
            directions.append(np.tile(direction, (number, 1)))
    return np.vstack(places), np.vstack(directions)


def beam(leads: Leads) -> tuple[np.ndarray, np.ndarray]:
    """A lead's compliance at its foot, by Castigliano's theorem, and its stress components for each load."""
    width, thickness = leads.width_mm, leads.thickness_mm
    area = width * thickness
    long, short = max(width, thickness), min(width, thickness)
    torsion = long * short**3 * (1 / 3 - 0.21 * short / long * (1 - (short / long) ** 4 / 12))
    shear = 1 / (2 * (1 + _POISSON))
    # A section's axes are: along the lead, across its width, through its thickness.
    rigidity = leads.modulus_mpa * np.array(
        [
            area,
            shear * area / 1.2,
            shear * area / 1.2,
            shear * torsion,
            area * thickness**2 / 12,
            area * width**2 / 12,
        ]
    )
    to_stress = np.eye(6)[[0, 4, 5]] * np.array([[1], [6 / thickness], [6 / width]]) / area
    bend = np.array([0, 0, leads.height_mm])
    drop = (np.zeros(3), bend, np.eye(3)[::-1])
    reach = (bend, bend - (leads.reach_mm, 0, 0), np.eye(3))
    compliance, stress_rows = np.zeros((6, 6)), []
    for start, end, axes in (drop, reach):
        sections = [np.kron(np.eye(2), axes) @ _rigid(-point).T for point in (start, (start + end) / 2, end)]
        for weight, section in zip(
            (1 / 6, 4 / 6, 1 / 6), sections, strict=True
        ):  # Simpson's rule is exact here
            compliance += weight * np.linalg.norm(end - start) * (section.T / rigidity) @ section
        exists = float(np.any(start != end))
        stress_rows += [exists * to_stress @ sections[0], exists * to_stress @ sections[2]]
    peel = 6 / np.sqrt(leads.joint_area_mm2)  # of a square joint
    stress_rows.append(np.diag([1, 1, 1, peel, peel, 0])[:_JOINT_ROWS] / leads.joint_area_mm2)
    return compliance, np.vstack(stress_rows)


def _rigid(offset_mm: np.ndarray) -> np.ndarray:
    """The motion at `offset_mm` of a rigid body, from its motion at the origin."""
    x, y, z = offset_mm
    motion = np.eye(6)
    motion[:3, 3:] = [[0, z, -y], [-z, 0, x], [y, -x, 0]]
    return motion


def _solve_package(part: Part, leads: Leads, board_mm: float, laminate: Mechanics) -> _Package:
    """Lead and board give way in series, and the package sits where the leads' loads on it balance."""
    feet_mm, directions = lead_pattern(part, leads)
    own_compliance, to_stress = beam(leads)
    radius_mm = np.sqrt(leads.joint_area_mm2 / np.pi)
    own_compliance = own_compliance + pad_compliance(radius_mm, laminate)
    to_lead = np.array([np.kron(np.eye(2), [[x, y, 0], [-y, x, 0], [0, 0, 1]]) for x, y in directions])
    by_board = to_lead @ surface_motion(board_mm)
    by_package = to_lead @ np.array([_rigid(np.append(foot, 0)) for foot in feet_mm])
    size = 6 * leads.count

    # The package's weight is in the plate's modes already, so here the leads alone share it out.
    shared = (np.linalg.inv(own_compliance) @ by_package).reshape(size, 6)
    by_package = by_package.reshape(size, 6)
    by_inertia = -shared @ np.linalg.inv(by_package.T @ shared)[:, 2]

    plate = plate_compliance(feet_mm, board_mm, max(radius_mm, board_mm / 2), laminate)
    blocks = by_board[:, None] @ plate @ by_board.transpose(0, 2, 1)
    blocks[np.diag_indices(leads.count)] += own_compliance
    compliance = blocks.transpose(0, 2, 1, 3).reshape(size, size)
    system = np.block([[compliance, by_package], [by_package.T, np.zeros((6, 6))]])
    imposed = block_diag(*by_board[:, :, 2:], np.zeros((6, 0)))
    return _Package(feet_mm, np.linalg.solve(system, imposed)[:size], by_inertia, to_stress)
