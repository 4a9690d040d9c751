"""What each arc does to a pulse without variation: two free edges, and what a narrow pulse loses.

One arc sees few narrow pulses, but in its own units of time it treats them much as any other arc does. So the
loss is fitted to all arcs together, and each arc's own samples then correct that.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sser.library.model import (
    FROM_GATE,
    FROM_STRIKE,
    FULLNESS_KNOTS,
    LEADING,
    RECOVERY_TRANSITIONS,
    TRAILING,
    knot_weights,
)
from sser.library.stage_circuit import StageCircuit
from sser.spice.drive import Drive
from sser.spice.ngspice import Floats
from sser.spice.observations import Observations, arc_samples, width_ps
from sser.spice.regression import PooledSurface, Surface, rising

RECOVERY_MIX = np.array([0.5, 1.625])  # about half from each, for a stage that drives gates
_SLEW_SHARE = 0.2  # a delay is about the output's transition time plus this share of the input's slew
_EDGE_SMOOTHING, _LOSS_SMOOTHING, _SHAPE_SMOOTHING, _TYPICAL_SMOOTHING = 0.4, 1.0, 1.6, 3.0
# What the leading edge of a gate's pulse counts for in the fit of the same transition, by [source, edge].
_BORROWED_TRUST = ((0.0, 0.3), (0.01, 0.01))
# In time scales: the output widths at which a curve is drawn, most densely where it bends.
_WIDTHS = np.concatenate([np.linspace(0, 3, 24, endpoint=False), np.geomspace(3, 60, 12)])
_FINE_FULLNESSES = np.linspace(0, 1, 97)
_CHORDS = knot_weights(FULLNESS_KNOTS, _FINE_FULLNESSES).astype(float)
_TO_KNOTS = np.linalg.pinv(_CHORDS).T


@dataclass(frozen=True)
class Grid:
    drive: Drive
    loads_ff: Floats
    slews_ps: Floats

    def transition_ps(self, load_ff: Floats) -> Floats:
        return self.drive.transition_ps(load_ff)

    def coordinates(self, load_ff: Floats, slew_ps: Floats) -> tuple[list[Floats], Floats]:
        """Two features, and the time scale."""
        transition_ps = self.transition_ps(load_ff)
        return [np.log(transition_ps), np.log(slew_ps)], transition_ps + _SLEW_SHARE * slew_ps


def fit_arcs(
    circuits: Sequence[StageCircuit], grids: Sequence[Grid], by_stage: Sequence[Observations]
) -> list[list[dict[str, Floats]]]:
    """For each stage, the tables of each arc and source in turn."""
    stages = [
        [
            _Arc(grid, seen, circuit, *arc, source)
            for arc in circuit.arcs
            for source in (FROM_GATE, FROM_STRIKE)
        ]
        for circuit, grid, seen in zip(circuits, grids, by_stage, strict=True)
    ]
    pools = [
        _Pool([arc for arcs in stages for arc in arcs[source::2]]) for source in (FROM_GATE, FROM_STRIKE)
    ]
    return [[arc.tables(pools[k % 2]) for k, arc in enumerate(arcs)] for arcs in stages]


class _Edge:
    """The leading or the trailing edge of an arc, as if the other were far away."""

    def __init__(self, grid: Grid, seen: Observations, edge: int, alike: Observations, borrowed_trust: float):
        """The leading edges of `alike` make the same transition. They stand in where no pulse is wide."""
        self.grid = grid
        columns = self._columns(seen, edge, 1.0)
        if borrowed_trust:
            columns = np.hstack([columns, self._columns(alike, LEADING, borrowed_trust)])
        columns = columns[:, np.isfinite(columns).all(axis=0)]
        load_ff, input_slew_ps, miller_ff, delay_ps, slew_ps, *trusts = columns
        features, scale_ps = grid.coordinates(load_ff, input_slew_ps)
        smoothings = [_EDGE_SMOOTHING / (trust + 1e-4) for trust in trusts]
        self._delay = Surface(features, delay_ps / scale_ps, smoothings[0])
        self._slew = Surface(features, np.log(slew_ps / scale_ps), smoothings[1], [miller_ff / scale_ps])
        (self._per_miller,) = self._slew.linear_terms()

    def tables(self, load_ff: Floats, input_slew_ps: Floats) -> dict[str, Floats]:
        features, scale_ps = self.grid.coordinates(load_ff, input_slew_ps)
        return {
            "delay_ps": self._delay(*features) * scale_ps,
            "slew_ps": np.exp(self._slew(*features)) * scale_ps,
            "slew_per_miller_ff": self._per_miller / scale_ps,
        }

    def _columns(self, seen: Observations, edge: int, trust: float) -> Floats:
        """Ends with how far each sample's delay, and its slew, are those of a free edge."""
        load_ff, input_slew_ps = seen.loads_ff[:, edge], seen.input[:, 2 + edge]
        delay_ps, slew_ps = seen.output[:, edge] - seen.input[:, edge], seen.output[:, 2 + edge]
        if edge == LEADING:  # it is free until the input turns back
            left_ps = width_ps(seen.input) - delay_ps
            freedom = np.array([left_ps, left_ps - 0.3 * slew_ps]) / (1.5 * seen.input[:, 2:].mean(axis=1))
        else:  # it is free if the output had come to rest
            scale_ps = self.grid.coordinates(load_ff, input_slew_ps)[1]
            freedom = np.tile(width_ps(seen.output) / (8 * scale_ps), (2, 1))
        trusts = trust * np.clip(freedom, 0, 1) ** 4
        return np.array([load_ff, input_slew_ps, seen.millers_ff[:, edge], delay_ps, slew_ps, *trusts])


@dataclass(frozen=True)
class _Conditions:
    """Loads and input slews of one arc. Its methods take output widths that broadcast with them."""

    own_features: list[Floats]
    pooled_features: list[Floats]  # these also tell the arc from others
    scale_ps: Floats
    recovery_ps: Floats  # for a typical leading edge

    def rough_ps(self, width: Floats) -> Floats:
        """The free width that this width roughly needs."""
        return np.hypot(width, 0.6 * self.scale_ps)

    def own(self, width: Floats) -> list[Floats]:
        return [*self.own_features, 4 * np.sqrt(self.scale_ps / self.rough_ps(width))]

    def pooled(self, width: Floats) -> tuple[list[Floats], Floats]:
        return [*self.pooled_features, self.own(width)[-1]], (self.scale_ps / self.rough_ps(width)) ** 2


class _Arc:
    def __init__(
        self, grid: Grid, seen: Observations, circuit: StageCircuit, pin: int, state: int, source: int
    ):
        alike = [arc_samples(seen, circuit, pin, start, FROM_GATE) for start in (state, state ^ 1 << pin)]
        seen = arc_samples(seen, circuit, pin, state, source)
        seen = seen[np.isfinite(seen.output).all(axis=1) | seen.nearly_passed]
        self.grid, self.rest = grid, circuit.value(state)
        self.edges = [
            _Edge(grid, seen, edge, alike[edge], _BORROWED_TRUST[source][edge])
            for edge in (LEADING, TRAILING)
        ]
        free = np.zeros((len(seen), 4))
        for edge in (LEADING, TRAILING):
            at = self.edges[edge].tables(seen.loads_ff[:, edge], seen.input[:, 2 + edge])
            free[:, edge] = seen.input[:, edge] + at["delay_ps"]
            free[:, 2 + edge] = at["slew_ps"] * np.exp(at["slew_per_miller_ff"] * seen.millers_ff[:, edge])

        load_ff, slew_ps = seen.loads_ff[:, TRAILING], seen.input[:, 3]
        features, scale_ps = grid.coordinates(load_ff, slew_ps)
        recovery_ps = RECOVERY_MIX @ [RECOVERY_TRANSITIONS * grid.transition_ps(load_ff), free[:, 2]]
        self._recovery = Surface(features, np.log(recovery_ps / scale_ps), _TYPICAL_SMOOTHING)
        self.samples = self._conditions(load_ff, slew_ps)
        self._stretch = self.samples.recovery_ps / recovery_ps
        self._free_ps, self._measured_ps = width_ps(free), np.nan_to_num(width_ps(seen.output))
        self.width_ps = self._measured_ps
        self.passed = self._measured_ps > 0
        shifts = (seen.output[:, LEADING] - free[:, LEADING]) / scale_ps
        self.shapes = np.column_stack([shifts, np.log(seen.output[:, 2:] / free[:, 2:])])

    def needed(self) -> Floats:
        """Each sample's free width beyond the rough one, in time scales."""
        free_ps = self.width_ps + self._free_ps - self._measured_ps
        return (free_ps - self.samples.rough_ps(self.width_ps)) / self.samples.scale_ps

    def make_typical(self, needed: PooledSurface) -> None:
        """Gives each sample the width at which a typical leading edge would be as full, and lose as much."""
        samples, none = self.samples, np.zeros(len(self.passed))
        least_ps = samples.rough_ps(none) + needed(*samples.pooled(none))[:, 0] * samples.scale_ps
        added_ps = np.maximum(self._free_ps - least_ps, 0) * (self._stretch - 1) * self.passed
        self.width_ps = np.maximum(self._measured_ps + added_ps, 0.5 * self._measured_ps)

    def tables(self, pool: "_Pool") -> dict[str, Floats]:
        features, pooled = self.samples.own(self.width_ps), self.samples.pooled(self.width_ps)
        needed = Surface(features, self.needed() - pool.needed(*pooled)[:, 0], _LOSS_SMOOTHING)
        shapes = (self.shapes - pool.shapes(*pooled))[self.passed]
        shape = Surface([feature[self.passed] for feature in features], shapes, _SHAPE_SMOOTHING)

        knots = self._conditions(self.grid.loads_ff[:, None, None], self.grid.slews_ps[:, None])
        width = knots.scale_ps * _WIDTHS
        features, pooled = knots.own(width), knots.pooled(width)
        fitted = pool.shapes(*pooled) + shape(*features)
        beyond = pool.needed(*pooled)[..., 0] + needed(*features)
        free_ps = rising(knots.rough_ps(width) + beyond * knots.scale_ps)
        spare_ps = free_ps - free_ps[..., :1]
        fullness = np.sqrt(spare_ps / (spare_ps + knots.recovery_ps))

        def tabulated(curves: Floats) -> Floats:
            """Chords through points on a convex curve would all lie above it, so the knots are fitted."""
            rows = zip(fullness.reshape(-1, len(_WIDTHS)), curves.reshape(-1, len(_WIDTHS)), strict=True)
            fine = np.array([np.interp(_FINE_FULLNESSES, *row) for row in rows])
            return (fine @ _TO_KNOTS).reshape(*curves.shape[:2], -1)

        edges = [edge.tables(self.grid.loads_ff[:, None], self.grid.slews_ps) for edge in self.edges]
        return {name: np.array([edge[name] for edge in edges]) for name in edges[0]} | {
            "width_loss_ps": tabulated(free_ps - width),
            "lead_shift_ps": tabulated(fitted[..., 0] * knots.scale_ps),
            "lead_slew_factor": tabulated(np.exp(fitted[..., 1])),
            "trail_slew_factor": tabulated(np.exp(fitted[..., 2])),
        }

    def _conditions(self, load_ff: Floats, slew_ps: Floats) -> _Conditions:
        features, scale_ps = self.grid.coordinates(load_ff, slew_ps)
        recovery, trail = self._recovery(*features), self.edges[TRAILING].tables(load_ff, slew_ps)
        own = [0.5 * feature for feature in features]
        traits = [2 * trail["delay_ps"] / scale_ps, np.log(trail["slew_ps"] / scale_ps), recovery]
        pooled = [*own, *traits, np.full_like(scale_ps, 0.5 * self.rest)]
        return _Conditions(own, pooled, scale_ps, np.exp(recovery) * scale_ps)


class _Pool:
    """What the arcs have in common."""

    def __init__(self, arcs: Sequence[_Arc]):
        for _ in range(2):
            needed = self._fit(arcs, [arc.needed()[:, None] for arc in arcs])
            for arc in arcs:
                arc.make_typical(needed)
        self.needed = self._fit(arcs, [arc.needed()[:, None] for arc in arcs])
        self.shapes = self._fit(arcs, [arc.shapes for arc in arcs])

    @staticmethod
    def _fit(arcs: Sequence[_Arc], by_arc: Sequence[Floats]) -> PooledSurface:
        features, extents = zip(*(arc.samples.pooled(arc.width_ps) for arc in arcs), strict=True)
        values = np.concatenate(by_arc)
        known = np.isfinite(values).all(axis=1)
        return PooledSurface(
            list(np.hstack(features)[:, known]), np.concatenate(extents)[known], values[known]
        )
