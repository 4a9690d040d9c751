"""Writes decks and runs ngspice on them."""

import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sser.errors import InputError
from sser.formats.spice import ModelCard, Transistor
from sser.library.conditions import Process
from sser.library.stage_circuit import StageCircuit

SUPPLY = "vdd"
GROUND = "0"
TIME_STEP_PS = 2.0

Floats = NDArray[np.floating]


class SimulationError(InputError):
    """ngspice ran, and gave no complete result."""


@dataclass(frozen=True)
class Waveforms:
    time_ps: Floats
    values: Floats  # [probe, time], in volts or amperes


class Deck:
    """A flat circuit on one supply. Node names are the caller's own, never a user's."""

    def __init__(self, card: ModelCard, process: Process):
        self.card = card
        self.process = process
        self._lines = [f"vsupply {SUPPLY} {GROUND} {process.supply_v:g}"]

    def add(self, kind: str, *fields: str | float) -> str:
        """Adds an element such as ("r", node, node, ohms), and returns its name."""
        name = f"{kind}{len(self._lines)}"
        self._lines.append(" ".join([name, *(f if isinstance(f, str) else f"{f:.8g}" for f in fields)]))
        return name

    def add_transistor(
        self,
        transistor: Transistor,
        nodes: Mapping[str, str],
        size: float = 1.0,
        width_factor: float = 1.0,
        length_factor: float = 1.0,
    ) -> None:
        """`nodes` renames the transistor's own nodes. `size` puts copies in parallel."""
        t = transistor
        if t.model not in self.card.is_p_type:
            known = ", ".join(sorted(self.card.is_p_type))
            raise InputError(f"the model {t.model!r} is not in the card, which has: {known}")
        self.add(
            "m",
            *(nodes[end] for end in (t.drain, t.gate, t.source, t.bulk)),
            t.model,
            f"w={t.width_um * width_factor:.7g}u l={t.length_um * length_factor:.7g}u",
            f"m={t.fingers * size:.7g}",
            f"ad={t.drain_area_um2:.7g}p as={t.source_area_um2:.7g}p",
            f"pd={t.drain_perimeter_um:.7g}u ps={t.source_perimeter_um:.7g}u",
        )

    def add_stage(
        self,
        stage: StageCircuit,
        inputs: Sequence[str],
        output: str,
        size: float = 1.0,
        deviations: Floats | None = None,
    ) -> None:
        """`deviations[transistor]` is the relative change of its width and of its length."""
        nodes = {end: f"{output}_{end}" for t in stage.transistors for end in (t.drain, t.source)}
        nodes |= {"vdd": SUPPLY, "vss": GROUND, "y": output} | {
            f"i{k}": node for k, node in enumerate(inputs)
        }
        for k, transistor in enumerate(stage.transistors):
            width, length = (0.0, 0.0) if deviations is None else deviations[k]
            self.add_transistor(transistor, nodes, size, 1 + width, 1 + length)

    def add_capacitor(self, node: str, capacitance_ff: float, other: str = GROUND) -> None:
        if capacitance_ff > 0:
            self.add("c", node, other, capacitance_ff * 1e-15)

    def add_ramps(self, node: str, points: Sequence[tuple[float, float]]) -> str:
        """A source through the points (ps, V). Returns the probe of the current that flows into it."""
        corners = " ".join(f"{time_ps:.8g}p {volts:.8g}" for time_ps, volts in points)
        return f"i({self.add('v', node, GROUND, f'pwl({corners})')})"

    def add_strike(self, node: str, charge_fc: float, node_is_high: bool, start_ps: float = 0.0) -> None:
        """The double-exponential current, against the node's value."""
        fall_ps, rise_ps = self.process.strike_fall_ps, self.process.strike_rise_ps
        peak_a = charge_fc / (fall_ps - rise_ps) * 1e-3
        start_ps += 1e-6  # ngspice reads a delay of zero as one time step
        shape = f"exp(0 {peak_a:.8g} {start_ps:.12g}p {rise_ps:g}p {start_ps + 1e-6:.12g}p {fall_ps:g}p)"
        self.add("i", *((node, GROUND) if node_is_high else (GROUND, node)), shape)

    def suggest_voltage(self, node: str, volts: float) -> None:
        """Starts the search for the operating point here, which also picks a latch's state."""
        self._lines.append(f".nodeset v({node})={volts:g}")

    def simulate(self, probes: Sequence[str], stop_ps: float, step_ps: float = TIME_STEP_PS) -> Waveforms:
        """A transient from the operating point. A probe is `v(node)` or `i(source)`."""
        text = "\n".join(
            [
                "sser",
                self.card.text,
                *self._lines,
                f".temp {self.process.temperature_c:g}",
                *(f".save {probe}" for probe in dict.fromkeys(probes)),
                ".control",
                "set num_threads=1",
                "set filetype=binary",
                f"tran {step_ps:g}p {stop_ps:.8g}p",
                "write result.raw",
                "quit",
                ".endc",
                ".end\n",
            ]
        )
        with tempfile.TemporaryDirectory(prefix="sser-") as folder:
            Path(folder, "deck.sp").write_text(text)
            log = _ngspice(["-b", "-n", "deck.sp"], folder)
            raw = Path(folder, "result.raw")
            columns = _read_raw(raw.read_bytes()) if raw.exists() else {}
        time_ps = columns.get("time", np.zeros(0)) * 1e12
        if not len(time_ps) or time_ps[-1] < stop_ps * 0.999 or not columns.keys() >= set(probes):
            causes = [line.strip() for line in log.splitlines() if _reports_failure(line)]
            raise SimulationError(f"ngspice failed: {'; '.join(causes[:3]) or 'it gave no result'}")
        return Waveforms(time_ps, np.array([columns[probe] for probe in probes]))


def rail(value: int) -> str:
    return SUPPLY if value else GROUND


def ngspice_version() -> str:
    words = _ngspice(["--version"], None).split()
    return next((word for word in words if word.startswith("ngspice-")), "ngspice")


def crossings_ps(time_ps: Floats, values: Floats, level: float) -> Floats:
    """Every time at which the waveform passes the level."""
    above = values > level
    before = np.flatnonzero(above[1:] != above[:-1])
    share = (level - values[before]) / (values[before + 1] - values[before])
    return time_ps[before] + share * (time_ps[before + 1] - time_ps[before])


def _ngspice(arguments: list[str], folder: str | None) -> str:
    program = shutil.which("ngspice")
    if program is None:
        raise InputError("ngspice is not on PATH; on Debian or Ubuntu: apt-get install ngspice")
    done = subprocess.run(
        [program, *arguments], cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, check=False
    )
    return (done.stderr + done.stdout).decode(errors="replace")


def _reports_failure(line: str) -> bool:
    return any(word in line.lower() for word in ("error", "fatal", "too small", "singular"))


def _read_raw(content: bytes) -> dict[str, Floats]:
    header, _, body = content.partition(b"Binary:\n")
    listing = header.decode(errors="replace").partition("\nVariables:\n")[2]
    names = [line.split()[1] for line in listing.splitlines() if line.strip()]
    if not names:
        return {}
    rows = np.frombuffer(body, np.float64, len(body) // (8 * len(names)) * len(names))
    return dict(zip(names, rows.reshape(-1, len(names)).T, strict=True))
