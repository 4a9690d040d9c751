"""Draws dies: what all stages of one share, what neighbours share, and what each stage has alone."""

import math

import numpy as np
from numpy.typing import NDArray

from sser.engine.design import Design
from sser.engine.intervals import normal_quantile
from sser.engine.pools import stream
from sser.engine.target import Target
from sser.engine.variation import SHARED, Variation
from sser.library.mapping import MappedCircuit

UTILISATION = 0.7  # of the stand-in's square
_WAVES = 256
_CELLS_IN_LENGTH = 8  # the field is taken at the corner of cells of the correlation length over this
_POINTS_AT_ONCE = 4096

Floats = NDArray[np.float64]


class Dies:
    """A die depends on the seed, its number and the number of dies."""

    def __init__(self, design: Design, target: Target, count: int):
        settings, mapped = target.settings, target.mapped
        self.count, self._seed, self._signals = count, settings.seed, len(mapped.kind)
        relative_sigma = settings.sigma / mapped.library.sigma
        self._own_sigma = float(target.variation.own_sigma)
        self.die_sigma = relative_sigma * math.sqrt(settings.die_share)
        self.spatial_sigma = relative_sigma * math.sqrt(settings.spatial_share)
        self.placement: str | None = None
        self.side_um: float | None = None
        if settings.spatial_share and settings.correlation_length_um and len(mapped.circuit.gate_type):
            xy_um = design.placement.gate_xy_um if design.placement else stand_in_placement(mapped)
            self.placement = "DEF" if design.placement else "stand-in"
            self.side_um = float(np.ptp(xy_um, axis=0).max())
            cells = np.floor(xy_um / settings.correlation_length_um * _CELLS_IN_LENGTH)
            cells, gate_cell = np.unique(cells - cells.min(axis=0), axis=0, return_inverse=True)
            self._points, self._signal_point = cells / _CELLS_IN_LENGTH, gate_cell.ravel()[mapped.gate]

    def variation(self, number: int) -> Variation:
        """The dies take evenly spaced quantiles of the die-to-die part, so that few are needed."""
        rng = stream(self._seed, "die", number)
        die = rng.standard_normal((self._signals, 3), np.float32) * np.float32(self._own_sigma)
        die[:, SHARED] = self.die_sigma * normal_quantile((number + 0.5) / self.count)
        if self.placement:
            die[:, SHARED] += self.spatial_sigma * correlated_field(self._points, rng)[self._signal_point]
        return Variation(np.float32(0), np.float32(0), die)


def correlated_field(points: Floats, rng: np.random.Generator) -> Floats:
    """Standard normal values, whose correlation at a distance d is exp(-d).

    They are a sum of plane waves. In two dimensions that correlation's spectrum holds the share
    1 - 1/sqrt(1 + k²) of the variance below the wave number k.
    """
    above = 1 - (np.arange(_WAVES) + rng.random(_WAVES)) / _WAVES
    direction, phase = rng.uniform(0, 2 * math.pi, (2, _WAVES))
    waves = np.sqrt(above**-2 - 1) * np.array([np.cos(direction), np.sin(direction)])
    heights = (rng.rayleigh(size=_WAVES) / math.sqrt(_WAVES)).astype(np.float32)
    parts = np.split(points, range(_POINTS_AT_ONCE, len(points), _POINTS_AT_ONCE))
    return np.concatenate([np.cos((part @ waves + phase).astype(np.float32)) @ heights for part in parts])


def stand_in_placement(mapped: MappedCircuit) -> Floats:
    """Each gate's place in µm: the cones of logic follow each other along a Hilbert curve."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import depth_first_order

    circuit, areas_um2 = mapped.circuit, mapped.gate_areas_um2()
    gates = len(areas_um2)
    driver = np.full(len(circuit.net_names), -1)
    driver[circuit.gate_output] = np.arange(gates)
    reader, read = np.repeat(np.arange(gates), np.diff(circuit.fanin_start)), driver[circuit.fanin]
    reader, read = reader[read >= 0], read[read >= 0]
    # The walk starts from a chain of extra nodes, one for each gate that no gate reads.
    last = np.setdiff1d(np.arange(gates), read)
    chain = gates + np.arange(len(last))
    edges = np.concatenate([reader, chain, chain[:-1]]), np.concatenate([read, last, chain[1:]])
    graph = csr_array((np.ones(len(edges[0])), edges), shape=(chain[-1] + 1,) * 2)
    order = depth_first_order(graph, gates, return_predecessors=False)
    order = order[order < gates]

    models = (mapped.flip_flop(register) for register in circuit.registers)
    area_um2 = areas_um2.sum() + sum(model.area_um2 for model in models if model)
    along = np.empty(gates)
    along[order] = (np.cumsum(areas_um2[order]) - areas_um2[order] / 2) / (areas_um2.sum() or 1.0)
    return _hilbert_curve(along) * math.sqrt(area_um2 / UTILISATION)


def _hilbert_curve(along: Floats, bits: int = 12) -> Floats:
    """Points in the unit square, from shares of the curve's length, by the finest quadrants first."""
    index = np.minimum(along * 4**bits, 4**bits - 1).astype(np.int64)
    x = y = np.full(len(along), 0.5)
    for level in range(bits):
        quadrant = index >> 2 * level & 3
        x, y = (
            np.choose(quadrant, [y, x, 1 + x, 2 - y]) / 2,
            np.choose(quadrant, [x, 1 + y, 1 + y, 1 - x]) / 2,
        )
    return np.column_stack([x, y])
