"""The public benchmarks and mapped designs, against each other, Icarus Verilog and Yosys."""

import gzip
import re
from functools import cache

import pytest

from sser.formats.liberty import read_liberty
from sser.formats.netlist import read_netlist
from sser.formats.writers import write_netlist
from tests.netlist.oracle import icarus_outputs, outputs_of, run, simulate, stimulus, structure

ISCAS_85 = ["c17", "c432", "c499", "c880", "c1355", "c1908", "c2670", "c3540", "c5315", "c6288", "c7552"]

# Instances as the files hold them, tap and fill cells included.
MAPPED = {
    "aes_nangate45_clockgated": 13616,
    "caravel_clocking_sky130hd": 1574,
    "gcd_nangate45": 362,
    "gcd_sky130hd": 1292,
    "ibex_sky130hd": 15695,
    "s1196_scan_nangate45": 484,
    "s13207_genus_generic": 1086,
    "sofa_cbx_sky130hd": 372,
}
SMALL_MAPPED = [name for name, instances in MAPPED.items() if instances < 2000]


def liberty_of(data, design):
    return data / "pdk" / ("nangate45_typ.lib.gz" if "nangate" in design else "sky130hd_tt.lib.gz")


@cache
def cells_of(liberty):
    return read_liberty(liberty).logic


def source_of(data, design):
    return next(path for path in (data / "mapped" / design).iterdir() if path.name.endswith((".v", ".v.gz")))


def read_mapped(data, design, path=None, **options):
    return read_netlist(path or source_of(data, design), cells=cells_of(liberty_of(data, design)), **options)


def unzipped(path, target):
    content = path.read_bytes()
    target.write_bytes(gzip.decompress(content) if path.suffix == ".gz" else content)


def test_every_bench_file_loads_whole(data):
    paths = sorted(data.glob("*/*.bench*"))
    assert len(paths) >= 28
    for path in paths:
        text = (gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()).decode()
        counts = read_netlist(path).counts
        assert counts.gates + counts.flip_flops == len(re.findall(r"^[^#\n]*=", text, re.MULTILINE))


def test_the_largest_verilog_file_loads(data):
    assert read_netlist(data / "itc99/b19_Cg.v.gz").counts.gates == 118_416


@pytest.mark.parametrize("name", ISCAS_85)
def test_iscas_85_in_both_forms_agrees_with_icarus(data, program, tmp_path, name):
    source = data / "iscas85" / f"{name}.v"
    verilog, bench = read_netlist(source), read_netlist(source.with_suffix(".bench"))
    expected = icarus_outputs(program, tmp_path, verilog, source)
    assert outputs_of(verilog) == expected
    # The Verilog calls net 7 N7, or N7_I and N7_O if it is both an input and an output.
    input_of = {re.sub(r"\D", "", net): net for net in structure(verilog)["inputs"]}
    found = outputs_of(bench, lambda net: stimulus(input_of[net]))
    assert found == {re.sub(r"\D", "", net): value for net, value in expected.items()}


@pytest.mark.parametrize(
    "names",
    [
        *(f"iscas89/{name}.bench iscas89/{name}.v" for name in ("s27", "s298", "s5378")),
        *(f"itc99/{name}.bench itc99/{name}.blif" for name in ("b01", "b14")),
        *(f"epfl/{name}.v epfl/{name}.blif" for name in ("adder", "arbiter", "bar", "sin", "voter")),
        "epfl/multiplier.v.gz epfl/multiplier.blif",
        *(f"epfl/{name}.v epfl/{name}.aig" for name in ("adder", "sin")),
    ],
)
def test_two_forms_of_a_circuit_compute_the_same(data, names):
    first, second = (read_netlist(data / name) for name in names.split())

    def function(circuit):
        register_on = {circuit.net_names[register.state_net]: register.name for register in circuit.registers}
        if "iscas89" in names:  # there the instances are numbered, and the nets agree
            register_on = {}
        values = simulate(circuit, lambda net: stimulus(register_on.get(net, net)))
        return sorted(values[net] for net in circuit.outputs), sorted(
            values[r.data_net] for r in circuit.registers
        )

    assert function(first) == function(second)
    if not names.endswith(".aig"):  # which may invert an output elsewhere
        assert sorted(kind.op for kind, *_ in first.gates()) == sorted(kind.op for kind, *_ in second.gates())


@pytest.mark.parametrize("name", ["epfl/adder.v", "iscas85/c432.v", "iscas89/s298.v", "iscas89/s5378.v"])
def test_both_parsers_agree_on_benchmarks(data, name):
    assert structure(read_netlist(data / name)) == structure(
        read_netlist(data / name, verilog_parser="pyverilog")
    )


@pytest.mark.parametrize("design", SMALL_MAPPED)
def test_both_parsers_agree_on_mapped_designs(data, design):
    assert structure(read_mapped(data, design)) == structure(
        read_mapped(data, design, verilog_parser="pyverilog")
    )


@pytest.mark.parametrize("design", MAPPED)
def test_a_mapped_design_loads_whole_and_is_written_back(data, tmp_path, design):
    circuit = read_mapped(data, design)
    left_out = sum(int(note.split()[0]) for note in circuit.notes if "no logic function" in note)
    assert circuit.counts.gates + circuit.counts.flip_flops + left_out == MAPPED[design]
    write_netlist(circuit, tmp_path / "again.v")
    assert structure(read_mapped(data, design, tmp_path / "again.v")) == structure(circuit)


@pytest.mark.parametrize("design", [name for name in MAPPED if "generic" not in name and "sofa" not in name])
def test_mapped_logic_agrees_with_yosys(data, program, tmp_path, design):
    """Both tools cut the registers out, and compute what goes into them from what comes out."""
    circuit = read_mapped(data, design)
    registers = sorted({register.cell for register in circuit.registers})
    unzipped(liberty_of(data, design), tmp_path / "cells.lib")
    unzipped(source_of(data, design), tmp_path / "design.v")
    script = (
        "read_liberty -lib cells.lib; read_verilog design.v; "
        "delete t:*decap* t:*fill* t:*tap* t:*diode*; "
        f"hierarchy -top {circuit.name}; "
        f"expose -evert -sep / {' '.join(f't:{cell}' for cell in registers)}; "
        f"read_liberty -overwrite -ignore_miss_func cells.lib; hierarchy -top {circuit.name}; flatten; "
        "aigmap; opt_clean; write_aiger -symbols logic.aig"
    )
    run(tmp_path, program("yosys"), "-q", "-p", script)
    cut = read_mapped(data, design, black_boxes=registers)
    pin_on = {
        cut.net_names[nets[0]]: f"{box.name}/{pin}"
        for box in cut.black_boxes
        for pin, nets in box.pin_nets
        if nets and pin in circuit.cells[box.module].outputs
    }
    found = outputs_of(cut, lambda net: stimulus(pin_on.get(net, net)))
    expected = outputs_of(read_netlist(tmp_path / "logic.aig"))
    assert found == {name: expected[name] for name in found}
    assert len(found) > len(circuit.registers)


@pytest.mark.parametrize("design", ["gcd_nangate45", "s1196_scan_nangate45"])
def test_yosys_proves_written_verilog_equivalent(data, program, tmp_path, design):
    circuit = read_mapped(data, design)
    write_netlist(circuit, tmp_path / "again.v")
    unzipped(liberty_of(data, design), tmp_path / "cells.lib")
    script = (
        f"read_liberty -ignore_miss_func cells.lib; read_verilog {source_of(data, design)}; "
        f"rename {circuit.name} source; read_verilog again.v; flatten; "
        f"equiv_make source {circuit.name} both; "
        "hierarchy -top both; opt_clean; equiv_struct; equiv_simple -short; equiv_induct -seq 1; "
        "equiv_status -assert"
    )
    assert "Equivalence successfully proven" in run(tmp_path, program("yosys"), "-p", script)
