import itertools

import pytest
from pytest import approx

from tests.fmeda.projects import analyse, block, refusal, save_result

LINKED = '[[part]]\nname = "Core"\nresult = "run.json"\n'
BLOCKS = (
    block("", 40, 57, 3, transistors=1000),
    block("cpu", 10, 29, 1, transistors=250),
    block("cpu/alu", 1, 2, 0),
)


def test_a_saved_result_gives_the_row_and_is_not_derated_twice(tmp_path):
    save_result(tmp_path, *BLOCKS)
    result = analyse(
        tmp_path, LINKED + 'block = "cpu"\nmode = [{name = "flip", type = "T", mechanism = "SM1"}]'
    )
    soft = result.goals[0].transient
    assert (soft.fit, soft.safe_fit, soft.detected_fit, soft.residual_fit) == approx((40, 10, 29, 1))
    (row,) = result.worksheet.to_dict("records")
    assert (row["safe_fraction"], row["coverage"]) == approx((0.25, 29 / 30))
    assert row["source"] == "run.json, block cpu"
    assert "run.json: 60 FIT (60.0% of it) lies in blocks that no sub-part names" in result.warnings


def test_blocks_share_a_parts_permanent_rate_by_their_transistors(tmp_path):
    save_result(tmp_path, *BLOCKS)
    mode = 'mode = [{name = "stuck", mechanism = "SM1"}]'
    subparts = (
        f'{{name = "CPU", block = "cpu", {mode}}}, {{name = "Rest", block = "", exclude = "cpu", {mode}}}'
    )
    result = analyse(tmp_path, f"{LINKED}fit = 8\nsubpart = [{subparts}]")
    assert result.worksheet["fit"].tolist() == approx([2, 40, 6, 60])
    assert result.goals[0].transient.residual_fit == approx(3)
    assert result.warnings == ()


def test_corrected_errors_are_latent_unless_a_mechanism_shows_them(tmp_path):
    save_result(tmp_path, block("", 0, 100, 0, corrected_fit=70))
    assert analyse(tmp_path, LINKED).goals[0].transient.lfm == approx(0.3)
    shown = LINKED + 'mode = [{name = "flip", type = "T", latent_mechanism = "SM1"}]'
    assert analyse(tmp_path, shown).goals[0].transient.lfm == approx(0.8)


def test_the_interval_spans_every_corner_of_the_measured_rates(tmp_path):
    save_result(tmp_path, block("", 40, 51, 9, ci95=(2, 3, 1.5)))
    result = analyse(tmp_path, LINKED)
    (goal,) = result.goals
    corners = [1 - d / (s + c + d) for s, c, d in itertools.product((38, 42), (48, 54), (7.5, 10.5))]
    assert goal.transient.spfm_ci95 == approx(max(abs(corner - 0.91) for corner in corners), rel=0.05)
    assert goal.transient.pmhf_fit_ci95 == approx(1.5)
    assert (goal.passed, goal.verdicts["transient"].uncertain) == (True, ("spfm",))
    assert any("holds the target" in warning for warning in result.warnings)


def test_a_claim_beyond_the_measurement_is_flagged(tmp_path):
    save_result(tmp_path, block("", 50, 0, 50))
    result = analyse(
        tmp_path, LINKED + 'mode = [{name = "flip", type = "T", mechanism = "SM1", coverage = 0.9}]'
    )
    assert result.goals[0].transient.residual_fit == approx(5)
    assert "the row claims more than the analysis measured (Core: flip)" in result.warnings


def test_what_weakens_an_analysis_is_flagged(tmp_path):
    slow = {"alarms": ["error"], "clock_ps": 1e10, "cycles": 100, "flux_factor": 300}
    save_result(tmp_path, block("", 1, 1, 0), conditions=slow, estimated=True, precision_met=False)
    warnings = " ".join(analyse(tmp_path, LINKED).warnings)
    for words in (
        "estimated from Liberty",
        "did not reach",
        "later than the time limit of SG1",
        "flux of 300",
    ):
        assert words in warnings


def test_a_result_that_no_longer_matches_its_netlist_is_flagged(tmp_path):
    netlist = save_result(tmp_path, *BLOCKS)

    def state(body=LINKED):
        result = analyse(tmp_path, body)
        return result.to_dict()["base_rates"]["analyses"][0]["state"], bool(result.doubts)

    assert state() == ("current", False)
    netlist.write_bytes(netlist.read_bytes().replace(b"\n", b"\r\n"))
    assert state() == ("current", False)
    moved = netlist.rename(tmp_path / "moved.bench")
    assert state() == ("unchecked", False)
    assert state(LINKED + 'netlist = "moved.bench"') == ("current", False)
    moved.write_text(moved.read_text().replace("NOT", "BUFF"))
    assert state(LINKED + 'netlist = "moved.bench"') == ("stale", True)
    moved.rename(netlist)
    assert state() == ("stale", True)
    assert any("run.json is stale" in warning for warning in analyse(tmp_path, LINKED).warnings)


@pytest.mark.parametrize(
    ("more", "keys", "message"),
    [
        ({}, 'block = "cpu.alv"', "run.json has no block 'cpu.alv'"),
        ({}, 'subpart = [{name = "a", block = ""}, {name = "b", block = "cpu.alu"}]', "would count twice"),
        ({}, 'block = "cpu"\nexclude = "cpu"', "is not inside the block"),
        ({}, 'exclude = ["cpu", "cpu/alu"]', "is excluded twice"),
        ({}, "transient_fit = 1", "has two transient rates"),
        ({}, 'subpart = [{name = "a", fit = 1}]', "no sub-part names a block"),
        ({}, "options = {seed = 1}", "not to a saved result"),
        ({"lower_bound": True}, "", "run.json: the result covers fixed charges only"),
        ({"partial": True}, "", "run.json: the result is partial"),
        ({"format_version": 2}, "", "newer than this sser reads"),
        ({"blocks": [block("", 1, 1, 1) | {"base_fit": 5}]}, "", "do not add up to base_fit"),
        ({"blocks": [{"name": ""}]}, "", "the key 'base_fit' is missing"),
    ],
)
def test_refusals(tmp_path, more, keys, message):
    save_result(tmp_path, *BLOCKS, **more)
    assert message in refusal(tmp_path, LINKED + keys)
