import math

import pytest

from sser.errors import InputError
from sser.formats.saif import read_saif
from sser.formats.vcd import read_vcd
from tests.formats.divider import SAMPLES, divider, sample

CIRCUIT = divider()
NET = CIRCUIT.net_by_name
READERS = {"saif": read_saif, "vcd": read_vcd}


def known(activity):
    return {
        name: p for name, p in zip(CIRCUIT.net_names, activity.probability, strict=True) if not math.isnan(p)
    }


@pytest.fixture
def edited(tmp_path):
    def read(suffix, old, new, **options):
        assert old in sample(suffix)
        (tmp_path / f"a.{suffix}").write_text(sample(suffix).replace(old, new), encoding="utf-8")
        return READERS[suffix](tmp_path / f"a.{suffix}", CIRCUIT, **options)

    return read


def test_saif():
    activity = read_saif(SAMPLES / "tiny.saif", CIRCUIT)
    assert activity.scope == "tb/dut"
    assert known(activity) == {"clk": 0.5, "rn": 0.9, "d[0]": 0.75, "half": 0.25, "core/n": 0.1, "next": 0.75}
    assert activity.notes[1].endswith("has no values for the inputs d[1].")


@pytest.mark.parametrize(("suffix", "toggles_per_ns"), [("saif", [0.2, 0.01]), ("vcd", [0.06, 0.01])])
def test_toggle_rates(suffix, toggles_per_ns):
    activity = READERS[suffix](SAMPLES / f"tiny.{suffix}", CIRCUIT)
    assert 1000 * activity.toggles_per_ps[[NET["clk"], NET["rn"]]] == pytest.approx(toggles_per_ns)


def test_scope_can_be_named():
    assert known(read_saif(SAMPLES / "tiny.saif", CIRCUIT, "tb"))["clk"] == 0.99
    assert read_saif(SAMPLES / "tiny.saif", CIRCUIT, "tb.dut").scope == "tb/dut"
    with pytest.raises(InputError, match="no signals in the scope top; the likeliest scopes are tb/dut, tb"):
        read_saif(SAMPLES / "tiny.saif", CIRCUIT, "top")


def test_vcd_probabilities_are_weighted_by_time():
    expected = {"clk": 0.3, "rn": 0.8, "d[0]": 7 / 8, "d[1]": 1 / 8, "core/n": 3 / 7}
    assert known(read_vcd(SAMPLES / "tiny.vcd", CIRCUIT)) == pytest.approx(expected)


def test_vcd_is_sampled_just_before_each_edge():
    waves = read_vcd(SAMPLES / "tiny.vcd", CIRCUIT)
    nets = [NET[name] for name in ("rn", "d[0]", "d[1]", "q")]
    assert waves.sample(NET["clk"], nets).tolist() == [[0, -1, -1, -1], [1, 0, 1, -1], [1, 1, 0, -1]]
    assert waves.sample(NET["clk"], nets[:2], falling=True).tolist() == [[0, -1], [1, 1], [1, 1]]
    with pytest.raises(InputError, match="the clock is not among the signals of tb/dut"):
        waves.sample(NET["half"], nets)


@pytest.mark.parametrize(("declared", "first_bit"), [("d[0:1]", 7 / 8), ("d [1:0]", 1 / 8), ("d", 1 / 8)])
def test_vcd_bus_spellings(edited, declared, first_bit):
    assert known(edited("vcd", "d [0:1]", declared))["d[0]"] == first_bit


def test_an_absurd_width_is_passed_over(edited):
    assert "d[0]" not in known(edited("vcd", "wire 2 $ d [0:1]", "wire 9999999999 $ d"))


def test_two_instances_of_the_design_are_noted(edited):
    text = sample("vcd")
    design = text[text.index("$scope module dut") : text.index("$upscope")]
    waves = edited("vcd", design, design + "$upscope $end " + design.replace("dut", "twin"))
    assert waves.scope == "tb/dut"
    assert "also fits tb/twin" in waves.notes[-1]


@pytest.mark.parametrize(
    ("suffix", "old", "new", "message"),
    [
        ("saif", "(SAIFILE", "(DELAYFILE", ":2: this is not a SAIF file"),
        ("saif", "backward", "forward", ":3: a forward SAIF file"),
        ("saif", "(T1 25)", "(T1 -25)", ":12: T1: '-25' is not a time"),
        ("saif", "(T1 90)", "(T1 190)", ":9: this signal's times add up to more"),
        ("saif", ")))))))", "", ":14: this '.' is never closed"),
        ("saif", "(NET (half", "(" * 200, ":12: lists are nested deeper"),
        ("vcd", "#50", "#5", ":21: time goes back from 40 to 5"),
        ("vcd", "#50", "#fifty", ":21: '#fifty' is not a time"),
        ("vcd", "b10 $", "b101 $", ":18: 'b101' is not a value of 2 bits"),
        ("vcd", "b10 $", "b1q $", ":18: 'b1q' is not a value"),
        ("vcd", "0b", "0?", ":22: no variable has the code '.'"),
        ("vcd", "#100", "b10", ":23: the file is cut off"),
        ("vcd", "rn $end", "rn", ":8: expected .var type width code name"),
        ("vcd", "$scope module tb $end", "$scope module tb $end " * 200, ":3: scopes are nested deeper"),
        (
            "vcd",
            "# rn $end\n$var wire 2 $ d",
            "# a $end\n$var wire 2 $ b",
            "no scope has even half the inputs of divider",
        ),
    ],
)
def test_errors(edited, suffix, old, new, message):
    with pytest.raises(InputError, match=message):
        edited(suffix, old, new)
