import json
import threading

import numpy as np
import pytest
from scipy.stats import norm

import sser
from sser.engine.analysis import analyze_design
from sser.engine.design import load_design
from sser.engine.lookup import StageLookup
from sser.engine.planning import fixed_plan
from sser.engine.settings import Settings
from sser.engine.transients import estimate_transients
from sser.errors import InputError
from tests.engine.vectorless.circuits import bench, design_of, every_vector, striker_of, tree

ONE_PATH_KINDS = ("NAND", "NOR", "AND", "OR", "NOT", "BUFF")
COUNTER = bench("e", ["y"], ["q = DFF(d)", "r = DFF(y)", "d = XOR(q, e)", "y = NAND(q, r)"])


def both_engines(text, **options):
    design, engines = design_of(text), ("vectorless", "simulate")
    return [analyze_design(design, Settings(engine=engine, jobs=1, **options)) for engine in engines]


def plain_rates(striker):
    """By site of a nominal tree: every vector, with the charge integrated on a grid."""
    target, library, charges_fc = striker.target, striker.target.mapped.library, np.arange(10.1, 300, 0.2)
    mapped, loads, stages = target.mapped, target.loads, target.graph.stages
    values, chances = every_vector(target.graph, striker.ones[: mapped.source_count])
    lookups = [StageLookup(stage, library.least_slew_ps) for stage in library.stages]
    density = 56.5 * 2.2e-5 * 3.6 * np.exp(-charges_fc / 10.84) / 10.84 * 0.2

    def state_of(signal, vector):
        return sum(
            values[n, vector] << pin for pin, n in enumerate(mapped.fanin[signal, : mapped.arity[signal]])
        )

    def rate(site, signal, vector):
        state, back = state_of(signal, vector), 1 - values[signal, vector]
        struck, lookup = (
            target.sites.states[target.sites.first_state[site] + state],
            lookups[mapped.model[signal]],
        )
        load, excess = (
            (loads.load_ff[signal, back], loads.miller_ff[signal, back]),
            np.log(charges_fc / struck["critical_fc"]),
        )
        pulses, source = lookup.strike(state, *load, excess, struck["driver_kohm"]), 1
        while not stages["is_endpoint"][signal]:
            ((signal, pin),) = np.argwhere(mapped.fanin == signal)
            state, rest, lookup = (
                state_of(signal, vector),
                values[signal, vector],
                lookups[mapped.model[signal]],
            )
            if not lookup.stage.circuit.passes(pin, state):
                return 0.0
            edges = [table[signal, [rest, 1 - rest]] for table in (loads.load_ff, loads.miller_ff)]
            is_alive = pulses[:, 1] > pulses[:, 0]
            pulses = (
                lookup.propagate(lookup.stage.arc_of[pin, state], source, *edges, pulses)[1]
                * is_alive[:, None]
            )
            source = 0
        spare_ps = pulses[:, 1] - pulses[:, 0] - 100
        captured_ps = spare_ps * norm.cdf(spare_ps / 10) + 10 * norm.pdf(spare_ps / 10)
        return struck["area_um2"] * density @ captured_ps / 1000

    return [
        sum(chance * rate(site, signal, vector) for vector, chance in enumerate(chances))
        for site, signal in enumerate(target.sites.signal)
    ]


@pytest.mark.parametrize("method", ["qmc", "mc"])
def test_the_rate_matches_a_plain_integral(method):
    gates = ["p = NAND(a, b)", "q = NOR(p, c)", "r = NOT(q)", "y = NAND(d, r)"]
    options = {"sigma": 0, "samples": 1 << 16, "input_probabilities": {"c": 0.3}, "method": method}
    striker = striker_of(bench("abcd", "y", gates), **options)
    found = estimate_transients(striker).counted.sites["fit"]
    assert found == pytest.approx(plain_rates(striker), rel=0.002 if method == "qmc" else 0.015)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sigma": 0.1},
        {"capture": "overlap"},
        {"charges_fc": (34, 66, 99, 132)},
        {"die_share": 0.6, "dies": 0},
        {"alpha_emissivity": 10, "alpha_slope_fc": 6},
    ],
)
@pytest.mark.parametrize("seed", range(2))
def test_the_engines_agree_without_fan_out(seed, options):
    ours, simulated = both_engines(tree(seed, kinds=ONE_PATH_KINDS), samples=16_384, **options)
    assert ours.upset_fit == pytest.approx(ours.fit, rel=1e-6)
    assert abs(ours.fit - simulated.fit) < 2 * np.hypot(ours.fit_ci95, simulated.fit_ci95) < 0.06 * ours.fit
    assert ours.alpha_fit == pytest.approx(simulated.alpha_fit, rel=0.05)
    a, b = (result.nodes.set_index("name").sort_index() for result in (ours, simulated))
    assert (abs(a["fit"] - b["fit"]) <= 3 * np.hypot(a["fit_ci95"], b["fit_ci95"])).all()
    for step in ("raw_fit", "after_logical_fit"):
        assert ours.masking[step] == pytest.approx(simulated.masking[step], rel=0.02)


@pytest.mark.parametrize("seed", range(2))
def test_with_xor_cells_the_engines_are_near(seed):
    """Inside an XOR a pulse reaches two pins, and only the simulating engine times it by both."""
    ours, simulated = both_engines(tree(seed), samples=16_384)
    assert ours.fit == pytest.approx(simulated.fit, rel=0.02)
    assert ours.masking["after_logical_fit"] == pytest.approx(
        simulated.masking["after_logical_fit"], rel=0.02
    )


def test_with_fan_out_each_endpoint_agrees_and_fit_is_near():
    ours, simulated = both_engines(tree(3, gates=10, fans_out=True), samples=8192)
    a, b = (result.endpoints.set_index("name").sort_index()["set_fit"] for result in (ours, simulated))
    assert a.to_numpy() == pytest.approx(b.to_numpy(), rel=0.04)
    assert ours.fit < 0.97 * ours.upset_fit
    assert ours.fit == pytest.approx(simulated.fit, rel=0.1)


def test_the_interval_holds_the_converged_value():
    design = load_design("c17")
    truth = estimate_transients(striker_of(design, samples=1 << 17)).fit
    runs = [estimate_transients(striker_of(design, seed=seed, samples=256)) for seed in range(2, 42)]
    assert sum(abs(run.fit - truth) <= run.fit_ci95 for run in runs) >= 34


def test_tasks_add_up():
    striker = striker_of(tree(0))
    plan, stop = fixed_plan(striker.target, 70_000), threading.Event()
    whole = striker.strike(plan, 0, range(plan.pool_count), stop).sites["fit"]
    parts = [
        striker.strike(plan, 0, pools, stop).sites["fit"] for pools in (range(3), range(3, plan.pool_count))
    ]
    assert parts[1].all() and sum(parts) == pytest.approx(whole, rel=1e-9)


def test_the_jobs_do_not_matter():
    assert len({sser.analyze("c17", engine="vectorless", jobs=jobs).fit for jobs in (1, 2)}) == 1


def test_a_held_input_blocks_its_gate():
    text = bench("ab", "y", ["x = NOT(a)", "y = NAND(x, b)", "unused = NOT(a)"])
    nodes = both_engines(text, input_probabilities={"b": 0})[0].nodes.set_index("name")
    assert nodes["fit"]["x"] == 0 < nodes["fit"]["y"]
    assert nodes["status"]["unused"] == "no path"


def test_a_sequential_circuit_says_what_is_simulated():
    ours, simulated = both_engines(COUNTER)
    assert ours.seu_fit == pytest.approx(simulated.seu_fit, rel=0.03)
    assert ours.set_fit == pytest.approx(simulated.set_fit, rel=0.1)
    assert any("Upsets in flip-flops" in note for note in ours.warnings)
    assert not any("Vectorless" in note for note in simulated.warnings)


def test_the_preset_sets_the_papers_conditions_and_typed_options_win(cli):
    paper = json.loads(cli("run", "c17", "--preset", "paper", "--json", "-").out)
    expected = {"engine": "vectorless", "charges_fc": [34, 66, 99, 132], "sigma": 0.05, "window_ps": 100}
    assert expected.items() <= paper["conditions"].items() and paper["lower_bound"]
    assert paper["fit"] == sser.analyze("c17", preset="paper").fit
    typed = ("--sigma", "0", "--preset", "paper", "--engine", "simulate", "--json", "-")
    changed = json.loads(cli("run", "c17", *typed).out)["conditions"]
    assert (expected | {"sigma": 0, "engine": "simulate"}).items() <= changed.items()
    with pytest.raises(InputError, match="preset must be paper"):
        sser.analyze("c17", preset="journal")


def test_alarms_are_refused(cli):
    outcome = cli("run", "c17", "--engine", "vectorless", "--alarm", "*22")
    assert outcome.status == 2 and "need --engine simulate" in outcome.err
