"""The `field` family behaves as real plants are reported to, and keeps its books."""

import pytest

from controller.settings.units import DAY, HOUR, LMH, M_PER_H, MBAR
from controller.signals import BACKWASH, FILTER, RELAX
from harness.scores import LEAST_ENERGY_ON_FIELD
from mbrctl import Flaws, VirtualPlc, make_plant, rig_for, simulate

USUAL_GAS = 0.35 * M_PER_H


def cycled(seed, flux_lmh=18, gas_m_h=0.35, cleaning=(30, BACKWASH), cycles=12):
    """The plant, and its last filtration's rise of TMP in mbar/min."""
    plant, gas_m_s = make_plant("field", seed, tank=False), gas_m_h * M_PER_H
    for _ in range(cycles):
        plant.advance(*cleaning, 0.0, gas_m_s)
        plant.advance(120, FILTER, flux_lmh * LMH, gas_m_s)
        start_pa = plant.tmp_pa
        plant.advance(480, FILTER, flux_lmh * LMH, gas_m_s)
    return plant, (plant.tmp_pa - start_pa) / MBAR / 8


@pytest.mark.parametrize("seed", range(12))
def test_fouling_is_slow_until_the_flux_is_critical(seed):
    plant, usual = cycled(seed)
    assert 0.1 < usual < 1.0
    assert 0 < plant.irreversible_resistance_per_m < 0.01 * plant.parameters.membrane_per_m
    assert cycled(seed, flux_lmh=10)[1] < 0.3 * usual
    assert cycled(seed, flux_lmh=25)[1] > 3 * usual
    assert cycled(seed, gas_m_h=0.2)[1] > 3 * cycled(seed, gas_m_h=0.42)[1]


def test_relaxation_needs_air_and_leaves_the_bound_cake_to_a_backwash():
    def left(phase, gas_m_s):
        plant, _ = cycled(1, cleaning=(60, RELAX), cycles=30)
        before = plant.cake_kg_m2
        plant.advance(600, phase, 0.0, gas_m_s)
        return plant.cake_kg_m2 / before

    assert left(BACKWASH, USUAL_GAS) < 0.2 * left(RELAX, USUAL_GAS) < 0.2 * left(RELAX, 0.0)


def test_the_cake_never_exceeds_what_has_arrived_nor_the_suction_a_vacuum():
    plant = make_plant("field", 4)
    for _ in range(24):
        plant.advance(HOUR, FILTER, 60 * LMH, 0.0)
        assert plant.cake_kg_m2 < 1.1 * plant.sheet.solids_kg_m3 * plant.net_volume_m
    assert plant.tmp_pa == pytest.approx(900 * MBAR)


def test_pulsed_air_has_the_same_mean_and_much_the_same_effect():
    steady, pulsed = (make_plant("field", 2, pulsed_air=each) for each in (False, True))
    shown = set()
    for _ in range(400):
        for plant in (steady, pulsed):
            plant.advance(3.0, FILTER, 18 * LMH, USUAL_GAS)
        shown.add(round(pulsed.gas_m_s / USUAL_GAS))
    assert shown in ({0, 2}, {0, 4})
    assert pulsed.gas_volume_m == pytest.approx(steady.gas_volume_m)
    assert pulsed.cake_kg_m2 == pytest.approx(steady.cake_kg_m2, rel=0.3)


def test_the_tank_balances_through_storms_and_an_empty_tank():
    plant, inflows = make_plant("field", 3), []
    tank, start_m = plant.tank, plant.tank.level_m
    while plant.time_s < 10 * DAY:
        plant.advance(600, FILTER, 17 * LMH, 0.42 * M_PER_H)
        plant.advance(30, BACKWASH, 0.0, 0.42 * M_PER_H)
        inflows.append(tank.inflow_m_s / LMH)
    stored_m = (tank.level_m - start_m) * 1.2 / 30
    assert min(tank.spill_volume_m, tank.returned_volume_m) > 0
    assert tank.inflow_volume_m + tank.returned_volume_m == pytest.approx(
        plant.net_volume_m + tank.spill_volume_m + stored_m
    )
    assert 8 < min(inflows) < 13
    assert 19 < max(inflows) <= 26


def test_a_seed_is_one_membrane_whatever_its_instruments_tank_and_period():
    def cake(period_s, **options):
        plc = VirtualPlc(make_plant("field", 5, **options))
        for _ in range(round(1800 / period_s)):
            plc.advance(period_s)
        return plc.plant.cake_kg_m2

    assert make_plant("field", 5).flaws not in (Flaws(), make_plant("field", 6).flaws)
    usual = cake(1, flaws="none")
    assert cake(1, flaws="none", tank=False) == usual
    assert cake(60, flaws="tmp-damping") == pytest.approx(usual, rel=0.05)


def test_rig_for_takes_the_gas_range_and_the_tank_unless_the_demand_is_fixed():
    plant = make_plant("field", 1, "none")
    assert rig_for(plant).tank.level == (2.0, 2.5)
    rig = rig_for(plant, rig={"period": "10 s"}, **LEAST_ENERGY_ON_FIELD)
    assert rig.tank is None
    assert rig.limits.gas == pytest.approx((0.2 * M_PER_H, 0.42 * M_PER_H))
    for _ in simulate(rig, plant, 6 * HOUR):
        pass
    assert plant.tank.fill < 0
    assert plant.net_volume_m / plant.time_s == pytest.approx(17 * LMH, rel=0.02)
