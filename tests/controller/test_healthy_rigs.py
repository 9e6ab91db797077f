import pytest

from controller.settings.units import HOUR
from harness.healthy import healthy_run


@pytest.mark.parametrize("seed", range(90, 102))
def test_a_healthy_rig_is_never_stopped(seed):
    run = healthy_run(seed, 1.5 * HOUR, shortest_period_s=1.0)
    assert (run.false_stops, run.critical) == (0, {})


def test_an_unsigned_damped_meter_is_given_time_to_come_back_through_zero():
    assert "setpoint-ignored" not in healthy_run(13, 0.5 * HOUR).warnings


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(5080, id="a damped meter in a rest of one sample"),
        pytest.param(6028, id="a slow flow loop and a damped meter in a rest of 10 s"),
        pytest.param(5095, id="an unsigned gauge that reads the same in backwash"),
        pytest.param(5097, id="a held gauge, and a wild value in a backwash"),
    ],
)
def test_awkward_instruments_are_not_taken_for_a_fault(seed):
    run = healthy_run(seed, HOUR)
    assert (run.false_stops, run.critical) == (0, {})
