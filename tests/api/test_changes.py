import pytest

from controller.signals import STOP
from tests.api.rigs import SIGNED_IN, running
from tests.support import wait_until


@pytest.fixture(scope="module")
def steady(tmp_path_factory):
    """For requests that must change nothing."""
    with running(tmp_path_factory.mktemp("steady")) as station:
        yield station


def test_a_manual_backwash_reaches_the_pump(station):
    assert station.change("backwash").status_code == 200
    assert station.wait_for(phase="backwash")["flux_lmh"] < 0


def test_changes_are_recorded_and_survive_a_restart(station):
    reply = station.change("settings", {"policy": {"filter_time": "8 min"}, "flux": "12 LMH"})
    assert (reply.json()["policy"]["filter_time"], reply.json()["flux"]) == ("480 s", "12 LMH")
    assert station.change("mode", {"mode": "stop"}).status_code == 200
    station.wait_for(phase="stop", operator_mode="stop")
    station.stop()
    station.start()
    assert station.get("settings") | {"detail": "The settings are in force."} == reply.json()
    station.wait_for(phase="stop", operator_mode="stop", mode="manual")
    assert station.plc.plc.phase is STOP
    changes = {(event["old"], event["new"]) for event in station.get("events", kind="change")}
    assert {("600 s", "480 s"), ("9.756 LMH", "12 LMH"), ("automatic", "stop")} <= changes


def test_the_policy_can_be_changed(station):
    policy = {"kind": "tmp-trigger", "tmp_trigger": "200 mbar"}
    assert station.change("settings", {"policy": policy}).status_code == 200
    station.wait_for(policy="tmp-trigger")
    reply = station.change("settings", {"policy": {"tmp_trigger": None, "tmp_rise": "20 mbar"}})
    assert "tmp_trigger" not in reply.json()["policy"]


def test_a_trip_stands_until_it_is_acknowledged(station):
    station.plc.inject("stuck-sensor", value="700 mbar")
    station.wait_for(mode="tripped")
    assert "tmp-trip" in station.http.get("/readyz").json()["detail"]
    assert station.change("backwash").status_code == 409
    station.plc.clear_faults()
    wait_until(lambda: not any(a["cause_present"] for a in station.get("alarms") if a["latching"]))
    assert station.http.get("/readyz").status_code == 503
    assert station.change("alarms/tmp-trip/ack").status_code == 200
    station.wait_for(phase="filter")
    assert station.change("alarms/tmp-trip/ack").status_code == 404
    wait_until(lambda: station.get("events", kind="alarm-acknowledged"))


def test_the_logbook(station):
    entries = [
        {"text": "=1+1 <b>foam</b>\nµ"},
        {"kind": "solids", "solids_g_l": 4},
        {"kind": "cleaning", "text": "citric acid"},
    ]
    assert [station.change("logbook", entry).status_code for entry in entries] == [200] * 3
    wait_until(lambda: station.get("events", kind="cleaning"))
    note, solids, cleaning = station.get("events", kind=["note", "solids", "cleaning"])
    assert (note["message"], solids["new"]) == (entries[0]["text"], "4 g/L")
    assert "citric acid" in cleaning["message"]
    assert "'=1+1" in station.http.get("/api/v1/export?table=events").text


@pytest.mark.parametrize(
    ("route", "body", "cause"),
    [
        ("settings", {"policy": {"filter_time": "2 h"}}, "outside the approved range"),
        ("settings", {"policy": {"filter_time": 480}}, "unit"),
        ("settings", {"policy": {"filter_tme": "8 min"}}, "filter_time"),
        ("settings", {"policy": {"kind": "mine.py:Policy"}}, "nor named in the rig file"),
        ("settings", {"flux": "16 LMH"}, "outside the approved range"),
        ("settings", {"flux": "12 LMH", "policy": {"kind": "tmer"}}, "timer"),
        ("settings", {"limits": {"tmp_max": "2 bar"}}, "limits"),
        ("settings", {"plc": {"authority": "command"}}, "plc"),
        ("settings", {}, "at least one"),
        ("mode", {"mode": "off"}, "'automatic', 'hold' or 'stop'"),
        ("mode", None, "JSON object"),
        ("logbook", {"text": " "}, "needs text"),
        ("logbook", {"text": "a\x00b"}, "text"),
        ("logbook", {"kind": "solids"}, "solids_g_l"),
        ("logbook", {"kind": "solids", "solids_g_l": 8000}, "solids_g_l"),
    ],
)
def test_a_wrong_request_says_why_and_changes_nothing(steady, route, body, cause):
    before = steady.get("settings")
    reply = steady.change(route, body)
    assert reply.status_code == 422
    assert cause in reply.json()["detail"]
    assert steady.get("settings") == before


@pytest.mark.parametrize(
    "content",
    [b"{", b'{"kind": "solids", "solids_g_l": NaN}', rb'{"text": "\ud800"}', rb'{"\ud800": 1}'],
)
def test_broken_json_is_refused_in_valid_json(steady, content):
    reply = steady.http.post("/api/v1/logbook", content=content, headers=SIGNED_IN)
    assert reply.status_code == 422
    assert reply.json(parse_constant=pytest.fail)["detail"]


def test_an_observer_cannot_be_made_to_write(tmp_path):
    with running(tmp_path, authority="observe") as station:
        assert station.change("backwash").status_code == 409
        assert station.change("mode", {"mode": "stop"}).status_code == 409
        status = station.wait_for(mode="observing")
        assert (status["authority"], status["decision"]["written"]) == ("observe", False)
        assert not station.plc.plc.program.obeying
