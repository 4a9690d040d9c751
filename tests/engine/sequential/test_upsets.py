"""Raw rates from critical charges, or from a foundry's figure."""

import math
from dataclasses import replace

import pytest

from sser.engine.sequential.upsets import Exposure, upset_rates
from sser.errors import InputError
from sser.library.flip_flop import SensitiveNode
from tests.engine.sequential.designs import flip_flop, shift_register

EXPOSURE = Exposure(fit_per_um2=4e-3, charge_slope_fc=10.0, relative_flux=2.0)
PLAIN = replace(flip_flop(), sensitive_nodes=tuple(SensitiveNode("n", 1, 0, d, 0.05, 20.0) for d in (0, 1)))
HARD = replace(
    PLAIN, sensitive_nodes=tuple(replace(n, critical_charge_fc=50.0) for n in PLAIN.sensitive_nodes)
)
MODELS = {"HARD": HARD, "DFF_X1": PLAIN}


def with_cells(*cells):
    circuit = shift_register(len(cells))
    registers = tuple(replace(r, cell=cell) for r, cell in zip(circuit.registers, cells, strict=True))
    return replace(circuit, registers=registers)


def test_the_rate_falls_exponentially_with_the_critical_charge():
    rates = upset_rates(with_cells("", "HARD", "other"), MODELS, EXPOSURE)
    assert rates.fit[:, 1, 0] == pytest.approx([4e-4 * math.exp(-slopes) for slopes in (2, 5, 2)])
    assert rates.fit.sum() == rates.fit[:, 1, 0].sum()
    assert rates.notes[0].endswith("FIT/Mbit): other.")


def test_a_foundry_figure_scales_with_the_flux_and_keeps_the_ratio_of_cells():
    rates = upset_rates(with_cells("", "HARD"), MODELS, EXPOSURE, fit_per_mbit=300)
    assert rates.fit[0] == pytest.approx(600e-6)
    assert rates.fit[1] == pytest.approx(600e-6 * math.exp(-3))
    assert rates.calibration == pytest.approx(300 / (1e6 * 2e-4 * math.exp(-2) / 4))


def test_one_site_area_and_fixed_charges_apply_as_in_the_logic():
    exposure = replace(EXPOSURE, site_area_um2=1.0, charges_fc=(10, 34))
    assert upset_rates(with_cells("", "HARD"), MODELS, exposure).fit[:, 1, 0] == pytest.approx(
        [8e-3 * math.exp(-3.4), 0]
    )


@pytest.mark.parametrize(("models", "figure"), [({}, None), (MODELS, 0), (MODELS, math.nan)])
def test_refusals(models, figure):
    with pytest.raises(InputError):
        upset_rates(shift_register(1), models, EXPOSURE, figure)
