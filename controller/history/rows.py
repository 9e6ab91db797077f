"""Stored rows as samples, cycles and events, a page at a time."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, Select, Table, select

from controller.history import schema
from controller.history.channels import ChannelKind, extra_names, labelled
from controller.history.sample import DECISION_FIELDS, MEASURE_FIELDS, OPTIONAL_FIELDS, Sample
from controller.records import Cycle, Event, EventKind, Severity
from controller.signals import Phase

_PHASES = {None: None} | {phase.value: phase for phase in Phase}


class Kind(NamedTuple):
    """A table, the columns to read after `seq`, the one that holds UTC, and how rows convert."""

    table: Table
    fields: tuple[str, ...]
    utc_field: str
    convert: Callable[[Connection, int, Sequence[Row[*tuple[Any, ...]]]], list[Any]]

    def query(self, rig_id: int) -> Select[Any]:
        c = self.table.c
        return select(c.seq, *(c[name] for name in self.fields)).where(c.rig_id == rig_id)


def _samples(
    connection: Connection, rig_id: int, rows: Sequence[Row[*tuple[Any, ...]]]
) -> list[Sample]:
    c = schema.decisions.c
    ends = sorted((rows[0][1], rows[-1][1]))
    query = select(c.seq, *(c[name] for name in DECISION_FIELDS))
    found = connection.execute(query.where(c.rig_id == rig_id, c.seq.between(*ends)))
    decisions = {row[0]: (_PHASES[row[1]], *row[2:]) for row in found}
    rests = _channel_fields(connection, rig_id, [row[0] for row in rows])
    return [
        Sample._make((row[2], row[3], _PHASES[row[4]], *row[5:], *decisions[row[1]], *rest))
        for row, rest in zip(rows, rests, strict=True)
    ]


def _channel_fields(connection: Connection, rig_id: int, seqs: list[int]) -> list[list[Any]]:
    """For each sample, its optional fields, its step and its extras."""
    known, unknown = labelled(connection, rig_id), [None] * (len(OPTIONAL_FIELDS) + 1)
    if not known:
        return [[*unknown, {}]] * len(seqs)
    extras = dict.fromkeys(extra_names(known))
    fields: dict[int, list[Any]] = {seq: [*unknown, extras.copy()] for seq in seqs}
    c = schema.channel_values.c
    query = select(c.seq, c.channel, c.value).where(c.rig_id == rig_id)
    for span in _runs(sorted(seqs)):
        for seq, number, value in connection.execute(query.where(c.seq.between(*span))):
            kind, name, _ = known[number]
            if kind == ChannelKind.EXTRA:
                fields[seq][-1][name] = value
            elif kind == ChannelKind.STEP:
                fields[seq][-2] = name
            else:
                fields[seq][OPTIONAL_FIELDS.index(name)] = value
    return list(fields.values())


def _runs(seqs: list[int]) -> Iterator[tuple[int, int]]:
    """The ends of each unbroken run. If the wall clock jumped, months may lie between two."""
    for _, group in groupby(enumerate(seqs), lambda pair: pair[1] - pair[0]):
        run = [seq for _, seq in group]
        yield run[0], run[-1]


def _cycles(
    connection: Connection, rig_id: int, rows: Sequence[Row[*tuple[Any, ...]]]
) -> list[Cycle]:
    return [Cycle._make(row[1:])._replace(clean_phase=Phase(row.clean_phase)) for row in rows]


def _events(
    connection: Connection, rig_id: int, rows: Sequence[Row[*tuple[Any, ...]]]
) -> list[Event]:
    return [
        Event._make(row[1:])._replace(kind=EventKind(row.kind), severity=Severity(row.severity))
        for row in rows
    ]


SAMPLES = Kind(schema.samples, ("decision_seq", *MEASURE_FIELDS), "utc_s", _samples)
CYCLES = Kind(schema.cycles, Cycle._fields, "end_utc_s", _cycles)
EVENTS = Kind(schema.events, Event._fields, "utc_s", _events)
