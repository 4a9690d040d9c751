"""Flip-flop cells in ngspice."""

import subprocess
from dataclasses import replace

import pytest

from sser.formats.spice import read_model_card, read_subcircuits
from sser.library.conditions import Process
from sser.library.storage import default_library
from sser.resources import data_folder
from sser.spice import flip_flops
from sser.spice.flip_flops import NotAFlipFlopError, characterize_flip_flop
from sser.spice.stages import prepare_cell

CELLS = data_folder("cells") / "ptm45_flip_flops.sp"


def output_after_strike(program, folder, card, cell, node, charge_fc):
    """A deck of its own: the clock loads a 1, and the slave is struck while the clock is low again."""
    ends = f"x1.{node} 0" if node in ("s1", "s3") else f"0 x1.{node}"
    (folder / ".spiceinit").write_text("set num_threads=1\n")
    (folder / "deck.sp").write_text(f"""strike
.include {card}
.include {CELLS}
vdd vdd 0 1
vck ck 0 pwl(0 0 100p 0 120p 1 400p 1 420p 0)
x1 vdd ck q vdd 0 {cell}
cq q 0 2f
bstrike {ends} i=time < 800p ? 0 : {charge_fc}f / 90p * (exp((800p - time) / 100p) - exp((800p - time) / 10p))
.tran 1p 1700p
.measure tran q_end find v(q) at=1690p
.end
""")
    log = subprocess.run(
        [program("ngspice"), "-b", "deck.sp"], cwd=folder, capture_output=True, text=True
    ).stdout
    return round(float(log.partition("q_end")[2].split()[1]))


@pytest.mark.parametrize(("cell", "node"), [("DFF_X1", "s1"), ("DFF_X1", "s2"), ("DFFH_X1", "s1")])
def test_the_stored_critical_charges_hold_in_a_separate_deck(data, program, tmp_path, cell, node):
    (charge_fc,) = (
        n.critical_charge_fc
        for n in default_library().flip_flops[cell].sensitive_nodes
        if (n.node, n.clock_level, n.stored_value, n.data_value) == (node, 0, 1, 1)
    )
    card = data / "pdk" / "ptm45_hp.pm"
    outputs = [output_after_strike(program, tmp_path, card, cell, node, charge_fc * k) for k in (0.98, 1.02)]
    assert outputs == [1, 0]


def test_the_hardened_cell_is_far_harder_and_still_finite():
    plain, hard = (default_library().flip_flops[name] for name in ("DFF_X1", "DFFH_X1"))
    assert 0 < hard.cross_section_um2(10.84).mean() < plain.cross_section_um2(10.84).mean() / 20
    assert hard.area_um2 > plain.area_um2


def test_a_coarse_measurement_agrees_with_the_library(data, program, monkeypatch):
    program("ngspice")
    monkeypatch.setattr(flip_flops, "LARGEST_CHARGE_IN_SLOPES", 2)
    monkeypatch.setattr(flip_flops, "CHARGE_BISECTIONS", 4)
    monkeypatch.setattr(flip_flops, "SETTLING_IN_FALL_TIMES", 3)
    monkeypatch.setattr(flip_flops, "TIMING_BISECTIONS", 6)
    card = read_model_card([data / "pdk" / "ptm45_hp.pm"])
    model = characterize_flip_flop(prepare_cell(read_subcircuits([CELLS])["DFF_X1"], card), card, Process())
    stored = default_library().flip_flops["DFF_X1"]

    def charges_fc(model):
        return {replace(n, critical_charge_fc=0): n.critical_charge_fc for n in model.sensitive_nodes}

    weakest = {
        node: charge for node, charge in charges_fc(stored).items() if charge < model.largest_charge_fc
    }
    assert charges_fc(model) == pytest.approx(weakest, abs=0.8)
    assert model.pins == ("d", "ck", "q")
    assert {node.node for node in weakest} == {"m1", "s1"}
    assert (model.clock_to_q_ps, model.setup_ps) == pytest.approx(
        (stored.clock_to_q_ps, stored.setup_ps), abs=3
    )


def test_other_inputs_are_tied_and_a_latch_is_refused(data, program, monkeypatch):
    program("ngspice")
    monkeypatch.setattr(flip_flops, "LARGEST_CHARGE_IN_SLOPES", 1)
    monkeypatch.setattr(flip_flops, "SETTLING_IN_FALL_TIMES", 2)
    monkeypatch.setattr(flip_flops, "STEP_PS", 400.0)
    monkeypatch.setattr(flip_flops, "CHARGE_BISECTIONS", 0)
    monkeypatch.setattr(flip_flops, "TIMING_BISECTIONS", 0)
    card = read_model_card(sorted((data / "pdk" / "freepdk45").glob("*.inc")))
    cells, process = read_subcircuits([data / "pdk" / "NangateOpenCellLibrary.cdl"]), Process(supply_v=1.1)
    model = characterize_flip_flop(prepare_cell(cells["DFFR_X1"], card), card, process)
    assert (model.transistors, model.logic) == (32, None)
    assert 30 < model.clock_to_q_ps < 120
    assert model.data_capacitance_ff == pytest.approx(1.13, rel=0.15)  # the library's Liberty file
    assert {node.clock_level for node in model.sensitive_nodes} == {0, 1}

    latch = prepare_cell(cells["DLH_X1"], card)
    transistors = tuple(replace(t, gate="CK") if t.gate == "G" else t for t in latch.transistors)
    with pytest.raises(NotAFlipFlopError, match="does not load its data pin on a clock edge"):
        characterize_flip_flop(replace(latch, pins=("D", "CK", "Q"), transistors=transistors), card, process)
