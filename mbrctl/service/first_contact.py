"""Reasons for a service to give up before it has controlled anything."""

import asyncio
import time

from controller.errors import MbrctlError
from controller.records import AlarmId, Record

_PATIENCE_S = 30.0
_RIVAL = (
    "another controller is already running on this PLC, as its heartbeat is being changed; stop "
    "that one first. If the PLC itself changes the heartbeat, set readback = false on that tag"
)


class FirstContact:
    """A service waits for its PLC for ever, but a run of limited length gives up.

    Either ends if it finds another controller there before it has written anything itself.
    """

    def __init__(self, stop: asyncio.Event, gives_up: bool) -> None:
        self._stop, self._waiting = stop, gives_up
        self._deadline_s = time.monotonic() + _PATIENCE_S
        self._silence: str | None = None
        self._failure: str | None = None
        self._has_written = False

    def publish(self, record: Record) -> None:
        if not self._has_written:
            self._has_written = record.command is not None
            if any(alarm.id == AlarmId.OTHER_CONTROLLER for alarm in record.alarms):
                self._give_up(_RIVAL)
        if self._waiting:
            cause = record.faults.get("link")
            self._waiting, self._silence = bool(cause), cause and f"the PLC never answered: {cause}"
            if self._silence and time.monotonic() > self._deadline_s:
                self._give_up(self._silence)

    def _give_up(self, failure: str) -> None:
        self._failure = failure
        self._stop.set()

    def judge(self) -> None:
        """Raise MbrctlError if the run that has just ended gave up, or never reached its PLC."""
        if failure := self._failure or (not self._stop.is_set() and self._silence):
            raise MbrctlError(failure)
