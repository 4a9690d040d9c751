import tomllib
from typing import Annotated, Literal

import pytest

from sser.errors import InputError
from sser.formats.project import KEYWORD, Fraction, Name, Positive, Table, quantity, read_project
from sser.formats.toml_lines import key_lines
from sser.resources import data_folder


class Lead(Table):
    length: Annotated[float, quantity({"mm": 1, "m": 1000})]


class Part(Table):
    name: Name
    power_w: Positive = 1
    share: Fraction = 1
    kind: Annotated[Literal["two-rows", "matrix"], KEYWORD] = "matrix"
    lead: tuple[Lead, ...] = ()


class Board(Table):
    part: tuple[Part, ...]


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "p.toml").write_text(text, encoding=encoding)
    return read_project(tmp_path / "p.toml", Board)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_values_are_read_as_people_type_them(tmp_path, encoding):
    text = '[[part]]\r\nname = "Ü1"\r\nshare = "99.9 %"\r\nkind = "Two rows"\r\nlead = [{length = "2 m"}]'
    (part,) = read(tmp_path, text, encoding)[0].part
    assert (part.name, part.share, part.kind, part.lead[0].length) == ("Ü1", 0.999, "two-rows", 2000)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("powr_w = 2", "5: part['b'].powr_w: unknown key; did you mean 'power_w'?"),
        ("power_w = 0", "5: part['b'].power_w: 0 must be greater than 0"),
        ("power_w = true", "5: part['b'].power_w: True is not a number"),
        ("power_w = nan", "5: part['b'].power_w: nan is not a finite number"),
        ('share = "101%"', "5: part['b'].share: 101% is outside 0% to 100%"),
        ('share = "nan%"', "5: part['b'].share: nan% is outside 0% to 100%"),
        ("share = 99", "5: part['b'].share: 99 is ambiguous"),
        ("share = 99%", 'put a value with a unit in quotes: "99%"'),
        ("power_w = 0,5", "use a decimal point"),
        ("kind = “matrix”", "use straight quotes"),
        ('name = "c"', "5: not valid TOML: this key is given twice"),
        ('kind = "round"', "5: part['b'].kind: 'round' is not one of 'two-rows' or 'matrix'"),
        (
            'lead = [{length = "1 mm"},\n{length = 3}]',
            "6: part['b'].lead[2].length: '3' needs one of the units",
        ),
        ("[[part.lead]]", "5: part['b'].lead[1]: the key 'length' is missing"),
        ("[part.lead]", "write a repeated table as [[name]]"),
    ],
)
def test_an_error_gives_line_key_and_cause(tmp_path, line, message):
    with pytest.raises(InputError) as caught:
        read(tmp_path, f'[[part]]\nname = "a"\n[[part]]\nname = "b"\n{line}\n')
    assert message in str(caught.value)
    assert caught.value.line >= 5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format_version = 2\nanything = 1", "version 2 is newer than this sser reads"),
        ('format_version = "1"', "is not a version number"),
        ("a = " + "[" * 5000 + "]" * 5000, "deeper than the limit of 16"),
        ("a = " + "[" * 20 + "]" * 20, "deeper than the limit of 16"),
        ("a." * 100_000 + "b = 1", "deeper than the limit of 16"),
        ("a = " + "9" * 5000, "not valid TOML"),
    ],
    ids=range(6),
)
def test_whole_files_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_lines_are_found_past_strings_that_look_like_tables():
    text = 'a = """\n[[b]]\nc = 1 \\""" """ # [x]\n'
    text += "[[b]]\n\"c.d\".e = [\n1.5,\n[2, 3]]\n[[b]]\n[[b.f]]\ng = '#'\n"
    tomllib.loads(text)
    lines = key_lines(text)
    assert lines["b", 0] == 4
    assert lines["b", 0, "c.d", "e", 1, 1] == 7
    assert lines["b", 1, "f", 0, "g"] == 10


@pytest.mark.parametrize("path", sorted(data_folder("examples").glob("*.toml")), ids=lambda path: path.name)
def test_the_keys_found_are_those_that_tomllib_reads(path):
    text = path.read_text(encoding="utf-8")
    expected, pending = set(), [((), tomllib.loads(text))]
    while pending:
        keys, node = pending.pop()
        children = (
            node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ()
        )
        pending += [((*keys, key), child) for key, child in children]
        expected.add(keys)
    lines = key_lines(text)
    assert set(lines) == expected - {()}
    assert all(
        keys[-1] in text.split("\n")[line - 1] for keys, line in lines.items() if isinstance(keys[-1], str)
    )
