"""`mbrctl.Controller`, as a user's own simulator calls it."""

import math
from copy import deepcopy

import numpy as np
import pytest

from mbrctl import Controller, InputError, Phase, Reading, make_plant, rig_for
from simulator.tags import plc_table


def controller(authority=None):
    plc = {"plc": plc_table("modbus://127.0.0.1:5020", authority)} if authority else {}
    return Controller(rig_for(make_plant("pilot"), **plc))


def reading(time_s, **more):
    return Reading(tmp_pa=9000.0 + time_s % 7, flux_m_s=5.5e-6, time_s=time_s, **more)


@pytest.mark.parametrize("authority", [None, "command"])
def test_time_and_signals_are_enough_and_the_reading_is_left_alone(authority):
    given = reading(np.int64(1000), phase=1)
    before = deepcopy(given)
    record = controller(authority).step(given)
    assert record.phase is record.command.phase is Phase.FILTER
    assert None not in (record.command.flux_m_s, record.command.gas_m_s)
    assert record.utc_s == 1000
    assert given == before


@pytest.mark.parametrize(
    ("authority", "more"),
    [("observe", {}), (None, {"remote": False}), (None, {"faults": {"remote": "unreadable"}})],
)
def test_nothing_is_commanded_without_leave(authority, more):
    assert controller(authority).step(reading(0.0, **more)).command is None


def test_a_counter_that_stands_still_is_noticed_without_a_monotonic_clock():
    control = controller()
    records = [control.step(reading(float(time_s), counter=1)) for time_s in range(10)]
    assert records[0].command
    assert records[-1].command is None


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (reading(5.0), "must advance, but 5.0 follows 5.0"),
        (reading(0.0), "must advance"),
        (Reading(time_s=math.nan), "finite number"),
        (Reading(time_s=None), "finite number"),
        (reading(6.0, phase="filter"), "must be a Phase"),
        ({"time_s": 6.0}, "needs a Reading"),
    ],
)
def test_a_refused_reading_changes_nothing(wrong, message):
    troubled, calm = controller(), controller()
    for each in (troubled, calm):
        each.step(reading(5.0))
    with pytest.raises(InputError, match=message):
        troubled.step(wrong)
    assert repr(troubled.step(reading(6.0))) == repr(calm.step(reading(6.0)))


def test_a_path_is_no_rig():
    with pytest.raises(InputError, match="load_rig"):
        Controller("rig.toml")
