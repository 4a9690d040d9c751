"""Workloads from SDC, SAIF and VCD files."""

import numpy as np
import pytest

from sser.engine.sequential.settings import WorkloadSettings
from sser.engine.sequential.sources import with_activity, with_constraints
from sser.engine.sequential.workload import Workload
from sser.formats.liberty import read_liberty
from sser.formats.netlist import read_netlist
from sser.formats.saif import read_saif
from sser.formats.sdc import read_sdc
from sser.formats.vcd import read_vcd
from sser.netlist.circuit import Op
from tests.engine.sequential.designs import bench
from tests.engine.sequential.test_controls import design
from tests.engine.sequential.test_workload import vectors


@pytest.fixture(scope="module")
def gcd(data):
    folder = data / "mapped" / "gcd_sky130hd"
    cells = read_liberty(data / "pdk" / "sky130hd_tt.lib.gz").logic
    return folder, read_netlist(folder / "gcd_sky130hd.v", cells=cells)


def test_clocks_and_case_analysis(tmp_path):
    registers = [("q", "d", {"clock": "p"}), ("r", "q", {"clock": "s"})]
    circuit = design("p s a b c", [("n", Op.NOT, "a"), ("d", Op.XOR, "n b c")], registers)
    (tmp_path / "a.sdc").write_text(
        "create_clock -period 2 [get_ports p]\ncreate_clock -period 8 [get_ports s]\n"
        "set_case_analysis 0 [get_nets n]\nset_case_analysis 1 [get_ports b]\n"
        "set_case_analysis 1 [get_nets d]\n"
    )
    own = WorkloadSettings(probabilities={"*": 0.25, "b": 0})
    workload = Workload(circuit, with_constraints(own, circuit, read_sdc([tmp_path / "a.sdc"], circuit)))
    assert workload.input_probability.tolist() == [0, 0, 1, 0, 0.25]
    assert "s (one pulse in 4 cycles)" in workload.notes[1]
    assert workload.notes[0].endswith("and so not d.")


def test_a_real_waveform_agrees_with_the_netlist_in_every_cycle(gcd):
    folder, circuit = gcd
    waves = read_vcd(folder / "gcd_sky130hd.vcd.gz", circuit)
    workload = Workload(circuit, with_activity(WorkloadSettings(), circuit, waves, 5000))
    assert any("35 of 35 registers" in note for note in workload.notes)
    assert not any("differ" in note for note in workload.notes)


def test_inputs_take_the_probabilities_of_a_saif_file(gcd):
    folder, circuit = gcd
    activity = read_saif(folder / "gcd_sky130hd.saif.gz", circuit)
    bits = vectors(Workload(circuit, with_activity(WorkloadSettings(), circuit, activity, 5000)))
    data_nets = [net for net in circuit.inputs if circuit.net_names[net] not in ("clk", "reset")]
    assert np.ptp(activity.probability[data_nets]) > 0.3
    shares = [bits[circuit.net_names[net]].mean() for net in data_nets]
    assert shares == pytest.approx(activity.probability[data_nets], abs=0.025)
    assert not bits["reset"].any()


def test_a_waveform_keeps_the_inputs_of_plain_logic_together(tmp_path):
    circuit = bench("a b", "y", "y = XOR(a, b)")
    (tmp_path / "a.vcd").write_text(
        "$timescale 1ns $end $scope module t $end $var wire 1 ! a $end $var wire 1 # b $end $upscope $end "
        "$enddefinitions $end\n#0\n0!\n1#\n#30\n1!\n0#\n#40\n0!\n1#\n"
    )
    settings = with_activity(WorkloadSettings(), circuit, read_vcd(tmp_path / "a.vcd", circuit), 1000)
    bits = vectors(Workload(circuit, settings))
    assert (bits["a"] != bits["b"]).all()
    assert bits["a"].mean() == pytest.approx(1 / 6, abs=0.005)
