import pytest

from controller.settings.units import HOUR
from harness.healthy import healthy_run


@pytest.mark.parametrize("seed", range(90, 102))
def test_a_healthy_rig_is_never_stopped(seed):
    run = healthy_run(seed, 1.5 * HOUR, shortest_period_s=1.0)
    assert (run.false_stops, run.critical) == (0, {})


def test_an_unsigned_damped_meter_is_given_time_to_come_back_through_zero():
    assert "setpoint-ignored" not in healthy_run(13, 0.5 * HOUR).warnings
