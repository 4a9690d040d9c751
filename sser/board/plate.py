"""Natural modes of a thin plate that carries masses, by the Ritz method.

Units are N, mm, s and tonnes. A deflection is an array [x degree, y degree] of Legendre coefficients.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.polynomial import legendre
from scipy.linalg import eigh, null_space

from sser.board.geometry import outlines
from sser.board.model import EDGES, Board, Mechanics
from sser.errors import InputError

TONNES_PER_GRAM = 1e-6
TERMS = 20  # polynomials along each side
_HELD_DERIVATIVES = {"free": 0, "simple": 1, "clamped": 2}


@dataclass(frozen=True)
class Modes:
    """The response to a base acceleration of 1 mm/s², in shares.

    Share 0 is the whole static deflection. Share r is the part of it that mode r carries, which the mode's
    resonance amplifies. The modes left out thus still count, as if stiff.
    """

    frequencies_hz: np.ndarray  # [mode]
    shapes: np.ndarray  # [mode, x degree, y degree], of unit modal mass
    mass_fractions: np.ndarray  # [mode]: effective mass over the whole mass
    deflections_mm: np.ndarray  # [share, x degree, y degree]
    accelerations: np.ndarray  # [share, part]


class Plate:
    """The bare plate is solved once; its modes are the coordinates in which each layout is solved."""

    def __init__(self, board: Board, mechanics: Mechanics, terms: int = TERMS):
        check_supported(board, mechanics)
        self.size_mm, self.terms = board.size_mm, terms
        held = [_HELD_DERIVATIVES[mechanics.supports.get(edge, "free")] for edge in EDGES]
        basis = np.kron(_admissible(terms, *held[:2]), _admissible(terms, *held[2:]))
        if mechanics.screws_mm:
            basis = basis @ null_space(self._products(np.array(mechanics.screws_mm)) @ basis)
        self._mass_t = mechanics.density_kg_m3 * 1e-12 * board.thickness_mm * self.size_mm.prod()
        rigidity = mechanics.modulus_mpa * board.thickness_mm**3 / (12 * (1 - mechanics.poisson**2))
        stiffness = rigidity * _bending_energy(terms, self.size_mm, mechanics.poisson)
        norms = 1 / (2 * np.arange(terms) + 1)
        mass = self._mass_t * np.kron(norms, norms)
        # Solving for 1/ω² keeps the lowest modes exact, however stiff the highest are.
        flexibility, vectors = eigh((basis.T * mass) @ basis, basis.T @ stiffness @ basis)
        self._bare_flexibility = flexibility[::-1]
        self._bare_shapes = basis @ (vectors / np.sqrt(flexibility))[:, ::-1]

        shapes, count = outlines(board), len(board.parts)
        gauss_points = np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)]) / np.sqrt(3)
        self._offsets_mm = np.einsum(
            "ga,pa,pax->pgx", gauss_points, shapes.half_mm[:count], shapes.axes[:count]
        )
        self._point_mass_t = np.repeat(board.of_parts("mass_g") * TONNES_PER_GRAM / 4, 4)

    def modes(self, centres_mm: np.ndarray, count: int, coordinates: int | None = None) -> Modes:
        """The lowest `count` modes. Few `coordinates` give a quick estimate of them."""
        points_mm = np.clip((centres_mm[:, None] + self._offsets_mm).reshape(-1, 2), 0, self.size_mm)
        at_masses = self._products(points_mm)
        weight = self._point_mass_t @ at_masses
        weight[0] += self._mass_t
        static = self._bare_shapes @ (weight @ self._bare_shapes * self._bare_flexibility)

        unit_energy = self._bare_shapes[:, :coordinates] * np.sqrt(self._bare_flexibility[:coordinates])
        moved = at_masses @ unit_energy
        mass = np.diag(self._bare_flexibility[:coordinates]) + (moved.T * self._point_mass_t) @ moved
        flexibility, vectors = (array[..., ::-1][..., :count] for array in np.linalg.eigh(mass))
        vectors = vectors / np.sqrt(flexibility)
        shapes = (unit_energy @ vectors).T
        participation = shapes @ weight
        at_parts = (moved @ vectors).reshape(-1, 4, len(shapes)).mean(axis=1).T
        square = (-1, self.terms, self.terms)
        return Modes(
            1 / (2 * np.pi * np.sqrt(flexibility)),
            shapes.reshape(square),
            participation**2 / (self._mass_t + self._point_mass_t.sum()),
            np.vstack([static, shapes * (participation * flexibility)[:, None]]).reshape(square),
            np.vstack([np.ones(len(centres_mm)), participation[:, None] * at_parts]),
        )

    def _products(self, points_mm: np.ndarray) -> np.ndarray:
        along_x, along_y = (_legendre(points_mm[:, a].copy(), self.size_mm[a], self.terms)[0] for a in (0, 1))
        return (along_x[:, :, None] * along_y[:, None, :]).reshape(len(points_mm), self.terms**2)


def motion_at(deflections: np.ndarray, points_mm: np.ndarray, size_mm: np.ndarray) -> np.ndarray:
    """[point, (w, ∂w/∂x, ∂w/∂y), deflection]"""
    count, terms, _ = deflections.shape
    along_x, along_y = (_legendre(points_mm[:, axis].copy(), size_mm[axis], terms) for axis in (0, 1))
    in_y = (along_x @ deflections.transpose(1, 2, 0).reshape(terms, -1)).reshape(2, -1, terms, count)
    level = along_y.transpose(1, 0, 2) @ in_y[0]
    slope_x = along_y[0][:, None] @ in_y[1]
    return np.concatenate([level[:, :1], slope_x, level[:, 1:]], axis=1)


def deflection_map(deflection: np.ndarray, points: int = 81) -> np.ndarray:
    """[x, y] at even steps from edge to edge."""
    steps = np.linspace(-1, 1, points)
    return legendre.leggrid2d(steps, steps, deflection)


@njit(cache=True, nogil=True)
def _legendre(places_mm: np.ndarray, span_mm: float, terms: int) -> np.ndarray:
    """[(value, slope), place, degree]"""
    table = np.zeros((2, len(places_mm), terms))
    for index, place_mm in enumerate(places_mm):
        value, slope, x = table[0, index], table[1, index], 2 * place_mm / span_mm - 1
        value[0], value[1], slope[1] = 1.0, x, 2 / span_mm
        for n in range(1, terms - 1):
            value[n + 1] = ((2 * n + 1) * x * value[n] - n * value[n - 1]) * (1 / (n + 1))
            slope[n + 1] = slope[n - 1] + (2 * n + 1) * value[n] * slope[1]
    return table


def _admissible(terms: int, held_at_start: int, held_at_end: int) -> np.ndarray:
    """[degree, function]: the polynomials whose first so many derivatives vanish at each end."""
    at_ends = _legendre(np.array([0.0, 1.0]), 1.0, terms)
    conditions = np.vstack([at_ends[:held_at_start, 0], at_ends[:held_at_end, 1]])
    return null_space(conditions) if len(conditions) else np.eye(terms)


def _bending_energy(terms: int, size_mm: np.ndarray, poisson: float) -> np.ndarray:
    """The matrix of ∫ w_xx² + w_yy² + 2ν·w_xx·w_yy + 2(1 − ν)·w_xy² dA."""
    nodes, weights = legendre.leggauss(terms)
    values = [legendre.legval(nodes, legendre.legder(np.eye(terms), order)) for order in range(3)]

    def term(orders_x: tuple[int, int], orders_y: tuple[int, int]) -> np.ndarray:
        along_x, along_y = (
            (values[first] * weights) @ values[second].T * (2 / span_mm) ** (first + second - 1)
            for (first, second), span_mm in zip((orders_x, orders_y), size_mm, strict=True)
        )
        return np.kron(along_x, along_y)

    coupling = term((2, 0), (0, 2))
    twist = term((1, 1), (1, 1))
    return (
        term((2, 2), (0, 0))
        + term((0, 0), (2, 2))
        + poisson * (coupling + coupling.T)
        + 2 * (1 - poisson) * twist
    )


def check_supported(board: Board, mechanics: Mechanics) -> None:
    """Without a clamped edge, it takes three held points that are not in line to stop rigid motion."""
    if "clamped" in mechanics.supports.values():
        return
    ends = {"left": (0, 1), "right": (2, 3), "front": (0, 2), "back": (1, 3)}
    corners = np.array([(0, 0), (0, 1), (1, 0), (1, 1)])
    held = [
        corners[end] for edge, kind in mechanics.supports.items() if kind == "simple" for end in ends[edge]
    ]
    held += [screw / board.size_mm for screw in mechanics.screws_mm]
    if len(held) < 3 or np.linalg.matrix_rank(np.array(held) - held[0], tol=0.01) < 2:
        raise InputError(
            "the plate is unsupported, so it can move without bending: give a clamped edge, "
            "two supported edges, or three screws that are not in line"
        )
