import math

import pytest

from controller.sensing.usual_day import UsualDay
from controller.settings.units import DAY, HOUR, LMH

SWING_M = 2 * 3 * LMH * DAY / math.tau


def inflow_m_s(time_s):
    return (14 + 3 * math.sin(math.tau * time_s / DAY)) * LMH


def plans(room_m, days, inflow=inflow_m_s):
    usual, found = UsualDay(room_m), []
    for time_s in range(300, round(days * DAY) + 1, 300):
        usual.take(inflow(time_s), 300.0)
        found.append(usual.plan())
    return found


def extent(values):
    values = list(values)
    return max(values) - min(values)


@pytest.mark.parametrize("share", [0.25, 0.5, 1.0, 3.0])
def test_the_tank_takes_as_much_of_the_swing_as_it_has_room_for(share):
    day = plans(share * SWING_M, 2)[-288:]
    taken = min(share, 1.0)
    assert extent(plan.stored_m for plan in day) == pytest.approx(taken * SWING_M, rel=0.02)
    assert extent(plan.flux_m_s / LMH for plan in day) == pytest.approx(6 * (1 - taken), abs=0.1)


def test_there_is_no_plan_until_each_hour_has_been_seen():
    found = plans(0.01, 2, lambda s: None if 5 * HOUR < s <= 7 * HOUR else inflow_m_s(s))
    assert found.index(next(filter(None, found))) + 1 == (DAY + 7 * HOUR) / 300


def test_a_storm_leaves_no_mark():
    stormy = plans(0.01, 3, lambda s: inflow_m_s(s) * (2 if DAY < s < 1.3 * DAY else 1))
    assert stormy[-200] == pytest.approx(plans(0.01, 3)[-200])
