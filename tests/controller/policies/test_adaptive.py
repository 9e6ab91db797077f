import random

import pytest

from controller.live.overview import overview_of
from controller.settings.units import DAY, HOUR
from harness.scores import adaptive_ratio, benyahia_permeate_l_h
from mbrctl import make_plant
from tests.controller.bench import Bench, cycles

ADAPTIVE = {"rig": {"period": "5 s"}, "policy": {"kind": "adaptive"}}


def learned(bench):
    return {each.name: each.value for each in overview_of(bench.controller).parameters}


@pytest.mark.parametrize(("seed", "free_backwash"), [(200, False), (201, True), (202, True)])
def test_it_comes_close_to_the_best_timer_in_hindsight(seed, free_backwash):
    assert adaptive_ratio(seed, DAY, free_backwash) <= 1.02


@pytest.mark.parametrize("seed", [2, 104, 125])
def test_a_cake_never_grows_too_thick_to_backwash(seed):
    """These plants pass the limit on backwash pressure within one cycle of the usual timer."""
    limits = {"filter_time": ["2 min", "40 min"], "backwash_time": ["15 s", "60 s"]}
    bench = Bench(make_plant("pilot", seed), limits=limits, **ADAPTIVE)
    bench.run(4 * HOUR)
    assert (bench.last.mode, bench.alarms) == ("controlling", set())


def test_it_learns_the_plant_by_varying_its_cycles_and_says_so():
    bench = Bench(**ADAPTIVE)
    assert any("varied on purpose" in record.reason for record in bench.run(12 * HOUR))
    found = learned(bench)
    assert found["backwash_efficiency"] == pytest.approx(4.9e-3, rel=0.1)
    assert found["residual_resistance"] == pytest.approx(1.79e12, rel=0.1)
    assert found["fouling_rate"] == pytest.approx(2.02e14 * 2.184, rel=0.05)


def test_it_follows_a_drift():
    bench = Bench(**ADAPTIVE)
    bench.run(8 * HOUR)
    bench.plant.solids_factor = 0.3
    times_s = sorted(cycle.filter_time_s for cycle in cycles(bench.run(8 * HOUR))[-9:])
    assert learned(bench)["fouling_rate"] == pytest.approx(0.3 * 2.02e14 * 2.184, rel=0.1)
    assert times_s[4] == pytest.approx(650, rel=0.15)  # the best timer, up from 445 s


def test_it_falls_back_while_its_model_does_not_fit():
    def scramble(reading):
        reading.tmp_pa *= rng.uniform(0.4, 1.6)

    far_limit = {"tmp_max": "2 bar"}  # so that a scrambled TMP cuts no cycle short
    bench, rng = Bench(**ADAPTIVE, limits=far_limit), random.Random(0)
    bench.run(2 * HOUR)
    bench.run(HOUR, scramble)
    assert (bench.last.mode, bench.alarms) == ("fallback", {"model-misfit", "in-fallback"})
    assert cycles(bench.records)[-1].filter_time_s == 600
    bench.run(2 * HOUR)
    assert (bench.last.mode, bench.alarms) == ("controlling", set())


def test_at_constant_tmp_it_beats_the_papers_coupled_strategy_with_no_more_gas():
    assert benyahia_permeate_l_h() >= 1.05 * 16.13
