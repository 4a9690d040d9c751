"""The steady temperature of a thin board: k·t·∇²T + p − losses = 0, by five-point finite differences.

Temperatures sit at the centres of equal cells, [column, row], and each cell balances its heat exactly.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numba import njit
from scipy import sparse
from scipy.constants import Stefan_Boltzmann, zero_Celsius
from scipy.linalg import eigh_tridiagonal
from scipy.sparse.linalg import splu

from sser.board.geometry import footprints_mm
from sser.board.model import EDGES, Board, Edge
from sser.errors import InputError

Solver = Literal["direct", "gauss-seidel"]

MAX_CELLS = 1_000_000
MAX_GAUSS_SEIDEL_UPDATES = 2e10
_MOST_CELLS_UNASKED = 90_000
_M2_PER_MM2 = 1e-6


class Mesh(NamedTuple):
    """The linear part of the heat balance."""

    cell_mm: np.ndarray  # (x, y)
    link_w_k: np.ndarray  # between neighbours along x, and along y
    edge_w_k: dict[Edge, float]  # from each cell of an edge to its sink, or to the air
    edge_c: dict[Edge, float]
    face_w_k: float  # from each cell to the air
    radiance_w_k4: np.ndarray  # [column, row]: emissivity · σ · exposed area

    @property
    def shape(self) -> tuple[int, ...]:
        return self.radiance_w_k4.shape


_CELLS_OF: dict[Edge, tuple[int | slice, int | slice]] = {
    "left": (0, slice(None)),
    "right": (-1, slice(None)),
    "front": (slice(None), 0),
    "back": (slice(None), -1),
}


@dataclass(frozen=True)
class HeatField:
    temperature_c: np.ndarray  # [column, row]
    cell_mm: tuple[float, float]
    under_parts_c: np.ndarray  # the mean over each footprint
    junction_c: np.ndarray
    heat_in_w: float
    heat_out_w: dict[str, float]  # by path: each sink, convection, radiation


def build_mesh(board: Board, cell_mm: float | None = None) -> Mesh:
    cooling = board.cooling
    if not (cooling.sinks or cooling.convection_w_m2k or cooling.emissivity):
        raise InputError(
            "the heat has no path off the board: give a cooled edge, convection or an emissivity"
        )
    counts = np.maximum(np.ceil(board.size_mm / (cell_mm or cooling.cell_mm or _cell_mm(board)) - 1e-9), 2)
    if counts.prod() > MAX_CELLS:
        raise InputError(f"the cell size gives {counts.prod():.3g} cells; the limit is {MAX_CELLS:,}")
    cell = board.size_mm / counts
    link_w_k = board.conductivity_w_mk * board.thickness_mm * 1e-3 * cell[::-1] / cell
    exposed_mm2 = np.full(counts.astype(int), 2 * cell.prod())
    edge_w_k, edge_c = {}, {}
    for index, edge in enumerate(EDGES):
        across, along = index // 2, 1 - index // 2
        half_cell_k_w = 0.5 / link_w_k[across]
        if sink := cooling.sinks.get(edge):
            edge_w_k[edge] = 1 / (half_cell_k_w + sink.resistance_k_w * counts[along])
            edge_c[edge] = sink.temperature_c
        else:
            rim_mm2 = board.thickness_mm * cell[along]
            film_w_k = cooling.convection_w_m2k * rim_mm2 * _M2_PER_MM2
            edge_w_k[edge] = film_w_k / (1 + film_w_k * half_cell_k_w)
            edge_c[edge] = cooling.ambient_c
            exposed_mm2[_CELLS_OF[edge]] += rim_mm2
    face_w_k = 2 * cooling.convection_w_m2k * cell.prod() * _M2_PER_MM2
    radiance = cooling.emissivity * Stefan_Boltzmann * exposed_mm2 * _M2_PER_MM2
    return Mesh(cell, link_w_k, edge_w_k, edge_c, face_w_k, radiance)


def solve_heat(board: Board, solver: Solver = "direct", cell_mm: float | None = None) -> HeatField:
    """Radiation keeps its fourth power, by Newton's method."""
    mesh, ambient_c = build_mesh(board, cell_mm), board.cooling.ambient_c
    power_w = board.of_parts("power_w")
    share_x, share_y = footprint_shares(board, mesh)
    loss_w_k, source_w = linear_balance(mesh, ambient_c)
    source_w += (share_x.T * power_w) @ share_y
    field_c = np.full(mesh.shape, _uniform_temperature_c(mesh, ambient_c, power_w.sum()))
    for _ in range(100):
        slope_w_k, offset_w = _radiation_tangent(mesh.radiance_w_k4, field_c, ambient_c)
        previous_c, loss, source = field_c, loss_w_k + slope_w_k, source_w + offset_w
        if solver == "direct":
            field_c = _solve_directly(mesh, loss, source)
        else:
            field_c = field_c.copy()
            most_sweeps = int(MAX_GAUSS_SEIDEL_UPDATES / field_c.size)
            if gauss_seidel(field_c, mesh.link_w_k, loss, source, 1e-8, most_sweeps) == most_sweeps:
                raise InputError("Gauss-Seidel did not converge: use larger cells, or the direct solver")
        if not board.cooling.emissivity or np.abs(field_c - previous_c).max() < 1e-3:
            break
    else:
        raise InputError("the radiation balance did not converge: check the parts' powers")
    under_c = ((share_x @ field_c) * share_y).sum(axis=1)
    return HeatField(
        field_c,
        (float(mesh.cell_mm[0]), float(mesh.cell_mm[1])),
        under_c,
        under_c + power_w * board.of_parts("theta_jc_k_w"),
        float(power_w.sum()),
        _heat_out_w(board, mesh, field_c),
    )


def footprint_shares(board: Board, mesh: Mesh) -> list[np.ndarray]:
    """For x and for y, [part, cell]: the fraction of each footprint over each column or row."""
    centres_mm, half_mm = board.positions_mm, footprints_mm(board) / 2
    shares = []
    for axis, count in enumerate(mesh.shape):
        low, high = ((centres_mm + sign * half_mm)[:, axis, None] for sign in (-1, 1))
        covered_mm = np.diff(np.clip(np.arange(count + 1) * mesh.cell_mm[axis], low, high))
        shares.append(covered_mm / covered_mm.sum(axis=1, keepdims=True))
    return shares


def linear_balance(mesh: Mesh, ambient_c: float) -> tuple[np.ndarray, np.ndarray]:
    """Each cell loses loss · T − source to the air and the sinks."""
    loss_w_k = np.full(mesh.shape, mesh.face_w_k)
    source_w = loss_w_k * ambient_c
    for edge, cells in _CELLS_OF.items():
        loss_w_k[cells] += mesh.edge_w_k[edge]
        source_w[cells] += mesh.edge_w_k[edge] * mesh.edge_c[edge]
    return loss_w_k, source_w


@njit(cache=True, nogil=True)
def gauss_seidel(
    field_c: np.ndarray,
    link_w_k: np.ndarray,
    loss_w_k: np.ndarray,
    source_w: np.ndarray,
    tolerance_k: float,
    most_sweeps: int,
) -> int:
    """Sweeps in place until the remaining error is about `tolerance_k`, and returns the number of sweeps."""
    columns, rows = field_c.shape
    last_step_k = 0.0
    for sweep in range(1, most_sweeps):
        step_k = 0.0
        for column in range(columns):
            for row in range(rows):
                inflow_w, conductance_w_k = source_w[column, row], loss_w_k[column, row]
                for neighbour in (column + 1, column - 1):
                    if 0 <= neighbour < columns:
                        inflow_w += link_w_k[0] * field_c[neighbour, row]
                        conductance_w_k += link_w_k[0]
                for neighbour in (row + 1, row - 1):
                    if 0 <= neighbour < rows:
                        inflow_w += link_w_k[1] * field_c[column, neighbour]
                        conductance_w_k += link_w_k[1]
                balanced_c = inflow_w * (1 / conductance_w_k)
                step_k = max(step_k, abs(balanced_c - field_c[column, row]))
                field_c[column, row] = balanced_c
        # A small step alone proves little: the steps to come add up to step / (1 − their ratio).
        if step_k < 1e-12 or step_k * last_step_k < tolerance_k * (last_step_k - step_k):
            return sweep
        last_step_k = step_k
    return most_sweeps


class FastHeat:
    """The same finite differences, factorised once for any layout.

    With radiation made linear about one temperature, the operator is a sum of one along x and one along y,
    and the products of their eigenvectors make it diagonal.
    """

    def __init__(self, board: Board):
        mesh, ambient_c = build_mesh(board), board.cooling.ambient_c
        typical_c = np.array(
            solve_heat(board).temperature_c.mean() if board.cooling.emissivity else ambient_c
        )
        slope_w_k, offset_w = _radiation_tangent(mesh.radiance_w_k4.mean(), typical_c, ambient_c)
        values, vectors = [], []
        for axis, count in enumerate(mesh.shape):
            diagonal = _neighbours(count) * mesh.link_w_k[axis]
            diagonal[[0, -1]] += [mesh.edge_w_k[edge] for edge in EDGES[2 * axis : 2 * axis + 2]]
            value, vector = eigh_tridiagonal(diagonal, np.full(count - 1, -mesh.link_w_k[axis]))
            values.append(value)
            vectors.append(vector)
        self._cell_mm = mesh.cell_mm
        self._vectors = [np.ascontiguousarray(vector) for vector in vectors]
        self._sums = [np.cumsum(vector, axis=0) - vector for vector in self._vectors]
        self._resistance_k_w = 1 / (np.add.outer(*values) + mesh.face_w_k + slope_w_k)
        source_w = linear_balance(mesh, ambient_c)[1] + offset_w
        self._unpowered_c = vectors[0].T @ source_w @ vectors[1] * self._resistance_k_w

    def under_parts_c(self, centres_mm: np.ndarray, sizes_mm: np.ndarray, power_w: np.ndarray) -> np.ndarray:
        along_x, along_y = self._means(centres_mm, sizes_mm)
        field_c = self._unpowered_c + ((along_x.T * power_w) @ along_y) * self._resistance_k_w
        return ((along_x @ field_c) * along_y).sum(axis=1)

    def alone(self, centres_mm: np.ndarray, sizes_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each footprint on an empty board: its temperature in °C, and its own heating in K/W."""
        along_x, along_y = self._means(centres_mm, sizes_mm)
        return (
            ((along_x @ self._unpowered_c) * along_y).sum(axis=1),
            ((along_x**2 @ self._resistance_k_w) * along_y**2).sum(axis=1),
        )

    def influence_k_w(self, centres_mm: np.ndarray, sizes_mm: np.ndarray) -> np.ndarray:
        """[footprint, footprint]: the rise of one for each watt in the other."""
        along_x, along_y = self._means(centres_mm, sizes_mm)
        influence = np.zeros((len(centres_mm),) * 2)
        for weight, resistance_k_w in zip(along_x.T, self._resistance_k_w, strict=True):
            term = weight[:, None] * along_y * np.sqrt(resistance_k_w)
            influence += term @ term.T
        return influence

    def _means(self, centres_mm: np.ndarray, sizes_mm: np.ndarray) -> list[np.ndarray]:
        """For x and for y, [footprint, eigenvector]: the eigenvector's mean over the footprint."""
        ends = np.stack([centres_mm - sizes_mm / 2, centres_mm + sizes_mm / 2]) / self._cell_mm
        means = []
        for axis, (vectors, sums) in enumerate(zip(self._vectors, self._sums, strict=True)):
            place = np.clip(ends[..., axis], 0, len(vectors))
            cell = np.minimum(place.astype(int), len(vectors) - 1)
            integral = sums[cell] + (place - cell)[..., None] * vectors[cell]
            means.append((integral[1] - integral[0]) / (place[1] - place[0])[:, None])
        return means


def _cell_mm(board: Board) -> float:
    """Six cells across the narrowest heated part and 100 along the board, as far as stays quick."""
    heated = [min(part.length_mm, part.width_mm) / 6 for part in board.parts if part.power_w]
    finest_mm = np.sqrt(board.size_mm.prod() / _MOST_CELLS_UNASKED)
    return float(max(min([board.size_mm.max() / 100, *heated]), finest_mm))


def _neighbours(count: int) -> np.ndarray:
    return np.concatenate([[1.0], np.full(count - 2, 2.0), [1.0]])


def _solve_directly(mesh: Mesh, loss_w_k: np.ndarray, source_w: np.ndarray) -> np.ndarray:
    along_x, along_y = (
        link * sparse.diags_array([-np.ones(n - 1), _neighbours(n), -np.ones(n - 1)], offsets=[-1, 0, 1])
        for link, n in zip(mesh.link_w_k, mesh.shape, strict=True)
    )
    matrix = sparse.csc_array(sparse.kronsum(along_y, along_x) + sparse.diags_array(loss_w_k.ravel()))
    factors = splu(matrix, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
    return factors.solve(source_w.ravel()).reshape(mesh.shape)


def _radiation_tangent(
    radiance_w_k4: np.ndarray, about_c: np.ndarray, ambient_c: float
) -> tuple[np.ndarray, np.ndarray]:
    """Near `about_c`, a cell radiates slope · T − offset."""
    about_k = about_c + zero_Celsius
    slope_w_k = 4 * radiance_w_k4 * about_k**3
    return slope_w_k, slope_w_k * about_c - radiance_w_k4 * (about_k**4 - (ambient_c + zero_Celsius) ** 4)


def _uniform_temperature_c(mesh: Mesh, ambient_c: float, power_w: float) -> float:
    """What a perfect conductor would reach: a first guess that holds even with walls near 0 K."""
    loss_w_k, source_w = (array.sum() for array in linear_balance(mesh, ambient_c))
    radiance = mesh.radiance_w_k4.sum()
    gain_w = power_w + source_w + loss_w_k * zero_Celsius + radiance * (ambient_c + zero_Celsius) ** 4
    return float(np.roots([radiance, 0, 0, loss_w_k, -gain_w]).real.max() - zero_Celsius)


def _heat_out_w(board: Board, mesh: Mesh, field_c: np.ndarray) -> dict[str, float]:
    ambient_c = board.cooling.ambient_c
    fourth_powers = (field_c + zero_Celsius) ** 4 - (ambient_c + zero_Celsius) ** 4
    paths = {
        "convection": float(mesh.face_w_k * (field_c - ambient_c).sum()),
        "radiation": float((mesh.radiance_w_k4 * fourth_powers).sum()),
    }
    for edge, cells in _CELLS_OF.items():
        path = edge if edge in board.cooling.sinks else "convection"
        flow_w = float(mesh.edge_w_k[edge] * (field_c[cells] - mesh.edge_c[edge]).sum())
        paths[path] = paths.get(path, 0.0) + flow_w
    return paths
