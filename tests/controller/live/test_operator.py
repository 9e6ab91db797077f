import pytest

from controller.live.overview import overview_of
from controller.live.requests import Acknowledge, ChangeSettings, CleanNow, LabSolids, SetMode
from controller.records import OperatorMode
from controller.settings.units import LMH
from mbrctl.simulated.presets import PRESETS
from simulator.tags import plc_table
from tests.controller.bench import Bench, raised, spells


def changes(records):
    return [(e.subject, e.old, e.new) for r in records for e in r.events if e.kind == "change"]


def test_a_cleaning_on_request_waits_for_the_shortest_filtration():
    bench = Bench()
    bench.run(10)
    assert bench.ask(CleanNow()).message == "The backwash begins once filtration has lasted 60 s."
    assert spells(bench.run(200))[:3] == [("filter", 50), ("backwash", 20), ("filter", 120)]


def test_stop_hold_and_automatic():
    bench = Bench(policy={"kind": "tmp-trigger", "tmp_trigger": "500 mbar"})
    bench.run(10)
    bench.ask(SetMode(OperatorMode.STOP))
    assert (spells(bench.run(30)), bench.last.mode) == ([("stop", 30)], "manual")
    bench.ask(SetMode(OperatorMode.HOLD))
    assert spells(bench.run(635)) == [("filter", 590), ("backwash", 45)]
    bench.ask(SetMode(OperatorMode.AUTOMATIC))
    assert (spells(bench.run(700)), bench.last.mode) == ([("filter", 700)], "controlling")
    assert changes(bench.records)[0] == ("mode", "automatic", "stop")


@pytest.mark.parametrize("authority", ["observe", "setpoints"])
@pytest.mark.parametrize("wish", [CleanNow(), SetMode(OperatorMode.STOP)])
def test_a_request_cannot_raise_the_authority(authority, wish):
    bench = Bench(authority=authority)
    bench.run(70)
    verdict = bench.ask(wish)
    assert (verdict.outcome, authority in verdict.message) == ("refused", True)


def test_a_change_is_recorded_with_its_old_and_new_value():
    bench = Bench(limits={"flux": ["5 LMH", "12 LMH"]})
    bench.ask(ChangeSettings({"policy": {"filter_time": "3 min"}, "flux": "8 LMH"}))
    records = bench.run(200)
    assert changes(records) == [
        ("policy.filter_time", "120 s", "180 s"),
        ("flux", "9.756 LMH", "8 LMH"),
    ]
    assert spells(records) == [("filter", 180), ("backwash", 20)]
    assert bench.last.command.flux_m_s == pytest.approx(8 * LMH)


@pytest.mark.parametrize(
    ("patch", "cause"),
    [
        ({"flux": "20 LMH", "policy": {"filter_time": "3 min"}}, "flux: 20 LMH is outside"),
        ({"gas": "1 m/h"}, "approves no range"),
        ({"policy": {"filter_time": "1 s"}}, "policy.filter_time: 1 s is outside"),
        ({"policy": {"kind": "timr"}}, "did you mean 'timer'"),
        ({"policy": {"kind": "os:getcwd"}}, "not built in, nor named in the rig file"),
        ({"policy": {"kind": "tmp-trigger", "tmp_trigger": "1 bar"}}, "below limits.tmp_max"),
        ({"limits": {"tmp_max": "9 bar"}}, "unknown key"),
    ],
)
def test_a_change_outside_the_rig_file_is_refused_whole(patch, cause):
    bench = Bench()
    before = overview_of(bench.controller).settings
    verdict = bench.ask(ChangeSettings(patch))
    assert (verdict.outcome, cause in verdict.message) == ("invalid", True)
    assert overview_of(bench.controller).settings == before


def test_automatic_begins_a_new_batch_once_one_is_delivered():
    bench = Bench(policy={"target_volume": "0.1 L/m2"})
    assert spells(bench.run(50)) == [("filter", 37), ("stop", 13)]
    bench.ask(SetMode(OperatorMode.AUTOMATIC))
    assert spells(bench.run(50)) == [("filter", 37), ("stop", 13)]


def test_laboratory_solids_rescale_the_cake_mass():
    bench = Bench()
    before = bench.run(700)[-1].estimate.cake_kg_m2
    bench.ask(LabSolids(2 * 2.184))
    assert bench.run(1)[0].estimate.cake_kg_m2 == pytest.approx(2 * before, rel=0.05)


def test_an_unknown_alarm_is_not_found():
    assert Bench().ask(Acknowledge("tmp-trip")).outcome == "not-found"


def pilot(**sections):
    bench = Bench("pilot", **PRESETS["pilot"] | sections)
    bench.run(60)
    return bench


@pytest.mark.parametrize(
    ("patch", "cause"),
    [
        ({"policy": {"net_flux": "40 LMH"}}, "delivers at most 29.5 LMH net"),
        ({"policy": {"net_flux": "30 LMH"}}, "delivers at most 29.5 LMH net"),
        ({"policy": {"kind": "timer", "filter_time": "3 min"}}, "limits.reversals_per_hour"),
    ],
)
def test_a_change_that_cannot_work_is_refused_with_the_reason(patch, cause):
    bench = pilot(limits=PRESETS["pilot"]["limits"] | {"reversals_per_hour": 10})
    verdict = bench.ask(ChangeSettings(patch))
    assert (verdict.outcome, cause in verdict.message) == ("invalid", True)


def test_a_flux_that_the_membrane_cannot_pass_is_refused():
    limits = {"tmp_max": "150 mbar", "flux": ["5 LMH", "60 LMH"]}
    bench = Bench(model=PRESETS["ellouze"]["model"], limits=limits)
    bench.run(60)
    assert "at the membrane's cleanest" in bench.ask(ChangeSettings({"flux": "50 LMH"})).message
    assert bench.ask(ChangeSettings({"flux": "11 LMH"})).outcome == "accepted"


def test_a_demand_that_the_file_cannot_meet_bars_no_other_change():
    bench = pilot(policy=PRESETS["pilot"]["policy"] | {"net_flux": "40 LMH"})
    assert bench.ask(ChangeSettings({"policy": {"tmp_ceiling": "210 mbar"}})).outcome == "accepted"


@pytest.mark.parametrize(
    ("patch", "remark"),
    [
        ({"gas": "0.5 m/h"}, "least-energy ignores gas"),
        ({"flux": "15 LMH"}, "least-energy ignores flux"),
        ({"policy": {"filter_time": "5 min"}}, "least-energy ignores filter_time"),
        ({"policy": {"target_volume": "0.1 L/m2"}}, "has reached that volume already"),
    ],
)
def test_a_change_that_the_policy_ignores_says_so(patch, remark):
    verdict = pilot().ask(ChangeSettings(patch))
    assert (verdict.outcome, remark in verdict.message) == ("accepted", True)


def test_a_change_that_acts_has_no_remark():
    verdict = pilot().ask(ChangeSettings({"policy": {"net_flux": "15 LMH"}}))
    assert verdict.message == "The settings are in force."


def test_a_change_that_never_reaches_the_plc_says_so():
    plc = plc_table("modbus://127.0.0.1:1", "setpoints")
    bench = Bench(authority="setpoints", plc=plc, limits={"flux": ["5 LMH", "12 LMH"]})
    assert "flux never reaches the PLC" in bench.ask(ChangeSettings({"flux": "8 LMH"})).message


def test_a_request_that_fails_is_refused_and_changes_nothing(tmp_path):
    policy = "class P:\n __init__ = decide = restore = lambda *_: None\n save = lambda _: 1 / 0"
    (tmp_path / "p.py").write_text(policy, encoding="utf-8")
    bench = Bench(folder=tmp_path, policy={"kind": "p.py:P"})
    before = overview_of(bench.controller).settings
    verdict = bench.ask(ChangeSettings({"policy": {"filter_time": "3 min"}}))
    assert (verdict.outcome, "ZeroDivisionError" in verdict.message) == ("refused", True)
    assert overview_of(bench.controller).settings == before


def test_a_ceiling_below_the_clean_membranes_tmp_is_refused_from_the_first_minute():
    verdict = pilot().ask(ChangeSettings({"policy": {"tmp_ceiling": "30 mbar"}}))
    assert (verdict.outcome, "lowest approved flux" in verdict.message) == ("invalid", True)


def test_a_timer_with_no_net_permeate_is_pointed_out_and_alarmed():
    barren = {"filter_time": "60 s", "backwash_time": "40 s"}
    assert (
        "returns all that was filtered" in Bench().ask(ChangeSettings({"policy": barren})).message
    )
    assert raised(Bench(policy=barren).run(710)) == ["not-filtering"]


def test_another_policy_says_which_timer_it_falls_back_to():
    verdict = Bench().ask(ChangeSettings({"policy": {"kind": "adaptive"}}))
    assert verdict.message.endswith("gives 10 min to filter and 45 s to backwash.")
    assert "ignores" not in verdict.message
