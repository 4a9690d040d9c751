import json
import math
import subprocess
from gzip import decompress
from itertools import product

import pytest
from hypothesis import given, strategies

from sser.errors import InputError
from sser.formats.liberty import read_liberty
from sser.formats.liberty.functions import to_function, to_postfix
from sser.netlist.cells import Function
from tests.formats.divider import SAMPLES, sample

PUBLIC_LIBRARIES = {"nangate45_typ": 134, "sky130hd_tt": 428}


def value(function, names):
    return function.table >> sum(names[name] << bit for bit, name in enumerate(function.inputs)) & 1


@pytest.fixture
def library(tmp_path):
    def read(body, header="capacitive_load_unit (1, ff);"):
        (tmp_path / "a.lib").write_text(f"library (a) {{ {header}\n{body}\n}}\n")
        return read_liberty(tmp_path / "a.lib")

    return read


def pins(names, extra=""):
    return "".join(f"pin ({name}) {{ direction : input; {extra} }} " for name in names.split())


def output(name, function):
    return f'pin ({name}) {{ direction : output; function : "{function}"; }} '


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("A B + C", lambda a, b, c: a & b | c),
        ("A * B ^ C", lambda a, b, c: a & (b ^ c)),
        ("A + B ^ C", lambda a, b, c: a | b ^ c),
        ("!A B'", lambda a, b, c: ~a & ~b),
        ("(A|B)'(C)", lambda a, b, c: ~(a | b) & c),
        ("A !B !!C", lambda a, b, c: a & ~b & c),
        ("!A'^1", lambda a, b, c: ~a),
        (r"\"A\" & 0 | B", lambda a, b, c: b),
    ],
)
def test_operators(text, meaning):
    function = to_function(to_postfix(text), "ABC")
    for bits in product((0, 1), repeat=3):
        assert value(function, dict(zip("ABC", bits, strict=True))) == meaning(*bits) & 1


def _compound(inner):
    spellings = [(" ", "&"), ("*", "&"), (" & ", "&"), ("+", "|"), ("|", "|"), ("^", "^")]
    return strategies.one_of(
        inner.map(lambda x: (f"!({x[0]})", ~x[1])),
        inner.map(lambda x: (f"({x[0]})'", ~x[1])),
        strategies.tuples(inner, strategies.sampled_from(spellings), inner).map(
            lambda x: (
                f"({x[0][0]}{x[1][0]}{x[2][0]})",
                {"&": x[0][1] & x[2][1], "|": x[0][1] | x[2][1], "^": x[0][1] ^ x[2][1]}[x[1][1]],
            )
        ),
    )


@given(strategies.recursive(strategies.sampled_from([("A", 0xAA), ("B", 0xCC), ("C", 0xF0)]), _compound))
def test_random_expressions(case):
    text, table = case
    assert to_function(to_postfix(f"{text} + 0 A B C"), "ABC").table == table & 0xFF


def test_function_comes_from_the_library_and_not_the_name():
    logic = read_liberty(SAMPLES / "tiny.lib").logic
    assert logic["OR2"].outputs == {"Y": Function(("A", "B"), 0b0111)}
    assert logic["INV"].outputs == {"Y": Function(("A",), 0b01)}
    assert logic["INV"].power_pins == ("VDD",)
    assert logic["DFF"].storage.clear == Function(("RN",), 0b01)


def test_electrical_data_is_in_picoseconds_and_femtofarads():
    cells = read_liberty(SAMPLES / "tiny.lib").cells
    inverter = cells["INV"]
    assert (inverter.area_um2, inverter.footprint, inverter.capacitance_ff["A"]) == (1.5, "inv", 2.0)
    assert (cells["OR2"].dont_use, cells["OR2"].capacitance_ff["B"]) == (True, 3.0)
    (arc,) = inverter.arcs
    assert (arc.related_pin, arc.sense, arc.fall_transition) == ("A", "negative_unate", None)
    # 3 ps for each fF and 0.25 ps for each ps of slew, inside the table and beyond it
    for slew_ps, load_ff in ((10, 1), (30, 2), (50, 11), (90, 20), (0, 0)):
        assert arc.cell_rise.at(slew_ps, load_ff) == pytest.approx(4.5 + 3 * load_ff + slew_ps / 4)
    assert arc.cell_fall.at(10, 2) == pytest.approx(10)
    assert inverter.corner.full_swing_ps(arc.rise_transition.at(5, 5), rising=True) == pytest.approx(25)
    assert (inverter.corner.supply_v, inverter.corner.temperature_c) == (1.2, 85)
    setup, hold = cells["DFF"].checks
    assert (setup.kind, setup.rise.at(100, 10), setup.rise.at(10, 100)) == ("setup", 20, 60)
    assert (hold.kind, hold.fall.at(0, 0), cells["DFF"].capacitance_ff["D"]) == ("hold", -10, 1.5)


def test_other_units(library):
    header = 'time_unit : "10ps"; capacitive_load_unit (10, "fF"); voltage_unit : 1mV; nom_voltage : 700;'
    read = library(f"cell (X) {{ {pins('A', 'capacitance : 0.2')} }}", header)
    assert (read.time_unit_ps, read.cells["X"].capacitance_ff["A"]) == (10, 2)
    assert read.corners[0].supply_v == pytest.approx(0.7)
    assert math.isnan(read.cells["X"].area_um2)


def test_unquoted_function_over_several_lines(library):
    cell = f"cell (X) {{ {pins('A B C')} pin (Y) {{ function : A (B +\n C)\n | !A direction : output }} }}"
    assert library(cell).logic["X"].outputs["Y"] == Function(("A", "B", "C"), 0b11111101)


def test_outputs_may_read_each_other(library):
    inner = 'pin (n) { direction : internal; function : "A B" }'
    logic = library(f"cell (X) {{ {pins('A B')} {output('Y', '!Z')} {output('Z', 'n')} {inner} }}").logic["X"]
    assert logic.pins == ("A", "B", "Y", "Z")
    assert [function.table for function in logic.outputs.values()] == [0b0111, 0b1000]


CLOCK_GATE_PINS = "".join(
    pins(name, f"clock_gate_{role}_pin : true")
    for name, role in (("CK", "clock"), ("E", "enable"), ("T", "test"))
)


@pytest.mark.parametrize(
    ("style", "open_at", "data", "gated"),
    [
        ("latch_posedge_precontrol", 0, lambda e, t: e | t, lambda ck, t, q: ck & q),
        ("latch_posedge_postcontrol", 0, lambda e, t: e, lambda ck, t, q: ck & (q | t)),
        ("latch_negedge_precontrol", 1, lambda e, t: e | t, lambda ck, t, q: ck | 1 - q),
    ],
)
def test_clock_gate_given_by_its_style_alone(library, style, open_at, data, gated):
    out = "pin (G) { direction : output; clock_gate_out_pin : true }"
    cell = library(f"cell (X) {{ clock_gating_integrated_cell : {style}; {CLOCK_GATE_PINS} {out} }}").logic[
        "X"
    ]
    assert (cell.is_clock_gate, cell.storage.is_latch, cell.scan_enable) == (True, True, "T")
    for ck, e, t, q in product((0, 1), repeat=4):
        names = {"CK": ck, "E": e, "T": t, cell.storage.state: q}
        assert value(cell.storage.clock, names) == (ck == open_at)
        assert value(cell.storage.data, names) == data(e, t)
        assert value(cell.outputs["G"], names) == gated(ck, t, q)


def test_statetable_with_paired_levels(library):
    table = 'statetable ("D G", "S") { table : "L/H H : - : L/H, - L : - : N" }'
    out = 'pin (QN) { direction : output; internal_node : "S"; inverted_output : true }'
    cell = library(f"cell (X) {{ {pins('D G')} {table} {out} }}").logic["X"]
    assert (cell.storage.data, cell.storage.clock) == (Function(("D",), 2), Function(("G",), 2))
    assert cell.outputs == {"QN": Function(("S",), 1)}


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (output("Y", "A &"), "'A &' is not a Boolean function"),
        (output("Y", "A B"), "reads 'B', which is neither an input nor a state"),
        (output("Y", "Y A"), "defined in terms of itself"),
        (output("Y", "(" * 20000), "longer than the limit"),
        ("pin (Y) { direction : output }", "output Y has no function"),
        ("pin (Y) { function : A }", "pin Y has no direction"),
        ("ff_bank (IQ, IQN, 2) { }", "ff_bank group are not supported"),
        ("bus (D) { direction : input }", "bus group are not supported"),
        ("ff (IQ, IQN) { next_state : A }", "has no clocked_on"),
        ('statetable (A, S) { table : "R : - : H" }', "edge-triggered"),
        ('statetable (A, S) { table : "H : - : H" }', "leaves the next state unknown"),
    ],
)
def test_a_cell_that_is_not_understood_spoils_only_itself(library, body, cause):
    logic = library(f"cell (X) {{ {pins('A')}\n{body} }} cell (T) {{ {output('Y', '1')} }}").logic
    assert "a.lib:3: " in logic["X"].unsupported
    assert cause in logic["X"].unsupported
    assert logic["T"].outputs == {"Y": Function((), 1)}


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("cell (X) {\n area 3 }", ":3: expected a Liberty attribute or group, found 'area 3 }'"),
        ("cell (X) { }\n/* open", ":3: this comment is never closed"),
        ("cell (X) { pin (A) {", ":2: this cell group is never closed"),
        ("cell (X) { } }", ":3: this '}' closes no group"),
        ("cell (X) {\ncell (Y) { } }", ":3: this cell is inside cell X"),
        ("a () {" * 100, "deeper than the limit of 32"),
        ("include_file (more.lib);", ":2: include_file is not followed"),
        ("time_unit : 1parsec; cell (X) { }", ":2: time_unit: '1parsec' needs one of the units"),
        ("cell (X) { area : 1,5 }", ":2: area: '1,5' is not a number"),
        ("", "this library has no cells"),
    ],
)
def test_errors_are_located(library, body, message):
    with pytest.raises(InputError, match=message):
        library(body).cells["X"]


def test_the_load_unit_is_never_guessed(library):
    with pytest.raises(InputError, match="no capacitive_load_unit"):
        library(f"cell (X) {{ {pins('A')} }}", header="").cells["X"]


def test_a_table_of_the_wrong_size(tmp_path):
    (tmp_path / "a.lib").write_text(sample("lib").replace("0.040, 0.050", "0.040"), encoding="utf-8")
    with pytest.raises(InputError, match=":32: this cell_rise has 5 values, and its indices need 6"):
        read_liberty(tmp_path / "a.lib").cells["INV"]


def test_several_files(library, tmp_path):
    inverter = f"cell (INV) {{ area : 9; {pins('A')} {output('Y', '!A')} }}"
    library(inverter + "cell (FILL) { }")
    both = read_liberty([SAMPLES / "tiny.lib", tmp_path / "a.lib"])
    assert (len(both.logic), both.cells["INV"].area_um2, len(both.files)) == (4, 1.5, 2)
    assert "repeats 1 cells" in both.notes[0]
    library(inverter.replace("!A", "A"))
    with pytest.raises(InputError, match=r"a\.lib:2: cell INV is already defined in .*another function"):
        read_liberty([SAMPLES / "tiny.lib", tmp_path / "a.lib"])


class YosysCell:
    """Evaluates the gates into which Yosys turned a cell."""

    def __init__(self, module):
        self.bit = {name: port["bits"][0] for name, port in module["ports"].items()}
        cells = [
            (c["type"], {pin: bits[0] for pin, bits in c["connections"].items()})
            for c in module["cells"].values()
        ]
        self.gates = {nets["Y"]: (kind, nets) for kind, nets in cells if "Y" in nets}
        self.register = next(((kind, nets) for kind, nets in cells if "Q" in nets), None)

    def set(self, inputs, state):
        self.known = {"0": 0, "1": 1} | {self.bit[name]: level for name, level in inputs.items()}
        if self.register:
            self.known[self.register[1]["Q"]] = state

    def __getitem__(self, bit):
        if bit in self.known:
            return self.known[bit]
        kind, nets = self.gates[bit]
        if kind == "$tribuf":
            return self[nets["A"]]
        a, b = self[nets["A"]], self[nets.get("B", "0")]
        return {"$_NOT_": 1 - a, "$_AND_": a & b, "$_OR_": a | b, "$_XOR_": a ^ b}[kind]

    def controls(self):
        """Clock, data, clear and preset, each active high."""
        kind, nets = self.register
        _, family, code, _ = kind.split("_")

        def active(pin, letter):
            return int(self[nets[pin]] == (letter == "P"))

        clock, data = active("E" if family == "DLATCH" else "C", code[0]), self[nets["D"]]
        if family == "DFFSR":
            return clock, data, active("R", code[2]), active("S", code[1])
        forced = len(code) == 3 and active("R", code[1])
        return clock, data, int(forced and code[2] == "0"), int(forced and code[2] == "1")


@pytest.mark.parametrize("name", PUBLIC_LIBRARIES)
def test_public_libraries_agree_with_yosys(name, data, program, tmp_path):
    (tmp_path / "a.lib").write_bytes(decompress((data / "pdk" / f"{name}.lib.gz").read_bytes()))
    script = "read_liberty -ignore_miss_func a.lib; write_json a.json"
    subprocess.run([program("yosys"), "-q", "-p", script], cwd=tmp_path, check=True)
    modules = json.loads((tmp_path / "a.json").read_text())["modules"]
    library = read_liberty(tmp_path / "a.lib")
    assert len(library.logic) == PUBLIC_LIBRARIES[name]
    for cell in library.logic.values():
        assert not cell.unsupported
        assert library.cells[cell.name].capacitance_ff.keys() == set(cell.pins)
        inputs = [pin for pin in cell.pins if pin not in cell.outputs]
        storage = cell.storage
        if cell.is_clock_gate:  # Yosys reads no statetable
            assert (storage.clock.table, storage.data.table) == (1, 2 ** (2 ** (len(inputs) - 1)) - 2)
            assert [function.table for function in cell.outputs.values()] == [0b1000]
            continue
        theirs = YosysCell(modules[cell.name])
        for state, *levels in product((0, 1), repeat=len(inputs) + 1):
            names = dict(zip(inputs, levels, strict=True))
            theirs.set(names, state)
            if storage:
                names |= {storage.state: state, storage.inverted_state: 1 - state}
                functions = storage.clock, storage.data, storage.clear, storage.preset
                clock, bit, clear, preset = (value(f, names) if f else 0 for f in functions)
                if clear and preset:
                    continue
                expected = theirs.controls()
                if storage.is_latch and storage.clear:  # Yosys 0.23 wires such a latch's data wrongly
                    is_open = names["GATE"] if "GATE" in names else 1 - names["GATE_N"]
                    expected = is_open, names["D"], 1 - names["RESET_B"], 0
                assert (clock, bit, clear, preset) == expected, cell.name
            for pin, function in cell.outputs.items():
                floats = pin in cell.three_state and value(cell.three_state[pin], names)
                assert floats or value(function, names) == theirs[theirs.bit[pin]], cell.name


def test_scan_and_three_state_pins_of_public_libraries(data):
    logic = read_liberty([data / "pdk" / f"{name}.lib.gz" for name in PUBLIC_LIBRARIES]).logic
    assert logic["TBUF_X1"].three_state == {"Z": Function(("EN",), 0b10)}
    assert logic["sky130_fd_sc_hd__einvp_1"].three_state == {"Z": Function(("TE",), 0b01)}
    for cell in logic.values():
        assert cell.scan_enable == "".join({"SE", "SCE"}.intersection(cell.pins)), cell.name
