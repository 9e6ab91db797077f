import csv
from dataclasses import replace
from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from api.routes import history
from controller.analysis.forecast import result
from controller.history.reader import HistoryReader
from controller.settings.units import HOUR, MBAR
from mbrctl.simulated.simulation import simulate
from simulator.plants.ellouze import EllouzePlant
from tests.api.rigs import make_rig, parked, store
from tests.support import wait_until

START_S = datetime.fromisoformat("2026-03-01T00:00:00Z").timestamp()
NAME = 'train "1"; é/..'
SPIKE_S = 1000


def on_the_first_of_march(record):
    cycle = record.cycle and record.cycle._replace(
        start_utc_s=START_S + record.cycle.start_plant_s, end_utc_s=START_S + record.plant_s
    )
    tmp_pa = 500 * MBAR if record.plant_s == SPIKE_S else record.tmp_pa
    return replace(record, utc_s=START_S + record.plant_s, cycle=cycle, tmp_pa=tmp_pa, events=())


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("history")
    rig = make_rig(folder, rig={"name": NAME, "period": "1 s"}, policy={"backwash_time": "45 s"})
    records = [on_the_first_of_march(record) for record in simulate(rig, EllouzePlant(), HOUR)]
    store(rig, records)
    with parked(rig) as api:
        yield api.http, records


def plant_times(rows):
    return [row["plant_s"] for row in rows]


def test_with_no_parameters_the_latest_rows_come_in_order(stored):
    http, records = stored
    rows = http.get("/api/v1/history").json()
    assert plant_times(rows) == [record.plant_s for record in records[-1000:]]
    assert rows[-1]["tmp_mbar"] == pytest.approx(records[-1].tmp_pa / MBAR)


@given(st.integers(0, 3000), st.integers(0, 60), st.integers(7, 70))
def test_pages_cover_a_range_exactly_once(stored, first, count, limit):
    http, _ = stored
    query = {"from": START_S + first, "to": START_S + first + count, "limit": limit}
    reply = http.get("/api/v1/history", params=query)
    rows = reply.json()
    while "next" in reply.links:
        assert len(reply.json()) == limit
        reply = http.get(reply.links["next"]["url"])
        rows += reply.json()
    assert plant_times(rows) == list(range(first, first + count))


def test_without_a_start_pages_go_back_in_time(stored):
    http, _ = stored
    newest = http.get("/api/v1/history?to=2026-03-01T00:00:05Z&limit=3")
    assert plant_times(newest.json()) == [2, 3, 4]
    assert plant_times(http.get(newest.links["next"]["url"]).json()) == [0, 1]


@pytest.mark.parametrize(
    "time",
    ["2026-03-01T00:10:00Z", "2026-03-01 00:10", "2026-03-01T01:10:00+01:00", int(START_S + 600)],
)
def test_each_spelling_of_a_time_means_the_same(stored, time):
    (row,) = stored[0].get(f"/api/v1/history?limit=1&from={time}").json()
    assert row["time"] == "2026-03-01T00:10:00Z"


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("history?from=yesterday", "from"),
        ("cycles?from=2026-03-02&to=2026-03-01", "later than"),
        ("export?from=2026-03-02&to=2026-03-01", "later than"),
        ("history?limit=10001", "10000"),
        ("events?limit=0", "limit"),
        ("events?kind=notes", "'note'"),
        ("trend?points=2001", "2000"),
    ],
)
def test_a_wrong_query_says_why(stored, query, cause):
    reply = stored[0].get(f"/api/v1/{query}")
    assert reply.status_code == 422
    assert cause in reply.json()["detail"]


@pytest.mark.parametrize("points", [1, 20, 2000])
@pytest.mark.parametrize("span", ["from=2026-03-01&to=2026-03-02", "from=0001-01-01&to=9999-12-31"])
def test_a_trend_keeps_a_peak_of_one_sample(stored, points, span):
    http, records = stored
    trend = http.get(f"/api/v1/trend?{span}&points={points}").json()
    assert len(trend) <= points
    assert max(point["tmp_max_mbar"] for point in trend) == 500
    assert sum(point["samples"] for point in trend) == len(records)


def test_a_cycle_gives_energy_for_each_net_cubic_metre(stored):
    http, records = stored
    cycles = [record.cycle for record in records if record.cycle]
    rows = http.get("/api/v1/cycles").json()
    assert len(rows) == len(cycles) == 5
    assert rows[-1]["net_volume_l_m2"] == pytest.approx((9.756 * 600 - 20.376 * 45) / 3600, 0.02)
    joules_m3 = cycles[-1].pump_energy_j_m2 / cycles[-1].net_volume_m
    assert rows[-1]["pump_kwh_m3"] == pytest.approx(joules_m3 / 3.6e6)


def test_the_export_and_the_history_agree_on_names_and_values(stored):
    http, records = stored
    reply = http.get("/api/v1/export")
    assert reply.headers["Content-Disposition"].endswith("%221%22%3B%20%C3%A9%2F..-samples.csv")
    lines = list(csv.DictReader(reply.text.splitlines()))
    assert len(lines) == len(records)
    (row,) = http.get("/api/v1/history?limit=1").json()
    assert list(row) == list(lines[-1])
    for name, value in row.items():
        if isinstance(value, float):
            assert float(lines[-1][name]) == pytest.approx(value)


def test_exports_are_bounded(stored, monkeypatch):
    monkeypatch.setattr(history, "MOST_EXPORTED_SAMPLES", 100)
    reply = stored[0].get("/api/v1/export")
    assert reply.status_code == 422
    assert "mbrctl export" in reply.json()["detail"]
    assert stored[0].get("/api/v1/export?to=2026-03-01T00:00:10Z").text.count("\n") == 11


def test_two_exports_run_at_once_and_one_that_is_left_frees_its_place(api, monkeypatch):
    closed = []

    def endless(*_):
        try:
            while True:
                yield "1,2,3\n" * 10_000
        finally:
            closed.append(True)

    monkeypatch.setattr(HistoryReader, "csv", endless)
    with api.http.stream("GET", "/api/v1/export"), api.http.stream("GET", "/api/v1/export"):
        assert api.http.get("/api/v1/export").status_code == 429
        assert api.http.get("/api/v1/history").status_code == 200
    wait_until(lambda: len(closed) == 2)
    with api.http.stream("GET", "/api/v1/export") as third:
        assert third.status_code == 200


def test_an_unreadable_history_is_no_server_error(tmp_path):
    (tmp_path / "rig.db").write_bytes(b"not a database" * 100)
    with parked(make_rig(tmp_path, history={"url": "sqlite:///rig.db"})) as api:
        for route in ("history", "trend", "export"):
            reply = api.http.get(f"/api/v1/{route}")
            assert reply.status_code == 503
            assert "rig.db" in reply.json()["detail"]
        assert api.http.get("/api/v1/status").status_code == 200


def test_the_forecast_is_that_of_the_command_line(api):
    api.forecast.latest = forecast = result.Forecast(
        "tmp", "full", "Rising.", 400 * MBAR, START_S,
        points=(result.Point(HOUR, 2e4, 1e4, 3e4),),
        backtest=(result.Score(HOUR, 9, 1.0, 2.0, True, 0.9),),
        observed=((-HOUR, 1e4),),
        cleanings_s=(-2 * HOUR,),
    )  # fmt: skip
    assert api.http.get("/api/v1/forecast").json() == forecast.as_json()
