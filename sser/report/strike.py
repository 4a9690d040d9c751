"""One strike, stage by stage."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from sser.engine.single import Interval
from sser.engine.story import Story
from sser.report.conditions import condition_lines
from sser.report.output import console, table
from sser.report.run import print_footer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sser.spice.circuit_deck import SimulatedStrike

_MOST_ROWS, _MOST_WAVES = 200, 14
_FATES = {
    "struck": "struck",
    "passed": "passed",
    "too weak": "electrical masking: below the critical charge",
    "filtered": "electrical masking: too narrow to pass",
    "cancelled": "logical masking: the pulses on its inputs cancel",
    "blocked": "logical masking: blocked by",
    "not reached": "no pulse was predicted to reach it",
}


def print_strike(strike: Mapping[str, Any]) -> None:
    out, stages, has_spice = console(), strike["stages"], "spice_capture" in strike
    out.print(
        f"{strike['circuit']['name']}: {strike['charge_fc']:g} fC on {stages[0]['name']}, which rests at "
        f"{stages[0]['value']} and has a critical charge of about {strike['critical_charge_fc']:.0f} fC\n",
        style="bold",
    )
    rows = table("Net", "Cell", "Fate", "Rests at", "Pulses, ps", *["In ngspice, ps"] * has_spice, left=3)
    for stage in stages[:_MOST_ROWS]:
        blockers = ", ".join(f"{name} = {value}" for name, value in stage["blocked_by"].items())
        pulses = [_pulses(stage[key]) for key in ("pulses_ps", "spice_pulses_ps") if key in stage]
        rows.add_row(
            stage["name"],
            stage["cell"],
            f"{_FATES[stage['fate']]} {blockers}".rstrip(),
            str(stage["value"]),
            *pulses,
        )
    out.print(rows)
    if len(stages) > _MOST_ROWS:
        out.print(f"... and {len(stages) - _MOST_ROWS:,} more stages; --json lists them all.")
    out.print()
    if strike["endpoints"]:
        ends = table("Endpoint", "Pulses, ps", "Chance of capture")
        for endpoint in strike["endpoints"][:_MOST_ROWS]:
            chance = (
                f"{endpoint['capture']:.3%}"
                if endpoint["capture"] >= 5e-6
                else "timing masking: narrower than the window"
            )
            ends.add_row(endpoint["name"], _pulses(endpoint["pulses_ps"]), chance)
        out.print(ends, "", sep="\n")
    verdict = (
        f"Chance that a wrong value is captured: {strike['capture']:.3%}"
        if strike["endpoints"]
        else "No pulse reaches an endpoint"
    )
    out.print(
        verdict + (f" (in ngspice: {strike['spice_capture']:.3%})" if has_spice else "") + "\n", style="bold"
    )
    print_footer(
        out,
        {"Vector": strike["vector"], "Capture": condition_lines(strike["conditions"])["Capture"]},
        strike["warnings"],
    )


def waveforms(story: Story, simulated: "SimulatedStrike | None") -> "Figure":
    """The predicted pulses, under ngspice's waveforms if there are any."""
    from matplotlib.figure import Figure

    from sser.report.figures import label

    mapped, stages = story.target.mapped, story.target.graph.stages
    pulses = {step.signal: step.pulses for step in story.steps}
    signals = sorted(
        {
            story.steps[0].signal,
            *(s for found in (pulses, simulated.pulses if simulated else {}) for s in found if found[s]),
        }
    )
    ranked = sorted(signals, key=lambda signal: (signal != signals[0], not stages["is_endpoint"][signal]))
    shown, supply_v = sorted(ranked[:_MOST_WAVES]), mapped.library.process.supply_v
    last_ps = max((trail_ps for found in pulses.values() for _, trail_ps in found), default=100.0)
    stop_ps = simulated.time_ps[-1] if simulated else 1.2 * last_ps

    plot = Figure(figsize=(9, 1.3 + 0.75 * len(shown)), layout="constrained")
    part = f" ({len(shown)} of {len(signals)} nets)" if len(shown) < len(signals) else ""
    plot.suptitle(f"{story.strike.charge_fc:g} fC on {label(mapped.signal_name(signals[0]))}{part}")
    rows = plot.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    for axes, signal in zip(rows, shown, strict=True):
        times_ps = [0.0, *(edge for pulse in pulses.get(signal, ()) for edge in pulse)]
        volts = [supply_v * ((int(story.strike.values[signal]) + k) % 2) for k in range(len(times_ps))]
        axes.step([*times_ps, stop_ps], [*volts, volts[-1]], where="post", color="C0", label="sser")
        if simulated:
            axes.plot(simulated.time_ps, simulated.volts[signal], color="C1", label="ngspice")
        axes.axhline(supply_v / 2, color="0.8", linewidth=0.6, zorder=0)
        axes.set_ylabel(label(mapped.signal_name(signal)), rotation=0, ha="right", va="center")
        axes.set_yticks([0, supply_v], ["0", f"{supply_v:g} V"])
    rows[0].legend(frameon=False, ncols=2, loc="center right")
    rows[-1].set(xlabel="Time after the strike, ps", xlim=(0, stop_ps))
    return plot


def _pulses(pulses: Sequence[Interval]) -> str:
    return (
        "\n".join(
            f"{lead_ps:.1f} to {trail_ps:.1f} ({trail_ps - lead_ps:.1f})" for lead_ps, trail_ps in pulses
        )
        or "-"
    )
