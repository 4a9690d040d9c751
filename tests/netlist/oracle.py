"""A plain simulator, and ways to compare circuits with each other and with outside tools."""

import random
import subprocess
from functools import reduce
from operator import and_, or_, xor

from sser.netlist.circuit import NO_NET, Op

VECTORS = 256
ONES = (1 << VECTORS) - 1
_FOLD = {Op.AND: and_, Op.NAND: and_, Op.OR: or_, Op.NOR: or_, Op.XOR: xor, Op.XNOR: xor}


def stimulus(name):
    """Random bits that depend on the name alone."""
    return random.Random(name).getrandbits(VECTORS)


def simulate(circuit, value_of=stimulus):
    """Every net's value in all vectors at once, given those of the inputs and states by name."""
    values = [0] * len(circuit.net_names)
    for net in [*circuit.inputs.tolist(), *(register.state_net for register in circuit.registers)]:
        values[net] = value_of(circuit.net_names[net])
    for kind, output, inputs in circuit.gates():
        operands = [values[net] for net in inputs]
        if kind.op == Op.TABLE:
            rows = [ONES * (kind.table >> row & 1) for row in range(1 << kind.arity)]
            for operand in operands:
                rows = [
                    low & ~operand | high & operand for low, high in zip(rows[::2], rows[1::2], strict=True)
                ]
            value = rows[0]
        else:
            value = reduce(_FOLD.get(kind.op, or_), operands) if operands else 0
        values[output] = value ^ ONES if kind.op in (Op.CONST1, Op.NOT, Op.NAND, Op.NOR, Op.XNOR) else value
    return values


def outputs_of(circuit, value_of=stimulus):
    values = simulate(circuit, value_of)
    return {name: values[net] for name, net in zip(circuit.output_names, circuit.outputs, strict=True)}


def next_states_of(circuit, value_of=stimulus):
    values = simulate(circuit, value_of)
    return {circuit.net_names[r.state_net]: values[r.data_net] for r in circuit.registers}


def structure(circuit):
    """All that the order of gates and the numbering of nets leave unchanged."""

    def name(net):
        return None if net == NO_NET else circuit.net_names[net]

    gates = {
        name(output): (kind, tuple(map(name, inputs)), instance, circuit.block_names[block])
        for (kind, output, inputs), instance, block in zip(
            circuit.gates(), circuit.gate_names, circuit.gate_block, strict=True
        )
    }
    registers = {
        name(r.state_net): (
            *map(name, (r.data_net, r.clock_net, r.clear_net, r.preset_net)),
            *(r.name, r.cell, r.clock_inverted, r.is_latch, r.preset_wins, r.initial_value),
        )
        for r in circuit.registers
    }
    outputs = dict(zip(circuit.output_names, map(name, circuit.outputs), strict=True))
    return {
        "inputs": list(map(name, circuit.inputs)),
        "outputs": outputs,
        "gates": gates,
        "registers": registers,
    }


def icarus_outputs(program, folder, circuit, *sources):
    """What Icarus Verilog makes of the source of `circuit`, whose ports must have distinct plain names."""
    inputs = [name for port in circuit.ports if port.direction == "input" for name in port.bit_names]
    outputs = [name for port in circuit.ports if port.direction == "output" for name in port.bit_names]
    columns = [f"{stimulus(name):0{VECTORS}b}" for name in inputs]
    (folder / "vectors.txt").write_text("\n".join(map("".join, zip(*columns, strict=True))))
    left = {"input": len(inputs), "output": len(outputs)}
    connections = []
    for port in circuit.ports:
        low = left[port.direction] = left[port.direction] - len(port.nets)
        connections.append(f".\\{port.name} ({port.direction}s[{low + len(port.nets) - 1}:{low}])")
    (folder / "bench.v").write_text(f"""
        module sser_bench;
          reg [{len(inputs) - 1}:0] vectors [0:{VECTORS - 1}], inputs;
          wire [{len(outputs) - 1}:0] outputs;
          integer i;
          {circuit.name} dut({", ".join(connections)});
          initial begin
            $readmemb("vectors.txt", vectors);
            for (i = 0; i < {VECTORS}; i = i + 1) begin
              inputs = vectors[i];
              #100 $display("=%b", outputs);
            end
          end
        endmodule""")
    run(folder, program("iverilog"), "-s", "sser_bench", "-o", "bench.vvp", "bench.v", *sources)
    rows = [line[1:] for line in run(folder, program("vvp"), "bench.vvp").split() if line.startswith("=")]
    return {name: int("".join(bits), 2) for name, bits in zip(outputs, zip(*rows, strict=True), strict=True)}


def run(folder, *command):
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-2000:] + result.stderr[-2000:]
    return result.stdout
