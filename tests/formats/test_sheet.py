import zipfile

import openpyxl
import pytest

from sser.errors import InputError
from sser.formats import grid
from sser.formats.sheet import Column, read_sheet

COLUMNS = [
    Column("part", required=True),
    Column("rate", "number", unit="FIT"),
    Column("coverage", "fraction", ("dc",)),
    Column("related", "flag"),
    Column("time", "quantity"),
]
CLEAN = [
    {"part": "Kühler, µC", "rate": 1234.5, "coverage": 0.999, "related": True},
    {"part": "RAM", "rate": 0.25, "coverage": 0.6, "related": False},
]


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    return [row.values for row in read_sheet(tmp_path / "t.csv", COLUMNS).rows]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        'part,rate,coverage,related\n"Kühler, µC",1234.5,0.999,yes\nRAM,0.25,0.6,no\n',
        "PART;Rate [FIT];DC;Related\r\nKühler, µC;1.234,5;99,9 %;X\r\n;;;\r\nRAM;0,25;60%;N\r\n",
        "Part list, rev. 3\n\npart\trate\tDC (%)\trelated\n"
        "Kühler, µC\t1 234,5\t99,9\tTRUE\nRAM\t2,5E-1\t60\t0",
        'sep=,\n,part, rate, dc, related,\n, "Kühler, µC","1,234.5 FIT",99.9,y,\n,RAM, .25, 60, n,\n',
        "part;rate;dc;related\n;[FIT];%;\nKühler, µC;1234,5;99,9;yes\nRAM;0,25;60;no\n",
    ],
    ids=["clean", "german", "title", "padded", "units"],
)
def test_every_way_of_saving_reads_the_same(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding) == CLEAN


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("전압 조정기", "cp949"),
        ("电压调节器", "gbk"),
        ("電圧レギュレータ", "cp932"),
        ("Регулятор тока", "cp1251"),
    ],
)
def test_other_windows_code_pages(tmp_path, name, encoding):
    assert read(tmp_path, f"part,rate\n{name},1\n", encoding) == [{"part": name, "rate": 1}]


def test_a_quantity_takes_its_unit_from_the_cell_or_the_header(tmp_path):
    rows = read(tmp_path, "part;time (ms)\na;1,5\nb;2 s\nc;-\n")
    assert [row.get("time") for row in rows] == ["1.5 ms", "2.0 s", None]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "part;rate\na;1.500\n",
            "t.csv:2: row 2, column 'rate': '1.500' is ambiguous here: it could be 1.5 or 1500",
        ),
        ('part,rate\na,"1,500"\n', "'1,500' is ambiguous"),
        ("part,dc\na,99\nb,0.9\n", "row 2, column 'dc': 99 is ambiguous"),
        ("part,dc\na,99\nb,1\n", "row 3, column 'dc': 1 is ambiguous; write 1% or 100%"),
        ("part,dc (%)\na,0.9\n", "0.9 is ambiguous; write 0.9% or 90%"),
        ("part,dc\na,101%\n", "101% is outside 0% to 100%"),
        ("part,rate\na,1e999\n", "is not a finite number"),
        ("part,rate\na,NaN\n", "'NaN' is not a number"),
        ("part,rate\na,5%\n", "is not a plain number"),
        ("part,rate (1/h)\na,1\n", "the unit is '1/h', where FIT is expected"),
        ("part,related\na,maybe\n", "'maybe' is not yes or no"),
        ("part,covrage\na,1\n", "unknown column 'covrage'; did you mean 'coverage'?"),
        ("part,coverage,dc\na,1,1\n", "the columns 'coverage' and 'dc' both give coverage"),
        ("rate,dc\n1,1\n", "the header has no column 'part'"),
        ("a,b\n1,2\n", "found no header with the columns part"),
        ("part,rate\na,0,5\n", "row 2: 3 cells under 2 headers"),
        ('part,rate\na,1\n"b,2\nc,3\n', "t.csv:3: not valid CSV: a quote is never closed"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError) as caught:
        read(tmp_path, text)
    assert message in str(caught.value)


def test_too_many_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(grid, "MAX_ROWS", 50)
    with pytest.raises(InputError, match="more rows than the limit of 50"):
        read(tmp_path, "part\n" + "a\n" * 51)


@pytest.fixture
def book():
    book = openpyxl.Workbook()
    book.active["A1"] = "A cover sheet"
    sheet = book.create_sheet("Data")
    for row in (
        ["Title"],
        [],
        ["Part", "Rate", "DC (%)"],
        ["CPU", 1.5, 0.99],
        [None, "2,5", 60],
        [7, 3, 0.5],
    ):
        sheet.append(row)
    sheet["C4"].number_format = "0%"
    sheet.merge_cells("A4:A5")
    return book


def test_a_workbook_with_a_title_merged_cells_and_percent_formats(tmp_path, book):
    book.save(tmp_path / "t.xlsx")
    sheet = read_sheet(tmp_path / "t.xlsx", COLUMNS)
    assert [(row.line, *row.values.values()) for row in sheet.rows] == [
        (4, "CPU", 1.5, 0.99),
        (5, "CPU", 2.5, 0.6),
        (6, "7", 3, 0.005),
    ]


@pytest.mark.parametrize(
    ("value", "message"), [("=1+1", "has no saved value"), ("#REF!", "shows the error #REF!")]
)
def test_a_cell_without_a_value_is_not_taken_for_empty(tmp_path, book, value, message):
    book["Data"]["B6"] = value
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match=f"sheet 'Data', row 6, column 'Rate': .*{message}"):
        read_sheet(tmp_path / "t.xlsx", COLUMNS)


def test_two_fitting_sheets_need_a_name(tmp_path, book):
    book.copy_worksheet(book["Data"]).title = "Old"
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match="'Data' and 'Old' both hold such a table"):
        read_sheet(tmp_path / "t.xlsx", COLUMNS)
    assert read_sheet(tmp_path / "t.xlsx", COLUMNS, "old").name == "Old"


def test_damaged_workbooks(tmp_path, book):
    path = tmp_path / "t.xlsx"
    book.save(path)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="not a readable"):
        read_sheet(path, COLUMNS)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("other.txt", "x")
    with pytest.raises(InputError, match="not a readable"):
        read_sheet(path, COLUMNS)
