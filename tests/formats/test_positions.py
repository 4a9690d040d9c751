from dataclasses import replace

import openpyxl
import pytest

from sser.errors import InputError
from sser.formats.positions import Position, read_positions, write_positions

POS = """### Footprint positions ###
## Unit = inches, Angle = deg.
## Side : All
# Ref     Val       Package        PosX       PosY       Rot  Side
U1        Tiny 85   SOIC-8       1.0000    -0.5000   90.0000  top
R1        10k       R_0402       2.0000     0.2500    0.0000  bottom
## End
"""
FORMS = {
    "kicad.pos": POS,
    "kicad.csv": 'Ref,Val,Package,PosX,PosY,Rot,Side\n"U1","a, b","SOIC-8",25.4,-12.7,90,top\n'
    "R1,10k,R,50.8,6.35,0,bottom\n",
    "easyeda.csv": "Designator\tMid X\tMid Y\tRef X\tRef Y\tLayer\tRotation\n"
    "U1\t25.4mm\t-12.7mm\t1\t1\tT\t90\n"
    "R1\t50.8mm\t6.35mm\t1\t1\tB\t0\n",
    "altium.csv": "Altium Designer Pick and Place Locations\n\nUnits used: mil\n\n"
    "Designator,Comment,Layer,Center-X(mil),Center-Y(mil),Rotation\nU1,4.7µF,TopLayer,1000,-500,90\n"
    "R1,10k,BottomLayer,2000,250,0\n",
    "german.csv": "Designator;Mid X;Mid Y;Rotation;Layer\nU1;25,4;-12,7;90;Top\nR1;50,8;6,35;0;Bottom\n",
}


def places(file):
    return [(p.ref, round(p.x_mm, 4), round(p.y_mm, 4), p.rotation_deg, p.side) for p in file.positions]


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("cp1252", "\r\n"), ("utf-16", "\r\n")]
)
def test_each_form_is_read_and_written_back_with_only_the_moves_changed(tmp_path, name, encoding, newline):
    path, out = tmp_path / name, tmp_path / f"out-{name}"
    path.write_text(FORMS[name], encoding, newline=newline)
    file = read_positions(path, "mm")
    assert places(file) == [("U1", 25.4, -12.7, 90, "top"), ("R1", 50.8, 6.35, 0, "bottom")]
    write_positions(out, file.positions, file)
    assert out.read_bytes() == path.read_bytes()
    write_positions(out, [replace(file.positions[0], x_mm=-101.125, y_mm=3.5)], file)
    again = read_positions(out, "mm")
    assert places(again) == [("U1", -101.125, 3.5, 90, "top"), places(file)[1]]
    assert again.positions[0].value == file.positions[0].value


def test_negated_bottom_coordinates_go_back_negated(tmp_path):
    (tmp_path / "a.pos").write_text(POS.replace(" 2.0000", "-2.0000"))
    file = read_positions(tmp_path / "a.pos", bottom_x_negated=True)
    assert file.positions[1].x_mm == 50.8
    write_positions(tmp_path / "b.pos", [replace(file.positions[1], x_mm=76.2)], file)
    assert "-3.0000" in (tmp_path / "b.pos").read_text()


@pytest.mark.parametrize("name", ["new.pos", "new.csv"])
def test_a_new_file_states_its_unit_and_keeps_text_inert(tmp_path, name):
    write_positions(tmp_path / name, [Position("U1", 1.125, 2.5, 45, "bottom", "", "=1+1")])
    assert places(read_positions(tmp_path / name)) == [("U1", 1.125, 2.5, 45, "bottom")]
    assert "'=1+1" in (tmp_path / name).read_text()


def test_a_workbook_goes_back_as_csv(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Designator", "Mid X", "Mid Y"], ["U1", 1000, 500]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    file = read_positions(tmp_path / "a.xlsx", "mil")
    write_positions(tmp_path / "b.csv", file.positions, file)
    assert places(read_positions(tmp_path / "b.csv", "mil")) == [("U1", 25.4, 12.7, 0, "top")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FORMS["kicad.csv"], r":2: .*no unit"),
        (POS.replace("R1 ", "U1 "), r":6: .*U1 is also in row 5"),
        (POS.replace("bottom", "inner"), r":6: .*neither top nor bottom"),
        (POS.replace("2.0000", "two"), r":6: .*PosX"),
        (POS.replace("## End\n", ""), r":6: .*cut off"),
        (POS.replace("inches", "furlongs"), "unit"),
        (POS.replace("10k       R_0402", ""), r":6: expected"),
        ("Designator,Mid X (mm),Mid Y (mm)\nU1,3,\n", r":2: .*empty"),
        ("Designator,Mid X,Mid Y\n", "no parts"),
    ],
)
def test_bad_files_are_refused_with_their_line(tmp_path, text, message):
    (tmp_path / "bad").write_text(text)
    with pytest.raises(InputError, match=message):
        read_positions(tmp_path / "bad")


@pytest.mark.parametrize(
    ("name", "count", "first"),
    [
        ("caravel-breakout-fpga-ICE40UP5K-TT3-all.pos", 75, ("C1", 16.9, 43.5, 180, "top")),
        ("CPL-corne-cherry.csv", 164, ("C1", -239.442, 45.9051, 0, "bottom")),
    ],
)
def test_real_files(data, tmp_path, name, count, first):
    file = read_positions(data / "boards" / name, "mm")
    assert (len(file.positions), places(file)[0]) == (count, pytest.approx(first, abs=2e-4))
    write_positions(tmp_path / name, [replace(p, y_mm=p.y_mm + 1) for p in file.positions], file)
    shifted = read_positions(tmp_path / name, "mm").positions
    assert [p.y_mm - 1 for p in shifted] == pytest.approx([p.y_mm for p in file.positions], abs=1e-4)
