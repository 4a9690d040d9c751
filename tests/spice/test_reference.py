"""The stored transistor-level reference, in tests/reference."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

from scripts.check_reference import REFERENCE, Errors, compare, netlist_of, reference_rows
from sser.engine.single import Strike, settled_values, trace_strike
from sser.formats.netlist import read_netlist
from sser.formats.spice import read_model_card, read_subcircuits
from sser.resources import data_folder
from sser.spice.circuit_deck import CircuitBench
from tests.engine.targets import site_of, target_of

CIRCUITS = ["chain4", "adder1", "c17"]


def stored_strikes(name, folder):
    """The target, and each strike with its pulses by the outputs' signals."""
    target, strikes = target_of(read_netlist(netlist_of(name, folder)), sigma=0), []
    nets = {net.removeprefix("N"): net for net in target.mapped.circuit.net_names}
    for net, inputs, charge_fc, *outputs in list(csv.reader((REFERENCE / f"{name}.strikes.csv").open()))[1:]:
        values = settled_values(target, [int(bit) for bit in inputs])
        pulses = [[tuple(map(float, pulse.split(":"))) for pulse in output.split()] for output in outputs]
        by_signal = dict(zip(target.mapped.endpoint_signal.tolist(), pulses, strict=True))
        strikes.append((Strike(site_of(target, nets[net]), float(charge_fc), values), by_signal))
    return target, strikes


@pytest.mark.parametrize("row", reference_rows(), ids=lambda row: f"{row['circuit']}-{row['sigma']}")
def test_rates_are_within_3_percent_and_nodes_within_5(row):
    errors = compare(row)
    assert errors.are_allowed, errors


def test_each_limit_can_be_missed():
    assert not any(Errors(*errors).are_allowed for errors in np.diag([0.031, -0.031, np.nan, -0.051]))


@pytest.mark.parametrize("name", CIRCUITS)
def test_single_strikes_have_the_stored_widths(name, tmp_path):
    target, strikes = stored_strikes(name, tmp_path)
    widths_ps = []
    for strike, stored in strikes:
        found = {step.signal: step.pulses for step in trace_strike(target, strike)}
        for signal, pulses in stored.items():
            widths_ps.append([sum(end - start for start, end in p) for p in (found.get(signal, ()), pulses)])
    ours_ps, theirs_ps = np.array([pair for pair in widths_ps if max(pair) > 50]).T
    assert len(ours_ps) > 50
    assert np.abs(ours_ps / theirs_ps - 1).mean() < 0.03
    captured = ndtr((theirs_ps - 100) / 10)  # what a picosecond more would add to the rate
    assert abs(np.average(ours_ps - theirs_ps, weights=captured)) < 1


def test_the_library_keeps_the_reference_cells():
    ours = read_subcircuits([data_folder("cells") / "ptm45.sp"])
    theirs = read_subcircuits([REFERENCE / "cells.sp"])
    assert list(theirs) == ["INV_X1", "NAND2_X1", "NAND3_X1", "NOR2_X1"]
    for name, cell in theirs.items():
        assert replace(ours[name], path=cell.path, line=cell.line) == cell


@pytest.mark.parametrize("name", CIRCUITS)
def test_the_deck_gives_the_stored_pulses_whether_cut_down_or_whole(name, data, program, tmp_path):
    program("ngspice")
    target, strikes = stored_strikes(name, tmp_path)
    bench = CircuitBench(target, read_model_card([data / "pdk" / "ptm45_hp.pm"]))
    wide = [pair for pair in strikes if any(end - start > 70 for p in pair[1].values() for start, end in p)]
    for strike, stored in wide[:: len(wide) // 3]:
        for whole in (True, False):
            found = bench.simulate(strike, 450, whole=whole).pulses
            for signal, pulses in stored.items():
                np.testing.assert_allclose(found.get(signal, ()), pulses, atol=0.3)
