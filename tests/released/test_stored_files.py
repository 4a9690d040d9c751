"""The libraries, results, projects and workbooks that sser 0.1.0 wrote or read open whole."""

import json
from pathlib import Path

import pytest

import sser
from tests.released.record import COMMANDS, command, leaves


def released(name):
    return json.loads(Path(f"{name.replace(' ', '-')}.json").read_text())


def numbers(document):
    return {path: value for path, value in leaves(document) if isinstance(value, int | float)}


def assert_same_numbers(now, then):
    now, then = numbers(now), numbers(then)
    assert len(then) > 50
    assert {path: now.get(path) for path in then} == pytest.approx(then, rel=1e-6, abs=1e-12)


@pytest.mark.parametrize("name", ["fmeda", "fmeda with a result", "board analyze"])
def test_a_project_gives_the_released_figures(name):
    document, _ = command(COMMANDS[name])
    assert_same_numbers(document, released(name))
    assert document["warnings"] == released(name)["warnings"]


@pytest.mark.parametrize(
    ("path", "name"), [("fmeda-starter.xlsx", "fmeda"), ("linked.xlsx", "fmeda with a result")]
)
def test_a_workbook_gives_the_released_figures(path, name):
    assert_same_numbers(sser.analyze_fmeda(path).to_dict(), released(name))


def test_a_library_gives_about_the_released_rate():
    """The tables are the same, but the engine's use of them may be corrected."""
    document, _ = command(COMMANDS["run with a library"].replace("--samples 64", "--samples 4096"))
    then = released("run with a library")
    assert document["inputs"] == then["inputs"]
    assert abs(document["fit"] - then["fit"]) < 0.1 * then["fit"] + then["fit_ci95"]
