"""The checkpoint and the holds on disk: resumed at the start, and written off the control loop."""

import shutil
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from controller.live.checkpoint import FORMAT, restore_state, save_state
from controller.live.holds import Holds
from controller.records import AlarmId, Record
from controller.step import Controller
from mbrctl.service.state_files import StateFiles, read_json, write_json

_INTERVAL_S = 2.0
_LEAST_REAL_INTERVAL_S = 0.5  # for a simulator, whose plant time runs ahead
_CLOSING_WAIT_S = 3.0


class CheckpointFile:
    """Saves every few seconds, and at once after any event.

    The holds go first and apart, so that nothing that was learned can keep them from the disk.
    """

    def __init__(self, files: StateFiles, controller: Controller, plc: str) -> None:
        self._files, self._controller, self._plc = files, controller, plc
        self._saved_s = self._saved_plant_s = 0.0
        self._holds, self._serial = Holds(), 0
        self._state: dict[str, Any] | None = None
        self._unmade: str | None = None
        self._unsaved: str | None = None
        self._stored: Holds | None = None
        """What every copy on the disk holds, if that is known."""
        self._wake = threading.Event()
        self._closing = self._has_ticked = False
        self._thread = threading.Thread(target=self._run, name="checkpoint", daemon=True)

    @property
    def problem(self) -> str | None:
        return self._unsaved or self._unmade

    def start(self, resume: bool) -> None:
        self._serial = self._files.last_serial()
        self._controller.maintenance.is_stored = False
        if resume:
            self._resume(time.time())
        self._thread.start()

    def _resume(self, utc_s: float) -> None:
        holds, path = self._files.read_holds(), self._files.checkpoint
        if (saved := read_json(path)) is not None:
            restore_state(self._controller, saved, self._plc, utc_s)
            if Holds.parse(saved) is None:
                with suppress(OSError):  # for whoever must find out what it held
                    shutil.copyfile(path, path.with_name(f"{path.name}.damaged"))
        if holds is not None:
            return holds.impose(self._controller, utc_s)
        message = (
            f"The saved state in {path.parent} cannot be read, and may have held a trip or a stop."
        )
        return self._controller.alarms.raise_latched(AlarmId.STATE_LOST, message, utc_s)

    def publish(self, record: Record) -> None:
        """A sink of the control loop. It never blocks."""
        real_s, plant_s = time.monotonic() - self._saved_s, record.plant_s - self._saved_plant_s
        is_due = real_s >= _LEAST_REAL_INTERVAL_S and max(real_s, plant_s) >= _INTERVAL_S
        is_delivered = self._controller.orders.delivered_m != self._holds.delivered_m
        maintenance, stored = self._controller.maintenance, self._stored
        maintenance.is_stored = bool(stored and stored.awaits_clean and not stored.since_clean_s)
        is_news = is_delivered or maintenance.is_open != self._holds.awaits_clean
        if record.events or is_due or is_news or not self._has_ticked:
            self._saved_s, self._saved_plant_s = time.monotonic(), record.plant_s
            self._snapshot()

    def _snapshot(self, **exactly: Any) -> None:
        self._holds, self._has_ticked = Holds.of(self._controller)._replace(**exactly), True
        try:
            self._state, self._unmade = save_state(self._controller, self._plc, time.time()), None
        except Exception as error:  # a user's policy has a part in it
            self._unmade = f"The checkpoint cannot be made: {error!r}."
        self._wake.set()

    def close(self) -> None:
        if self._has_ticked:
            self._snapshot(since_clean_s=self._controller.maintenance.since_s)
        self._closing = True
        self._wake.set()
        self._thread.join(_CLOSING_WAIT_S)

    def _run(self) -> None:
        written: Holds | None = None
        closing = False
        while not closing:
            self._wake.wait()
            self._wake.clear()
            closing, holds, state = self._closing, self._holds, self._state
            if not self._has_ticked:
                continue
            cause = None if holds == written else self._write_holds(holds)
            written = None if cause else holds
            if cause:
                cause = f"Trips and stops cannot be saved, so a restart may forget one: {cause}."
            if state and (lost := _write(self._files.checkpoint, state | self._table(holds))):
                cause = cause or f"The checkpoint cannot be saved: {lost}."
            self._unsaved, self._stored = cause, None if cause else holds

    def _table(self, holds: Holds) -> dict[str, Any]:
        return {"format": FORMAT, "serial": self._serial, "plc": self._plc, **holds.as_table()}

    def _write_holds(self, holds: Holds) -> str | None:
        """The rig file's own folder may be read-only, if there is a state folder."""
        self._serial += 1
        causes = [_write(path, self._table(holds)) for path in self._files.holds]
        return causes[-1]


def _write(path: Path, content: dict[str, Any]) -> str | None:
    """Why the file could not be written, if so."""
    try:
        write_json(path, content)
    except (OSError, TypeError, ValueError) as error:
        return str(error.strerror if isinstance(error, OSError) else error)
    return None
