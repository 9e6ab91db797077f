"""Append a batch to a rig's history, inside the caller's transaction."""

from dataclasses import asdict
from functools import cache

import numpy as np
from sqlalchemy import Connection, Table, bindparam, delete, func, insert, select, update

from controller.history.batch import Batch, Placed
from controller.history.channel_rollups import roll_up_channels
from controller.history.channels import labelled, numbered
from controller.history.rollups import roll_up
from controller.history.sample import DECISION_FIELDS
from controller.history.schema import (
    channel_values,
    cycles,
    decisions,
    events,
    rigs,
    rollups,
    samples,
)
from controller.history.series import Floats
from controller.history.timeline import Timeline
from controller.records import Cycle, Event

_CONNECTED = DECISION_FIELDS.index("connected")
_ROWS_PER_STATEMENT = (256, 16, 1)
_HOUR_S = 3600
_MOST_DELETED_AT_ONCE = 20_000

_RIG = select(rigs).where(rigs.c.name == bindparam("rig")).with_for_update()
_MOVE_RIG = update(rigs).where(rigs.c.id == bindparam("rig"))
_LAST_DECISION = (
    select(decisions.c.seq, *(decisions.c[name] for name in DECISION_FIELDS))
    .where(decisions.c.rig_id == bindparam("rig"))
    .order_by(decisions.c.seq.desc())
    .limit(1)
)


def append(connection: Connection, rig_name: str, batch: Batch, retention_s: float | None) -> None:
    """Number the batch's rows after those stored, store them, and renew the roll-ups."""
    rig = connection.execute(_RIG, {"rig": rig_name}).first()
    if rig is None:
        connection.execute(insert(rigs), {"name": rig_name, "last_seq": 0, **asdict(Timeline())})
        rig = connection.execute(_RIG, {"rig": rig_name}).one()
    first_seq, last_seq = rig.last_seq + 1, rig.last_seq + len(batch)
    lengths = np.diff([*(index for index, _ in batch.decisions), len(batch)])
    connected = np.repeat([row[_CONNECTED] for _, row in batch.decisions], lengths)
    timeline = Timeline(rig.timeline_ms, rig.utc_ms, rig.plant_ms, rig.stood_ms)
    places_ms = timeline.advance(_times_ms(batch.measures, connected.tolist()))

    decision_seqs = _store_decisions(connection, rig.id, first_seq, batch.decisions)
    keys = [
        np.full(len(batch), rig.id),
        np.arange(first_seq, last_seq + 1),
        np.array(places_ms),
        np.repeat(decision_seqs, lengths),
    ]
    _store_rows(connection, samples, np.column_stack([*keys, batch.measures]))
    _store_placed(connection, rig.id, cycles, Cycle._fields, batch.cycles, places_ms)
    _store_placed(connection, rig.id, events, Event._fields, batch.events, places_ms)
    connection.execute(_MOVE_RIG, {"rig": rig.id, "last_seq": last_seq, **asdict(timeline)})
    roll_up(connection, rig.id)
    if batch.channels:
        _store_channels(connection, rig.id, first_seq, batch)
    if retention_s and timeline.timeline_ms // 60_000 != rig.timeline_ms // 60_000:
        _expire(connection, rig.id, retention_s)


def _times_ms(measures: Floats, connected: list[bool]) -> list[tuple[int, int | None]]:
    """UTC and plant time. Without a link, the plant's clock is unknown."""
    times_ms = np.rint(np.nan_to_num(measures[:, :2]).clip(-1e15, 1e15) * 1000).astype(np.int64)
    rows = zip(*times_ms.T.tolist(), connected, strict=True)
    return [(utc, plant if known else None) for utc, plant, known in rows]


def _store_decisions(connection: Connection, rig_id: int, first_seq: int, new: Placed) -> list[int]:
    """Store those that are changes, and return the key of each."""
    seqs = [first_seq + index for index, _ in new]
    rows = [
        dict(zip(DECISION_FIELDS, row, strict=True), rig_id=rig_id, seq=seq)
        for seq, (_, row) in zip(seqs, new, strict=True)
    ]
    last = connection.execute(_LAST_DECISION, {"rig": rig_id}).first()
    if last is not None and last[1:] == new[0][1]:
        seqs[0] = last.seq
        del rows[0]
    if rows:
        connection.execute(insert(decisions), rows)
    return seqs


def _store_placed(
    connection: Connection,
    rig_id: int,
    table: Table,
    fields: tuple[str, ...],
    new: Placed,
    places_ms: list[int],
) -> None:
    if not new:
        return
    last_seq = connection.scalar(select(func.max(table.c.seq)).where(table.c.rig_id == rig_id))
    rows = [
        dict(zip(fields, row, strict=True), rig_id=rig_id, seq=seq, timeline_ms=places_ms[index])
        for seq, (index, row) in enumerate(new, (last_seq or 0) + 1)
    ]
    connection.execute(insert(table), rows)


def _store_channels(connection: Connection, rig_id: int, first_seq: int, batch: Batch) -> None:
    numbers = np.array(numbered(connection, rig_id, list(batch.channels)))
    values = np.column_stack(list(batch.channels.values()))
    rows, columns = np.nonzero(~np.isnan(values))
    keys = [np.full(len(rows), rig_id), first_seq + rows, numbers[columns]]
    _store_rows(connection, channel_values, np.column_stack([*keys, values[rows, columns]]))
    roll_up_channels(connection, rig_id, first_seq)


def _store_rows(connection: Connection, table: Table, rows: Floats) -> None:
    """Store rows that have the table's columns, each way being the database's quickest."""
    if connection.dialect.name == "postgresql":
        _copy_rows(connection, table, rows)
        return
    # sqlite3 gives up the GIL for each statement and must then queue for it, so each holds many
    # rows. SQLite itself turns NaN into NULL, and whole floats into integers.
    for size in _ROWS_PER_STATEMENT:
        while len(rows) >= size:
            connection.exec_driver_sql(
                _insert_sql(table, size), tuple(rows[:size].ravel().tolist())
            )
            rows = rows[size:]


@cache
def _insert_sql(table: Table, rows: int) -> str:
    names = table.c.keys()
    marks = f"({','.join('?' * len(names))})"
    return f"INSERT INTO {table.name} ({','.join(names)}) VALUES {','.join([marks] * rows)}"


def _copy_rows(connection: Connection, table: Table, rows: Floats) -> None:
    cursor = connection.connection.cursor()
    whole = [column.type.python_type is int for column in table.c]
    types = [column.type.compile(connection.dialect).lower() for column in table.c]
    with cursor.copy(f"COPY {table.name} ({','.join(table.c.keys())}) FROM STDIN BINARY") as copy:
        copy.set_types(types)
        for start in range(0, len(rows), _ROWS_PER_STATEMENT[0]):
            part = rows[start : start + _ROWS_PER_STATEMENT[0]]
            cells = part.astype(object)
            cells[:, whole] = np.nan_to_num(part[:, whole]).astype(np.int64)
            cells[np.isnan(part)] = None
            for row in cells.tolist():
                copy.write_row(row)


def _expire(connection: Connection, rig_id: int, retention_s: float) -> None:
    """Delete old samples. Age is counted in recorded hours, so no clock can hasten it."""
    first_kept = connection.scalar(
        select(rollups.c.seq)
        .where(rollups.c.rig_id == rig_id, rollups.c.width_s == _HOUR_S)
        .order_by(rollups.c.seq.desc())
        .offset(min(-int(-retention_s // _HOUR_S), 2**31))
        .limit(1)
    )
    of_rig = samples.c.rig_id == rig_id
    oldest = select(samples.c.seq, samples.c.decision_seq).where(of_rig).order_by("seq").limit(1)
    oldest_seq = connection.execute(oldest).one().seq
    if first_kept is None or first_kept <= oldest_seq:
        return
    first_kept = min(first_kept, oldest_seq + _MOST_DELETED_AT_ONCE)
    connection.execute(delete(samples).where(of_rig, samples.c.seq < first_kept))
    if labelled(connection, rig_id):
        old = channel_values.c.seq < first_kept
        connection.execute(delete(channel_values).filter_by(rig_id=rig_id).where(old))
    in_use = connection.execute(oldest).one().decision_seq
    connection.execute(
        delete(decisions).where(decisions.c.rig_id == rig_id, decisions.c.seq < in_use)
    )
