"""What the rig fails to do is alarmed in time, and for as long as it lasts."""

import math

import pytest

from controller.live.requests import Acknowledge, SetMode
from controller.records import OperatorMode
from controller.settings.units import HOUR, LMH, M_PER_H, MBAR
from controller.signals import BACKWASH, FILTER, STOP, Command
from harness.instruments import Flaws, Instruments, Transmitter
from tests.controller.bench import Bench, raised, setting, spells, standing


def stands_from(records, alarm_id):
    """The second at which the alarm came. It must have stood ever since."""
    stood = standing(records, alarm_id)
    assert all(stood[stood.index(True) :])
    return stood.index(True)


def when(phase, **values):
    return lambda reading: reading.phase is phase and setting(**values)(reading)


def ignoring(bench, **fields):
    """The PLC takes each write, and runs these values instead."""
    write = bench.plc.write
    bench.plc.write = lambda command: write(command._replace(**fields))
    return bench


@pytest.mark.parametrize("period", ["0.2 s", "1 s", "10 s"])
@pytest.mark.parametrize("authority", ["command", "setpoints", "observe"])
@pytest.mark.parametrize("wild_mbar", [900, -900])
def test_one_wild_sample_raises_nothing_even_near_the_limit(period, authority, wild_mbar):
    bench = Bench(authority=authority, rig={"period": period}, limits={"tmp_max": "82 mbar"})
    bench.run(50)
    bench.run(bench.rig.rig.period, setting(tmp_pa=wild_mbar * MBAR))
    bench.run(40)
    assert not raised(bench.records)


def test_a_wild_sample_that_the_plc_serves_several_times_is_one_sample():
    bench = Bench(rig={"period": "0.2 s"})
    bench.run(20)
    assert not raised(bench.run(0.8, setting(tmp_pa=900 * MBAR)) + bench.run(5))


def test_a_wild_sample_in_a_backwash_latches_nothing_and_the_backwash_is_made_up():
    bench = Bench()
    bench.run(123)
    records = bench.run(1, setting(tmp_pa=-900 * MBAR)) + bench.run(90)
    assert spells(records)[:3] == [("stop", 1), ("filter", 60), ("backwash", 20)]
    assert (raised(records), bench.alarms) == (["not-cleaning"], set())


def test_a_pressure_that_pulses_over_the_limit_trips():
    bench = Bench()
    bench.run(20, lambda r: r.time_s % 2 and setting(tmp_pa=700 * MBAR)(r))
    assert bench.last.mode == "tripped"


@pytest.mark.parametrize("authority", ["setpoints", "observe"])
def test_backwash_pressure_is_alarmed_through_every_phase_until_a_backwash_is_within_it(authority):
    bench = Bench(authority=authority, limits={"backwash_tmp_max": "300 mbar"})
    too_hard = when(BACKWASH, tmp_pa=-400 * MBAR)
    bench.run(700, too_hard)
    bench.ask(Acknowledge("backwash-pressure"))
    assert stands_from(bench.run(700, too_hard), "backwash-pressure") == 0
    bench.run(700)
    assert "backwash-pressure" not in bench.alarms


def test_high_tmp_at_the_end_of_each_filtration_is_one_standing_alarm():
    bench = Bench(authority="observe", limits={"tmp_max": "85 mbar"})
    assert raised(bench.run(3 * HOUR)).count("tmp-high") == 1
    assert "tmp-high" in bench.alarms


def test_a_gauge_that_fails_in_each_backwash_is_alarmed_and_then_trips():
    bench = Bench()
    records = bench.run(900, when(BACKWASH, tmp_pa=math.nan))
    assert stands_from(records, "not-cleaning") == 121
    assert [phase for phase, _ in spells(records)].count("backwash") == 5
    assert (bench.last.mode, raised(records)[-1]) == ("tripped", "repeated-stops")


def test_repeated_protective_stops_latch_until_acknowledged():
    bench = Bench()
    records = bench.run(600, when(FILTER, tmp_pa=math.nan))
    assert sum(record.command.phase is FILTER for record in records) <= 5 * 4
    assert spells(bench.run(60)) == [("stop", 60)]
    bench.ask(Acknowledge("repeated-stops"))
    assert spells(bench.run(30)) == [("filter", 30)]


def test_protective_stops_with_good_cycles_between_never_latch():
    bench = Bench()
    bench.run(HOUR, lambda r: r.time_s % 400 < 6 and setting(tmp_pa=None)(r))
    assert raised(bench.records).count("bad-signal") >= 8
    assert "repeated-stops" not in raised(bench.records)


def test_a_permissive_that_drops_in_each_backwash_is_alarmed():
    records = Bench().run(600, when(BACKWASH, held_by=("permeate_tank",)))
    assert stands_from(records, "not-cleaning") < 260


def test_a_dead_pump_is_one_alarm_through_every_phase():
    bench = Bench(rig={"cleaning": "relax"}, policy={"filter_time": "60 s", "relax_time": "30 s"})
    bench.plc.inject("stuck-pump", phase="stop")
    assert stands_from(bench.run(400), "pump-idle") <= 17


def test_a_pump_that_does_not_reverse_is_alarmed_however_short_the_backwashes():
    bench = Bench(policy={"filter_time": "60 s", "backwash_time": "6 s"})
    write = bench.plc.write
    bench.plc.write = lambda told: write(
        told._replace(phase=STOP) if told.phase is BACKWASH else told
    )
    assert stands_from(bench.run(600), "pump-idle") < 300


def test_a_stuck_pump_trips_behind_an_echoed_phase_and_a_damped_meter():
    def echo(reading):
        damped(reading)
        reading.phase = bench.last.command.phase if bench.records else FILTER

    bench = Bench(rig={"cleaning": "relax"}, policy={"filter_time": "60 s", "relax_time": "10 s"})
    damped = Instruments(Flaws(flux=Transmitter(damping_s=10.0)))
    assert not raised(bench.run(300, echo))
    bench.plc.inject("stuck-pump", phase="filter")
    assert raised(bench.run(150, echo))[0] == "pump-disobeys"


def test_the_plcs_own_clean_is_no_fault():
    def in_the_clean(reading):
        reading.phase, reading.faults = None, {"phase": "7 is not a known phase code"}

    bench = Bench()
    bench.plc.inject("permit-lost", at="1 min", duration="30 min")
    bench.plc.inject("stuck-pump", phase="backwash", at="2 min", duration="5 min")
    bench.run(600)
    bench.run(600, in_the_clean)
    bench.run(900)
    assert set(raised(bench.records)) == {"pump-held", "bad-side-signal"}
    assert (bench.last.mode, bench.alarms) == ("controlling", set())


@pytest.mark.parametrize("authority", ["setpoints", "observe"])
@pytest.mark.parametrize(("phase", "within_s"), [("stop", 650), ("backwash", 320)])
def test_a_plc_that_does_not_filter_is_alarmed(authority, phase, within_s):
    bench = Bench(authority=authority)
    bench.plc.inject("stuck-pump", phase=phase, duration="20 min")
    assert stands_from(bench.run(1200), "not-filtering") <= within_s
    bench.run(120)
    assert "not-filtering" not in bench.alarms


def test_an_operators_stop_is_no_fault():
    bench = Bench()
    bench.ask(SetMode(OperatorMode.STOP))
    assert not raised(bench.run(HOUR))


def test_a_plc_that_never_cleans_is_alarmed():
    bench = Bench(authority="setpoints")
    bench.plc.inject("stuck-pump", phase="filter", duration="10 min")
    assert stands_from(bench.run(600), "not-cleaning") == pytest.approx(1.25 * 120 + 15, abs=2)
    bench.run(300)
    assert not bench.alarms


@pytest.mark.parametrize(
    "instead",
    [
        {"filter_time_s": 60.0},
        {"filter_time_s": 200.0},
        {"clean_time_s": 12.0},
        {"clean_time_s": 40.0},
    ],
)
def test_ignored_times_are_alarmed_within_three_cycles(instead):
    bench = ignoring(Bench(authority="setpoints"), **instead)
    assert stands_from(bench.run(1200), "setpoint-ignored") < 3 * 140


@pytest.mark.parametrize(
    ("instead", "within_s"),
    [({"flux_m_s": 10 * LMH}, 25), ({"flux_m_s": 26 * LMH}, 25), ({"gas_m_s": 0.2 * M_PER_H}, 210)],
)
def test_an_ignored_flux_or_gas_rate_is_alarmed_through_every_phase(instead, within_s):
    bench = ignoring(Bench("pilot"), **instead)
    assert stands_from(bench.run(900), "setpoint-ignored") <= within_s


def test_times_are_judged_as_the_plc_received_them():
    rounded = Command(filter_time_s=180.0, clean_time_s=60.0)
    bench = ignoring(Bench(authority="setpoints"), filter_time_s=180.0, clean_time_s=60.0)
    assert not raised(bench.run(1200, setting(accepted=rounded)))


def test_a_link_that_flaps_too_briefly_to_be_lost_is_alarmed_and_the_backwash_comes_on_time():
    bench = Bench()
    records = bench.run(300, lambda r: r.time_s % 20 == 10 and setting(link_error="no reply")(r))
    assert (raised(records), stands_from(records, "link-unstable")) == (["link-unstable"], 50)
    assert records[121].command.phase is BACKWASH
    bench.run(610)
    assert not bench.alarms


@pytest.mark.parametrize(("gap_s", "on_time"), [(6, True), (9, False)])
def test_gaps_put_a_backwash_off_only_if_the_plc_could_have_cleaned(gap_s, on_time):
    def gaps(reading):
        if reading.time_s % 40 >= 40 - gap_s:
            reading.link_error = "no reply"

    bench = Bench()
    bench.plc.program.watchdog_s = 20.0
    records = bench.run(300, gaps)
    assert any(record.phase is BACKWASH for record in records) == on_time
    assert ("not-cleaning" in bench.alarms) != on_time


def test_a_signal_that_keeps_dropping_out_is_alarmed():
    records = Bench().run(110, lambda r: r.time_s % 5 == 1 and setting(flux_m_s=None)(r))
    assert raised(records) == ["bad-side-signal"]


def test_nothing_is_written_while_someone_else_may_be():
    bench = Bench()
    assert spells(bench.run(3, setting(rival="suspected"))) == [(None, 3)]
    assert not bench.alarms
    assert spells(bench.run(3, setting(rival="confirmed"))) == [(None, 3)]
    assert (bench.last.mode, bench.alarms) == ("observing", {"other-controller"})
    assert (bench.run(1)[0].command.phase is not STOP, bench.alarms) == (True, set())


@pytest.mark.parametrize(("phase", "alarm"), [("backwash", "pump-disobeys"), ("stop", "pump-idle")])
def test_a_pump_that_lapses_again_and_again_is_alarmed(phase, alarm):
    bench = Bench(policy={"filter_time": "10 min"})
    bench.plc.inject("stuck-pump", phase=phase, at="10 s", duration="6 s", every="20 s")
    assert stands_from(bench.run(500), alarm) < 150


def echoing(bench, flaws):
    """Flawed instruments, and a phase tag that only repeats the command."""

    def tamper(reading):
        instruments(reading)
        reading.phase = bench.last.command.phase if bench.records else FILTER

    instruments = Instruments(flaws)
    return tamper


def test_coarse_instruments_do_not_hide_a_pump_that_defies_a_stop():
    bench = Bench()
    tamper = echoing(bench, Flaws(Transmitter(step=10 * MBAR), Transmitter(step=2 * LMH)))
    bench.run(330, tamper)
    bench.plc.inject("stuck-pump", phase="filter")
    bench.ask(SetMode(OperatorMode.STOP))
    assert bench.run(18, tamper)[-1].mode == "tripped"


def test_a_meter_that_showed_backwashes_as_positive_shows_a_dead_one():
    bench = Bench()
    tamper = echoing(bench, Flaws(flux=Transmitter(in_backwash="unsigned")))
    bench.run(200, tamper)
    write = bench.plc.write
    bench.plc.write = lambda told: write(
        told._replace(phase=STOP) if told.phase is BACKWASH else told
    )
    assert "pump-idle" in raised(bench.run(100, tamper))


def test_a_backwash_that_a_lost_link_breaks_off_is_alarmed_and_made_up():
    bench = Bench()
    bench.run(123)
    bench.plc.inject("plc-stop", duration="5 s")
    records = bench.run(5, setting(link_error="no reply")) + bench.run(90)
    assert spells(records)[1:3] == [("filter", pytest.approx(60, abs=2)), ("backwash", 20)]
    assert "not-cleaning" in raised(records)


@pytest.mark.parametrize("gauge", [Transmitter(damping_s=3.0), Transmitter(is_held=True)])
def test_what_a_gauge_keeps_of_the_filtration_is_no_backwash_pressure(gauge):
    def gentle(reading):
        reading.tmp_pa *= 0.2 if reading.tmp_pa < 0 else 1.0
        instruments(reading)

    bench, instruments = Bench(limits={"backwash_tmp_max": "50 mbar"}), Instruments(Flaws(gauge))
    assert spells(bench.run(280, gentle)) == [("filter", 120), ("backwash", 20)] * 2


def test_a_trip_on_a_held_gauge_can_be_acknowledged():
    bench, held = (
        Bench(limits={"tmp_max": "77 mbar"}),
        Instruments(Flaws(Transmitter(is_held=True))),
    )
    while bench.run(5, held)[-1].mode != "tripped":
        pass
    bench.run(5, held)
    bench.ask(Acknowledge("tmp-trip"))
    assert "tmp-trip" not in {alarm.id for alarm in bench.run(1, held)[0].alarms}


def test_a_pump_that_a_permissive_holds_is_not_handed_back():
    bench = Bench(limits={"on_bad_signal": "hand-back"})
    assert spells(bench.run(30, setting(held_by=("level",), tmp_pa=None))) == [("stop", 30)]


def test_a_flux_that_its_tag_cannot_reach_is_alarmed():
    bench = ignoring(Bench("pilot"), flux_m_s=12 * LMH)
    bench.run(100, setting(accepted=Command(FILTER, 12 * LMH)))
    assert "setpoint-ignored" in bench.alarms
