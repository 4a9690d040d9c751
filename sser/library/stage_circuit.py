"""The transistors of one inverting stage."""

from dataclasses import dataclass

from sser.formats.spice import Transistor

MAX_STAGE_INPUTS = 6


@dataclass(frozen=True)
class StageCircuit:
    """A stage at its smallest size. Its nodes are vdd, vss, y, the inputs i0, i1, ... and s0, s1, ...

    A state is the inputs' values as a number, with input j in bit j.
    """

    input_count: int
    table: int  # bit k is the output in state k
    states: tuple[int, ...]  # those in which exactly one network conducts; its cell reaches no other
    transistors: tuple[Transistor, ...]

    def value(self, state: int) -> int:
        return self.table >> state & 1

    def passes(self, pin: int, state: int) -> bool:
        return self.value(state) != self.value(state ^ 1 << pin)

    @property
    def arcs(self) -> list[tuple[int, int]]:
        """Each (pin, state) from which a change of that pin changes the output."""
        return [
            (pin, state)
            for pin in range(self.input_count)
            for state in self.states
            if self.passes(pin, state) and state ^ 1 << pin in self.states
        ]
