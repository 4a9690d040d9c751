"""The rates that hardening works on: those of the mean die, or of the 95th-percentile one."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sser.engine.analysis import analyze_design
from sser.engine.design import Design
from sser.engine.result import Result
from sser.engine.settings import Settings
from sser.engine.target import Target
from sser.library.loading import Floats
from sser.netlist.circuit import Circuit

_STEERING_STRIKES = 200_000
_STRIKES_ON_SITE = (32, 512)


@dataclass(frozen=True, eq=False)
class Rates:
    fit: float
    fit_ci95: float
    nodes: pd.DataFrame  # name and fit

    def of_nodes(self, target: Target) -> Floats:
        names = target.mapped.circuit.net_names
        return (
            self._by_name().reindex([names[net] for net in target.node_net], fill_value=0.0).to_numpy(float)
        )

    def of_registers(self, circuit: Circuit) -> Floats:
        """A register is listed under its state, or under the user's net that its state feeds."""
        fit, names = self._by_name().to_dict(), circuit.net_names
        states = [register.state_net for register in circuit.registers]
        owners = [names[circuit.invented_nets.get(net, net)] for net in states]
        return np.array(
            [fit.get(names[n], fit.get(owner, 0.0)) for n, owner in zip(states, owners, strict=True)]
        )

    def _by_name(self) -> "pd.Series[float]":
        return self.nodes.groupby("name", sort=False)["fit"].sum()


def objective_rates(design: Design, settings: Settings, objective: str, mean: Result | None = None) -> Rates:
    """`mean` is the design's analysis, if there is one already."""
    if objective == "p95":
        from sser.engine.spread import percentile_die

        die = percentile_die(design, settings, 95)
        return Rates(die.fit, die.fit_ci95, die.nodes)
    mean = mean or analyze_design(design, settings)
    return Rates(mean.fit, mean.fit_ci95, mean.nodes)


def steering_rates(design: Design, settings: Settings, objective: str, site_count: int) -> Rates:
    """A quick analysis, even over the sites, that does not follow errors beyond their capture."""
    samples = int(np.clip(2 ** np.round(np.log2(_STEERING_STRIKES / max(site_count, 1))), *_STRIKES_ON_SITE))
    return objective_rates(design, replace(settings, samples=samples, cycles=0), objective)
