"""Acknowledging latched alarms through a file, for a rig whose API has no token.

Whoever may write in the state folder may do so. The file names each alarm with the time that it
was raised, so that one left lying can never acknowledge a later alarm.
"""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from controller.errors import InputError
from controller.live.holds import Latched
from controller.live.loop import ControlLoop
from controller.live.requests import Acknowledge
from mbrctl.service.state_files import read_json, write_json

POLL_S = 0.25


def leave_acknowledgement(path: Path, alarms: Iterable[Latched]) -> None:
    try:
        write_json(path, [[alarm.id, alarm.since_utc_s] for alarm in alarms])
    except OSError as error:
        remedy = "run this as the user of the service"
        raise InputError(f"cannot write {path}: {error.strerror}; {remedy}") from None


@contextmanager
def taking_acknowledgements(path: Path, loop: ControlLoop) -> Iterator[None]:
    closing = threading.Event()

    def watch() -> None:
        while not closing.wait(POLL_S):
            if loop.latest and loop.latest.alarms:
                with suppress(OSError, InputError):
                    _take(path, loop)

    threading.Thread(target=watch, name="acknowledgements", daemon=True).start()
    try:
        yield
    finally:
        closing.set()


def _take(path: Path, loop: ControlLoop) -> None:
    if loop.latest and isinstance(wanted := read_json(path), list):
        for alarm in loop.latest.alarms:
            if not alarm.acknowledged and [alarm.id, alarm.since_utc_s] in wanted:
                loop.submit(Acknowledge(alarm.id))
        path.unlink()
