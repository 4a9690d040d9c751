import numpy as np
import pytest

from sser.engine.design import Design
from sser.library.storage import default_library
from sser.netlist.generators import multiplier
from tests.engine.vectorless.circuits import bench, every_vector, striker_of, tree


def reach_by_site(striker):
    """The expected number of endpoints that a pulse on each site finds open."""
    states = striker.origins.states
    reach = states["chance"] * striker.paths.junctions["reach"][states["junction"]]
    return np.add.reduceat(reach, striker.target.sites.first_state[:-1])


def endpoints_flipped(striker):
    target = striker.target
    inputs, endpoints = striker.ones[: target.graph.source_count], target.mapped.endpoint_signal
    values, chances = every_vector(target.graph, inputs)
    flips = [every_vector(target.graph, inputs, site)[0] != values for site in target.sites.signal]
    return [flipped[endpoints].sum(axis=0) @ chances for flipped in flips]


@pytest.mark.parametrize("seed", range(12))
def test_logical_masking_is_exact_where_no_paths_meet(seed):
    striker = striker_of(tree(seed, fans_out=seed % 2), input_probabilities={"i0": 0.2, "i1": 0.7})
    assert reach_by_site(striker) == pytest.approx(endpoints_flipped(striker), rel=1e-5)


def test_it_is_exact_through_an_xor_of_gates_and_inverters():
    gates = [
        "x = NAND(a, c)",
        "nx = NOT(x)",
        "nb = NOT(b)",
        "p = AND(x, nb)",
        "q = AND(nx, b)",
        "y = OR(p, q)",
    ]
    striker = striker_of(bench("abc", "y", gates))
    assert reach_by_site(striker) == pytest.approx(endpoints_flipped(striker), rel=1e-5)


def test_an_endpoint_counts_once_however_many_paths_are_open():
    gates = ["n0 = NOT(a)"]
    for k in range(30):  # a falling pulse has two open paths through each diamond
        gates += [f"p{k} = BUFF(n{k})", f"q{k} = BUFF(n{k})", f"n{k + 1} = AND(p{k}, q{k})"]
    assert striker_of(bench("a", ["n30"], gates)).paths.junctions["reach"].max() == pytest.approx(1)


def test_paths_stay_bounded_with_more_endpoints_than_are_listed():
    reach = reach_by_site(striker_of(Design(multiplier(40), default_library())))
    assert 20 < reach.max() <= 80 * 1.001


@pytest.mark.parametrize("outputs", [2, 200])
def test_captures_at_the_same_time_count_once(outputs):
    names = [f"y{k}" for k in range(outputs)]
    striker = striker_of(bench("a", names, ["x = NOT(a)", *(f"{name} = NOT(x)" for name in names)]))
    fork = striker.paths.junctions[striker.origins.states["junction"][0]]
    assert fork["reach"] == pytest.approx(outputs)
    assert fork["fit_share"] == pytest.approx(1 / outputs)


def test_captures_far_apart_in_time_both_count():
    gates = ["n0 = NOT(a)", *(f"n{k + 1} = NOT(n{k})" for k in range(40))]
    striker = striker_of(bench("a", ["n0", "n40"], gates))
    assert striker.paths.junctions["fit_share"].min() == pytest.approx(1, abs=0.01)
