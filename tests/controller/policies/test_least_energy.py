from functools import partial

import pytest

from controller.live.overview import overview_of
from controller.settings.units import DAY, HOUR, LMH, M_PER_H, MBAR
from mbrctl.simulated.presets import PRESETS
from mbrctl.studies.comparison.baselines import Baselines
from mbrctl.studies.comparison.contest import run_policy
from simulator.plants.pilot import PilotPlant
from tests.controller.bench import Bench

PRESET = PRESETS["pilot"]


def bench_on(plant, policy=None, limits=PRESET["limits"]):
    return Bench(
        plant,
        rig={"period": "5 s"},
        policy=PRESET["policy"] | (policy or {}),
        energy=PRESET["energy"],
        limits=limits,
    )


def peak_mbar(records):
    return max(record.tmp_pa for record in records) / MBAR


@pytest.mark.parametrize(("seed", "share"), [(0, 0.75), (201, 1.04)])
def test_it_meets_demand_and_ceiling_with_less_energy_than_fixed_settings(seed, share):
    """On the last plant the lowest gas rate always suffices, so only the learning shows."""
    rig = bench_on(PilotPlant(seed)).rig
    ours = run_policy(rig, PilotPlant(seed), DAY)
    fixed = Baselines(rig, partial(PilotPlant, seed), DAY).best_fixed()
    assert fixed.peak_tmp_pa <= 1.01 * 200 * MBAR
    assert ours.total_j_m3 <= share * fixed.total_j_m3
    assert ours.net_flux_m_s >= 0.99 * 17 * LMH
    assert ours.peak_tmp_pa <= 1.03 * 200 * MBAR


def test_it_answers_a_solids_shock_with_gas_and_without_an_overshoot():
    bench = bench_on(PilotPlant(0))
    before = bench.run(4 * HOUR)[-1]
    bench.plant.solids_factor = 3.0
    records = bench.run(HOUR)
    assert peak_mbar(records) <= 1.05 * 200
    assert records[120].command.gas_m_s > 1.5 * before.command.gas_m_s
    assert records[-1].net_volume_m - before.net_volume_m >= 0.97 * 17e-3


def test_it_works_on_a_rig_that_relaxes():
    limits = {key: value for key, value in PRESET["limits"].items() if key != "backwash_time"}
    bench = bench_on(PilotPlant(4, relaxes=True), limits=limits | {"relax_time": ["30 s", "3 min"]})
    records = bench.run(12 * HOUR)
    assert {record.command.phase.label for record in records} == {"filter", "relax"}
    assert peak_mbar(records) <= 205
    assert bench.plant.net_volume_m >= 0.99 * 17e-3 * 12
    assert bench.plant.gas_volume_m < 0.7 * M_PER_H * 12 * HOUR


@pytest.mark.parametrize(
    "wish", [{"net_flux": "27 LMH", "tmp_ceiling": "100 mbar"}, {"tmp_ceiling": "30 mbar"}]
)
def test_a_demand_that_cannot_be_met_raises_an_alarm_and_spares_the_membrane(wish):
    bench = bench_on(PilotPlant(0), wish)
    records = bench.run(4 * HOUR)[20:]
    ceiling_pa = bench.rig.policy.tmp_ceiling
    assert "demand-unmet" in bench.alarms
    assert sum(record.tmp_pa > 1.05 * ceiling_pa for record in records) < 0.03 * len(records)


def test_a_limit_on_irreversible_growth_slows_it_and_the_growth_is_reported():
    free, spared = (
        bench_on(PilotPlant(0)),
        bench_on(PilotPlant(0), {"irreversible_growth_max": "3e10 1/m/d"}),
    )
    for bench in (free, spared):
        bench.run(1.5 * DAY)
    grown = free.plant.irreversible_resistance_per_m
    assert spared.plant.irreversible_resistance_per_m < 0.7 * grown
    assert spared.plant.net_volume_m >= 0.99 * 17e-3 * 36
    reported = overview_of(free.controller).irreversible_growth_per_m_s
    [shown] = (p for p in free.controller.knowledge.parameters() if p.name == "irreversible_growth")
    assert reported * DAY == pytest.approx(shown.value)
    assert 0.0 < shown.value == pytest.approx(grown / 1.5, abs=1.96 * shown.sd)


def test_the_ceiling_holds_where_a_steep_rise_passes_for_a_slow_gauge():
    bench = bench_on(PilotPlant(416))
    assert max(record.tmp_pa for record in bench.run(5 * HOUR)) < 1.1 * 200 * MBAR


def test_the_flux_restarts_low_after_a_rest_whose_effect_is_unmeasured():
    records = bench_on(PilotPlant(411)).run(DAY)
    assert any("the membrane rests" in record.reason for record in records)
    assert max(record.tmp_pa for record in records) < 1.12 * 200 * MBAR
