import gzip
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies

from sser.errors import InputError
from sser.formats.liberty import read_liberty
from sser.library.checks import check_library
from sser.library.estimate import estimate_library
from sser.library.estimate.topology import count_transistors, split_into_stages
from sser.library.mapping import map_circuit
from sser.library.model import FROM_GATE, LEADING, SLEW_KNOTS
from sser.library.storage import default_library
from sser.netlist.builder import CircuitBuilder
from sser.netlist.cells import Function
from sser.netlist.circuit import Op
from sser.netlist.truth import all_ones, input_table, primitive_table


@pytest.fixture(scope="module")
def base():
    return default_library()


def one_of_each(liberty, names, primitive=None):
    builder = CircuitBuilder("cells")
    inputs = [builder.net(f"i{k}") for k in range(8)]
    for net in inputs:
        builder.add_input(net)
    for name in names:
        cell = liberty.logic[name]
        outputs = {pin: builder.net(f"{name}.{pin}") for pin in cell.outputs}
        builder.add_cell(
            cell, name, dict(zip([p for p in cell.pins if p not in outputs], inputs, strict=False)) | outputs
        )
        for net in outputs.values():
            builder.add_output(net)
    if primitive:
        builder.add_gate(primitive, builder.net("y"), inputs[:3])
        builder.add_output(builder.net("y"))
    return builder.build()


@given(strategies.integers(1, 8), strategies.randoms(use_true_random=False), strategies.booleans())
def test_guessed_stages_compute_the_function_and_could_be_built(arity, random, is_buffered):
    pins = tuple("abcdefgh"[:arity])
    wanted = {name: random.randrange(1, all_ones(arity)) for name in ("y", "z")}
    functions = {name: Function(pins, table) for name, table in wanted.items()}
    tables = {pin: input_table(j, arity) for j, pin in enumerate(pins)}
    for stage in split_into_stages(functions, ["y"] * is_buffered):
        assert len(stage.inputs) <= 6
        tables[stage.output] = stage.output_table(tables, arity)
    assert {name: tables[name] for name in wanted} == wanted


@pytest.mark.parametrize(
    ("op", "arity", "is_buffered", "sizes"),
    [
        (Op.NAND, 3, False, [3]),
        (Op.NAND, 3, True, [3, 1, 1]),
        (Op.OR, 2, True, [2, 1]),
        (Op.XOR, 2, False, [2, 3]),
        (Op.XNOR, 2, False, [2, 3]),
        (Op.BUF, 1, True, [1, 1]),
    ],
)
def test_textbook_cells(op, arity, is_buffered, sizes):
    stages = split_into_stages(
        {"y": Function(tuple("abc"[:arity]), primitive_table(op, arity))}, ["y"] * is_buffered
    )
    assert [len(stage.inputs) for stage in stages] == sizes


def test_a_full_adder_is_a_mirror_adder():
    functions = {"co": Function(("a", "b", "c"), 0xE8), "s": Function(("a", "b", "c"), 0x96)}
    assert count_transistors(split_into_stages(functions, functions)) == 28


def made_up_library(path, supply_v=1.0, pin_ff=1.0, fall_ps_per_ff=4.0, rise_ps_per_ff=5.0, extra=""):
    """An inverter, one four times as strong, and a NAND and a flip-flop, with straight-line tables."""

    def table(kind, ps_per_ff, per_slew):
        rows = (
            ", ".join(str(ps_per_ff * (pin_ff + load) + per_slew * slew) for load in (1, 50))
            for slew in (5, 200)
        )
        return f"""{kind} (t) {{ values ("{'", "'.join(rows)}") }}"""

    def output(function, pins, size=1):
        fall, rise = fall_ps_per_ff / size, rise_ps_per_ff / size
        tables = [table("cell_fall", 0.75 * fall, 0.1), table("cell_rise", 0.75 * rise, 0.2)]
        tables += [table("fall_transition", fall, 0.1), table("rise_transition", rise, 0.1)]
        inputs = f"pin ({pins.replace(' ', ',')}) {{ direction : input; capacitance : {size * pin_ff} }}"
        timing = f'timing () {{ related_pin : "{pins}"; {" ".join(tables)} }}'
        return f'{inputs} pin (Y) {{ direction : output; function : "{function}"; {timing} }}'

    checks = "".join(
        f"timing () {{ related_pin : CK; timing_type : {kind}_rising; "
        f'rise_constraint (scalar) {{ values ("{rise}") }} '
        f'fall_constraint (scalar) {{ values ("{fall}") }} }}'
        for kind, rise, fall in (("setup", 30, 50), ("hold", -10, 0))
    )
    path.write_text(f"""library (made_up) {{
        time_unit : 1ps; capacitive_load_unit (1, ff); nom_voltage : {supply_v};
        lu_table_template (t) {{ variable_1 : input_net_transition; variable_2 : total_output_net_capacitance;
            index_1 ("5, 200"); index_2 ("1, 50"); }}
        cell (I1) {{ area : 0.5; {output("!A", "A")} }}
        cell (I4) {{ area : 1.2; {output("!A", "A", 4)} }}
        cell (N2) {{ area : 0.8; {output("!(A B)", "A B")} }}
        cell (FF) {{ area : 4; ff (S, SN) {{ next_state : "E D + !E S"; clocked_on : CK }} {output("S", "CK")}
            pin (E) {{ direction : input; capacitance : 9 }}
            pin (D) {{ direction : input; capacitance : {pin_ff}; {checks} }} }}
        {extra} }}""")
    return read_liberty(path)


@pytest.fixture
def estimate(base, tmp_path):
    def run(names=("I4", "N2", "FF"), primitive=None, **options):
        liberty = made_up_library(tmp_path / "a.lib", **options)
        library = estimate_library(liberty, one_of_each(liberty, names, primitive), base)
        check_library(library)
        return library

    return run


def last_model(library, name):
    return library.stages[library.cells[name].stages[-1].model]


def test_current_is_that_which_gives_the_transition(estimate):
    # 60% of 1 V in 4 ps for each fF is 0.15 mA on average; at half the swing it is a little more.
    high_ma, low_ma = last_model(estimate(), "I1").current_ma
    assert 0.15 < low_ma < 0.15 * 1.15
    assert 0.12 < high_ma < 0.12 * 1.15


def test_four_times_the_drive_takes_four_times_the_charge_and_area(estimate):
    small, large = (last_model(estimate(), name) for name in ("I1", "I4"))
    for name in ("critical_charge_fc", "drain_area_um2", "loads_ff"):
        np.testing.assert_allclose(getattr(large, name), 4 * getattr(small, name), rtol=1e-5)
    np.testing.assert_allclose(large.strike.width_ps, small.strike.width_ps, rtol=1e-4)


def test_twice_the_supply_at_the_same_speed_takes_twice_the_charge(estimate):
    usual, doubled = estimate(), estimate(supply_v=2.0)
    np.testing.assert_allclose(
        last_model(doubled, "N2").critical_charge_fc,
        2 * last_model(usual, "N2").critical_charge_fc,
        rtol=1e-5,
    )
    for ours, theirs in zip(
        *(library.flip_flops["FF"].sensitive_nodes for library in (doubled, usual)), strict=True
    ):
        assert ours.critical_charge_fc == pytest.approx(2 * theirs.critical_charge_fc)


def test_parallel_transistors_hold_a_node_harder(estimate):
    nand = last_model(estimate(), "N2")
    assert nand.current_ma[0b00] == pytest.approx(2 * nand.current_ma[0b01])
    assert np.all(nand.critical_charge_fc[0b00] > nand.critical_charge_fc[0b01])


def test_delays_are_those_of_the_liberty(estimate):
    library = estimate()
    nand = last_model(library, "N2")
    falling = nand.edges.delay_ps[nand.arc_of[0, 0b10], FROM_GATE, LEADING]
    transitions_ps = 0.6 * SLEW_KNOTS * library.least_slew_ps
    np.testing.assert_allclose(falling, 3 * (1 + nand.loads_ff[:, None]) + 0.1 * transitions_ps, rtol=1e-4)


def test_a_flip_flop_keeps_its_own_timing(estimate):
    model = estimate().flip_flops["FF"]
    assert (model.setup_ps, model.hold_ps, model.area_um2, model.data_capacitance_ff) == (40, -5, 4, 1)


def test_it_says_what_it_assumes(estimate):
    bare = "cell (X) { pin (A) { direction : input } pin (Y) { direction : output; function : A } }"
    library = estimate(["X"], extra=bare)
    assert library.is_estimated
    for words in (
        "estimated from Liberty",
        "borrows the charge slope Qs = 10.84 fC",
        "no usable timing for X",
    ):
        assert words in " ".join(library.notes)


def test_primitives_are_mapped_onto_the_liberty_s_cells(base, tmp_path):
    liberty = made_up_library(tmp_path / "a.lib")
    circuit = one_of_each(liberty, [], Op.XOR)
    mapped = map_circuit(circuit, estimate_library(liberty, circuit, base))
    assert {cell.logic.name for template in mapped.templates for cell in template.cells} == {"N2"}


def test_what_cannot_be_estimated(estimate):
    with pytest.raises(InputError, match="has no inverter with a pin capacitance and delay tables"):
        estimate(fall_ps_per_ff=0)


def test_a_base_without_flip_flops_borrows_the_built_in_one(estimate, base, tmp_path):
    liberty = made_up_library(tmp_path / "b.lib")
    library = estimate_library(liberty, one_of_each(liberty, ["FF"]), replace(base, flip_flops={}))
    assert library.flip_flops == estimate().flip_flops


def test_cells_that_spice_made_are_kept_if_their_pins_agree(base, tmp_path):
    def library_for(names, pin):
        inverter = f"pin ({pin}) {{ direction : input }} pin (y) {{ direction : output; function : !{pin} }}"
        liberty = made_up_library(tmp_path / "a.lib", extra=f"cell (INV_X1) {{ {inverter} }}")
        circuit = one_of_each(liberty, names)
        library = estimate_library(liberty, circuit, base)
        check_library(library)
        map_circuit(circuit, library)
        return library

    assert not library_for(["INV_X1"], "a").is_estimated
    assert last_model(library_for(["INV_X1"], "in"), "INV_X1") not in base.stages
    mixed = library_for(["INV_X1", "N2", "FF"], "a")
    assert mixed.is_estimated
    assert last_model(mixed, "INV_X1") is last_model(base, "INV_X1")
    assert "no SPICE-made tables for N2, FF" in mixed.notes[-1]
    alone = last_model(library_for(["N2"], "in"), "N2")
    np.testing.assert_allclose(
        last_model(mixed, "N2").critical_charge_fc[:, 0], alone.critical_charge_fc[:, 0]
    )


@pytest.mark.parametrize(
    ("name", "netlists", "ending", "share"),
    [
        ("nangate45_typ", "NangateOpenCellLibrary.cdl", "_X1", 0.9),
        ("sky130hd_tt", "sky130hd.cdl.gz", "_1", 0.75),
    ],
)
def test_public_libraries(data, base, name, netlists, ending, share):
    liberty = read_liberty(data / "pdk" / f"{name}.lib.gz")
    circuit = one_of_each(liberty, [cell for cell in liberty.logic if cell.endswith(ending)])
    library = estimate_library(liberty, circuit, base)
    check_library(library)
    map_circuit(circuit, library)  # refuses stages that compute another function
    assert not any("no usable timing" in note for note in library.notes)
    assert all(model.setup_ps + model.hold_ps > 0 for model in library.flip_flops.values())

    content = (data / "pdk" / netlists).read_bytes()
    text = (gzip.decompress(content) if netlists.endswith(".gz") else content).decode()
    real = {
        cell: len(re.findall(r"(?im)^m", body))
        for cell, body in re.findall(r"(?is)\.subckt\s+(\S+)(.*?)\.ends", text)
    }
    agrees = [
        cell.transistors == real[name]
        for name, cell in library.cells.items()
        if cell.stages and name in real and not cell.logic.three_state
    ]
    assert np.mean(agrees) > share
