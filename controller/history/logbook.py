"""The logbook as it is stored: events, of which none is ever changed.

An entry is one event, at the time that it speaks of. If it is backdated or corrects another, the
next event is a `change` with the subject `logbook`, at the time of entry. Its `old` names the entry
that is corrected, and its `new` the earlier time.
"""

from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, select

from controller.history import schema
from controller.history.rows import EVENTS
from controller.records import Event, EventKind, Severity

KINDS = (EventKind.NOTE, EventKind.SOLIDS, EventKind.CLEANING)
SUBJECT = "logbook"
_ENTRY = "entry "


class Entry(NamedTuple):
    id: int
    event: Event
    time_s: float
    """On the timeline, like `entered_s`."""
    entered_s: float
    entered_utc_s: float
    corrects: int | None = None
    corrected_by: int | None = None

    @property
    def stands(self) -> bool:
        return self.corrected_by is None


def remark(utc_s: float, corrects: int | None, earlier: str | None) -> Event:
    """The event that follows such an entry. `earlier` is its time as people read it."""
    did = "added a logbook entry" if corrects is None else f"corrected logbook entry {corrects}"
    message = f"An operator {did}{f', dated {earlier}' if earlier else ''}."
    old = None if corrects is None else f"{_ENTRY}{corrects}"
    return Event(utc_s, EventKind.CHANGE, message, SUBJECT, old=old, new=earlier)


def entries(connection: Connection, rig_id: int) -> list[Entry]:
    """In the order in which they were entered, with the cleans that mbrctl saw for itself."""
    c = schema.events.c
    is_remark = (c.kind == EventKind.CHANGE.value) & (c.subject == SUBJECT)
    query = EVENTS.query(rig_id).add_columns(c.timeline_ms).order_by(c.seq)
    found: dict[int, Entry] = {}
    for row in connection.execute(query.where(c.kind.in_(map(str, KINDS)) | is_remark)).all():
        event = Event(*row[1:-1])._replace(kind=EventKind(row.kind), severity=Severity.INFO)
        if event.kind in KINDS:
            time_s = row.timeline_ms / 1000
            found[row.seq] = Entry(row.seq, event, time_s, time_s, event.utc_s)
        elif entry := found.get(row.seq - 1):
            corrects = int(event.old.removeprefix(_ENTRY)) if event.old else None
            entry = entry._replace(entered_utc_s=event.utc_s, corrects=corrects)
            time_s = _placed(connection, rig_id, entry) if event.new else entry.time_s
            found[entry.id] = entry._replace(time_s=time_s)
            if corrects in found:
                found[corrects] = found[corrects]._replace(corrected_by=entry.id)
    return list(found.values())


def _placed(connection: Connection, rig_id: int, entry: Entry) -> float:
    """A time from before the history is reckoned back. None lies later than its entry."""
    time_s = place_of(connection, rig_id, entry.event.utc_s)
    if time_s is None:
        return entry.entered_s - (entry.entered_utc_s - entry.event.utc_s)
    return min(time_s, entry.entered_s)


def place_of(connection: Connection, rig_id: int, utc_s: float) -> float | None:
    """On the timeline. None if that moment lies before or after the history."""
    c = schema.rollups.c
    query = select(c.timeline_ms, c.end_timeline_ms, c.start_utc_s, c.end_utc_s, c.seq)
    query = query.where(c.rig_id == rig_id, c.width_s == 3600, c.end_utc_s >= utc_s)
    row = connection.execute(query.order_by(c.seq).limit(1)).first()
    if row is None or (row.seq == 1 and utc_s < row.start_utc_s):
        return None
    return float(np.interp(utc_s, row[2:4], row[:2])) / 1000
