"""A rig's history, opened for a command."""

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from controller.history.database import HistoryError
from controller.history.forwarder import Forwarder
from controller.history.reader import HistoryReader
from mbrctl.rigfile import Rig

logger = logging.getLogger(__name__)


@contextmanager
def open_history(rig: Rig) -> Iterator[HistoryReader]:
    """A reader that also sees what a stopped rig left in its spool. Raises InputError if empty."""
    where = (rig.history, rig.rig.name, rig.folder)
    if rig.history.server and rig.history.local_file(rig.folder, rig.rig.name).exists():
        with closing(Forwarder(*where)) as forwarder:
            try:
                forwarder.catch_up()
            except HistoryError as error:
                logger.warning("The newest samples may be missing: %s", error)
    with closing(HistoryReader(*where)) as reader:
        reader.require_samples()
        yield reader


def history_files(rig: Rig) -> list[Path]:
    """The files on this machine that hold the history."""
    file = rig.history.local_file(rig.folder, rig.rig.name)
    return [file.with_name(file.name + ending) for ending in ("", "-wal", "-shm")]
