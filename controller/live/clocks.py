"""The three clocks: where control time comes from, and when the next tick is due."""

import asyncio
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
    """Time from the clock tag. Ticks follow the speed at which that is seen to run."""

    def __init__(self, period_s: float) -> None:
        super().__init__(period_s)
        self._interval_s = min(period_s, 0.02)  # until the speed is known
        self._clock_s: float | None = None
        self._marks: deque[tuple[float, float]] = deque(maxlen=50)

    def _plant_time_s(self, reading: Reading, start_s: float) -> float:
        if reading.clock_s is None or reading.clock_s == self._clock_s:
            return self.elapsed_s
        last_s, self._clock_s = self._clock_s, reading.clock_s
        # A clock that wraps or restarts counts as one period.
        step_s = 0.0 if last_s is None else reading.clock_s - last_s
        elapsed_s = self.elapsed_s + (step_s if step_s >= 0.0 else self._period_s)
        if last_s is not None:
            self._follow_speed(reading.monotonic_s, elapsed_s)
        return elapsed_s

    def _follow_speed(self, monotonic_s: float, elapsed_s: float) -> None:
        if self._marks and monotonic_s - self._marks[-1][0] > 3.0 * self._period_s:
            self._marks.clear()  # a standstill says nothing of the speed
        self._marks.append((monotonic_s, elapsed_s))
        real_s, plant_s = monotonic_s - self._marks[0][0], elapsed_s - self._marks[0][1]
        if real_s > 0.0 and plant_s > 0.0:
            self._interval_s = self._period_s * min(max(real_s / plant_s, 1e-4), 1.0)


class LockstepPacer(PlcPacer):
    """No sleeping: read until the clock has moved. If it stays, tick anyway, for the alarms."""

    def __init__(self, period_s: float) -> None:
        super().__init__(period_s)
        self._answered = True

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

    def _follow_speed(self, monotonic_s: float, elapsed_s: float) -> None:
        pass

    async def wait(self, stop: asyncio.Event, stats: LoopStats) -> None:
        if not self._answered:
            await asyncio.sleep(_RETRY_S)


PACERS = {Clock.WALL: WallPacer, Clock.PLC: PlcPacer, Clock.LOCKSTEP: LockstepPacer}
