import re
import sys

import pytest

from sser import examples
from sser.errors import InputError
from sser.examples import all_examples, read_netlist_or_example
from sser.formats.netlist import read_netlist
from tests.netlist.oracle import ONES, outputs_of, stimulus, structure

ISCAS_85 = ["c17", "c432", "c499", "c880", "c1355", "c1908", "c2670", "c3540", "c5315", "c6288", "c7552"]


def test_the_list_describes_every_example(cli):
    outcome = cli("examples")
    assert outcome.status == 0
    for name in (*ISCAS_85, "mul_24", "chain4", *all_examples()):
        assert re.search(rf"^  {name} +\S", outcome.out, re.MULTILINE)


def test_a_written_copy_says_that_it_is_one(cli, tmp_path):
    assert cli("examples", "c432").out == "wrote c432.bench\n"
    circuit = read_netlist(tmp_path / "c432.bench")
    assert circuit.counts.gates == 171
    assert "re-synthesised copy with 171 gates, against the original's 160" in circuit.notes[0]
    assert "circuitgraph" not in sys.modules


def test_a_different_file_is_replaced_only_by_force(cli, tmp_path):
    assert cli("examples", "mul_4").status == cli("examples", "mul_4.bench").status == 0
    (tmp_path / "mul_4.bench").write_text("mine")
    refused = cli("examples", "mul_4")
    assert (refused.status, (tmp_path / "mul_4.bench").read_text()) == (2, "mine")
    assert "--force" in refused.err
    assert cli("examples", "mul_4", "--force").status == 0
    assert read_netlist(tmp_path / "mul_4.bench").counts.inputs == 8


def test_a_misspelt_name_gets_a_suggestion(cli):
    assert "did you mean 'c432'?" in cli("examples", "c423").err


def test_a_project_comes_with_its_companions_or_not_at_all(cli, tmp_path, monkeypatch):
    store = tmp_path / "store"
    store.mkdir()
    (store / "ecu.toml").write_text('# A control unit.\nparts = "common.csv"\n')
    for name in ("ecu.v", "ecu-parts.csv", "ecu_pins.csv", "common.csv", "ecu-big.toml", "ecus.csv"):
        (store / name).write_text("# other\n")
    monkeypatch.setattr(examples, "data_folder", lambda _: store)
    assert "A control unit\n" in cli("examples").out
    out = tmp_path / "out"
    out.mkdir()
    (out / "ecu_pins.csv").write_text("mine")
    assert cli("examples", "ecu.toml", "--to", out).status == 2
    assert len(list(out.iterdir())) == 1
    assert cli("examples", "ecu.toml", "--to", out, "--force").status == 0
    assert {p.name for p in out.iterdir()} == {
        "ecu.toml",
        "ecu.v",
        "ecu-parts.csv",
        "ecu_pins.csv",
        "common.csv",
    }


def test_an_example_stands_in_only_for_a_bare_name_with_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    circuit = read_netlist_or_example(["c432.bench"])
    assert circuit.notes[0] == "there is no file c432.bench here, so this is the built-in example c432"
    assert "re-synthesised" in circuit.notes[1]
    assert read_netlist_or_example("chain4").counts.gates == 4
    for name in ("./c432.bench", "mine/c432.bench", "c432.v"):
        with pytest.raises(InputError, match="cannot read the file"):
            read_netlist_or_example(name)
    (tmp_path / "c432.bench").write_text("INPUT(a)\nOUTPUT(y)\ny = NOT(a)\n")
    assert read_netlist_or_example("c432.bench").notes == ()


@pytest.mark.parametrize("name", ISCAS_85)
def test_a_copy_computes_what_the_original_does_and_says_if_its_gates_differ(data, name):
    copy = read_netlist_or_example(name)
    verilog = read_netlist(data / "iscas85" / f"{name}.v")
    expected = outputs_of(verilog)
    if name == "c1355":  # this copy numbers its inputs afresh, and inverts every output
        same_as = {f"G{number}": net for number, net in enumerate(structure(verilog)["inputs"], 1)}
        found = outputs_of(copy, lambda net: stimulus(same_as[net]))
        assert {f"N{name[1:]}": ONES ^ value for name, value in found.items()} == expected
        assert "inverted outputs" in copy.notes[1]
    else:
        assert outputs_of(copy) == expected
    original = read_netlist(data / "iscas85" / f"{name}.bench")

    def gates(circuit):
        return {
            net.lstrip("N"): (kind.op, sorted(source.lstrip("N") for source in sources))
            for net, (kind, sources, *_) in structure(circuit)["gates"].items()
        }

    says_so = any(f"against the original's {original.counts.gates}," in note for note in copy.notes)
    assert says_so == (gates(copy) != gates(original))
