import itertools
import math
import random
import statistics

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.settings.units import HOUR
from controller.signals import BACKWASH, FILTER, Phase, Reading
from harness.scores import coverage, matching_plant, score_regime
from mbrctl.simulated.simulation import rig_for
from mbrctl.wiring import make_controller
from simulator.plants.ellouze import EllouzePlant
from tests.controller.bench import Bench, setting


def observe(intervals_s, hours=6, tamper=None, backwash_s=45):
    """The paper's rig on its timer, sampled at `intervals_s`: each record with the true TMP."""
    plant, rng = EllouzePlant(), random.Random(0)
    controller, found, due_s = make_controller(rig_for(plant)), [], 0
    for second in range(1, hours * 3600):
        phase = FILTER if second % (600 + backwash_s) < 600 else BACKWASH
        plant.temperature_c = 18 + 6 * math.sin(second / 3000)
        plant.advance(1.0, phase, 2.71e-6, 0.0)
        if second >= due_s:
            due_s = second + rng.choice(intervals_s)
            signals = plant.tmp_pa + rng.gauss(0, 50), plant.flux_m_s, plant.temperature_c
            reading = Reading(*signals, phase=phase, time_s=second, monotonic_s=second)
            if tamper:
                tamper(reading)
            found.append((controller.step(reading), plant.tmp_pa))
    return found


def error_pa(found):
    late = [(r, true) for r, true in found[len(found) // 3 :] if r.phase is FILTER]
    return statistics.median(abs(r.estimate.tmp_predicted_pa - true) for r, true in late)


@pytest.mark.parametrize("intervals_s", [[5], [1, 2, 7, 14], [30]])
def test_it_finds_the_fouling_rate_with_no_model_in_changing_water(intervals_s):
    found = observe(intervals_s)
    estimate = found[-1][0].estimate
    assert estimate.valid
    assert estimate.mass_basis == "solids"
    assert estimate.fouling_rate_per_m2 == pytest.approx(2.02e14 * 2.184, rel=0.1)
    assert error_pa(found) < (50 if len(found) > 1000 else 100)  # the noise is 50 Pa


def test_outliers_and_pump_ramps_leave_it_alone():
    def spoil(reading):
        if reading.time_s % 97 < 5:
            reading.tmp_pa *= 1.8
        elif reading.time_s % 201 < 5:
            reading.flux_m_s *= 0.5

    found = [(r, true) for r, true in observe([5], tamper=spoil) if r.flux_m_s > 2e-6]
    assert found[-1][0].estimate.valid
    assert error_pa(found) < 30


def test_it_notices_backwashes_that_fall_between_samples():
    found = observe([60], hours=24, backwash_s=25)
    seen = sum(record.phase is BACKWASH for record, _ in found)
    hidden = sum(event.kind == "hidden-backwash" for record, _ in found for event in record.events)
    assert seen < 70
    assert seen + hidden == pytest.approx(24 * 3600 / 625, abs=6)


def test_a_prediction_does_not_see_its_own_tmp():
    def raise_last(reading):
        reading.tmp_pa += 300 * (reading.time_s == 3596)

    plain, raised = (observe([5], 1, tamper)[-1][0] for tamper in (None, raise_last))
    assert raised.tmp_pa == plain.tmp_pa + 300
    assert raised.estimate.tmp_predicted_pa == plain.estimate.tmp_predicted_pa


def test_it_follows_a_chemical_cleaning_that_nobody_declared():
    def clean(reading):
        reading.tmp_pa *= 0.5 if reading.time_s > 2 * HOUR else 1.0

    found = observe([5], tamper=clean)
    assert error_pa([(record, true / 2) for record, true in found[len(found) // 2 :]]) < 30


@pytest.mark.parametrize("plant", ["benyahia", "pimentel", "pilot"])
def test_it_tracks_constant_tmp_relaxation_and_a_plant_unlike_its_model(plant):
    records = Bench(plant, policy={}, rig={"period": "5 s"}).run(3 * HOUR)[600:]
    filtering = [r for r in records if r.phase is FILTER]
    assert all(record.estimate.valid for record in filtering)
    assert (
        statistics.median(abs(r.estimate.tmp_predicted_pa / r.tmp_pa - 1) for r in filtering)
        < 0.015
    )


def test_a_steady_timer_leaves_the_cake_in_doubt_and_varied_cycles_settle_it():
    steady, varied = (
        Bench(matching_plant(0), policy={"kind": kind}, rig={"period": "5 s"}).run(8 * HOUR)[-1]
        for kind in ("timer", "adaptive")
    )
    assert varied.estimate.cake_resistance_sd_per_m < 0.6 * steady.estimate.cake_resistance_sd_per_m


def test_the_band_holds_the_truth_on_matching_plants():
    shares = [coverage(matching_plant(seed), "adaptive", 6 * HOUR, seed) for seed in range(50, 58)]
    assert statistics.fmean(shares) >= 0.9


@pytest.mark.parametrize(
    ("name", "regime"), [("field", "timer"), ("field", "least-energy"), ("pilot", "mixed cycle")]
)
def test_the_cake_is_believable_on_plants_unlike_its_model(name, regime):
    scores = [score_regime(name, regime, 3 * HOUR, seed, "5 s") for seed in (20, 21, 22)]
    assert min(score.valid_share for score in scores) > 0.95
    assert statistics.median(score.cake_error for score in scores) < 0.35  # in the first hours
    assert statistics.fmean(score.coverage for score in scores) > 0.85
    assert max(score.most_mass for score in scores) < 3


def test_the_mass_rises_no_faster_than_solids_arrive():
    def block(reading):
        reading.tmp_pa *= 3.0 if 2000 < reading.time_s < 2400 else 1.0

    estimates = [record.estimate for record, _ in observe([5], 1, block)]
    brought_kg_m2 = 2.184 * 2.71e-6 * 5
    rises = [b.cake_kg_m2 - a.cake_kg_m2 for a, b in itertools.pairwise(estimates)]
    assert estimates[0].cake_kg_m2 == 0.0
    assert max(rises) == pytest.approx(brought_kg_m2, rel=1e-6)


def test_under_gas_there_is_no_mass_until_the_gas_has_been_varied():
    steady = Bench("pilot", policy={}, rig={"period": "5 s"}).run(HOUR)[-1].estimate
    assert steady.valid
    assert (steady.cake_kg_m2, steady.mass_basis) == (None, None)
    assert score_regime("pilot", "least-energy", 2 * HOUR, 0, "5 s").mass_share > 0.5


def test_no_parameter_is_negative_while_the_resistance_falls():
    def ease(reading):
        reading.tmp_pa *= 1.0 - reading.time_s / (8 * HOUR)

    bench = Bench("pilot", policy={}, rig={"period": "5 s"})
    bench.run(2 * HOUR, ease)
    assert bench.controller.estimator.filter.growth.per_m_s < 0.0
    assert bench.controller.knowledge.irreversible_growth_per_m_s == 0.0
    assert min(each.value for each in bench.controller.knowledge.parameters()) == 0.0


def test_it_is_not_valid_without_temperature_for_long():
    bench = Bench()
    assert bench.run(100)[-1].estimate.valid
    records = bench.run(400, setting(temperature_c=math.nan))
    assert records[200].estimate.valid
    assert not records[-1].estimate.valid


ANY = st.one_of(st.none(), st.floats(), st.floats(-1e5, 1e5), st.floats(-2e-5, 2e-5))
ROW = st.tuples(
    ANY,
    ANY,
    ANY,
    ANY,
    st.sampled_from([None, *Phase]),
    st.sampled_from([0, 1e-3, 1, 60, 1e7]),
    st.integers(1, 30),
)


@given(st.lists(ROW, max_size=25))
def test_it_stays_finite_whatever_it_reads(rows):
    bench = Bench(policy={"kind": "adaptive"})
    time_s = bench.run(30)[-1].plant_s
    for *signals, phase, step_s, repeats in rows:
        for _ in range(repeats):
            time_s += step_s
            record = bench.controller.step(
                Reading(*signals, phase=phase, time_s=time_s, remote=True)
            )
            assert all(math.isfinite(v) for v in record.estimate if isinstance(v, float))
            assert "policy-failed" not in {alarm.id for alarm in record.alarms}


@pytest.mark.parametrize("seed", [13, 16])
def test_the_cake_that_builds_up_over_hours_in_a_mixed_cycle_is_not_taken_for_residual(seed):
    score = score_regime("field", "mixed cycle", 10 * HOUR, seed, "5 s")
    assert score.cake_error < 0.25
    assert score.coverage > 0.85
