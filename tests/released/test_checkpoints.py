"""Checkpoints that sser 0.1.0 wrote resume with all of their work, and say whose figures they give."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from sser.engine import design
from sser.errors import InputError
from sser.files import InputFile
from sser.library.storage import default_library
from tests.engine.long_runs import analyze, figures, interrupt
from tests.released.record import RUNS

WARNING = "work of another release of sser (0.1.0)"
STOPS = [(name, stop) for name, (_, _, stops) in RUNS.items() for stop in stops]


def resume(name, stop, on_progress=lambda *_: None, **changes):
    netlist, options, _ = RUNS[name]
    return analyze(netlist, on_progress, checkpoint=f"{name}.{stop}.checkpoint", **options | changes)


def released(name):
    return json.loads(Path(f"{name}.json").read_text())


@pytest.mark.parametrize("name", RUNS)
def test_a_finished_run_gives_the_released_figures(name, monkeypatch):
    """Every round is restored; a stricter test of precision could only add to them."""
    monkeypatch.setattr("sser.engine.transients._doubtful_weak_spots", lambda *_: [])
    tasks, then = [], released(name)
    now = resume(name, "finished", lambda *_: tasks.append(1)).to_dict()
    assert not tasks and WARNING in now["warnings"][0] and "not used" not in str(now["warnings"])
    for key in ("fit", "fit_ci95", "set_fit", "seu_fit", "upset_fit", "base_fit", "strikes"):
        assert now[key] == pytest.approx(then[key], rel=1e-9, abs=0)
    for table, column in (("nodes", "fit"), ("nodes", "strikes"), ("endpoints", "set_fit")):
        ours, theirs = ({row["name"]: row[column] for row in each[table]} for each in (now, then))
        assert ours == pytest.approx(theirs, rel=1e-9, abs=0)


@pytest.mark.parametrize(("name", "stop"), STOPS)
def test_a_stopped_run_goes_on_from_where_it_was(name, stop):
    path, steps, then = Path(f"{name}.{stop}.checkpoint"), [], released(name)
    before = path.read_bytes()
    result = resume(name, stop, lambda done, total, _: steps.append(done))
    assert steps[0] == (stop if name == "fixed" else stop % 16) + 1
    assert WARNING in result.warnings[0] and f"{path}.old" in result.warnings[1]
    assert result.precision_met and result.fit == pytest.approx(then["fit"], rel=0.2)  # the model may differ
    assert Path(f"{path}.old").read_bytes() == before
    with np.load(path) as archive:
        assert json.loads(archive["header"].tobytes())["format_version"] == 2
    again = resume(name, stop, lambda *_: pytest.fail("struck again"))
    assert figures(again) == figures(replace(result, warnings=result.warnings[:1] + result.warnings[2:]))


def test_a_run_that_is_stopped_again_still_warns():
    netlist, options, _ = RUNS["machine"]
    part = interrupt(netlist, lambda done, _: done == 2, checkpoint="machine.40.checkpoint", **options)
    assert part.partial and WARNING in part.warnings[1]
    assert WARNING in resume("machine", 40).warnings[0]


def test_other_built_in_tables_are_no_other_run(monkeypatch):
    files = (InputFile(default_library().files[0].path, "0" * 64),)
    monkeypatch.setattr(design, "default_library", lambda: replace(default_library(), files=files))
    assert WARNING in resume("logic", "finished").warnings[0]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [({"seed": 3}, "seed was 2, not 3"), ({"clock_ps": 900}, "clock_ps was None")],
)
def test_another_run_is_still_refused(changes, cause, folder):
    before = Path("logic.21.checkpoint").read_bytes()
    with pytest.raises(InputError, match=cause):
        resume("logic", 21, **changes)
    assert Path("logic.21.checkpoint").read_bytes() == before and not list(folder.glob("*.old"))


def test_a_round_whose_plan_is_not_found_is_struck_again():
    with np.load("logic.40.checkpoint") as archive:
        members = dict(archive)
    members["round 1/0"][1] += 1
    with Path("logic.40.checkpoint").open("wb") as stream:
        np.savez(stream, **members)
    result = resume("logic", 40)
    assert result.precision_met and "was not used" in result.warnings[1]
