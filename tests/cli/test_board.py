import json
import math
import shutil
from pathlib import Path

import pytest
from scipy import stats

from sser.board.api import analyze_board, place_board
from sser.fmeda.chip import load_chip
from sser.resources import data_folder

EXAMPLES = data_folder("examples")
PROJECT = """
[board]
length = "80 mm"
width = "5 cm"
thickness = "1.6 mm"
origin = ["100 mm", "-50 mm"]
conductivity = "20 W/mK"
[cooling]
left = { temperature = "50 C" }
[mission]
time = "20 years"
[arrhenius.logic]
rate = "100 FIT"
at = "25 C"
activation = "0.35 eV"
[[part]]
ref = "U1"
x = "160 mm"
y = "-25 mm"
power = "1 W"
[[part]]
ref = "U2"
x = "130 mm"
y = "-25 mm"
[[part]]
ref = "U*"
length = "10 mm"
width = "10 mm"
mass = "2 g"
power = "200 mW"
theta_jc = "10 K/W"
failure = "logic"
"""


def analysed(cli, text=PROJECT, *options, status=0):
    Path("p.toml").write_text(text, encoding="utf-8")
    outcome = cli("board", "analyze", "p.toml", "--json", "-", *options)
    assert outcome.status == status, outcome.err
    return json.loads(outcome.out)


def test_rates_and_survival_follow_from_the_junctions(cli):
    result = analysed(cli)
    assert [(p["ref"], p["x_mm"], p["power_w"]) for p in result["parts"]] == [
        ("U1", 160, 1),
        ("U2", 130, 0.2),
    ]
    rates = [
        100 * math.exp(0.35 / 8.617333e-5 * (1 / 298.15 - 1 / (p["junction_c"] + 273.15)))
        for p in result["parts"]
    ]
    ages = [rate * 1e-9 * 20 * 8760 for rate in rates]
    assert result["fit"] == pytest.approx(sum(rates))
    assert result["mttf_h"] == pytest.approx(1e9 / sum(rates))
    assert result["survival_constant_rate"] == pytest.approx(math.exp(-sum(ages)))
    assert result["survival"] == pytest.approx(stats.invgauss(1).sf(ages).prod())
    assert result["survival_fatigue"] is None
    assert result["heat"]["out_w"]["left"] == pytest.approx(1.2)
    iterated = analysed(
        cli, PROJECT.replace("[cooling]", '[cooling]\ncell = "2.5 mm"'), "--solver", "gauss-seidel"
    )
    assert iterated["fit"] == pytest.approx(result["fit"], rel=0.01)


@pytest.mark.parametrize(
    ("model", "rate_fit"),
    [
        (
            '[handbook.logic]\nrate = "0.02 /Mh"\na = 1e-3\nb = 0.02\nfactors = [2, 3]\n',
            lambda c: 20 * 6e-3 * math.exp(0.02 * (c + 273)),
        ),
        (
            '[mil217.logic]\ndevice = "mos-digital"\ngates = 250\npins = 24\nenvironment = "GB"\nc2 = 0\n',
            lambda c: 1e4 * 0.02 * 0.1 * math.exp(-0.35 / 8.617e-5 * (1 / (c + 273) - 1 / 298)),
        ),
    ],
)
def test_the_other_failure_models(cli, model, rate_fit):
    part = analysed(cli, PROJECT.replace("arrhenius.logic", "arrhenius.spare") + model)["parts"][0]
    assert part["fit"] == pytest.approx(rate_fit(part["junction_c"]))


def test_survival_is_the_product_of_fatigue_and_ageing(cli):
    result = analysed(cli, (EXAMPLES / "board-vibration.toml").read_text().replace('"10 g"', '"44 g"'))
    assert 0.01 < result["survival_fatigue"] < 0.99
    assert result["survival"] == pytest.approx(result["survival_fatigue"] * result["survival_ageing"])
    assert result["survival"] == pytest.approx(
        math.prod(1 - 10 ** p["log10_failure"] for p in result["parts"])
    )


def test_the_python_functions_match_the_commands(cli):
    assert analysed(cli) == analyze_board("p.toml").to_dict()
    placed = json.loads(cli("board", "place", "p.toml", "--rounds", 3, "--restarts", 1, "--json", "-").out)
    assert placed["parts"] == place_board("p.toml", rounds=3, restarts=1).to_dict()["parts"]


def test_a_junction_over_its_limit_exits_with_1(cli):
    assert "U1" in analysed(cli, PROJECT + 'max_junction = "90 C"', status=1)["missed"][0]


def test_a_part_without_a_failure_model_is_owned_up_to(cli):
    result = analysed(cli, PROJECT.replace('failure = "logic"', ""))
    assert result["mttf_h"] is None
    assert "U1, U2" in result["warnings"][0]
    assert cli("board", "analyze", "p.toml", "--plots", "pictures").status == 0


@pytest.mark.parametrize(("ambient", "ambient_c"), [("board", 50), ("profile", None)])
def test_a_chips_self_heating_counts_once(cli, ambient, ambient_c):
    shutil.copytree(EXAMPLES, "chips")
    text = PROJECT.replace('power = "1 W"', 'power = "1 W"\nchip = "chips/fmeda-chip.toml"')
    Path("p.toml").write_text(text.replace("[mission]", f'[mission]\nchip_ambient = "{ambient}"'))
    outcome = cli("board", "analyze", "p.toml", "--json", "r.json")
    result, chip = json.loads(Path("r.json").read_text()), load_chip("chips/fmeda-chip.toml")
    rise_k = result["parts"][0]["junction_c"] - 50
    fmeda = chip.fmeda(rise_k, ambient_c)
    assert result["parts"][0]["fit"] == pytest.approx(chip.operating_fit(rise_k, ambient_c))
    assert result["transient_fit"] == chip.transient_fit > 0
    assert f"PMHF {fmeda.goals[0].total.pmhf_fit:.4g} FIT" in outcome.out
    assert outcome.status == (0 if fmeda.passed else 1)
    cli("board", "place", "p.toml", "--rounds", 6, "--restarts", 1, "--json", "r.json")
    assert json.loads(Path("r.json").read_text())["chips"][0]["junction_c"] < rise_k + 40


def test_positions_join_a_table_of_parts_and_go_back_out(cli):
    Path("in.csv").write_text(
        "Designator,Package,Mid X,Mid Y,Rotation,Layer\nU1,SO8,160,-25,90,top\nU2,SO8,160,-25,0,bottom\n"
        "J1,USB,179,-10,0,top\nFID1,Mark,102,-2,0,top\n"
    )
    Path("parts.csv").write_text(
        "Ref;Package;Length [mm];Width [mm];Power [mW];Theta JC [K/W];Failure;Overhang;Ignore\n"
        "U1;;;;800;;;;\n;so8;6,5;5;100;20;logic;;\nJ1;;9;7;0;;;yes;\nFID*;;;;;;;;x\n"
    )
    files = '[files]\npositions = "in.csv"\nparts = "parts.csv"\nunit = "mm"\n'
    before = analysed(cli, PROJECT[: PROJECT.index("[[part]]")] + files)
    assert [part["power_w"] for part in before["parts"]] == [0.8, 0.1, 0]
    options = ("--rounds", 6, "--restarts", 1, "--max-move", "20mm", "-o", "out.csv", "--json", "-")
    placed = json.loads(cli("board", "place", "p.toml", *options).out)
    assert placed["fit"] < placed["before"]["fit"] == before["fit"]
    assert placed["parts"][0]["moved_mm"] == pytest.approx(20, abs=0.01)
    assert any("Routing" in text for text in placed["assumptions"])
    assert Path("out.csv").read_text().endswith("J1,USB,179,-10,0,top\nFID1,Mark,102,-2,0,top\n")
    again = json.loads(cli("board", "analyze", "p.toml", "--positions", "out.csv", "--json", "-").out)
    assert again["fit"] == pytest.approx(placed["fit"], rel=1e-4)


def test_the_grid_example_is_swept_drawn_and_read_back(cli):
    example = EXAMPLES / "board-grid.toml"
    options = ("--sweep", "--restarts", 1, "-o", "new.pos", "--plots", "pictures", "--json", "r.json")
    outcome = cli("board", "place", example, *options)
    placed = json.loads(Path("r.json").read_text())
    runs = {(run["cooling"], run["chain"]): run["fit"] for run in placed["placement"]["runs"]}
    assert runs[0.99, 1000] < runs[0.8, 10] < placed["before"]["fit"]
    assert "by chain length and cooling factor" in outcome.out
    assert {path.stem for path in Path("pictures").iterdir()} == {"heat", "survival", "placement", "sweep"}
    again = json.loads(cli("board", "analyze", example, "--positions", "new.pos", "--json", "-").out)
    assert again["fit"] == pytest.approx(placed["fit"])


def test_names_stay_text_in_reports_and_pictures(cli):
    text = (EXAMPLES / "board-vibration.toml").read_text().replace('"D2"', "'D$\\nope$'")
    Path("p.toml").write_text(text.replace("Eight packages", "[bold]Eight"))
    outcome = cli("board", "analyze", "p.toml", "--plots", ".", "--csv", "parts.csv")
    assert "[bold]Eight" in outcome.out
    assert "D$\\nope$" in outcome.out.partition("Weakest")[2].splitlines()[3]
    assert Path("mode.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"130 mm"', '"153 mm"', "parts overlap: U1 and U2 by 3 mm"),
        ('"130 mm"', '"103 mm"', "off the board: U2 by 2 mm"),
        ('left = { temperature = "50 C" }', "", "p.toml:8: cooling: the heat has no path"),
        ('left = { temperature = "50 C" }', "emissivity = 0.5", "need the key 'ambient'"),
        (
            "[mission]",
            '[mechanics]\nleft = "simple"\n[mission]',
            "p.toml:10: mechanics: the plate is unsupported",
        ),
        ("[mission]", '[[shock]]\nacceleration = "3 g"\npulse = "1 ms"\ncount = 1\n[mission]', "unsupported"),
        ('"80 mm"', "80", "p.toml:3: board.length: '80' needs one of the units"),
        ('theta_jc = "10 K/W"', "", "p.toml:16: part U1 has no theta_jc"),
        (
            'failure = "logic"',
            'failure = "logik"',
            "p.toml:25: part U1 names the unknown failure 'logik'; did",
        ),
        ('ref = "U2"', 'ref = "U1"', "part U1 is given twice"),
        ('"1 W"', '"900 W"', "part U1 comes to"),
        ("[mission]", '[files]\nparts = "absent.csv"\n[mission]', "absent.csv: cannot read"),
        ("[cooling]", '[cooling]\ncell = "1 um"', "the limit is 1,000,000"),
        ("[board]", "format_version = 2\n[board]", "newer"),
        (
            "[mission]",
            '[[keep_out]]\nname = "lid"\nx="160mm"\ny="-20mm"\nlength="5mm"\nwidth="5mm"\n[mission]',
            "part U1 is in the keep-out area 'lid'",
        ),
    ],
)
def test_bad_projects_are_refused_by_name(cli, old, new, message):
    Path("p.toml").write_text(PROJECT.replace(old, new))
    outcome = cli("board", "analyze", "p.toml")
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


def test_a_part_missing_from_the_position_file_is_refused(cli):
    Path("p.toml").write_text(PROJECT + '[[part]]\nref = "U9"\npower = "1 W"')
    Path("in.csv").write_text("Ref,X (mm),Y (mm)\nU1,160,-25\n")
    assert "part U9 is not in in.csv" in cli("board", "analyze", "p.toml", "--positions", "in.csv").err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("-o", "p.toml"), "also an input"),
        (("-o", "nowhere/x.csv"), "folder does not exist"),
        (("-o", "x.xlsx"), "written as text"),
        (("--chain", 5), "--chain is for --method grid"),
        (("--max-move", 5), "needs one of the units"),
    ],
)
def test_bad_options_are_refused_before_the_search(cli, options, message):
    Path("p.toml").write_text(PROJECT)
    outcome = cli("board", "place", "p.toml", *options)
    assert outcome.status == 2
    assert message in outcome.err
    assert Path("p.toml").read_text() == PROJECT
