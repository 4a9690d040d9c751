"""Whole runs: the limits hold, the gain is real, and the function is kept."""

import gzip

import pytest

import sser
from sser.engine.design import load_design
from sser.formats.writers import write_netlist
from sser.netlist.generators import multiplier, random_circuit
from tests.harden.circuits import COUNTER, QUICK, is_equivalent


@pytest.fixture(scope="module", autouse=True)
def few_strikes():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sser.harden.rates._STEERING_STRIKES", 20_000)
        patch.setattr("sser.harden.paths._PATHS", (3_000, 3_000))
        yield


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("harden")
    write_netlist(multiplier(3), folder / "mul.v")
    (folder / "counter.v").write_text(COUNTER)
    return folder


@pytest.fixture(scope="module")
def hardened(folder):
    return sser.harden_netlist(folder / "mul.v", folder / "hard.v", area=0.2, **QUICK)


def growth(hardening, row):
    before, after = hardening.summary.loc[row]
    return after / before - 1


def cells_of(path, **options):
    circuit = load_design(path, **options).circuit
    gates = zip(circuit.gate_names, circuit.gates(), strict=True)
    return {name: kind.cell for name, (kind, _, _) in gates} | {r.name: r.cell for r in circuit.registers}


def test_the_budget_is_used_and_the_limits_hold(hardened):
    assert 0.18 < growth(hardened, "area_um2") <= 0.2
    assert growth(hardened, "critical_path_ps") <= 0.05
    assert hardened.reduction > 0.3
    assert hardened.stopped_by == "area"


def test_the_reported_rate_is_that_of_the_file_under_another_seed(hardened):
    seed = hardened.after.conditions["seed"]
    assert len({1, seed, hardened.before.conditions["seed"]}) == 3
    assert (
        sser.analyze(hardened.output, seed=seed, cycles=0, **QUICK).fit
        == hardened.summary.loc["fit", "after"]
    )


def test_the_changes_and_the_curve_describe_the_file(hardened):
    changes, curve, cells = hardened.changes, hardened.curve, cells_of(hardened.output)
    larger = {name: cell for name, cell in cells.items() if not cell.endswith("_X1")}
    assert dict(zip(changes["instance"], changes["to_cell"], strict=True)) == larger
    before_um2, after_um2 = hardened.summary.loc["area_um2"]
    assert changes["added_area_um2"].sum() == pytest.approx(after_um2 - before_um2)
    assert curve["added_area"].is_monotonic_increasing
    assert curve["fit"].iloc[[0, -1]].tolist() == hardened.summary.loc["fit"].tolist()


def test_yosys_proves_the_logic_equivalent_and_sees_a_fault(hardened, folder, program):
    top = hardened.before.circuit["name"]
    assert is_equivalent(program("yosys"), folder, "mul.v", "hard.v", top)
    (folder / "wrong.v").write_text((folder / "hard.v").read_text().replace("AND2_X", "OR2_X", 1))
    assert not is_equivalent(program("yosys"), folder, "mul.v", "wrong.v", top)


def test_no_delay_may_be_added(folder):
    hardening = sser.harden_netlist(folder / "mul.v", folder / "fast.v", area=0.2, max_delay=0, **QUICK)
    assert growth(hardening, "critical_path_ps") <= 1e-6
    assert hardening.reduction > 0.2


def test_the_clock_limits_the_delay_too(hardened, folder):
    clock_ps = hardened.summary.loc["critical_path_ps", "before"] + 0.5
    hardening = sser.harden_netlist(
        folder / "mul.v", folder / "clocked.v", area=0.2, max_delay=1, clock_ps=clock_ps, **QUICK
    )
    assert hardening.summary.loc["critical_path_ps", "after"] <= clock_ps == hardening.delay_limit_ps


def test_a_target_is_met_with_little_to_spare(hardened, folder):
    target_fit = 0.8 * hardened.before.fit
    hardening = sser.harden_netlist(folder / "mul.v", folder / "target.v.gz", target_fit=target_fit, **QUICK)
    assert hardening.target_met
    assert 0.8 * target_fit < hardening.after.fit <= target_fit - hardening.after.fit_ci95
    assert growth(hardening, "area_um2") < growth(hardened, "area_um2")


def test_registers_are_hardened_or_triplicated_as_their_cells_allow(folder, program):
    hardening = sser.harden_netlist(folder / "counter.v", folder / "safe.v", area=2.0, max_delay=2, **QUICK)
    done = dict(zip(hardening.changes["instance"], hardening.changes["change"], strict=True))
    assert done["flag"] == "triplicate"
    assert done["low/store"] in ("harden", "triplicate")
    assert hardening.after.seu_fit < 0.03 * hardening.before.seu_fit
    assert set(hardening.after.blocks["name"]) == {"", "low", "high"}
    names = load_design(folder / "safe.v").circuit.net_by_name
    assert {"middle", "low/d", "low/carry", "high/carry_in", "seen", "n[1]"} <= set(names)
    assert is_equivalent(program("yosys"), folder, "counter.v", "safe.v", "counter", cycles=12)


def test_what_must_not_be_touched_stays(folder):
    hardening = sser.harden_netlist(
        folder / "counter.v",
        folder / "kept.v",
        area=5,
        max_delay=2,
        dont_touch=["low", "fla?", "full"],
        **QUICK,
    )
    changed = set(hardening.changes["instance"])
    assert "high/store" in changed
    assert not [name for name in changed if name.startswith(("low/", "flag", "wide"))]


def test_a_bench_file_gains_a_clock(tmp_path, program):
    circuit = random_circuit(3, gates=14, flip_flops=2)
    for name in ("source.bench", "source.v"):
        write_netlist(circuit, tmp_path / name)
    hardening = sser.harden_netlist(
        tmp_path / "source.bench", tmp_path / "hard.v", area=0.6, max_delay=1, **QUICK
    )
    assert "DFFH_X1" in cells_of(tmp_path / "hard.v").values()
    assert any("clock input" in note for note in hardening.warnings)
    source = tmp_path / "source.v"
    source.write_text(source.read_text().replace(circuit.name, "source"))
    assert is_equivalent(program("yosys"), tmp_path, "source.v", "hard.v", "source", cycles=12)


MAPPED = """
module toggle (input clk, input rn, input a, input b, output y, output z);
  wire q, qn, s, c;
  HA_X1 add (.A(a), .B(q), .S(s), .CO(c));
  DFFR_X1 state (.CK(clk), .RN(rn), .D(s), .Q(q), .QN(qn));
  NAND2_X1 both (.A1(qn), .A2(b), .ZN(y));
  BUF_X1 out (.A(c), .Z(z));
endmodule
"""


def test_a_liberty_design_keeps_to_its_own_cells(data, program, tmp_path):
    liberty = tmp_path / "cells.lib"
    liberty.write_bytes(gzip.decompress((data / "pdk/nangate45_typ.lib.gz").read_bytes()))
    (tmp_path / "mapped.v").write_text(MAPPED)
    hardening = sser.harden_netlist(
        tmp_path / "mapped.v", tmp_path / "hard.v", area=3, max_delay=2, liberty=liberty, **QUICK
    )
    cells = cells_of(tmp_path / "hard.v", liberty=liberty)
    assert [cells[name] for name in ("state", "state_tmr_b", "state_tmr_c")] == ["DFFR_X1"] * 3
    assert cells["out"] in ("BUF_X2", "BUF_X4")
    assert hardening.after.seu_fit == 0 < hardening.before.seu_fit
    assert is_equivalent(program("yosys"), tmp_path, "mapped.v", "hard.v", "toggle", liberty, cycles=12)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "give an area budget"),
        ({"area": -0.1}, "area must be a fraction"),
        ({"area": "10%"}, "area must be a fraction"),
        ({"target_fit": 0}, "above 0"),
        ({"area": 0.1, "objective": "p50"}, "mean or p95"),
        ({"area": 0.1, "dont_touch": ["nothing*"]}, "matches no instance, net or block"),
    ],
)
def test_a_bad_goal_is_refused(folder, options, cause):
    with pytest.raises(sser.InputError, match=cause):
        sser.harden_netlist(folder / "mul.v", folder / "never.v", **options)
    assert not (folder / "never.v").exists()


def test_the_source_is_never_replaced(folder):
    with pytest.raises(sser.InputError, match="also an input"):
        sser.harden_netlist(folder / "mul.v", folder / "mul.v", area=0.1)


def test_the_weak_die_is_hardened_and_measured(folder):
    variation = {"die_share": 0.5, "dies": 40, **QUICK}
    hardening = sser.harden_netlist(
        folder / "mul.v", folder / "p95.v", area=0.2, objective="p95", **variation
    )
    before, after = hardening.summary.loc["p95_fit"]
    assert before > 1.2 * hardening.before.fit
    assert after == hardening.after.die_spread["p95_fit"] < 0.8 * before
    assert hardening.reduction == pytest.approx(1 - after / before)
