"""The unrolled cycle against a plain simulator and against Icarus Verilog."""

import gzip
import os
import re
import subprocess

import numpy as np
import pytest

from sser.engine.lanes import LANES, pack, unpack, zero_rows
from sser.engine.sequential.cycle import InputRoles, unroll
from sser.engine.sequential.simulator import Simulator, Snapshot
from sser.engine.sequential.workload import Workload
from sser.formats.liberty import read_liberty
from sser.formats.netlist import read_netlist
from sser.netlist.builder import CircuitBuilder
from sser.netlist.circuit import NO_NET, GateType, Op
from sser.netlist.generators import chain, random_circuit
from sser.netlist.truth import truth_table
from tests.engine.sequential.plain import Plain, clocked_circuit

CYCLES = 300
# Icarus takes about a minute on each, so they run only with SSER_TEST_LARGE=1.
LARGE_DESIGNS = [
    ("aes_nangate45_clockgated/aes_nangate45_gated.v.gz", "nangate45_typ"),
    ("ibex_sky130hd/ibex_sky130hd.v.gz", "sky130hd_tt"),
]

# Data arrives a moment after the clock, as hold fixing ensures. Nothing is clocked before `bench.on`.
STORAGE = """
module storage #(parameter LATCH = 0, PRESET_WINS = 0) (input C, D, R, S, output reg Q = 0);
  wire #1 d = D, blocked = R | S;
  always @(posedge C) if (!LATCH && bench.on && !blocked && !R && !S) Q <= d;
  always @* if (bench.on) begin
    if (R && S) Q <= PRESET_WINS; else if (R || S) Q <= S; else if (LATCH && C) Q <= d;
  end
endmodule
"""
YOSYS_STORAGE = r"""
module \$_DFFSR_PPP_ (input C, D, R, S, output Q); storage s(C, D, R, S, Q); endmodule
module \$_DLATCH_P_ (input E, D, output Q); storage #(1) s(E, D, 1'b0, 1'b0, Q); endmodule
module CLKGATETST_X1 (input CK, E, SE, output GCK);
  wire q; storage #(1) s(~CK, E, 1'b0, 1'b0, q); assign GCK = CK & q;
endmodule
"""


def simulate(circuit, clocks, vectors):
    """The outputs [cycle, output] from the all-zero state."""
    cycle = unroll(circuit, InputRoles(frozenset(clocks)))
    rows = pack(np.repeat(vectors[:, :, None], LANES, axis=2))
    sources = zero_rows(cycle.layout.muxes)
    sources[cycle.layout.previous_inputs : cycle.layout.registers] = rows[0]
    simulator = Simulator(cycle, None, Snapshot(sources, np.zeros(LANES, np.int64)), 0)
    outputs = []
    for inputs in rows:
        simulator.inputs[:] = inputs
        simulator.evaluate()
        outputs.append(unpack(simulator.read(cycle.outputs))[:, -1])
        simulator.advance()
    return np.array(outputs)


def icarus(program, folder, design, circuit, clocks, vectors):
    """`design` is Verilog whose instance `dut` is wired to the vectors i and o."""
    width, outputs = len(circuit.inputs), len(circuit.outputs)
    mask = sum(1 << position for position in clocks)
    (folder / "vectors").write_text("\n".join("".join(map(str, row[::-1])) for row in vectors.astype(int)))
    (folder / "bench.v").write_text(f"""{STORAGE} {design[0]}
        module bench;
          reg on = 0; reg [{width - 1}:0] i, vectors [0:{len(vectors) - 1}]; wire [{outputs - 1}:0] o;
          localparam [{width - 1}:0] CLOCKS = {width}'h{mask:x};
          reg clock = 1; integer k;
          {design[1]}
          initial begin
            $readmemb("vectors", vectors); i = vectors[0] | CLOCKS; #100 on = 1;
            for (k = 0; k < {len(vectors)}; k = k + 1) begin
              i = vectors[k] | CLOCKS;
              #100 clock = 0; i = i & ~CLOCKS;
              #100 $display("%b", o); clock = 1; i = i | CLOCKS;
              #100;
            end
          end
        endmodule""")
    subprocess.run([program("iverilog"), "-g2005", "-o", "bench", "bench.v"], cwd=folder, check=True)
    lines = subprocess.run([program("vvp"), "bench"], cwd=folder, check=True, capture_output=True, text=True)
    # The reader ties an output that nothing drives low, and says so.
    return np.array(
        [["01".index(bit) for bit in line[::-1]] for line in lines.stdout.replace("z", "0").split()], bool
    )


def random_vectors(circuit, seed, rare=(), cycles=CYCLES):
    """`rare` inputs are at the given level for two cycles at the start, and seldom afterwards."""
    rng = np.random.default_rng(seed)
    vectors = rng.random((cycles, len(circuit.inputs))) < 0.5
    for position, level in dict(rare).items():
        vectors[:, position] = (rng.random(cycles) < 0.02) == bool(level)
        vectors[1:3, position] = level
        vectors[0, position] = 1 - level
    return vectors


@pytest.mark.parametrize("seed", range(25))
def test_awkward_clocks_agree_with_the_plain_simulator(seed):
    circuit = clocked_circuit(seed)
    vectors = random_vectors(circuit, seed, {4: 1, 5: 1}, cycles=60)
    plain = Plain(circuit, {0}, [0] * len(circuit.registers), vectors[0])
    assert simulate(circuit, {0}, vectors).tolist() == [plain.cycle(inputs) for inputs in vectors]


@pytest.mark.parametrize("seed", range(10))
def test_every_primitive_agrees_with_the_plain_simulator(seed):
    circuit = random_circuit(seed, gates=40, flip_flops=4, max_fanin=6)
    vectors = random_vectors(circuit, seed, cycles=40)
    plain = Plain(circuit, set(), [0] * 4, vectors[0])
    assert simulate(circuit, set(), vectors).tolist() == [plain.cycle(inputs) for inputs in vectors]


def test_every_function_of_three_inputs():
    builder = CircuitBuilder("all")
    inputs = [builder.net(name) for name in "abc"]
    for net in inputs:
        builder.add_input(net)
    for table in range(256):
        builder.add_gate(GateType(Op.TABLE, 3, table, is_virtual=True), builder.net(f"y{table}"), inputs)
        builder.add_output(builder.net(f"y{table}"))
    rows = np.arange(8)[:, None]
    outputs = simulate(builder.build(), set(), rows >> np.arange(3) & 1 == 1)
    assert (outputs == np.arange(256) >> rows & 1).all()


def test_a_ripple_counter_counts():
    builder = CircuitBuilder("ripple")
    clock = builder.net("clk")
    builder.add_input(clock)
    for bit in range(9):
        state, inverse = builder.net(f"q{bit}"), builder.net(f"n{bit}")
        builder.add_gate(Op.NOT, inverse, [state])
        builder.add_register(f"q{bit}", state, inverse, clock_net=clock, clock_inverted=bit > 0)
        builder.add_output(state)
        clock = state
    outputs = simulate(builder.build(), {0}, np.zeros((600, 1), bool))
    assert (outputs @ (1 << np.arange(9)) == np.arange(600) % 512).all()


def test_one_edge_costs_one_copy_of_the_logic():
    circuit = random_circuit(1, gates=200, flip_flops=20, max_fanin=2)
    cycle = unroll(circuit, InputRoles())
    assert len(cycle.operands) - cycle.layout.muxes <= 200


@pytest.mark.parametrize("seed", range(5))
def test_running_in_reused_rows_gives_the_same_states(seed):
    workload = Workload(clocked_circuit(seed))
    quick, full = (workload.resume(workload.sample(0), workload.cycle) for _ in range(2))
    quick.run(20)
    for _ in range(20):
        full.draw_inputs()
        full.evaluate()
        full.advance()
    assert (quick.state == full.state).all()


def test_a_very_deep_circuit():
    assert simulate(chain(100_001), set(), np.array([[False], [True]])).tolist() == [[True], [False]]


@pytest.mark.parametrize("seed", range(12))
def test_awkward_clocks_agree_with_icarus(program, tmp_path, seed):
    circuit = clocked_circuit(seed)

    def wire(net):
        return "1'b0" if net == NO_NET else f"n[{net}]"

    lines = [f"wire n [0:{len(circuit.net_names)}];"]
    lines += [f"assign {wire(net)} = i[{k}];" for k, net in enumerate(circuit.inputs)]
    lines += [f"assign o[{k}] = {wire(net)};" for k, net in enumerate(circuit.outputs)]
    for gate, (out, kind) in enumerate(zip(circuit.gate_output, circuit.gate_type, strict=True)):
        pins = ", ".join(map(wire, circuit.gate_inputs(gate)[::-1]))
        lines.append(f"assign {wire(out)} = 16'd{truth_table(circuit.gate_types[kind])} >> {{{pins}}};")
    for k, r in enumerate(circuit.registers):
        pins = ", ".join(map(wire, (r.clock_net, r.data_net, r.clear_net, r.preset_net, r.state_net)))
        lines.append(f"storage #({r.is_latch:d}, {r.preset_wins:d}) s{k}({'~' * r.clock_inverted}{pins});")
    vectors = random_vectors(circuit, seed, {4: 1, 5: 1})
    expected = icarus(program, tmp_path, ("", "\n".join(lines)), circuit, {0}, vectors)
    assert (simulate(circuit, {0}, vectors) == expected).all()


@pytest.mark.parametrize("name", ["s27", "s298", "s1423", "s5378", "s9234"])
def test_iscas89_agrees_with_icarus(data, program, tmp_path, name):
    path = data / "iscas89" / f"{name}.bench"
    circuit = read_netlist(path)
    text = path.read_text()
    lines = [f"wire _{net} = i[{k}];" for k, net in enumerate(re.findall(r"INPUT\((\w+)\)", text))]
    gates = re.findall(r"(\w+) *= *(\w+)\((.*)\)", text)
    lines += [f"wire _{out};" for out, _, _ in gates]
    lines += [f"assign o[{k}] = _{net};" for k, net in enumerate(re.findall(r"OUTPUT\((\w+)\)", text))]
    for out, kind, pins in gates:
        pins = re.sub(r"(\w+)", r"_\1", pins)
        is_register = kind == "DFF"
        lines.append(
            f"storage s_{out}(clock, {pins}, 1'b0, 1'b0, _{out});"
            if is_register
            else f"{kind.lower()}(_{out}, {pins});"
        )
    vectors = random_vectors(circuit, 0)
    expected = icarus(program, tmp_path, ("", "\n".join(lines)), circuit, set(), vectors)
    assert expected.any(axis=0).sum() > (expected.all(axis=0)).sum()
    assert (simulate(circuit, set(), vectors) == expected).all()


@pytest.mark.parametrize(
    ("netlist", "library"),
    [
        ("gcd_nangate45/gcd_nangate45.v", "nangate45_typ"),
        ("s1196_scan_nangate45/s1196.v", "nangate45_typ"),
        ("gcd_sky130hd/gcd_sky130hd.v", "sky130hd_tt"),
        ("caravel_clocking_sky130hd/caravel_clocking.v", "sky130hd_tt"),
        ("sofa_cbx_sky130hd/cbx_1__1__icv_in_design.pt.v", "sky130hd_tt"),
        *(LARGE_DESIGNS if os.environ.get("SSER_TEST_LARGE") else ()),
    ],
)
def test_mapped_designs_agree_with_yosys_and_icarus(data, program, tmp_path, netlist, library):
    """Yosys reads the Liberty file and the netlist, and Icarus runs what it makes of them."""
    netlist, library = data / "mapped" / netlist, data / "pdk" / f"{library}.lib.gz"
    circuit = read_netlist(netlist, cells=read_liberty(library).logic)
    text = (
        gzip.decompress(netlist.read_bytes()) if netlist.suffix == ".gz" else netlist.read_bytes()
    ).decode()
    text = re.sub(r"sky130_\w+__(tap|decap|fill|diode)\w* [^;]*;", "", text)
    text = re.sub(r",\s*\.(VGND|VNB|VPB|VPWR) *\([^)]*\)", "", text)
    (tmp_path / "design.v").write_text(text)
    # One netlist drives an input port from inside, and Yosys would drop that driver.
    driven = [p.name for p in circuit.ports if p.direction == "input" and p.nets[0] not in circuit.inputs]
    script = f"""read_liberty -ignore_miss_func {library}; read_verilog design.v
        hierarchy -top {circuit.name}; {"".join(f"delete -port {circuit.name}/{name};" for name in driven)}
        flatten; opt_clean; dfflegalize -cell $_DFFSR_PPP_ x -cell $_DLATCH_P_ x
        splitnets; opt_clean -purge; write_verilog -noattr -noexpr flat.v"""
    subprocess.run([program("yosys"), "-q", "-p", script], cwd=tmp_path, check=True)
    flat = (tmp_path / "flat.v").read_text()
    flat = re.sub(r"\\\$_NOT_ +\S+ +\(\s*\.A\((.*)\),\s*\.Y\((.*)\)\s*\);", r"not(\2, \1);", flat)
    flat = re.sub(
        r"\\\$_(AND|OR|XOR)_ +\S+ +\(\s*\.A\((.*)\),\s*\.B\((.*)\),\s*\.Y\((.*)\)\s*\);",
        lambda gate: f"{gate[1].lower()}({gate[4]}, {gate[2]}, {gate[3]});",
        flat,
    )

    inputs = {net: f"i[{k}]" for k, net in enumerate(circuit.inputs.tolist())}
    outputs = {name: f"o[{k}]" for k, name in enumerate(circuit.output_names)}
    pins = []
    for port in circuit.ports:
        bits = [
            outputs.get(name) or inputs.get(net) for name, net in zip(port.bit_names, port.nets, strict=True)
        ]
        pins += [f".{port.name}({{{', '.join(bits)}}})"] if all(bits) else []
    controls = Workload(circuit).controls
    vectors = random_vectors(circuit, 0, {**controls.resets, **controls.scan_enables})
    design = (YOSYS_STORAGE + flat, f"{circuit.name} dut({', '.join(pins)});")
    expected = icarus(program, tmp_path, design, circuit, controls.clocks, vectors)
    assert len(np.unique(expected, axis=0)) > 1
    differs = (simulate(circuit, controls.clocks, vectors) != expected)[3:].any(axis=0)
    assert np.array(circuit.output_names)[differs].tolist() == []
