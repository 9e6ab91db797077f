import math
import random

import pytest

from controller.models.water import viscosity_pa_s
from controller.signals import BACKWASH, FILTER, STOP, Reading
from controller.step import Controller
from mbrctl.rigfile import parse_rig

FLUX_M_S, GAS_M_S = 5e-6, 1e-4
MEMBRANE, INTERNAL, EXTERNAL, CAKE = 1e12, 3e11, 2e11, 6e11


def analyse(stretches, model=None):
    """`stretches` are (phase, seconds, internal resistance), with a known profile in filtration."""
    energy = {"pump_efficiency": 0.5, "blower_efficiency": 0.5}
    rig = parse_rig({"rig": {"name": "r", "area": "1 m2"}, "model": model or {}, "energy": energy})
    controller, rng, now_s, found = Controller(rig), random.Random(0), 0, []
    for phase, duration_s, internal in stretches:
        for second in range(1, duration_s + 1):
            now_s += 1
            external = EXTERNAL * min(max(second - 8, 0) / 15, 1)
            resistance = MEMBRANE + internal + external + CAKE * second / 600
            flux = {FILTER: FLUX_M_S, BACKWASH: -2 * FLUX_M_S, STOP: 0.0}[phase]
            tmp = viscosity_pa_s(10.0) * flux * resistance + rng.gauss(0, 30)
            reading = Reading(tmp, flux, 10.0, GAS_M_S, phase=phase, time_s=now_s, utc_s=now_s)
            found.append(controller.step(reading).cycle)
    return [cycle for cycle in found if cycle]


def cycle_with(internal):
    return [(FILTER, 600, internal), (BACKWASH, 30, 0)]


def test_a_known_profile_is_split_into_its_parts():
    cycle = analyse(cycle_with(INTERNAL) * 6, {"membrane_resistance": "1e12 1/m"})[-1]
    assert cycle[-5:-1] == pytest.approx((MEMBRANE, INTERNAL, EXTERNAL, CAKE), abs=2e10)
    assert cycle.backwash_recovery == pytest.approx(1, abs=0.02)
    assert cycle.net_volume_m == pytest.approx(540 * FLUX_M_S)
    assert cycle.fouling_rate_pa_s == pytest.approx(
        viscosity_pa_s(10.0) * FLUX_M_S * CAKE / 600, rel=0.02
    )
    assert cycle.permeability_20c_m_s_pa == pytest.approx(1 / (1.002e-3 * 1.815e12), rel=0.01)
    assert cycle.blower_energy_j_m2 == pytest.approx(630 * GAS_M_S * 25000 / 0.5)
    assert math.isclose(cycle.end_utc_s - cycle.start_utc_s, 630)


def test_one_odd_cycle_does_not_set_the_membranes_own_resistance():
    last = analyse(cycle_with(0) * 4 + cycle_with(-8e11) + cycle_with(0) * 4)[-1]
    assert last.membrane_resistance_per_m == pytest.approx(MEMBRANE, rel=0.03)


@pytest.mark.parametrize(("internal_after", "detected"), [(0, True), (1.9e12, False)])
def test_a_pause_is_a_chemical_cleaning_only_if_the_resistance_falls(internal_after, detected):
    found = analyse([*cycle_with(2e12) * 3, (STOP, 1800, 0), *cycle_with(internal_after) * 3])
    assert [cycle.after_chemical_cleaning for cycle in found] == [False] * 3 + [detected, False]
