"""`sser run`, `strike` and `validate` as a user meets them, and the bad input of these and `characterize`."""

import csv
import json
from pathlib import Path

import pytest

import sser

REFERENCE = Path(__file__).parent.parent / "reference"
GOOD = "INPUT(a)\nINPUT(b)\nOUTPUT(y)\nn = NOT(a)\ny = NAND(n, b)\n"


def assert_refused(outcome, cause):
    assert (outcome.status, outcome.out) == (2, "")
    assert outcome.err.startswith("sser: error: ") and outcome.err.count("\n") == 1
    assert cause in outcome.err


def test_the_command_gives_the_figures_of_the_function(cli):
    Path("good.bench").write_text(GOOD)
    typed = "--clock 2GHz --sigma 3% --altitude 1km --site-area 1um2 --window 0.05ns"
    done = cli(
        "run", "good.bench", *typed.split(), "--charges", "34,0.066pC", "--json", "-", "--csv", "nodes.csv"
    )
    options = {"clock_ps": 500, "sigma": 0.03, "altitude_m": 1000, "site_area_um2": 1, "window_ps": 50}
    result = sser.analyze("good.bench", charges_fc=[34, 66], **options)
    document = json.loads(done.out)
    assert (done.status, document["lower_bound"]) == (0, True)
    assert document["fit"] == pytest.approx(result.fit, rel=1e-9, abs=0)
    rows = csv.DictReader(Path("nodes.csv").read_text("utf-8-sig").splitlines())
    assert sum(float(row["fit"]) for row in rows) == pytest.approx(result.fit, rel=1e-5, abs=0)


@pytest.mark.parametrize("text", ["INPUT(a)\nOUTPUT(a)\n", "INPUT(a)\nOUTPUT(a)\nn = NOT(a)\n"])
def test_a_circuit_that_no_strike_can_upset_has_a_rate_of_zero(cli, text):
    Path("wire.bench").write_text(text)
    assert cli("run", "wire.bench", "--json", "wire.json").status == 0
    assert json.loads(Path("wire.json").read_text())["fit"] == 0


def test_a_strike_shows_the_stored_pulse_or_what_blocks_it(cli):
    strike = ["--net", "g1", "--charge", "120.28fC", "--vector", "000", "--json", "-"]
    story = json.loads(cli("strike", REFERENCE / "adder1.bench", *strike).out)
    assert [(e["name"], e["pulses_ps"]) for e in story["endpoints"]] == [
        ("cout", [pytest.approx([22.3, 125.5], abs=2.5)])
    ]
    assert {s["name"]: s["blocked_by"] for s in story["stages"] if s["fate"] == "blocked"} == {
        "g2": {"a": 0},
        "g3": {"b": 0},
    }


def test_validation_passes_on_the_right_card_and_fails_on_another(cli, data, program):
    program("ngspice")
    command = ["validate", REFERENCE / "chain4.bench", "--strikes", 16, "--tolerance", "5%", "--json", "-"]
    right = cli(*command, "--model", data / "pdk" / "ptm45_hp.pm")
    assert right.status == 0
    assert [case["spice_fit"] for case in json.loads(right.out)["cases"]] == pytest.approx(
        [1.777e-7, 1.939e-7], rel=0.05
    )
    wrong = cli(*command, "--sigma", "0", "--model", data / "pdk" / "ptm45_lp.pm")
    assert wrong.status == 1 and "not the file from which ptm45 was built" in wrong.err


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "bad.bench:1: the file is empty"),
        (bytes(range(256)), "binary"),
        (GOOD.replace("NOT(a)", "NOT(y)").encode(), "loop"),
        (GOOD.replace("NOT(a)", "NOT(q)").encode(), "bad.bench:4:"),
        (GOOD.replace("NOT", "NOTE").encode(), "bad.bench:4:"),
        ((GOOD + "n = NOT(b)\n").encode(), "bad.bench:6:"),
        (GOOD[:-5].encode(), "bad.bench:5:"),
        (b"INPUT(a)\nn = NOT(a)\n", "no output"),
    ],
    ids=["empty", "binary", "loop", "undriven", "unknown gate", "two drivers", "cut", "no output"],
)
def test_a_bad_netlist_gets_one_line(cli, content, cause):
    Path("bad.bench").write_bytes(content)
    assert_refused(cli("run", "bad.bench"), cause)


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("run absent.bench", "absent.bench: cannot read"),
        ("run good.bench --sigma 16%", "out of range"),
        ("run good.bench --sigma 5", "ambiguous"),
        ("run good.bench --clock 1000", "needs one of the units"),
        ("run good.bench --clock 0ns", "greater than zero"),
        ("run good.bench --clock 1ps", "out of range"),
        ("run good.bench --altitude 30km", "out of range"),
        ("run good.bench --flux nan", "not a number"),
        ("run good.bench --samples 1", "--samples"),
        ("run good.bench --charges 34,,66", "--charges"),
        ("run good.bench --charges -3", "above 0"),
        ("run good.bench --alpha-emissivity 0.001", "needs both"),
        ("run good.bench --library good.bench", "not a library"),
        ("run good.bench --json ./good.bench", "also an input"),
        ("run good.bench --json out --csv out", "another output"),
        ("run good.bench --csv absent/out.csv", "folder does not exist"),
        ("strike good.bench --net a --charge 80", "is an input"),
        ("strike good.bench --net nn --charge 80", "did you mean 'n'"),
        ("strike good.bench --net n:2 --charge 80", "stages 1 to 1"),
        ("strike good.bench --net n --charge 80 --vector 012", "give 2 bits"),
        ("strike good.bench --net n --charge 80 --vector y=1", "not an input"),
        ("strike good.bench --net n --charge 80 --vector a=1,a=0", "twice"),
        ("strike good.bench --net n --charge 80 --plot out.txt", ".png"),
        ("validate good.bench --model good.bench", "no `.model`"),
        ("characterize good.bench --model card.pm -o good.bench", "also an input"),
        ("characterize good.bench --model card.pm -o out --strike-rise 90ps", "1.5 times"),
        ("characterize good.bench --model card.pm -o out --samples 39", "--samples"),
    ],
)
def test_a_bad_option_gets_one_line_and_writes_nothing(cli, typed, cause):
    Path("good.bench").write_text(GOOD)
    assert_refused(cli(*typed.split()), cause)
    assert [path.read_text() for path in Path().iterdir()] == [GOOD]


@pytest.mark.parametrize("netlist", ["c17", "chain4"])
def test_a_top_module_for_a_format_without_modules_gets_a_note(cli, netlist):
    outcome = cli("run", netlist, "--top", "cpu", "--black-box", "ram", "--samples", 16)
    assert "--top has no effect" in outcome.out and "--black-box has no effect" in outcome.out
    assert "no effect" not in cli("run", netlist, "--samples", 16).out
