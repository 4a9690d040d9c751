"""What is alike in every command: slips of the user, a narrow terminal, a reader that leaves."""

import json
import os
import re
import subprocess
import sys

import pytest

import sser


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["hardn", "c17"], "there is no command 'hardn'; did you mean 'harden'?"),
        (["fmeda", "fmeda-starter.toml"], "`sser examples fmeda-starter` writes the example"),
        (["run", "c17", "--flux", "3x"], "--flux: '3x' is not a number"),
        (["run", "c17", "--json", "-", "--csv", "-"], "only one output can go to standard output"),
        (["run", "c17", "--json", ""], "the name of an output file is empty"),
        (["bfr", "p.toml", "--at", "-1h"], "--at: -1h is out of range"),
    ],
)
def test_a_slip_gets_one_line_that_says_what_to_do(cli, arguments, message):
    outcome = cli(*arguments)
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert message in outcome.err


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sser.analyze("c17", sigam=0), "there is no option 'sigam'; did you mean 'sigma'?"),
        (lambda: sser.analyze("c17", window=50), "did you mean 'window_ps'?"),
        (lambda: sser.analyze("c17", libery="a.lib"), "did you mean 'liberty'?"),
        (lambda: sser.harden_netlist("c17", "h.v", area=0.1, sed=2), "did you mean 'seed'?"),
        (lambda: sser.place_board("p.toml", max_move=5), "did you mean 'max_move_mm'?"),
    ],
)
def test_an_unknown_keyword_gets_a_suggestion(call, message):
    with pytest.raises(sser.InputError, match=re.escape(message)):
        call()


@pytest.mark.parametrize("command", ["bfr", "fmeda"])
def test_a_narrow_terminal_loses_no_digit(cli, monkeypatch, command):
    def numbers(columns):
        monkeypatch.setenv("COLUMNS", str(columns))
        return sorted(re.findall(r"\d[\d,]*(?:\.\d+)?(?:e-\d+)?", cli(command, "fmeda-chip.toml").out))

    cli("examples", "fmeda-chip")
    wide = numbers(200)
    assert len(wide) > 50
    assert numbers(80) == numbers(40) == wide


@pytest.mark.parametrize("to_the_pipe", [[], ["--json", "-"]])
def test_a_closed_pipe_changes_neither_the_files_nor_the_status(cli, tmp_path, to_the_pipe):
    cli("examples", "fmeda-chip")
    assert json.loads(cli("fmeda", "fmeda-chip.toml", "--json", "-").out)["passed"]
    reading, writing = os.pipe()
    os.close(reading)
    command = ["fmeda", "fmeda-chip.toml", "--csv", "rows.csv", *to_the_pipe]
    done = subprocess.run([sys.executable, "-m", "sser", *command], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert done.returncode == 0
    assert b"Broken" not in done.stderr
    assert (tmp_path / "rows.csv").stat().st_size > 1000
