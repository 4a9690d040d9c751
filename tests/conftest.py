"""Fixtures for outside data, outside programs and the command line."""

import math
import os
import re
import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from sser.cli.main import main

ROOT = Path(__file__).resolve().parent.parent

os.environ.pop("COLUMNS", None)  # reports wrap to it, and pytest's workers inherit one

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=50, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def _absent(reason):
    if os.environ.get("SSER_TEST_NO_SKIP"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def data():
    """The folder of public netlists, libraries and model cards."""
    folder = Path(os.environ.get("SSER_TEST_DATA", ROOT.parent / "shared" / "data")).resolve()
    if not folder.is_dir():
        _absent("the outside test data is absent: set SSER_TEST_DATA (see docs/testing.md)")
    return folder


@pytest.fixture(scope="session")
def program():
    """`program("ngspice")` is that program's path."""
    return lambda name: shutil.which(name) or _absent(f"{name} is not on PATH")


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """`cli("run", path)` runs the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sser.report.progress._SECONDS_BETWEEN_LINES", math.inf)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        # Which test compiles a kernel depends on their order, and progress lines on the machine's load.
        return Outcome(stop.value.code, out, re.sub(r"(?m)^sser: compiling the kernels.*\n", "", err))

    return run
