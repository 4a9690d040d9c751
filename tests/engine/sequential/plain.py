"""A slow simulator of one lane that works on the Circuit itself, and random circuits with awkward clocks."""

import random

from sser.netlist.builder import CircuitBuilder
from sser.netlist.circuit import NO_NET, GateType, Op
from sser.netlist.truth import truth_table


class Plain:
    """Starts just after a rising edge. `clocks` are positions among the inputs."""

    def __init__(self, circuit, clocks, state, previous_inputs):
        self.circuit, self.clocks, self.implicit_clock = circuit, sorted(clocks), 1
        self.value = [0] * len(circuit.net_names) + [0]  # NO_NET reads as 0
        self.gates = [
            (int(out), truth_table(circuit.gate_types[kind]), circuit.gate_inputs(gate).tolist())
            for gate, (out, kind) in enumerate(zip(circuit.gate_output, circuit.gate_type, strict=True))
        ]
        for position, net in enumerate(circuit.inputs):
            self.value[net] = 1 if position in clocks else int(previous_inputs[position])
        for register, bit in zip(circuit.registers, state, strict=True):
            self.value[register.state_net] = int(bit)
        self._evaluate()

    @property
    def state(self):
        return [self.value[register.state_net] for register in self.circuit.registers]

    def cycle(self, inputs, upset=None, wrong_endpoints=()):
        """Returns the outputs. `upset` is (register, half of the cycle)."""
        circuit = self.circuit
        wrong_registers = {endpoint - len(circuit.outputs) for endpoint in wrong_endpoints}
        self._event({n: int(inputs[p]) for p, n in enumerate(circuit.inputs) if p not in self.clocks})
        for half in (0, 1):
            if upset and upset[1] == half:
                net = circuit.registers[upset[0]].state_net
                self._event({net: 1 - self.value[net]})
            outputs = [self.value[net] ^ (k in wrong_endpoints) for k, net in enumerate(circuit.outputs)]
            self._event({circuit.inputs[p]: half for p in self.clocks}, half, wrong_registers)
        return outputs

    def _level(self, register):
        level = self.implicit_clock if register.clock_net == NO_NET else self.value[register.clock_net]
        return level ^ register.clock_inverted

    def _evaluate(self):
        value = self.value
        for out, table, fanin in self.gates:
            value[out] = table >> sum(value[net] << pin for pin, net in enumerate(fanin)) & 1

    def _event(self, changes, implicit_clock=None, wrong_registers=()):
        registers, value = self.circuit.registers, self.value
        data = [value[r.data_net] ^ (k in wrong_registers) for k, r in enumerate(registers)]
        blocked = [value[r.clear_net] or value[r.preset_net] for r in registers]
        levels = [self._level(r) for r in registers]
        for k in wrong_registers:
            if k >= 0 and registers[k].is_latch and levels[k] and not blocked[k]:
                value[registers[k].state_net] = data[k]
        for net, bit in changes.items():
            value[net] = bit
        if implicit_clock is not None:
            self.implicit_clock = implicit_clock
        while True:
            self._evaluate()
            following = self.state
            for k, register in enumerate(registers):
                level = self._level(register)
                if register.is_latch and level:
                    following[k] = value[register.data_net]
                elif level and not levels[k] and not blocked[k]:
                    following[k] = data[k]
                levels[k] = level
                clear, preset = value[register.clear_net], value[register.preset_net]
                if clear or preset:
                    following[k] = int(register.preset_wins) if clear and preset else preset
            if following == self.state:
                return
            for register, bit in zip(registers, following, strict=True):
                value[register.state_net] = bit


def clocked_circuit(seed, registers=10, gates=25):
    """Latches, resets, and gated, divided and falling clocks. Input 0 is the clock."""
    rng = random.Random(seed)
    builder = CircuitBuilder(f"clocked{seed}")
    clock, *inputs = (builder.net(name) for name in ("clk", "a", "b", "c", "clear", "preset"))
    for net in (clock, *inputs):
        builder.add_input(net)
    count = iter(range(10**6))

    def tangle(sources, size):
        nets = list(sources)
        for _ in range(size):
            arity = rng.randint(2, min(4, len(nets)))
            kind = rng.choice([Op.AND, Op.NOR, Op.XOR, Op.XNOR, Op.TABLE, Op.TABLE])
            if kind == Op.TABLE:
                kind = GateType(Op.TABLE, arity, rng.getrandbits(1 << arity), is_virtual=True)
            nets.append(builder.net(f"n{next(count)}"))
            builder.add_gate(kind, nets[-1], rng.sample(nets[:-1], arity))
        return nets

    states = [builder.net(f"q{k}") for k in range(registers)]
    is_latch = [rng.random() < 0.25 for _ in states]
    flip_flops = [net for net, latch in zip(states, is_latch, strict=True) if not latch]
    logic = tangle([*inputs[:3], *states], gates)
    for k, state in enumerate(states):
        earlier = [net for net in states[:k] if net in flip_flops]
        clock_net, style = clock, rng.random()
        if style < 0.3:
            enable, clock_net = builder.net(f"enable{k}"), builder.net(f"gated{k}")
            condition = tangle([*inputs[:3], *flip_flops], 2)[-1]
            builder.add_register(
                f"gate{k}", enable, condition, clock_net=clock, clock_inverted=True, is_latch=True
            )
            builder.add_gate(Op.AND, clock_net, [clock, enable])
        elif style < 0.5 and earlier and not is_latch[k]:
            clock_net = rng.choice(earlier)
        # A latch reads only what lies before it, so that open latches form no loop.
        data = tangle([*inputs[:3], *states[:k]], 2)[-1] if is_latch[k] else rng.choice(logic[-gates:])
        builder.add_register(
            f"q{k}",
            state,
            data,
            clock_net=clock_net,
            clock_inverted=rng.random() < 0.3,
            is_latch=is_latch[k],
            clear_net=rng.choice([NO_NET, NO_NET, inputs[3]]),
            preset_net=rng.choice([NO_NET, NO_NET, NO_NET, inputs[4]]),
            preset_wins=rng.random() < 0.5,
        )
    for net in logic[-2:]:
        builder.add_output(net)
    return builder.build()
