"""Summaries of the channels, over the very buckets of `rollups.py`."""

from collections import defaultdict
from functools import cache
from typing import Any

from sqlalchemy import (
    Connection,
    Executable,
    FromClause,
    Select,
    Subquery,
    bindparam,
    delete,
    func,
    insert,
    literal_column,
    select,
)

from controller.history.channels import Channel, labelled
from controller.history.rollups import WIDTHS_S, Spread
from controller.history.schema import channel_rollups, channel_values, rollups

_MERGES: dict[str, Any] = {
    "value_min": func.min, "value_max": func.max, "value_sum": func.sum, "value_count": func.sum
}  # fmt: skip


def _level(rig_id: Any, width_s: int | None) -> Subquery:
    """A rig's summaries of one width or, for None, each of its values as a summary of one."""
    if width_s is None:
        c = channel_values.c
        alone: tuple[Any, ...] = (c.value, c.value, c.value, literal_column("1"))
        columns = (value.label(name) for name, value in zip(_MERGES, alone, strict=True))
        return select(c.seq, c.channel, *columns).where(c.rig_id == rig_id).subquery()
    return select(channel_rollups).filter_by(rig_id=rig_id, width_s=width_s).subquery()


def _merged(level: FromClause, key: Any) -> Select[*tuple[Any, ...]]:
    columns = (merge(level.c[name]) for name, merge in _MERGES.items())
    return select(key, level.c.channel, *columns).group_by(key, level.c.channel)


@cache
def _renewal(finer_s: int | None, width_s: int) -> tuple[Executable, Executable]:
    """Statements that rebuild a level, from the bucket that holds the sample `first`."""
    rig_id = bindparam("rig", type_=rollups.c.rig_id.type)
    earlier = select(rollups.c.seq).filter_by(rig_id=rig_id, width_s=width_s)
    earlier = earlier.where(rollups.c.seq <= bindparam("first")).order_by(rollups.c.seq.desc())
    start = earlier.limit(1).correlate(None).scalar_subquery()
    drop = delete(channel_rollups).filter_by(rig_id=rig_id, width_s=width_s)
    finer, c = _level(rig_id, finer_s), rollups.alias().c
    buckets = _merged(finer, c.seq).where(
        c.rig_id == rig_id, c.width_s == width_s, c.seq >= start,
        finer.c.seq.between(c.seq, c.last_seq),
    )  # fmt: skip
    return drop.where(channel_rollups.c.seq >= start), insert(channel_rollups).from_select(
        ["seq", "channel", *_MERGES, "rig_id", "width_s"],
        buckets.add_columns(rig_id, literal_column(str(width_s))),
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
        first, last = connection.execute(
            select(func.min(buckets.c.seq), func.max(buckets.c.seq))
        ).one()
        query = _merged(level, buckets.c.point).where(
            level.c.seq == buckets.c.seq, level.c.seq.between(first, last)
        )
        for point, number, least, most, total, count in connection.execute(query):
            found[point][known[number]] = Spread(total / count, least, most, count)
    return found
