import pytest

from controller.settings.units import HOUR, LMH, M_PER_H
from controller.signals import BACKWASH, FILTER
from simulator.plants.ellouze import EllouzePlant
from simulator.plants.pilot import PilotPlant


def after(seconds, flux_lmh=20, gas_m_h=0.7, step_s=10, seed=0):
    plant = PilotPlant(seed)
    for _ in range(round(seconds / step_s)):
        plant.advance(step_s, FILTER, flux_lmh * LMH, gas_m_h * M_PER_H)
    return plant


def test_gas_has_diminishing_returns():
    low, middle, high = (after(600, gas_m_h=gas).cake_kg_m2 for gas in (0.2, 0.5, 0.8))
    assert low - middle > 2 * (middle - high) > 0


def test_the_cake_is_compressible():
    slow, fast = (after(600, flux) for flux in (10, 30))
    assert (
        fast.cake_resistance_per_m / fast.cake_kg_m2
        > 1.1 * slow.cake_resistance_per_m / slow.cake_kg_m2
    )


def test_a_thin_cake_lets_the_pores_block():
    thin, thick = (after(HOUR, gas_m_h=gas) for gas in (3.0, 0.3))
    assert thin._blocked > 2 * thick._blocked


def test_a_backwash_ramps_and_leaves_the_consolidated_fouling():
    plant = after(HOUR)
    cake, lasting = plant.cake_kg_m2, plant.irreversible_resistance_per_m
    plant.advance(1, BACKWASH, 20 * LMH, 0.0)
    assert -20 * LMH < plant.flux_m_s < 20 * LMH
    plant.advance(120, BACKWASH, 20 * LMH, 0.0)
    assert plant.cake_kg_m2 < 0.25 * cake
    assert plant.irreversible_resistance_per_m >= lasting > 0


def test_the_step_length_hardly_matters_and_the_seed_does():
    assert after(HOUR, step_s=1).tmp_pa == pytest.approx(after(HOUR, step_s=600).tmp_pa, rel=0.005)
    assert PilotPlant(1).parameters == PilotPlant(1).parameters != PilotPlant(2).parameters


def test_ellouze_gives_the_recomputed_energy_of_the_usual_timer():
    plant = EllouzePlant()
    while plant.net_volume_m < 0.04:
        plant.advance(1, FILTER if plant.time_s % 645 < 600 else BACKWASH, 2.71e-6, 0.0)
    assert 1.5 * plant.pump_energy_j_m2 == pytest.approx(1123.0, rel=0.005)
