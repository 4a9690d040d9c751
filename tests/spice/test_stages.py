"""Cells split into stages, against the vendor's own Liberty functions."""

from itertools import product

import pytest

from sser.formats.liberty import read_liberty
from sser.formats.spice import ModelCard, read_subcircuits
from sser.library.storage import default_library
from sser.resources import data_folder
from sser.spice.stages import (
    NotStaticLogicError,
    cell_logic,
    drain_areas_um2,
    prepare_cell,
    split_into_stages,
)

CARD = ModelCard("", {"nmos": False, "pmos": True, "nmos_vtl": False, "pmos_vtl": True}, ())


def value(function, pins):
    return function.table >> sum(pins[pin] << k for k, pin in enumerate(function.inputs)) & 1


def test_nangate_cells_compute_their_liberty_functions(data):
    vendor, compared = read_liberty(data / "pdk" / "nangate45_typ.lib.gz").logic, set()
    for name, source in read_subcircuits([data / "pdk" / "NangateOpenCellLibrary.cdl"]).items():
        if name not in vendor or not name.endswith(("_X1", "2_X2")) or name.endswith("222_X2"):
            continue
        cell, expected = prepare_cell(source, CARD), vendor[name]
        is_static = not (expected.storage or expected.three_state or expected.is_clock_gate)
        if not (is_static and any(function.inputs for function in expected.outputs.values())):
            with pytest.raises(NotStaticLogicError):
                cell_logic(cell, split_into_stages(cell, CARD))
            continue
        stages = split_into_stages(cell, CARD)
        logic = cell_logic(cell, stages)
        assert logic.outputs.keys() == expected.outputs.keys()
        for pin, function in logic.outputs.items():
            for bits in product((0, 1), repeat=len(function.inputs)):
                pins = dict(zip(function.inputs, bits, strict=True))
                assert value(function, pins) == value(expected.outputs[pin], pins), name
        width_um = sum(s.size * t.fingers * t.width_um for s in stages for t in s.circuit.transistors)
        assert width_um == pytest.approx(sum(t.fingers * t.width_um for t in cell.transistors)), name
        compared.add(name)
    assert len(compared) == 40 and {"FA_X1", "HA_X1", "MUX2_X1", "AOI222_X1"} <= compared


def test_the_default_tables_are_those_of_the_cells_beside_them():
    library, sources = default_library(), read_subcircuits([data_folder("cells") / "ptm45.sp"])
    assert sources.keys() == library.cells.keys()
    for name, source in sources.items():
        stored = [
            (library.stages[s.model].circuit, s.size, s.inputs, s.output) for s in library.cells[name].stages
        ]
        assert stored == [
            tuple(vars(s).values()) for s in split_into_stages(prepare_cell(source, CARD), CARD)
        ]


@pytest.mark.parametrize(
    ("name", "low_um2", "high_um2"),
    [
        ("INV_X1", 0.036, 0.018),
        ("INV_X4", 0.144, 0.072),
        ("NAND3_X1", 0.108, 0.054),
        ("NOR2_X2", 0.144, 0.072),
    ],
)
def test_a_site_has_the_area_of_the_drains_on_it(name, low_um2, high_um2):
    source = read_subcircuits([data_folder("cells") / "ptm45.sp"])[name]
    (stage,) = split_into_stages(prepare_cell(source, CARD), CARD)
    assert [stage.size * area for area in drain_areas_um2(stage.circuit, CARD)] == pytest.approx(
        [low_um2, high_um2]
    )
