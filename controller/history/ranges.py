"""From a range of UTC to rows, with no index on UTC and no trust that it only increases."""

from typing import Any, NamedTuple

from sqlalchemy import (
    BigInteger,
    ColumnElement,
    Connection,
    Subquery,
    case,
    func,
    select,
    union_all,
)

from controller.history.channel_rollups import spreads
from controller.history.rollups import WIDTHS_S, TrendPoint, as_points, merged, summaries
from controller.history.schema import rollups, samples

_ANY_TIME_S = 1e18
_MOST_SPANS = 50
_MOST_RAW_SAMPLES = 200_000
_LEAST_POINTS_SHARE = 0.5


class Period(NamedTuple):
    """UTC from `start_s` up to, but not including, `end_s`."""

    start_s: float
    end_s: float

    @classmethod
    def of(cls, start_s: float | None, end_s: float | None) -> "Period":
        return cls(
            -_ANY_TIME_S if start_s is None else start_s, _ANY_TIME_S if end_s is None else end_s
        )

    def holds(self, utc_s: ColumnElement[Any]) -> ColumnElement[bool]:
        return (utc_s >= self.start_s) & (utc_s < self.end_s)


class Span(NamedTuple):
    """The samples from `first` to `last`, by `seq`."""

    first: int
    last: int


def _touching(rig_id: int, width_s: int, period: Period) -> ColumnElement[bool]:
    c = rollups.c
    in_level = (c.rig_id == rig_id) & (c.width_s == width_s)
    return in_level & (c.end_utc_s >= period.start_s) & (c.start_utc_s < period.end_s)


def _wide_spans(connection: Connection, rig_id: int, period: Period) -> list[Span]:
    """Unbroken runs of the widest buckets. There is only one, unless the wall clock jumped."""
    c = rollups.c
    skipped = (c.last_seq - func.sum(c.sample_count).over(order_by=c.seq)).label("skipped")
    touching = _touching(rig_id, WIDTHS_S[-1], period)
    buckets = select(c.seq, c.last_seq, skipped).where(touching).subquery()
    runs = select(func.min(buckets.c.seq), func.max(buckets.c.last_seq)).group_by(buckets.c.skipped)
    spans = sorted(map(Span._make, connection.execute(runs)))
    return spans if len(spans) <= _MOST_SPANS else [Span(spans[0].first, spans[-1].last)]


def _narrowed(connection: Connection, rig_id: int, period: Period, wide: list[Span]) -> list[Span]:
    c, spans = rollups.c, []
    for span in wide:
        inside = _touching(rig_id, WIDTHS_S[0], period) & c.seq.between(*span)
        ends = (
            select(end).where(inside).order_by(order).limit(1).scalar_subquery()
            for end, order in ((c.seq, c.seq.asc()), (c.last_seq, c.seq.desc()))
        )
        first, last = connection.execute(select(*ends)).one()
        if first is not None:
            spans.append(Span(first, last))
    return spans


def _oldest_seq(connection: Connection, rig_id: int) -> int:
    return connection.scalar(select(func.min(samples.c.seq)).where(samples.c.rig_id == rig_id)) or 0


def sample_spans(connection: Connection, rig_id: int, period: Period) -> list[Span]:
    """Spans, in order, that hold every stored sample of the period, and a few others."""
    oldest = _oldest_seq(connection, rig_id)
    spans = _narrowed(connection, rig_id, period, _wide_spans(connection, rig_id, period))
    return [Span(max(first, oldest), last) for first, last in spans if last >= oldest]


class Source(NamedTuple):
    buckets: Subquery
    width_s: int | None


def _within(rig_id: int, width_s: int | None, spans: list[Span], period: Period) -> Source:
    level = summaries(rig_id, width_s)
    c = level.selected_columns
    level = level.where(period.holds(c.start_utc_s) | period.holds(c.end_utc_s))
    parts = (level.where(c.seq.between(*span)) for span in spans)
    return Source(union_all(*parts).subquery(), width_s)


def _source(connection: Connection, rig_id: int, period: Period, points: int) -> Source | None:
    """The widest buckets that give enough points, or else the samples themselves."""
    wide = _wide_spans(connection, rig_id, period)
    if not wide:
        return None
    for width_s in reversed(WIDTHS_S):
        touching = _touching(rig_id, width_s, period)
        counts = (select(func.count()).where(touching, rollups.c.seq.between(*s)) for s in wide)
        if sum(connection.scalar(count) or 0 for count in counts) >= _LEAST_POINTS_SHARE * points:
            return _within(rig_id, width_s, wide, period)
    return finest_source(connection, rig_id, period, by_sample=True)


def finest_source(
    connection: Connection, rig_id: int, period: Period, by_sample: bool
) -> Source | None:
    """The samples, if they are wanted, kept and not too many; or else their minutes."""
    wide = _wide_spans(connection, rig_id, period)
    spans = _narrowed(connection, rig_id, period, wide)
    if not spans:
        return None
    expired = spans[0].first < _oldest_seq(connection, rig_id)
    if not by_sample or expired or sum(last - first for first, last in spans) > _MOST_RAW_SAMPLES:
        return _within(rig_id, WIDTHS_S[0], wide, period)
    return _within(rig_id, None, spans, period)


def trend(connection: Connection, rig_id: int, period: Period, points: int) -> list[TrendPoint]:
    """At most `points` summaries of equal lengths of UTC. Where there are no samples, none."""
    source = _source(connection, rig_id, period, points)
    if source is None:
        return []
    c = source.buckets.c
    utc_s = case((c.start_utc_s >= period.start_s, c.start_utc_s), else_=period.start_s)
    first_s, last_s = connection.execute(select(func.min(utc_s), func.max(utc_s))).one()
    if first_s is None:
        return []
    step_s = max(last_s - first_s, 1e-6) / (points - 0.5)
    column = (utc_s - first_s) / step_s
    # A cast rounds down in SQLite, but to the nearest in PostgreSQL.
    key = column.cast(BigInteger) if connection.dialect.name == "sqlite" else func.floor(column)
    buckets = select(source.buckets, key.label("point")).subquery()
    channels = spreads(connection, rig_id, source.width_s, buckets)
    whole = merged(buckets, buckets.c.point).add_columns(buckets.c.point).subquery()
    rows = connection.execute(as_points(whole).add_columns(whole.c.point).order_by("start_utc_s"))
    found = [TrendPoint._make((*row[:-1], channels.get(row.point, {}))) for row in rows]
    # A bucket at either end may reach beyond the period: far beyond, if the clock jumped in it.
    return [
        point
        if period.start_s <= point.start_utc_s and point.end_utc_s <= period.end_s
        else point._replace(
            start_utc_s=max(point.start_utc_s, period.start_s),
            end_utc_s=min(point.end_utc_s, period.end_s),
        )
        for point in found
    ]
