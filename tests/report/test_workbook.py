import subprocess
import zipfile

import openpyxl
import pytest
from pytest import approx

from sser.errors import InputError
from sser.fmeda.analysis import analyze_fmeda
from sser.report.workbook import write_workbook
from tests.fmeda.projects import EXAMPLES, block, save_result, write

# Two goals, a linked result, mechanisms in a list, and text that a spreadsheet might act on.
AWKWARD = """
[[goal]]
id = "=SG*"
asil = "D"
pmhf_fit = 2
description = "=1+1"
requirements = ["@one", "<r>two</r>"]
[[goal]]
id = "SG3"
asil = "QM"
[[mechanism]]
id = '>"{SM}?'
name = "<r><t>x</t></r>"
coverage = 0.6
rationale = "http://example.com \\u001b"
mode = [{name = "*", coverage = 0.99}, {name = "other", latent_coverage = 0.5}]
[package]
pins = 3
fit = 6
[[pin]]
name = "1*"
mode = [{name = "open", mechanism = "SM1"}]
[[pin]]
name = "12"
count = 2
goals = "SG1"
mode = [{name = "open", multi_point = true}]
[[part]]
name = "=A*"
fit = 9
result = "run.json"
[[part.subpart]]
name = "xy"
block = "cpu"
mode = [
  {name = "-5 V", distribution = 0.7, single_point = true},
  {name = "b", distribution = 0.3, no_effect = true, safe_fraction = 0.2},
]
[[part.subpart]]
name = "x?"
block = ""
exclude = "cpu"
mode = [
  {name = "*", distribution = 0.5, mechanism = ['>"{SM}?', "SM1"], latent_mechanism = "SM1"},
  {name = "other", distribution = 0.5, mechanism = '>"{SM}?', latent_mechanism = '>"{SM}?'},
]
"""

# The sheet, the text in the first cell of a row or its number, the column's header, and the new value.
EDITS = {
    "fmeda-chip": [
        ("Mechanisms", "SM-11", "Coverage", 0.5),
        ("Worksheet", 4, "Mechanism", "sm-02"),
        ("Worksheet", 2, "Own coverage", 0.25),
        ("Worksheet", 5, "Single-point", "yes"),
        ("Structure", 3, "Transistors", 900_000),
        ("Structure", 4, "Given permanent rate (FIT)", 3),
        ("Structure", 8, "Technology", "mos-mixed"),
        ("Pins", 4, "Safety-related", "no"),
        ("Goals", "SG1", "ASIL", "C"),
        ("Base rates", "Power", "Value", 0.6),
        ("Base rates", "λ2 of mixed technologies", "Value", "sum"),
        ("Base rates", "Basis of hours", "Value", "calendar"),
        ("Base rates", "Layout", "Value", "peripheral"),
        ("Base rates", "Solder joints count", "Value", "yes"),
        ("Base rates", "Overstress πI·λEOS", "Value", 20),
    ],
    "fmeda-starter": [
        ("Structure", 3, "Area (mm²)", 0.9),
        ("Structure", "RAM", "Bits", 1e6),
        ("Base rates", "λ2 of mixed technologies", "Value", "weighted"),
        ("Base rates", "Basis of hours of the package", "Value", "operating"),
        ("Base rates", "Ambient in each working phase", "Value", 70),
        ("Base rates", "Dual-point faults in PMHF", "Value", "detected"),
        ("Base rates", "Neutron flux at memories (New York = 1)", "Value", 4),
    ],
    "fmeda-annex-e": [("Structure", "MCU", "Given permanent rate (FIT)", 2000)],
    "awkward": [("Mechanisms", "SM1", "Coverage", 0.995), ("Worksheet", 4, "Own coverage", 0.1)],
}


def edited(source, target, edits):
    book = openpyxl.load_workbook(source)
    for name, row, header, value in edits:
        sheet = book[name]
        row = row if isinstance(row, int) else next(cell.row for cell in sheet["A"] if cell.value == row)
        sheet.cell(row, next(cell.column for cell in sheet[1] if cell.value == header)).value = value
    book.save(target)  # openpyxl drops every cached value
    return target


def values(path):
    book = openpyxl.load_workbook(path, data_only=True)
    cells = (cell for sheet in book if sheet.title != "Findings" for row in sheet.iter_rows() for cell in row)
    return {f"{c.parent.title}!{c.coordinate}": c.value for c in cells if c.value is not None}


def figures(result):
    return [
        value
        for goal in result.goals
        for each in (goal.permanent, goal.transient)
        for value in vars(each).values()
    ]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workbooks")
    save_result(
        folder, block("", 40, 57, 3, (1, 1, 1), corrected_fit=9), block("cpu", 10, 29, 1, transistors=250)
    )
    return folder


@pytest.fixture(scope="module")
def results(folder):
    paths = {name: EXAMPLES / f"{name}.toml" for name in EDITS} | {"awkward": write(folder, AWKWARD)}
    results = {name: analyze_fmeda(path) for name, path in paths.items()}
    for name, result in results.items():
        write_workbook(result, folder / f"{name}.xlsx")
        edited(folder / f"{name}.xlsx", folder / f"{name}-same.xlsx", [])
        edited(folder / f"{name}.xlsx", folder / f"{name}-edited.xlsx", EDITS[name])
    edited(folder / "fmeda-chip.xlsx", folder / "broken-edited.xlsx", [("Worksheet", 2, "Distribution", 0.1)])
    return results


@pytest.fixture(scope="module")
def recalculated(folder, results, program):
    books = [*folder.glob("*-same.xlsx"), *folder.glob("*-edited.xlsx")]
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    command = [program("soffice"), "--headless", profile, "--convert-to", "xlsx", "--outdir", folder / "out"]
    subprocess.run([*command, *books], check=True, capture_output=True, timeout=300)
    return folder / "out"


@pytest.mark.parametrize("name", EDITS)
def test_sser_reads_its_own_workbook(folder, results, name):
    again = analyze_fmeda(folder / f"{name}.xlsx")
    assert figures(again) == approx(figures(results[name]), abs=1e-12)
    assert [goal.goal for goal in again.goals] == [goal.goal for goal in results[name].goals]
    assert again.to_dict()["mechanisms"] == results[name].to_dict()["mechanisms"]
    assert again.warnings == results[name].warnings
    assert again.base_rates.design.links.assumptions == results[name].base_rates.design.links.assumptions


@pytest.mark.parametrize("name", EDITS)
def test_libreoffice_calculates_every_cached_value(folder, recalculated, name):
    assert "Summary!C9" not in values(folder / f"{name}-same.xlsx")  # so it had to calculate
    assert_same_cells(values(recalculated / f"{name}-same.xlsx"), values(folder / f"{name}.xlsx"))


@pytest.mark.parametrize("name", EDITS)
def test_libreoffice_and_sser_agree_after_edits(folder, results, recalculated, name):
    result = analyze_fmeda(folder / f"{name}-edited.xlsx")
    assert result.goals[0].total.pmhf_fit != approx(results[name].goals[0].total.pmhf_fit, rel=0.01)
    write_workbook(result, folder / "again.xlsx")
    by_office, by_sser = values(recalculated / f"{name}-edited.xlsx"), values(folder / "again.xlsx")
    live = [
        key for key in by_sser if key.startswith(("Summary", "Worksheet", "Pins")) and key != "Summary!C6"
    ]
    assert_same_cells({key: by_office.get(key) for key in live}, {key: by_sser[key] for key in live})
    saved_by_office = analyze_fmeda(recalculated / f"{name}-edited.xlsx")
    assert figures(saved_by_office) == approx(figures(result))
    assert not any(
        "typed over" in warning or "were changed" in warning for warning in saved_by_office.warnings
    )


def assert_same_cells(found, expected):
    def is_same(one, other):
        if isinstance(one, str) and isinstance(other, str):
            return len({text.strip().lower().replace("_x001b_", "\x1b") for text in (one, other)}) == 1
        return one == approx(other, abs=1e-10)

    pairs = {key: (found.get(key), expected.get(key)) for key in found | expected}
    assert {key: pair for key, pair in pairs.items() if not is_same(*pair)} == {}


def test_a_broken_distribution_withholds_the_verdict_in_both(folder, recalculated):
    cells = values(recalculated / "broken-edited.xlsx")
    assert cells["Summary!C5"] == 3
    assert "PASS" not in cells.values()
    with pytest.raises(
        InputError, match=r"sheet 'Worksheet', row 2, column 'Distribution': .* add up to 70%"
    ):
        analyze_fmeda(folder / "broken-edited.xlsx")


def test_text_stays_text_and_headers_are_frozen(folder, results):
    book = openpyxl.load_workbook(folder / "awkward.xlsx")
    assert (book["Goals"]["C3"].value, book["Goals"]["C3"].data_type) == ("=1+1", "s")
    assert (book["Worksheet"]["C2"].value, book["Worksheet"]["C2"].data_type) == ("=A*", "s")
    assert all(sheet.freeze_panes for sheet in book)
    with zipfile.ZipFile(folder / "awkward.xlsx") as archive:
        assert not any(b"hyperlink" in archive.read(name) for name in archive.namelist() if "sheet" in name)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (
            ("Base rates", "Power", "Value", "much"),
            "sheet 'Base rates', row 14, iec62380.power_w: 'much' is not a",
        ),
        (
            ("Base rates", "Expansion of the substrate αs", "Value", None),
            "package.substrate: the cell is empty",
        ),
        (("Base rates", "Workbook format", "Value", 2), "newer than this sser reads"),
        (("Mechanisms", "SM-01", "Coverage", 99), "row 2, column 'Coverage': 9900% is outside"),
        (("Worksheet", 3, "ID", "F01"), "row 3, column 'ID': duplicate ID"),
    ],
)
def test_a_bad_edit_is_refused_by_sheet_and_row(folder, results, edit, message):
    with pytest.raises(InputError, match=message):
        analyze_fmeda(edited(folder / "fmeda-chip.xlsx", folder / "bad.xlsx", [edit]))


@pytest.mark.parametrize(
    ("edit", "cell"),
    [(("Worksheet", 3, "Coverage used", 1), "T3"), (("Base rates", "Junction rise ΔTj", "Value", 5), "D16")],
)
def test_a_value_typed_over_a_formula_is_flagged(folder, results, edit, cell):
    result = analyze_fmeda(edited(folder / "fmeda-chip.xlsx", folder / "over.xlsx", [edit]))
    assert result.warnings[0].startswith(f"sheet '{edit[0]}', cell {cell}: a value typed over a formula")


def test_a_workbook_keeps_watch_over_its_analysis(tmp_path):
    netlist = save_result(tmp_path, block("", 40, 57, 3))
    project = write(tmp_path, '[[part]]\nname = "Core"\nresult = "run.json"\n')
    (tmp_path / "out").mkdir()
    path = tmp_path / "out" / "book.xlsx"
    write_workbook(analyze_fmeda(project), path)
    assert not analyze_fmeda(path).doubts
    forged = analyze_fmeda(edited(path, path.with_stem("f"), [("Analyses", 2, "Dangerous rate (FIT)", 0.1)]))
    assert forged.worksheet["source"].tolist() == ["run.json, changed by hand"]
    netlist.write_text("INPUT(a)\nOUTPUT(a)\n")
    assert "stale" in analyze_fmeda(path).doubts[0]
