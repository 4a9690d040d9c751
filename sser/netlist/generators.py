"""Circuits made from a rule or a seed, for examples, tests and benchmarks."""

import random

import numpy as np

from sser.netlist.builder import CircuitBuilder, without_cycle_collection
from sser.netlist.circuit import Circuit, Op

# Gates and their shares, chosen to resemble synthesised logic: mostly inverting, and two inputs or so.
_GATE_MIX = (
    (Op.NOT, 1, 0.14),
    (Op.BUF, 1, 0.04),
    (Op.NAND, 2, 0.26),
    (Op.NOR, 2, 0.18),
    (Op.NAND, 3, 0.06),
    (Op.NOR, 3, 0.04),
    (Op.NAND, 4, 0.02),
    (Op.AND, 2, 0.08),
    (Op.OR, 2, 0.06),
    (Op.XOR, 2, 0.07),
    (Op.XNOR, 2, 0.05),
)
_GATES_PER_BLOCK = 2000
_GATES_PER_FLIP_FLOP = 8
_MAX_DEPTH = 30
_CONTROL_NETS_PER_BLOCK = 4


def chain(length: int) -> Circuit:
    """Inverters in a row."""
    builder = CircuitBuilder(f"chain{length}")
    nets = [builder.new_net(name) for name in ("a", *(f"n{index}" for index in range(1, length)), "y")]
    builder.add_input(nets[0])
    for index in range(length):
        builder.add_gate(Op.NOT, nets[index + 1], (nets[index],))
    builder.add_output(nets[-1])
    return builder.build()


def multiplier(bits: int) -> Circuit:
    """p = a × b, unsigned, with bit 0 the lowest: a carry-save array, then a ripple-carry row."""
    if bits < 2:
        raise ValueError("a multiplier needs at least 2 bits")
    builder = CircuitBuilder(f"mul_{bits}")

    def gate(op: Op, name: str, *inputs: int) -> int:
        builder.add_gate(op, builder.net(name), inputs)
        return builder.net(name)

    def add(place: str, terms: list[int]) -> tuple[int, int]:
        """The sum and carry of two or three bits."""
        if len(terms) == 2:
            return gate(Op.XOR, f"s{place}", *terms), gate(Op.AND, f"c{place}", *terms)
        half = gate(Op.XOR, f"h{place}", *terms[:2])
        no_carries = gate(Op.NAND, f"g{place}", *terms[:2]), gate(Op.NAND, f"t{place}", half, terms[2])
        return gate(Op.XOR, f"s{place}", half, terms[2]), gate(Op.NAND, f"c{place}", *no_carries)

    a, b = ([builder.net(f"{operand}{bit}") for bit in range(bits)] for operand in "ab")
    for net in a + b:
        builder.add_input(net)
    columns: list[list[int]] = [[] for _ in range(2 * bits)]
    for row in range(bits):
        carries = {}
        for column in range(row, row + bits):
            columns[column].append(gate(Op.AND, f"pp{row}_{column}", a[column - row], b[row]))
            if len(columns[column]) > 1:
                total, carries[column + 1] = add(f"{row}_{column}", columns[column])
                columns[column] = [total]
        for column, carry in carries.items():
            columns[column].append(carry)
    for column, terms in enumerate(columns):
        if len(terms) > 1:
            terms[0], carry = add(f"{bits}_{column}", terms)
            columns[column + 1].append(carry)
        product = builder.net(f"p{column}")
        builder.connect(product, terms[0])
        builder.add_output(product)
    return builder.build()


def random_circuit(
    seed: int, *, gates: int = 30, inputs: int = 5, flip_flops: int = 0, max_fanin: int = 4
) -> Circuit:
    """A tangle of every primitive, with much reconvergence. A gate that nothing reads is an output."""
    chance = random.Random(seed)
    builder = CircuitBuilder(f"random_{seed}")
    nets = [builder.net(f"i{index}") for index in range(inputs)]
    for net in nets:
        builder.add_input(net)
    states = [builder.net(f"q{index}") for index in range(flip_flops)]
    nets += states
    unread: dict[int, None] = {}
    for index in range(gates):
        op = chance.choice([Op.BUF, Op.NOT, Op.AND, Op.NAND, Op.NAND, Op.OR, Op.NOR, Op.NOR, Op.XOR, Op.XNOR])
        pool = nets[-max(8, max_fanin) :] if chance.random() < 0.7 else nets
        arity = 1 if op in (Op.BUF, Op.NOT) else chance.choice([2, chance.randint(2, max_fanin)])
        sources = chance.sample(pool, arity) if arity <= len(pool) else chance.choices(pool, k=arity)
        for net in sources:
            unread.pop(net, None)
        nets.append(builder.net(f"g{index}"))
        unread[nets[-1]] = None
        builder.add_gate(op, nets[-1], sources)
    for state in states:
        builder.add_register(builder.name_of(state), state, chance.choice(nets[-gates:]))
    for net in unread:
        builder.add_output(net)
    return builder.build()


def large_design(gates: int, seed: int = 0) -> Circuit:
    """A sequential design of exactly `gates` gates, in blocks of about 2,000, with no dead logic.

    Each block is up to 30 levels deep and narrows as its paths end in flip-flops, one for every eight
    gates. Most pins read a near neighbour; a few read a control net of high fan-out, or the block before.
    """
    if gates < 100:
        raise ValueError("a large design has at least 100 gates")
    rng = np.random.default_rng(seed)
    builder = CircuitBuilder(f"design_{gates}")
    blocks = max(1, round(gates / _GATES_PER_BLOCK))
    with without_cycle_collection():
        outside = [builder.new_net(f"in{index}") for index in range(64)]
        for net in outside:
            builder.add_input(net)
        for block in range(blocks):
            builder.block = builder.block_index(f"b{block}")
            states = _add_block(builder, f"b{block}/", (gates + block) // blocks, outside, rng)
            for net in states[-4:]:
                builder.add_output(net)
            outside = outside[:64] + states
        return builder.build()


def _level_widths(gates: int) -> list[int]:
    """Falling geometrically from the number of flip-flops, and adding up to `gates`."""
    shares = (1 - 1 / _GATES_PER_FLIP_FLOP) ** np.arange(_MAX_DEPTH)
    widths = (gates * shares / shares.sum()).astype(int)
    widths[: gates - widths.sum()] += 1
    return list(widths[widths > 0].tolist())


def _add_block(
    builder: CircuitBuilder, prefix: str, gates: int, outside: list[int], rng: np.random.Generator
) -> list[int]:
    """Returns the block's state nets."""
    widths = _level_widths(gates)
    states = [builder.new_net(f"{prefix}q{index}") for index in range(widths[0])]
    nets = np.array(states + [builder.new_net(f"{prefix}n{index}") for index in range(gates)])
    level_width = np.array([len(states), *widths])
    level_start = np.cumsum(level_width) - level_width
    level = np.repeat(np.arange(1, len(level_width)), widths)[:, None]
    across = (np.arange(len(states), len(nets))[:, None] - level_start[level]) / level_width[level]

    shape = gates, max(arity for _, arity, _ in _GATE_MIX)
    source_level = np.maximum(level - rng.geometric(0.35, shape), 0)
    offset = rng.geometric(0.25, shape) * rng.choice([-1, 1], shape)
    source_level[:, 0], offset[:, 0] = level[:, 0] - 1, 0  # the first pin carries each path one level on
    position = (np.rint(across * level_width[source_level]).astype(int) + offset) % level_width[source_level]
    sources = nets[level_start[source_level] + position]
    far = rng.random(shape)
    far[:, 0] = 1
    sources = np.where(far < 0.10, rng.choice(outside, shape), sources)
    sources = np.where(far < 0.06, rng.choice(states[:_CONTROL_NETS_PER_BLOCK], shape), sources)

    kinds = rng.choice(len(_GATE_MIX), gates, p=[share for *_, share in _GATE_MIX]).tolist()
    for output, kind, row in zip(nets[len(states) :].tolist(), kinds, sources.tolist(), strict=True):
        op, arity, _ = _GATE_MIX[kind]
        distinct = list(dict.fromkeys(row[:arity]))
        builder.add_gate(op if len(distinct) > 1 or arity == 1 else Op.NOT, output, distinct)
    path_ends = rng.permutation(np.setdiff1d(nets[len(states) :], sources[:, 0])).tolist()
    for state, data in zip(states, path_ends, strict=True):
        builder.add_register(builder.name_of(state), state, data)
    return states
