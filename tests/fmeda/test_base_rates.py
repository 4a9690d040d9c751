import math

import pytest
from pytest import approx

from sser.errors import InputError
from sser.fmeda.base_rates import base_failure_rate
from sser.fmeda.chip import load_chip
from tests.fmeda.projects import EXAMPLES, copy_example, edit, write

NAME = '[component]\nname = "Unit"\n'
HANDBOOK = NAME + '[iec62380]\nyear = 2008\nmission = "motor-control"\nhours = "calendar"\npower_w = 0.5\n'
QFP144 = '[package]\ntype = "peripheral"\npins = 144\npitch_mm = 0.5\nwidth_mm = 20\n'
CPU = '[[part]]\nname = "CPU"\ntechnology = "mos-digital"\ngates = 50000\n'


def rates_of(folder, text):
    return base_failure_rate(write(folder, text, head=""))


@pytest.fixture(scope="module")
def chip():
    return base_failure_rate(EXAMPLES / "fmeda-chip.toml")


def test_figure_4_of_the_paper(chip):
    printed = {"abs": 0.0006}
    assert chip.die.junctions_c == approx((52.80, 55.80, 110.80), abs=0.005)
    assert chip.mission.mean_ambient_c == approx(35.379, **printed)
    assert {each.name: each.fit for each in chip.die.technologies} == approx(
        {
            "mos-digital": 24.217,
            "sram-low-power": 4.151,
            "flash": 16.604,
            "mos-linear": 0.159,
            "bicmos-high-voltage": 0.320,
            "mos-mixed": 2.209,
        },
        **printed,
    )
    package = chip.package
    assert package.pi_n == approx((140.545, 238.012, 13.262), **printed)
    assert package.swings_k == approx((38.601, 28.601, 10), **printed)
    assert (package.pi_alpha, package.lambda3, chip.pin_fit) == approx((1.052, 3.140, 1.058), **printed)
    totals = chip.die_fit, package.with_solder_fit, package.without_solder_fit, chip.permanent_fit
    assert totals == approx((47.660, 37.032, 29.625, 77.285), **printed)


def test_the_choices_span_a_factor_of_a_hundred(chip):
    variants = chip.die_variants.set_index("mixed_technologies").loc[["sum", "weighted", "maximum"]]
    assert variants["calendar_fit"].tolist() == approx([7.566, 1.189, 2.764], abs=0.0006)
    assert variants["operating_fit"].tolist() == approx([130.447, 20.505, 47.660], abs=0.0006)


def test_tables_5_and_6_of_the_paper():
    structure = base_failure_rate(EXAMPLES / "fmeda-chip-allocation.toml").structure
    assert structure[structure["is_leaf"]]["permanent_fit"].tolist() == approx(
        [1.579, 3.158, 5.263, 2.561, 1.829, 10.610, 2.222, 3.333, 4.444, 6, 5, 4], abs=0.0005
    )


def test_the_microcontroller_of_iso_26262_11(tmp_path):
    sram = '[[part]]\nname = "SRAM"\ntechnology = "sram-low-power"\nbits = 131072\nsupply_v = 5\n'
    rates = rates_of(tmp_path, HANDBOOK + 'mixed_technologies = "sum"\n' + QFP144 + CPU + sram)
    assert (rates.thermal_resistance_k_per_w, rates.junction_rise_k) == approx((52.544, 26.272), abs=0.001)
    assert rates.die.temperature_factor == approx(0.16874, abs=1e-5)
    assert (rates.structure["permanent_fit"] / 0.16874).tolist() == approx([1.7205, 8.8040], rel=1e-4)
    assert (rates.package.with_solder_fit, rates.package_fit) == approx((207, 166), rel=0.01)
    assert rates.transient_fit == approx(0.131072 * 578)
    assert rates.transient_scale == approx(0.058)


def test_an_own_profile_and_own_constants_in_closed_form(tmp_path):
    rates = rates_of(
        tmp_path,
        NAME
        + """[iec62380]
year = 1998
hours = "calendar"
junction_rise_k = 15
overstress = "avionics"
mission.phases = [{ambient_c = 40, time = "50%"}]
mission.cycles = [{per_year = 10000, swing_k = 3}]
[package]
pins = 10
lambda3 = 2
substrate = 7.5
material = "ceramic"
solder_joints = true
[[technology]]
name = "own"
lambda1 = 0.01
lambda2 = 3
[[part]]
name = "A"
technology = "own"
transistors = 100
""",
    )
    assert rates.die_fit == approx((1 + 3) * 0.5)  # at 55 °C, πt is 1
    assert rates.package_fit == approx(2.75e-3 * 0.06 * 1.7 * 10000**0.6 * 8**0.68 * 2)
    assert rates.pin_fit == approx((rates.package_fit + 20) / 10)
    assert "The project sets its own constants for own." in rates.assumptions


def test_the_package_can_be_put_on_operating_hours(tmp_path, chip):
    path = copy_example("fmeda-chip", tmp_path)
    edit(path, "pins = 28", 'pins = 28\nhours = "operating"')
    assert base_failure_rate(path).package_fit == approx(chip.package_fit / 0.058)


def test_memory_rates_follow_supply_and_flux(tmp_path):
    rates = rates_of(
        tmp_path,
        NAME
        + """[soft_errors]
relative_flux = 300
memory = [{supply_v = 1.2, fit_per_mbit = 700}]
[[part]]
name = "RAM"
fit = 1
supply_v = 1.2
allocate_by = "bits"
subpart = [{name = "a", bits = 2e6}, {name = "b", bits = 1e6, fit_per_mbit = 10}]
""",
    )
    assert rates.structure["transient_fit"].tolist() == approx([423_000, 420_000, 3000])


def test_other_models_are_shown_for_comparison(tmp_path):
    mil = '[mil217]\ndevice = "mos-digital"\ngates = 250\npins = 24\nenvironment = "GB"\nquality = "B"\n'
    test = "[arrhenius]\nfit = 2\nreference_c = 25\nactivation_ev = 0.35\njunction_c = 110\n"
    document = rates_of(tmp_path, NAME + "lifetime_h = 1e5\n" + mil + "junction_c = 25\n" + test).to_dict()
    life = {row["faults"]: row for row in document["life"]}
    assert life["MIL-HDBK-217F"]["fit"] == approx(1000 * (0.02 * 0.1 + 3.6e-4 * 24**1.08 * 0.5))
    assert life["Arrhenius"]["survival"][0]["reliability"] == approx(math.exp(-2 * 20.54e-4), abs=2e-6)
    assert life["permanent"]["mttf_h"] is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            HANDBOOK + QFP144 + CPU + CPU.replace("CPU", "B").replace("mos", "bipolar"),
            "needs mixed_technologies",
        ),
        (HANDBOOK.replace('hours = "calendar"\n', "") + QFP144 + CPU, "the key 'hours' is missing"),
        (HANDBOOK.replace("motor-control", "motor-contol") + CPU, "did you mean 'motor-control'"),
        (HANDBOOK + CPU, "needs thermal_resistance_k_per_w"),
        (HANDBOOK.replace("0.5", "500") + QFP144 + CPU, "would heat the junction by 26272 K"),
        (HANDBOOK + QFP144 + CPU.replace("digital", "digitl"), "did you mean 'mos-digital'"),
        (HANDBOOK + QFP144 + CPU.replace("digital", "linear"), "needs the key transistors"),
        (HANDBOOK + QFP144.replace("pitch_mm = 0.5\n", "") + CPU, "needs the key 'pitch_mm'"),
        (HANDBOOK + QFP144 + CPU + CPU.replace("CPU", "cpu"), "duplicate name 'cpu'"),
        (NAME + CPU, "has no failure rate"),
        (NAME + QFP144, "needs an .iec62380. table"),
        (NAME + '[[part]]\nname = "M"\nbits = 8\nsupply_v = 1.8', "no FIT/Mbit is known at 1.8 V"),
        (
            NAME + '[[part]]\nname = "P"\nfit = 1\nsubpart = [{name = "a", gates = 1, bits = 2}]',
            "needs allocate_by",
        ),
        (NAME + '[[part]]\nname = "P"\nfit = 1\nsubpart = [{name = "a", gates = 0}]', "add up to zero"),
        (NAME + '[[part]]\nname = "P"\nfit = 1\nsubpart = [{name = "a", fit = 1}]', "keep one of the two"),
    ],
    ids=range(15),
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as caught:
        rates_of(tmp_path, text)
    assert caught.value.line


def test_a_board_replaces_the_chips_self_heating(chip):
    on_board = load_chip(EXAMPLES / "fmeda-chip.toml")
    assert on_board.permanent_fit(chip.junction_rise_k) == approx(chip.permanent_fit)
    hot = on_board.fmeda(20.0, ambient_c=85)
    assert hot.base_rates.die.junctions_c == (105,)
    assert hot.base_rates.permanent_fit == approx(on_board.operating_fit(20.0, ambient_c=85))
    assert hot.base_rates.package.swings_k[0] == approx(30 + (85 - 35.379) + 20 / 3, abs=0.001)
    assert hot.goals[0].transient.fit == on_board.transient_fit == approx(10.2236, abs=1e-4)
