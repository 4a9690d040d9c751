"""The places that can be struck: the output of every transistor stage, in each of its states."""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32
from numpy.typing import NDArray

from sser.engine.compiled import SOURCES, inlined, kernel
from sser.engine.graph import Graph, load_leaving, output_of
from sser.engine.physics import ONE, ZERO, Load, strike_pulse
from sser.engine.spectrum import Spectrum, take_aim
from sser.engine.tables import Cells, Tables, first_strike_rows
from sser.library.loading import Loads, hold_resistances_kohm
from sser.library.mapping import MappedCircuit
from sser.library.templates import IDEAL
from sser.netlist.circuit import Indices
from sser.netlist.graph import row_starts

# Packs read it as rows of four words.
SITE_STATE = np.dtype(
    [
        ("row", np.int32),  # of the strike tables
        ("area_um2", float32),
        ("critical_fc", float32),
        ("driver_kohm", float32),  # times the stage's size
        # The rest only steers the sampling.
        ("centre", float32),
        ("scale", float32),
        ("weakening", float32),  # the excess that one sigma of the stage's own variation is worth
        ("steepness", float32),
        ("promise", np.float64),  # in proportion to the rate that is expected where a path is open
        ("odds", np.float64),  # of being drawn
    ],
    align=True,
)
_LEAST_WIDTH = 0.3  # in fall times: a narrower pulse seldom passes a gate
_ODDS_POWER = 0.75  # states differ less on the paths that need the least charge
_EXCESS_POWER = 1.5  # the excess grows about as this power of the width


class Sites(NamedTuple):
    signal: Indices
    first_state: Indices
    states: NDArray[np.void]


def find_sites(
    mapped: MappedCircuit, loads: Loads, is_struck: NDArray[np.bool_], area_um2: float | None
) -> Sites:
    """`is_struck` is by signal. `area_um2` replaces every drain area."""
    is_site = is_struck & (mapped.model != IDEAL)
    signal = np.flatnonzero(is_site).astype(np.int32)
    first_state = row_starts(1 << mapped.arity[signal])
    states = np.zeros(first_state[-1], SITE_STATE)
    hold_kohm, first_row = hold_resistances_kohm(mapped), first_strike_rows(mapped.library.stages)
    for model, signals in mapped.signals_by_model.items():
        signals = signals[is_site[signals]]
        stage, size = mapped.library.stages[model], mapped.size[signals]
        circuit, first = stage.circuit, first_state[np.searchsorted(signal, signals)]
        for state in range(1 << circuit.input_count):
            rows, value, pins = first + state, circuit.value(state), range(circuit.input_count)
            load_ff, creep_ff = loads.load_ff[signals], loads.creep_ff[signals]
            edges_ff = np.array([load_ff[:, value], load_ff[:, 1 - value], creep_ff[:, 1 - value]]) / size
            # The strike kicks the stage's own inputs, which matters on the pins that hold the output alone.
            holding = [pin for pin in pins if circuit.passes(pin, state)] or list(pins)
            driver_kohm = sum(
                hold_kohm[mapped.fanin[signals, pin], state >> pin & 1] for pin in holding
            ) / len(holding)
            states["row"][rows] = first_row[model] + state
            states["area_um2"][rows] = area_um2 or size * stage.drain_area_um2[value]
            states["critical_fc"][rows] = size * stage.critical_fc(state, *edges_ff)
            states["driver_kohm"][rows] = size * driver_kohm
    return Sites(signal, first_state, states)


def areas_by_value_um2(sites: Sites) -> tuple[NDArray[np.floating], NDArray[np.floating]]:
    """A stage inverts, so it is low in its last state and high in its first."""
    area_um2 = sites.states["area_um2"]
    return area_um2[sites.first_state[1:] - 1], area_um2[sites.first_state[:-1]]


@kernel
def aim_at_sites(
    graph: Graph,
    tables: Tables,
    spectrum: Spectrum,
    gains_ps: Cells,
    fall_ps: float,
    sites: Sites,
    _sources: int = SOURCES,
) -> None:
    """Finds, for each state, the charge whose pulse should just be captured."""
    for site in range(len(sites.signal)):
        stage = graph.stages[sites.signal[site]]
        for state in range(1 << stage.arity):
            struck, rest = sites.states[sites.first_state[site] + state], output_of(stage, state)
            load, gain_ps = load_leaving(stage, 1 - rest), gains_ps[sites.signal[site], rest]
            needed_ps = max(-gain_ps, _LEAST_WIDTH * fall_ps)
            excess = 0.5
            for _ in range(2):
                width_ps = _width_ps(tables, struck, load, excess, ZERO)
                excess = min(max(excess * (needed_ps / width_ps) ** _EXCESS_POWER, 0.02), 3.0)
            widening = _width_ps(tables, struck, load, excess, ONE) / _width_ps(
                tables, struck, load, excess, ZERO
            )
            aim = take_aim(spectrum, struck.critical_fc, excess, gain_ps < 0)
            struck.centre, struck.scale, struck.steepness = aim.centre, aim.scale, aim.steepness
            struck.weakening = min(max(excess * (widening**_EXCESS_POWER - 1), 0.0), 0.3)
            struck.promise = struck.area_um2 * aim.rate
            struck.odds = struck.promise**_ODDS_POWER


@inlined
def _width_ps(tables: Tables, struck: Any, load: Load, excess: float, own: float32) -> float:
    pulse = strike_pulse(tables, struck.row, load, float32(excess), struck.driver_kohm, own, ZERO)
    return max(float(pulse.trail_ps - pulse.lead_ps), 1.0)
