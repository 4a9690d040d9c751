"""A Liberty flip-flop or latch: its own timing, and the base flip-flop's nodes at its size."""

from dataclasses import replace
from statistics import fmean

import numpy as np

from sser.formats.liberty import CellData
from sser.library.estimate.tables import critical_charge_fc
from sser.library.estimate.technology import TYPICAL_FAN_OUT, Technology, delay_table
from sser.library.flip_flop import FlipFlopModel
from sser.netlist.cells import CellLogic, Storage
from sser.netlist.truth import all_ones, input_table

_TRANSISTORS_PER_CONTROL = 4  # a leg of a multiplexer, or a reset in each of two latches
_NODE_LOAD_PINS = 2.0  # a storage node drives a gate and the drains of its transmission gates


def estimate_flip_flop(
    logic: CellLogic, data: CellData, template: FlipFlopModel, technology: Technology
) -> tuple[FlipFlopModel, bool]:
    """The model, and whether its setup and hold are the cell's own."""
    storage = logic.storage
    assert storage is not None
    data_pin = _data_pin(storage, logic.scan_enable)
    data_ff, clock_ff = (
        data.capacitance_ff.get(pin) or technology.pin_ff
        for pin in (data_pin, "".join(storage.clock.inputs[:1]))
    )
    # The loops are hidden behind the pins, and do not grow with the output's drive. The lighter pin is
    # the nearest sign of how small the transistors inside are.
    size = min(data_ff, clock_ff) / technology.pin_ff
    slew_ps, load_ff = technology.typical_transition_ps, TYPICAL_FAN_OUT * technology.pin_ff
    setup_ps, hold_ps = (
        [
            table.at(slew_ps, slew_ps)
            for check in data.checks
            for table in (check.rise, check.fall)
            if table and (check.pin, check.kind) == (data_pin, kind)
        ]
        for kind in ("setup", "hold")
    )
    delays_ps = [
        table.at(slew_ps, load_ff)
        for arc in data.arcs
        for value in (0, 1)
        if arc.related_pin in storage.clock.inputs and (table := delay_table(arc, value))
    ]
    is_timed = bool(setup_ps and hold_ps)
    scaled = scaled_flip_flop(template, technology, size)
    inputs = len(logic.pins) - len(logic.outputs)
    # The template's input, clock and output inverters are 8 transistors; the rest is its two latches.
    core = 8 + (template.transistors - 8) // 2 if storage.is_latch else template.transistors
    model = replace(
        scaled,
        name=logic.name,
        pins=(),  # its function is the Liberty cell's, not the template's
        transistors=core + _TRANSISTORS_PER_CONTROL * max(inputs - 2, 0) + 2 * (len(logic.outputs) - 1),
        area_um2=data.area_um2 if data.area_um2 > 0 else scaled.area_um2,
        clock_to_q_ps=fmean(delays_ps or [scaled.clock_to_q_ps]),
        setup_ps=fmean(setup_ps) if is_timed else scaled.setup_ps,
        hold_ps=fmean(hold_ps) if is_timed else scaled.hold_ps,
        data_capacitance_ff=data_ff,
        clock_capacitance_ff=clock_ff,
    )
    return model, is_timed


def scaled_flip_flop(template: FlipFlopModel, technology: Technology, size: float = 1.0) -> FlipFlopModel:
    """With inverters `size` times the library's smallest. Charges scale as those of a loaded inverter."""
    inverter = technology.base_inverter
    load_ff = np.array([_NODE_LOAD_PINS * size * technology.pin_ff])
    charge_scale, area_scale = [], []
    for value in (0, 1):
        stack, width_um = technology.stack(value, 1), size * technology.width_um
        charge_fc = critical_charge_fc(
            technology, stack, size * technology.current_ma[value], width_um.sum(), load_ff
        )
        base_fc = np.interp(
            _NODE_LOAD_PINS * technology.base_pin_ff,
            inverter.loads_ff,
            inverter.critical_charge_fc[stack.state],
        )
        charge_scale.append(float(charge_fc[0] / base_fc))
        area_scale.append(
            float(width_um[1 - value] * technology.diffusion_um / inverter.drain_area_um2[value])
        )
    # The template does not say at which value each node rests, so both values' scales are averaged.
    charge, area = float(np.sqrt(np.prod(charge_scale))), fmean(area_scale)
    capacitance = size * technology.pin_ff / technology.base_pin_ff
    return replace(
        template,
        area_um2=template.area_um2 * technology.length_scale**2,
        clock_to_q_ps=template.clock_to_q_ps * technology.time_scale,
        setup_ps=template.setup_ps * technology.time_scale,
        hold_ps=template.hold_ps * technology.time_scale,
        data_capacitance_ff=template.data_capacitance_ff * capacitance,
        clock_capacitance_ff=template.clock_capacitance_ff * capacitance,
        sensitive_nodes=tuple(
            replace(node, area_um2=node.area_um2 * area, critical_charge_fc=node.critical_charge_fc * charge)
            for node in template.sensitive_nodes
        ),
        largest_charge_fc=template.largest_charge_fc * charge,
    )


def _data_pin(storage: Storage, scan_enable: str) -> str:
    """The pin that the stored bit follows while scan is off; an enable can move it either way."""
    inputs, table = storage.data.inputs, storage.data.table
    rows = all_ones(len(inputs))
    if scan_enable in inputs:
        rows &= ~input_table(inputs.index(scan_enable), len(inputs))
    for position, pin in enumerate(inputs):
        low = rows & ~input_table(position, len(inputs))
        at_low, at_high = table & low, table >> (1 << position) & low
        rises, falls = bool(at_high & ~at_low), bool(at_low & ~at_high)
        if rises != falls and pin not in (scan_enable, storage.state, storage.inverted_state):
            return pin
    return "".join(inputs[:1])
