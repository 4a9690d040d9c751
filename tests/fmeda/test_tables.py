import csv
import io

import openpyxl
import pytest
from pytest import approx

from sser.errors import InputError
from sser.fmeda.analysis import analyze_fmeda
from sser.report.output import write_csv
from tests.fmeda.projects import EXAMPLES, analyse, copy_example, edit, refusal

TABLES = ("structure", "mechanisms", "worksheet", "pins")
ONE_PART = '[tables]\nworksheet = "w.csv"\n[[part]]\nname = "P"\nfit = 100\n'


@pytest.fixture(scope="module")
def clean():
    return analyze_fmeda(EXAMPLES / "fmeda-chip.toml").goals[0].total


def rows_of(folder, table):
    return list(csv.reader(io.StringIO((folder / f"fmeda-chip-{table}.csv").read_text("utf-8"))))


def test_sheets_as_a_german_excel_saves_them(tmp_path, clean):
    path = copy_example("fmeda-chip", tmp_path)
    for table in TABLES:
        rows = rows_of(tmp_path, table)
        merged = [column for column, header in enumerate(rows[0]) if header in ("Part", "Pin")]
        lines = [["Übersicht"], []]
        for above, row in zip([rows[-1], *rows], rows, strict=False):
            cells = [cell.replace(".", ",").replace("%", " %") for cell in row]
            cells = [
                "" if column in merged and row[column] == above[column] else c
                for column, c in enumerate(cells)
            ]
            lines += [[cell.upper() if table != "structure" else cell for cell in cells], [""] * len(row)]
        text = "\r\n".join(";".join(cells) for cells in lines)
        (tmp_path / f"fmeda-chip-{table}.csv").write_bytes(text.encode("cp1252"))
    assert vars(analyze_fmeda(path).goals[0].total) == approx(vars(clean))


def test_sheets_of_the_users_own_workbook(tmp_path, clean):
    path = copy_example("fmeda-chip", tmp_path)
    book = openpyxl.Workbook()
    for table in TABLES:
        sheet = book.create_sheet(table.title())
        for row in [["Motor driver"], *rows_of(tmp_path, table)]:
            sheet.append(row)
        edit(path, f'"fmeda-chip-{table}.csv"', f'{{file = "own.xlsx", sheet = "{table}"}}')
    book["Worksheet"].merge_cells("B3:B7")
    book["Worksheet"].merge_cells("C3:C5")
    book["Worksheet"].merge_cells("I3:I4")
    book.save(tmp_path / "own.xlsx")
    assert vars(analyze_fmeda(path).goals[0].total) == approx(vars(clean))


def test_a_rate_merged_over_sub_parts_is_ambiguous(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Part", "Sub-part", "FIT"], ["P", "a", 10], [None, "b"]):
        book.active.append(row)
    book.active.merge_cells("C2:C3")
    book.save(tmp_path / "s.xlsx")
    assert "row 3, column 'FIT': the merged cell is ambiguous" in refusal(
        tmp_path, '[tables]\nstructure = "s.xlsx"'
    )


def test_a_row_of_totals_is_not_a_part(tmp_path):
    (tmp_path / "s.csv").write_text("Part,FIT\nA,1\nB,2\nTotal,3\n")
    (tmp_path / "w.csv").write_text("Part,Mode,SPF\nA,a,yes\nB,b,no\nTotal,,\n")
    assert (
        analyse(tmp_path, '[tables]\nstructure = "s.csv"\nworksheet = "w.csv"').base_rates.permanent_fit == 3
    )


def test_ticks_and_empty_cells(tmp_path):
    (tmp_path / "w.csv").write_text(
        "Part,Mode,FMD,SPF,SM,MPF,Owner\nP,a,50,X,SM1,,me\n,b,30,,,X,\n,c,20,-,-,-,\n"
    )
    result = analyse(tmp_path, ONE_PART)
    hard = result.goals[0].permanent
    assert (hard.residual_fit, hard.detected_fit, hard.latent_fit, hard.safe_fit) == approx((5, 45, 30, 20))
    assert result.warnings[0].endswith("w.csv: columns not read: Owner")


def test_the_csv_that_sser_writes_serves_as_a_worksheet(tmp_path):
    path = copy_example("fmeda-annex-e", tmp_path)
    first = analyze_fmeda(path)
    write_csv(tmp_path / "w.csv", first.worksheet)
    kept = [line for line in path.read_text("utf-8").split("\n") if not line.startswith(("mode", "  {", "]"))]
    path.write_text("\n".join([*kept, "[tables]", 'worksheet = "w.csv"']), "utf-8")
    assert analyze_fmeda(path).goals[0].total == first.goals[0].total


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            "P,a,60%,yes,\nP,b,50%,yes,",
            "w.csv:2: row 2, column 'FMD': the permanent distributions of P add up to 110%",
        ),
        ("P,a,100%,yes,SM9", "w.csv:2: row 2, column 'SM': unknown mechanism 'SM9'"),
        ("P,a,50%,no,\nP,b,50%,,", "w.csv:3: row 3, column 'SPF': say whether this failure mode alone"),
        ("P,a,100%,,", "w.csv:2: row 2, column 'SPF': say whether"),
        ("Q,a,100%,yes,", "w.csv:2: row 2, column 'Part': unknown part 'Q'"),
        (",a,100%,yes,", "w.csv:2: row 2, column 'Part': the cell is empty"),
        ("P,,100%,yes,", "w.csv:2: row 2, column 'Mode': the cell is empty"),
    ],
)
def test_refusals_name_row_and_column(tmp_path, rows, message):
    (tmp_path / "w.csv").write_text(f"Part,Mode,FMD,SPF,SM\n{rows}\n")
    assert message in refusal(tmp_path, ONE_PART)


@pytest.mark.parametrize(
    ("table", "old", "new", "message"),
    [
        ("mechanisms", "SM-04,,", "SM-03,,", "row 6, column 'ID': duplicate mechanism ID 'SM-03'"),
        ("mechanisms", "200 ms", "200", "column 'Reaction time': '200.0' needs one of the units"),
        ("structure", "ADC 1", "ADC 0", "row 14: ADC 0: duplicate name 'Inputs / ADC 0'"),
        ("worksheet", "Code flash", "Code flsh", "no sub-part 'Code flsh'; did you mean 'Code flash'"),
        ("pins", "ground,6,short", "ground,5,short", "differs from the count of 6"),
    ],
)
def test_refusals_in_the_other_tables(tmp_path, table, old, new, message):
    path = copy_example("fmeda-chip", tmp_path)
    edit(tmp_path / f"fmeda-chip-{table}.csv", old, new)
    with pytest.raises(InputError, match=message):
        analyze_fmeda(path)
