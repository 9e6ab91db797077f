"""Lasting fouling, chemical cleans, ageing and seasons of the `field` family."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.settings.units import DAY, HOUR, LMH, M_PER_H
from controller.signals import BACKWASH, FILTER, STOP
from mbrctl import make_plant
from simulator.plants.base import MAINTENANCE_CLEAN, RECOVERY_CLEAN
from simulator.plants.lasting import LAWS, YEAR, LastingFouling, Load, draw_lasting

USUAL = Load(18 * LMH, 0.01, 0.002, 1e4)


def grown(seed, gas_m_h=0.35):
    """Over the plant's usual growth, in the second of two hours."""
    plant, shares = make_plant("field", seed, tank=False, pulsed_air=False), []
    for _ in range(12):
        shares.append(plant.lasting.share)
        plant.advance(600, FILTER, 18 * LMH, gas_m_h * M_PER_H)
        plant.advance(30, BACKWASH, 0.0, gas_m_h * M_PER_H)
    return (plant.lasting.share - shares[6]) / (plant.parameters.lasting_per_s * HOUR)


@pytest.mark.parametrize("seed", range(8))
def test_every_law_grows_alike_at_the_usual_settings_and_only_one_ignores_the_air(seed):
    law = draw_lasting(seed).law
    assert law == list(LAWS)[seed % 4]
    assert grown(seed) == pytest.approx(1.0, abs=0.2)
    with_less_air = grown(seed, 0.28) / grown(seed)
    assert with_less_air == pytest.approx(1.0) if law == "flux" else 1.5 < with_less_air < 7


def fouled(seed, days):
    drawn = draw_lasting(seed)
    lasting = LastingFouling(drawn, 0.03 / DAY, LAWS[drawn.law](USUAL))
    for _ in range(days):
        lasting.foul(DAY, USUAL, 1.0)
        lasting.age(DAY)
    return lasting


@given(st.integers(0, 1000))
def test_a_recovery_clean_removes_what_maintenance_leaves_and_neither_removes_all(seed):
    left = {}
    for days in (5, 60):
        for name, recipe in (("maintenance", MAINTENANCE_CLEAN), ("recovery", RECOVERY_CLEAN)):
            lasting = fouled(seed, days)
            before = lasting.share
            lasting.soak(recipe.dose)
            left[days, name] = lasting.share / before
            assert lasting.share > lasting.permanent > fouled(seed, days).permanent
    assert left[5, "maintenance"] < 0.55
    assert left[5, "maintenance"] < left[60, "maintenance"]
    assert left[60, "recovery"] < 0.5 * left[60, "maintenance"]


def test_a_clean_restores_the_critical_flux_and_removes_the_cake():
    plant = make_plant("field", 1)
    plant.advance(HOUR, FILTER, 18 * LMH, 0.35 * M_PER_H)
    clean_m_s, cake_kg_m2 = plant.critical_flux_m_s, plant.cake_kg_m2
    plant.lasting.fresh = 1.0
    fouled_m_s = plant.critical_flux_m_s
    plant.soak(RECOVERY_CLEAN.dose)
    assert fouled_m_s < 0.96 * clean_m_s
    assert plant.critical_flux_m_s == pytest.approx(clean_m_s, rel=0.005)
    assert plant.cake_kg_m2 < 0.01 * cake_kg_m2


def test_a_year_brings_seasons_and_ages_an_idle_membrane():
    plant, temperatures_c = make_plant("field", 2, tank=False), []
    for month in range(12):
        plant.time_s = round(month * 365 / 12) * DAY
        plant.advance(61, STOP, 0.0, 0.0)
        temperatures_c.append(plant.temperature_c)
    assert 3 < max(temperatures_c) - min(temperatures_c) < 10
    aged = plant.lasting.parameters.ageing_per_s * YEAR * 11 / 12
    assert plant.lasting.share == pytest.approx(aged, rel=0.01)
