"""What each transistor does, against what must hold for all of them together."""

import numpy as np
import pytest

from sser.formats.spice import read_model_card
from sser.library.storage import default_library
from sser.spice.drive import measure_drive
from sser.spice.sensitivity import measure_holding, measure_switching

SIGMA = 0.02


@pytest.fixture
def card(data, program):
    program("ngspice")
    return read_model_card([data / "pdk" / "ptm45_hp.pm"])


def circuit_of(cell):
    library = default_library()
    return library.stages[library.cells[cell].stages[0].model].circuit


def test_the_current_grows_as_all_widths_do(card):
    circuit = circuit_of("NAND2_X1")
    slopes = measure_holding(circuit, card, default_library().process, SIGMA)[:, :, 0]
    np.testing.assert_allclose(slopes[..., 0].sum(axis=-1), SIGMA, rtol=0.08)
    assert (slopes[..., 1].sum(axis=-1) < 0).all()


def test_a_heavy_load_is_moved_by_the_transistor_that_turns_on(card):
    circuit, process = circuit_of("INV_X1"), default_library().process
    drive = measure_drive(circuit, card, process)
    switching = measure_switching(circuit, drive, card, process, SIGMA, least_slew_ps=4.0)
    for (_, state), per_width_ps in zip(circuit.arcs, switching[:, -1, 0, 0, 0, :, 0], strict=True):
        turns_on = [card.is_p_type[t.model] == bool(state) for t in circuit.transistors]
        # Half the swing takes C·V/2I, where the current lies between that at the midpoint and 1.4 times it.
        longest_ps = (
            45 * drive.full_swing_pin_ff * process.supply_v / 2 / drive.half_swing_current_ma[state ^ 1]
        )
        assert 0.7 < -per_width_ps[turns_on.index(True)] / (SIGMA * longest_ps) < 1.1
        assert abs(per_width_ps[turns_on.index(False)]) < 0.03 * SIGMA * longest_ps
