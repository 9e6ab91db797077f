"""Takes records from the control loop, and stores them from a thread of its own."""

import logging
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

from controller.history.backlog import Backlog
from controller.history.batch import Batch, storable
from controller.history.database import HistoryError
from controller.history.destination import Destination, HistoryFile
from controller.history.forwarder import Forwarder
from controller.history.settings import HistorySettings
from controller.history.spool import Spool
from controller.history.worker import Worker
from controller.records import Event, EventKind, Record, Severity

logger = logging.getLogger(__name__)

_WRITE_INTERVAL_S = 0.25
_FORWARD_INTERVAL_S = 0.5
_CLOSE_TIMEOUT_S = 5.0
_RECORDS_PER_STRETCH = 250  # under a millisecond with the GIL
_MOST_UNPACKED_RECORDS = 40_000  # reached only while the thread hangs in a call to the disk


class HistoryWriter:
    """Never blocks or fails its caller once started. What it cannot store, it buffers or counts."""

    def __init__(
        self,
        settings: HistorySettings,
        rig_name: str,
        folder: Path,
        extra_units: Mapping[str, str] | None = None,
    ) -> None:
        self._extra_units = extra_units
        self._file = settings.local_file(folder, rig_name)
        kind = Spool if settings.server else HistoryFile
        self._destination: Destination = kind(self._file, rig_name, settings.retention)
        self._is_open = False
        self._inbox: deque[Record] = deque()
        self._backlog = Backlog(settings.buffer_samples)
        self._turned_away = 0
        self._noted_drops = (0, 0)
        release = self._destination.database.close
        self._writing = Worker("history writer", self._write, release, _WRITE_INTERVAL_S)
        self._forwarder = Forwarder(settings, rig_name, folder) if settings.server else None
        self._forwarding = self._forwarder and Worker(
            "link to the history server", self._forward, self._forwarder.close, _FORWARD_INTERVAL_S
        )

    @property
    def problem(self) -> str | None:
        """Why records are not reaching the database, if so."""
        return self._writing.problem or (self._forwarding.problem if self._forwarding else None)

    @property
    def buffered(self) -> int:
        """Samples that are held only in memory."""
        return len(self._inbox) + self._backlog.samples

    @property
    def dropped(self) -> int:
        """Samples that were lost since the start."""
        return self._turned_away + self._backlog.dropped_samples

    def start(self) -> None:
        """Open and migrate. A wrong database raises InputError; an outage only sets `problem`."""
        try:
            file_problem = _outage(self._open)
            server_problem = _outage(self._forwarder.check_server) if self._forwarder else None
        except BaseException:
            self.close()
            raise
        self._writing.start(file_problem)
        if self._forwarding:
            self._forwarding.start(server_problem)

    def add(self, record: Record) -> None:
        waiting = len(self._inbox)
        if waiting < _MOST_UNPACKED_RECORDS or (
            (record.events or record.cycle) and waiting < 1.25 * _MOST_UNPACKED_RECORDS
        ):
            self._inbox.append(record)
        else:
            self._turned_away += 1

    def close(self) -> None:
        """Store what is left, as far as a few seconds allow."""
        deadline_s = time.monotonic() + _CLOSE_TIMEOUT_S
        self._writing.close(deadline_s, retrying=self.buffered > 0)
        if self._forwarding:
            self._forwarding.close(deadline_s)  # what it cannot send is safe in the spool
        if lost := self.buffered + self.dropped:
            logger.warning("%d samples of this run could not be stored", lost)

    def _open(self) -> None:
        self._destination.open()
        self._is_open = True

    def _forward(self) -> bool:
        return self._forwarder is not None and self._is_open and self._forwarder.forward()

    def _write(self) -> bool:
        """Store the oldest batch. Returns whether more are waiting."""
        if len(self._backlog.batches) <= 1 or self._writing.problem:
            self._pack()
        try:
            if not (self._is_open and self._file.exists()):
                self._destination.database.close()
                self._open()
            if self._backlog.batches:
                self._write_oldest()
        except Exception:
            self._is_open = False
            self._backlog.shed()
            raise
        return bool(self._backlog.batches) or len(self._inbox) >= _RECORDS_PER_STRETCH

    def _pack(self) -> None:
        waiting = len(self._inbox)
        while count := min(waiting, _RECORDS_PER_STRETCH):
            records = [self._inbox.popleft() for _ in range(count)]
            self._backlog.push(Batch.of(records, self._extra_units))
            waiting -= count
            time.sleep(0)

    def _write_oldest(self) -> None:
        batch = self._backlog.batches[0]
        drops = (self.dropped, self._backlog.dropped_cycles_and_events)
        if drops != self._noted_drops:
            samples, others = (
                now - then for now, then in zip(drops, self._noted_drops, strict=True)
            )
            text = f"The history could not be written, and {samples} samples were dropped"
            text += f", with {others} cycles and events." if others else "."
            utc_s = float(batch.measures[0, 0])
            note = Event(utc_s, EventKind.SERVICE, text, "dropped", Severity.WARNING)
            batch = replace(batch, events=[*batch.events, (0, storable(note))])
        self._destination.write(batch)
        self._backlog.pop()
        self._noted_drops = drops


def _outage(attempt: Callable[[], None]) -> str | None:
    try:
        attempt()
    except HistoryError as error:
        return str(error)
    return None
