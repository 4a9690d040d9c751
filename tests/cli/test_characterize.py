"""`sser characterize`, from two cells to a rate."""

from pathlib import Path

import pytest

import sser
from sser.library.storage import read_library
from sser.spice import characterize

REFERENCE = Path(__file__).parent.parent / "reference"


def test_an_interrupted_build_resumes_and_its_library_is_near_the_default(cli, data, program, monkeypatch):
    program("ngspice")
    simulate, batches = characterize.simulate_batch, []

    def interrupted_once(*arguments):
        batches.append(arguments[-1])
        if len(batches) == 2:
            raise KeyboardInterrupt
        return simulate(*arguments)

    monkeypatch.setattr(characterize, "simulate_batch", interrupted_once)
    command = ["characterize", REFERENCE / "cells.sp", "--model", data / "pdk" / "ptm45_hp.pm", "--jobs", 1]
    command += ["--cell", "INV*", "--cell", "NAND2_X1", "--samples", 40, "-o", "two.sserlib"]
    assert cli(*command).status == 130
    assert not Path("two.sserlib").exists()
    done = cli(*command)
    assert done.status == 0, done.err
    assert batches.count(0) == 1 and batches.count(1) == 2
    assert [path.name for path in Path().iterdir()] == ["two.sserlib"]
    assert list(read_library("two.sserlib").cells) == ["INV_X1", "NAND2_X1"]

    netlist = REFERENCE / "adder1.bench"
    assert cli("run", netlist, "--library", "two.sserlib").status == 0
    assert sser.analyze(netlist, library="two.sserlib").fit == pytest.approx(
        sser.analyze(netlist).fit, rel=0.1, abs=0
    )
