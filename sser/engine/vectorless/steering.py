"""Which states, paths and charges to draw. This decides how fast an estimate converges, and not its value."""

import math
from typing import Any

import numpy as np
from numpy import float32

from sser.engine.capture import Windows
from sser.engine.compiled import SOURCES, inlined, kernel
from sser.engine.graph import NO_ARCS, Graph, load_leaving, output_of
from sser.engine.physics import ZERO, Pulse, degrade, free_pulse, strike_pulse
from sser.engine.sites import Sites
from sser.engine.spectrum import Spectrum, take_aim
from sser.engine.tables import Cells, Tables
from sser.engine.target import Target
from sser.engine.vectorless.probability import UNKNOWN, Floats, Logic, state_chance
from sser.engine.vectorless.records import AT_ENDPOINT, ORIGIN, Origins, Paths, junction_of
from sser.library.model import FROM_GATE, FROM_STRIKE

# In fall times of the strike: a narrower pulse seldom passes a gate, and no gate takes off more.
_LEAST_WIDTH, _GREATEST_LOSS = 0.3, 3.0
_GREATEST_EXCESS = 4.0
_HALVINGS = 6
# Nothing that has a chance is left out: these are added to the odds of a step, and of a state.
_STEP_ODDS, _STATE_ODDS = 0.02, 0.004


def steer(target: Target, logic: Logic, paths: Paths, ones: Floats, scale_ps: float) -> Origins:
    """`scale_ps` is the width that a pulse must gain to multiply its rate by e."""
    t, fall_ps = target, float(target.mapped.library.process.strike_fall_ps)
    _find_needs(t.graph, t.tables, t.timing.slew_ps, t.windows, fall_ps, scale_ps, paths)
    origins = Origins(np.zeros(len(t.sites.states), ORIGIN), np.zeros(len(t.sites.states), float32))
    _aim(logic, t.tables, t.sites, t.spectrum, t.settings.capture == "cover", ones, paths, origins)
    return origins


@kernel
def _find_needs(
    graph: Graph,
    tables: Tables,
    slew_ps: Cells,
    windows: Windows,
    fall_ps: float,
    scale_ps: float,
    paths: Paths,
    _sources: int = SOURCES,
) -> None:
    """From the endpoints back: the width that each step needs, and the mean over a junction's steps."""
    for index in range(len(paths.junctions) - 1, -1, -1):
        junction = paths.junctions[index]
        first, end = junction.first_step, junction.end_step
        if junction.reach <= 0:
            continue
        for source in range(2):
            lead_ps, tail_ps = (
                slew_ps[junction.signal, junction.rest],
                slew_ps[junction.signal, 1 - junction.rest],
            )
            shape = Pulse(ZERO, ZERO, lead_ps, float32(fall_ps) if source == FROM_STRIKE else tail_ps)
            least_ps, worth, odds = math.inf, 0.0, 0.0
            for place in range(first, end):
                step = paths.steps[place]
                if step.junction == AT_ENDPOINT:
                    step.need_ps[source] = max(windows.margin_ps[step.arc], _LEAST_WIDTH * fall_ps)
                elif step.arc == NO_ARCS:
                    step.need_ps[source] = paths.junctions[step.junction].need_ps[FROM_GATE]
                else:
                    _invert_step(graph, tables, paths.junctions[step.junction], step, source, shape, fall_ps)
                if _share_of_reach(paths, junction, step) > 0:
                    least_ps = min(least_ps, step.need_ps[source])
            for place in range(first, end):
                step = paths.steps[place]
                behind_ps = max(step.need_ps[source] - least_ps, 0.0)
                worth += _share_of_reach(paths, junction, step) * math.exp(-behind_ps / scale_ps)
            junction.need_ps[source] = least_ps - scale_ps * math.log(worth)
            for place in range(first, end):
                step = paths.steps[place]
                ahead = min((junction.need_ps[source] - step.need_ps[source]) / scale_ps, 80.0)
                odds += _share_of_reach(paths, junction, step) * (math.exp(ahead) + _STEP_ODDS)
                paths.step_draws[source, place] = odds
            for place in range(first, end):
                paths.step_draws[source, place] /= float32(odds)


@inlined
def _share_of_reach(paths: Paths, junction: Any, step: Any) -> float:
    onward = 1.0 if step.junction == AT_ENDPOINT else paths.junctions[step.junction].reach
    return step.chance * step.kept * onward / junction.reach


@inlined
def _invert_step(
    graph: Graph, tables: Tables, onward: Any, step: Any, source: int, shape: Pulse, fall_ps: float
) -> None:
    """Finds the input width that comes out as the width which the next junction needs."""
    stage, wanted_ps, arc = graph.stages[onward.signal], onward.need_ps[FROM_GATE], step.arc + source
    lead_load, trail_load = load_leaving(stage, onward.rest), load_leaving(stage, 1 - onward.rest)
    low_ps, high_ps, out_ps = 0.0, wanted_ps + _GREATEST_LOSS * fall_ps, 0.0
    low_out_ps, high_out_ps = 0.0, high_ps
    for halving in range(_HALVINGS + 1):
        is_varied = halving == _HALVINGS
        in_ps = high_ps if is_varied else (low_ps + high_ps) / 2
        pulse = Pulse(ZERO, float32(in_ps), shape.lead_slew_ps, shape.trail_slew_ps)
        free = free_pulse(tables, arc, lead_load, trail_load, pulse)
        pulse = degrade(
            tables,
            arc,
            trail_load,
            shape.trail_slew_ps,
            free,
            float32(is_varied),
            ZERO,
            ZERO,
            shape.lead_slew_ps,
        )
        out_ps = float(pulse.trail_ps - pulse.lead_ps)
        if is_varied:
            break
        if out_ps < wanted_ps:
            low_ps, low_out_ps = in_ps, out_ps
        else:
            high_ps, high_out_ps = in_ps, out_ps
    gain = max((high_out_ps - low_out_ps) / (high_ps - low_ps), 1e-3)
    step.need_ps[source] = max(low_ps + (wanted_ps - low_out_ps) / gain, _LEAST_WIDTH * fall_ps)
    step.spread_ps[source] = max(out_ps - high_out_ps, 0.0) / max(gain, 1.0)


@kernel
def _aim(
    logic: Logic,
    tables: Tables,
    sites: Sites,
    spectrum: Spectrum,
    is_graded: bool,
    ones: Floats,
    paths: Paths,
    origins: Origins,
    _sources: int = SOURCES,
) -> None:
    for site in range(len(sites.signal)):
        signal, first, end = sites.signal[site], sites.first_state[site], sites.first_state[site + 1]
        stage, best, odds = logic.stages[signal], 0.0, 0.0
        for state in range(end - first):
            struck, origin = sites.states[first + state], origins.states[first + state]
            origin.junction = junction_of(
                paths, signal, output_of(stage, state), state if logic.root[signal] == signal else UNKNOWN
            )
            origin.chance = state_chance(logic, ones, signal, state, UNKNOWN, UNKNOWN)
            junction, load = (
                paths.junctions[origin.junction],
                load_leaving(stage, 1 - output_of(stage, state)),
            )
            if origin.chance * junction.reach <= 0:
                continue
            low, high, width_ps, wider_ps, weaker_ps = 0.0, _GREATEST_EXCESS, 0.0, 0.0, 0.0
            for trial in range(_HALVINGS + 5):
                # The last three are at the excess that was found: as it is, a little above, and weakened.
                late = trial - _HALVINGS - 2
                excess = (low + high) / 2 + 0.1 * (late == 1)
                pulse = strike_pulse(
                    tables, struck.row, load, float32(excess), struck.driver_kohm, float32(late == 2), ZERO
                )
                width_ps, wider_ps, weaker_ps = wider_ps, weaker_ps, float(pulse.trail_ps - pulse.lead_ps)
                if late < 0 and weaker_ps < junction.need_ps[FROM_STRIKE]:
                    low = excess
                elif late < 0:
                    high = excess
            aim = take_aim(spectrum, struck.critical_fc, (low + high) / 2, is_graded)
            origin.centre, origin.scale, origin.steepness = aim.centre, aim.scale, aim.steepness
            origin.ps_per_excess = max((wider_ps - width_ps) / 0.1, 10.0)
            origin.weakening = min(max((weaker_ps - width_ps) / origin.ps_per_excess, 0.0), 0.3)
            origin.promise = struck.area_um2 * aim.rate * (origin.ps_per_excess if is_graded else 1.0)
            best = max(best, origin.promise)
        for is_written in range(2):
            total, odds = odds, 0.0
            for place in range(first, end):
                origin = origins.states[place]
                reach = origin.chance * paths.junctions[origin.junction].reach
                odds += reach * (origin.promise / max(best, 1e-300) + _STATE_ODDS)
                if is_written and total > 0:
                    origins.draws[place] = odds / total
                    origin.promise *= reach
