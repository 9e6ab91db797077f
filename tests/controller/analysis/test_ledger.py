import json

import pytest

from controller.analysis.ledger import hours_of, make_ledger
from controller.analysis.ledger_words import ledger_as_json
from controller.models.clean import Clean, Treatment
from controller.records import Event, EventKind, Outlook
from controller.settings.units import DAY, KWH, LMH
from harness.services import write_rig_file
from mbrctl import InputError, parse_rig
from mbrctl.studies.ledger import ledger_of_history, ledger_of_logs
from mbrctl.studies.replay import Replay
from mbrctl.studies.sources import load_series
from tests.api.rigs import make_rig, parked
from tests.controller.history.made_records import record, store
from tests.controller.made_cycles import CYCLE_S, START_UTC_S, cycle
from tests.support import run_mbrctl

COSTS = {
    "cost": {
        "electricity_per_kwh": 0.2,
        "membrane_per_m2": 60,
        "chlorine_tolerance": "6e5 ppm-hours",
    },
    "chemical_cleaning": {
        "maintenance": {
            "duration": "1 h",
            "chlorine": "500 mg/L",
            "cost": 0.3,
            "interval": ["2 d", "9 d"],
        },
        "dose_before": "1000 mg/L·h",
    },
}
RIG = {"rig": {"name": "r", "area": "1.5 m2"}} | COSTS
MAINTENANCE = Treatment("maintenance", 3600.0, 0.5, "<b>bleach</b>; 5%")
CLEANS = [Clean(d * DAY, START_UTC_S + d * DAY, "signalled", MAINTENANCE) for d in (4, 8, 12)]


def sawtooth(days=14):
    """Flat for four days at a time, but for a rise of a half in the middle."""
    for number in range(1, round(days * DAY / CYCLE_S) + 1):
        spell, day = divmod((number - 1) * CYCLE_S / DAY, 4)
        yield number * CYCLE_S, cycle(number * CYCLE_S, 1.1**spell * (1.5 if day > 2 else 1), 0.0)


def shown(rig=RIG, cleans=CLEANS, days=14):
    ends_s, cycles = zip(*sawtooth(days), strict=True)
    return ledger_as_json(make_ledger(parse_rig(rig), cleans, hours_of(cycles, ends_s), Outlook(0)))


def test_each_figure_is_the_one_worked_out_by_hand():
    ledger = shown()
    first = ledger["cleans"][0]
    assert first["permeability_after_lmh_bar"] == pytest.approx(359.3 / 1.1, rel=0.002)
    assert first["recovery"] == pytest.approx((1 / 1.1 - 1 / 1.5) / (1 - 1 / 1.5), rel=1e-4)
    assert (first["dose_mg_l_h"], first["cost"]) == (500, pytest.approx(0.3 + 1.5 * 0.05))
    assert ledger["chlorine_used_share"] == pytest.approx(2500 / 6e5, rel=1e-4)
    assert ledger["life_left_years"] == pytest.approx((6e5 - 2500) / 125 / 365.25, rel=1e-4)
    assert ledger["permeability_trend_per_month"] == pytest.approx(1.1 ** (-30 / 4) - 1, rel=1e-4)
    volume_m, cost = 16 * LMH * 1170 * 14 * 72, ledger["cost_per_m3"]
    assert cost["electricity"] == pytest.approx(0.2 * 7200 * 14 * 72 / KWH / volume_m, rel=1e-4)
    assert cost["cleans"] == pytest.approx(3.5 * 0.2 / volume_m, rel=1e-4)
    assert cost["membrane"] == pytest.approx(3.5 * 0.05 / volume_m, rel=1e-4)


def test_life_ends_when_recovery_cleans_no_longer_pass_the_peak():
    tank = {"area": "1 m2", "level": ["1 m", "2 m"], "peak_inflow": "129.3 L/h"}
    rig = RIG | {
        "tank": tank,
        "rig": RIG["rig"] | {"cleaning": "none"},
        "limits": {"tmp_max": "600 mbar"},
    }
    recoveries = [clean._replace(treatment=Treatment("recovery")) for clean in CLEANS]
    ledger = shown(rig, recoveries)  # 480 mbar pass that flow at twice the new resistance
    assert ledger["life_left_years"] * 365.25 == pytest.approx(4 * 7.273 - 14, rel=0.02)
    assert ledger["cleans_of_unknown_dose"] == 3


def test_a_clean_with_no_cycles_and_no_prices_is_still_listed():
    ledger = ledger_as_json(
        make_ledger(parse_rig({"rig": RIG["rig"]}), CLEANS, hours_of((), ()), Outlook(0))
    )
    assert [(each["recovery"], each["cost"]) for each in ledger["cleans"]] == [(None, None)] * 3
    assert ledger["cost_per_m3"] is None


def stored_rig(folder, days=14):
    rig, events = make_rig(folder, **COSTS), {c.time_s: (c.as_event(),) for c in CLEANS}
    records = [record(round(s), cycle=each, events=events.get(s, ())) for s, each in sawtooth()]
    store(
        rig.history, rig.rig.name, folder, [each for each in records if each.plant_s <= days * DAY]
    )
    return rig, [each for each in records if each.plant_s > days * DAY]


def test_the_route_and_the_command_give_the_same_from_a_growing_history(tmp_path):
    rig, later = stored_rig(tmp_path, 6.01)
    with parked(rig) as api:
        assert len(api.http.get("/api/v1/cleans").json()["cleans"]) == 1
        store(rig.history, rig.rig.name, tmp_path, later)
        served = api.http.get("/api/v1/cleans").json()
    path = write_rig_file(tmp_path / "rig.toml", rig.as_table())
    printed = json.loads(run_mbrctl("cleans", path, "--json").stdout)
    for key in ("cleans", "since_clean_d", "life_left_years"):
        assert served[key] == printed[key] == shown()[key]
    assert printed["cost_per_m3"] == shown()["cost_per_m3"]
    assert served["cost_per_m3"]["electricity"] == printed["cost_per_m3"]["electricity"]


def test_every_command_finds_the_same_cleans_in_a_log(tmp_path):
    rows = ["t,p,j"]
    for minute in (m for m in range(0, 3 * 1440, 5) if not 2000 < m < 2060):
        pressure = 100 + minute / 20 - 70 * (minute > 2000) - 9 * (minute > 3600)
        rows.append(
            f"2026-03-{1 + minute // 1440:02} {minute // 60 % 24:02}:{minute % 60:02},{pressure},20"
        )
    (tmp_path / "log.csv").write_text("\n".join(rows), encoding="utf-8")
    columns = {"tmp": {"column": "p", "unit": "mbar"}, "flux": {"column": "j", "unit": "LMH"}}
    log = {"time": "t", **columns, "cleanings": ["2026-03-03 12:02"]}
    rig = RIG | {"rig": RIG["rig"] | {"cleaning": "none"}, "log": log}
    files = (write_rig_file(tmp_path / "rig.toml", rig), tmp_path / "log.csv", "--json")
    cleans = json.loads(run_mbrctl("cleans", *files).stdout)["cleans"]
    assert [(c["source"], c["out_of_service_min"], c["dose_mg_l_h"]) for c in cleans] == [
        ("detected", 60, None), ("declared", 60, 500),
    ]  # fmt: skip
    marks = json.loads(run_mbrctl("forecast", *files).stdout)["cleanings"]
    assert [mark["time"][:15] for mark in marks] == [clean["time"][:15] for clean in cleans]


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        (
            {"cost": {"electricity_per_kwh": 0.1, "membrane_per_m2": 5}},
            "chlorine_tolerance: is missing",
        ),
        ({"cost": {"electricity_per_kwh": -1}}, "electricity_per_kwh"),
        (
            {"policy": {"kind": "least-cost", "tmp_ceiling": "0.2 bar"}, "cost": None},
            "cost: is missing",
        ),
    ],
)
def test_a_wrong_price_names_its_key(sections, cause):
    with pytest.raises(InputError, match=cause):
        parse_rig({name: keys for name, keys in (RIG | sections).items() if keys})


def test_a_history_keeps_its_details_in_the_report_and_shows_a_clean_made_while_off(tmp_path):
    rig = make_rig(tmp_path, **COSTS, log={"cleanings": ["2026-01-02 01:00"]})
    events = {
        4 * DAY: (
            Clean(
                0, START_UTC_S + 4 * DAY, "signalled", Treatment("recovery", 7200, 3.0)
            ).as_event(),
        ),
        8 * DAY: (Event(START_UTC_S + 8 * DAY, EventKind.SERVICE, "Started timer."),),
    }
    records = [
        record(round(s), cycle=None if s == 8 * DAY else each, events=events.get(s, ()))
        for s, each in sawtooth(9)
        if not 7.9 * DAY < s < 8 * DAY
    ]
    store(rig.history, rig.rig.name, tmp_path, records)
    cleans = [entry.clean for entry in ledger_of_history(rig, None).entries]
    assert [(clean.source, clean.treatment.dose_kg_s_m3) for clean in cleans] == [
        ("declared", pytest.approx(1800)), ("signalled", pytest.approx(21600)), ("detected", None),
    ]  # fmt: skip
    assert [entry.clean for entry in Replay(rig, load_series(rig)[0]).ledger().entries] == cleans


@pytest.mark.parametrize("declared", [[], ["2026-03-01 09:00"]])
@pytest.mark.parametrize("is_own", [False, True])
def test_a_log_can_signal_a_clean(tmp_path, is_own, declared):
    rows = ["time,tmp_mbar,flux_lmh,phase,step"]
    for minute in range(0, 720, 5):
        values = "0,0,stop,chemical-clean" if 400 <= minute < 460 else "100,20,filter,"
        rows.append(f"2026-03-01T{minute // 60:02}:{minute % 60:02}:00Z,{values}")
    (tmp_path / "log.csv").write_text("\n".join(rows), encoding="utf-8")
    log = {
        "tmp": {"column": "tmp_mbar", "unit": "mbar"},
        "flux": {"column": "flux_lmh", "unit": "LMH"},
        "phase": {"column": "phase", "codes": {"filter": "filter", "chemical-clean": "stop"}},
    }
    rig = parse_rig(RIG | {"log": ({} if is_own else log) | {"cleanings": declared}})
    ((clean, *_),) = ledger_of_logs(rig, [tmp_path / "log.csv"]).entries
    assert (clean.source, clean.treatment[:3]) == (
        "signalled",
        ("maintenance", 3600, pytest.approx(0.5)),
    )


def test_cleans_from_before_the_history_are_billed_only_for_the_time_within_it():
    def every_four_days_from(day):
        days = range(day, 14, 4)
        return [Clean(d * DAY, START_UTC_S + d * DAY, "signalled", MAINTENANCE) for d in days]

    costs = [shown(cleans=every_four_days_from(day))["cost_per_m3"] for day in (0, -4, -40)]
    assert costs == [pytest.approx(costs[0], rel=0.01)] * 3
    assert shown(cleans=every_four_days_from(-38))["cost_per_m3"] == pytest.approx(
        costs[0], rel=0.02
    )


@pytest.mark.parametrize("days", [[], [9], [4, 8, 12]])
def test_a_clean_from_long_before_the_history_changes_no_cost(days):
    old, *cleans = (
        Clean(d * DAY, START_UTC_S + d * DAY, "signalled", MAINTENANCE) for d in (-365, *days)
    )
    assert shown(cleans=[old, *cleans])["cost_per_m3"] == shown(cleans=cleans)["cost_per_m3"]
