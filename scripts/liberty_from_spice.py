"""Writes the Liberty timing of static SPICE cells, to check an estimate against the same transistors."""

from collections.abc import Iterator, Sequence

import numpy as np

from sser.formats.spice import ModelCard, Subcircuit
from sser.library.conditions import Process
from sser.netlist.cells import CellLogic
from sser.spice.ngspice import Deck, crossings_ps, rail
from sser.spice.stages import PlacedStage, prepare_cell, split_into_stages

TRANSITIONS_PS = (2.0, 20.0, 120.0)  # from 30% to 70%
LOADS_FF = (0.4, 5.0, 25.0)  # for each finger of the output stage
SETTLING_PS = 400.0


def liberty_text(
    cells: Sequence[tuple[Subcircuit, CellLogic, float]], card: ModelCard, process: Process
) -> str:
    """Each cell comes with its function and its area."""
    thresholds = "".join(
        f"slew_{limit}_threshold_pct_{edge} : {percent};\n"
        for limit, percent in (("lower", 30), ("upper", 70))
        for edge in ("rise", "fall")
    )
    return (
        f"library (from_spice) {{\ntime_unit : 1ps; capacitive_load_unit (1, ff);\n{thresholds}"
        f"nom_voltage : {process.supply_v}; nom_temperature : {process.temperature_c};\n"
        "lu_table_template (delay) { variable_1 : input_net_transition;\n"
        f'variable_2 : total_output_net_capacitance; index_1 ("{_listed(TRANSITIONS_PS)}"); }}\n'
        + "\n".join(line for cell in cells for line in _cell_lines(*cell, card, process))
        + "\n}\n"
    )


def _cell_lines(
    cell: Subcircuit, logic: CellLogic, area_um2: float, card: ModelCard, process: Process
) -> Iterator[str]:
    stages = split_into_stages(prepare_cell(cell, card), card)
    ((output, function),) = logic.outputs.items()
    loads_ff = np.array(LOADS_FF) * stages[-1].size

    def product(vector: int, without: str = "") -> str:
        literals = ("!" * (~vector >> j & 1) + pin for j, pin in enumerate(function.inputs) if pin != without)
        return "&".join(literals) or "1"

    yield f"cell ({logic.name}) {{ area : {area_um2};"
    vectors, timings = range(1 << len(function.inputs)), []
    for position, pin in enumerate(function.inputs):
        pins_ff = []
        for vector in vectors:
            before, after = (function.table >> row & 1 for row in (vector, vector | 1 << position))
            if before == after:
                continue
            held = {name: rail(vector >> j & 1) for j, name in enumerate(function.inputs)}
            times_ps, pin_ff = _measure(stages, held, pin, output, loads_ff, card, process)
            pins_ff.append(pin_ff)
            timings.append(f'timing () {{ related_pin : {pin}; when : "{product(vector, pin)}";')
            timings.append(f"timing_sense : {'positive' if after else 'negative'}_unate;")
            for edge, tables in zip(("rise", "fall") if after else ("fall", "rise"), times_ps, strict=True):
                for kind, table in zip((f"cell_{edge}", f"{edge}_transition"), tables, strict=True):
                    timings.append(f'{kind} (delay) {{ index_2 ("{_listed(loads_ff)}");')
                    timings.append(f'values ("{_listed(table.ravel())}"); }}')
            timings.append("}")
        yield f"pin ({pin}) {{ direction : input; capacitance : {np.mean(pins_ff):.4f}; }}"
    terms = " | ".join(product(vector) for vector in vectors if function.table >> vector & 1)
    yield from (f'pin ({output}) {{ direction : output; function : "{terms}";', *timings, "} }")


def _measure(
    stages: list[PlacedStage],
    held: dict[str, str],
    pin: str,
    output: str,
    loads_ff: np.ndarray,
    card: ModelCard,
    process: Process,
) -> tuple[np.ndarray, float]:
    """[the input's edge, delay or transition, input transition, load], and the pin's capacitance."""
    times_ps = np.zeros((2, 2, len(TRANSITIONS_PS), len(loads_ff)))
    supply_v = process.supply_v
    for row, transition_ps in enumerate(TRANSITIONS_PS):
        ramp_ps = transition_ps / 0.4
        half_ps = ramp_ps + SETTLING_PS
        deck = Deck(card, process)
        source = deck.add_ramps(
            "a", [(0, 0), (ramp_ps, supply_v), (half_ps, supply_v), (half_ps + ramp_ps, 0)]
        )
        for column, load_ff in enumerate(loads_ff):
            nodes = held | {pin: "a"} | {stage.output: f"n{column}_{k}" for k, stage in enumerate(stages)}
            nodes[output] = f"y{column}"
            for stage in stages:
                deck.add_stage(
                    stage.circuit, [nodes[name] for name in stage.inputs], nodes[stage.output], stage.size
                )
            deck.add_capacitor(nodes[output], load_ff)
        waves = deck.simulate([source, *(f"v(y{column})" for column in range(len(loads_ff)))], 2 * half_ps)
        for column, volts in enumerate(waves.values[1:]):
            low, middle, high = (
                crossings_ps(waves.time_ps, volts, share * supply_v) for share in (0.3, 0.5, 0.7)
            )
            times_ps[:, :, row, column] = np.transpose([middle - ramp_ps / 2 - [0, half_ps], abs(high - low)])
        if row == 1:
            rising = waves.time_ps < half_ps
            charge_fc = abs(np.trapezoid(waves.values[0, rising], waves.time_ps[rising])) * 1e3
    return times_ps, charge_fc / supply_v / len(loads_ff)


def _listed(values: Sequence[float] | np.ndarray) -> str:
    return ", ".join(f"{value:.5g}" for value in values)
