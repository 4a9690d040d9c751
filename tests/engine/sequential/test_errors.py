"""Rates and their split, against answers worked out by hand."""

import numpy as np
import pandas as pd
import pytest

from sser.engine.sequential import errors
from sser.engine.sequential.errors import Captures, Effort, Transients
from sser.engine.sequential.settings import WorkloadSettings
from sser.engine.sequential.tally import CLASSES
from sser.errors import InputError
from sser.netlist.builder import CircuitBuilder
from sser.netlist.circuit import Op
from sser.netlist.generators import large_design, random_circuit
from tests.engine.sequential import designs
from tests.engine.sequential.designs import bench, flip_flop, upsets_of

QUICK = Effort(precision=0.05)


def whole(result):
    return result.blocks.iloc[0]


def test_a_triplicated_register_corrects_every_single_upset():
    result = upsets_of(designs.triplicated_toggle(), gate_ps=30.0, correctors=("*/voter",))
    design = whole(result)
    assert (design.base_fit, design.covered_fit, design.masked_fit) == pytest.approx((3, 3, 3))
    assert design.dangerous_fit == design.safe_fit == 0
    assert design.corrected_fit == design.covered_fit
    assert not result.seu_fit.any()
    assert design.coverage == 1
    assert 0 < design.coverage_ci95 < 1e-3


def test_a_voter_that_is_not_named_makes_upsets_safe():
    design = whole(upsets_of(designs.triplicated_toggle()))
    assert (design.safe_fraction, design.covered_fit, design.covered_fit_ci95) == (1, 0, 0)


def test_an_error_that_passes_the_voter_and_dies_later_is_safe_and_not_covered():
    voter = "vab = AND(a, b); vbc = AND(b, c); vac = AND(a, c); vote = OR(vab, vbc, vac)"
    circuit = bench("i j", "y", f"s = DFF(i); a = DFF(s); b = DFF(s); c = DFF(s); {voter}; y = AND(vote, j)")
    before_the_copies, *copies = upsets_of(circuit, correctors=("v*",)).registers.itertuples()
    assert before_the_copies.covered_fit == 0
    assert before_the_copies.safe_fit == pytest.approx(0.5, abs=2 * before_the_copies.safe_fit_ci95)
    assert [copy.covered_fit for copy in copies] == pytest.approx([1, 1, 1])


def test_a_parity_protected_register_detects_every_upset():
    result = upsets_of(designs.parity_register(), gate_ps=100.0, alarms=("alarm",))
    assert whole(result).coverage == 1
    assert whole(result).dangerous_fit == 0 < whole(result).dangerous_fit_ci95
    assert "8.2% of the captured upsets are in time for only some" in result.notes[-1]  # 4 × 0.1 of 4.9


def test_with_exact_timing_a_late_upset_escapes_a_slow_checker():
    design = whole(upsets_of(designs.parity_register(), gate_ps=100.0, alarms=("alarm",), exact_timing=True))
    assert (design.dangerous_fit, design.safe_fit) == pytest.approx((0.4, 0.1), rel=0.02)


def test_a_shift_register_passes_every_captured_upset():
    result = upsets_of(designs.shift_register(8), flip_flop(clock_to_q_ps=60, setup_ps=40))
    registers = result.registers
    assert registers.fit.tolist() == pytest.approx([0.9] * 7 + [0.94], rel=3e-3)
    assert (
        registers.at_output_fit.tolist() == registers.dangerous_fit.tolist() == pytest.approx(registers.fit)
    )
    assert registers.safe_fit.tolist() == pytest.approx(1 - registers.fit)


def test_what_is_still_in_the_state_at_the_end_is_dangerous():
    registers = upsets_of(designs.shift_register(8), cycles=3).registers
    assert registers.in_state_fit.tolist() == pytest.approx([1] * 4 + [0] * 4)
    assert registers.dangerous_fit.tolist() == pytest.approx([1] * 8)


def test_a_duplicated_block_has_the_coverage_worked_out_by_hand():
    """Each of the five registers matters half of the time. The comparator sees four of them."""
    design = whole(upsets_of(designs.duplicated_block(), alarms=("alarm",)))
    assert design.coverage == pytest.approx(0.8, abs=1.5 * design.coverage_ci95)
    assert design.safe_fraction == pytest.approx(0.5, abs=1.5 * design.safe_fraction_ci95)
    assert max(design.coverage_ci95, design.safe_fraction_ci95) < 0.01


@pytest.mark.parametrize(("within", "coverage"), [(None, 1), (2, 1), (1, 0), (0, 0)])
def test_an_alarm_must_come_in_time(within, coverage):
    circuit = bench("d", "a late", "a = DFF(d); b = DFF(d); x = XNOR(a, b); r = DFF(x); late = DFF(r)")
    result = upsets_of(circuit, effort=QUICK, alarms=("late",), alarm_within_cycles=within)
    assert result.registers.covered_fit[:2].tolist() == pytest.approx([coverage, 1])
    assert any("active low: late" in note for note in result.notes)


def test_outputs_that_are_not_safety_related_are_seen_and_safe():
    circuit = bench("d", "brake lamp", "brake = DFF(d); lamp = DFF(d)")
    design = whole(upsets_of(circuit, safety_outputs=("br*",)))
    assert (design.at_output_fit, design.safe_fit, design.dangerous_fit) == pytest.approx((2, 1, 1))


def test_upset_fit_counts_each_endpoint_that_is_reached_in_time():
    circuit = bench("d", "q a b", "q = DFF(d); a = NOT(q); b = NOT(a)")
    register = upsets_of(circuit, gate_ps=200.0).registers.iloc[0]
    assert (register.fit, register.upset_fit) == pytest.approx((1, 1 + 0.8 + 0.6), rel=3e-3)


def test_the_raw_rate_follows_the_stored_value_and_the_clock():
    """A master that holds a 1 flips at 8 FIT, and the bit is 1 for a quarter of the time."""
    circuit = bench("a b", "y", "d = AND(a, b); q = DFF(d); y = BUF(q)")
    register = upsets_of(circuit, flip_flop(((2, 2), (0, 8))), gate_ps=500.0).registers.iloc[0]
    assert register.base_fit == pytest.approx(2 / 2 + 8 / 4 / 2, abs=1.5 * register.base_fit_ci95)
    assert register.fit == pytest.approx(1, rel=0.02)  # the slave's upsets are all too late


def test_an_upset_stays_in_a_register_whose_clock_is_stopped():
    builder = CircuitBuilder("gated")
    net = builder.net
    for name in ("clk", "enable", "d"):
        builder.add_input(net(name))
    builder.add_register(
        "gate", net("open"), net("enable"), clock_net=net("clk"), clock_inverted=True, is_latch=True
    )
    builder.add_gate(Op.AND, net("gated"), [net("clk"), net("open")])
    builder.add_register("q", net("q"), net("d"), clock_net=net("gated"))
    builder.add_gate(Op.BUF, net("y"), [net("q")])
    builder.add_output(net("y"))
    workload = WorkloadSettings(probabilities={"enable": 0.25}, warm_up_cycles=16)
    model = flip_flop(((1, 1), (3, 3)), clock_to_q_ps=2000)  # never in time for the output
    gate, held = upsets_of(builder.build(), model, workload=workload).registers.itertuples()
    assert gate.base_fit == pytest.approx(0.5)
    assert held.base_fit == pytest.approx(3 / 8 + 7 / 8, rel=0.01)  # its master holds an eighth of the time
    assert held.fit / held.base_fit == pytest.approx(0.75, rel=0.02)


def captures_at(endpoints, weights):
    """Node k's transients are taken by endpoint k, under every vector alike."""

    def captures(replicate, index, pool, wanted):
        node = np.repeat(np.arange(len(endpoints)), 1024)
        return Captures(
            node,
            np.arange(len(node)) % 1024,
            np.take(weights, node),
            np.arange(len(node) + 1),
            np.take(endpoints, node),
        )

    return Transients(np.tile(weights, (8, 1)), np.zeros(len(weights), int), captures)


def test_captured_transients_join_the_base_rate():
    """One is taken by the unprotected register s, one by a copy, and one by the output itself."""
    transients = captures_at([2, 3, 0], [4.0, 2.0, 1.0])
    result = upsets_of(designs.duplicated_block(), transients=transients, alarms=("alarm",))
    nodes = result.transients
    assert nodes.dangerous_fit.tolist() == pytest.approx([2, 0, 1], rel=0.03)
    assert nodes.covered_fit.tolist() == pytest.approx([0, 1, 0], rel=0.05)
    assert whole(result).base_fit == pytest.approx(12)
    assert whole(result).coverage == pytest.approx(3 / 6.5, abs=1.5 * whole(result).coverage_ci95)


def test_without_registers_or_mechanisms_every_capture_is_dangerous():
    transients = Transients(np.full((8, 1), 2.0), np.zeros(1, int), None)
    design = whole(upsets_of(bench("a", "y", "y = NOT(a)"), transients=transients))
    assert (design.base_fit, design.dangerous_fit, design.dangerous_fit_ci95, design.coverage) == (2, 2, 0, 0)


@pytest.mark.parametrize("thinned", [False, True])
def test_classes_add_up_to_the_base_rate_and_nodes_to_blocks(monkeypatch, thinned):
    if thinned:
        monkeypatch.setattr(errors, "MOST_FOLLOWED_IN_POOL", 30)
    circuit = large_design(4500, seed=1)
    result = upsets_of(circuit, gate_ps=10.0, effort=Effort(upsets_per_register=8), cycles=5)
    assert (result.registers.followed == 0).mean() > 0.5 or not thinned
    for table in (result.registers, result.blocks):
        for names in (CLASSES[:3], CLASSES[4:]):
            assert sum(table[f"{name}_fit"] for name in names).tolist() == pytest.approx(table.base_fit)
    assert len(result.blocks) > 2
    block_of = np.array([circuit.block_names[register.block] + "/" for register in circuit.registers])
    for block in result.blocks.itertuples():
        inside = np.char.startswith(block_of, block.name and block.name + "/")
        assert result.registers.dangerous_fit[inside].sum() == pytest.approx(block.dangerous_fit)


@pytest.mark.parametrize("most_followed", [8192, 12])
def test_the_intervals_hold_the_truth(monkeypatch, most_followed):
    """Twelve pairs of registers, which reach an output under one vector in 2, 4 or 8."""
    monkeypatch.setattr(errors, "MOST_FOLLOWED_IN_POOL", most_followed)
    gates = ["a", "a, b", "a, b, c"]
    body = ";".join(f"p{k} = DFF(d); q{k} = DFF(p{k}); y{k} = AND(q{k}, {gates[k % 3]})" for k in range(12))
    circuit = bench("a b c d", " ".join(f"y{k}" for k in range(12)), body)
    truth = 24 * (1 / 2 + 1 / 4 + 1 / 8) / 3
    workload, effort = WorkloadSettings(warm_up_cycles=2), Effort(upsets_per_register=64)
    runs = pd.DataFrame(
        [whole(upsets_of(circuit, None, 0, workload, effort, seed=seed)) for seed in range(40)]
    )
    assert ((runs.dangerous_fit - truth).abs() <= runs.dangerous_fit_ci95).mean() >= 0.9
    assert runs.dangerous_fit.mean() == pytest.approx(truth, abs=3.5 * runs.dangerous_fit.sem())
    assert runs.dangerous_fit_ci95.mean() < 5 * runs.dangerous_fit.std()


def test_more_pools_are_drawn_until_the_precision_is_met():
    circuit = designs.duplicated_block()
    loose, tight = (upsets_of(circuit, effort=Effort(precision)) for precision in (0.05, 0.005))
    assert tight.upsets > loose.upsets
    assert whole(tight).safe_fraction_ci95 <= 0.005 < whole(loose).safe_fraction_ci95


def test_a_precision_out_of_reach_is_reported(monkeypatch):
    monkeypatch.setattr(errors, "MOST_WORK", 1)
    assert (
        "stopped at its limit of work" in upsets_of(designs.duplicated_block(), effort=Effort(1e-5)).notes[0]
    )


def test_the_result_depends_on_the_seed_and_not_on_the_jobs():
    circuit = random_circuit(3, gates=80, flip_flops=10)
    one, three, other = (
        upsets_of(circuit, effort=Effort(0.02, jobs=jobs), seed=seed)
        for jobs, seed in ((1, 0), (3, 0), (1, 1))
    )
    pd.testing.assert_frame_equal(one.registers, three.registers, check_exact=True)
    pd.testing.assert_frame_equal(one.blocks, three.blocks, check_exact=True)
    assert not one.registers.equals(other.registers)


@pytest.mark.parametrize(
    ("safety", "message"),
    [
        ({"alarms": ("alrm",)}, "'alrm' matches no output; did you mean 'alarm'"),
        ({"safety_outputs": ("z*",)}, "matches no output"),
        ({"correctors": ("voter",)}, "matches no instance or gate"),
        ({"alarms": ("*",)}, "no safety-related output is left"),
        ({"alarm_within_cycles": 1}, "no alarm output is named"),
        ({"cycles": -1}, "must be from 0 to"),
    ],
)
def test_mechanisms_that_make_no_sense_are_refused(safety, message):
    with pytest.raises(InputError, match=message):
        upsets_of(designs.duplicated_block(), **safety)
