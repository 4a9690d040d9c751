import json
import re
import shutil
from pathlib import Path

import pytest

from tests.report.html.browser import Listing

EXAMPLES = Path(__file__).resolve().parents[3] / "examples"
HOSTILE = "</script><b>$\\frac{$ 漢"
NETLIST = r"""module \</script><b>$\frac{$ (input a, b, output y);
  wire n; nand g(n, a, b); not h(y, n);
endmodule
"""


def renamed(example):
    """A copy of the project, whose name is markup to both a browser and matplotlib."""
    for path in EXAMPLES.glob(f"{example}*"):
        shutil.copy(path, path.name)
    project = Path(f"{example}.toml")
    text = re.sub(r"(?m)^name = .*", lambda _: f"name = '{HOSTILE}'", project.read_text("utf-8"), count=1)
    project.write_text(text, "utf-8")
    return project


def figures_in(text):
    return set(re.findall(r"\d[\d,]*\.\d+(?:e[-+]\d+)?", text))


def test_fmeda_has_every_figure_of_the_terminal_and_the_whole_worksheet(cli, visit, browser):
    outcome = cli("fmeda", renamed("fmeda-chip"), "--html", "r.html", "--json", "r.json")
    text, document = visit(Path("r.html")), json.loads(Path("r.json").read_text())
    assert HOSTILE in text and outcome.out.splitlines()[-1] in text
    assert figures_in(outcome.out) <= figures_in(text)
    for each in (*document["assumptions"], *document["warnings"], *(f["sha256"] for f in document["inputs"])):
        assert each in text
    shown = [float(cell.replace(",", "")) for cell in Listing(browser, "rows").column("Residual FIT")]
    assert shown == pytest.approx([row["residual_fit"] for row in document["worksheet"]], rel=6e-3)


def test_a_missed_goal_is_marked(cli, visit, browser):
    project = renamed("fmeda-chip")
    project.write_text(project.read_text("utf-8").replace('asil = "B"', 'asil = "D"'), "utf-8")
    assert cli("fmeda", project, "--check", "--html", "r.html").status == 1
    assert "To meet the targets for permanent faults" in visit(Path("r.html"))
    assert "FAIL for ASIL D" in browser.value("document.querySelector('.headline.bad').textContent")
    assert "FAIL" in browser.value("[...document.querySelectorAll('td.bad')].map(cell => cell.textContent)")


@pytest.mark.parametrize(
    ("example", "arguments", "pictures"),
    [
        ("board-vibration", ("analyze",), ["Temperature", "Vibration", "Survival"]),
        (
            "board-grid",
            ("place", "--restarts", 1, "--chain", 5, "--jobs", 1),
            ["Before and after", "Survival"],
        ),
    ],
)
def test_board(cli, visit, browser, example, arguments, pictures):
    outcome = cli("board", *arguments, renamed(example), "--html", "r.html")
    text = visit(Path("r.html"))
    assert HOSTILE in text and figures_in(outcome.out) <= figures_in(text)
    assert browser.value("[...document.images].map(image => image.alt)") == pictures


@pytest.mark.parametrize(
    "arguments",
    [
        ("harden", "--area", "60%", "--precision", "10%", "-o", "hard.v"),
        ("harden", "--area", "0", "--precision", "10%", "-o", "hard.v"),
        ("compare", "--precision", "5%", "--replicates", 8),
        ("validate", "--strikes", 10, "--sigma", 0),
    ],
)
def test_the_page_has_every_figure_of_the_terminal(cli, visit, request, arguments):
    if arguments[0] == "validate":
        request.getfixturevalue("program")("ngspice")
        arguments += ("--model", request.getfixturevalue("data") / "pdk" / "ptm45_hp.pm")
    Path("n.v").write_text(NETLIST)
    outcome = cli(*arguments, "n.v", "--jobs", 1, "--html", "r.html")
    assert outcome.status == 0
    text = visit(Path("r.html"))
    assert "</script><b>$\\frac{$" in text and figures_in(outcome.out) <= figures_in(text)


@pytest.mark.parametrize(
    "arguments",
    [
        ("run", "absent.v"),
        ("compare", "absent.v"),
        ("validate", "absent.v", "--model", "absent.pm"),
        ("harden", "absent.v", "--area", "5%", "-o", "hard.v"),
        ("fmeda", EXAMPLES / "fmeda-starter.toml"),
        ("board", "analyze", EXAMPLES / "board-grid.toml"),
        ("board", "place", EXAMPLES / "board-grid.toml"),
    ],
)
def test_a_report_that_cannot_be_written_is_refused_before_the_work(cli, arguments):
    for options, cause in (
        (("--html", "nowhere/r.html"), "its folder does not exist"),
        (("--html", "r.html", "--json", "r.html"), "also another output"),
        (("--html", "-"), "must end in .html"),
    ):
        outcome = cli(*arguments, *options)
        assert (outcome.status, outcome.out) == (2, "") and cause in outcome.err
    assert not list(Path().iterdir())
