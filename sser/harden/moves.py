"""The changes open to one version of a netlist: what each saves, costs, and does to the timing."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sser.engine.faults import make_workload
from sser.engine.pools import VectorSource, fill_pool, new_pool, stream
from sser.engine.queue import new_queue
from sser.engine.target import prepare_target
from sser.harden.editing import HARDEN, RESIZE, TRIPLICATE, Change, output_nets
from sser.harden.gains import Gains
from sser.harden.paths import sample_paths
from sser.harden.rates import Rates
from sser.harden.sizing import Arrivals, add_load, new_sizing, resize, retime
from sser.harden.workshop import Version, Workshop
from sser.library.model import Cell
from sser.library.templates import IDEAL
from sser.netlist.circuit import Indices


class Move(NamedTuple):
    instance: str
    change: str
    cell: str


@dataclass(eq=False)
class _Gate:
    """One instance of a cell."""

    cell: Cell
    net: str
    signals: Indices
    places: list[int]  # of each signal's stage in the cell
    affected: Indices  # its own stages, and those that drive them


@dataclass(eq=False)
class _Register:
    index: int
    cell: str  # "" if it has none
    model: str
    fit: float


class Moves:
    """Holds a model of the circuit, which `make` changes. `version` itself stays as it is."""

    def __init__(self, workshop: Workshop, version: Version, rates: Rates, limit_ps: float):
        design, settings = workshop.design(version), workshop.settings
        workload = make_workload(design, settings)
        self.target = target = prepare_target(design, settings, workload.clock_tree)
        self._workshop, self._catalogue, self._limit_ps = workshop, workshop.catalogue, limit_ps
        self._library, self._circuit = design.library, version.circuit
        self.sizing = new_sizing(target)
        self.timing = self._new_timing()

        pool, node_fit = new_pool(target), rates.of_nodes(target)
        fill_pool(target, VectorSource(target, workload).sample(0, 0), pool)
        sample = sample_paths(target, pool, node_fit, stream(settings.seed, "paths"))
        self._gains = Gains(target, self.sizing, sample, node_fit)
        self._mean_gate_fit = float(node_fit.sum()) / max(len(node_fit), 1)

        self._stronger = {name: self._catalogue.stronger_gates(name) for name in self._library.cells}
        self._gates = self._find_gates(version.locked)
        self._registers = self._find_registers(version.locked, rates, workload.clock_tree)

    @property
    def instances(self) -> list[str]:
        return [*self._gates, *self._registers]

    def of(self, instance: str) -> list[Move]:
        if gate := self._gates.get(instance):
            return [Move(instance, RESIZE, cell.logic.name) for cell in self._stronger[gate.cell.logic.name]]
        if (register := self._registers.get(instance)) is None:
            return []
        moves = [Move(instance, HARDEN, cell) for cell in self._catalogue.harder_flip_flops(register.cell)]
        if instance in self._workshop.voted_edges:
            moves.append(Move(instance, TRIPLICATE, self._workshop.first_cell[instance]))
        return moves

    def added_area_um2(self, move: Move) -> float:
        if move.change == RESIZE:
            return self._library.cells[move.cell].area_um2 - self._gates[move.instance].cell.area_um2
        register, models = self._registers[move.instance], self._library.flip_flops
        each_um2 = models[move.cell or register.model].area_um2
        if move.change == TRIPLICATE:
            each_um2 = 3 * each_um2 + self._voter_count(register) * self._catalogue.voter_area_um2
        return each_um2 - models[register.model].area_um2

    def most_saved_fit(self, move: Move) -> float:
        """A quick upper bound."""
        if move.change == RESIZE:
            return float(self._gains.passing_fit[self._gates[move.instance].affected].sum())
        return self.saved_fit(move)

    def saved_fit(self, move: Move) -> float:
        if move.change == RESIZE:
            gate = self._gates[move.instance]
            self._resize(gate, self._library.cells[move.cell])
            saved_fit = self._gains.saved_fit(gate.affected)
            self._resize(gate, gate.cell)
            return saved_fit
        register = self._registers[move.instance]
        if move.change == HARDEN:
            return register.fit * (1 - self._catalogue.harder_flip_flops(register.cell)[move.cell])
        return register.fit - self._voter_count(register) * len(self._catalogue.voter) * self._mean_gate_fit

    def make(self, move: Move, saved_fit: float) -> Change | None:
        """None, with nothing changed, if the move would break the limit on the delay."""
        added_um2 = self.added_area_um2(move)
        if move.change == RESIZE:
            gate, cell = self._gates[move.instance], self._library.cells[move.cell]
            self._resize(gate, cell)
            if not self._retime(gate.affected):
                self._resize(gate, gate.cell)
                self._retime(gate.affected)
                return None
            self._gains.accept(gate.affected)
            net, before, gate.cell = gate.net, gate.cell.logic.name, cell
        else:
            register = self._registers[move.instance]
            if not self._refit(register, move):
                return None
            described = self._circuit.registers[register.index]
            net, before = self._circuit.net_names[output_nets(described, self._circuit)[0]], register.cell
            register.cell, register.model, register.fit = move.cell, move.cell, register.fit - saved_fit
            if move.change == TRIPLICATE:
                del self._registers[move.instance]
        return Change(move.instance, net, move.change, before, move.cell, added_um2, saved_fit)

    def _resize(self, gate: _Gate, cell: Cell) -> None:
        stages = [cell.stages[place] for place in gate.places]
        models = np.array([stage.model for stage in stages], np.int32)
        resize(self.sizing, gate.signals, models, np.array([stage.size for stage in stages], float))

    def _retime(self, signals: Indices) -> bool:
        return retime(self.target.graph, self.target.tables, self.timing, signals)

    def _refit(self, register: _Register, move: Move) -> bool:
        """Gives a register the timing of its new cell or of its voter, unless that is too slow."""
        mapped, timing, models = self.target.mapped, self.timing, self._library.flip_flops
        old, new = models[register.model], models[move.cell or register.model]
        source = len(self._circuit.inputs) + register.index
        data = int(mapped.endpoint_signal[len(self._circuit.outputs) + register.index])
        before = (timing.arrival_ps[source].copy(), timing.slew_ps[source].copy(), timing.required_ps[data])
        load_ff = new.data_capacitance_ff - old.data_capacitance_ff
        timing.arrival_ps[source] = new.clock_to_q_ps
        if move.change == TRIPLICATE:
            timing.arrival_ps[source], timing.slew_ps[source] = self._workshop.voted_edges[move.instance]
            load_ff += 2 * (new.data_capacitance_ff + self._library.process.wire_load_ff)
        timing.required_ps[data] = min(timing.required_ps[data], self._limit_ps - new.setup_ps)
        # The data may come through an enable or a scan multiplexer that is part of the cell.
        is_inside = mapped.model[data] == IDEAL
        drivers = mapped.fanin[data, : mapped.arity[data]].tolist() if is_inside else [data]
        loaded = [signal for signal in drivers if mapped.model[signal] != IDEAL]
        changed = np.array([source, *loaded], np.int32)
        for signal in loaded:
            add_load(self.sizing, signal, load_ff)
        if self._retime(changed) and all(
            timing.arrival_ps[signal].max() <= timing.required_ps[signal] for signal in (source, data)
        ):
            return True
        for signal in loaded:
            add_load(self.sizing, signal, -load_ff)
        timing.arrival_ps[source], timing.slew_ps[source], timing.required_ps[data] = before
        self._retime(changed)
        return False

    def _voter_count(self, register: _Register) -> int:
        return len(output_nets(self._circuit.registers[register.index], self._circuit))

    def _new_timing(self) -> Arrivals:
        mapped, timing = self.target.mapped, self.target.timing
        models = map(mapped.flip_flop, self._circuit.registers)
        setup_ps = [0.0] * len(self._circuit.outputs) + [model.setup_ps if model else 0.0 for model in models]
        required_ps = np.full(len(mapped.kind), np.inf)
        np.minimum.at(required_ps, mapped.endpoint_signal, self._limit_ps - np.array(setup_ps))
        return Arrivals(timing.arrival_ps, timing.slew_ps, required_ps, new_queue(len(required_ps)))

    def _find_gates(self, locked: frozenset[str]) -> dict[str, _Gate]:
        mapped, circuit = self.target.mapped, self._circuit
        is_real, kinds = (mapped.model != IDEAL).tolist(), mapped.kind.tolist()
        signals_of: dict[str, list[int]] = defaultdict(list)
        for signal, gate in enumerate(mapped.gate.tolist()):
            if is_real[signal] and circuit.gate_types[circuit.gate_type[gate]].cell:
                signals_of[circuit.gate_names[gate]].append(signal)
        gates, fanin = {}, mapped.fanin.tolist()
        for name, signals in signals_of.items():
            cell = self._library.cells[mapped.kinds[kinds[signals[0]]].cell]
            if name in locked or not self._stronger[cell.logic.name]:
                continue
            nodes = [stage.output for stage in cell.stages]
            drivers = {
                driver for signal in signals for driver in fanin[signal] if driver >= 0 and is_real[driver]
            }
            gates[name] = _Gate(
                cell,
                circuit.net_names[mapped.gate_net[mapped.gate[signals[-1]]]],
                np.array(signals, np.int32),
                [nodes.index(mapped.kinds[kinds[signal]].node) for signal in signals],
                np.array(sorted(drivers.union(signals)), np.int32),
            )
        return gates

    def _find_registers(
        self, locked: frozenset[str], rates: Rates, is_in_clock_tree: np.ndarray
    ) -> dict[str, _Register]:
        """Those that drive a clock are left alone, as the timing of clocks is not modelled."""
        circuit, found = self._circuit, {}
        clocks = {register.clock_net for register in circuit.registers}
        clocks |= set(circuit.fanin[np.repeat(is_in_clock_tree, np.diff(circuit.fanin_start))].tolist())
        for index, fit in enumerate(rates.of_registers(circuit).tolist()):
            register = circuit.registers[index]
            model, outputs = self.target.mapped.flip_flop(register), output_nets(register, circuit)
            if model and fit > 0 and outputs and register.name not in locked and clocks.isdisjoint(outputs):
                found[register.name] = _Register(index, register.cell, model.name, fit)
        return found
