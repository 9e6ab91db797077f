import pytest

from controller.analysis.planning import plan
from controller.policies import singular_arc
from controller.settings.units import HOUR, MBAR
from mbrctl.simulated.presets import PRESETS
from simulator.plants.ellouze import PAPER, EllouzePlant
from tests.controller.bench import Bench, cycles, spells

ARC, MODEL = PRESETS["ellouze"]["policy"], PRESETS["ellouze"]["model"]


def bench_with(cake_g_m2=6, shear=1e-6, litres=None, **sections):
    plant = EllouzePlant(PAPER._replace(initial_cake_kg_m2=cake_g_m2 / 1000, shear_m2_kg=shear))
    model = MODEL | {"initial_cake": f"{cake_g_m2} g/m2", "shear": f"{shear} m2/kg"}
    policy = ARC | ({"target_volume": f"{litres} L/m2"} if litres else {})
    return Bench(plant, rig={"period": "3 s"}, model=model, policy=policy, **sections)


def test_endless_operation_holds_the_arc_with_the_papers_periods():
    bench = bench_with()
    first, *_, last = cycles(bench.run(3 * HOUR))
    assert first.filter_time_s == pytest.approx(1004 + 445 / 2, abs=30)
    assert (last.filter_time_s, last.clean_time_s) == pytest.approx((445, 45), abs=10)
    assert bench.last.cake_target_kg_m2 == pytest.approx(11.96e-3, rel=0.02)


def test_from_far_above_it_backwashes_down_to_the_arc():
    bench = bench_with(cake_g_m2=30)
    records = bench.run(400)
    assert singular_arc.ABOVE in {record.reason for record in records}
    assert spells(records, 3)[:2] == [("filter", 60), ("backwash", pytest.approx(190, abs=10))]


@pytest.mark.parametrize(("cake_g_m2", "litres"), [(6, 3), (6, 12), (30, 2), (30, 20), (13, 6)])
def test_a_batch_costs_about_what_the_plan_says(cake_g_m2, litres):
    bench = bench_with(cake_g_m2, litres=litres)
    bench.run(4 * HOUR)
    assert bench.plant.net_volume_m == pytest.approx(litres / 1000, rel=0.005)
    assert 1.5 * bench.plant.pump_energy_j_m2 == pytest.approx(
        plan(bench.rig).pump_energy_j, rel=0.03
    )


def test_it_says_so_where_no_arc_exists():
    bench = bench_with(shear=200)
    assert spells(bench.run(HOUR), 3) == [("filter", HOUR)]
    assert bench.last.reason == singular_arc.NO_ARC


def test_the_last_filtration_never_runs_into_the_trip():
    bench = bench_with(litres=20, limits={"tmp_max": "140 mbar", "backwash_tmp_max": "400 mbar"})
    records = bench.run(4 * HOUR)
    assert max(record.tmp_pa for record in records) < 130 * MBAR
    assert bench.plant.net_volume_m >= 0.02


def test_with_no_model_the_timer_runs_until_a_backwash_has_been_seen():
    bench = Bench(rig={"period": "3 s"}, policy=ARC)
    assert {record.mode for record in bench.run(640)} == {"fallback"}
    bench.run(4 * HOUR)
    assert bench.last.mode == "controlling"
    assert 400 < cycles(bench.records)[-1].filter_time_s < 600
