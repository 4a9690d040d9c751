"""A library of format version 1 makes the pulses that it made in sser 0.1.0."""

from pathlib import Path

import numpy as np
import pytest

from sser.engine.single import Strike, settled_values, trace_strike
from sser.library.storage import read_library, write_library
from tests.engine.targets import circuit_of, site_of, target_of

VERSION_1 = Path(__file__).parent.parent / "released" / "files" / "inverter.sserlib"
# By input, charge and every stage's deviate: the pulse at the output, as sser 0.1.0 gave it.
RELEASED_PS = {
    (0, 55.0, 0.0): (60.790, 189.809),
    (0, 55.0, 1.0): (29.120, 256.646),
    (1, 90.0, -1.0): (79.755, 215.696),
    (1, 150.0, 0.0): (49.689, 322.556),
}


def pulse_ps(library, value, charge_fc, deviate):
    """Through a net so heavily loaded that it narrows the pulse."""
    loads = [f"d{k} = NOT(c)" for k in range(20)]
    circuit = circuit_of("a", "y", "b = NOT(a)", "c = NOT(b)", *loads, "y = NOT(d0)")
    target = target_of(circuit, library)
    strike = Strike(site_of(target, "b"), charge_fc, settled_values(target, [value]))
    die = np.full((len(strike.values), 3), deviate, np.float32)
    pulses = {step.signal: step.pulses for step in trace_strike(target, strike, die)}
    return pulses[target.mapped.endpoint_signal[0]][0]


@pytest.mark.parametrize("strike", RELEASED_PS)
def test_it_gives_the_released_pulses_as_it_is_and_once_rewritten(strike, tmp_path):
    library = read_library(VERSION_1)
    write_library(library, tmp_path / "again.sserlib")
    for each in (library, read_library(tmp_path / "again.sserlib")):
        assert pulse_ps(each, *strike) == pytest.approx(RELEASED_PS[strike], abs=0.01)
