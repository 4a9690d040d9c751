"""From a gate netlist to the verdict."""

import json
import subprocess

import pytest
from pytest import approx

import sser
from tests.fmeda.projects import EXAMPLES, analyse, copy_example, edit, refusal

CORE = EXAMPLES / "fmeda-controller-core.v"
FLIP_FLOPS = [
    *(f"timer.bit{bit}" for bit in range(5)),
    *(f"duty{bit}.state" for bit in range(5)),
    *("delay", "high", "low"),
]


@pytest.fixture(scope="module")
def lockstep():
    return sser.analyze_fmeda(EXAMPLES / "fmeda-controller.toml")


@pytest.fixture(scope="module")
def single(tmp_path_factory):
    path = copy_example("fmeda-controller", tmp_path_factory.mktemp("single"))
    edit(path, '"fmeda-controller-lockstep.v"', '"fmeda-controller-single.v"')
    return sser.analyze_fmeda(path)


def test_taking_the_mechanism_out_of_the_netlist_changes_the_verdict(lockstep, single):
    (protected,), (bare,) = lockstep.goals, single.goals
    assert (protected.passed, protected.highest_asil, lockstep.warnings) == (True, "D", ())
    assert protected.transient.spfm - protected.transient.spfm_ci95 > 0.99
    assert (bare.passed, bare.highest_asil, bare.verdicts["transient"].missed) == (False, None, ("spfm",))
    assert bare.transient.detected_fit == 0
    assert any("below the register's" in warning for warning in single.warnings)


def test_the_netlist_gives_the_transistors_that_share_the_permanent_rate(lockstep):
    _, main, rest = lockstep.base_rates.structure.to_dict("records")
    assert rest["transistors"] > main["transistors"] > 13 * 20
    assert rest["permanent_fit"] / main["permanent_fit"] == approx(rest["transistors"] / main["transistors"])


def test_icarus_finds_the_same_fates_for_flipped_flip_flops(tmp_path, program, lockstep, single):
    trials = 60 * len(FLIP_FLOPS)
    flips = "\n".join(f"{n}: hit.main.{name}.q = ~hit.main.{name}.q;" for n, name in enumerate(FLIP_FLOPS))
    (tmp_path / "bench.v").write_text(f"""
module bench;
  reg clk = 0, rst_n, wrong, wrong_before, late;
  reg [4:0] command;
  wire [1:0] right, found;
  wire error;
  integer trial, safe = 0, unreported = 0;
  controller good (clk, rst_n, command, right[0], right[1], );
  controller hit (clk, rst_n, command, found[0], found[1], error);
  task tick; begin command = $random; #1 clk = 1; #1 clk = 0; #1; end endtask
  initial begin
    for (trial = 0; trial < {trials}; trial = trial + 1) begin
      rst_n = 0; tick; tick; rst_n = 1;
      repeat (32 + trial / {len(FLIP_FLOPS)} % 32) tick;
      case (trial % {len(FLIP_FLOPS)}) {flips} endcase
      #1 wrong = 0; late = 0;
      repeat (100) begin late = late | wrong & !error; wrong = wrong | found != right; tick; end
      safe = safe + !wrong; unreported = unreported + late;
    end
    $display("%0d %0d", safe, unreported);
  end
endmodule""")
    sources = [tmp_path / "bench.v", CORE, EXAMPLES / "fmeda-controller-lockstep.v"]
    subprocess.run([program("iverilog"), "-o", tmp_path / "bench", *sources], check=True)
    printed = subprocess.run([program("vvp"), tmp_path / "bench"], check=True, capture_output=True).stdout
    safe, unreported = map(int, printed.split())
    assert unreported == 0 == lockstep.goals[0].transient.residual_fit
    assert single.goals[0].transient.spfm == approx(safe / trials, abs=0.03)


def test_errors_that_a_voter_corrects_are_covered_and_latent(tmp_path):
    copies = "".join(f"{name} = DFF(d)\n" for name in "abc")
    voter = "vote1 = AND(a, b)\nvote2 = AND(b, c)\nvote3 = AND(a, c)\nvote = OR(vote1, vote2, vote3)\n"
    (tmp_path / "n.bench").write_text(f"INPUT(d)\nOUTPUT(vote)\n{copies}{voter}")
    result = analyse(tmp_path, '[[part]]\nname = "P"\nnetlist = "n.bench"\noptions.correctors = "vote*"')
    soft = result.goals[0].transient
    assert soft.latent_fit > 0.8 * soft.fit
    assert (soft.detected_fit, result.goals[0].verdicts["transient"].missed) == (approx(0), ("lfm",))


def test_a_saved_run_gives_the_same_rows_until_its_netlist_changes(cli, tmp_path, lockstep):
    path = copy_example("fmeda-controller", tmp_path)
    netlists = CORE.name, "fmeda-controller-lockstep.v"
    options = "--clock", "10ns", "--alarm", "error", "--alarm-within", "1"
    assert cli("run", *netlists, *options, "--json", "run.json").status == 0
    text = path.read_text("utf-8")
    edit(path, text[text.index("netlist = ") : text.index("  [[part.subpart]]")], 'result = "run.json"\n')
    outcome = cli("fmeda", path, "--check", "--json", "-")
    assert (outcome.status, outcome.err) == (0, "")
    assert json.loads(outcome.out)["goals"][0]["transient"] == lockstep.to_dict()["goals"][0]["transient"]

    edit(tmp_path / netlists[1], "differs[0], differs[1], error", "differs[0], error")
    outcome = cli("fmeda", path, "--check")
    assert outcome.status == 1
    assert "run.json is stale" in outcome.err


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ('clock = "1ns"', ":18: part['P'].options.clock: unknown key; did you mean 'clock_ps'?"),
        ('clock_ps = "1ns"', ":18: part['P'].options.clock_ps: '1ns' is not a number"),
        ("sigma = 5", "sigma must be a number from 0 to 0.15"),
        ("charges_fc = [34]", "only a lower bound"),
        ('alarms = "eror"', ":17: part['P'].options: "),
        ('liberty = "none.lib"', "none.lib: cannot read the file"),
    ],
)
def test_a_wrong_option_is_refused_with_its_line(tmp_path, option, message):
    (tmp_path / "n.bench").write_text("INPUT(a)\nOUTPUT(y)\ny = NOT(a)\n")
    assert message in refusal(
        tmp_path, f'[[part]]\nname = "P"\nnetlist = "n.bench"\n[part.options]\n{option}'
    )
