from itertools import groupby

import pytest

from controller.live.overview import overview_of
from controller.live.requests import SetMode
from controller.policies.trial import paired_difference
from controller.records import OperatorMode
from controller.settings.units import DAY, HOUR
from tests.controller.bench import Bench, cycles
from tests.controller.live.test_checkpoint import restart, saved_by


def trial_of(candidate, baseline, seed=0):
    trial = {"baseline": baseline, "block": "2 h", "settle": "50 min", "seed": seed}
    return Bench(rig={"period": "15 s"}, policy=candidate, trial=trial)


def test_the_interval_is_students():
    mean, (low, high) = paired_difference([[0, 1], [0, 2], [0, 3]])
    assert (mean, low, high) == pytest.approx((2, 2 - 2.4841, 2 + 2.4841), abs=1e-4)


def test_it_finds_a_real_saving_whatever_the_temperature():
    results = []
    for temperature_c in (10.0, 30.0):
        slow = {"kind": "tmp-trigger", "filter_time": "900 s", "tmp_trigger": "500 mbar"}
        bench = trial_of({"filter_time": "450 s"}, slow)
        bench.plant.temperature_c = temperature_c
        turns = len(list(groupby(cycle.policy for cycle in cycles(bench.run(1.5 * DAY)))))
        results.append(overview_of(bench.controller).trial)
    cold, warm = results
    assert warm.pairs < turns < 2 * warm.pairs  # not a plain alternation
    assert warm.interval_j_m3[1] < 0
    assert warm.difference_j_m3 == pytest.approx(cold.difference_j_m3, rel=0.02)
    restart(bench, saved_by(bench))
    assert overview_of(bench.controller).trial == warm


def test_a_policy_against_itself_shows_no_difference():
    bench = trial_of({"filter_time": "450 s"}, {"filter_time": "450 s"})
    bench.run(DAY)
    low, high = overview_of(bench.controller).trial.interval_j_m3
    assert low < 0 < high


def test_time_under_an_operator_is_not_counted():
    bench = trial_of({"filter_time": "450 s"}, {"filter_time": "900 s"})
    bench.ask(SetMode(OperatorMode.HOLD))
    bench.run(9 * HOUR)
    assert overview_of(bench.controller).trial.pairs == 0
