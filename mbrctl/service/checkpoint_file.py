"""The checkpoint on disk, written off the control loop."""

import json
import os
import threading
import time
from pathlib import Path
from typing import Any

from controller.errors import InputError
from controller.live.checkpoint import restore_state, save_state
from controller.records import Record
from controller.step import Controller
from mbrctl.rigfile import Rig

_INTERVAL_S = 2.0
_LEAST_REAL_INTERVAL_S = 0.05  # for a simulator, whose plant time runs ahead
_CLOSING_WAIT_S = 3.0


def checkpoint_path(rig: Rig) -> Path:
    return rig.history.state_folder(rig.folder) / f"{rig.file_stem}.state.json"


def read_checkpoint(rig: Rig) -> Any:
    """Its content, "" if that is no JSON, or None if there is no file."""
    path = checkpoint_path(rig)
    try:
        return json.loads(path.read_bytes(), parse_constant=_refuse)
    except FileNotFoundError:
        return None
    except ValueError:
        return ""
    except OSError as error:
        raise InputError(
            f"cannot read {path}: {error.strerror}; it may hold a trip, so mend that"
        ) from None


def _refuse(constant: str) -> None:
    raise ValueError(constant)


class CheckpointFile:
    """Saves every few seconds, and at once after any event. The file is always whole."""

    def __init__(self, rig: Rig, controller: Controller) -> None:
        self.problem: str | None = None
        self._rig, self._controller = rig, controller
        self._saved_s = self._saved_plant_s = 0.0
        self._state: dict[str, Any] | None = None
        self._wake = threading.Event()
        self._closing = False
        self._thread = threading.Thread(target=self._run, name="checkpoint", daemon=True)

    def start(self, resume: bool) -> None:
        if resume and (saved := read_checkpoint(self._rig)) is not None:
            restore_state(self._controller, saved, self._rig.require_plc().url, time.time())
        self._thread.start()

    def publish(self, record: Record) -> None:
        """A sink of the control loop. It never blocks."""
        real_s, plant_s = time.monotonic() - self._saved_s, record.plant_s - self._saved_plant_s
        is_due = real_s >= _LEAST_REAL_INTERVAL_S and max(real_s, plant_s) >= _INTERVAL_S
        if record.events or is_due:
            self._saved_s, self._saved_plant_s = time.monotonic(), record.plant_s
            self._snapshot()

    def _snapshot(self) -> None:
        try:
            self._state = save_state(self._controller, self._rig.require_plc().url, time.time())
        except Exception as error:  # a user's policy has a part in it
            self.problem = f"The checkpoint cannot be made: {error!r}."
        else:
            self._wake.set()

    def close(self) -> None:
        if self._controller.last is not None:
            self._snapshot()
        self._closing = True
        self._wake.set()
        self._thread.join(_CLOSING_WAIT_S)

    def _run(self) -> None:
        written, closing = None, False
        while not closing:
            self._wake.wait()
            self._wake.clear()
            closing = self._closing
            if (state := self._state) is not written:
                self._write(written := state)

    def _write(self, state: dict[str, Any] | None) -> None:
        path = checkpoint_path(self._rig)
        draft = path.with_name(f"{path.name}.part")
        try:
            with draft.open("w", encoding="utf-8") as file:
                file.write(json.dumps(state, allow_nan=False))
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        except (OSError, TypeError, ValueError) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            self.problem = (
                f"The checkpoint cannot be saved, so a restart would forget a trip: {cause}."
            )
        else:
            self.problem = None
