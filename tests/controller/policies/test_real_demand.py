"""`least-energy` and `adaptive` on rigs with a tank, a demand tag, a mixed cycle or flaws."""

import dataclasses
import statistics

import pytest

from controller.errors import InputError
from controller.models.mixed_cycle import steady_round
from controller.models.singular_arc import CakeModel, backwash, filtration
from controller.settings.units import DAY, HOUR, LMH, M_PER_H, MBAR
from controller.signals import FILTER
from harness.field_runs import adaptive_run, best_timer_j_m3, least_energy_run
from mbrctl import make_plant
from mbrctl.simulated.presets import PRESETS
from tests.controller.bench import Bench, cycles, raised, setting

LIMITS = PRESETS["field"]["limits"]
FOLLOWING = {"kind": "least-energy", "tmp_ceiling": "250 mbar"}


def bench_on(plant, authority="command", policy=FOLLOWING, limits=LIMITS, **rig):
    return Bench(plant, authority, rig={"period": "5 s"} | rig, policy=policy, limits=limits)


def test_from_the_second_day_the_tank_evens_out_the_inflow():
    bench, inflows = bench_on(make_plant("field", 3), period="10 s"), []
    bench.run(DAY)
    records = bench.run(DAY, lambda _: inflows.append(bench.plant.tank.inflow_m_s))
    assert bench.plant.tank.spill_volume_m == 0
    assert min(record.level_m for record in records) > 1.99
    assert not raised(records)
    demands = [record.demand_m_s for record in records]
    assert statistics.pstdev(demands) < 0.7 * statistics.pstdev(inflows)


def test_the_flux_goes_on_while_the_level_is_bad():
    bench = bench_on(make_plant("field", 1, flaws="none"))
    before = bench.run(2 * HOUR)[-1]
    after = bench.run(1800, setting(level_m=None, faults={"level": "a broken wire"}))[-1]
    assert after.command.flux_m_s == pytest.approx(before.command.flux_m_s, rel=0.2)
    assert bench.alarms == {"bad-side-signal"}


def test_a_demand_tag_comes_before_net_flux():
    bench = bench_on(make_plant("field", 0, tank=False), policy=FOLLOWING | {"net_flux": "17 LMH"})
    for demand_lmh in (11, 15):
        start_m = bench.plant.net_volume_m
        bench.run(3 * HOUR, setting(demand_m_s=demand_lmh * LMH))
        assert bench.plant.net_volume_m - start_m == pytest.approx(demand_lmh * 3e-3, rel=0.025)


def test_a_flux_to_choose_needs_a_demand():
    with pytest.raises(InputError, match="net_flux: is missing"):
        bench_on(make_plant("field", tank=False))


def test_it_chooses_gas_and_cycle_for_a_plc_that_follows_the_inflow():
    plant = make_plant("field", 1)
    plant.sheet = dataclasses.replace(plant.sheet, follows_inflow=True)
    bench = bench_on(plant, "setpoints")
    records = bench.run(12 * HOUR)
    assert {record.command.flux_m_s for record in records} == {None}
    assert records[-1].command.filter_time_s != 600
    assert plant.gas_volume_m < 0.3 * M_PER_H * 12 * HOUR
    assert max(record.tmp_pa for record in records) < 1.05 * 250 * MBAR
    assert not raised(records)


def test_it_chooses_the_gas_of_a_rig_that_never_cleans():
    policy = FOLLOWING | {"net_flux": "12 LMH"}
    bench = bench_on(
        make_plant("field", tank=False),
        policy=policy,
        limits={"flux": LIMITS["flux"]},
        cleaning="none",
    )
    records = bench.run(8 * HOUR)
    assert {record.command.phase for record in records} == {FILTER}
    assert bench.plant.net_volume_m == pytest.approx(12e-3 * 8, rel=0.015)
    assert (bench.last.mode, bench.plant.gas_volume_m < 0.3 * M_PER_H * 8 * HOUR) == (
        "controlling",
        True,
    )


@pytest.mark.parametrize("policy", [{"kind": "adaptive"}, FOLLOWING | {"net_flux": "16 LMH"}])
def test_the_learning_policies_choose_how_often_to_backwash(policy):
    policy = policy | {"relax_time": "30 s", "backwash_every": 4}
    limits = LIMITS | {"backwash_every": [2, 8]}
    bench = bench_on(make_plant("field", 2, tank=False), policy=policy, limits=limits)
    records = bench.run(12 * HOUR)
    chosen = {record.decision.backwash_every for record in records}
    assert {4} < chosen <= set(range(2, 9))
    assert {each.clean_phase.label for each in cycles(records)} == {"relax", "backwash"}
    assert (bench.last.mode, bench.alarms) == ("controlling", set())


def test_a_steady_round_is_what_its_cycles_settle_into():
    model = CakeModel(1e12, 4e8, 2e-4, 0.02, 5e-6, 9e-6, 1e-3)
    cake = 0.0
    for _ in range(40):
        energy = 0.0
        for kept in (1.0, 0.7, 0.7):
            leg = filtration(model, kept * cake, 500.0)
            cake, energy = leg.last_cake_per_m, energy + leg.energy_j_m2
        peak, cake = cake, backwash(model, cake, 30.0).last_cake_per_m
    forward, reverse = steady_round(model, 500.0, 30.0, 3, 0.7)
    found = forward.last_cake_per_m, forward.energy_j_m2, reverse.last_cake_per_m
    assert found == pytest.approx((peak, energy, cake))


def test_a_meter_s_zero_that_never_shows_costs_under_a_hundredth_of_the_demand():
    assert least_energy_run(0, "meter-zero", 6 * HOUR, 5.0).net_flux_m_s >= 0.99 * 17 * LMH


def test_flawed_instruments_cost_the_policies_little():
    seed, flaws = 0, "all, static-head=0 mbar"
    ideal, flawed = (least_energy_run(seed, each, 6 * HOUR, 2.0) for each in ("none", flaws))
    adaptive = adaptive_run(seed, "all", 6 * HOUR, 2.0)
    assert flawed.total_j_m3 <= 1.3 * ideal.total_j_m3
    assert (flawed.net_flux_m_s >= 0.99 * 17 * LMH, flawed.alarms) == (True, set())
    assert min(flawed.in_control, adaptive.in_control) >= 0.95
    assert adaptive.pump_j_m3 <= 1.03 * best_timer_j_m3(seed, "all", 6 * HOUR)


def test_advice_does_not_chase_what_the_plc_fails_to_deliver():
    bench = bench_on(
        make_plant("field", 0, "none", tank=False),
        "observe",
        FOLLOWING | {"net_flux": "20 LMH"},
        period="10 s",
    )
    bench.run(4 * HOUR)
    assert bench.plant.net_volume_m < 0.95 * 20e-3 * 4
    decision = bench.last.decision
    share = decision.filter_time_s / (decision.filter_time_s + decision.clean_time_s)
    assert 20 < share * decision.flux_m_s / LMH < 24
    assert not bench.alarms


def test_advice_that_cannot_meet_the_demand_raises_the_alarm():
    plant, policy = make_plant("field", 0, "none", tank=False), {"net_flux": "31.9 LMH"}
    bench = bench_on(plant, "observe", FOLLOWING | policy, period="10 s")
    bench.run(HOUR)
    assert "demand-unmet" in bench.alarms


def test_a_moment_on_local_forgives_no_debt():
    plant, policy = make_plant("field", 0, "none", tank=False), {"net_flux": "31.9 LMH"}
    bench = bench_on(plant, "command", FOLLOWING | policy, period="10 s")
    bench.run(4 * HOUR)
    assert "demand-unmet" in bench.alarms
    bench.plc.inject("selector-local", duration="20 s")
    for _ in range(30):
        bench.run(60)
        assert "demand-unmet" in bench.alarms
