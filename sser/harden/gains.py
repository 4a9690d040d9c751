"""What a change of sizes does to the rate of transients, from the sampled paths.

A path's rate follows from the weakest strike that is captured at its end. A change moves that strike in two
ways: at the struck stage it changes the critical charge and the drain area, and anywhere along the path it
widens or narrows the pulse, which is worth some more or less charge.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32
from numpy.typing import NDArray

from sser.engine.compiled import SOURCES, inlined, kernel
from sser.engine.graph import Graph, arc_of, load_leaving, output_of
from sser.engine.physics import ZERO, Pulse, degrade, free_pulse, strike_pulse
from sser.engine.spectrum import Spectrum, take_aim
from sser.engine.tables import Cells, Tables
from sser.engine.target import Target
from sser.harden.paths import Paths
from sser.harden.sizing import Sizing
from sser.library.loading import Floats
from sser.netlist.circuit import Indices

_LEAST_WIDTH = 0.3  # in fall times: what a pulse needs where the window asks for less
_TYPICAL_SPARE = 0.12  # the excess by which a harmful strike passes the weakest
_GREATEST_EXCESS, _GREATEST_SHIFT = 4.0, 0.4
_SETTLING_STEPS = 2  # after this many unchanged stages, a pulse has forgotten the slews of a changed one


class Exposure(NamedTuple):
    spectrum: Spectrum
    margin_ps: Cells  # by endpoint
    fall_ps: float
    site_area_um2: float  # 0 for each site's own


class Gains:
    """The paths of each node add up to its measured rate at first, and then follow the changes."""

    def __init__(self, target: Target, sizing: Sizing, sample: Paths, node_fit: Floats):
        fall_ps, area_um2 = target.mapped.library.process.strike_fall_ps, target.settings.site_area_um2
        exposure = Exposure(target.spectrum, target.windows.margin_ps, float(fall_ps), float(area_um2 or 0))
        self._scene, self._sample = (target.graph, target.tables, sizing, exposure, sample), sample
        self._is_changed = np.zeros(len(sizing.signals), bool)
        paths = sample.paths
        paths["excess"] = 0.5
        _solve(*self._scene, np.arange(len(paths), dtype=np.int32))
        node = target.site_node[paths["site"]]
        modelled_fit = np.bincount(node, paths["fit"], len(node_fit))
        factor = np.divide(node_fit, modelled_fit, out=np.zeros(len(node_fit)), where=modelled_fit > 1e-200)
        for name in ("weight", "fit"):
            paths[name] *= factor[node]
        steps = sample.steps
        self.passing_fit = np.bincount(steps["signal"], paths["fit"][steps["path"]], len(sizing.signals))

    def saved_fit(self, changed: Indices) -> float:
        """By the change that was just made to the sizes or loads of these signals."""
        return _saved_fit(*self._scene, changed, self._is_changed)

    def accept(self, changed: Indices) -> None:
        sample = self._sample
        visits = [sample.visits[sample.visit_start[s] : sample.visit_start[s + 1]] for s in changed.tolist()]
        _solve(*self._scene, np.unique(sample.steps["path"][np.concatenate(visits)]))


@kernel
def _solve(
    graph: Graph,
    tables: Tables,
    sizing: Sizing,
    exposure: Exposure,
    sample: Paths,
    chosen: Indices,
    _sources: int = SOURCES,
) -> None:
    """Finds each path's weakest captured strike by a bracketed secant, and then records a typical pulse."""
    steps = sample.steps
    for index in chosen:
        path = sample.paths[index]
        needed_ps = max(exposure.margin_ps[path.endpoint], _LEAST_WIDTH * exposure.fall_ps)
        low, high, excess, last_excess, last_ps = 0.0, _GREATEST_EXCESS, path.excess, 0.0, 0.0
        for _ in range(16):
            width_ps = _trace(graph, tables, sizing, steps, path, excess)
            low, high = (excess, high) if width_ps < needed_ps else (low, excess)
            if abs(width_ps - needed_ps) < 0.005 * exposure.fall_ps or high - low < 0.005:
                break
            slope_ps = 1.5 * exposure.fall_ps
            if width_ps > 0 and last_ps > 0:
                slope_ps = max((width_ps - last_ps) / (excess - last_excess), 0.1 * exposure.fall_ps)
            last_excess, last_ps = excess, width_ps
            excess += (needed_ps - width_ps) / slope_ps
            if not low < excess < high:
                excess = (low + high) / 2
        _trace(graph, tables, sizing, steps, path, excess + _TYPICAL_SPARE)
        path.excess = excess
        path.area_um2, path.critical_fc = _struck_site(sizing, exposure, steps[path.first + 1])
        path.fit = _rate(exposure, path, path.area_um2, path.critical_fc, excess)


@kernel
def _saved_fit(
    graph: Graph,
    tables: Tables,
    sizing: Sizing,
    exposure: Exposure,
    sample: Paths,
    changed: Indices,
    is_changed: NDArray[np.bool_],
    _sources: int = SOURCES,
) -> float:
    """Each path is followed again only from its first changed stage until the pulse has settled."""
    steps, saved_fit = sample.steps, 0.0
    for signal in changed:
        is_changed[signal] = True
    for signal in changed:
        for visit in range(sample.visit_start[signal], sample.visit_start[signal + 1]):
            at = np.int64(sample.visits[visit])
            path, is_followed = sample.paths[steps[at].path], False
            for earlier in range(max(at - _SETTLING_STEPS, path.first), at):
                is_followed |= is_changed[steps[earlier].signal]
            if is_followed or steps[path.end - 1].width_ps <= 0:
                continue
            area_um2, critical_fc, unchanged = path.area_um2, path.critical_fc, 0
            if at <= path.first + 1:
                at = path.first + 1
                area_um2, critical_fc = _struck_site(sizing, exposure, steps[at])
                pulse = _strike(graph, tables, sizing, steps, path, path.excess + _TYPICAL_SPARE)
                unchanged += not is_changed[steps[at].signal]
            else:
                at -= 1
                pulse = Pulse(ZERO, steps[at].width_ps, steps[at].lead_slew_ps, steps[at].trail_slew_ps)
            while at + 1 < path.end and unchanged < _SETTLING_STEPS:
                at += 1
                pulse = _pass(graph, tables, steps[at], at == path.first + 2, pulse)
                unchanged = 0 if is_changed[steps[at].signal] else unchanged + 1
            lost_ps = steps[at].width_ps - max(pulse.trail_ps - pulse.lead_ps, 0.0)
            shift = lost_ps / max(steps[at].slope_ps, 0.3 * exposure.fall_ps)
            excess = max(path.excess + min(max(shift, -_GREATEST_SHIFT), _GREATEST_SHIFT), 0.0)
            saved_fit += path.fit - _rate(exposure, path, area_um2, critical_fc, excess)
    for signal in changed:
        is_changed[signal] = False
    return saved_fit


@inlined
def _trace(
    graph: Graph, tables: Tables, sizing: Sizing, steps: np.ndarray, path: Any, excess: float
) -> float:
    """The width at the path's end. Slopes are right if the last trace was `_TYPICAL_SPARE` weaker."""
    pulse = _strike(graph, tables, sizing, steps, path, excess)
    for at in range(path.first + 1, path.end):
        step = steps[at]
        if at > path.first + 1:
            pulse = _pass(graph, tables, step, at == path.first + 2, pulse)
        width_ps = max(pulse.trail_ps - pulse.lead_ps, ZERO)
        step.slope_ps = (width_ps - step.width_ps) / _TYPICAL_SPARE
        step.width_ps, step.lead_slew_ps, step.trail_slew_ps = width_ps, pulse[2], pulse[3]
    return steps[path.end - 1].width_ps


@inlined
def _strike(
    graph: Graph, tables: Tables, sizing: Sizing, steps: np.ndarray, path: Any, excess: float
) -> Pulse:
    holder, struck = sizing.signals[steps[path.first].signal], steps[path.first + 1]
    stage, signal, state = graph.stages[struck.signal], sizing.signals[struck.signal], struck.state
    row, load = (
        sizing.models[signal.model].first_row + state,
        load_leaving(stage, 1 - output_of(stage, state)),
    )
    driver_kohm = signal.size * holder.hold_kohm[state >> struck.pin & 1]
    return strike_pulse(tables, row, load, float32(excess), float32(driver_kohm), ZERO, ZERO)


@inlined
def _pass(graph: Graph, tables: Tables, step: Any, is_from_strike: bool, pulse: Pulse) -> Pulse:
    if pulse.trail_ps <= pulse.lead_ps:
        return pulse
    stage, state = graph.stages[step.signal], step.state
    rest, arc = output_of(stage, state), arc_of(graph, stage, step.pin, state) + is_from_strike
    trail_load = load_leaving(stage, 1 - rest)
    free = free_pulse(tables, arc, load_leaving(stage, rest), trail_load, pulse)
    return degrade(tables, arc, trail_load, pulse.trail_slew_ps, free, ZERO, ZERO)


@inlined
def _struck_site(sizing: Sizing, exposure: Exposure, step: Any) -> tuple[float, float]:
    """Its area and its critical charge."""
    stage, signal = sizing.stages[step.signal], sizing.signals[step.signal]
    model, rest = sizing.models[signal.model], output_of(stage, step.state)
    row, knot = model.first_row + step.state, int(stage.load[1 - rest])
    below_fc, above_fc = sizing.critical_fc[row, knot], sizing.critical_fc[row, knot + 1]
    critical_fc = below_fc + (stage.load[1 - rest] - knot) * (above_fc - below_fc)
    area_um2 = exposure.site_area_um2 if exposure.site_area_um2 else signal.size * model.drain_um2[rest]
    return area_um2, signal.size * critical_fc


@inlined
def _rate(exposure: Exposure, path: Any, area_um2: float, critical_fc: float, excess: float) -> float:
    """The strikes above the weakest captured one, times the mean time for which they are captured."""
    aim = take_aim(exposure.spectrum, critical_fc, excess, False)
    spare_ps = max(_LEAST_WIDTH * exposure.fall_ps - exposure.margin_ps[path.endpoint], 0.0)
    return path.weight * area_um2 * aim.rate * (spare_ps + exposure.fall_ps / aim.steepness)
