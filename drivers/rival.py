"""One pump has one controller: a heartbeat that someone else is changing shows a second.

A rival that counts at our pace looks just like a PLC that reads our count back with an offset.
Only silence tells them apart, so a foreign value leads to listening, and not yet to a verdict.
"""

import math
from collections import deque
from collections.abc import Mapping
from typing import Literal

from controller.signals import Clock
from drivers.raw import RawType
from drivers.settings import PlcSettings

_USUAL_INTERVAL_S = 3.0
_ALERT_INTERVAL_S = 0.2  # each tick, unless ticks come faster than this
_STRIKES = 3
_FALSE_ALARMS = 2
_LONGEST_LAG_WRITES = 1024
_WIDEST_COUNT = 32768


def listening_time_s(period_s: float) -> float:
    """Long enough for another controller of this rig to change the heartbeat."""
    return max(2.5, 1.5 * period_s)


def why_unwatched(plc: PlcSettings, types: Mapping[str, RawType | str]) -> str | None:
    """Why a second controller would not show in the heartbeat, if so."""
    if "heartbeat" not in plc.authorised_outputs:
        return "no heartbeat is written"
    if plc.clock is Clock.LOCKSTEP:
        return "the clock is lockstep"
    if not plc.tags["heartbeat"].readback_address:
        return "it has readback = false"
    if isinstance(raw_type := types["heartbeat"], RawType) and raw_type.name == "bool":
        return "it is a single bit, which looks the same whoever writes it"
    return None


class _OwnValues:
    """What the heartbeat may read back as, with nobody else writing."""

    def __init__(self) -> None:
        self.modulus = _WIDEST_COUNT
        self.echoes = 0
        """How often in a row it has read back exactly as last written."""
        self.written: deque[int] = deque(maxlen=_LONGEST_LAG_WRITES)
        self._offset = 0
        self._harmless: deque[int] = deque(maxlen=4)

    def includes(self, value: int) -> bool:
        if value == 0 or value in self._harmless:
            return True
        for own in (value, (value - self._offset) % self.modulus):
            if own in self.written:
                while self.written[0] != own:  # a read-back may lag, but never goes back
                    self.written.popleft()
                self.echoes += value == self.written[-1]
                return True
        return False

    def admit(self, value: int, is_our_echo: bool) -> None:
        """`value` has stood still while we were silent."""
        self._harmless.append(value)
        if is_our_echo:
            self._offset = value - self.written[-1]


class RivalWatch:
    """Judges the heartbeat as it reads back. Times are monotonic."""

    def __init__(self, period_s: float) -> None:
        self.verdict: Literal["suspected", "confirmed"] | None = None
        self._listening_s = listening_time_s(period_s)
        self._probation_s = max(5.0, 3 * period_s)
        self._standstill_s = max(15.0, 3 * period_s)
        self._own = _OwnValues()
        self._wrote_at_s = self._heard_at_s = self._changed_at_s = -math.inf
        self._new_until_s = -math.inf
        self._foreign = 0
        self._strikes = self._false_alarms = 0
        self._was_writing = False

    def connected(self, raw_type: RawType | str, now_s: float) -> None:
        self._new_until_s = now_s + self._probation_s
        if isinstance(raw_type, RawType):
            self._own.modulus = int(min(raw_type.high + 1, _WIDEST_COUNT))

    def stand_by(self) -> None:
        """The PLC is under local control, so nobody has the pump until that ends."""
        self.verdict, self._wrote_at_s, self._heard_at_s = None, -math.inf, -math.inf

    def writing(self, value: float, now_s: float) -> None:
        """Call before the write, whose outcome may stay unknown."""
        if self._is_silent(now_s):
            self._new_until_s = now_s + self._probation_s
        self._wrote_at_s = now_s
        self._own.written.append(int(value))

    def is_due(self, now_s: float) -> bool:
        """Whether the heartbeat should be read back in this tick."""
        waited_s = now_s - self._heard_at_s
        if waited_s < _ALERT_INTERVAL_S:
            return self.verdict is not None
        is_alert = self._is_newcomer(now_s) or now_s - self._changed_at_s < self._standstill_s
        return is_alert or waited_s >= _USUAL_INTERVAL_S or self.verdict is not None

    def _is_silent(self, now_s: float) -> bool:
        return now_s - self._wrote_at_s > self._listening_s

    def _is_newcomer(self, now_s: float) -> bool:
        return now_s < self._new_until_s or self._is_silent(now_s)

    def hear(self, value: float | str | None, now_s: float) -> None:
        """`value` is anything but a number if the heartbeat could not be read."""
        self._heard_at_s = now_s
        if now_s - self._changed_at_s > 4 * self._standstill_s:
            self._strikes = self._false_alarms = 0
        is_number = isinstance(value, int | float) and math.isfinite(value)
        count = int(value or 0) if is_number else 0
        if not self._own.includes(count):
            self._hear_foreign(count, now_s)
        wait_s = self._standstill_s if self.verdict == "confirmed" else self._listening_s
        if self.verdict and now_s - self._changed_at_s >= wait_s:
            was_false_alarm = self._was_writing and self.verdict == "suspected"
            self._own.admit(self._foreign, is_our_echo=was_false_alarm)
            self._false_alarms += was_false_alarm
            self.verdict, self._strikes = None, 0

    def _hear_foreign(self, value: int, now_s: float) -> None:
        is_change, self._foreign = value != self._foreign, value
        echoes, self._own.echoes = self._own.echoes, 0
        if is_change:
            self._changed_at_s = now_s
            self._strikes += 1
        if self.verdict:
            # Until we have been silent for a while, a change may be our own write, arriving late.
            if is_change and self._is_silent(now_s):
                self.verdict = "confirmed"
        elif self._is_newcomer(now_s) or self._strikes >= _STRIKES:
            self._was_writing, self._changed_at_s = not self._is_silent(now_s), now_s
            if not self._was_writing or self._false_alarms < _FALSE_ALARMS:
                self.verdict = "suspected"
            elif echoes > 1:
                # Listening has not settled it. A PLC that garbles our count never echoes it, so
                # this is a rival that writes too seldom to be heard.
                self.verdict = "confirmed"
