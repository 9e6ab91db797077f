"""Backdated and corrected entries, and the day's totals, on a running service."""

import csv
from datetime import UTC, datetime, timedelta

import pytest

from controller.estimation.estimator import Estimator
from controller.history.reader import HistoryReader
from tests.api.rigs import running
from tests.support import wait_until


def ago(**span):
    return (datetime.now(UTC) - timedelta(**span)).replace(microsecond=0)


def enter(station, **entry):
    """The entry as it is stored."""
    known = {each["id"] for each in station.get("logbook")}
    body = {key: each.isoformat() if key == "time" else each for key, each in entry.items()}
    station.change("logbook", body).raise_for_status()
    return wait_until(lambda: [e for e in station.get("logbook") if e["id"] not in known])[0]


def solids_in_use(station):
    return station.get("status")["solids_in_use_g_l"]


def test_a_backdated_entry_has_its_own_time_and_an_older_value_is_not_used(station):
    enter(station, kind="solids", solids_g_l=2.4)
    then = ago(days=2)
    old = enter(station, kind="solids", solids_g_l=2.0, time=then)
    assert datetime.fromisoformat(old["time"]) == then < datetime.fromisoformat(old["entered"])
    assert solids_in_use(station) == 2.4
    events = station.get("events", kind="solids", to=ago(days=1).isoformat())
    assert [event["new"] for event in events] == ["2 g/L"]
    assert [entry["solids_g_l"] for entry in station.get("logbook")] == [2.0, 2.4]
    for time in (ago(days=-1).isoformat(), "0001-01-01T00:00+14:00", "yesterday"):
        assert station.change("logbook", {"text": "x", "time": time}).status_code == 422


def test_a_doubtful_value_is_questioned_and_its_correction_keeps_it(station):
    slip = {"kind": "solids", "solids_g_l": 22.0}
    refusal = station.change("logbook", slip | {"confirmed": False})
    assert refusal.status_code == 409
    assert "22 g/L is far from this rig's 2.18 g/L" in refusal.json()["detail"]
    assert "Is it right?" in station.change("logbook", slip).json()["detail"]
    (wrong,) = wait_until(lambda: station.get("logbook"))

    right = enter(station, kind="solids", solids_g_l=2.2, corrects=wrong["id"], confirmed=False)
    assert (right["time"], right["corrects"]) == (wrong["time"], wrong["id"])
    assert station.get("logbook")[0] == wrong | {"corrected_by": right["id"]}
    assert solids_in_use(station) == 2.2
    for number, status in ((wrong["id"], 409), (10**6, 404)):
        assert station.change("logbook", {"text": "x", "corrects": number}).status_code == status

    enter(station, text="That was the other train's sample.", corrects=right["id"])
    assert solids_in_use(station) == 2.184


def test_the_ledger_and_the_days_follow_a_corrected_clean(station):
    def chemicals():
        return [clean["chemical"] for clean in station.get("cleans")["cleans"]]

    now = enter(station, kind="cleaning", chemical="hypochlorite")
    enter(station, kind="cleaning", chemical="soda", time=ago(days=9))
    assert chemicals() == ["soda", "hypochlorite"]
    acid = enter(station, kind="cleaning", chemical="citric acid", corrects=now["id"])
    assert chemicals() == ["soda", "citric acid"]
    assert [day["cleans"] for day in station.get("days") if day["cleans"]] == [1, 1]
    enter(station, text="Not done after all.", corrects=acid["id"])
    assert chemicals() == ["soda"]


def test_todays_totals_as_json_and_as_csv(station):
    wait_until(lambda: station.get("days")[-1]["net_permeate_m3"] > 0)
    station.change("mode", {"mode": "stop"}).raise_for_status()
    today = station.get("days")[-1]
    assert today["kwh_m3"] == pytest.approx(today["energy_kwh"] / today["net_permeate_m3"], 1e-4)
    for route in ("days?format=csv", "export?table=days"):
        rows = list(csv.DictReader(station.http.get(f"/api/v1/{route}").text.splitlines()))
        assert list(rows[-1]) == list(today)
        assert float(rows[-1]["net_permeate_m3"]) > 0


def test_entries_in_quick_succession_are_judged_by_each_other(station):
    for days, solids_g_l in enumerate((2.4, 2.0, 1.8), 1):
        entry = {"kind": "solids", "solids_g_l": solids_g_l, "time": ago(days=days).isoformat()}
        station.change("logbook", entry).raise_for_status()
    assert solids_in_use(station) == 2.4
    correction = {"text": "Withdrawn", "corrects": station.get("logbook")[0]["id"]}
    assert [station.change("logbook", correction).status_code for _ in "ab"] == [200, 409]


def test_what_is_withdrawn_leaves_no_trace_in_the_loop(tmp_path):
    recipe = {
        "maintenance": {"duration": "1 h", "chlorine": "300 mg/L", "interval": ["2 d", "9 d"]}
    }
    with running(tmp_path, rig={"solids": None}, chemical_cleaning=recipe) as station:
        for mistake in ({"kind": "solids", "solids_g_l": 82.0}, {"kind": "cleaning"}):
            enter(station, text="Withdrawn", corrects=enter(station, **mistake)["id"])
        assert solids_in_use(station) is None
        enter(station, kind="cleaning")
        (clean,) = station.get("cleans")["cleans"]
        assert (clean["kind"], clean["dose_mg_l_h"]) == ("maintenance", 300)


def test_correcting_a_cleans_text_does_not_reset_the_estimate_again(station, monkeypatch):
    resets = []
    monkeypatch.setattr(Estimator, "note_chemical_cleaning", lambda self: resets.append(self))
    first = enter(station, kind="cleaning", text="Citirc acid")
    enter(station, kind="cleaning", text="Citric acid", corrects=first["id"])
    assert len(resets) == 1


def test_a_backdated_note_needs_no_history(station, monkeypatch):
    monkeypatch.setattr(HistoryReader, "reaches", lambda *_: False)
    assert enter(station, text="Foam", time=ago(minutes=5))["text"] == "Foam"


def test_an_old_strong_clean_is_questioned_shown_as_overdue_and_marked_once_corrected(tmp_path):
    clean = {"duration": "1 h", "chlorine": "400 mg/L", "interval": ["4 d", "28 d"]}
    with running(tmp_path, chemical_cleaning={"maintenance": clean}) as station:
        slip = {"kind": "cleaning", "chlorine_mg_l": 40000.0}
        refusal = station.change("logbook", slip | {"confirmed": False})
        assert (refusal.status_code, "this rig's 400 mg/L" in refusal.text) == (409, True)
        wrong = enter(station, **slip, time=ago(days=34))
        right = enter(station, kind="cleaning", chlorine_mg_l=400.0, corrects=wrong["id"])
        ledger = station.get("cleans")
        assert ledger["interval_left_d"] == pytest.approx(-6, abs=0.01)
        assert "interval ended 6.0 days ago" in " ".join(ledger["findings"])
        rows = csv.DictReader(station.http.get("/api/v1/export?table=events").text.splitlines())
        marks = {row["id"]: row["corrected_by"] for row in rows if row["kind"] == "cleaning"}
        assert marks == {str(wrong["id"]): str(right["id"]), str(right["id"]): ""}
