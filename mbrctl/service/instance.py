"""One service a rig."""

import hashlib
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from controller.errors import InputError, MbrctlError
from mbrctl.rigfile import Rig


@contextmanager
def sole_instance(rig: Rig) -> Iterator[None]:
    """Lock the rig's state and the outputs that it writes. A crash frees both."""
    plc, folder = rig.require_plc(), rig.history.state_folder(rig.folder)
    with ExitStack() as locks:
        try:
            if rig.history.state_dir:
                folder.mkdir(parents=True, exist_ok=True)
            if not folder.is_dir():
                raise InputError(f"history.url: the folder {folder} does not exist; create it")
            locks.enter_context(
                _lock(folder / f"{rig.file_stem}.lock", f"the rig {rig.rig.name!r}")
            )
        except OSError as error:
            remedy = "copy the rig file to a folder that you can write to, or set history.state_dir"
            raise InputError(f"cannot write in {folder}: {error.strerror}; {remedy}") from None
        if addresses := sorted(str(plc.outputs[name].address) for name in plc.authorised_outputs):
            # A copy of the rig file, under another name or in another folder, drives the same pump.
            key = hashlib.sha256(repr((plc.url, plc.device, addresses[0])).encode()).hexdigest()[
                :16
            ]
            with suppress(OSError):
                shared = Path(tempfile.gettempdir()) / f"mbrctl-{key}.lock"
                locks.enter_context(_lock(shared, f"the same outputs at {plc.url}"))
        yield


@contextmanager
def _lock(path: Path, subject: str) -> Iterator[None]:
    lock = FileLock(path, blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise MbrctlError(
            f"another mbrctl is already running on {subject}; stop it first"
        ) from None
    try:
        yield
    finally:
        lock.release()
