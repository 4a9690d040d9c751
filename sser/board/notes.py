"""What a board's report must own up to: the model's assumptions, and where they are strained."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sser.board.chip import ChipOnBoard
from sser.board.heat import HeatField
from sser.board.loads import highest_frequency_hz
from sser.board.model import Board, Sine, some_names
from sser.board.plate import Modes

_USUAL_JUNCTION_LIMIT_C = 150.0


def assumptions(board: Board) -> Iterator[str]:
    yield (
        f"The board is a uniform sheet of {board.conductivity_w_mk:.4g} W/m/K, as warm on one face as on the "
        "other. All of a part's heat enters it through theta_jc."
    )
    yield (
        f"DN survival takes 1/λ as each part's mean life, with v = {board.ageing_variation:g}. "
        "It models wear-out alone. For random failures, use the survival at a constant rate."
    )
    if board.mechanics and board.mechanics.loads:
        yield (
            f"DM survival has v = {board.fatigue_variation:g}. Loads act across the board, in phase at all "
            "supports. Packages are rigid, and flatten the board under them without raising its frequencies."
        )
    else:
        yield "The project has no vibration or shock, so fatigue is not counted."
    yield "Solder fatigue from temperature cycles is not counted, except within a chip's IEC TR 62380 rate."
    chips = [part.failure for part in board.parts if isinstance(part.failure, ChipOnBoard)]
    if chips:
        ambient = "its mission profile's" if chips[0].keeps_profile_ambient else f"{chips[0].coolant_c:g} °C"
        yield (
            f"A chip's rise over {chips[0].coolant_c:g} °C replaces its project's own self-heating, and its "
            f"ambient at work is {ambient}. Transient rates are not part of the board's rate or survival."
        )


def heat_warnings(board: Board, heat: HeatField, mesh_error_k: float) -> Iterator[str]:
    if names := [part.ref for part in board.parts if part.failure is None]:
        yield f"no failure model, so left out of the board's rate: {some_names(names)}"
    pairs = list(zip(board.parts, heat.junction_c, strict=True))
    if names := [
        part.ref for part, c in pairs if part.max_junction_c is None and c > _USUAL_JUNCTION_LIMIT_C
    ]:
        yield f"over {_USUAL_JUNCTION_LIMIT_C:g} °C, too hot for the failure models: {some_names(names)}"
    sheet_w_k = board.conductivity_w_mk * board.thickness_mm * 1e-3
    # Spreading a narrow source over a whole cell hides about P·ln(cell / size) / (2π·k·t) of its rise.
    hidden_k = max(
        part.power_w
        * np.log(max(heat.cell_mm) / min(part.length_mm, part.width_mm))
        / (2 * np.pi * sheet_w_k)
        for part in board.parts
    )
    if (error_k := max(mesh_error_k, hidden_k)) > 0.5:
        yield f"the mesh may put a junction off by {error_k:.1f} K: set a smaller cell under [cooling]"


def vibration_warnings(board: Board, parts: pd.DataFrame, modes: Modes) -> Iterator[str]:
    loads = board.mechanics.loads if board.mechanics else ()
    if not loads:
        return
    if names := list(parts["ref"][parts["lead_damage"].isna()]):
        yield f"no leads, or over the edge, so not checked for fatigue: {some_names(names)}"
    if names := list(parts["ref"][parts["steinberg_ratio"] > 1]):
        yield f"the board deflects past Steinberg's limit for 20 million cycles under {some_names(names)}"
    for load in loads:
        if isinstance(load, Sine):
            for frequency_hz in modes.frequencies_hz[
                np.abs(modes.frequencies_hz / load.frequency_hz - 1) < 0.25
            ][:1]:
                yield (
                    f"the {load.frequency_hz:g} Hz vibration is near the mode at {frequency_hz:.4g} Hz, "
                    "so the stress hangs on the exact frequency and damping"
                )
    if max(map(highest_frequency_hz, loads)) > modes.frequencies_hz[-1]:
        yield f"resonances above {modes.frequencies_hz[-1]:.4g} Hz are driven, but not modelled"
    if board.size_mm.min() < 15 * board.thickness_mm:
        yield "the board is thick for its size, so thin-plate theory puts its frequencies too high"
