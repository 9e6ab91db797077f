"""What only some rigs have, through each route that shows it."""

from dataclasses import replace

import pytest

from tests.api.rigs import make_rig, parked, running, store
from tests.api.test_status import metrics
from tests.controller.history.made_records import START_UTC_S, full_record

UNITS = {"oxygen": "mg/L"}
TANK = {"area": "2 m2", "level": ["1.5 m", "3 m"]}
SHOWN = {"demand_lmh": 9, "pump_power_w_m2": 0.5, "blower_power_w_m2": 4}
SETPOINTS = {"relax_time_setpoint_s": 45, "backwash_every_setpoint": 4}


def test_status_metrics_history_and_trend(tmp_path):
    rig, records = make_rig(tmp_path, tank=TANK), [full_record(number) for number in range(500)]
    store(rig, records, UNITS)
    with parked(rig, extra_units=UNITS) as api:
        api.loop.latest = replace(records[-1], extras={"oxygen": 2.5, "pH": None})
        api.loop.overview = replace(api.loop.overview, instruments=("The gauge lags.",))
        status, values = api.http.get("/api/v1/status").json(), metrics(api.http)
        (sample,) = api.http.get("/api/v1/history?limit=1").json()
        query = {"from": START_UTC_S, "to": START_UTC_S + 500, "points": 1}
        (point,) = api.http.get("/api/v1/trend", params=query).json()

    now = SHOWN | {"step": "standby", "level_m": 2.499}
    assert now.items() <= status.items()
    assert (status["extras"], status["extra_units"]) == ({"oxygen": 2.5, "pH": None}, UNITS)
    assert (status["level_range_m"], status["instruments"]) == ([1.5, 3], ["The gauge lags."])
    assert (status["decision"]["relax_time_s"], status["decision"]["backwash_every"]) == (45, 4)
    assert (now | SETPOINTS | {"extras": {"oxygen": 499, "pH": 7}}).items() <= sample.items()
    levels = {"level_m": 2.2495, "level_min_m": 2, "level_max_m": 2.499}
    assert (SHOWN | SETPOINTS | levels).items() <= point.items()
    assert point["step_shares"] == {"standby": 0.04}
    assert point["extras"]["oxygen"] == {"mean": 249.5, "min": 0, "max": 499, "unit": "mg/L"}
    assert values["mbrctl_level_meters", "train 1"] == 2.499
    assert values["mbrctl_step", "standby", "train 1"] == 1
    extras = {key: value for key, value in values.items() if key[0] == "mbrctl_extra"}
    assert extras == {("mbrctl_extra", "mg/L", "oxygen", "train 1"): 2.5}


@pytest.mark.parametrize(
    ("cleaning", "sections"),
    [
        ("backwash", {}),
        ("relax", {"policy": {"backwash_time": None, "relax_time": "1 min"}}),
        ("mixed", {"policy": {"relax_time": "1 min", "backwash_every": 4}}),
        (
            "none",
            {
                "rig": {"cleaning": "none"},
                "policy": {"filter_time": None, "backwash_time": None},
                "limits": {"filter_time": None},
            },
        ),
    ],
)
def test_how_the_rig_cleans(tmp_path, cleaning, sections):
    with parked(make_rig(tmp_path, **sections)) as api:
        assert api.http.get("/api/v1/status").json()["cleaning"] == cleaning


def test_backwash_every_is_changed_as_a_whole_number(tmp_path):
    mixed = {"relax_time": "1 min", "backwash_every": 4}
    with running(tmp_path, policy=mixed, limits={"backwash_every": [2, 8]}) as station:
        changes = ({"policy": {"backwash_every": every}} for every in (6, 2.5, 9, 10**400))
        codes = [station.change("settings", change).status_code for change in changes]
        assert codes == [200, 422, 422, 422]
        assert station.get("settings")["policy"]["backwash_every"] == 6
