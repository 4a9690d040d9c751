"""kyupy as a peer for benchmark.py: the same netlist and vectors, checked for the same logic, and timed.

Each choice favours kyupy: only its propagation is timed, forks are stripped, memory is reused, the best of
several batch sizes counts, and WaveSim's pass carries no pulse, which is the cheapest pass that it can make.
"""

import contextlib
import io
import time
from collections.abc import Callable

import numpy as np

from sser.engine.lanes import LANES, Rows, unpack
from sser.netlist.circuit import Circuit

with contextlib.redirect_stdout(io.StringIO()):  # it announces that there is no GPU
    from kyupy import circuit as netlist
    from kyupy import logic_sim, wave_sim

MOST_INPUTS = 4  # it silently ignores any more
WAVE_BATCHES, LOGIC_POOLS = (32, 256), (1, 8, 32)
_PARTS_OF = {"NAND": "AND", "NOR": "OR", "XNOR": "XOR"}


def cpu_seconds(work: Callable[[], object], at_least_s: float = 0.2) -> float:
    """Of one call, after one that warms up."""
    work()
    calls, started = 0, time.process_time()
    while (spent := time.process_time() - started) < at_least_s:
        work()
        calls += 1
    return spent / calls


class Peer:
    """The logic between the flip-flops. Sources and endpoints are in the engine's order."""

    def __init__(self, circuit: Circuit):
        self.netlist, self.line_of_net = netlist.Circuit(circuit.name), {}
        sources = [*circuit.inputs.tolist(), *(register.state_net for register in circuit.registers)]
        endpoints = [*circuit.outputs.tolist(), *(register.data_net for register in circuit.registers)]
        self.sources = len(sources)
        for net in sources:
            self.netlist.io_nodes.append(self._add("input", str(net), []).driver)
        for kind, output, inputs in circuit.gates():
            names = [str(net) for net in inputs]
            while len(names) > MOST_INPUTS:
                part = f"{output}.{len(names)}"
                self._add(_PARTS_OF.get(kind.op.name, kind.op.name), part, names[:MOST_INPUTS])
                names = [*names[MOST_INPUTS:], part]
            self.line_of_net[output] = self._add(kind.op.name, str(output), names).index
        for number, net in enumerate(endpoints):
            port = netlist.Node(self.netlist, f"out{number}", "output")
            netlist.Line(self.netlist, self.netlist.get_or_add_fork(str(net)), port)
            self.netlist.io_nodes.append(port)

    def wave_pass(self, sources: Rows, endpoints: Rows) -> tuple[float, int]:
        """CPU seconds for one vector's pass, and the gates that it evaluates."""
        delays, seconds = np.ones((len(self.netlist.lines), 2, 2), np.float32), []
        for batch in WAVE_BATCHES:
            waves = wave_sim.WaveSim(self.netlist, delays, batch, c_caps=4, c_reuse=True, strip_forks=True)
            waves.s[0, : self.sources] = waves.s[2, : self.sources] = unpack(sources)[:, :batch]
            waves.s_to_c()
            seconds.append(cpu_seconds(waves.c_prop) / batch)
            is_high = waves.c[waves.po_c_locs] <= wave_sim.TMIN
            _require((is_high == unpack(endpoints)[:, :batch]).all(), "WaveSim computes other logic")
        _require(wave_sim.level_eval_cpu.nopython_signatures, "WaveSim is not compiled")
        return min(seconds), len(waves.ops)

    def masking_pass(self, sources: Rows, seen_by_net: dict[int, Rows]) -> float:
        """CPU seconds to invert one gate under 1,024 vectors. It must find the flips of `seen_by_net`."""
        seconds = []
        for pools in LOGIC_POOLS:
            logic = logic_sim.LogicSim(self.netlist, pools * LANES, m=2, c_reuse=True, strip_forks=True)
            logic.s[0, : self.sources, 0] = np.tile(sources.view(np.uint8), pools)
            logic.s_to_c()
            line = self.line_of_net[next(iter(seen_by_net))]
            seconds.append(cpu_seconds(lambda: logic.c_prop(fault_line=line), 0.1) / pools)  # noqa: B023
            if pools == 1:
                self._check_masking(logic, seen_by_net)
        _require(logic_sim._prop_cpu.nopython_signatures, "LogicSim is not compiled")
        return min(seconds)

    def _check_masking(self, logic: logic_sim.LogicSim, seen_by_net: dict[int, Rows]) -> None:
        logic.c_prop()
        good = logic.c[logic.po_c_locs, 0]
        for net, seen in seen_by_net.items():
            logic.c_prop(fault_line=self.line_of_net[net])
            differs = np.bitwise_or.reduce(logic.c[logic.po_c_locs, 0] ^ good)
            _require((differs == seen.view(np.uint8)).all(), "LogicSim finds other masking")

    def _add(self, kind: str, name: str, inputs: list[str]) -> netlist.Line:
        node = netlist.Node(self.netlist, name, kind)
        for source in inputs:
            netlist.Line(self.netlist, self.netlist.get_or_add_fork(source), node)
        return netlist.Line(self.netlist, node, self.netlist.get_or_add_fork(name))


def _require(holds: object, problem: str) -> None:
    if not holds:
        raise SystemExit(f"benchmark: {problem}")
