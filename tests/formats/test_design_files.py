"""What the readers of Liberty, SDC, DEF, SAIF and VCD all promise, and how they do on real designs."""

from gzip import decompress

import numpy as np
import pytest
from hypothesis import given, settings, strategies

from sser.errors import InputError
from sser.formats.liberty import read_liberty
from sser.formats.netlist import read_netlist
from sser.formats.placement import read_def
from sser.formats.saif import read_saif
from sser.formats.sdc import read_sdc
from sser.formats.vcd import read_vcd
from tests.formats.divider import SAMPLES, SAVED_FORMS, divider, sample, spoiled

CIRCUIT = divider()


def _library(path):
    library = read_liberty(path)
    return library.logic, list(library.cells.values())


READERS = {
    "lib": _library,
    "sdc": lambda path: ((read := read_sdc(path, CIRCUIT)).clocks, read.constants, read.ignored),
    "def": lambda path: ((read := read_def(path, CIRCUIT)).die_um, read.gate_xy_um, read.register_xy_um),
    "saif": lambda path: read_saif(path, CIRCUIT).probability,
    "vcd": lambda path: ((read := read_vcd(path, CIRCUIT)).probability, read.traces),
}


@pytest.mark.parametrize("suffix", READERS)
@pytest.mark.parametrize("form", SAVED_FORMS)
def test_however_it_was_saved(suffix, form, tmp_path):
    (tmp_path / "saved").write_bytes(SAVED_FORMS[form](sample(suffix)))
    assert repr(READERS[suffix](tmp_path / "saved")) == repr(READERS[suffix](SAMPLES / f"tiny.{suffix}"))


@pytest.mark.parametrize("suffix", READERS)
@settings(max_examples=200)
@given(draw=strategies.data())
def test_a_spoiled_file_gives_a_result_or_a_located_error(suffix, draw, tmp_path_factory):
    path = tmp_path_factory.getbasetemp() / f"spoiled.{suffix}"
    text = draw.draw(spoiled(sample(suffix)))
    path.write_text(text, encoding="utf-8")
    try:
        READERS[suffix](path)
    except InputError as error:
        assert error.path == str(path)
        assert error.line is None or 1 <= error.line <= text.count("\n") + 1


@pytest.mark.parametrize("suffix", ["lib", "def", "saif", "vcd"])
def test_another_format_is_refused(suffix):
    for other in READERS.keys() - {suffix}:
        with pytest.raises(InputError):
            READERS[suffix](SAMPLES / f"tiny.{other}")


@pytest.fixture(scope="module")
def design(data):
    cells = read_liberty([data / "pdk" / "nangate45_typ.lib.gz", data / "pdk" / "sky130hd_tt.lib.gz"]).logic

    def read(name, suffix):
        folder = data / "mapped" / name
        netlists = [*folder.glob("*.v"), *folder.glob("*.v.gz")]
        return next(folder.glob(f"*.{suffix}*")), read_netlist(netlists, cells=cells)

    return read


@pytest.mark.parametrize(
    ("name", "clocks"),
    [
        ("gcd_nangate45", {"clk": 485}),
        ("gcd_sky130hd", {"clk": 5000}),
        ("aes_nangate45_clockgated", {"clk": 810.9}),
        ("ibex_sky130hd", {"clk_i": 15155}),
        (
            "caravel_clocking_sky130hd",
            {"ext_clk": 25000} | dict.fromkeys(["pll_clk", "pll_clk90", "core_clk"], 2e4 / 3),
        ),
    ],
)
def test_public_constraints(design, name, clocks):
    path, circuit = design(name, "sdc")
    found = {clock.nets: clock.period_ps for clock in read_sdc(path, circuit).clocks}
    assert found == pytest.approx({(circuit.net_by_name[port],): ps for port, ps in clocks.items()})


@pytest.mark.parametrize(("name", "side_um"), [("gcd_nangate45", 32.74), ("caravel_clocking_sky130hd", 100)])
def test_public_placements(design, name, side_um):
    path, circuit = design(name, "def")
    placement = read_def(path, circuit)
    assert placement.die_um == (0, 0, side_um, side_um)
    assert np.all((placement.gate_xy_um > 0) & (placement.gate_xy_um < side_um))
    # A placer keeps connected cells close, which mismatched names would not.
    net_xy = np.full((len(circuit.net_names), 2), np.nan)
    net_xy[circuit.gate_output] = placement.gate_xy_um
    readers = np.repeat(placement.gate_xy_um, np.diff(circuit.fanin_start), axis=0)
    assert np.nanmedian(np.hypot(*(readers - net_xy[circuit.fanin]).T)) < side_um / 6


def test_public_saif_agrees_with_the_vcd_it_was_made_from(design):
    saif, circuit = design("gcd_sky130hd", "saif")
    activity, waves = read_saif(saif, circuit), read_vcd(saif.with_name("gcd_sky130hd.vcd.gz"), circuit)
    assert activity.scope == waves.scope == "gcd_tb/gcd1"
    assert not np.isnan(waves.probability).any()
    np.testing.assert_allclose(activity.probability, waves.probability, atol=1e-9)


def test_public_vcd_agrees_with_wellen(design, tmp_path):
    import pywellen

    path, circuit = design("gcd_sky130hd", "vcd")
    (tmp_path / "a.vcd").write_bytes(decompress(path.read_bytes()))
    theirs = {v.full_name: v for v in pywellen.Waveform(str(tmp_path / "a.vcd")).all_vars()}
    edges = [time for time, level in theirs["gcd_tb.gcd1.clk"].signal if level == 1 and time]
    net = circuit.net_by_name
    for bus, width in (("req_msg", 32), ("resp_msg", 16)):
        ours = read_vcd(path, circuit).sample(net["clk"], [net[f"{bus}[{bit}]"] for bit in range(width)])
        assert len(ours) == len(edges) > 20
        for time, bits in zip(edges, ours, strict=True):
            word = theirs[f"gcd_tb.gcd1.{bus}"].signal.value_at(time - 1)
            expected = f"{word:0{width}b}" if isinstance(word, int) else word
            assert "".join("01x"[bit] for bit in bits[::-1]) == expected
