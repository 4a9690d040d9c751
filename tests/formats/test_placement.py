import pytest

from sser.errors import InputError
from sser.formats.placement import read_def
from tests.formats.divider import SAMPLES, divider, sample

CIRCUIT = divider()


def positions(placement):
    names = [*CIRCUIT.gate_names, *(register.name for register in CIRCUIT.registers)]
    return dict(zip(names, [*placement.gate_xy_um.tolist(), *placement.register_xy_um.tolist()], strict=True))


@pytest.fixture
def edited(tmp_path):
    def read(old, new):
        assert old in sample("def")
        (tmp_path / "a.def").write_text(sample("def").replace(old, new), encoding="utf-8")
        return read_def(tmp_path / "a.def", CIRCUIT)

    return read


def test_sample():
    placement = read_def(SAMPLES / "tiny.def", CIRCUIT)
    assert (placement.die_um, placement.notes) == ((0, 0, 10, 4), ())
    assert positions(placement) == {
        "div": [1, 2],
        "flip": [2, 2],
        "core/g[0]": [5, 0.5],
        "core/r[1]": [9, 3.5],
    }


def test_a_missing_cell_sits_by_its_neighbour(edited):
    placement = edited(r"core|g\<0\>", "other")
    assert positions(placement)["core/g[0]"] == pytest.approx([9, 3.5])
    assert "does not place 1 of 4 instances (core/g[0])" in placement.notes[0]


def test_without_a_die_area(edited):
    assert edited("DIEAREA", "# DIEAREA").die_um == (1, 0.5, 9, 3.5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("UNITS", "# UNITS", "it has no UNITS"),
        ("MICRONS 2000", "MICRONS 0", ":6: UNITS must be"),
        ("( 2000 4000 ) N ;", "( 2000 4000 ) N", ":9: component div needs one position"),
        ("( 2000 4000 )", "( 2000 )", ":9: component div needs one position"),
        ("- filler", "- div", ":14: component div is listed twice"),
        ("- filler", "filler", ":14: expected '- name cell"),
        ("END COMPONENTS\nEND DESIGN\n", "- cut", ":15: the file is cut off"),
        ("\n- ", "\n- x", "places only 0 of 4 instances"),
    ],
)
def test_errors(edited, old, new, message):
    with pytest.raises(InputError, match=message):
        edited(old, new)
