import json

import numpy as np
import pandas as pd
import pytest

import sser
from sser.engine.compare import LEAST_STRIKES_ON_SITE, compare_sampling, ratio_doubt
from sser.engine.design import load_design
from sser.engine.settings import Settings
from sser.report.compare import tables
from sser.report.compare_plots import figures

QUICK = ("--precision", "2%", "--replicates", "8", "--jobs", "1")


@pytest.fixture(scope="module", params=["vectorless", "simulate"])
def c17(request):
    settings = Settings(engine=request.param, precision=0.005, jobs=1)
    return compare_sampling([load_design("c17")], settings, sweeps_dimensions=True, sweeps_variation=True)


def test_both_methods_give_the_rate_of_a_run(c17):
    row, run = c17.circuits.iloc[0], sser.analyze("c17", engine=c17.conditions["engine"], precision=0.003)
    assert [row["mc_fit"], row["qmc_fit"]] == pytest.approx([run.fit] * 2, rel=0.01)
    assert row["interval"] < 0.008


def test_monte_carlo_needs_the_strikes_that_are_reported(c17):
    """A run with those strikes, shared evenly among c17's similar sites, reaches about that interval."""
    row, options = c17.circuits.iloc[0], {"engine": c17.conditions["engine"], "method": "mc", "jobs": 1}
    run = sser.analyze("c17", samples=int(row["mc_strikes"] // row["sites"]), **options)
    assert 0.5 < run.fit_ci95 / run.fit / row["interval"] < 2


def test_both_methods_make_the_same_strikes_and_sobol_points_gain(c17):
    mc, qmc = (rows.reset_index() for _, rows in c17.convergence.groupby("method"))
    assert mc["strikes"].equals(qmc["strikes"]) and mc["strikes"].is_monotonic_increasing
    assert c17.strike_ratio == pytest.approx((mc["interval"] / qmc["interval"]).iloc[-1] ** 2, rel=1e-3)
    assert c17.strike_ratio > 3 or c17.conditions["engine"] == "simulate"


def test_more_dimensions_help(c17):
    interval = c17.dimensions.set_index("dimensions")["interval"]
    assert interval[16] < interval[1] / 1.5 and (c17.dimensions["depth"] == 3).all()
    assert tables(c17)["Sobol dimensions: c17"]["Dimensions"].str.contains("logic depth: 3").sum() == 1


def test_the_bands_add_up_and_variation_acts_on_the_weakest(c17):
    bands = c17.variation.pivot(index="sigma", columns="from_fc", values="fit")
    totals = c17.variation.groupby("sigma")["total_fit"].first()
    assert bands.sum(axis=1).to_numpy() == pytest.approx(totals.to_numpy(), rel=1e-9)
    assert totals[0] == pytest.approx(
        sser.analyze("c17", sigma=0, engine=c17.conditions["engine"]).fit, rel=0.02
    )
    growth = (bands.loc[0.1] / bands.loc[0]).to_numpy()
    assert growth[0] > 1.5 and growth[-1] == pytest.approx(1, abs=0.15)
    assert list(figures(c17)) == ["Convergence", "Sobol dimensions", "Variation"]


def test_a_loose_precision_does_not_leave_it_to_the_minimum_on_each_site():
    settings = Settings(engine="vectorless", precision=0.5, jobs=1)
    row = compare_sampling([load_design("c432")], settings, replicates=8).circuits.iloc[0]
    assert row["qmc_strikes"] / 16 / row["sites"] > 0.8 * LEAST_STRIKES_ON_SITE
    assert row["minimum_share"] < 0.1


@pytest.mark.parametrize("circuits", [1, 15])
def test_the_stated_doubt_is_that_of_a_ratio_of_variances(circuits):
    variances = np.random.default_rng(0).chisquare(31, (2, 20_000, circuits))
    means = np.log(variances[0] / variances[1]).mean(axis=1)
    assert (abs(means) < np.log(ratio_doubt(32, circuits))).mean() == pytest.approx(0.95, abs=0.01)


def test_the_command_writes_every_output(cli, tmp_path):
    files = ("--json", "c.json", "--csv", "c.csv", "--plot", "c.svg")
    outcome = cli("compare", "c17", "c17", "--preset", "paper", "--sweep-variation", *QUICK, *files)
    assert outcome.status == 0 and "geometric mean" in outcome.out and "34 to 66 fC" in outcome.out
    document, table = json.loads((tmp_path / "c.json").read_text()), pd.read_csv(tmp_path / "c.csv")
    assert list(table["circuit"]) == ["c17 (1)", "c17 (2)"]
    assert document["speed_up"] == pytest.approx(np.sqrt(table["speed_up"].prod()))
    assert document["variation"][-1]["to_fc"] is None and document["dimensions"] == []
    assert "<svg" in (tmp_path / "c.svg").read_text()


def test_json_stands_alone_and_flip_flops_are_noted(cli, tmp_path):
    (tmp_path / "one.bench").write_text("INPUT(a)\nOUTPUT(y)\nq = DFF(y)\ny = NAND(a, q)\n")
    outcome = cli("compare", "one.bench", *QUICK, "--json", "-")
    assert json.loads(outcome.out)["circuits"][0]["gates"] == 1
    assert "upsets in flip-flops are left out" in outcome.err


@pytest.mark.parametrize(
    ("typed", "words"),
    [
        (("--plot", "c.txt"), "must end in"),
        (("--charges", "1"), "nothing to compare"),
        (("--replicates", "2"), "--replicates"),
        (("missing.bench",), "missing.bench"),
    ],
)
def test_bad_input_is_refused(cli, typed, words):
    outcome = cli("compare", "c17", *typed)
    assert outcome.status == 2 and words in outcome.err
