"""Truth tables held in Python integers: bit k is the value when input j equals bit j of k."""

from functools import cache

from sser.netlist.circuit import GateType, Op

# One literal of a product: the input's position, and whether it is negated.
Cube = tuple[tuple[int, bool], ...]


def all_ones(arity: int) -> int:
    return (1 << (1 << arity)) - 1


@cache
def input_table(position: int, arity: int) -> int:
    """The function that equals one of its inputs."""
    run = 1 << position
    return all_ones(arity) // ((1 << run) + 1) << run


def primitive_table(op: Op, arity: int) -> int:
    ones = all_ones(arity)
    if op in (Op.XOR, Op.XNOR):
        table = 0
        for position in range(arity):
            table ^= input_table(position, arity)
    elif op in (Op.OR, Op.NOR):
        table = ones - 1
    elif op in (Op.CONST0, Op.CONST1):
        table = 0
    else:
        table = 1 << ((1 << arity) - 1)
    return ones ^ table if op in (Op.CONST1, Op.NOT, Op.NAND, Op.NOR, Op.XNOR) else table


def truth_table(kind: GateType) -> int:
    return kind.table if kind.op == Op.TABLE else primitive_table(kind.op, kind.arity)


def recognise(table: int, arity: int) -> Op:
    """The primitive with this table, or Op.TABLE."""
    narrow = {0: (Op.CONST0, Op.CONST1), 1: (Op.BUF, Op.NOT)}
    candidates = narrow.get(arity, (Op.AND, Op.NAND, Op.OR, Op.NOR, Op.XOR, Op.XNOR))
    return next((op for op in candidates if primitive_table(op, arity) == table), Op.TABLE)


def widen(table: int, positions: list[int], arity: int) -> int:
    """The same function among `arity` inputs, with its input j moved to `positions[j]`."""
    return sum(
        (table >> sum((row >> position & 1) << j for j, position in enumerate(positions)) & 1) << row
        for row in range(1 << arity)
    )


@cache
def sum_of_products(table: int, arity: int) -> tuple[Cube, ...]:
    """A cover by prime cubes: each row not yet covered grows for as long as it stays inside the function."""
    ones = all_ones(arity)

    def rows_of(cube: Cube) -> int:
        rows = ones
        for position, negated in cube:
            rows &= input_table(position, arity) ^ (ones if negated else 0)
        return rows

    cubes, uncovered = [], table
    while uncovered:
        row = uncovered.bit_length() - 1
        cube = tuple((position, not row >> position & 1) for position in range(arity))
        for literal in tuple(cube):
            larger = tuple(other for other in cube if other != literal)
            if not rows_of(larger) & ~table:
                cube = larger
        cubes.append(cube)
        uncovered &= ~rows_of(cube)
    return tuple(cubes)
