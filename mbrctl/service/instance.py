"""One service a rig: locks on its state and on the outputs that it writes. A crash frees them."""

import errno
import hashlib
import logging
import os
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from controller.errors import InputError, MbrctlError
from drivers.settings import PlcSettings
from mbrctl.rigfile import Rig
from mbrctl.service.output_names import Output, looked_up_places, outputs_of, spelt_places

logger = logging.getLogger(__name__)

_LOOKUP_WAIT_S = 0.2  # enough for the hosts file or a name server nearby
_MOST_SHARERS = 32
_HAS_ABSTRACT_SOCKETS = sys.platform == "linux"
# One folder for the whole machine, whatever TMPDIR says.
_LOCK_FOLDER = Path(os.environ.get("PROGRAMDATA", "C:/ProgramData") if os.name == "nt" else "/tmp")


@contextmanager
def sole_instance(rig: Rig) -> Iterator[None]:
    """Lock the rig's state and its outputs. Raises MbrctlError if another process has either."""
    plc = rig.require_plc()
    with own_state(rig), ExitStack() as locks:
        if plc.authorised_outputs:
            claims = _Claims(plc)
            locks.callback(claims.release)
            claims.take()
        yield


@contextmanager
def own_state(rig: Rig) -> Iterator[None]:
    """Lock only the rig's files in its state folder. Raises MbrctlError while the rig runs."""
    folder = rig.history.state_folder(rig.folder)
    with ExitStack() as locks:
        try:
            if rig.history.state_dir:
                folder.mkdir(parents=True, exist_ok=True)
            if not folder.is_dir():
                raise InputError(f"history.url: the folder {folder} does not exist; create it")
            locks.enter_context(FileLock(folder / f"{rig.file_stem}.lock", blocking=False))
        except Timeout:
            raise _taken(f"the rig {rig.rig.name!r}") from None
        except OSError as error:
            remedy = "copy the rig file to a folder that you can write to, or set history.state_dir"
            raise InputError(f"cannot write in {folder}: {error.strerror}; {remedy}") from None
        yield


class _Claims:
    """A lock on each output, under each name by which another rig file may know the PLC."""

    def __init__(self, plc: PlcSettings) -> None:
        self._plc = plc
        self._locks = ExitStack()
        self._turn = threading.Lock()
        self._places: set[str] = set()
        self._has_started = self._is_released = False
        self._conflict: MbrctlError | None = None

    def take(self) -> None:
        self._claim(spelt_places(self._plc.endpoint))
        lookup = threading.Thread(target=self._claim_looked_up, name="lookup", daemon=True)
        lookup.start()
        lookup.join(_LOOKUP_WAIT_S)
        with self._turn:
            self._has_started = True
        if self._conflict:
            raise self._conflict

    def release(self) -> None:
        with self._turn:
            self._is_released = True
            self._locks.close()

    def _claim_looked_up(self) -> None:
        places = looked_up_places(self._plc.endpoint)
        with self._turn:
            try:
                self._claim(set() if self._is_released else places)
            except MbrctlError as error:
                self._conflict = error
                if self._has_started:
                    logger.error("A slow name lookup has only now shown that %s.", error)

    def _claim(self, places: set[str]) -> None:
        try:
            for place in sorted(places - self._places):
                self._places.add(place)
                for output in outputs_of(self._plc):
                    self._claim_output(place, output)
        except OSError as error:
            logger.warning("The outputs cannot be locked against another mbrctl: %s", error)

    def _claim_output(self, place: str, output: Output) -> None:
        subject = f"the same outputs at {self._plc.url} ({output.tag})"
        if not _lock(f"{place} {output.name}", self._locks):
            raise _taken(subject)
        if output.spelling and output.rival_spelling:
            # Any number of rigs may share a spelling, as long as none uses its rival.
            any(_lock(seat, self._locks) for seat in _seats(place, output.spelling))
            with ExitStack() as probes:
                if not all(_lock(seat, probes) for seat in _seats(place, output.rival_spelling)):
                    remedy = "if the namespaces differ, write both with nsu= or both with ns="
                    raise MbrctlError(f"{_taken(subject)}, or {remedy}")


def _seats(place: str, spelling: str) -> list[str]:
    return [f"{place} {spelling} {number}" for number in range(_MOST_SHARERS)]


def _lock(name: str, locks: ExitStack) -> bool:
    """Take a name that the whole machine shares, until `locks` closes. False if it is taken."""
    key = f"mbrctl-{hashlib.sha256(name.encode()).hexdigest()[:32]}"
    if _HAS_ABSTRACT_SOCKETS:  # they are in no folder, so a private /tmp does not hide them
        try:
            locks.enter_context(socket.socket(socket.AF_UNIX)).bind(f"\0{key}")
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                return False
        else:
            return True
    with suppress(Timeout):
        path = _LOCK_FOLDER / f"{key}.lock"
        locks.enter_context(FileLock(path, blocking=False, mode=0o666, thread_local=False))
        return True
    return False


def _taken(subject: str) -> MbrctlError:
    return MbrctlError(f"another mbrctl is already running on {subject}; stop it first")
