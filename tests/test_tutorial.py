"""Runs the commands of docs/tutorial.md as they stand, and holds the page to what they print."""

import os
import re
import subprocess
import sysconfig
from pathlib import Path

import pandas as pd
import pytest

PAGE = (Path(__file__).resolve().parent.parent / "docs" / "tutorial.md").read_text(encoding="utf-8")
NUMBER = re.compile(r"[-+]?\b\d+(?:\.\d+)?(?:e[-+]\d+)?")
RATE = re.compile(r"\d\.\d+e[-+]\d+")


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)


def wording(line):
    return re.sub("─+", "─", NUMBER.sub("#", line)).split()


def is_like(shown, printed):
    """The same words, and rates within what another machine or another Yosys may change."""
    shown_rates, printed_rates = ([float(rate) for rate in RATE.findall(line)] for line in (shown, printed))
    return wording(shown) == wording(printed) and shown_rates == pytest.approx(printed_rates, rel=0.2)


def test_the_commands_print_what_the_page_shows(program, tmp_path):
    program("yosys")
    environment = os.environ | {
        "PATH": sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"],
        "COLUMNS": "120",
        "PYTHONUTF8": "1",
    }
    steps = re.split(r"^\$ ", "".join(blocks("console")), flags=re.MULTILINE)[1:]
    for command, *shown in map(str.splitlines, steps):
        done = subprocess.run(
            [program("sh"), "-c", command],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            encoding="utf-8",
        )
        assert done.returncode == 0, f"{command}\n{done.stderr}"
        printed = iter(done.stdout.splitlines())  # used up as it is searched, so the order counts
        for line in (line for line in shown if line != "..."):
            assert any(is_like(line, each) for each in printed), f"{line}\nis not in\n{done.stdout}"

    dangerous_fit = pd.read_csv(tmp_path / "nodes.csv", index_col="name")["dangerous_fit"]
    assert dangerous_fit["valve"] > 0.98 * dangerous_fit.sum()
    assert (tmp_path / "fmeda.xlsx").is_file()
    for language, name in (("verilog", "injector.v"), ("toml", "injector.toml")):
        assert blocks(language)[0] in (tmp_path / name).read_text()
