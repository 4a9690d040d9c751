"""Which inputs are taken as clock, reset and scan enable."""

import pytest

from sser.engine.sequential.names import matching
from sser.engine.sequential.settings import WorkloadSettings
from sser.engine.sequential.workload import Workload
from sser.errors import InputError
from sser.formats.liberty import read_liberty
from sser.formats.netlist import read_netlist
from sser.netlist.builder import CircuitBuilder
from sser.netlist.circuit import Op
from tests.engine.sequential.designs import bench, shift_register


def found(circuit, **settings):
    controls = Workload(circuit, WorkloadSettings(warm_up_cycles=1, **settings)).controls
    names = [circuit.net_names[net] for net in circuit.inputs]
    return (
        {names[position] for position in controls.clocks},
        {names[position]: level for position, level in controls.resets.items()},
        {names[position]: level for position, level in controls.scan_enables.items()},
    )


def design(inputs, gates=(), registers=()):
    """Gates are (output, op, inputs), and registers (state, data, {pin: net})."""
    builder = CircuitBuilder("design")
    net = builder.net
    for name in inputs.split():
        builder.add_input(net(name))
    for output, op, pins in gates:
        builder.add_gate(op, net(output), [net(pin) for pin in pins.split()])
    for state, data, pins in registers:
        details = {f"{pin}_net": net(name) for pin, name in pins.items()}
        builder.add_register(state, net(state), net(data), **details)
        builder.add_output(net(state))
    return builder.build()


def counter(control, gate):
    bits = [f"q{k} = DFF(d{k}); d{k} = {gate}(s{k}, {control}); s{k} = XOR(q{k}, c{k})" for k in range(5)]
    carries = [f"c{k + 1} = AND(c{k}, q{k})" for k in range(4)]
    return bench(f"c0 {control}", "q4", ";".join(bits + carries))


def test_structure_decides_against_misleading_names():
    circuit = design("rst clk_en x", [("n", Op.NOT, "x")], [("q", "clk_en", {"clock": "rst", "clear": "n"})])
    assert found(circuit) == ({"rst"}, {"x": 0}, {})


def test_a_gated_clock_is_the_input_that_feeds_no_data():
    gates = [("g", Op.AND, "a b"), ("d", Op.XOR, "a q")]
    assert found(design("a b", gates, [("q", "d", {"clock": "g"})]))[0] == {"b"}


@pytest.mark.parametrize("inputs", ["clk_en clk", "clk clk_en"])
def test_names_break_a_tie_between_clock_and_enable(inputs):
    circuit = design(f"{inputs} d", [("g", Op.AND, inputs)], [("q", "d", {"clock": "g"})])
    assert found(circuit)[0] == {"clk"}


def test_a_reset_is_found_behind_a_synchroniser():
    registers = [
        ("s1", "x", {"clock": "c"}),
        ("s2", "s1", {"clock": "c"}),
        ("q", "d", {"clock": "c", "preset": "s2"}),
    ]
    assert found(design("c x d", (), registers)) == ({"c"}, {"x": 1}, {})


def test_a_test_mode_that_bypasses_the_reset_is_held_off():
    gates = [("clear", Op.NOR, "rst_n test_mode")]
    circuit = design("c d rst_n test_mode", gates, [("q", "d", {"clock": "c", "clear": "clear"})])
    assert found(circuit) == ({"c"}, {"rst_n": 0}, {"test_mode": 1})


@pytest.mark.parametrize(("gate", "level"), [("AND", 0), ("OR", 1), ("NOR", 1)])
@pytest.mark.parametrize("name", ["g7", "reset"])
def test_the_polarity_of_a_synchronous_reset_comes_from_its_effect(name, gate, level):
    assert found(counter(name, gate))[1] == {name: level}


@pytest.mark.parametrize("name", ["first", "burst", "reset_value", "valid"])
def test_an_input_that_gates_a_pipeline_is_no_reset(name):
    stages = [f"g{k} = AND(q{k}, {name}); q{k + 1} = DFF(g{k})" for k in range(6)]
    assert found(bench(f"q0 {name}", "q6", ";".join(stages)))[1] == {}


def test_the_input_of_a_shift_register_is_no_control():
    assert found(shift_register(20)) == (set(), {}, {})


@pytest.mark.parametrize(
    ("name", "length", "is_scan"), [("m", 20, True), ("m", 4, False), ("scan_en", 4, True)]
)
def test_scan_built_from_gates(name, length, is_scan):
    stages = [
        f"f{k} = XOR(q{k + 1}, x); a{k} = AND(f{k}, {name}); b{k} = AND(q{k}, n);"
        f"d{k} = OR(a{k}, b{k}); q{k + 1} = DFF(d{k})"
        for k in range(length)
    ]
    circuit = bench(f"q0 x {name}", f"q{length}", ";".join([f"n = NOT({name})", *stages]))
    assert found(circuit)[2] == ({name: 0} if is_scan else {})


def test_the_user_has_the_last_word():
    circuit = counter("g7", "AND")
    assert found(circuit, resets={"c0": 1})[1] == {"c0": 1}
    assert found(circuit, scan_enables={"g7": 0})[1:] == ({}, {"g7": 0})
    with pytest.raises(InputError, match="g7 can be only one of"):
        found(circuit, clocks=("g7",), resets={"g*": 1})
    with pytest.raises(InputError, match="'g8' matches no input"):
        found(circuit, resets={"g8": 1})


def test_patterns():
    names = ["d[0]", "d[1]", "d0", "data", "u/d[1]", ""]
    assert [matching(pattern, names) for pattern in ("d", "d[1]", "d?", "d*a", "*[1]", "*")] == [
        [0, 1],
        [1],
        [2],
        [3],
        [1, 4],
        [0, 1, 2, 3, 4],
    ]
    assert matching("*a" * 40 + "b", ["a" * 200]) == []


@pytest.mark.parametrize(
    ("netlist", "expected"),
    [
        ("gcd_nangate45/gcd_nangate45.v", ({"clk"}, {"reset": 1}, {})),
        ("s1196_scan_nangate45/s1196.v", ({"CK"}, {}, {"test_se": 1})),
        ("aes_nangate45_clockgated/aes_nangate45_gated.v.gz", ({"clk"}, {"rst": 0}, {})),
        ("ibex_sky130hd/ibex_sky130hd.v.gz", ({"clk_i"}, {"rst_ni": 0}, {"test_en_i": 1})),
        (
            "caravel_clocking_sky130hd/caravel_clocking.v",
            ({"ext_clk", "pll_clk", "pll_clk90"}, {"ext_reset": 1, "porb": 0, "resetb": 0}, {}),
        ),
    ],
)
def test_real_designs(data, netlist, expected):
    library = data / "pdk" / ("nangate45_typ.lib.gz" if "nangate" in netlist else "sky130hd_tt.lib.gz")
    assert found(read_netlist(data / "mapped" / netlist, cells=read_liberty(library).logic)) == expected
