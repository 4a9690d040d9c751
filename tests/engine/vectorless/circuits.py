"""Small circuits whose answers can be had by trying every vector."""

import numpy as np

from sser.engine.design import Design
from sser.engine.faults import make_workload
from sser.engine.settings import Settings
from sser.engine.strikers import make_striker
from sser.engine.target import prepare_target
from sser.formats.bench import parse_bench
from sser.library.storage import default_library

ARITIES = {"NOT": [1], "BUFF": [1], "XOR": [2], "XNOR": [2]}


def design_of(text):
    return Design(parse_bench(text, "made.bench", "made"), default_library())


def striker_of(design, **options):
    design = design_of(design) if isinstance(design, str) else design
    settings = Settings(**{"engine": "vectorless", "jobs": 1} | options)
    return make_striker(prepare_target(design, settings), make_workload(design, settings))


def bench(inputs, outputs, gates):
    return "\n".join([*(f"INPUT({n})" for n in inputs), *(f"OUTPUT({n})" for n in outputs), *gates]) + "\n"


def tree(seed, gates=7, kinds=("NAND", "NOR", "AND", "OR", "NOT", "BUFF", "XOR", "XNOR"), fans_out=False):
    """No two paths meet. With `fans_out`, each gate reads one earlier gate, and inputs of its own."""
    rng, inputs, unread, lines = np.random.default_rng(seed), [], [], []
    for number in range(gates):
        kind, pins = rng.choice(kinds), []
        for pin in range(rng.choice(ARITIES.get(kind, [2, 2, 3]))):
            if fans_out and pin == 0 and number:
                pins.append(f"g{rng.integers(number)}")
            elif not fans_out and unread and rng.random() < 0.7:
                pins.append(unread[rng.integers(len(unread))])
            else:
                inputs.append(f"i{len(inputs)}")
                pins.append(inputs[-1])
            unread = [net for net in unread if net not in pins]
        lines.append(f"g{number} = {kind}({', '.join(rng.permutation(pins))})")
        unread.append(f"g{number}")
    return bench(inputs, unread, lines)


def layers(seed, width=8, depth=5):
    """Two-input gates that read the layer before: paths meet often, but never at the very next gate."""
    rng, lines = np.random.default_rng(seed), []
    for layer in range(1, depth + 1):
        for place in range(width):
            a, b = rng.choice(width, 2, replace=False)
            lines.append(
                f"n{layer}_{place} = {rng.choice(['NAND', 'NOR'])}(n{layer - 1}_{a}, n{layer - 1}_{b})"
            )
    return bench([f"n0_{k}" for k in range(width)], [f"n{depth}_{k}" for k in range(width)], lines)


def every_vector(graph, source_ones, flipped=None):
    """Each signal's value by [signal, vector], and each vector's chance."""
    count = graph.source_count
    values = [np.arange(1 << count) >> source & 1 for source in range(count)]
    chances = np.prod([np.where(bits, p, 1 - p) for bits, p in zip(values, source_ones, strict=True)], axis=0)
    for signal, stage in enumerate(graph.stages[count:], count):
        state = sum(values[stage["fanin"][pin]] << pin for pin in range(stage["arity"]))
        values.append(int(stage["table"]) >> state & 1 ^ (signal == flipped))
    return np.array(values), chances
