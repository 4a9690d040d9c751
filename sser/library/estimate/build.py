"""Puts the estimated library together, with notes on what it assumes."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from statistics import geometric_mean

import numpy as np

from sser.errors import InputError
from sser.formats.design_names import some_of
from sser.formats.liberty import CellData, Liberty
from sser.library.estimate.delays import match_delays
from sser.library.estimate.flip_flops import estimate_flip_flop, scaled_flip_flop
from sser.library.estimate.sizing import SizedStage, alike_inputs, size_stages, timed_paths
from sser.library.estimate.tables import stage_model
from sser.library.estimate.technology import Technology, slew_sensitivity
from sser.library.estimate.topology import Stage, count_transistors, split_into_stages
from sser.library.flip_flop import FlipFlopModel
from sser.library.model import SLEW_KNOTS, Cell, CellStage, Library, StageModel
from sser.library.storage import default_library
from sser.netlist.cells import CellLogic, Function
from sser.netlist.circuit import Circuit, Op
from sser.netlist.truth import recognise

MAX_CELL_INPUTS = 12
# A pin of the output stage is as sensitive to slew as an inverter, and any other pin is far less so.
_DIRECT_SENSITIVITY = 0.5
_SHARING_TOLERANCE = 0.02  # stages whose proportions differ by less can have one model


def estimate_library(
    liberty: Liberty, circuit: Circuit, base: Library, more_cells: Iterable[str] = ()
) -> Library:
    """The cells that the circuit uses and `more_cells`, scaled from `base`, which SPICE made.

    An inverter is always among them, and so are the cells onto which primitive gates are mapped. If `base`
    was made from the Liberty's own cells, those are kept as they are, and only the others are estimated.
    """
    used = [name for name in (*circuit.cells, *more_cells) if name in liberty.logic]
    extends_base = any(
        _is_same_cell(cell.logic, liberty.logic.get(name)) for name, cell in base.cells.items()
    )
    if extends_base:
        used = [name for name in used if not _is_simulated(liberty.logic[name], base)]
        if not any(function.inputs for name in used for function in liberty.logic[name].outputs.values()):
            ties = {
                name: Cell(liberty.logic[name], (), _area_or(liberty.cells[name], 0.0), 0) for name in used
            }
            return replace(base, cells={**base.cells, **ties})

    corners = Counter(liberty.cells[name].corner for name in used)
    corner = corners.most_common(1)[0][0] if corners else liberty.corners[0]
    technology = Technology(liberty, corner, base, extends_base)
    if not extends_base:
        used += [technology.inverter.name, *_cells_for_primitives(liberty, circuit)]
    maker = _CellMaker(technology)
    cells = maker.gates(liberty, circuit, used)
    flip_flops, untimed = _flip_flops(liberty, circuit, used, technology)

    notes = [_estimate_note(technology)]
    if extends_base:
        notes.append(f"{base.name} has no SPICE-made tables for {some_of(used)}; only these are estimated.")
    else:
        notes.append(_borrowing_note(technology))
    if maker.untimed or untimed:
        notes.append(
            f"Liberty gives no usable timing for {some_of(maker.untimed + untimed)}; "
            "they are taken to be built like its smallest inverter."
        )
    if others := sorted({other.name for other in corners if other.supply_v != corner.supply_v}):
        notes.append(
            f"Cells of {some_of(others)} have another supply, but are estimated at {corner.supply_v:g} V."
        )
    if extends_base:
        return replace(
            base,
            stages=tuple(maker.models),
            cells={**base.cells, **cells},
            flip_flops={**flip_flops, **base.flip_flops},
            is_estimated=True,
            notes=(*base.notes, *notes),
            files=(*base.files, *liberty.files),
        )
    temperature_c = base.process.temperature_c if math.isnan(corner.temperature_c) else corner.temperature_c
    return Library(
        name=f"{corner.name} (estimated)",
        process=replace(
            base.process,
            supply_v=corner.supply_v,
            temperature_c=temperature_c,
            wire_load_ff=base.process.wire_load_ff * technology.length_scale,
        ),
        sigma=base.sigma,
        least_slew_ps=maker.least_slew_ps,
        stages=tuple(maker.models),
        cells=cells,
        flip_flops=flip_flops,
        record={
            "estimated_from": corner.name,
            "base_library": base.name,
            "reference_inverter": technology.inverter.name,
            "time_scale": technology.time_scale,
            "length_scale": technology.length_scale,
        },
        is_estimated=True,
        notes=tuple(notes),
        files=(*liberty.files, *base.files),
    )


def _is_same_cell(simulated: CellLogic, described: CellLogic | None) -> bool:
    """Libraries share names such as INV_X1, so the pins must agree too. Mapping checks the function."""
    return described is not None and set(simulated.pins) == set(described.pins) and bool(simulated.outputs)


def _is_simulated(logic: CellLogic, base: Library) -> bool:
    if logic.storage:
        return logic.name in base.flip_flops and not logic.is_clock_gate
    return logic.name in base.cells and _is_same_cell(base.cells[logic.name].logic, logic)


def _area_or(data: CellData, default_um2: float) -> float:
    return default_um2 if math.isnan(data.area_um2) else data.area_um2


def _flip_flops(
    liberty: Liberty, circuit: Circuit, names: Sequence[str], technology: Technology
) -> tuple[dict[str, FlipFlopModel], list[str]]:
    """The models, and the cells that have no setup and hold of their own."""
    stored = [liberty.logic[name] for name in names if liberty.logic[name].storage]
    has_plain_register = any(register.cell not in liberty.logic for register in circuit.registers)
    if not stored and not has_plain_register:
        return {}, []
    if not technology.base.flip_flops:
        technology = Technology(liberty, technology.corner, default_library())
    template = min(technology.base.flip_flops.values(), key=lambda model: (model.area_um2, model.name))
    models = {template.name: scaled_flip_flop(template, technology)} if has_plain_register else {}
    untimed = []
    for logic in stored:
        models[logic.name], is_timed = estimate_flip_flop(
            logic, liberty.cells[logic.name], template, technology
        )
        if not is_timed and not logic.is_clock_gate:
            untimed.append(logic.name)
    return models, untimed


def _cells_for_primitives(liberty: Liberty, circuit: Circuit) -> list[str]:
    """The smallest cell for each primitive, and a NAND and a NOR to build those that have none."""
    wanted = {(kind.op, kind.arity) for kind in circuit.gate_types if not kind.cell and not kind.is_virtual}
    if not wanted:
        return []
    wanted |= {(Op.NAND, 2), (Op.NOR, 2)}
    found: dict[tuple[Op, int], list[CellData]] = defaultdict(list)
    for name, logic in liberty.logic.items():
        if len(logic.outputs) == 1 and not (logic.storage or logic.three_state or logic.unsupported):
            (function,) = logic.outputs.values()
            arity = len(function.inputs)
            if (primitive := (recognise(function.table, arity), arity)) in wanted:
                found[primitive].append(liberty.cells[name])
    return [min(cells, key=lambda cell: (cell.dont_use, cell.area_um2)).name for cells in found.values()]


class _CellMaker:
    def __init__(self, technology: Technology):
        self.technology = technology
        self.least_slew_ps = technology.base.least_slew_ps * technology.time_scale
        self.models: list[StageModel] = list(technology.base.stages) if technology.extends_base else []
        self.untimed: list[str] = []
        self._shared: dict[tuple[object, ...], int] = {}

    def gates(self, liberty: Liberty, circuit: Circuit, names: Sequence[str]) -> dict[str, Cell]:
        # A three-state driver or clock gate has a function of its own in the circuit.
        functions: dict[str, dict[str, Function]] = {name: {} for name in names}
        for kind in circuit.gate_types:
            if kind.cell in functions and not kind.is_virtual:
                functions[kind.cell][kind.output_pin] = Function(kind.input_pins, kind.table)
        cells = {}
        for name, in_circuit in functions.items():
            logic = liberty.logic[name]
            if logic.storage is None or in_circuit:
                outputs = {} if logic.storage else dict(logic.outputs)
                cells[name] = self._cell(logic, outputs | in_circuit, liberty.cells[name])
        return cells

    def _cell(self, logic: CellLogic, functions: Mapping[str, Function], data: CellData) -> Cell:
        pins = list(dict.fromkeys(pin for function in functions.values() for pin in function.inputs))
        if len(pins) > MAX_CELL_INPUTS:
            raise InputError(
                f"cell {logic.name} has {len(pins)} inputs; at most {MAX_CELL_INPUTS} can be estimated"
            )
        stages = split_into_stages(
            functions, [output for output in functions if self._is_buffered(output, data)]
        )
        paths = timed_paths(stages, pins, data)
        if {stage.output for stage in stages} & functions.keys() - {path.arc.pin for path in paths}:
            self.untimed.append(logic.name)
        sized = size_stages(stages, pins, paths, data, self.technology)
        first_stages = {path.steps[0].stage for path in paths}
        placed = [
            self._place(stage, pins, is_shared=index not in first_stages) for index, stage in enumerate(sized)
        ]
        match_delays(self.models, placed, paths, data, SLEW_KNOTS * self.least_slew_ps)
        return Cell(
            logic,
            tuple(placed),
            _area_or(data, self._area_um2(stages)),
            count_transistors(stages),
        )

    def _is_buffered(self, output: str, data: CellData) -> bool:
        found = [slew_sensitivity(arc) for arc in data.arcs if arc.pin == output]
        return bool(found) and max(found) < _DIRECT_SENSITIVITY * self.technology.slew_sensitivity

    def _area_um2(self, stages: Sequence[Stage]) -> float:
        return self.technology.inverter_area_um2 * (count_transistors(stages) / 2 + 1) / 2

    def _place(self, sized: SizedStage, pins: Sequence[str], is_shared: bool) -> CellStage:
        """Stages that Liberty does not time directly share a model if they differ only in size."""
        stage, size = sized.stage, 1.0
        key: tuple[object, ...] = (len(self.models),)
        if is_shared:
            size = geometric_mean((sized.width_um / self.technology.width_um).ravel().tolist())
            sized = replace(sized, width_um=sized.width_um / size, pin_ff=sized.pin_ff / size)
            measures = np.concatenate([sized.width_um.ravel(), sized.pin_ff, sized.drains_um])
            key = (stage.table, *np.round(np.log(measures) / _SHARING_TOLERANCE).tolist())
        if key not in self._shared:
            self._shared[key] = len(self.models)
            self.models.append(stage_model(sized, alike_inputs(stage, pins)))
        return CellStage(self._shared[key], size, stage.inputs, stage.output)


def _estimate_note(technology: Technology) -> str:
    return (
        "Cell models are estimated from Liberty's drive, capacitance and delay, not simulated: the inner "
        "stages and the flip-flops' critical charges are guessed, and drains are taken to be "
        f"{technology.diffusion_um * 1e3:.0f} nm long"
        + (", from the inverter's area read as µm²" if technology.scales_by_area else "")
        + ". Rankings are firmer than absolute rates. With SPICE or CDL cells, run sser characterize."
    )


def _borrowing_note(technology: Technology) -> str:
    base, process = technology.base, technology.base.process
    return (
        f"{technology.corner.name} ({technology.supply_v:g} V, gate delay {technology.time_scale:.2g} times "
        f"{base.name}'s) borrows the charge slope Qs = {process.charge_slope_fc:g} fC and the strike's time "
        f"constants ({process.strike_fall_ps:g} and {process.strike_rise_ps:g} ps) from {base.name}. "
        "The rate is exponential in Qs, so on another process it can be wrong by orders of magnitude "
        "until it is calibrated with --ff-fit-per-mbit."
    )
