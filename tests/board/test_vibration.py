from dataclasses import replace

import numpy as np
import pytest
from scipy import signal, special, stats

from sser.board.give import plate_compliance
from sser.board.leads import LeadSet, beam, lead_pattern
from sser.board.loads import G_MM_S2, half_sine_peak, respond
from sser.board.model import Mechanics, Part, RandomVibration, Shock, Sine
from sser.board.plate import Modes, motion_at
from sser.board.vibration import Shaker, steinberg_limit_mm
from tests.board.boards import GULL_WING, SIMPLE, board, example

POST = replace(GULL_WING, count=2, pattern="ends", reach_mm=0.0, height_mm=8.0)
ONE_MODE = Modes(np.array([200.0]), None, np.array([1.0]), None, None)


def stresses(part, surface, acceleration=0.0, board_mpa=1e12):
    """`surface(x, y)` gives w and its two slopes."""
    plate = board(part)
    leads = LeadSet(plate, replace(SIMPLE, modulus_mpa=board_mpa))
    motion = np.stack(np.broadcast_arrays(*surface(*leads.feet_mm(plate.positions_mm).T)), axis=1)
    return leads.stresses_mpa(
        np.abs(leads.components_mpa(motion[..., None], np.array([[acceleration]])))[..., 0]
    )


@pytest.mark.parametrize("pattern", ["dual", "quad", "grid", "ends"])
def test_a_board_that_only_tilts_stresses_nothing(pattern):
    part = Part("U", 60, 40, 20, 10, leads=replace(GULL_WING, pattern=pattern, count=15), rotation_deg=25)
    assert len(np.unique(lead_pattern(part, part.leads)[0], axis=0)) == 15
    assert stresses(part, lambda x, y: (0.3 + 0.01 * x - 0.02 * y, 0.01, -0.02), board_mpa=2e4).max() < 1e-7
    assert stresses(part, lambda x, y: (1e-4 * x**2, 2e-4 * x, 0)).max() > 1


def test_two_posts_on_a_bent_board_follow_the_slope_deflection_equations():
    curvature, height = 1e-4, POST.height_mm
    turn = curvature * 10
    shift = turn * 1.0  # half the board's thickness
    foot_moment_over_ei = 4 * turn / height + 6 * shift / height**2
    lead, _ = stresses(
        Part("R", 80, 50, 20, 5, leads=POST), lambda x, y: (curvature * x**2 / 2, curvature * x, 0)
    )
    assert lead == pytest.approx([120e3 * foot_moment_over_ei * 0.1] * 2, rel=2e-3)


def test_posts_share_the_weight_of_the_package():
    lead, joint = stresses(Part("R", 80, 50, 20, 5, mass_g=5, leads=POST), lambda x, y: (0 * x, 0, 0), 1e5)
    assert lead == pytest.approx([0.25 / 0.08] * 2)
    assert joint == pytest.approx([0.25 / 0.5 / 2] * 2)


def test_a_bent_lead_has_the_textbook_flexibilities():
    slender = replace(GULL_WING, height_mm=30.0, reach_mm=20.0)
    bending, sideways = 120e3 * 0.4 * 0.2**3 / 12, 120e3 * 0.2 * 0.4**3 / 12
    twisting = 120e3 / 2.66 * 0.229 * 0.4 * 0.2**3
    expected = [
        (30**3 / 3 + 30**2 * 20) / bending,
        30**3 / 3 / sideways + 20**3 / 3 / sideways + 30**2 * 20 / twisting,
        20**3 / 3 / bending,
    ]
    assert np.diag(beam(slender)[0])[:3] == pytest.approx(expected, rel=2e-3)


def test_the_plate_gives_way_to_rings_of_load_as_theory_says():
    angles = np.arange(200) * 2 * np.pi / 200
    outward = np.column_stack([np.cos(angles), np.sin(angles)])
    compliance = plate_compliance(10 * outward, 2, 0.2, SIMPLE).transpose(0, 2, 1, 3).reshape(1000, 1000)
    rigidity = 18_600 * 8 / (12 * (1 - 0.18**2))
    pull, moment = np.zeros((2, 200, 5))
    pull[:, :2] = moment[:, 3:] = outward * 2 * np.pi * 10 / 200  # one unit for each mm of the ring
    assert (compliance @ pull.ravel())[0] == pytest.approx(10 * (1 - 0.18**2) / (2 * 18_600 * 2), rel=0.03)
    assert (compliance @ moment.ravel())[3] == pytest.approx(10 / (2 * rigidity), rel=0.03)
    assert compliance == pytest.approx(compliance.T)


def test_the_plate_gives_way_to_balanced_loads_as_a_large_supported_one_does():
    feet_mm = np.array([[-8.0, -3], [9, -5], [6, 7], [-4, 6]])
    loads = np.random.default_rng(0).normal(size=(4, 3)) * [1, 2, 2]  # on w, ∂w/∂x and ∂w/∂y
    loads[0, 0] -= loads[:, 0].sum()
    loads[0, 1:] -= loads[:, 0] @ feet_mm + loads[:, 1:].sum(axis=0)
    wave = np.arange(1, 1501) * np.pi / 300
    work = 0
    for (x, y), (force, about_y, about_x) in zip(feet_mm + 150, loads, strict=True):
        work += np.outer(force * np.sin(wave * x) + about_y * wave * np.cos(wave * x), np.sin(wave * y))
        work += np.outer(np.sin(wave * x), about_x * wave * np.cos(wave * y))
    k = np.hypot.outer(wave, wave)
    spread = k**2 * special.kv(2, k) / 2  # the spectrum of a load spread over 1 mm
    navier = (work**2 * spread / k**4).sum() * 4 / 300**2 / (18_600 * 8 / (12 * (1 - 0.18**2)))
    bending = plate_compliance(feet_mm, 2, 1.0, SIMPLE)[..., 2:, 2:]
    assert np.einsum("ia,ijab,jb", loads, bending, loads) == pytest.approx(navier, rel=0.01)


def test_the_board_relieves_stiff_joints_and_hardly_slender_leads():
    def relief(leads):
        part, bent = Part("U", 80, 50, 7, 7, leads=leads), lambda x, y: (1e-4 * x**2, 2e-4 * x, 0)
        return stresses(part, bent)[1].max() / stresses(part, bent, board_mpa=18_600)[1].max()

    assert 1 <= relief(POST) < 1.02
    assert relief(replace(POST, count=48, pattern="quad", height_mm=0.08, joint_area_mm2=0.1)) > 5


def history(frequency_hz, damping, load, times_s):
    """An oscillator's deflection over its static deflection."""
    omega = 2 * np.pi * frequency_hz
    return signal.lsim(([omega**2], [1, 2 * damping * omega, omega**2]), load, times_s)[1]


@pytest.mark.parametrize("ratio", [0.2, 1.0, 1.6, 3.0, 5.0, 9.0])
def test_shock_spectrum_against_integration_in_time(ratio):
    times = np.linspace(0, 6, 2400)
    peak = np.abs(history(ratio / 2, 0, np.sin(np.pi * np.minimum(times, 1)), times)).max()
    assert 0.999 * peak <= half_sine_peak(np.array(ratio)) <= (1.001 if ratio <= 3 else 1.16) * peak


@pytest.mark.parametrize("pulse_ms", [0.5, 2.0, 11.0])
def test_lead_stress_in_a_shock_against_integration_in_time(pulse_ms):
    plate = example("vibration")
    shaker = Shaker(plate, replace(SIMPLE, damping=0.01, loads=(Shock(50, pulse_ms, 1),)))
    fatigue = shaker.solve(plate.positions_mm)
    times_s = np.linspace(0, pulse_ms * 1e-3 + 0.006, 1500)
    pulse = 50 * G_MM_S2 * np.sin(np.pi * np.minimum(times_s * 1e3 / pulse_ms, 1))
    shares = [pulse, *(history(hz, 0.01, pulse, times_s) - pulse for hz in fatigue.modes.frequencies_hz[:24])]
    motion = motion_at(fatigue.modes.deflections_mm, shaker.leads.feet_mm(plate.positions_mm), plate.size_mm)
    components = shaker.leads.components_mpa(motion, fatigue.modes.accelerations)[..., :25] @ np.array(shares)
    peak_mpa = shaker.leads.stresses_mpa(np.abs(components).max(axis=2))[0].max()
    assert 1 <= fatigue.stress_mpa[0, 0].max() / peak_mpa < 1.5


def amplitude_g(load):
    response = respond(load, ONE_MODE, 0.025)
    return np.linalg.norm(response.patterns_mm_s2.sum(axis=1)) / G_MM_S2, response


def test_sine_at_resonance_is_amplified_by_q():
    assert amplitude_g(Sine(200, 2, 1))[0] == pytest.approx(2 * 20)
    assert amplitude_g(Sine(100, 1, 1))[0] == pytest.approx(4 / 3, rel=1e-3)


def test_random_vibration_follows_miles_and_rayleigh():
    three_sigma_g, response = amplitude_g(RandomVibration((1, 20_000), (0.04, 0.04), 2))
    assert three_sigma_g == pytest.approx(3 * np.sqrt(np.pi / 2 * 200 * 20 * 0.04), rel=5e-3)
    expected = 200 * 7200 * stats.rayleigh(scale=1 / 3).moment(4)
    assert response.cycles_at_amplitude(np.array(4.0), 0.025) == pytest.approx(expected, rel=5e-3)


def test_damage_follows_the_fatigue_curve_and_adds_over_loads():
    plate = board(Part("U", 60, 40, 20, 10, mass_g=3, leads=GULL_WING))
    mechanics = replace(SIMPLE, loads=(Sine(50, 10, 1), Sine(80, 5, 2)), load_factor=1.5)
    fatigue = Shaker(plate, mechanics).solve(plate.positions_mm)
    cycles = 1.5 * np.array([[50 * 3600], [80 * 7200]])
    for kind, (strength_mpa, exponent) in enumerate([(310, 6.4), (45, 4)]):
        lives = 1000 * (strength_mpa / fatigue.stress_mpa[:, kind]) ** exponent
        assert fatigue.damage[kind] == pytest.approx((cycles / lives).sum(axis=0), rel=1e-9, abs=0)


def test_turning_the_whole_board_changes_nothing():
    part, loads = Part("U", 60, 30, 20, 10, mass_g=9, leads=GULL_WING, rotation_deg=20), (Sine(90, 10, 1),)
    turned = board(replace(part, x_mm=70, y_mm=60, rotation_deg=110), length_mm=100, width_mm=160)
    cases = (
        (board(part), {"left": "clamped", "front": "simple"}),
        (turned, {"front": "clamped", "right": "simple"}),
    )
    first, second = (Shaker(b, Mechanics(edges, loads=loads)).solve(b.positions_mm) for b, edges in cases)
    assert second.stress_mpa == pytest.approx(first.stress_mpa, rel=1e-5)


@pytest.mark.parametrize(
    "load", [Sine(50, 10, 1), Shock(30, 2, 9), RandomVibration((20, 2000), (0.1, 0.1), 1)]
)
def test_the_quick_model_is_near_the_full_one(load):
    plate, mechanics = example("vibration"), replace(SIMPLE, loads=(load,))
    full, quick = (Shaker(plate, mechanics, quick).solve(plate.positions_mm) for quick in (False, True))
    assert quick.stress_mpa.max(axis=2) == pytest.approx(full.stress_mpa.max(axis=2), rel=0.05)


def test_steinbergs_limit():
    assert steinberg_limit_mm(8 * 25.4, 0.062 * 25.4, 2 * 25.4, 1) / 25.4 == pytest.approx(0.02007, abs=1e-5)
