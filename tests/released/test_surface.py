"""Programs written for sser 0.1.0 keep working: names may be added, but none may go or change."""

import json

import pytest

from tests.released.record import COMMANDS, FILES, command, flags, keys, python_surface

RELEASED = json.loads((FILES / "surface.json").read_text())


def test_the_python_api():
    then, now = RELEASED["python"], python_surface()
    assert set(then["names"]) <= set(now["names"])
    assert then["options"].items() <= now["options"].items()
    for name, attributes in then["attributes"].items():
        assert set(attributes) <= set(now["attributes"][name]), name
    for name, old in then["parameters"].items():
        new = now["parameters"][name]
        by_place = [each for each in old if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert new[: len(by_place)] == by_place and all(each in new for each in old), name
        added = (each for each in new if each not in old and not each[1].startswith("VAR"))
        assert all(default is not None for _, _, default in added), name


def test_the_flags():
    now = flags()
    for words, old in RELEASED["flags"].items():
        for flag, (takes_value, is_required, repeats, choices) in old.items():
            new = now[words][flag]
            assert new[0] == takes_value and new[1] <= is_required and new[2] >= repeats, (words, flag)
            assert set(choices) <= set(new[3]), (words, flag)
        assert not [flag for flag, new in now[words].items() if new[1] and flag not in old], words


@pytest.mark.parametrize("name", COMMANDS)
def test_the_json_keys_and_csv_columns(name):
    document, columns = command(COMMANDS[name])
    then = RELEASED["outputs"][name]
    assert set(then["json"]) - {"/warnings/*"} <= set(keys(document))
    assert columns[: len(then["csv"])] == then["csv"]
