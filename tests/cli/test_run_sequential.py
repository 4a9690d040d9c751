"""`sser run` on circuits with flip-flops and safety mechanisms, transients included."""

import json

import pytest

import sser
from sser.errors import InputError

QUICK = ("--samples", 256, "--warm-up", 8, "--jobs", 1)
REGISTER = "module dff(input CK, D, output reg Q); always @(posedge CK) Q <= D; endmodule\n"
TRIPLICATED = """
module voter(input a, b, c, output y);
  and (ab, a, b), (bc, b, c), (ac, a, c); or (y, ab, bc, ac);
endmodule
module copies(input clk, d, output a, b, c);
  dff ra(clk, d, a), rb(clk, d, b), rc(clk, d, c);
endmodule
module top(input clk, t, output y);
  xor (d, y, t); copies store(clk, d, a, b, c); voter vote(a, b, c, y);
endmodule
"""
PARITY = """INPUT(a)\nINPUT(b)\nOUTPUT(qa)\nOUTPUT(qb)\nOUTPUT(error)
qa = DFF(a)\nqb = DFF(b)\nd = XOR(a, b)\np = DFF(d)\nerror = XOR(qa, qb, p)
"""
SHIFT = "INPUT(a)\nOUTPUT(q3)\nd = NOT(a)\nq1 = DFF(d)\nq2 = DFF(q1)\nq3 = DFF(q2)\n"


@pytest.fixture
def run(cli, tmp_path):
    def run(text, *options):
        path = tmp_path / ("design.v" if "module" in text else "design.bench")
        path.write_text(text)
        outcome = cli("run", path, *QUICK, *options, "--json", "-")
        assert outcome.status == 0, outcome.err
        return json.loads(outcome.out)

    return run


def nodes(result, kind):
    return [node for node in result["nodes"] if node["kind"] == kind]


def test_a_voter_corrects_every_upset_but_not_a_transient_in_the_shared_logic(run):
    result = run(REGISTER + TRIPLICATED, "--corrector", "vote")
    whole, store, vote = result["blocks"]
    assert [block["name"] for block in result["blocks"]] == ["", "store", "vote"]
    assert (store["flip_flops"], vote["gates"], whole["gates"], store["transistors"]) == (3, 4, 5, 72)
    assert result["seu_fit"] == store["dangerous_fit"] == 0 < store["coverage_ci95"]
    assert store["corrected_fit"] == store["covered_fit"] == pytest.approx(result["flip_flops"]["raw_fit"])
    # Each copy has a window of its own, so a short pulse may be taken by only one of them.
    assert 0.5 * result["set_fit"] < whole["dangerous_fit"] < result["set_fit"]
    assert whole["safe_fit"] == 0
    assert result["conditions"]["clock_inputs"] == ["clk"]


def test_parity_detects_every_upset(run):
    result = run(PARITY, "--alarm", "error")
    assert {node["dangerous_fit"] for node in nodes(result, "flip-flop")} == {0}
    assert result["blocks"][0]["coverage"] == pytest.approx(1, abs=1e-12)
    assert run(PARITY, "--alarm", "error", "--exact-timing")["blocks"][0]["coverage"] < 0.99


def test_a_shift_register_passes_every_captured_error_and_the_sums_hold(run):
    result = run(SHIFT)
    (whole,) = result["blocks"]
    assert result["set_fit"] > 0
    assert whole["at_output_fit"] == pytest.approx(result["fit"])
    assert result["fit"] == pytest.approx(result["set_fit"] + result["seu_fit"])
    assert result["base_fit"] == pytest.approx(result["set_fit"] + result["flip_flops"]["raw_fit"])
    for key in ("fit", "upset_fit", "base_fit"):
        assert sum(node[key] for node in result["nodes"]) == pytest.approx(result[key])


def test_a_foundry_figure_sets_the_flip_flops_and_can_calibrate_the_logic(run):
    plain, given = run(SHIFT), run(SHIFT, "--ff-fit-per-mbit", 400, "--relative-flux", 2)
    assert given["flip_flops"]["raw_fit"] == pytest.approx(3 * 800e-6)
    assert given["set_fit"] == pytest.approx(2 * plain["set_fit"], rel=1e-3)
    calibrated = run(SHIFT, "--ff-fit-per-mbit", 400, "--calibrate-logic")
    factor = calibrated["flip_flops"]["calibration"]
    assert factor == pytest.approx(400 / plain["flip_flops"]["fit_per_mbit"], rel=0.02)
    assert calibrated["set_fit"] == pytest.approx(factor * plain["set_fit"], rel=1e-3)


def test_the_hardened_cell_can_be_instantiated(run):
    text = "module m(input c, a, output y, z); DFF_X1 u(.d(a), .ck(c), .q(y)); DFFH_X1 v(a, c, z); endmodule"
    plain, hard = run(text)["nodes"]
    assert [(node["name"], node["cell"]) for node in (plain, hard)] == [("y", "DFF_X1"), ("z", "DFFH_X1")]
    assert 0 < hard["fit"] < plain["fit"] / 20


def test_a_clock_that_is_too_fast_does_not_hide_every_upset(run):
    result = run("INPUT(a)\nOUTPUT(y)\nq = DFF(a)\ny = NOT(q)\nr = DFF(y)\nOUTPUT(r)", "--clock", "20ps")
    assert all(node["fit"] > 0 for node in nodes(result, "flip-flop"))
    assert any("delays are scaled by" in note for note in result["warnings"])


def test_the_precision_is_that_of_the_total(tmp_path):
    stages = "".join(f"n{k} = NOT(q{k})\nq{k + 1} = DFF(n{k})\n" for k in range(12))
    (tmp_path / "s.bench").write_text(f"INPUT(q0)\nOUTPUT(q12)\n{stages}")
    result = sser.analyze(tmp_path / "s.bench", precision=0.002, warm_up_cycles=16, jobs=1)
    assert result.precision_met
    assert result.fit_ci95 / result.fit < 0.002 < result.set_fit_ci95 / result.set_fit <= 0.008


def test_a_comparator_covers_duplicated_logic_without_flip_flops(run):
    text = "INPUT(a)\nOUTPUT(y)\nOUTPUT(z)\nOUTPUT(e)\ny = NOT(a)\nw = NOT(a)\ne = XOR(y, w)\nz = NOT(a)\n"
    by_name = {node["name"]: node for node in run(text, "--alarm", "e")["nodes"]}
    assert by_name["z"]["dangerous_fit"] == pytest.approx(by_name["z"]["fit"])
    assert by_name["w"]["covered_fit"] == pytest.approx(by_name["w"]["fit"])


def test_the_clock_and_case_analysis_come_from_the_sdc(run, tmp_path):
    (tmp_path / "a.sdc").write_text("create_clock -period 2.5 clk\nset_case_analysis 0 t\n")
    result = run(REGISTER + TRIPLICATED, "--sdc", "a.sdc")
    assert (result["conditions"]["clock_ps"], result["conditions"]["clock_source"]) == (2500, "SDC")
    assert "Probability of a 1, as given: t=0." in result["warnings"]
    assert any(file["path"].endswith("a.sdc") for file in result["inputs"])


def test_the_summary_never_shows_a_bare_full_coverage(cli, tmp_path):
    (tmp_path / "p.bench").write_text(PARITY)
    lines = cli("run", "p.bench", *QUICK, "--alarm", "error").out.splitlines()
    coverage = next(line for line in lines if line.startswith("Base rate")).partition("coverage ")[2]
    share, interval = (float(part.strip(" %")) for part in coverage.split("±"))
    assert share == 100
    assert interval > 0


def test_jobs_do_not_change_the_result(run):
    one, two = (run(PARITY, "--alarm", "error", "--jobs", jobs) for jobs in (1, 2))
    assert (one["nodes"], one["blocks"]) == (two["nodes"], two["blocks"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--alarm", "eror"), "did you mean 'error'"),
        (("--input", "a=2"), "is not NAME=P"),
        (("--input", "a=nan"), "is not NAME=P"),
        (("--input", "0.5"), "is not NAME=P"),
        (("--reset", "a"), "is not NAME=LEVEL"),
        (("--reset", "zz=1"), "matches no input"),
        (("--calibrate-logic",), "give the flip-flops' FIT/Mbit"),
        (("--saif", "x", "--vcd", "y"), "not both"),
        (("--vcd", "absent.vcd"), "absent.vcd"),
    ],
)
def test_bad_options(cli, tmp_path, options, message):
    (tmp_path / "p.bench").write_text(PARITY)
    outcome = cli("run", "p.bench", *options)
    assert outcome.status == 2
    assert message in " ".join(outcome.err.split())


@pytest.mark.parametrize(
    "options", [{"alarms": 3}, {"resets": ["a"]}, {"cycles": 1.5}, {"exact_timing": "no"}]
)
def test_bad_python_options(options):
    with pytest.raises(InputError, match=next(iter(options))):
        sser.analyze("unread.bench", **options)
