"""The rates that hardening works on: those of the mean die, or of the 95th-percentile one."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sser.engine.analysis import analyze_design
from sser.engine.design import Design
from sser.engine.faults import calibrated, find_upset_rates, make_workload
from sser.engine.result import Result
from sser.engine.settings import DEFAULT_DIES, Settings
from sser.engine.spread import percentile_nodes
from sser.engine.strikers import make_striker
from sser.engine.target import Target, prepare_target
from sser.engine.transients import Progress
from sser.library.loading import Floats
from sser.netlist.circuit import Circuit

_STEERING_STRIKES = 150_000  # or so, at one site for each gate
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


def analyze_for(
    design: Design, settings: Settings, objective: str, on_progress: Progress = lambda *_: None
) -> tuple[Result, Rates]:
    dies = (settings.dies or DEFAULT_DIES) if objective == "p95" else 0
    result = analyze_design(design, replace(settings, dies=dies), on_progress)
    if result.die_spread is None:
        return result, Rates(result.fit, result.fit_ci95, result.nodes)
    fit = result.die_spread["p95_fit"]
    # The dies are scaled to the mean rate, so they share its error.
    fit_ci95 = math.hypot(result.die_spread["p95_fit_ci95"], result.fit_ci95 * fit / (result.fit or 1.0))
    return result, Rates(fit, fit_ci95, _on_weak_die(design, settings, result, fit))


def steering_rates(design: Design, settings: Settings, objective: str) -> Rates:
    """A quick analysis, even over the sites, that does not follow errors beyond their capture."""
    return analyze_for(design, _quick(design, settings), objective)[1]


def _quick(design: Design, settings: Settings) -> Settings:
    each = _STEERING_STRIKES / max(len(design.circuit.gate_type), 1)
    return replace(settings, samples=int(np.clip(2 ** np.round(np.log2(each)), *_STRIKES_ON_SITE)), cycles=0)


def _on_weak_die(design: Design, settings: Settings, mean: Result, die_fit: float) -> pd.DataFrame:
    """Shares the 95th-percentile die's rate out among the nodes. Flip-flops are the same on every die.

    What is common to a die is simulated. The rest of the excess is a deviation, to which each node adds
    the square of its rate, so removing a node takes away half of its share of the squares. The other half
    is spread in proportion, to keep the total.
    """
    is_gate = mean.nodes["kind"] == "gate"
    fit = mean.nodes[is_gate].set_index("name")["fit"]
    if settings.die_share:
        quick = calibrated(_quick(design, settings), find_upset_rates(design, settings))
        workload = make_workload(design, quick)
        fit = percentile_nodes(make_striker(prepare_target(design, quick, workload.clock_tree), workload))
    if fit.any():
        transients_fit = die_fit - mean.seu_fit
        fit = fit + max(transients_fit - fit.sum(), 0.0) / 2 * fit**2 / (fit**2).sum()
        fit *= transients_fit / fit.sum()
    gates = pd.DataFrame({"name": fit.index, "fit": fit.to_numpy()})
    return pd.concat([gates, mean.nodes.loc[~is_gate, ["name", "fit"]]], ignore_index=True)
