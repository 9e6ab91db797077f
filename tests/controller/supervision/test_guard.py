import math

import pytest

from controller.live.requests import Acknowledge, CleanNow
from controller.settings.units import LMH, M_PER_H, MBAR
from controller.signals import BACKWASH, FILTER, STOP
from mbrctl.simulated.presets import PRESETS
from tests.controller.bench import Bench, setting, spells


def test_a_timer_runs_its_times():
    assert spells(Bench().run(280)) == [("filter", 120), ("backwash", 20)] * 2


def test_a_policy_is_held_to_the_phase_limits():
    limits = {"filter_time": ["100 s", "200 s"], "backwash_time": ["10 s", "30 s"]}
    never, always = ({"kind": "tmp-trigger", "tmp_trigger": tmp} for tmp in ("500 mbar", "1 mbar"))
    assert spells(Bench(policy=never, limits=limits).run(230)) == [
        ("filter", 200),
        ("backwash", 30),
    ]
    assert spells(Bench(policy=always, limits=limits).run(130)) == [
        ("filter", 100),
        ("backwash", 30),
    ]


def test_the_pump_rests_before_each_reversal():
    found = spells(Bench(limits={"reversal_pause": "3 s"}).run(150))
    assert found == [("filter", 120), ("stop", 3), ("backwash", 20), ("stop", 3), ("filter", 4)]


def test_a_backwash_that_the_pump_has_paused_for_is_not_called_off():
    policy = {"kind": "tmp-trigger", "tmp_trigger": "1 mbar", "backwash_time": "20 s"}
    found = spells(Bench(policy=policy, limits={"reversal_pause": "3 s"}).run(83))
    assert found == [("filter", 60), ("stop", 3), ("backwash", 20)]


def test_reversals_are_limited_and_the_pump_stops_rather_than_filter_too_long():
    bench = Bench(limits={"reversals_per_hour": 2, "filter_time": ["1 min", "10 min"]})
    found = spells(bench.run(3741))
    assert found[4:] == [("filter", 600), ("stop", 2841), ("backwash", 20)]
    assert "reversal-limit" in bench.alarms


def test_a_trip_stops_the_pump_until_it_is_acknowledged():
    bench = Bench(limits={"tmp_max": "78 mbar"})
    records = bench.run(900)
    first_high = next(i for i, record in enumerate(records) if record.tmp_pa > 78 * MBAR)
    assert spells(records[first_high:]) == [("stop", 900 - first_high)]
    assert (bench.last.mode, bench.alarms) == ("tripped", {"tmp-trip"})
    assert bench.ask(CleanNow()).outcome == "refused"
    assert bench.ask(Acknowledge("tmp-trip")).outcome == "accepted"
    assert bench.run(1)[0].command.phase is not STOP


def test_one_wild_sample_is_no_trip_but_two_are():
    bench = Bench()
    bench.run(20)
    bench.run(1, setting(tmp_pa=900 * MBAR))
    assert bench.run(5)[-1].mode == "controlling"
    assert bench.run(2, setting(tmp_pa=900 * MBAR))[-1].mode == "tripped"


def test_high_tmp_under_observe_is_an_alarm_that_clears_itself():
    bench = Bench(authority="observe")
    bench.run(5, setting(tmp_pa=900 * MBAR))
    assert (bench.last.mode, bench.alarms) == ("observing", {"tmp-high"})
    bench.run(130)
    assert "tmp-high" not in bench.alarms


def test_too_much_backwash_pressure_ends_the_backwash():
    bench = Bench(limits={"backwash_tmp_max": "100 mbar"})
    assert spells(bench.run(130))[:3] == [("filter", 120), ("backwash", 1), ("stop", 1)]
    assert bench.alarms == {"backwash-pressure", "not-cleaning"}


@pytest.mark.parametrize(
    "bad",
    [{"tmp_pa": math.nan}, {"tmp_pa": 1e9}, {"flux_m_s": None}, {"faults": {"phase": "code 9"}}],
)
def test_the_pump_is_never_reversed_on_a_bad_reading(bad):
    bench = Bench()
    bench.run(119)
    assert spells(bench.run(60, setting(**bad))) == [("filter", 3), ("stop", 57)]
    assert (bench.last.mode, bench.alarms) == ("fallback", {"bad-signal"})
    assert bench.run(2)[-1].command.phase is BACKWASH
    assert spells(bench.run(5, setting(**bad))) == [("stop", 5)]


def test_hand_back_falls_silent_on_a_bad_signal_but_first_ends_a_backwash():
    bench = Bench(limits={"on_bad_signal": "hand-back"})
    bench.run(125)
    assert spells(bench.run(5, setting(tmp_pa=None))) == [("stop", 1), (None, 4)]


def test_no_backwash_starts_on_a_reading_that_has_not_moved():
    bench = Bench()
    counter = bench.run(119) and bench.plc.read().counter
    records = bench.run(10, setting(counter=counter))
    assert spells(records) == [("filter", 4), (None, 6)]
    assert bench.alarms == {"plc-stopped"}


def test_a_permissive_holds_the_pump_and_the_cycle_goes_on_after_it():
    bench = Bench()
    bench.run(100)
    assert spells(bench.run(50, setting(held_by=("tank_level",)))) == [("stop", 50)]
    assert "tank_level" in bench.last.reason
    assert spells(bench.run(25)) == [("filter", 20), ("backwash", 5)]


def test_control_is_taken_over_in_mid_cycle():
    bench = Bench(policy={"filter_time": "600 s", "backwash_time": "45 s"})
    bench.plc.remote = False
    assert spells(bench.run(620)) == [(None, 620)]
    bench.plc.remote = True
    assert spells(bench.run(100)) == [("backwash", 25), ("filter", 75)]


def test_setpoints_are_led_from_where_the_plc_left_them():
    rig = {"flux": "26 LMH", "gas": "0.2 m/h"}
    commands = [
        r.command
        for r in Bench("pilot", policy={}, rig=rig, limits=PRESETS["pilot"]["limits"]).run(40)
    ]
    assert commands[0].flux_m_s == pytest.approx(20 * LMH, rel=0.02)
    assert commands[15].gas_m_s == pytest.approx(0.45 * M_PER_H, rel=0.02)
    assert commands[-1][:3] == pytest.approx((FILTER, 26 * LMH, 0.2 * M_PER_H))


def test_a_relaxation_rides_out_a_glitch():
    bench = Bench(rig={"cleaning": "relax"}, policy={"filter_time": "60 s", "relax_time": "30 s"})
    records = bench.run(65) + bench.run(1, setting(flux_m_s=None)) + bench.run(24)
    assert spells(records) == [("filter", 60), ("relax", 30)]
