"""Small designs whose answers can be worked out by hand, and a short way to analyse their upsets."""

import numpy as np

from sser.engine.sequential.errors import Effort, Transients, analyze_errors, timing_of
from sser.engine.sequential.settings import SafetySettings, WorkloadSettings
from sser.engine.sequential.upsets import Exposure, upset_rates
from sser.engine.sequential.workload import Workload
from sser.formats.bench import parse_bench
from sser.library.flip_flop import FlipFlopModel, SensitiveNode
from sser.netlist.builder import CircuitBuilder
from sser.netlist.circuit import Op

EXPOSURE = Exposure(fit_per_um2=1.0, charge_slope_fc=10.0)
NO_TRANSIENTS = Transients(np.zeros((8, 0)), np.zeros(0, int), None)


def flip_flop(fit=((1, 1), (1, 1)), clock_to_q_ps=0.0, setup_ps=0.0):
    """Flips at `fit[clock level][stored value]` under EXPOSURE."""
    nodes = tuple(
        SensitiveNode("n", clock, stored, data, fit[clock][stored], 0.0)
        for clock in (0, 1)
        for stored in (0, 1)
        for data in (0, 1)
    )
    return FlipFlopModel("DFF_X1", 24, 3.0, clock_to_q_ps, setup_ps, 0.0, 1.0, 1.0, nodes, 100.0)


def upsets_of(
    circuit, model=None, gate_ps=0.0, workload=None, effort=None, transients=NO_TRANSIENTS, seed=0, **safety
):
    """With a period of 1,000 ps, and by default 1 FIT for each register."""
    rates = upset_rates(circuit, {"DFF_X1": model or flip_flop()}, EXPOSURE)
    return analyze_errors(
        Workload(circuit, workload or WorkloadSettings(warm_up_cycles=16), seed),
        rates,
        timing_of(rates, 1000.0, np.full(len(circuit.gate_output), gate_ps)),
        transients,
        SafetySettings(**safety),
        effort or Effort(),
    )


def bench(inputs, outputs, body):
    ports = [f"INPUT({name})" for name in inputs.split()] + [f"OUTPUT({name})" for name in outputs.split()]
    return parse_bench("\n".join([*ports, *body.split(";")]), "design.bench", "design")


def shift_register(length):
    stages = ";".join(f"q{k + 1} = DFF(q{k})" for k in range(length))
    return bench("q0", f"q{length}", stages)


def parity_register(bits=4):
    data, stored = ([f"{name}{k}" for k in range(bits)] for name in "dq")
    body = [f"{q} = DFF({d})" for d, q in zip(data, stored, strict=True)]
    body += [f"pd = XOR({', '.join(data)})", "p = DFF(pd)", f"alarm = XOR(p, {', '.join(stored)})"]
    return bench(" ".join(data), " ".join([*stored, "alarm"]), ";".join(body))


def triplicated_toggle():
    """Three copies of q, each loaded with vote(q) XOR t. The voter is the block core/voter."""
    builder = CircuitBuilder("tmr")
    net = builder.net
    builder.add_input(net("t"))
    builder.block = builder.block_index("core")
    for copy in "abc":
        builder.add_register(f"core/{copy}", net(copy), net("next"))
    builder.add_gate(Op.XOR, net("next"), [net("y"), net("t")], "core/step")
    builder.block = builder.block_index("core/voter")
    for pair in ("ab", "bc", "ac"):
        builder.add_gate(Op.AND, net(pair), [net(copy) for copy in pair], f"core/voter/{pair}")
    builder.add_gate(Op.OR, net("y"), [net("ab"), net("bc"), net("ac")], "core/voter/any")
    builder.add_output(net("y"))
    return builder.build()


def duplicated_block():
    """An unprotected register s feeds two copies of y = a AND b, and only the first copy is an output."""
    copies = [f"a{k} = DFF(s); b{k} = DFF(j); y{k} = AND(a{k}, b{k})" for k in (1, 2)]
    return bench("i j", "y1 alarm", ";".join(["s = DFF(i)", *copies, "alarm = XOR(y1, y2)"]))
