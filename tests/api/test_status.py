import json
import math
from dataclasses import replace
from unittest.mock import Mock

import pytest
from prometheus_client.parser import text_string_to_metric_families

from api import loop_view
from controller.live.overview import overview_of
from controller.records import Estimate
from controller.settings.units import LMH, MBAR
from controller.signals import FILTER, Reading
from tests.api.rigs import SIGNED_IN
from tests.support import wait_until

MEASUREMENTS = ("phase", "tmp_mbar", "flux_lmh", "temperature_c")


def metrics(http):
    families = text_string_to_metric_families(http.get("/metrics").text)
    return {(s.name, *sorted(s.labels.values())): s.value for f in families for s in f.samples}


def test_before_the_first_reading(api):
    status = api.http.get("/api/v1/status").json()
    assert (status["rig"], status["authority"], status["policy"]) == ("train 1", "command", "timer")
    assert (status["connected"], status["stale"], status["alarms"]) == (False, True, [])
    assert {status[name] for name in (*MEASUREMENTS, "cake_g_m2", "cake_sd_g_m2")} == {None}
    assert status["time"].endswith("Z")
    assert status["reason"]
    assert api.http.get("/healthz").status_code == 200
    assert api.http.get("/readyz").status_code == 503
    for route in ("history", "cycles", "events", "alarms", "trend"):
        assert api.http.get(f"/api/v1/{route}").json() == []
    assert api.http.get("/api/v1/forecast").json()["status"] == "withheld"


def test_values_are_in_peoples_units_and_never_nan(api):
    record = api.loop.controller.step(Reading(120 * MBAR, 10 * LMH, 18.5, phase=FILTER))
    estimate = Estimate(cake_kg_m2=0.012, cake_sd_kg_m2=math.nan, tmp_predicted_pa=math.inf)
    api.loop.latest = replace(record, estimate=estimate, next_clean_s=math.inf)
    status = api.http.get("/api/v1/status").json(parse_constant=pytest.fail)
    assert [status[name] for name in MEASUREMENTS] == ["filter", 120, 10, 18.5]
    assert status["cake_g_m2"] == 12
    assert status["cake_sd_g_m2"] is status["tmp_predicted_mbar"] is status["next_clean_s"] is None


@pytest.mark.parametrize(
    ("plant_s", "speed"),
    [([0, 1, 2, 3603, 3604], 1), ([0, 0, 0, 10, 10], 1), ([0, 60, 121, 180], 60)],
)
def test_speed_is_told_from_a_clock_that_is_coarse_or_set(api, monkeypatch, plant_s, speed):
    view = loop_view.LoopView(api.loop)
    for now_s, clock_s in enumerate(plant_s):
        monkeypatch.setattr(loop_view, "time", Mock(monotonic=Mock(return_value=now_s)))
        view.note_pace(Mock(connected=True, plant_s=clock_s))
    monkeypatch.undo()
    assert view.status().speed == speed


@pytest.mark.parametrize(
    ("due_s", "now_s", "sleep_s"),
    [(1.0, 0.9, 0), (1.0, 0.99, 0.015), (1.0, 1.004, 0.001), (1.0, 1.5, 0), (0.01, 0.005, 0)],
)
def test_work_pauses_only_around_the_moment_a_tick_is_due(api, monkeypatch, due_s, now_s, sleep_s):
    view, clock = loop_view.LoopView(api.loop), Mock(monotonic=Mock(return_value=now_s))
    api.loop.stats.last_tick_s, api.loop.stats.next_tick_s = 0.0, due_s
    monkeypatch.setattr(loop_view, "time", clock)
    view.give_way()
    assert sum(call.args[0] for call in clock.sleep.call_args_list) == pytest.approx(sleep_s)


def test_a_loop_that_stops_ticking_fails_both_probes(api, monkeypatch):
    api.loop.latest = api.loop.controller.step(Reading(120 * MBAR, 10 * LMH, phase=FILTER))
    assert api.http.get("/readyz").status_code == 200
    monkeypatch.setattr(loop_view, "STALL_ALLOWANCE_S", 0.0)
    wait_until(lambda: api.http.get("/healthz").status_code == 503)
    assert "stopped ticking" in api.http.get("/readyz").json()["detail"]
    status = api.http.get("/api/v1/status").json()
    assert (status["connected"], status["stale"]) == (False, True)


def test_a_request_that_is_not_answered_in_time_never_acts(api, monkeypatch):
    monkeypatch.setattr(loop_view, "ANSWER_ALLOWANCE_S", 0.0)
    reply = api.http.post("/api/v1/mode", json={"mode": "stop"}, headers=SIGNED_IN)
    assert reply.status_code == 503
    assert "nothing was changed" in reply.json()["detail"]
    assert api.loop._handle_requests(0.0) == []
    assert overview_of(api.loop.controller).operator_mode == "automatic"


def test_while_the_plc_is_away(station):
    assert station.http.get("/readyz").status_code == 200
    station.plc.inject("link-drop")
    alarms = wait_until(lambda: [a for a in station.get("alarms") if a["id"] == "link-lost"])
    status = station.get("status")
    assert (status["connected"], status["stale"]) == (False, True)
    assert {status[name] for name in MEASUREMENTS} == {None}
    assert alarms[0]["id"] in [alarm["id"] for alarm in status["alarms"]]
    assert station.http.get("/healthz").status_code == 200
    assert station.http.get("/readyz").status_code == 503
    scraped = metrics(station.http)
    assert scraped["mbrctl_connected", "train 1"] == 0
    assert scraped["mbrctl_alarms", "critical", "train 1"] >= 1
    assert ("mbrctl_tmp_pascals", "train 1") not in scraped
    station.plc.clear_faults()
    wait_until(lambda: station.http.get("/readyz").status_code == 200)


def test_metrics_of_a_running_rig(station):
    scraped = metrics(station.http)
    assert scraped["mbrctl_flux_meters_per_second", "train 1"] == pytest.approx(9.756 * LMH, 0.05)
    assert scraped["mbrctl_phase", "filter", "train 1"] == scraped["mbrctl_ready", "train 1"] == 1
    assert scraped["mbrctl_ticks_total", "train 1"] > 0


def test_the_stream_carries_status_events_and_cycles(station):
    seen = {}
    with station.http.stream("GET", "/api/v1/stream") as stream:
        lines = stream.iter_lines()
        next(lines)
        station.change("settings", {"policy": {"filter_time": "1 s"}})
        for line in lines:
            if line.startswith("event: "):
                seen.setdefault(line[7:], []).append(json.loads(next(lines).removeprefix("data: ")))
            if "cycle" in seen:
                break
    assert {"filter", "backwash"} <= {status["phase"] for status in seen["status"]}
    assert "change" in [event["kind"] for event in seen["event"]]
    assert wait_until(lambda: station.get("cycles"))[0] == seen["cycle"][0]
