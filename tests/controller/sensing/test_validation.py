"""Signals that defy physics are bad. Those that are only coarse, damped or held are not."""

import math
import random

import pytest

from controller.live.requests import Acknowledge
from controller.settings.units import HOUR, LMH, MBAR
from controller.signals import BACKWASH, FILTER, STOP
from harness.instruments import Flaws, Instruments, Transmitter
from tests.controller.bench import Bench, raised, setting, spells


def gauge(bench, shows):
    noise = random.Random(1).gauss
    return lambda reading: setattr(reading, "tmp_pa", shows(bench.plant.tmp_pa) + noise(0, 40))


BROKEN = {
    "a broken loop": lambda pa: -250 * MBAR,
    "a closed tapping": lambda pa: 0.0,
    "a wrong sign": lambda pa: -pa,
    "a thousandth of the scale": lambda pa: pa / 1000,
}


@pytest.mark.parametrize("shows", BROKEN.values(), ids=BROKEN)
def test_flow_with_no_suction_stops_the_pump_and_the_alarm_stands(shows):
    bench = Bench()
    bench.run(30)
    records = bench.run(HOUR, gauge(bench, shows))
    assert spells(records)[0] == ("filter", pytest.approx(18, abs=1))
    assert all("bad-signal" in {alarm.id for alarm in each.alarms} for each in records[18:])
    assert sum(each.command.phase is FILTER for each in records) < 100


@pytest.mark.parametrize("shows", BROKEN.values(), ids=BROKEN)
def test_a_gauge_that_is_mended_is_believed_again(shows):
    bench = Bench()
    bench.run(30)
    bench.run(50, gauge(bench, shows))
    bench.ask(Acknowledge("repeated-stops"))
    bench.run(70)
    assert (bench.last.mode, bench.alarms - {"model-misfit"}) == ("controlling", set())


def test_a_very_open_membrane_can_be_declared():
    bench = Bench(limits={"permeability_max": "50000 LMH/bar"})
    assert not raised(bench.run(300, lambda r: setattr(r, "tmp_pa", r.tmp_pa / 50)))


FLAWS = {
    "whole mbar, damped": Flaws(tmp=Transmitter(damping_s=1.0, step=MBAR)),
    "a gauge damped by 20 s": Flaws(tmp=Transmitter(damping_s=20.0)),
    "0.1 psi": Flaws(tmp=Transmitter(step=689.5)),
    "held": Flaws(Transmitter(is_held=True), Transmitter(is_held=True)),
    "held and coarse": Flaws(tmp=Transmitter(step=689.5, is_held=True)),
    "every 20 s": Flaws(Transmitter(update_s=20.0), Transmitter(update_s=20.0)),
    "a meter damped by 15 s": Flaws(flux=Transmitter(damping_s=15.0)),
    "the same, with no phase": Flaws(flux=Transmitter(damping_s=15.0), phase_tag="none"),
    "blind in reverse": Flaws(Transmitter(in_backwash="zero"), Transmitter(in_backwash="zero")),
}


@pytest.mark.parametrize("cleaning", ["backwash", "relax"])
@pytest.mark.parametrize("flaws", FLAWS.values(), ids=FLAWS)
def test_ordinary_instruments_stop_nothing(flaws, cleaning):
    policy = {"filter_time": "2 min", f"{cleaning}_time": "10 s"}
    bench = Bench("pilot", rig={"cleaning": cleaning}, policy=policy)
    records = bench.run(1500, Instruments(flaws))
    assert {phase for phase, _ in spells(records)} == {"filter", cleaning}
    assert set(raised(records)) <= {"model-misfit"}


def test_a_coarse_gauge_that_stops_answering_the_pump_is_frozen():
    bench, coarse = Bench(), Instruments(Flaws(tmp=Transmitter(step=689.5)))
    stuck_pa = bench.run(200, coarse)[-1].tmp_pa
    bench.run(90, setting(tmp_pa=stuck_pa))
    assert (bench.last.faults, bench.last.command.phase) == ({"tmp": "frozen"}, STOP)


def test_one_negative_sample_does_not_make_an_unsigned_meter_signed():
    def unsigned(reading):
        reading.flux_m_s = -9 * LMH if reading.time_s == 125 else abs(reading.flux_m_s)

    records = Bench().run(600, unsigned)
    assert not raised(records)
    assert all(each.flux_m_s < 0 for each in records if each.phase is BACKWASH)


def test_one_wild_flux_delivers_no_batch():
    bench = Bench(policy={"target_volume": "0.4 L/m2"})
    bench.run(20)
    bench.run(1, setting(flux_m_s=1900 * LMH))
    assert spells(bench.run(200))[0] == ("filter", pytest.approx(127, abs=1))


def test_an_unreadable_counter_is_named():
    bench = Bench()
    bench.run(10, setting(counter=None, clock_s=None, faults={"counter": "illegal address"}))
    assert [alarm.message for alarm in bench.last.alarms] == [
        "The counter signal is bad (illegal address)."
    ]
    assert (bench.last.command, "counter" in bench.last.reason) == (None, True)


@pytest.mark.parametrize("damage", [math.nan, math.inf, 1e200])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_an_estimate_that_stops_being_finite_starts_again(damage):
    bench = Bench()
    before = bench.run(100)[-1].estimate.total_resistance_per_m
    bench.controller.estimator.filter.belief.covariance[0, 0] = damage
    records = bench.run(15)
    assert [event.subject for event in records[0].events] == ["estimate"]
    assert records[-1].estimate.valid
    assert records[-1].estimate.total_resistance_per_m == pytest.approx(before, rel=0.05)


@pytest.mark.parametrize("seed", range(6))
def test_extreme_readings_leave_every_estimate_finite(seed):
    def extreme(reading):
        if rng.random() < 0.1:
            scales[:] = (10 ** rng.uniform(-3, 2) for _ in range(2))
        reading.tmp_pa, reading.flux_m_s = reading.tmp_pa * scales[0], reading.flux_m_s * scales[1]
        reading.gas_m_s = rng.choice([0.0, 0.05])

    rng, scales = random.Random(seed), [1.0, 1.0]
    bench = Bench("pilot", "observe", rig={"period": "20 s"}, policy={"kind": "adaptive"})
    for record in bench.run(5 * HOUR, extreme):
        assert all(math.isfinite(each) for each in record.estimate if isinstance(each, float))


@pytest.mark.parametrize("signal", ["tmp_pa", "flux_m_s"])
def test_a_wild_sample_just_before_a_held_one_stops_nothing(signal):
    def held(reading):
        instruments(reading)
        if reading.time_s == 120:
            setattr(reading, signal, -getattr(reading, signal))

    bench = Bench("pilot", rig={"cleaning": "relax"}, policy={"filter_time": "2 min"})
    instruments = Instruments(FLAWS["held"])
    assert {phase for phase, _ in spells(bench.run(600, held))} == {"filter", "relax"}


def test_a_gauge_that_never_moves_is_only_a_warning_where_samples_may_miss_the_ramp():
    bench = Bench(rig={"period": "5 s"})
    bench.run(200, setting(tmp_pa=80 * MBAR))
    assert (bench.alarms, bench.last.command.phase) == ({"bad-side-signal"}, FILTER)


def test_a_held_gauge_that_froze_is_tried_again_while_its_alarm_stands():
    bench, held = Bench(policy={"filter_time": "3 min"}), Instruments(FLAWS["held"])
    stuck_pa = bench.run(250, held)[-1].tmp_pa
    records = bench.run(200, lambda r: (held(r), setting(tmp_pa=stuck_pa)(r)))
    assert (raised(records).count("bad-signal"), spells(records)[2][0]) == (1, "filter")
    bench.run(120, held)
    assert "bad-signal" not in bench.alarms


@pytest.mark.parametrize("stuck_mbar", [6, 100])
def test_a_gauge_that_sticks_with_its_noise_is_bad_by_the_next_backwashes(stuck_mbar):
    bench = Bench(policy={"filter_time": "5 min", "backwash_time": "10 s"})
    bench.run(320)
    bench.run(2 * 310 + 10, gauge(bench, lambda pa: stuck_mbar * MBAR))
    assert (bench.last.command.phase, "bad-signal" in bench.alarms) == (STOP, True)
    assert bench.run(3)[-1].command.phase is FILTER
