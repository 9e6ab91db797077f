"""The loop and its clocks, on a simulated machine clock so that no result depends on speed."""

import asyncio
import sys
import time
from itertools import groupby, pairwise
from types import SimpleNamespace

import pytest

from controller.errors import WriteUnknownError
from controller.live import clocks
from controller.live.loop import ControlLoop
from controller.live.requests import Note
from controller.signals import BACKWASH, STOP, Clock
from mbrctl.service import stall, systemd
from tests.controller.bench import Bench
from tests.support import wait_until

pytestmark = pytest.mark.usefixtures("no_leaked_tasks")


class Machine:
    """A driver on a virtual PLC, and a machine whose time passes only by sleeping and reading."""

    def __init__(self, monkeypatch, clock, speed=1.0):
        self.bench, self.speed = Bench(), speed
        self.now_s, self.utc_offset_s, self.read_s = 100.0, 1.7e9, 0.01
        self.records, self.written, self.closed = [], [], False
        self.on_record = self.on_write = self.on_read = lambda _: None
        machine_time = SimpleNamespace(
            monotonic=lambda: self.now_s, time=lambda: self.now_s + self.utc_offset_s
        )
        monkeypatch.setattr(clocks, "time", machine_time)
        monkeypatch.setattr(clocks, "asyncio", SimpleNamespace(sleep=self.sleep))
        self.loop = ControlLoop(self.bench.controller, self, clocks.PACERS[clock](1.0), [self.sink])

    async def sleep(self, seconds):
        self.now_s += seconds + 1e-9
        self.bench.plc.advance(seconds * self.speed)

    async def read(self):
        await self.sleep(self.read_s)
        self.on_read(reading := self.bench.plc.read())
        return reading

    async def write(self, command):
        self.on_write(command)
        self.written.append(command)
        self.bench.plc.write(command)

    async def close(self):
        self.closed = True

    def sink(self, record):
        self.records.append(record)
        self.on_record(len(self.records))

    async def run(self, duration_s):
        await self.loop.run(asyncio.Event(), duration_s)
        return [record.plant_s for record in self.records]


async def test_deadlines_are_fixed_however_long_a_tick_takes(monkeypatch):
    machine = Machine(monkeypatch, Clock.WALL)
    machine.read_s = 0.4
    times_s = await machine.run(100)
    assert [b - a for a, b in pairwise(times_s[1:])] == pytest.approx([1.0] * (len(times_s) - 2))
    assert (machine.loop.stats.missed_ticks, machine.closed) == (0, True)


async def test_missed_deadlines_are_counted_and_not_made_up(monkeypatch):
    machine = Machine(monkeypatch, Clock.WALL)
    machine.on_record = lambda count: setattr(machine, "read_s", 3.5 if count == 5 else 0.01)
    assert len(await machine.run(20)) == 19
    assert machine.loop.stats.missed_ticks == 2


async def test_a_jump_of_the_wall_clock_changes_only_the_labels(monkeypatch):
    machine = Machine(monkeypatch, Clock.WALL)
    machine.on_record = lambda count: setattr(
        machine, "utc_offset_s", 1.7e9 + (count % 3 - 1) * 86400
    )
    await machine.run(150)
    cycle = next(record.cycle for record in machine.records if record.cycle)
    assert (cycle.filter_time_s, cycle.clean_time_s) == pytest.approx((120, 20), abs=0.1)
    assert not any(record.alarms for record in machine.records)


async def test_the_plc_clock_sets_the_pace_of_a_fast_simulator(monkeypatch):
    machine = Machine(monkeypatch, Clock.PLC, speed=20)
    times_s = await machine.run(600)
    assert times_s[-1] - times_s[-101] == pytest.approx(100, rel=0.02)


def backwashes_s(machine):
    """The length of each commanded backwash on the machine's clock."""
    stamped = groupby(machine.records, lambda record: record.command.phase)
    spans = [(phase, next(run).utc_s) for phase, run in stamped]
    return [end - start for (phase, start), (_, end) in pairwise(spans) if phase is BACKWASH]


@pytest.mark.parametrize(
    "tag",
    [
        pytest.param(lambda s: min(s, 125.0), id="stands in a backwash"),
        pytest.param(lambda s: s / 50, id="crawls"),
        pytest.param(lambda s: -s, id="runs back"),
        pytest.param(lambda s: s % 7, id="wraps"),
        pytest.param(lambda s: s // 60 * 60, id="counts whole minutes"),
        pytest.param(lambda s: s + 3600 * (s // 25), id="is set forward"),
        pytest.param(lambda s: None if s > 125 else s, id="is lost"),
    ],
)
async def test_times_hold_on_the_machines_clock_whatever_the_tag_does(monkeypatch, tag):
    machine = Machine(monkeypatch, Clock.PLC)
    machine.on_read = lambda reading: setattr(reading, "clock_s", tag(reading.clock_s))
    await machine.run(300)
    assert machine.now_s - 100 == pytest.approx(300, abs=3)
    assert backwashes_s(machine) == pytest.approx([20, 20], abs=1.1)


async def test_a_clock_tag_that_stands_is_reported(monkeypatch):
    machine = Machine(monkeypatch, Clock.PLC)
    machine.on_read = lambda reading: setattr(reading, "clock_s", 5.0)
    await machine.run(80)
    assert [alarm.message for alarm in machine.records[-1].alarms] == [
        "The clock signal is bad (it stands still)."
    ]


async def test_a_tick_that_fails_answers_its_requests_and_leaves_no_backwash(monkeypatch):
    def fail_in_the_backwash(count):
        if count == 124:
            asked.append(machine.loop.submit(Note("last words")))
        if count == 125:
            raise ZeroDivisionError

    machine, asked = Machine(monkeypatch, Clock.WALL), []
    machine.on_record = fail_in_the_backwash
    with pytest.raises(ZeroDivisionError):
        await machine.run(300)
    assert [command.phase for command in machine.written[-2:]] == [BACKWASH, STOP]
    assert (asked[0].result(0).outcome, machine.closed) == ("accepted", True)


async def test_a_write_that_failed_is_never_sent_again(monkeypatch):
    def lose(command):
        if command.heartbeat == 5:
            raise WriteUnknownError("no answer")

    machine = Machine(monkeypatch, Clock.WALL)
    machine.on_write = lose
    await machine.run(7)
    assert [command.heartbeat for command in machine.written] == [1, 2, 3, 4, 6, 7, 8, None]
    assert [alarm.id for alarm in machine.records[5].alarms] == ["write-failed"]


async def test_a_last_write_that_fails_is_logged(monkeypatch, caplog):
    def refuse(command):
        if command.heartbeat is None:
            raise WriteUnknownError("no answer")

    machine = Machine(monkeypatch, Clock.WALL)
    machine.on_write = refuse
    await machine.run(2)
    assert [each.getMessage()[-24:] for each in caplog.records] == ["watchdog acts: no answer"]


def test_a_loop_that_hangs_stops_the_service_with_the_cause(monkeypatch):
    monkeypatch.setattr(stall, "_LOOK_S", 0.01)
    causes, stats = [], clocks.LoopStats(last_tick_s=time.monotonic() - 600)
    with stall.ending_on_stall(
        stats, 1.0, SimpleNamespace(set=lambda: causes.append(sys.exception()))
    ):
        assert "hangs" in str(wait_until(lambda: causes)[0])


async def test_a_withdrawn_request_never_acts(monkeypatch):
    machine = Machine(monkeypatch, Clock.WALL)
    withdrawn, kept = (machine.loop.submit(Note(text)) for text in ("withdrawn", "kept"))
    withdrawn.cancel()
    await machine.run(1)
    assert kept.result(0).outcome == "accepted"
    assert [event.message for event in machine.records[0].events if event.kind == "note"] == [
        "kept"
    ]


@pytest.mark.parametrize(
    ("since_tick_s", "wait_left_s", "fed"), [(1, -1e6, True), (600, -1, False), (600, 600, True)]
)
async def test_the_watchdog_is_fed_only_while_the_loop_ticks_or_waits_for_the_plc(
    monkeypatch, since_tick_s, wait_left_s, fed
):
    heard = []
    monkeypatch.setenv("WATCHDOG_USEC", "30000000")
    monkeypatch.setattr(systemd, "notify", heard.append)
    stats = clocks.LoopStats(last_tick_s=time.monotonic() - since_tick_s)
    stats.waiting_until_s = time.monotonic() + wait_left_s
    feeding = asyncio.create_task(systemd.feed_watchdog(stats, 1.0))
    await asyncio.sleep(0)
    feeding.cancel()
    assert heard == ["WATCHDOG=1"] * fed
