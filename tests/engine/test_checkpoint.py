"""A run that is stopped resumes to the same answer, and only from a checkpoint of its own."""

import json
import signal
import subprocess
import sys

import numpy as np
import pytest

from sser.engine.planning import Planner, fixed_plan
from sser.errors import InputError
from tests.engine.long_runs import analyze, figures, interrupt, write_logic, write_sequential

KILLED = """
import os, signal, sys
from sser.engine import checkpoint
from sser.engine.analysis import analyze_design, split_options
checkpoint.SECONDS_BETWEEN_SAVES = checkpoint._WORK_PER_SAVE = 0
tasks = iter(range(22, -1, -1))
options = {"checkpoint": sys.argv[2], "precision": 0.02}
design, settings = split_options(sys.argv[1], options)
analyze_design(design, settings, lambda *_: next(tasks) or os.kill(os.getpid(), signal.SIGKILL))
"""


def counted(path, **options):
    tasks = []
    return figures(analyze(path, lambda *_: tasks.append(1), **options)), len(tasks)


@pytest.fixture
def kept(tmp_path):
    """The netlist, and a checkpoint of its whole run."""
    analyze(path := write_logic(tmp_path), samples=16, checkpoint=tmp_path / "kept")
    return path, tmp_path / "kept"


def test_a_killed_run_resumes_to_the_same_answer(tmp_path):
    path, checkpoint = write_logic(tmp_path), tmp_path / "kept"
    whole, tasks = counted(path, precision=0.02)
    assert subprocess.run([sys.executable, "-c", KILLED, path, checkpoint]).returncode == -signal.SIGKILL
    assert counted(path, precision=0.02, checkpoint=checkpoint, jobs=3) == (whole, tasks - 22)
    assert counted(path, precision=0.02, checkpoint=checkpoint) == (whole, 0)


@pytest.mark.parametrize(
    ("write", "options"),
    [
        (write_logic, {"precision": 0.02}),
        (write_logic, {"samples": 1000, "engine": "vectorless"}),
        (write_sequential, {"precision": 0.01, "cycles": 4}),
    ],
)
def test_a_run_that_is_interrupted_again_and_again(write, options, tmp_path, monkeypatch):
    monkeypatch.setattr("sser.engine.sequential.errors.SECONDS_AFTER_INTERRUPT", 0)
    path, checkpoint = write(tmp_path), tmp_path / "kept"
    whole, tasks = counted(path, **options)
    steps = [tasks // 5, tasks // 3, tasks - 3 - tasks // 5 - tasks // 3]
    for step in steps:
        interrupt(path, lambda done, _, step=step: done == step, checkpoint=checkpoint, **options)
    assert counted(path, checkpoint=checkpoint, **options) == (whole, 3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"seed": 2}, "seed was 1, not 2"), ({"clock_ps": 900.0}, "clock_ps was None, not 900")],
)
def test_other_settings_are_refused(kept, options, cause):
    path, checkpoint = kept
    before = checkpoint.read_bytes()
    with pytest.raises(InputError, match=cause):
        analyze(path, samples=16, checkpoint=checkpoint, **options)
    assert checkpoint.read_bytes() == before


def test_a_changed_netlist_is_refused(kept, cli):
    path, checkpoint = kept
    assert cli("run", path, "--samples", 16, "--checkpoint", checkpoint).status == 0
    path.write_text(path.read_text().replace("NAND", "NOR"))
    outcome = cli("run", path, "--samples", 16, "--checkpoint", checkpoint)
    assert outcome.status == 2 and "of another run (the hash of input file 1" in outcome.err


def test_another_top_module_of_the_same_file_is_refused(tmp_path):
    path = tmp_path / "two.v"
    path.write_text(
        "".join(f"module m{g}(input a, b, output y); {g} (y, a, b); endmodule\n" for g in ("or", "and"))
    )
    analyze(path, top="mor", samples=16, checkpoint=tmp_path / "kept")
    with pytest.raises(InputError, match="hash of the circuit"):
        analyze(path, top="mand", samples=16, checkpoint=tmp_path / "kept")


def rewrite(checkpoint, save=np.savez, header=(), **changes):
    with np.load(checkpoint) as archive:
        members = dict(archive)
    text = json.dumps(json.loads(members["header"].tobytes()) | dict(header))
    with checkpoint.open("wb") as stream:
        save(stream, **members | {"header": np.frombuffer(text.encode(), np.uint8)} | changes)


def flip_a_bit(checkpoint):
    content = bytearray(checkpoint.read_bytes())
    content[content.index(b"round 0/2.npy") + 400] ^= 1
    checkpoint.write_bytes(content)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda file: rewrite(file, header={"format_version": 3}), "format version 3.*upgrade sser"),
        (lambda file: file.write_text("my notes"), "not a checkpoint"),
        (lambda file: file.write_bytes(file.read_bytes()[:-200]), "damaged"),
        (flip_a_bit, "damaged"),
        (lambda file: rewrite(file, np.savez_compressed), "not a checkpoint"),
        (lambda file: rewrite(file, **{"round 0/1": np.array([{}])}), "not a checkpoint"),  # a pickle
        (lambda file: rewrite(file, **{"round 0/1": np.zeros(3)}), "does not fit"),
        (lambda file: rewrite(file, **{"round 0/0": np.array([16, 0])}), "does not fit"),
        (lambda file: rewrite(file, **{"round 0/0": np.array([17, 0, 16, 1, 0, 0, 16])}), "does not fit"),
        (lambda file: rewrite(file, **{"round 0/0": np.array([0, 0, 16, 0, 0, 0, 16])}), "does not fit"),
        (lambda file: rewrite(file, **{"round 0/0": np.array([16, 2, 16, 1, 0, 0, 16])}), "does not fit"),
        (lambda file: rewrite(file, **{"round 0/2": np.zeros((16, 3))}), "does not fit"),
        (lambda file: rewrite(file, **{"sites/0": np.zeros(3, int)}), "does not fit"),
    ],
)
def test_a_file_that_cannot_be_used_is_refused_and_left_alone(kept, spoil, cause):
    path, checkpoint = kept
    spoil(checkpoint)
    before = checkpoint.read_bytes()
    with pytest.raises(InputError, match=cause):
        analyze(path, samples=16, checkpoint=checkpoint)
    assert checkpoint.read_bytes() == before


def test_a_bad_path_is_refused_before_the_work(tmp_path, cli):
    path = write_logic(tmp_path)
    with pytest.raises(InputError, match="cannot write"):
        analyze(path, lambda *_: pytest.fail("began"), checkpoint=tmp_path / "absent" / "kept")
    assert "also an input" in cli("run", path, "--checkpoint", path).err
    assert "also another output" in cli("run", path, "--checkpoint", "out", "--json", "out").err
    assert "must be a file" in cli("run", path, "--checkpoint", "-").err


def test_a_changed_planner_strands_no_checkpoint(tmp_path, monkeypatch):
    path, checkpoint = write_logic(tmp_path), tmp_path / "kept"
    whole, tasks = counted(path, precision=0.02)
    interrupt(path, lambda done, _: done == tasks - 5, precision=0.02, checkpoint=checkpoint)
    monkeypatch.setattr("sser.engine.transients.pilot_plan", lambda target: fixed_plan(target, 6))
    monkeypatch.setattr(
        Planner, "_plan", lambda self, *_: fixed_plan(self.target, 6, self.latest.plan.number + 1)
    )
    assert counted(path, precision=0.02, checkpoint=checkpoint) == (whole, 5)


def test_work_of_another_model_is_reported_for_as_long_as_it_is_kept(tmp_path):
    path, checkpoint = write_logic(tmp_path), tmp_path / "kept"
    interrupt(path, lambda done, _: done == 5, samples=64, checkpoint=checkpoint)
    with np.load(checkpoint) as archive:
        identity = json.loads(archive["header"].tobytes())["identity"]
    del identity["sigma"]  # as if it were a new setting
    rewrite(checkpoint, header={"model": "other", "sser_version": "0.0.9", "identity": identity})
    with pytest.raises(InputError, match="sigma was None"):
        analyze(path, samples=64, sigma=0.1, checkpoint=checkpoint)
    before, other_file = checkpoint.read_bytes(), tmp_path / "kept.old"
    other_file.write_text("my notes")
    for expected_tasks in (11, 0):
        result, tasks = counted(path, samples=64, checkpoint=checkpoint)
        assert tasks == expected_tasks and "another release of sser (0.0.9)" in result["warnings"][0]
        assert any("kept.old2" in warning for warning in result["warnings"]) == bool(tasks)
    assert (tmp_path / "kept.old2").read_bytes() == before and other_file.read_text() == "my notes"


@pytest.mark.parametrize(
    ("changes", "tasks_kept"),
    [({"sites/0": np.zeros(3, int)}, 0), ({"round 0/2": np.zeros(3)}, 0), ({"round 1/6": np.zeros(3)}, 16)],
)
def test_work_of_another_model_that_does_not_fit_is_done_again(changes, tasks_kept, tmp_path):
    path, checkpoint = write_sequential(tmp_path), tmp_path / "kept"
    whole, tasks = counted(path, cycles=2, checkpoint=checkpoint)
    rewrite(checkpoint, header={"model": "other"}, **changes)
    before = checkpoint.read_bytes()
    again, tasks_again = counted(path, cycles=2, checkpoint=checkpoint)
    notes = " ".join(again["warnings"])
    assert again | {"warnings": []} == whole | {"warnings": []} and tasks_again == tasks - tasks_kept
    assert "was not used" in notes and ("wholly or partly" in notes) == bool(tasks_kept)
    assert (tmp_path / "kept.old").read_bytes() == before
