"""The three clocks: where control time comes from, and when the next tick is due."""

import asyncio
import math
import statistics
import time
from collections import deque
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from controller.signals import Clock, Reading

Read = Callable[[], Awaitable[Reading]]

_LATENESS_WINDOW = 1000
_LONGEST_SLEEP_S = 0.2  # so that a stop is noticed soon, however long the period
_LOCKSTEP_PATIENCE_S = 1.0
_EAGER_READS = 20
_RETRY_S = 0.05
_SPEED_WINDOW = 9
_SURELY_FAST = 2.0
_UNEVENNESS = 10.0  # a busy simulator falls behind, and then catches up
_COARSEST_CLOCK_S = 65.0


@dataclass
class LoopStats:
    """How well the loop keeps time. Times are on this machine's monotonic clock."""

    ticks: int = 0
    missed_ticks: int = 0
    last_tick_s: float | None = None
    next_tick_s: float | None = None
    """Other threads hold back around this moment."""
    lateness_s: deque[float] = field(default_factory=lambda: deque(maxlen=_LATENESS_WINDOW))
    """How long after its deadline each recent tick began."""
    waiting_until_s: float | None = None
    """During a tick, the time by which the driver's timeouts must have ended it."""

    def is_stalled(self, allowance_s: float, started_s: float = -math.inf) -> bool:
        """Whether no tick has ended for `allowance_s`, other than by a bounded wait for the PLC."""
        now_s = time.monotonic()
        is_waiting = self.waiting_until_s is not None and now_s < self.waiting_until_s
        return not is_waiting and now_s - (self.last_tick_s or started_s) > allowance_s


class WallPacer:
    """Fixed deadlines on the monotonic clock. One that has passed is skipped, not made up."""

    def __init__(self, period_s: float) -> None:
        self.elapsed_s = 0.0
        """Plant time since the first reading."""
        self._period_s = self._interval_s = period_s
        self._start_s: float | None = None
        self._deadline_s = 0.0

    async def next_reading(self, read: Read) -> Reading:
        reading = await read()
        reading.monotonic_s, reading.utc_s = time.monotonic(), time.time()
        if self._start_s is None:
            self._start_s = self._deadline_s = reading.monotonic_s
        reading.time_s = self.elapsed_s = self._plant_time_s(reading, self._start_s)
        return reading

    def _plant_time_s(self, reading: Reading, start_s: float) -> float:
        return reading.monotonic_s - start_s

    async def wait(self, stop: asyncio.Event, stats: LoopStats) -> None:
        self._deadline_s += self._interval_s
        missed = int((time.monotonic() - self._deadline_s) // self._interval_s)
        if missed > 0:
            stats.missed_ticks += missed
            self._deadline_s += missed * self._interval_s
        stats.next_tick_s = self._deadline_s
        await asyncio.sleep(0)
        while (left_s := self._deadline_s - time.monotonic()) > 0.0:
            if stop.is_set():
                return
            await asyncio.sleep(min(left_s, _LONGEST_SLEEP_S))
        stats.lateness_s.append(-left_s)


class PlcPacer(WallPacer):
    """This machine's time, sped up by a clock tag that steadily runs faster, as a simulator's does.

    So no limit is stretched by a tag that stands, crawls or runs back, nor skipped by one that is
    set forward. Ticks follow the speed.
    """

    def __init__(self, period_s: float) -> None:
        super().__init__(period_s)
        self._interval_s = min(period_s, 0.02)  # until the speed is known
        self._clock_s: float | None = None
        self._read_at_s: float | None = None
        self._moved_at_s = self._ahead_s = 0.0
        self._speeds: deque[float] = deque(maxlen=_SPEED_WINDOW)
        self._marks: deque[tuple[float, float]] = deque(maxlen=50)

    def _plant_time_s(self, reading: Reading, start_s: float) -> float:
        now_s, clock_s = reading.monotonic_s, reading.clock_s
        elapsed_s = self.elapsed_s + now_s - (self._read_at_s or now_s)
        self._read_at_s, still_s = now_s, now_s - (self._moved_at_s or start_s)
        if clock_s is not None and clock_s != self._clock_s:
            if self._clock_s is not None and still_s > 0.0:
                elapsed_s += self._gain_s(clock_s - self._clock_s, still_s)
                self._follow_speed(now_s, elapsed_s)
            self._clock_s, self._moved_at_s = clock_s, now_s
        elif clock_s is not None and still_s > _COARSEST_CLOCK_S:
            reading.faults = {**reading.faults, "clock": "it stands still"}
        if not self._speeds and still_s > self._period_s:
            self._interval_s = self._period_s
        return elapsed_s

    def _gain_s(self, step_s: float, real_s: float) -> float:
        """How much of the tag's step counts, beyond the real time that it took."""
        self._speeds.append(step_s / real_s)
        speed = statistics.median_low(self._speeds)
        believed_s = min(step_s, real_s * speed * (_UNEVENNESS if speed > _SURELY_FAST else 1.0))
        # What a coarse tag lags at one step, it makes up at the next.
        ahead_s = max(self._ahead_s + believed_s - real_s, -self._period_s)
        self._ahead_s = min(ahead_s, 0.0)
        return ahead_s - self._ahead_s

    def _follow_speed(self, monotonic_s: float, elapsed_s: float) -> None:
        if self._marks and monotonic_s - self._marks[-1][0] > 3.0 * self._period_s:
            self._marks.clear()  # a standstill says nothing of the speed
        self._marks.append((monotonic_s, elapsed_s))
        real_s, plant_s = monotonic_s - self._marks[0][0], elapsed_s - self._marks[0][1]
        speed = plant_s / real_s if real_s > 0.0 else self._speeds[-1]
        self._interval_s = self._period_s / min(max(speed, 1.0), 1e4)


class LockstepPacer(WallPacer):
    """No sleeping: read until the clock has moved. If it stays, tick anyway, for the alarms."""

    def __init__(self, period_s: float) -> None:
        super().__init__(period_s)
        self._answered = True
        self._clock_s: float | None = None

    async def next_reading(self, read: Read) -> Reading:
        async def read_until_moved() -> Reading:
            patience_s, reads = time.monotonic() + _LOCKSTEP_PATIENCE_S, 0
            while True:
                reading = await read()
                self._answered = reading.clock_s is not None
                if (
                    reading.clock_s != self._clock_s
                    or not self._answered
                    or time.monotonic() > patience_s
                ):
                    return reading
                reads += 1
                if reads > _EAGER_READS:
                    await asyncio.sleep(0.002)

        return await super().next_reading(read_until_moved)

    def _plant_time_s(self, reading: Reading, start_s: float) -> float:
        if reading.clock_s is None:
            return self.elapsed_s
        last_s, self._clock_s = self._clock_s, reading.clock_s
        step_s = 0.0 if last_s is None else reading.clock_s - last_s
        return self.elapsed_s + (step_s if step_s >= 0.0 else self._period_s)  # it may restart

    async def wait(self, stop: asyncio.Event, stats: LoopStats) -> None:
        if not self._answered:
            await asyncio.sleep(_RETRY_S)


PACERS = {Clock.WALL: WallPacer, Clock.PLC: PlcPacer, Clock.LOCKSTEP: LockstepPacer}
