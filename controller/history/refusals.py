"""Rows that the server will never take are set aside in a file, so that the rest can go on."""

import json
import logging
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from sqlalchemy import Connection

from controller.history.batch import Batch, storable
from controller.history.sample import DECISION_FIELDS, MEASURE_FIELDS
from controller.history.store import append
from controller.records import Cycle, Event, EventKind, Severity

logger = logging.getLogger(__name__)

# The SQLSTATE classes that blame the data: a bad value, a constraint, a size limit and a trigger.
_REFUSALS = ("22", "23", "54", "P0")


class Sieve:
    """Appends what the server takes. Any failure that is no row's fault is raised."""

    def __init__(self, file: Path, rig_name: str, retention_s: float | None) -> None:
        self._file = file
        self._rig_name = rig_name
        self._retention_s = retention_s

    def append(self, connection: Connection, batch: Batch) -> None:
        if self._refusal(connection, batch, keep=True) is None:
            return
        if len(batch) == 1:
            self._append_sample(connection, batch)
            return
        for half in batch.halves():
            self.append(connection, half)

    def set_aside(self, what: str, content: object, cause: str) -> str:
        """Put it safely on the disk, and log it. Returns the message."""
        with self._file.open("a", encoding="utf-8") as file:
            print(json.dumps({"from": what, "cause": cause, "row": content}), file=file, flush=True)
            os.fsync(file.fileno())
        message = f"A row of {what} cannot be stored ({cause}), and is kept in {self._file}."
        logger.warning("%s", message)
        return message

    def _append_sample(self, connection: Connection, whole: Batch) -> None:
        """Start from its time alone, and add each of its parts that the server takes."""
        measures, decision = whole.measures, whole.decisions[0][1]
        times = np.where(np.arange(len(MEASURE_FIELDS)) < 2, measures, np.nan)
        wordless = tuple(None if isinstance(value, str) else value for value in decision)
        kept = Batch(times, [(0, wordless)], [], [])
        if error := self._refusal(connection, kept):
            raise error
        messages = []

        def tried(trial: Batch, table: str, row: dict[str, object]) -> Batch:
            if (error := self._refusal(connection, trial)) is None:
                return trial
            cause = str(getattr(error, "orig", None) or error).partition("\n")[0]
            messages.append(self.set_aside(table, {"utc_s": measures[0, 0]} | row, cause))
            return kept

        row = dict(zip(MEASURE_FIELDS, storable(measures[0]), strict=True))
        kept = tried(replace(kept, measures=measures), "samples", row)
        for channel, values in whole.channels.items():
            row = {**channel._asdict(), "value": storable(values)[0]}
            trial = replace(kept, channels={**kept.channels, channel: values})
            kept = kept if np.isnan(values[0]) else tried(trial, "channel_values", row)
        row = dict(zip(DECISION_FIELDS, decision, strict=True))
        kept = tried(replace(kept, decisions=whole.decisions), "decisions", row)
        for cycle in whole.cycles:
            row = dict(zip(Cycle._fields, cycle[1], strict=False))
            kept = tried(replace(kept, cycles=[*kept.cycles, cycle]), "cycles", row)
        for event in whole.events:
            row = dict(zip(Event._fields, event[1], strict=False))
            kept = tried(replace(kept, events=[*kept.events, event]), "events", row)
        if self._refusal(connection, noted(kept, messages), keep=True):
            append(connection, self._rig_name, kept, self._retention_s)

    def _refusal(
        self, connection: Connection, batch: Batch, *, keep: bool = False
    ) -> Exception | None:
        """Why the server does not take the batch, if so. It stays there only with `keep`."""
        try:
            with connection.begin_nested() as savepoint:
                append(connection, self._rig_name, batch, self._retention_s)
                if not keep:
                    savepoint.rollback()
        except Exception as error:
            cause = getattr(error, "orig", None) or error
            driver = connection.dialect.loaded_dbapi
            unfit = (driver.DataError, ArithmeticError, LookupError, TypeError, ValueError)
            if isinstance(cause, unfit) or str(getattr(cause, "sqlstate", ""))[:2] in _REFUSALS:
                return error
            raise
        return None


def noted(batch: Batch, messages: list[str]) -> Batch:
    """With an event for each message, so that the history itself shows what it lacks."""
    utc_s = float(batch.measures[0, 0])
    notes = (Event(utc_s, EventKind.SERVICE, m, "set-aside", Severity.WARNING) for m in messages)
    return replace(batch, events=[*((0, storable(note)) for note in notes), *batch.events])
