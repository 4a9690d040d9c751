import json

import pandas as pd
import pytest

QUICK = ("--jobs", 1, "--precision", "4%")


def test_every_output_is_written(cli, tmp_path):
    files = ("--json", "h.json", "--csv", "h.csv", "--plot", "h.svg", "--cell-models", "cells.v")
    outcome = cli("harden", "c17", "--area", "25%", "--max-delay", "20%", "-o", "h.v", *files, *QUICK)
    document = json.loads((tmp_path / "h.json").read_text())
    assert outcome.status == 0
    assert f"FIT down by {document['reduction']:.1%}" in outcome.out
    assert document["after"]["fit"] < document["before"]["fit"]
    assert document["output"]["path"] == "h.v"
    assert pd.read_csv(tmp_path / "h.csv")["instance"].tolist() == [
        c["instance"] for c in document["changes"]
    ]
    assert "Added area" in (tmp_path / "h.svg").read_text()
    assert "module DFFH_X1" in (tmp_path / "cells.v").read_text()
    assert cli("run", "h.v", "cells.v", *QUICK).status == 0


def test_a_missed_target_exits_with_1_and_keeps_the_best_netlist(cli, tmp_path):
    outcome = cli(
        "harden", "c17", "--target-fit", "1e-12", "--area", "15%", "-o", "h.v", "--json", "-", *QUICK
    )
    assert outcome.status == 1
    assert json.loads(outcome.out)["target_met"] is False
    assert "is missed" in outcome.err
    assert "_X2" in (tmp_path / "h.v").read_text()


def test_a_target_that_is_met_already_changes_nothing(cli):
    outcome = cli(
        "harden", "c17", "--target-fit", "1", "-o", "h.v", "--plot", "h.png", "--csv", "h.csv", *QUICK
    )
    assert outcome.status == 0
    assert "Nothing was changed" in outcome.out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("-o", "h.v"), "give an area budget"),
        (("--area", "10%"), "--output"),
        (("--area", "10%", "-o", "h.bench"), "must end in .v"),
        (("--area", "10%", "-o", "h.v", "--plot", "h.txt"), ".png, .svg or .pdf"),
        (("--area", "10%", "-o", "h.v", "--csv", "h.v"), "another output"),
        (("--area", "10%", "-o", "h.v", "--dont-touch", "N99"), "matches no"),
    ],
)
def test_bad_usage_is_refused_in_one_line(cli, tmp_path, arguments, cause):
    outcome = cli("harden", "c17", *arguments)
    assert (outcome.status, outcome.err.count("\n")) == (2, 1)
    assert cause in outcome.err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_lists_what_must_not_be_touched(cli, tmp_path, encoding):
    (tmp_path / "keep.txt").write_bytes("# inner nets\r\nN1?  \r\n\r\n".encode(encoding))
    kept = ("--dont-touch-file", "keep.txt", "--dont-touch", "N22")
    outcome = cli(
        "harden", "c17", "--area", "100%", "--max-delay", "50%", "-o", "h.v", "--json", "-", *kept, *QUICK
    )
    assert [change["net"] for change in json.loads(outcome.out)["changes"]] == ["N23"]
