"""Daily totals against the simulated plant's own."""

from contextlib import closing
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from controller.analysis.days import DayBook
from controller.analysis.ledger import LedgerBook
from controller.history.ranges import Period
from controller.history.reader import HistoryReader
from controller.live.operator import handle
from controller.live.requests import SetMode
from controller.records import OperatorMode, Outlook
from controller.settings.units import HOUR, KWH
from controller.signals import Authority
from mbrctl.simulated.presets import PRESETS
from mbrctl.simulated.simulation import rig_for
from mbrctl.wiring import make_controller
from simulator.plants.catalog import make_plant
from simulator.plc import VirtualPlc
from tests.controller.history.conftest import on_file, on_server, postgres  # noqa: F401
from tests.controller.history.made_records import store

ZONE = "America/Denver"
SPRING, AUTUMN = (2026, 3, 7, 21), (2026, 10, 31, 21)


def live(
    rig, plant, start, hours, restarts_h=(), observed_h=0, stop_h=None, has_gas=True, upset=None
):
    """Store a run, and give the plant's own water, energy and air for each local date."""
    plc, period_s, truth, records = VirtualPlc(plant), rig.rig.period, {}, []
    start_s = datetime(*start, tzinfo=ZoneInfo(ZONE)).timestamp()
    last, restarts = (0.0, 0.0, 0.0), {round(h * HOUR / period_s) for h in (0, *restarts_h)}
    for tick in range(round(hours * HOUR / period_s)):
        if tick in restarts:
            is_watched = tick * period_s < observed_h * HOUR
            controller = make_controller(rig, Authority("observe" if is_watched else "command"))
        if stop_h and tick * period_s == stop_h * HOUR:
            handle(controller, SetMode(OperatorMode.STOP), start_s)
        if upset and tick * period_s == 2.25 * HOUR:
            upset(plc)
        plc.advance(period_s)
        reading = plc.read()
        reading = replace(
            reading, utc_s=start_s + plc.time_s, gas_m_s=reading.gas_m_s if has_gas else None
        )
        records.append(record := controller.step(reading))
        if record.command:
            plc.write(record.command)
        now = (plant.net_volume_m, plant.electric_energy_j_m2 / KWH, plant.gas_volume_m)
        day = truth.setdefault(str(rig.display.local(reading.utc_s).date()), [0.0] * 3)
        day[:] = (
            so_far + (b - a) * rig.rig.area for so_far, a, b in zip(day, last, now, strict=True)
        )
        last = now
    store(rig.history, rig.rig.name, rig.folder, records, 3000, None)
    return truth


def days_of(rig, now_s=None, wanted=Period.of(None, None), limit=None):  # noqa: B008
    with closing(HistoryReader(rig.history, rig.rig.name, rig.folder)) as reader:
        ledger = LedgerBook(reader, rig).ledger(Outlook(0.0))
        return DayBook(reader, rig, rig.display).days(ledger, now_s, wanted, limit)


def field_rig(plant, folder, period_s=10, **sections):
    timer = {"policy": {"kind": "timer"}, "rig": {"period": f"{period_s} s"}}
    return rig_for(plant, folder, **PRESETS["field"] | timer | sections, display={"timezone": ZONE})


def assert_agreement(days, truth):
    assert [day["date"] for day in days] == list(truth)
    for day, (water_m3, energy_kwh, air_m3) in zip(days, truth.values(), strict=True):
        assert day["net_permeate_m3"] == pytest.approx(water_m3, rel=0.01, abs=1e-3)
        assert day["energy_kwh"] == pytest.approx(energy_kwh, rel=0.03)
        assert day["air_m3"] == pytest.approx(air_m3, rel=0.03)


@pytest.mark.parametrize(
    ("start", "length_h", "place", "history"),
    [(SPRING, 23, "on_file", {}), (AUTUMN, 25, "on_server", {"retention": "2 h"})],
)
def test_totals_are_the_plants_across_restarts_and_a_change_of_clocks(
    request, start, length_h, place, history
):
    site, plant = request.getfixturevalue(place), make_plant("field", 41)
    rig = field_rig(plant, site.folder, history={"url": site.url, **history})
    truth = live(rig, plant, start, length_h + 6, restarts_h=(1.1, 2.98, 7.13, 7.2, 11.64, 20.3))
    days = days_of(rig)
    assert_agreement(days, truth)
    assert [day["recorded_h"] for day in days] == pytest.approx([3, length_h, 3], abs=0.03)
    assert days[1]["start"][-6:] != days[1]["end"][-6:]
    assert days[1]["cost"] == pytest.approx(0.15 * days[1]["energy_kwh"], rel=1e-4)
    assert days[1]["saving_kwh"] is None
    inflow_m3 = (plant.tank.inflow_volume_m - plant.tank.spill_volume_m) * rig.rig.area
    assert sum(day["demand_m3"] for day in days) == pytest.approx(inflow_m3, rel=0.02)
    assert any(day["tank_overflowed"] for day in days) == (plant.tank.spill_volume_m > 0)


@pytest.mark.parametrize(
    "course",
    [
        {"observed_h": 4},
        {"observed_h": 1},
        {"stop_h": 1.5},
        {"upset": lambda plc: plc.inject("selector-local", duration="50 min")},
    ],
)
def test_a_rig_with_no_air_meter_that_is_watched_handed_over_or_stopped(tmp_path, course):
    plant = make_plant("field", 42)
    rig = field_rig(plant, tmp_path, 5)
    truth = live(rig, plant, (2026, 5, 1, 22), 3.5, [0.7, 1], has_gas=False, **course)
    assert_agreement(days_of(rig), truth)


def test_a_chemical_clean_takes_no_air(tmp_path):
    plant = make_plant("field", 42)
    rig = field_rig(plant, tmp_path, 5)
    truth = live(rig, plant, (2026, 5, 1, 9), 3.5, has_gas=False, upset=VirtualPlc.clean)
    assert days_of(rig)[0]["air_m3"] == pytest.approx(truth["2026-05-01"][2], rel=0.03)


def test_demand_saving_range_and_today(tmp_path):
    plant = make_plant("pilot", 43)
    sections = PRESETS["pilot"] | {"rig": {"period": "10 s"}, "display": {"timezone": ZONE}}
    sections["energy"] = sections["energy"] | {"baseline": "0.5 kWh/m3"}
    rig = rig_for(plant, tmp_path, **sections)
    live(rig, plant, (2026, 5, 1, 23), 2)
    now_s = datetime(2026, 5, 9, 12, tzinfo=ZoneInfo(ZONE)).timestamp()
    first, second, today = days_of(rig, now_s)
    assert second["demand_m3"] == pytest.approx(17e-3 * rig.rig.area, rel=0.02)
    saved_kwh = 0.5 * second["net_permeate_m3"] - second["energy_kwh"]
    assert second["saving_kwh"] == pytest.approx(saved_kwh, rel=1e-3)
    assert (today["date"], today["net_permeate_m3"], today["kwh_m3"]) == ("2026-05-09", 0, None)
    assert days_of(rig, now_s, limit=2) == [second, today]
    assert days_of(rig, datetime.fromisoformat(first["start"]).timestamp(), limit=2) == [first]
    midnight_s = datetime.fromisoformat(first["end"]).timestamp()
    assert days_of(rig, now_s, Period.of(None, midnight_s)) == [first]
