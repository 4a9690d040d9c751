"""One strike as a user gives it, and what became of it, by name."""

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sser._version import __version__
from sser.engine.breakdown import describe_conditions
from sser.engine.design import Design
from sser.engine.faults import make_workload
from sser.engine.lanes import unpack
from sser.engine.pools import fill_pool, new_pool
from sser.engine.settings import Settings
from sser.engine.single import (
    Interval,
    Step,
    Strike,
    capture_chance,
    endpoint_pulses,
    settled_values,
    trace_strike,
)
from sser.engine.target import Target, prepare_target
from sser.errors import InputError, suggestion

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Story:
    design: Design
    target: Target
    strike: Strike
    steps: list[Step]
    notes: tuple[str, ...]

    def to_dict(self, simulated: Mapping[int, tuple[Interval, ...]] | None = None) -> dict[str, Any]:
        """`simulated` holds ngspice's pulses by signal."""
        target, mapped, values = self.target, self.target.mapped, self.strike.values
        pulses = {step.signal: step.pulses for step in self.steps}
        fates = {step.signal: step.fate for step in self.steps}
        stages = [
            {
                "name": mapped.signal_name(signal),
                "cell": mapped.kinds[mapped.kind[signal]].cell,
                "value": int(values[signal]),
                "fate": fates.get(signal, "not reached"),
                "blocked_by": self._blockers(signal, pulses) if fates.get(signal) == "blocked" else {},
                "pulses_ps": pulses.get(signal, ()),
            }
            | ({} if simulated is None else {"spice_pulses_ps": simulated.get(signal, ())})
            for signal in sorted({*pulses, *(signal for signal, found in (simulated or {}).items() if found)})
        ]
        arrived = endpoint_pulses(target, pulses)
        document = {
            "format_version": FORMAT_VERSION,
            "sser_version": __version__,
            "circuit": {"name": mapped.circuit.name},
            "conditions": describe_conditions(target),
            "inputs": [asdict(file) for file in self.design.files],
            "warnings": [*self.design.notes, *self.notes],
            "charge_fc": self.strike.charge_fc,
            "critical_charge_fc": self._critical_charge_fc(),
            "vector": "".join("01"[value] for value in values[: mapped.source_count].tolist()),
            "stages": stages,
            "endpoints": [
                {
                    "name": mapped.endpoint_name(endpoint),
                    "pulses_ps": found,
                    "capture": capture_chance(target, {endpoint: found}),
                }
                for endpoint, found in arrived.items()
            ],
            "capture": capture_chance(target, arrived),
        }
        if simulated is not None:
            document["spice_capture"] = capture_chance(target, endpoint_pulses(target, simulated))
        return document

    def _inputs(self, signal: int) -> list[int]:
        return self.target.mapped.fanin[signal, : self.target.mapped.arity[signal]].tolist()

    def _critical_charge_fc(self) -> float:
        sites, site = self.target.sites, self.strike.site
        return float(
            sites.states["critical_fc"][
                sites.first_state[site] + self.strike.state_at(self.target.mapped, sites.signal[site])
            ]
        )

    def _blockers(self, signal: int, pulses: Mapping[int, tuple[Interval, ...]]) -> dict[str, int]:
        """The quiet inputs that would have to change, in the nearest state that lets a pulse pass."""
        mapped, inputs, state = (
            self.target.mapped,
            self._inputs(signal),
            self.strike.state_at(self.target.mapped, signal),
        )
        table = mapped.kinds[mapped.kind[signal]].table
        active = [1 << pin for pin, driver in enumerate(inputs) if pulses.get(driver)]
        passing = [
            s for s in range(1 << len(inputs)) if any((table >> s ^ table >> (s ^ bit)) & 1 for bit in active)
        ]
        changes = min(((s ^ state) & ~sum(active) for s in passing), key=int.bit_count, default=0)
        return {
            mapped.signal_name(driver): state >> pin & 1
            for pin, driver in enumerate(inputs)
            if changes >> pin & 1
        }


def tell_story(design: Design, settings: Settings, net: str, charge_fc: float, vector: str | None) -> Story:
    """On the nominal circuit. With no vector, one from the workload is taken under which a path is open."""
    target = prepare_target(design, settings)
    site, notes = _find_site(target, net), ["The circuit is nominal: this strike has no process variation."]
    if vector is None:
        pool = new_pool(target)
        fill_pool(target, make_workload(design, settings).sample(0), pool)
        is_open = unpack(pool.is_open[target.sites.signal[site]])
        sources = unpack(pool.values[: target.graph.source_count])[:, is_open.argmax()]
        found = (
            "one under which a path from the net is open"
            if is_open.any()
            else "a random one: none of 1,024 opens a path"
        )
        notes.append(f"No vector was given, so this is {found}.")
    else:
        sources = _parse_vector(target, vector, notes)
    if design.circuit.registers:
        notes.append("Every flip-flop is taken to be clocked in this cycle.")
    strike = Strike(site, charge_fc, settled_values(target, sources))
    return Story(design, target, strike, trace_strike(target, strike), tuple(notes))


def _find_site(target: Target, name: str) -> int:
    """A net, or `net:k` for the k-th stage inside the gate that drives it."""
    mapped, nets = target.mapped, target.mapped.circuit.net_by_name
    net, stage = name, 0
    if name not in nets and (inner := re.fullmatch(r"(.*):([1-9][0-9]{0,5})", name)):
        net, stage = inner[1], int(inner[2])
    if net not in nets:
        hint = suggestion(net, list(nets)[:100_000], list_up_to=0, likeness=0.6)
        raise InputError(f"--net: the circuit has no net {net!r}{hint}")
    signal = int(mapped.net_signal[nets[net]])
    if signal < mapped.source_count:
        raise InputError(f"--net: {net!r} is an input or a flip-flop's output; give a net that a gate drives")
    if stage:
        stages = np.flatnonzero(mapped.gate == mapped.gate[signal])
        if stage > len(stages):
            raise InputError(f"--net: the gate of {net!r} has stages 1 to {len(stages)}")
        signal = int(stages[stage - 1])
    if signal not in target.sites.signal:
        raise InputError(f"--net: no transistor stage drives {name!r}")
    return int(np.searchsorted(target.sites.signal, signal))


def _parse_vector(target: Target, text: str, notes: list[str]) -> NDArray[np.bool_]:
    count, nets = target.graph.source_count, target.mapped.circuit.net_by_name
    if "=" not in text:
        bits = re.sub(r"[\s_,]", "", text)
        if len(bits) != count or set(bits) - set("01"):
            raise InputError(
                f"--vector: give {count} bits (the inputs, then the flip-flops), or pairs such as a=1,b=0"
            )
        return np.array([bit == "1" for bit in bits])
    given: dict[int, bool] = {}
    for pair in text.split(","):
        name, _, value = (part.strip() for part in pair.rpartition("="))
        if nets.get(name, count) >= count or value not in ("0", "1"):
            raise InputError(f"--vector: {pair.strip()!r} is not an input or a flip-flop, set to 0 or 1")
        if given.setdefault(nets[name], value == "1") != (value == "1"):
            raise InputError(f"--vector: {name!r} is given twice, as 0 and as 1")
    if len(given) < count:
        notes.append(
            f"Inputs and flip-flops that the vector does not name are 0: {count - len(given):,} of them."
        )
    return np.array([given.get(source, False) for source in range(count)])
