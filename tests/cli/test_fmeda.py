import json

import pytest

from tests.fmeda.projects import EXAMPLES, copy_example, edit, write


@pytest.mark.parametrize("name", ["fmeda-starter", "fmeda-chip", "fmeda-annex-e"])
def test_each_example_runs_as_it_is_written_out(cli, name):
    assert cli("examples", name).status == 0
    outcome = cli("fmeda", f"{name}.toml", "--check", "--xlsx", "book.xlsx", "--csv", "rows.csv")
    assert (outcome.status, outcome.out.splitlines()[-1][:20]) == (0, "SG1: PASS for ASIL B")
    assert cli("bfr", "book.xlsx").status == 0


def test_check_exits_with_1_on_a_miss_and_says_what_would_help(cli, tmp_path):
    path = copy_example("fmeda-annex-e", tmp_path)
    edit(path, 'asil = "B"', 'asil = "D"')
    assert cli("fmeda", path).status == 0
    outcome = cli("fmeda", path, "--check")
    assert outcome.status == 1
    assert (
        "FAIL for ASIL D: misses the target for permanent SPFM, permanent LFM; it meets ASIL B" in outcome.out
    )
    assert "Raise the coverage of 3 permanent rows to 98.95%" in outcome.out


def test_check_does_not_accept_a_pass_that_is_in_doubt(cli, tmp_path):
    path = copy_example("fmeda-starter", tmp_path)
    edit(path, '"10 ms"', '"1 s"')
    outcome = cli("fmeda", path, "--check")
    assert outcome.status == 1
    assert "SM1 is too slow: it takes 1 s, and the time limit is 50 ms" in outcome.err


def test_json_stands_alone_on_standard_output(cli):
    outcome = cli("fmeda", EXAMPLES / "fmeda-chip.toml", "--json", "-")
    document = json.loads(outcome.out)
    assert document["goals"][0]["transient"]["spfm"] == pytest.approx(0.999)
    first = document["goals"][0]["permanent"]["costliest"][0]
    assert document["worksheet"][first["row"]]["id"] == first["id"] == "F13"
    assert "SM-07 is too slow" in outcome.err


def test_bfr_shows_its_working_and_its_choices(cli):
    out = cli("bfr", EXAMPLES / "fmeda-chip.toml", "--at", "1e6").out
    for text in ("47.660", "37.032", "29.625", "77.285", "140.545", '"maximum"', "operating hour", "0.9256"):
        assert text in out
    document = json.loads(cli("bfr", EXAMPLES / "fmeda-chip.toml", "--json", "-").out)
    assert [row["fit"] for row in document["life"]] == pytest.approx([77.285, 10.224, 87.509], abs=0.001)


def test_an_output_never_replaces_an_input(cli, tmp_path):
    path = copy_example("fmeda-chip", tmp_path)
    before = (tmp_path / "fmeda-chip-worksheet.csv").read_bytes()
    outcome = cli("fmeda", path, "--csv", "fmeda-chip-worksheet.csv")
    assert (outcome.status, (tmp_path / "fmeda-chip-worksheet.csv").read_bytes()) == (2, before)
    assert "is also an input" in outcome.err
    assert cli("fmeda", path, "--json", "-", "--csv", "-").status == 2


def test_users_text_is_not_markup(cli, tmp_path):
    path = write(
        tmp_path, '[[part]]\nname = "[/red]"\nfit = 1\nmode = [{name = "=q[0]", single_point = true}]'
    )
    assert "[/red]: =q[0]" in cli("fmeda", path, "--csv", "rows.csv").out
    assert ",'=q[0]," in (tmp_path / "rows.csv").read_text()
