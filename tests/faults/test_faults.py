"""Every fault, in each phase and on both protocols, ends as docs/operation.md says."""

from typing import NamedTuple

import pytest

from controller.records import Mode
from controller.signals import BACKWASH, FILTER, STOP
from simulator.scenario import FaultKind
from tests.faults.bench import FILTER_TIME_S, run

both_protocols = pytest.mark.parametrize("protocol", ["modbus", "opcua"])
each_phase = pytest.mark.parametrize("phase", ["filter", "backwash", "relax"])
START_S = {"filter": 15.5, "backwash": 40.5, "relax": 40.5}
RESUMES_WITHIN_S = 5


class End(NamedTuple):
    """How things stand after `lasts_s` of a fault."""

    mode: Mode
    alarm: str | None = None
    writes: bool = True
    stops: bool = False
    lasts_s: int = 15


LINK_LOST = End(Mode.STARTING, "link-lost", writes=False)
BLIND = End(Mode.FALLBACK, "bad-signal", stops=True)
ENDS = {
    FaultKind.LINK_DROP: LINK_LOST,
    FaultKind.LATE_REPLIES: LINK_LOST,
    FaultKind.SLOW_REPLIES: End(Mode.CONTROLLING, lasts_s=30),
    FaultKind.PLC_STOP: End(Mode.STARTING, "plc-stopped", writes=False),
    FaultKind.STUCK_SENSOR: BLIND._replace(lasts_s=60),
    FaultKind.NAN_SENSOR: BLIND,
    FaultKind.OUT_OF_RANGE_SENSOR: BLIND,
    FaultKind.STUCK_PUMP: End(Mode.TRIPPED, "pump-disobeys", stops=True, lasts_s=45),
    FaultKind.SOLIDS_SHOCK: End(Mode.CONTROLLING, lasts_s=30),
    FaultKind.SELECTOR_LOCAL: End(Mode.OBSERVING, writes=False),
    FaultKind.PERMIT_LOST: End(Mode.CONTROLLING, "pump-held", stops=True),
    FaultKind.AIR_FAILURE: End(Mode.CONTROLLING, lasts_s=30),  # this plant has no air
    FaultKind.CHEMICAL_CLEAN: End(Mode.CONTROLLING, stops=True, lasts_s=40),
}
PUMP_IDLE = End(Mode.CONTROLLING, "pump-idle", lasts_s=45)


def check(fault, end, phase, protocol, **options):
    """Run one fault from the middle of `phase`, and check its end state and the recovery."""
    start_s = START_S[phase]
    end_s = start_s + end.lasts_s
    log = run(
        [{**fault, "at": f"{start_s} s", "duration": f"{end.lasts_s} s"}],
        protocol,
        end_s + RESUMES_WITHIN_S + 3,
        cleaning="relax" if phase == "relax" else "backwash",
        acknowledge_from_s=end_s if end.mode is Mode.TRIPPED else None,
        **options,
    )
    before, last = log.last_before(start_s), log.last_before(end_s)
    assert (before.record.mode, before.pump.label, before.obeyed) == ("controlling", phase, True)
    assert last.record.mode is end.mode
    breaks_off = (
        phase == "backwash" and end.alarm == "bad-signal" and fault["kind"] != "stuck-sensor"
    )
    assert last.alarms == {end.alarm, "not-cleaning" if breaks_off else None} - {None}
    assert bool(last.received) == last.obeyed == end.writes
    if end.writes:
        assert (last.record.command.phase is STOP) == end.stops
    resumed = log.between(end_s + RESUMES_WITHIN_S - 1, end_s + RESUMES_WITHIN_S + 3)
    assert resumed[0].time_s <= end_s + RESUMES_WITHIN_S
    assert all(tick.record.mode is Mode.CONTROLLING and tick.obeyed for tick in resumed)
    assert resumed[-1].pump is not STOP
    assert end.alarm not in resumed[-1].alarms
    log.check_nothing_was_replayed()
    return log.between(start_s, end_s)


@both_protocols
@each_phase
@pytest.mark.parametrize("kind", FaultKind)
def test_a_fault_ends_in_its_documented_state_and_control_resumes(kind, phase, protocol):
    end = PUMP_IDLE if (kind, phase) == (FaultKind.STUCK_PUMP, "relax") else ENDS[kind]
    ticks = check({"kind": kind}, end, phase, protocol)
    if not end.writes:
        # A stopped PLC looks well until limits.stale_time has passed.
        assert not any(tick.received for tick in ticks[4 if kind is FaultKind.PLC_STOP else 0 :])
    if end.stops and kind is not FaultKind.STUCK_PUMP:
        assert ticks[-1].pump is STOP
    if end is BLIND:
        assert all(tick.record.command.phase is not BACKWASH for tick in ticks)
    if end.mode is Mode.CONTROLLING and not end.alarm:
        assert all(tick.obeyed and not tick.alarms for tick in ticks)
        assert len({tick.pump for tick in ticks}) == 2


@both_protocols
@each_phase
def test_hand_back_leaves_a_blind_rig_to_the_plc(phase, protocol):
    end = BLIND._replace(writes=False, lasts_s=20)
    check({"kind": "nan-sensor", "sensor": "flux"}, end, phase, protocol, on_bad_signal="hand-back")


@both_protocols
def test_a_bad_thermometer_is_only_a_warning(protocol):
    end = End(Mode.CONTROLLING, "bad-side-signal")
    check({"kind": "out-of-range-sensor", "sensor": "temperature"}, end, "filter", protocol)


@both_protocols
@each_phase
@pytest.mark.parametrize("kind", ["link-drop", "late-replies"])
def test_a_write_whose_reply_is_lost_is_not_repeated(kind, phase, protocol):
    """In lockstep the heartbeat itself starts the fault, between the write and its reply."""
    fault = {"kind": kind, "at": f"{START_S[phase]} s", "duration": "15 s"}
    cleaning = "relax" if phase == "relax" else "backwash"
    log = run([fault], protocol, 70, clock="lockstep", cleaning=cleaning)
    assert any("write-failed" in tick.alarms for tick in log.ticks)
    log.check_nothing_was_replayed()
    resumed = log.between(START_S[phase] + 15 + RESUMES_WITHIN_S, 70)
    assert {(tick.record.mode, tick.obeyed) for tick in resumed} == {(Mode.CONTROLLING, True)}


@both_protocols
def test_a_brief_drop_leaves_a_backwash_alone(protocol):
    log = run([{"kind": "link-drop", "at": "40.5 s", "duration": "3 s"}], protocol, 58)
    assert {(tick.pump, tick.obeyed) for tick in log.between(37, 58)} == {(BACKWASH, True)}


@both_protocols
def test_a_trip_outlasts_its_cause_and_a_dropped_link(protocol):
    faults = [
        {"kind": "stuck-sensor", "value": "700 mbar", "at": "10.5 s", "duration": "5 s"},
        {"kind": "link-drop", "at": "20.5 s", "duration": "15 s"},
    ]
    log = run(faults, protocol, 55, acknowledge_from_s=50)
    for tick in (*log.between(14, 20), *log.between(40, 50)):
        assert (tick.record.mode, tick.pump) == (Mode.TRIPPED, STOP)
        assert "tmp-trip" in tick.alarms
    assert (log.ticks[-1].record.mode, log.ticks[-1].pump) == (Mode.CONTROLLING, FILTER)


def test_a_long_gap_between_readings_is_not_blamed_on_a_pump_that_ramps():
    """The reading that starts the backwash arrives 20 s old by the plant's clock."""
    fault = {"kind": "slow-replies", "at": f"{FILTER_TIME_S - 0.5} s", "duration": "2 s"}
    log = run([fault], "modbus", 100, plant="pilot", clock="plc", speed=100)
    assert {tick.pump for tick in log.ticks} >= {FILTER, BACKWASH}
    assert not any("pump-disobeys" in tick.alarms for tick in log.ticks)


ONE_AFTER_ANOTHER = [
    {"kind": kind, "at": f"{10.5 + 20 * index} s", "duration": "12 s"}
    for index, kind in enumerate(FaultKind)
]
ALL_OVER_S = 20 * len(FaultKind) + 20


@both_protocols
def test_an_observer_writes_nothing_through_every_fault(protocol):
    log = run(ONE_AFTER_ANOTHER, protocol, ALL_OVER_S, authority="observe")
    assert not any(tick.received for tick in log.ticks)
    assert {tick.record.mode for tick in log.ticks} == {Mode.STARTING, Mode.OBSERVING}


@both_protocols
def test_setpoints_authority_never_writes_a_phase(protocol):
    log = run(ONE_AFTER_ANOTHER, protocol, ALL_OVER_S + 70, authority="setpoints")
    log.check_nothing_was_replayed()
    received = [command for tick in log.ticks for command in tick.received]
    assert {(command.phase, command.flux_m_s) for command in received} == {(None, None)}
    after = log.between(ALL_OVER_S, ALL_OVER_S + 70)
    assert {(tick.pump, tick.obeyed) for tick in after} == {(FILTER, True), (BACKWASH, True)}


@pytest.mark.parametrize("clock", ["plc", "lockstep"])
def test_the_other_clocks_come_through_every_fault(clock):
    log = run(ONE_AFTER_ANOTHER, "modbus", ALL_OVER_S, clock=clock)
    log.check_nothing_was_replayed()
    raised = set().union(*(tick.alarms for tick in log.ticks))
    assert raised >= {"link-lost", "plc-stopped", "bad-signal", "pump-held"}
    last = log.ticks[-1]
    assert (last.record.mode, last.obeyed, last.alarms) == (Mode.CONTROLLING, True, set())
