import math

import pytest

from controller.sensing.demand import Demand
from controller.sensing.usual_day import UsualDay
from controller.settings.units import DAY, HOUR, LMH
from controller.signals import FILTER, Sample
from mbrctl import make_plant, rig_for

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
    day = plans(share * SWING_M, 3)[-288:]
    taken = min(share, 1.0)
    assert extent(plan.stored_m for plan in day) == pytest.approx(taken * SWING_M, rel=0.02)
    assert extent(plan.flux_m_s / LMH for plan in day) == pytest.approx(6 * (1 - taken), abs=0.1)


def test_there_is_no_plan_until_each_hour_has_been_seen():
    found = plans(0.01, 2, lambda s: None if 5 * HOUR < s <= 7 * HOUR else inflow_m_s(s))
    assert found.index(next(filter(None, found))) + 1 == (DAY + 7 * HOUR) / 300


def test_a_storm_leaves_no_mark():
    stormy = plans(0.01, 5, lambda s: inflow_m_s(s) * (2 if DAY < s < 1.3 * DAY else 1))
    assert stormy[-200] == pytest.approx(plans(0.01, 5)[-200])


@pytest.mark.parametrize("bad_from_h", [0, 3, 12, 18])
def test_with_a_bad_level_the_usual_day_keeps_the_tank_within_its_range(bad_from_h):
    demand, level_m, flux_m_s = Demand(rig_for(make_plant("field"))), 2.2, 0.0
    for time_s in range(0, round(2 * DAY + (bad_from_h + 8) * HOUR), 60):
        level_m += (inflow_m_s(time_s) - flux_m_s) * 60 * 30 / 1.2
        sample = Sample(60.0, 1e4, flux_m_s, None, None, None, FILTER, {}, None)
        sample.level_m = level_m if time_s < 2 * DAY + bad_from_h * HOUR else None
        flux_m_s = demand.update(sample, flux_m_s).demand_m_s
        assert 2.0 < level_m < 2.4
