"""Summaries of the channels, over the very buckets of `rollups.py`.

Rows find each other by index, never by a join that PostgreSQL may plan: on a table that it has not
yet analysed, it would compare every pair.
"""

from collections import defaultdict
from functools import cache
from typing import Any

from sqlalchemy import (
    Connection,
    Executable,
    FromClause,
    ScalarSelect,
    Select,
    bindparam,
    delete,
    func,
    insert,
    literal_column,
    select,
    true,
)

from controller.history.channels import Channel, labelled
from controller.history.rollups import WIDTHS_S, Spread
from controller.history.schema import channel_rollups, channel_values, rollups

_MERGES: dict[str, Any] = {
    "value_min": func.min, "value_max": func.max, "value_sum": func.sum, "value_count": func.sum
}  # fmt: skip


def _level(rig_id: Any, width_s: int | None) -> FromClause:
    """A rig's summaries of one width or, for None, each of its values as a summary of one."""
    if width_s is None:
        c = channel_values.c
        alone: tuple[Any, ...] = (c.value, c.value, c.value, literal_column("1"))
        columns = (value.label(name) for name, value in zip(_MERGES, alone, strict=True))
        return select(c.seq, c.channel, *columns).where(c.rig_id == rig_id).subquery()
    return select(channel_rollups).filter_by(rig_id=rig_id, width_s=width_s).subquery()


def _merged(level: FromClause, key: str) -> Select[*tuple[Any, ...]]:
    keys = (level.c[key], level.c.channel)
    return select(*keys, *(merge(level.c[name]) for name, merge in _MERGES.items())).group_by(*keys)


@cache
def _renewal(finer_s: int | None, width_s: int) -> tuple[Executable, Executable]:
    """Statements that rebuild a level, from the bucket that holds the sample `first`."""
    rig_id = bindparam("rig", type_=rollups.c.rig_id.type)

    def bucket_of(seq: Any) -> ScalarSelect[Any]:
        level = select(rollups.c.seq).filter_by(rig_id=rig_id, width_s=width_s)
        last = level.where(rollups.c.seq <= seq).order_by(rollups.c.seq.desc()).limit(1)
        return last.scalar_subquery()

    start, finer = bucket_of(bindparam("first")), _level(rig_id, finer_s)
    drop = delete(channel_rollups).filter_by(rig_id=rig_id, width_s=width_s)
    parts = select(finer, bucket_of(finer.c.seq).label("bucket")).where(finer.c.seq >= start)
    buckets = _merged(parts.subquery(), "bucket").add_columns(rig_id, literal_column(str(width_s)))
    names = ["seq", "channel", *_MERGES, "rig_id", "width_s"]
    return (
        drop.where(channel_rollups.c.seq >= start),
        insert(channel_rollups).from_select(names, buckets),
    )


def roll_up_channels(connection: Connection, rig_id: int, first_seq: int) -> None:
    """Take in the values from `first_seq` on. The samples must have been rolled up first."""
    for finer_s, width_s in zip((None, *WIDTHS_S), WIDTHS_S, strict=False):
        for statement in _renewal(finer_s, width_s):
            connection.execute(statement, {"rig": rig_id, "first": first_seq})


def spreads(
    connection: Connection, rig_id: int, width_s: int | None, buckets: FromClause
) -> dict[int, dict[Channel, Spread]]:
    """The channels of each point of a trend. `buckets` gives each bucket's `seq` its `point`."""
    found: dict[int, dict[Channel, Spread]] = defaultdict(dict)
    if known := labelled(connection, rig_id):
        level = _level(rig_id, width_s)
        own = select(level).where(level.c.seq == buckets.c.seq)
        if connection.dialect.name == "postgresql":  # the offset keeps it to the index
            level = own.correlate(buckets).offset(0).lateral()
            own = select(level).select_from(buckets.join(level, true()))
        query = _merged(own.add_columns(buckets.c.point).subquery(), "point")
        for point, number, least, most, total, count in connection.execute(query):
            found[point][known[number]] = Spread(total / int(count), least, most, int(count))
    return found
