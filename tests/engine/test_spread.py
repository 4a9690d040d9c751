import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import sser
from sser.engine.analysis import analyze_design
from sser.engine.design import Design, load_design
from sser.engine.dies import UTILISATION, Dies, correlated_field, stand_in_placement
from sser.engine.settings import Settings
from sser.engine.spread import percentile_nodes, rate_dies, without_noise
from sser.engine.strikers import with_target
from sser.engine.transients import estimate_transients
from sser.engine.variation import SHARED
from sser.formats.placement import Placement
from sser.library.storage import default_library
from sser.netlist.generators import chain, multiplier
from tests.engine.vectorless.circuits import striker_of

ENGINES = ["simulate", "vectorless"]


def spread_of(design, **options):
    return analyze_design(design, Settings(engine="vectorless", jobs=1, **options)).die_spread


def test_the_field_has_the_stated_correlation():
    points, rng = np.array([[0, 0], [0.25, 0], [0, 1], [1.5, 1.5], [9, 9]]), np.random.default_rng(1)
    fields = np.array([correlated_field(points, rng) for _ in range(6000)])
    assert np.cov(fields.T) == pytest.approx(np.exp(-cdist(points, points)), abs=0.06)


def test_the_shares_divide_the_variance():
    design = load_design("c17")
    target = striker_of(design, sigma=0.1, die_share=0.5, spatial_share=0.2, correlation_length_um=0.1).target
    dies = Dies(design, target, 2000)
    drawn = np.array([dies.variation(number).die[[5, 10]] for number in range(2000)]) / 2
    assert drawn[:, :, :SHARED].var() == pytest.approx(0.3, abs=0.02)
    assert np.cov(drawn[:, :, SHARED].T) == pytest.approx(np.array([[0.7, 0.5], [0.5, 0.7]]), abs=0.06)


def test_the_stand_in_fills_a_square_and_keeps_neighbours_close():
    mapped = striker_of(Design(chain(1024), default_library())).target.mapped
    xy_um, pitch_um = stand_in_placement(mapped), np.sqrt(mapped.gate_areas_um2()[0] / UTILISATION)
    assert np.histogram2d(*xy_um.T, 4, [[0, 32 * pitch_um]] * 2)[0] == pytest.approx(64)
    assert np.linalg.norm(np.diff(xy_um, axis=0), axis=1).max() < 2 * pitch_um


def test_noise_is_taken_out_of_the_spread():
    rng = np.random.default_rng(2)
    seen = (1 + 0.03 * rng.normal(size=(4000, 1)) + 0.08 * rng.normal(size=(4000, 4))) * [0.8, 1, 1.3, 0.9]
    fit, noise = without_noise(seen)
    assert seen.mean(axis=1).std() > 0.048
    assert (fit.std(), noise) == pytest.approx((0.03, 0.04), rel=0.07)


@pytest.mark.parametrize("engine", ENGINES)
def test_each_die_matches_a_precise_analysis_of_it_alone(engine):
    design = Design(multiplier(3), default_library())
    striker = striker_of(design, engine=engine, die_share=0.1, samples=1024)
    dies, target = Dies(design, striker.target, 20), striker.target
    alone = [with_target(striker, replace(target, variation=dies.variation(k))) for k in range(20)]
    precise = np.array([estimate_transients(one).fit for one in alone])
    found = rate_dies(striker, dies, estimate_transients(striker)).fit
    assert precise.max() > 1.3 * precise.min()
    assert found / found.mean() == pytest.approx(precise / precise.mean(), rel=0.05)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("die_share", [0, 0.5])
def test_the_mean_over_dies_is_the_mean_rate(engine, die_share):
    result = sser.analyze("c17", engine=engine, die_share=die_share, dies=200, jobs=1)
    spread = result.die_spread
    assert spread["own_mean_fit"] == pytest.approx(result.fit, rel=0.04)
    assert spread["p5_fit"] < 0.9 * spread["p50_fit"] < 0.8 * spread["p95_fit"]
    assert spread["noise_fit"] < spread["deviation_fit"] / 3


def test_minor_sites_that_are_only_sampled_keep_their_weight():
    design = Design(multiplier(16), default_library())
    spread = spread_of(design, die_share=1, dies=20, samples=16)
    assert spread["own_mean_fit"] == pytest.approx(spread["mean_fit"], rel=0.06)


def test_with_die_to_die_variation_alone_a_percentile_is_that_of_the_deviate():
    design = load_design("c17")
    spread, striker = spread_of(design, die_share=1), striker_of(design, die_share=1)
    for percentile in (5, 50, 95):
        assert spread[f"p{percentile}_fit"] == pytest.approx(
            percentile_nodes(striker, percentile).sum(), rel=0.03
        )


def test_the_placement_decides_how_much_of_the_spatial_part_averages_out():
    design = Design(chain(16), default_library())

    def deviation(pitch_um):
        xy_um = pitch_um * np.column_stack(np.divmod(np.arange(16), 4)).astype(float)
        placed = replace(design, placement=Placement((0, 0, 1, 1), xy_um, np.zeros((0, 2)), (), ()))
        spread = spread_of(placed, spatial_share=1, correlation_length_um=10, samples=64, dies=150)
        assert spread["placement"] == "DEF"
        return spread["deviation_fit"] / spread["mean_fit"]

    common = spread_of(design, die_share=1, samples=64, dies=50)
    assert deviation(0.001) == pytest.approx(common["deviation_fit"] / common["mean_fit"], rel=0.2)
    assert deviation(100) < deviation(0.001) / 2


def test_without_variation_all_dies_are_alike():
    result = sser.analyze("c17", sigma=0, dies=20)
    assert [result.die_spread[key] for key in ("p5_fit", "p95_fit")] == pytest.approx(
        [result.fit] * 2, rel=1e-9
    )


def test_the_jobs_do_not_matter_and_the_mean_rate_is_left_alone():
    one, two, none = (
        sser.analyze("c17", die_share=0.3, dies=n, jobs=j) for n, j in ((20, 1), (20, 2), (0, 1))
    )
    assert one.die_spread == two.die_spread and none.die_spread is None
    assert (one.fit, one.fit_ci95) == (none.fit, none.fit_ci95)


def test_the_report_keeps_the_spread_apart_and_states_its_assumptions(cli, tmp_path):
    (tmp_path / "one.bench").write_text("INPUT(a)\nOUTPUT(y)\nq = DFF(y)\ny = NAND(a, q)\n")
    shares = ("--die-share", "30%", "--spatial-share", "20%", "--correlation-length", "5um", "--dies", 20)
    text = " ".join(cli("run", "one.bench", *shares, "--json", "out.json").out.split())
    for words in (
        "Spread across 20 dies",
        "not sampling error",
        "stand-in",
        "Flip-flops are not varied",
        "5 µm",
    ):
        assert words in text
    result = json.loads((tmp_path / "out.json").read_text())
    assert (
        result["seu_fit"] < result["die_spread"]["p5_fit"] < result["fit"] < result["die_spread"]["p95_fit"]
    )


@pytest.mark.parametrize(
    ("typed", "words"),
    [
        (("--dies", "5"), "at least 20 dies"),
        (("--spatial-share", "50%"), "needs a correlation length"),
        (("--correlation-length", "5um"), "needs a spatial share"),
        (("--die-share", "60%", "--spatial-share", "60%", "--correlation-length", "5um"), "over 100%"),
    ],
)
def test_bad_options_are_refused(cli, typed, words):
    outcome = cli("run", "c17", *typed)
    assert outcome.status == 2 and words in outcome.err
