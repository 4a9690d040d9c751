"""Boolean expressions as primitive gates, the same whichever format they were written in."""

from collections.abc import Sequence

from sser.netlist.builder import CircuitBuilder
from sser.netlist.circuit import Op

# A literal is a net, or `~net` (a negative number) for its complement.
Literal = int

_ALL_NEGATED = {Op.AND: Op.NOR, Op.OR: Op.NAND}
_DUAL = {Op.AND: Op.OR, Op.OR: Op.AND}


class Logic:
    """Adds gates over literals. The readers of a net's complement share one inverter in each block."""

    def __init__(self, builder: CircuitBuilder):
        self._builder = builder
        self._complements: dict[tuple[int, int], int] = {}

    def net(self, literal: Literal, feeds: int) -> int:
        if literal >= 0:
            return literal
        builder = self._builder
        complement = self._complements.get((literal, builder.block))
        if complement is None:
            complement = self._complements[literal, builder.block] = builder.invent_net(feeds, "not")
            builder.add_gate(Op.NOT, complement, (~literal,))
        return complement

    def copy(self, output: int, literal: Literal) -> None:
        if literal >= 0:
            self._builder.connect(output, literal)
        else:
            self._builder.add_gate(Op.NOT, output, (~literal,))

    def gate(self, op: Op, output: int, literals: Sequence[Literal], inverted: bool = False) -> None:
        """Drives `output` with the AND, OR or XOR of `literals`, or with the complement of that."""
        builder = self._builder
        if not literals:
            builder.add_gate(Op.CONST1 if (op == Op.AND) != inverted else Op.CONST0, output, ())
        elif len(literals) == 1:
            self.copy(output, ~literals[0] if inverted else literals[0])
        elif op == Op.XOR:
            is_even = (inverted + sum(literal < 0 for literal in literals)) % 2 == 0
            builder.add_gate(Op.XOR if is_even else Op.XNOR, output, [max(lit, ~lit) for lit in literals])
        else:
            if inverted:
                op, literals = _DUAL[op], [~literal for literal in literals]
            if max(literals) < 0:
                builder.add_gate(_ALL_NEGATED[op], output, [~literal for literal in literals])
            else:
                builder.add_gate(op, output, [self.net(literal, output) for literal in literals])

    def term(self, op: Op, literals: Sequence[Literal], feeds: int) -> Literal:
        """The same as `gate`, on a net of its own."""
        if len(literals) == 1:
            return literals[0]
        net = self._builder.invent_net(feeds, op.name.lower())
        self.gate(op, net, literals)
        return net

    def sum_of_products(
        self, output: int, cubes: Sequence[Sequence[Literal]], inverted: bool = False
    ) -> None:
        if len(cubes) == 1:
            self.gate(Op.AND, output, cubes[0], inverted)
        else:
            self.gate(Op.OR, output, [self.term(Op.AND, cube, output) for cube in cubes], inverted)
