import math

import pytest

from controller.live.loop import parting_command
from controller.records import Mode
from controller.settings.units import HOUR, LMH, MBAR
from controller.signals import FILTER, STOP, Command
from controller.supervision.modes import TRANSITIONS, Finding
from mbrctl.simulated.presets import PRESETS
from tests.controller.bench import Bench, cycles, setting, spells


def test_every_mode_answers_every_finding_and_a_trip_always_wins():
    assert [set(TRANSITIONS[mode]) for mode in Mode] == [set(Finding)] * len(Mode)
    assert {row[Finding.TRIP] for row in TRANSITIONS.values()} == {Mode.TRIPPED}


def test_observe_advises_and_writes_nothing():
    records = Bench(authority="observe").run(130)
    assert {record.command for record in records} == {None}
    assert records[-1].decision.phase.label == "backwash"
    assert records[-1].reason.startswith("Advice only")


def test_setpoints_authority_lets_the_plc_sequence():
    bench = Bench(authority="setpoints")
    records = bench.run(600)
    assert {record.command[:5] for record in records} == {(None, None, None, 120, 20)}
    assert cycles(records)[-1][4:6] == pytest.approx((120, 20), abs=1)


def test_a_trip_under_setpoints_falls_silent():
    bench = Bench(authority="setpoints", limits={"tmp_max": "50 mbar"})
    assert (bench.run(5)[-1].mode, bench.last.command) == ("tripped", None)


def test_the_heartbeat_changes_each_tick_and_carries_on_from_the_plcs():
    bench = Bench()
    bench.run(1, setting(outputs=Command(heartbeat=32766)))
    bench.run(2)
    assert [record.command.heartbeat for record in bench.records] == [32767, 1, 2]


def test_a_clean_stop_never_leaves_the_pump_reversed():
    bench = Bench()
    assert parting_command(bench.controller) is None
    bench.run(100)
    assert parting_command(bench.controller) == pytest.approx(Command(FILTER, 9.756 * LMH))
    bench.run(25)
    assert parting_command(bench.controller).phase is STOP


def test_backwash_is_negative_however_the_rig_reports_it():
    def unsigned(reading):
        reading.tmp_pa, reading.flux_m_s = abs(reading.tmp_pa), abs(reading.flux_m_s)

    def no_phase(reading):
        reading.phase = None

    def blind_meter(reading):
        reading.flux_m_s = max(reading.flux_m_s, 0.0)

    for tamper in (unsigned, no_phase, blind_meter):
        bench = Bench()
        records = bench.run(300, tamper)
        assert records[130].tmp_pa < -100 * MBAR
        assert not bench.alarms
        assert bench.last.net_volume_m == pytest.approx(bench.plant.net_volume_m, rel=0.01)


@pytest.mark.parametrize("signal", ["tmp_pa", "flux_m_s"])
def test_a_frozen_sensor_is_noticed_and_its_value_kept_as_evidence(signal):
    bench = Bench("pilot", policy={})
    value = getattr(bench.run(100)[-1], signal)
    bench.run(120, setting(**{signal: value}))
    assert (bench.alarms, bench.last.command.phase) == ({"bad-signal"}, STOP)
    assert getattr(bench.last, signal) == value


def test_a_sensor_that_was_always_stuck_is_noticed_after_the_first_backwash():
    bench = Bench()
    bench.run(160, setting(tmp_pa=80 * MBAR))
    assert "frozen" in bench.last.reason


def test_a_coarse_sensor_is_not_taken_for_frozen():
    def coarse(reading):
        reading.tmp_pa = round(bench.plant.tmp_pa / 700) * 700.0

    bench = Bench(policy={}, rig={"period": "2 s"})
    assert not any(record.faults for record in bench.run(3 * HOUR, coarse))


def test_a_stuck_pump_trips_even_if_each_backwash_is_shorter_than_the_wait():
    bench = Bench(policy={"filter_time": "60 s", "backwash_time": "6 s"})
    bench.plc.inject("stuck-pump", phase="filter")
    bench.run(220)
    assert (bench.last.mode, bench.alarms) == ("tripped", {"pump-disobeys"})


def test_a_brief_glitch_raises_no_alarm():
    bench = Bench()
    bench.run(20)
    bench.run(1, setting(tmp_pa=math.nan))
    bench.run(10)
    assert not any(record.alarms for record in bench.records)
    assert spells(bench.records) == [("filter", 31)]


def test_an_alarm_stands_while_the_link_is_down():
    bench = Bench()
    bench.run(10, setting(temperature_c=500.0))
    bench.run(10, setting(link_error="no answer"))
    assert bench.alarms == {"link-lost", "bad-side-signal"}


def test_without_a_gas_meter_the_setpoint_stands_in():
    metered, blind = (Bench("pilot", rig={"period": "5 s"}, **PRESETS["pilot"]) for _ in range(2))
    metered.run(3 * HOUR)
    assert blind.run(3 * HOUR, setting(gas_m_s=None))[-1].gas_m_s is None
    assert blind.plant.gas_volume_m == pytest.approx(metered.plant.gas_volume_m, rel=0.05)


def test_the_same_readings_give_the_same_records():
    first, second = (
        Bench("pilot", rig={"period": "5 s"}, **PRESETS["pilot"]).run(2 * HOUR) for _ in range(2)
    )
    assert first == second
