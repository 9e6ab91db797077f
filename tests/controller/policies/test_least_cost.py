import time
from dataclasses import replace
from statistics import fmean

import pytest

from controller.live.checkpoint import restore_state, save_state
from controller.settings.units import DAY, HOUR, LMH, M_PER_H, MBAR
from mbrctl import load_rig, make_plant
from mbrctl.simulated.presets import PRESETS
from mbrctl.wiring import make_controller
from simulator.plants.lasting import LastingFouling
from tests.controller.bench import Bench, raised
from tests.controller.made_cycles import NEW_PER_M, weeks
from tests.support import SHARED, require

FIELD = PRESETS["field"]


def bench_of(seed=0, interval=("4 d", "28 d"), policy=(), cost=0.6, plant=None, **sections):
    plant = plant or make_plant("field", seed, tank="net_flux" not in policy)
    plant.coarseness = 4.0
    maintenance = FIELD["chemical_cleaning"]["maintenance"] | {"interval": interval, "cost": cost}
    own = {
        "policy": FIELD["policy"] | dict(policy),
        "chemical_cleaning": {"maintenance": maintenance},
        "rig": {"period": "10 s"} | sections.pop("rig", {}),
    }
    return Bench(plant, **FIELD | own | sections)


def gas_m_h(records):
    return fmean(record.decision.gas_m_s for record in records) / M_PER_H


def test_the_shared_rig_file_loads():
    require((path := SHARED / "rigs" / "least-cost.toml").exists(), "no shared folder")
    assert load_rig(path).chemical_cleaning.maintenance.dose_kg_s_m3 == pytest.approx(1080)


def test_it_passes_the_inflow_and_cleans_at_a_quiet_hour_when_the_capacity_is_gone():
    bench = bench_of(1, ("12 h", "28 d"))
    plant, drawn = bench.plant, bench.plant.lasting.parameters
    plant.lasting = LastingFouling(drawn, 0.25 / DAY, plant.lasting._usual)
    plant.lasting.hardened = 0.6
    hours = []
    while len(hours) < 96 and not bench.plc.cleans:
        peak_pa = 0.0
        for _ in range(360):
            bench.run(10)
            peak_pa = max(peak_pa, plant.tmp_pa)
        hours.append((plant.tank.inflow_m_s, peak_pa, bench.controller.maintenance.outlook()))
    inflows_m_s, peaks_pa, outlooks = zip(*hours, strict=True)
    assert bench.plc.cleans
    assert inflows_m_s[-1] < 0.95 * fmean(inflows_m_s[-24:])
    assert outlooks[8].capacity_m_s.value > outlooks[8].peak_m_s >= outlooks[-2].capacity_m_s.value
    assert max(peaks_pa) < 1.05 * 300 * MBAR
    assert plant.tank.spill_volume_m < 0.01 * plant.tank.inflow_volume_m


def test_a_fixed_demand_is_met_cleans_included_and_the_run_repeats():
    bench, twin = (bench_of(4, ("2 h", "3 h"), {"net_flux": "14 LMH"}) for _ in range(2))
    assert bench.run(4.5 * HOUR) == twin.run(4.5 * HOUR)
    before_m = bench.plant.net_volume_m
    assert len(bench.plc.cleans) == 1
    bench.run(2 * HOUR)
    assert (bench.plant.net_volume_m - before_m) / (2 * HOUR) / LMH == pytest.approx(14.3, abs=0.2)


def test_where_cleans_are_by_hand_it_advises_and_asks_for_nothing():
    bench = bench_of(0, ("1 h", "2 h"), {"net_flux": "14 LMH"})
    bench.controller.maintenance._may_ask = False
    records = bench.run(2.5 * HOUR)
    assert raised(records) == ["clean-due"]
    assert not bench.plc.cleans


def taught(law, cost):
    """After weeks on a membrane with this law, and then a month for which mbrctl was off."""
    bench = bench_of(0, policy={"net_flux": "17 LMH"}, cost=cost)
    for cycle, _ in weeks(law, 23.5, [8, 16]):
        bench.controller.knowledge.lasting.take(cycle)
    saved = save_state(bench.controller, "", time.time() - 30 * DAY)
    bench.controller = make_controller(bench.rig, bench.authority)
    restore_state(bench.controller, saved, "", time.time())
    assert bench.controller.knowledge.lasting.first_per_m == pytest.approx(NEW_PER_M, rel=0.1)
    return bench.run(3.5 * HOUR)[-360:]


def test_gas_is_bought_only_where_the_cake_drives_dear_cleans_even_after_a_long_outage():
    by_cake, by_flux = (lambda deposit: 0.6 * deposit), (lambda _: 0.02)
    dear = taught(by_cake, 60)
    assert gas_m_h(dear) > 0.28
    assert "saves more in cleans" in dear[-1].reason
    assert gas_m_h(taught(by_flux, 60)) < 0.21
    assert gas_m_h(taught(by_cake, 0.0)) < gas_m_h(dear) - 0.05


def test_the_due_time_has_a_band_that_holds_the_truth_and_then_recovery_is_advised():
    controller = bench_of().controller
    reserve, due_d, outlook = controller.in_force.chosen.reserve, None, None
    for cycle, level in weeks(lambda _: 0.15, 30):
        controller.knowledge.lasting.take(cycle)
        if cycle.number == 8 * 72:
            outlook = controller.maintenance.outlook()
        if due_d is None and level * NEW_PER_M > reserve.resistance_per_m(reserve.peak_m_s):
            due_d = cycle.number / 72 - 8
    assert outlook.due_s.low < due_d * DAY < outlook.due_s.high
    assert outlook.due_s.low > 0.4 * due_d * DAY
    assert not outlook.needs_recovery
    for cycle, _ in weeks(lambda _: 0.0, 1.5, [0]):
        controller.knowledge.lasting.take(cycle._replace(internal_resistance_per_m=2.5e12))
    assert controller.maintenance.outlook().needs_recovery


@pytest.mark.parametrize(
    ("kind", "ceiling_mbar"), [("relax", 80), ("mixed", 75), ("setpoints", 80)]
)
def test_gas_holds_the_ceiling_on_every_kind_of_cycle(kind, ceiling_mbar):
    plant, limits = make_plant("field", 2, tank=False), dict(FIELD["limits"])
    sections = {"rig": {"cleaning": kind}} if kind == "relax" else {}
    if sections:
        plant.sheet = replace(plant.sheet, backwash_flux_m_s=None)
        limits = {"flux": limits["flux"], "relax_time": ["30 s", "2 min"]}
    limits |= {"backwash_every": [2, 6], "relax_time": ["30 s", "2 min"]} if kind == "mixed" else {}
    authority = "setpoints" if kind == "setpoints" else "command"
    policy = {"net_flux": "15 LMH", "tmp_ceiling": f"{ceiling_mbar} mbar"}
    bench = bench_of(plant=plant, policy=policy, limits=limits, authority=authority, **sections)
    records = bench.run(4 * HOUR)
    assert not raised(records)
    assert max(record.tmp_pa or 0.0 for record in records) < 1.05 * ceiling_mbar * MBAR
    assert 0.21 < gas_m_h(records[-360:]) < 0.41
    assert plant.net_volume_m / plant.time_s > 0.98 * 15 * LMH


@pytest.mark.parametrize(("growth_per_day", "is_wanted"), [(0.0, False), (0.05, True)])
def test_dearer_days_bring_a_clean_only_if_the_membrane_has_fouled(growth_per_day, is_wanted):
    controller = bench_of().controller
    price = controller.in_force.chosen._policy._price
    for cycle, _ in weeks(lambda _: growth_per_day, 13.1):
        controller.knowledge.lasting.take(cycle)
        assert not (cycle.number < 720 and price.wants_clean(cycle.start_plant_s))
        dearer = cycle._replace(blower_energy_j_m2=7100.0 * (1 + (cycle.number > 720)))
        price.take(dearer, cycle.start_plant_s)
    assert price.wants_clean(13.1 * DAY) is is_wanted
