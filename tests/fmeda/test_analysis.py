import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from sser.fmeda.advice import remedies
from sser.fmeda.analysis import analyze_fmeda
from sser.fmeda.metrics import ASIL_TARGETS, CLASSES, INPUTS, Exposure, classify, metrics_of, sums
from sser.report import fmeda_words
from tests.fmeda.projects import EXAMPLES, HEAD, analyse, copy_example, edit, refusal


def part(*modes, name="P", rates="fit = 100"):
    rows = "".join(f'{{name = "m{number}", {keys}}},\n' for number, keys in enumerate(modes))
    return f'[[part]]\nname = "{name}"\n{rates}\nmode = [\n{rows}]\n'


def test_the_transient_column_of_table_7():
    (goal,) = analyze_fmeda(EXAMPLES / "fmeda-chip.toml").goals
    soft = goal.transient
    figures = soft.fit, soft.safe_fit, soft.residual_fit, soft.detected_fit, soft.latent_fit, soft.pmhf_fit
    assert [float(f"{figure:.3g}") for figure in figures] == [10.2, 0, 0.0102, 6.13, 4.09, 0.0106]
    assert (soft.spfm, soft.lfm) == approx((0.999, 0.6))
    assert goal.verdicts["transient"].passed  # an LFM of exactly 60% meets 60%
    assert goal.slow_mechanisms == ("SM-07",)


def test_the_permanent_column_of_table_7_follows_from_its_sums():
    hard = analyze_fmeda(EXAMPLES / "fmeda-chip-sums.toml").goals[0].permanent
    assert (round(hard.spfm, 4), round(hard.pmhf_fit, 2)) == (0.9001, 7.09)
    assert hard.lfm == approx(0.7046, abs=0.001)  # the printed sums have three digits


def test_annex_e_is_judged_on_unrounded_values(tmp_path):
    path = copy_example("fmeda-annex-e", tmp_path)
    (goal,) = analyze_fmeda(path).goals
    hard = goal.permanent
    assert (hard.fit, hard.single_point_fit + hard.residual_fit, hard.latent_fit) == approx(
        (142, 9.65, 13.25)
    )
    assert (round(hard.spfm, 4), round(hard.lfm, 4)) == (0.9320, 0.8999)
    assert (goal.passed, goal.highest_asil, goal.verdicts["transient"].passed) == (True, "B", None)
    edit(path, 'asil = "B"', 'asil = "B"\nlfm = "90%"')
    assert analyze_fmeda(path).goals[0].verdicts["permanent"].missed == ("lfm",)


def test_safe_faults_stay_in_the_denominator(tmp_path):
    modes = (
        'distribution = 0.5, mechanism = "SM1"',
        'distribution = 0.3, latent_mechanism = "SM1"',
        "distribution = 0.2, no_effect = true",
    )
    hard = analyse(tmp_path, part(*modes)).goals[0].permanent
    assert (hard.residual_fit, hard.latent_fit, hard.spfm, hard.lfm) == approx((5, 6, 0.95, 1 - 6 / 95))
    assert hard.sff == approx(1 - 5 / 80)
    assert hard.pmhf_fit == approx(5 + 75 * 6 * 1e-5)
    detected_only = HEAD.replace("10000", '10000\ndual_point = "detected"')
    assert analyse(tmp_path, part(*modes), detected_only).goals[0].total.pmhf_fit == approx(5 + 69 * 6 * 1e-5)


def test_a_miss_never_prints_as_the_target():
    assert fmeda_words.percent(0.899996, 0.9) == "89.9996%"
    assert fmeda_words.percent(0.999999) == "99.9999%"
    assert fmeda_words.percent(1 - 0.4 - 1e-16, 0.6) == "60.00%"


def test_pmhf_must_be_below_its_target(tmp_path):
    (goal,) = analyse(tmp_path, part('mechanism = "SM1"', rates="fit = 1000")).goals
    assert goal.verdicts["permanent"].missed == ("pmhf",)


def test_each_type_of_fault_must_pass_on_its_own(tmp_path):
    modes = "single_point = false", 'type = "transient", single_point = true'
    (goal,) = analyse(tmp_path, part(*modes, rates="fit = 100\ntransient_fit = 1")).goals
    assert goal.total.spfm > 0.99
    assert (goal.verdicts["permanent"].passed, goal.verdicts["transient"].passed, goal.passed) == (
        True,
        False,
        False,
    )
    assert goal.transient.lfm is None


def test_a_sum_over_the_target_is_flagged(tmp_path):
    modes = 'mechanism = "SM1"', 'type = "transient", mechanism = "SM1"'
    result = analyse(tmp_path, part(*modes, rates="fit = 600\ntransient_fit = 600"))
    assert result.passed
    assert any("together they come to 120 FIT" in warning for warning in result.warnings)


def test_calendar_hours_scale_the_transient_rate(tmp_path):
    path = copy_example("fmeda-chip", tmp_path)
    edit(path, 'hours = "operating"', 'hours = "calendar"')
    result = analyze_fmeda(path)
    assert result.goals[0].transient.fit == approx(10.2236 * 0.058, rel=1e-5)
    assert any("about 17.2 times as large" in warning for warning in result.warnings)


def test_goals_are_analysed_on_their_own(tmp_path):
    second = '[[goal]]\nid = "SG2"\nasil = "ASIL d"\n'
    shared = part(
        'id = "F1", goals = "sg1", mechanism = "SM1"', 'id = "F1", goals = "SG2", single_point = false'
    )
    own = part("single_point = true", name="Q", rates='fit = 5\ngoals = ["SG2"]')
    first, other = analyse(tmp_path, second + shared + own).goals
    assert (first.total.fit, first.total.unrelated_fit, first.total.spfm) == approx((100, 5, 0.9))
    assert (other.total.fit, other.total.spfm, other.passed) == approx((105, 100 / 105, False))


def test_coverage_by_failure_mode_and_the_best_of_several(tmp_path):
    register = '[[mechanism]]\nid = "SM2"\ncoverage = 0.6\n'
    register += 'mode = [{name = "M1", coverage = 0.99}, {name = "typo"}]\n'
    modes = ['distribution = 0.25, mechanism = "SM2"'] * 2 + [
        'distribution = 0.25, mechanism = "sm2; SM1"',
        'distribution = 0.25, mechanism = "SM2", coverage = 0.7',
    ]
    result = analyse(tmp_path, register + part(*modes))
    assert result.worksheet["coverage"].tolist() == [0.6, 0.99, 0.9, 0.7]
    assert result.warnings == (
        "the row claims more coverage than the register of mechanisms (P: m3)",
        "SM2 has its own coverage for typo, but no such row names it",
    )


@pytest.mark.parametrize(
    ("timing", "is_slow"),
    [('reaction_time = "0.1 s"', False), ('timing = "101 ms"', True), ('timing = "One time"', True)],
)
def test_a_pass_that_rests_on_a_slow_mechanism_is_in_doubt(tmp_path, timing, is_slow):
    result = analyse(tmp_path, f"{timing}\n" + part('mechanism = "SM1"'))
    assert result.passed
    assert any("SM1 is too slow" in warning for warning in result.warnings) == is_slow == bool(result.doubts)


def test_the_remedy_is_the_least_that_works(tmp_path):
    path = copy_example("fmeda-annex-e", tmp_path)
    edit(path, 'asil = "B"', 'asil = "C"')
    result = analyze_fmeda(path)
    assert result.costliest("SG1", "permanent", 3)["part"].tolist() == ["MCU", "R13", "R3"]
    (remedy,) = result.goals[0].verdicts["permanent"].remedies
    assert result.worksheet.loc[list(remedy.rows), "part"].tolist() == ["MCU", "R13"]
    # 3% of 142 FIT is allowed; the other rows leave 2.65 FIT; these two have 52 FIT.
    assert remedy.coverage == math.ceil((1 - (4.26 - 2.65) / 52) * 1e4) / 1e4


fractions = st.one_of(st.sampled_from([0.0, 0.6, 0.99, 1.0]), st.floats(0, 1))
flags = st.booleans()
row = st.tuples(st.floats(1e-3, 1e4), flags, fractions, flags, fractions, flags, fractions, st.just(False))
worksheets = st.lists(row, min_size=1, max_size=12).map(
    lambda rows: {
        name: np.array(values) for name, values in zip(INPUTS, zip(*rows, strict=True), strict=True)
    }
)


@given(worksheets)
def test_in_every_row_the_classes_add_up_to_its_rate(rows):
    classes = classify(rows)
    assert set(classes) == set(CLASSES)
    assert all((rates >= 0).all() for rates in classes.values())
    assert sum(classes.values()) == approx(rows["fit"], rel=1e-12)


@given(worksheets, st.sampled_from("BCD"))
def test_following_the_remedies_meets_the_targets(rows, asil):
    targets, exposure = ASIL_TARGETS[asil], Exposure(1e5)
    for remedy in remedies(rows, np.arange(len(rows["fit"])), targets, exposure):
        chosen = list(remedy.rows)
        assert (rows[remedy.column][chosen] < remedy.coverage).all()
        rows[remedy.column][chosen] = remedy.coverage
    assert targets.missed(metrics_of(sums(rows), exposure)) == ()


def test_no_rate_is_lost_between_the_structure_and_the_worksheet():
    for name in ("fmeda-chip", "fmeda-starter"):
        result = analyze_fmeda(EXAMPLES / f"{name}.toml")
        by_type = result.worksheet.groupby("type")[list(CLASSES)].sum().sum(axis=1)
        assert by_type.tolist() == approx([result.base_rates.permanent_fit, result.base_rates.transient_fit])


PACKAGE = "[package]\npins = 4\nfit = 8\n"
SAFE = "single_point = false"


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (
            part(f'distribution = "60%", {SAFE}', f'distribution = "30%", {SAFE}'),
            "project.toml:18: part['P'].mode['m0'].distribution: "
            "the permanent distributions of P add up to 90%, not 100% (60% + 30%)",
        ),
        (
            part('mechanism = "SM11"'),
            ":18: part['P'].mode['m0'].mechanism: unknown mechanism 'SM11'; did you mean 'SM1'?",
        ),
        (part('coverage = "100.1%"'), ":18: part['P'].mode['m0'].coverage: 100.1% is outside 0% to 100%"),
        (part("singel_point = true"), "unknown key; did you mean 'single_point'?"),
        (part(f'id = "a", {SAFE}', f'id = "A", {SAFE}'), ":19: part['P'].mode['A'].id: duplicate ID 'A'"),
        (
            '[[mechanism]]\nid = "sm1"\n' + part(SAFE),
            "duplicate mechanism ID 'sm1'; the first is at project.toml:10",
        ),
        ('[[goal]]\nid = "SG1"\nasil = "C"\n' + part(SAFE), "duplicate goal ID 'SG1'"),
        (part(f'goals = "SG2", {SAFE}'), "unknown goal 'SG2'"),
        (part("distribution = 1"), "say whether this failure mode alone can violate the goal"),
        (part("no_effect = true, single_point = true"), "neither single-point nor multi-point"),
        (part(f'type = "T", {SAFE}'), "P has no transient rate"),
        (
            part(SAFE, rates="fit = 1\ntransient_fit = 1"),
            "has a transient rate, but no transient failure modes",
        ),
        (part(SAFE, rates="fit = 1\nsafety_related = false"), "there is nothing to judge"),
        ('[[mechanism]]\nid = "SM2"\n' + part('mechanism = "SM2"'), "SM2 has no coverage for 'm0'"),
        (
            part(SAFE) + PACKAGE + '[[pin]]\nname = "a"\ncount = 3\n',
            "3 pins are listed, and the package has 4",
        ),
        (part(SAFE) + '[tables]\nworksheet = "none.csv"\n', "tables.worksheet: there is no file 'none.csv'"),
    ],
    ids=range(16),
)
def test_refusals(tmp_path, body, message):
    assert message in refusal(tmp_path, body)


def test_a_package_without_pins_is_not_dropped_in_silence(tmp_path):
    assert "the package's 8 FIT is left out" in analyse(tmp_path, part(SAFE) + PACKAGE).warnings[0]
