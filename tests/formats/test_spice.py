"""Subcircuits and model cards."""

import gzip
from pathlib import Path

import pytest

from sser.errors import InputError
from sser.formats.spice import Transistor, read_model_card, read_subcircuits

INVERTER = """.subckt INV a y vdd vss
mp y a vdd vdd pmos w=360n l=45n ad=0.036p pd=920n
mn y a vss vss nmos w=180n l=45n
.ends
"""
CARD = ".model nmos nmos level=54 vth0=0.4\n.model pmos pmos level=54 vth0=-0.4\n"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(content, name="cells.sp"):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return [name]


@pytest.mark.parametrize(
    "content",
    [
        INVERTER,
        INVERTER.replace("\n", "\r\n").encode("utf-16"),
        ("* 0.045 µm\n" + INVERTER).encode("cp1252"),
        gzip.compress(INVERTER.encode("utf-8-sig")),
        INVERTER.replace(" ", "\t").replace("=", " = ").rstrip(),
        INVERTER.replace(" w=", " $ why\n* a remark\n+ W=").replace("pmos", "PMOS").replace("mn y", "MN Y"),
        INVERTER.replace("360n", "0.36U").replace("45n", "4.5e-8").replace("0.036p", "36f"),
        INVERTER.replace("0n", "0e-3").replace("45n", ".045").replace("0.036p", "0.036"),
        ".option scale=1n\n" + INVERTER.replace("0n", "0").replace("45n", "45").replace("0.036p", "36000"),
    ],
    ids=range(9),
)
def test_a_cell_reads_alike_however_it_is_written(content):
    assert read_subcircuits(saved(content))["INV"].transistors == (
        Transistor("y", "a", "vdd", "vdd", "pmos", 0.36, 0.045, 1, 0.036, 0, 0.92, 0),
        Transistor("y", "a", "vss", "vss", "nmos", 0.18, 0.045),
    )


def test_nested_cells_are_flattened_and_their_copies_multiply():
    buffer = ".subckt BUF i o vdd vss\nx1 i n vdd vss inv\nx2 n o vdd vss / INV m=3\nc1 n 0 2f\n.ends\n"
    cell = read_subcircuits(saved(buffer + INVERTER.replace("w=360n", "w=720n nf=2")))["BUF"]
    assert [(t.gate, t.drain, t.width_um, t.fingers) for t in cell.transistors] == [
        ("i", "n", 0.36, 2),
        ("i", "n", 0.18, 1),
        ("n", "o", 0.36, 6),
        ("n", "o", 0.18, 3),
    ]
    assert cell.capacitors[0].capacitance_ff == pytest.approx(2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", ":1: the file is empty"),
        (CARD, ": no `.subckt`"),
        (INVERTER[:-6], ":1: .*cut off"),
        (INVERTER[:-6] + INVERTER, ":1: .*no `.ends`"),
        (INVERTER + INVERTER.lower(), ":5: .*defined twice"),
        (INVERTER.replace("180n", "{2*w}"), ":3: .*not a plain number"),
        (INVERTER.replace("w=180n", ""), ":3: .*positive w"),
        (INVERTER.replace("vss vss nmos", "nmos"), ":3: .*too few fields"),
        (INVERTER + ".subckt B a\nx1 a a INV\n.ends\n", ":6: INV has 4 pins, but 2"),
        (".subckt A a\nx1 a A\n.ends\n", ":2: .*contain themselves"),
        (INVERTER + ".include absent.sp\n", ":5: .*absent.sp does not exist"),
    ],
)
def test_a_bad_file_is_refused_at_its_line(text, message):
    with pytest.raises(InputError, match=rf"^cells\.sp{message}"):
        read_subcircuits(saved(text))


@pytest.mark.parametrize(
    ("lines", "reason"),
    [
        ("r1 a y 1k", "r1 is not a transistor"),
        ("x1 a y other", "undefined subcircuit other"),
        ("\n".join(f"x{k} a y vdd vss INV" for k in range(1100)), "over 2000 transistors"),
        (".if (1)\nx1 a y vdd vss INV\n.else\nx1 a y vdd vss INV m=2\n.endif", "`.if`"),
    ],
    ids=["resistor", "undefined", "huge", "conditional"],
)
def test_a_cell_that_cannot_be_simulated_says_why(lines, reason):
    cells = read_subcircuits(saved(f"{INVERTER}.subckt ODD a y vdd vss\n{lines}\n.ends\n"))
    assert reason in cells["ODD"].unsupported and not cells["INV"].unsupported


def test_only_the_models_of_a_card_are_passed_on():
    plain = read_model_card(saved(CARD)).text
    extras = ".control\necho one\n.model other nmos level=1\n.endc\nshell echo two\n"
    extras += "*#echo three\n.model d1 d n=1\n"
    card = read_model_card(saved(extras + CARD.replace("level=54", "(LEVEL = 54,\n+").replace("4\n", "4)\n")))
    assert (
        card.text
        == plain
        == "\n".join(CARD.replace(" level", "\n+ level").replace(" vth", "\n+ vth").splitlines())
    )
    assert card.is_p_type == {"nmos": False, "pmos": True}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (INVERTER, ": no `.model`"),
        (".lib tt\n" + CARD, ":1: `.lib`"),
        (CARD.replace("-0.4", "`date`"), ":2: .*not a plain number"),
        (CARD.replace("pmos pmos", "p$x pmos"), ":2: .*not a valid name"),
        (CARD + "+ shell\n", ":2: .*not `name=value`"),
        (CARD + ".model nmos nmos level=54 vth0=0.5\n", ":3: .*defined twice"),
    ],
)
def test_a_bad_card_is_refused_at_its_line(text, message):
    with pytest.raises(InputError, match=rf"^card\.pm{message}"):
        read_model_card(saved(text, "card.pm"))


def test_included_files_are_read_once_and_fingerprinted():
    saved(CARD + ".include top.pm\n", "two words.pm")
    card = read_model_card(saved(".include 'two words.pm'\n.inc \"two words.pm\"\n", "top.pm"))
    assert card.text.count(".model") == 2
    assert [file.path for file in card.files] == ["top.pm", "two words.pm"]
