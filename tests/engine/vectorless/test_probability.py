import numpy as np
import pytest

from sser.engine.vectorless.probability import signal_probabilities
from tests.engine.vectorless.circuits import bench, every_vector, layers, striker_of, tree


def graph_and_inputs(text, seed=0):
    graph = striker_of(text).target.graph
    return graph, np.random.default_rng(seed).uniform(0.1, 0.9, graph.source_count)


def exact(graph, source_ones):
    values, chances = every_vector(graph, source_ones)
    return values @ chances


def plain_dwaa(graph, source_ones):
    stages = graph.stages

    def evaluate(stage, ones):
        pins = stage["fanin"][: stage["arity"]]
        states = [s for s in range(1 << len(pins)) if int(stage["table"]) >> s & 1]
        return sum(
            np.prod([ones[n] if s >> k & 1 else 1 - ones[n] for k, n in enumerate(pins)]) for s in states
        )

    def propagate(forced):
        ones = []
        for signal, stage in enumerate(stages):
            free = source_ones[signal] if signal < graph.source_count else evaluate(stage, ones)
            ones.append(forced.get(signal, free))
        return np.array(ones)

    plain, stems = propagate({}), np.flatnonzero(stages["fanout_end"] - stages["fanout_start"] > 1)
    mixtures = np.array([plain[s] * propagate({s: 1}) + (1 - plain[s]) * propagate({s: 0}) for s in stems])
    weights, ones = abs(mixtures - plain), plain.copy()
    for signal in range(graph.source_count, len(stages)):
        if weights[:, signal].max() > 1e-12:
            ones[signal] = np.average(mixtures[:, signal], weights=weights[:, signal])
        else:
            ones[signal] = evaluate(stages[signal], ones)
    return ones


@pytest.mark.parametrize("seed", range(8))
def test_they_are_exact_where_no_paths_meet(seed):
    graph, inputs = graph_and_inputs(tree(seed, fans_out=seed % 2), seed)
    assert signal_probabilities(graph, inputs) == pytest.approx(exact(graph, inputs), abs=1e-12)


def test_one_stem_is_corrected_exactly_but_only_within_reach():
    gates = ["p = NAND(s, a)", "q = NAND(s, b)", "y = NAND(p, q)"]
    graph, (s, a, b) = graph_and_inputs(bench("sab", "y", gates))
    assert signal_probabilities(graph, [s, a, b])[-1] == pytest.approx(s * (a + b - a * b))
    assert signal_probabilities(graph, [s, a, b], 2)[-1] == pytest.approx(1 - (1 - s * a) * (1 - s * b))


@pytest.mark.parametrize("gates", [["y = NAND(a, a)"], ["n = NOT(a)", "y = NOR(a, n)"]])
def test_a_gate_may_read_one_signal_twice(gates):
    graph, inputs = graph_and_inputs(bench("a", "y", gates))
    assert signal_probabilities(graph, inputs, 0) == pytest.approx(exact(graph, inputs))


@pytest.mark.parametrize("seed", range(4))
def test_they_match_a_plain_version_of_the_algorithm(seed):
    graph, inputs = graph_and_inputs(layers(seed), seed)
    is_live = graph.stages["is_endpoint"] | (graph.stages["fanout_end"] > graph.stages["fanout_start"])
    found, expected = signal_probabilities(graph, inputs), plain_dwaa(graph, inputs)
    assert found[is_live] == pytest.approx(expected[is_live], abs=1e-9)


def test_the_correction_brings_them_closer():
    errors = np.zeros(2)
    for seed in range(8):
        graph, inputs = graph_and_inputs(layers(seed), seed)
        truth = exact(graph, inputs)
        errors += [abs(signal_probabilities(graph, inputs, reach) - truth).mean() for reach in (0, 64)]
    assert errors[1] < 0.7 * errors[0]
