import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sser
from sser.engine.design import load_design
from sser.report import run_plots
from sser.report.html.page import Page, Section, Text
from sser.report.html.render import render, write_page
from sser.report.html.run import run_page
from tests.report.html.browser import Listing

HOSTILE = "</script><b>x"
PLACED = """module top(input clk, a, b, output y);
  wire n, q;
  NAND2_X1 g1(.a(a), .b(b), .y(n));
  DFF_X1 r(.d(n), .ck(clk), .q(q));
  INV_X1 g2(.a(q), .y(y));
endmodule
"""
LAYOUT = """VERSION 5.8 ;
DESIGN top ;
UNITS DISTANCE MICRONS 1000 ;
DIEAREA ( 0 0 ) ( 80000 40000 ) ;
COMPONENTS 3 ;
- g1 NAND2_X1 + PLACED ( 5000 35000 ) N ;
- r DFF_X1 + PLACED ( 45000 15000 ) N ;
- g2 INV_X1 + PLACED ( 75000 5000 ) N ;
END COMPONENTS
END DESIGN
"""


@pytest.fixture(scope="module")
def result():
    return sser.analyze("c432", samples=32, jobs=1)


@pytest.fixture(scope="module")
def report(result, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "c432.html"
    write_page(path, run_page(result))
    return path


def test_a_name_that_is_markup_shows_as_text(cli, visit, browser):
    Path("odd.v").write_text(
        f"module \\<b>$\\frac{{$ (input a, b, output \\{HOSTILE} , y); wire \\<!--<script> ;\n"
        f"nand g1(\\<!--<script> , a, b); not g2(\\{HOSTILE} , \\<!--<script> ); not g3(y, a); endmodule\n"
    )
    assert cli("run", "odd.v", "--samples", 32, "--html", "odd.html").status == 0
    assert HOSTILE in visit(Path("odd.html"), runs_scripts=False)
    assert "<b>$\\frac{$" in visit(Path("odd.html"))
    nodes = Listing(browser, "nodes")
    assert sorted(nodes.column("Node")) == ["<!--<script>", HOSTILE, "y"]
    nodes.filter("<B>")
    assert nodes.column("Node") == [HOSTILE]
    assert browser.value("document.querySelector('b')") is None


def test_the_page_holds_the_figures_of_the_result(result, report, visit):
    text = visit(report)
    assert f"{result.fit:.3e} FIT ± {result.fit_ci95 / result.fit:.2%}" in text
    for fit in result.masking.values():
        assert f"{fit:.3e}" in text
    for each in (*result.warnings, *(file.sha256 for file in result.inputs), "not against beam tests"):
        assert each in text
    nands = sum(node.fit for node in result.nodes.itertuples() if node.cell == "NAND2_X1")
    assert f"{nands:.2e}\t{nands / result.fit:.1%}" in text
    half = next(k for k in range(len(result.nodes)) if result.nodes["fit"][:k].sum() >= result.fit / 2)
    assert f"Half of the rate is in {half} of {len(result.nodes)} nodes" in text


def test_the_node_table_sorts_filters_and_turns_pages(result, report, visit, browser):
    visit(report)
    nodes, frame = Listing(browser, "nodes"), result.nodes
    assert nodes.column("Node") == frame["name"][:25].tolist()
    nodes.next_page()
    assert nodes.column("Node") == frame["name"][25:50].tolist()
    for ascending in (False, True):
        nodes.sort("± FIT")
        ordered = frame.sort_values("fit_ci95", ascending=ascending, kind="stable")
        assert nodes.column("Node") == ordered["name"][:25].tolist()
    nodes.filter("nand4 measured")
    wanted = ordered[(ordered["cell"] == "NAND4_X1") & (ordered["status"] == "measured")]["name"].tolist()
    assert wanted and nodes.column("Node") == wanted[:25]
    nodes.filter("absent")
    assert nodes.status() == "No nodes with “absent”"


def test_it_fits_a_telephone(report, visit):
    assert "Soft-error rate" in visit(report, width=380)


def test_print_shows_the_folded_settings_and_no_controls(result, report, visit, browser, program):
    visit(report)
    printed = subprocess.run(
        [program("pdftotext"), "-layout", "-", "-"], input=browser.pdf(), capture_output=True, check=True
    ).stdout.decode()
    assert "sobol_dimensions" in printed and result.inputs[0].sha256 in printed
    assert "Previous" not in printed


def test_a_million_nodes_stay_small_and_say_what_is_left_out(result, tmp_path, visit, browser):
    count = 1_000_000
    fit = np.sort(np.random.default_rng(1).lognormal(-18, 1.5, count))[::-1]
    nodes = pd.DataFrame(
        {
            "name": [f"core/{'<stage>/' * 12}n{k}" for k in range(count)],
            "kind": "gate",
            "cell": np.array([f"CELL{k}" for k in range(500)], object)[np.arange(count) % 500],
            "block": np.array([f"{'é' * 300}{k}" for k in range(20_000)], object)[np.arange(count) % 20_000],
            "fit": fit,
            "fit_ci95": fit / 10,
            "strikes": 32,
            "status": "measured",
        }
    )
    some = nodes[:100_000]
    blocks = result.blocks.iloc[[0] * 20_000].assign(name=nodes["block"][:20_000].to_numpy())
    endpoints = pd.DataFrame({"name": some["name"], "kind": "output", "set_fit": some["fit"]})
    path = tmp_path / "large.html"
    write_page(
        path, run_page(replace(result, fit=fit.sum(), nodes=nodes, blocks=blocks, endpoints=endpoints))
    )
    assert path.stat().st_size < 5_000_000
    text = visit(path)
    assert browser.value("document.querySelectorAll('*').length") < 2000
    kept = int(Listing(browser, "nodes").status().split()[4].replace(",", ""))
    assert f"first {kept:,} of 1,000,000 nodes" in text
    assert f"The others have {fit[kept:].sum() / fit.sum():.1%} of the FIT" in text
    assert "of 100,000 endpoints" in text and "of 20,000 blocks" in text and "490 others" in text


def test_doubtful_results_say_so_at_the_top(result):
    page = run_page(replace(result, partial=True, lower_bound=True, estimated=True))
    assert [word in " ".join(page.cautions) for word in ("early", "lower bound", "Liberty")] == [True] * 3
    assert "not reached" in run_page(replace(result, precision_met=False)).cautions[0]


@pytest.mark.parametrize(
    ("netlist", "options", "expected"),
    [
        ("INPUT(a)\nOUTPUT(y)\ny = NOT(a)\n", ("--charges", "1"), "no strike was seen to fail"),
        ("INPUT(a)\nOUTPUT(q)\nq = DFF(a)\n", (), "Upsets in flip-flops"),
        ("INPUT(a)\nOUTPUT(y)\ny = NOT(a)\n", ("--die-share", "50%", "--dies", 50), "95th percentile"),
        ("INPUT(a)\nOUTPUT(y)\ny = NOT(a)\n", ("--engine", "vectorless"), "vectorless"),
    ],
)
def test_unusual_results(cli, visit, netlist, options, expected):
    Path("n.bench").write_text(netlist)
    assert cli("run", "n.bench", "--samples", 32, "--html", "r.html", *options).status == 0
    text = visit(Path("r.html"))
    assert expected in text and "nan" not in text.split()


def test_blocks_show_their_safe_fraction_and_coverage(cli, visit, browser):
    Path("pair.v").write_text(
        "module half(input clk, d, output q); wire n;\n"
        "not g(n, d); DFF_X1 r(.d(n), .ck(clk), .q(q)); endmodule\n"
        "module top(input clk, d, output y, err); wire z;\n"
        "half main(clk, d, y); half shadow(clk, d, z); xor c(err, y, z); endmodule\n"
    )
    outcome = cli("run", "pair.v", "--alarm", "err", "--samples", 32, "--html", "r.html", "--json", "-")
    expected = {block["name"] or "(whole design)": block for block in json.loads(outcome.out)["blocks"]}
    text = visit(Path("r.html"))
    assert "FIT by block" in text
    for name in ("safe", "covered", "dangerous"):
        assert f"{name.title()}\t{expected['(whole design)'][f'{name}_fit']:.2e}" in text
    blocks = Listing(browser, "blocks")
    assert sorted(blocks.column("Block")) == sorted(expected)
    for header, key in (("Safe", "safe_fraction"), ("Coverage", "coverage")):
        shown = [float(cell.rstrip("%")) / 100 for cell in blocks.column(header)]
        assert shown == pytest.approx([expected[name][key] for name in blocks.column("Block")], abs=1e-4)


def test_the_map_puts_each_rate_where_the_def_puts_its_cell(cli, visit):
    Path("top.v").write_text(PLACED)
    Path("top.def").write_text(LAYOUT)
    design = load_design("top.v", def_file="top.def")
    xy_um = run_plots.node_positions_um(design, pd.Series(["n", "q", "y", "unknown"]))
    assert xy_um[:3].tolist() == [[5, 35], [45, 15], [75, 5]] and np.isnan(xy_um[3]).all()
    grid, x_um, y_um = run_plots.fit_by_tile(design.placement.die_um, xy_um[:3], np.array([1.0, 2.0, 4.0]))
    assert (x_um[1], y_um[1], grid[0, 3], grid[4, 1], grid[7, 0], grid.sum()) == (10, 10, 1, 2, 4, 7)
    assert cli("run", "top.v", "--def", "top.def", "--samples", 32, "--html", "r.html").status == 0
    text = visit(Path("r.html"))
    assert "Map of the die" in text and "no place on the map" not in text


def _page(text):
    sections = [Section("S", [Text(text)])]
    return Page(kind="K", subject=text, headlines=[], sections=sections, notes=[], limits=[], inputs=[])


def test_characters_that_hide_or_reorder_text_are_spelt_out():
    assert "a\\u202eb\\x00\\udc80" in render(_page("a\u202eb\0\udc80"))


def test_the_policy_stops_a_script_or_a_file_that_is_not_the_reports_own(tmp_path, browser):
    (tmp_path / "other.js").write_text("document.title = 'ran'")
    foreign = "<script>document.title = 'ran'</script><script src='other.js'></script>"
    (tmp_path / "r.html").write_text(render(_page("x")).replace("<main>", foreign), encoding="utf-8")
    browser.open(tmp_path / "r.html")
    assert browser.value("document.title") == "x: K"
    assert len(browser.errors()) == 2


def test_the_same_result_gives_the_same_file(result, report):
    assert render(run_page(result)) == report.read_text(encoding="utf-8")


def test_nothing_for_html_is_imported_unless_it_is_asked_for():
    code = "import sys, sser.cli.run, sser.report.run; assert not {'jinja2', 'matplotlib'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
