import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sser.errors import InputError
from sser.netlist.builder import CircuitBuilder
from sser.netlist.circuit import Op
from sser.netlist.generators import large_design, random_circuit
from sser.netlist.truth import input_table, recognise, sum_of_products
from tests.netlist.oracle import structure


def shuffled(circuit, seed):
    builder = CircuitBuilder(circuit.name)
    nets = [builder.net(name) for name in circuit.net_names]
    for net in circuit.inputs:
        builder.add_input(nets[net])
    for net in circuit.outputs:
        builder.add_output(nets[net])
    for register in circuit.registers:
        builder.add_register(register.name, nets[register.state_net], nets[register.data_net])
    gates = list(circuit.gates())
    random.Random(seed).shuffle(gates)
    for kind, output, inputs in gates:
        builder.add_gate(kind, nets[output], [nets[net] for net in inputs])
    return builder.build()


def assert_levelised(circuit):
    level = [0] * len(circuit.net_names)
    for (_, output, inputs), stated in zip(circuit.gates(), circuit.gate_level, strict=True):
        assert all(net < output for net in inputs)
        level[output] = 1 + max((level[net] for net in inputs), default=0)
        assert stated == level[output]
    assert (np.diff(circuit.gate_level) >= 0).all()


@given(st.integers(0, 10**6))
def test_the_order_of_gates_does_not_matter(seed):
    circuit = random_circuit(seed, gates=60, flip_flops=3)
    again = shuffled(circuit, seed)
    assert structure(again) == structure(circuit)
    assert_levelised(again)


def test_wide_levels_are_levelised_like_narrow_ones():
    assert_levelised(shuffled(large_design(3000), 1))


def test_connected_nets_take_the_name_of_a_port_and_then_of_the_highest_net():
    builder = CircuitBuilder("top")
    a, y = builder.net("a"), builder.net("y")
    deep, high, driven = builder.new_net("u/v/n", 2), builder.new_net("n"), builder.new_net("u/out", 1)
    builder.add_input(a)
    builder.add_output(y)
    builder.add_gate(Op.NOT, deep, [a])
    builder.add_gate(Op.NOT, driven, [high])
    builder.connect(high, deep)
    builder.connect(driven, y)
    circuit = builder.build()
    assert circuit.net_names == ["a", "n", "y"]
    assert circuit.aliases == {"u/v/n": 1, "u/out": 2}


def test_an_invented_name_never_takes_a_users():
    builder = CircuitBuilder("top")
    a, y = builder.net("a"), builder.net("y")
    invented, users = builder.invent_net(y, "not"), builder.net("y$not")
    builder.add_input(a)
    builder.add_output(y)
    builder.add_gate(Op.NOT, invented, [a])
    builder.add_gate(Op.BUF, users, [a])
    builder.add_gate(Op.AND, y, [invented, users])
    circuit = builder.build()
    assert circuit.net_names == ["a", "y$not$2", "y$not", "y"]
    assert circuit.invented_nets == {1: 3}
    assert circuit.counts.gates == 2


def test_a_very_long_loop_is_cut_short_in_the_message():
    builder = CircuitBuilder("ring")
    for index in range(5000):
        builder.add_gate(Op.NOT, builder.net(f"n{(index + 1) % 5000}"), [builder.net(f"n{index}")])
    builder.add_output(builder.net("n0"))
    with pytest.raises(InputError, match=r"loop: n1 -> n2 -> .* -> 4800 more nets -> n1$"):
        builder.build()


@given(st.integers(0, 5).flatmap(lambda arity: st.tuples(st.just(arity), st.integers(0, 2**2**arity - 1))))
def test_a_sum_of_products_covers_exactly_its_table(function):
    arity, table = function
    for row in range(1 << arity):
        covered = any(
            all(row >> at & 1 != negated for at, negated in c) for c in sum_of_products(table, arity)
        )
        assert covered == table >> row & 1


def test_primitives_are_recognised_by_their_tables():
    assert [input_table(position, 3) for position in range(3)] == [0xAA, 0xCC, 0xF0]
    tables = {
        0x80: Op.AND,
        0x7F: Op.NAND,
        0xFE: Op.OR,
        0x01: Op.NOR,
        0x96: Op.XOR,
        0x69: Op.XNOR,
        0xE8: Op.TABLE,
    }
    assert {table: recognise(table, 3) for table in tables} == tables
