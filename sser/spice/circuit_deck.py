"""One strike on a mapped circuit, at transistor level.

The deck holds every stage that the strike could switch, whatever the timing; the stages that those drive; and
the drivers of all their inputs. The rest of the circuit is at rest, and enters as voltages and loads.
"""

import heapq
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sser.engine.single import Interval, Strike
from sser.engine.target import Target
from sser.errors import InputError
from sser.formats.spice import ModelCard
from sser.library.loading import hold_resistances_kohm
from sser.library.templates import IDEAL
from sser.spice.ngspice import GROUND, Deck, Floats, SimulationError, crossings_ps, rail

MAX_TRANSISTORS = 30_000  # in one deck
_DOUBLINGS = 4


@dataclass(frozen=True, eq=False)
class SimulatedStrike:
    time_ps: Floats
    volts: Mapping[int, Floats]  # by signal, for those that could switch
    pulses: Mapping[int, tuple[Interval, ...]]


class CircuitBench:
    def __init__(self, target: Target, card: ModelCard):
        self.target, self.card = target, card
        mapped = self.mapped = target.mapped
        self.circuits = [stage.circuit for stage in mapped.library.stages]
        if not all(
            self.circuits[model].transistors for model in (*mapped.signals_by_model, mapped.output_load.model)
        ):
            raise InputError(
                "cells estimated from Liberty have no transistors: give --library from `sser characterize`"
            )
        self.inputs = [
            row[:arity] for row, arity in zip(mapped.fanin.tolist(), mapped.arity.tolist(), strict=True)
        ]
        self.readers: list[list[int]] = [[] for _ in self.inputs]
        for signal, inputs in enumerate(self.inputs):
            for driver in dict.fromkeys(inputs):
                self.readers[driver].append(signal)
        self._hold_kohm = hold_resistances_kohm(mapped)

    def switchable(self, strike: Strike) -> list[int]:
        """The struck signal, and each that the quiet inputs of its stage do not hold."""
        struck = int(self.target.sites.signal[strike.site])
        found, waiting = {struck}, list(self.readers[struck])
        while waiting:
            signal = heapq.heappop(waiting)
            quiet = sum(1 << pin for pin, driver in enumerate(self.inputs[signal]) if driver not in found)
            state, table = (
                strike.state_at(self.mapped, signal),
                self.mapped.kinds[self.mapped.kind[signal]].table,
            )
            others = (other for other in range(1 << len(self.inputs[signal])) if not (other ^ state) & quiet)
            if signal not in found and len({table >> other & 1 for other in others}) > 1:
                found.add(signal)
                for reader in self.readers[signal]:
                    heapq.heappush(waiting, reader)
        return sorted(found)

    def simulate(
        self, strike: Strike, stop_ps: float, deviations: Floats | None = None, whole: bool = False
    ) -> SimulatedStrike:
        """`deviations` is [signal, transistor, width or length]. The run goes on until all is at rest."""
        active, process = self.switchable(strike), self.mapped.library.process
        loaded = {*active, *(reader for signal in active for reader in self.readers[signal])}
        included = (
            set(range(len(self.inputs)))
            if whole
            else loaded.union(*(self.inputs[signal] for signal in loaded))
        )
        deck = self._deck(strike, {signal for signal in included if self.inputs[signal]}, deviations)
        deck.add_strike(f"n{active[0]}", strike.charge_fc, bool(strike.values[active[0]]))
        for _ in range(_DOUBLINGS):
            waves = deck.simulate([f"v(n{signal})" for signal in active], stop_ps)
            if (np.abs(waves.values[:, -1] / process.supply_v - strike.values[active]) < 0.3).all():
                break
            stop_ps *= 2
        else:
            raise SimulationError(
                f"in ngspice, the circuit is not back at rest {stop_ps / 2:g} ps after a strike"
            )
        edges = (crossings_ps(waves.time_ps, volts, process.supply_v / 2).tolist() for volts in waves.values)
        pulses = [tuple(zip(times[::2], times[1::2], strict=False)) for times in edges]
        return SimulatedStrike(
            waves.time_ps,
            dict(zip(active, waves.values, strict=True)),
            dict(zip(active, pulses, strict=True)),
        )

    def _deck(self, strike: Strike, stages: set[int], deviations: Floats | None) -> Deck:
        mapped, loads = self.mapped, self.target.loads
        if sum(len(self.circuits[mapped.model[signal]].transistors) for signal in stages) > MAX_TRANSISTORS:
            raise InputError(
                f"a strike can reach over {MAX_TRANSISTORS:,} transistors, which is too many for ngspice"
            )
        deck = Deck(self.card, mapped.library.process)
        nodes = {signal: f"n{signal}" for signal in stages}
        for signal in sorted({driver for stage in stages for driver in self.inputs[stage]} - stages):
            value = int(strike.values[signal])
            nodes[signal] = rail(value)
            if signal < mapped.source_count and self._hold_kohm[signal, value]:
                nodes[signal] = f"n{signal}"
                deck.add("r", nodes[signal], rail(value), self._hold_kohm[signal, value] * 1e3)
        for signal in sorted(stages):
            inputs, node = [nodes[driver] for driver in self.inputs[signal]], nodes[signal]
            deck.suggest_voltage(node, deck.process.supply_v * int(strike.values[signal]))
            if mapped.model[signal] == IDEAL:
                _add_ideal_stage(deck, mapped.kinds[mapped.kind[signal]].table, inputs, node)
                continue
            circuit = self.circuits[mapped.model[signal]]
            deck.add_stage(
                circuit, inputs, node, mapped.size[signal], None if deviations is None else deviations[signal]
            )
            absent = [reader for reader in self.readers[signal] if reader not in stages]
            pins_ff = (
                (loads.load_ff[signal].mean() - loads.wire_ff[signal])
                * len(absent)
                / max(len(self.readers[signal]), 1)
            )
            deck.add_capacitor(node, loads.wire_ff[signal] + pins_ff)
        load = mapped.output_load
        for port, signal in enumerate(mapped.endpoint_signal[: len(mapped.circuit.outputs)].tolist()):
            if signal in stages:
                varied = None if deviations is None else deviations[len(self.inputs) + port]
                deck.add_stage(
                    self.circuits[load.model],
                    [nodes[signal]] * len(load.terminals),
                    f"o{port}",
                    load.size,
                    varied,
                )
        return deck


def _add_ideal_stage(deck: Deck, table: int, inputs: list[str], output: str) -> None:
    supply_v = deck.process.supply_v
    highs = [f"(0.5+0.5*tanh({20 / supply_v:g}*(v({node})-{supply_v / 2:g})))" for node in inputs]
    terms = [
        "*".join(high if state >> pin & 1 else f"(1-{high})" for pin, high in enumerate(highs))
        for state in range(1 << len(inputs))
        if table >> state & 1
    ]
    deck.add("b", output, GROUND, f"v={supply_v:g}*({'+'.join(terms) or 0})")
