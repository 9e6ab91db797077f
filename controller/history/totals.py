"""What the stored samples and cycles of a period add up to, for each m² of membrane."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlalchemy import (
    ColumnElement,
    Connection,
    Double,
    FromClause,
    case,
    func,
    literal_column,
    or_,
    select,
)

from controller.history.channel_rollups import spreads
from controller.history.channels import ChannelKind
from controller.history.ranges import Period, finest_source, sample_spans
from controller.history.rollups import WIDTHS_S, Spread
from controller.history.schema import cycles, decisions, rollups, samples
from controller.signals import Phase

_CYCLES_IN_A_BLOCK = literal_column("200", cycles.c.seq.type)


class Levels(NamedTuple):
    first_m: float
    last_m: float
    highest_m: float


class Stretch(NamedTuple):
    """Of the samples in which the rig could be seen."""

    seen_s: float
    stopped_s: float
    filtered_m: float
    backwash_s: float
    backwashed_m: float
    hydraulic_j_m2: float
    means: dict[str, float]
    """Of `gas_m_s` and of each optional field that was known."""
    levels: Levels | None


class Run(NamedTuple):
    """Cycles that follow each other with no break, of which all or none know the blower."""

    start_s: float
    end_s: float
    net_volume_m: float
    pump_j_m2: float
    blower_j_m2: float | None


class Block(NamedTuple):
    """The cycles from `first` to `last`, by `seq`, and the UTC between which they ended."""

    start_s: float
    end_s: float
    first: int
    last: int


class Commanded(NamedTuple):
    """The air of a stretch with no meter."""

    gas_m_s: float
    """What mbrctl wrote, spread over the whole stretch."""
    other_share: float
    """Of the stretch, in which the rig ran and mbrctl wrote no air."""


def moments_s(connection: Connection, rig_id: int) -> list[float]:
    """The UTC at both ends of each of the widest buckets."""
    c = rollups.c
    query = select(c.start_utc_s, c.end_utc_s).filter_by(rig_id=rig_id, width_s=WIDTHS_S[-1])
    return [utc_s for ends in connection.execute(query) for utc_s in ends]


def cycle_blocks(connection: Connection, rig_id: int) -> list[Block]:
    """An index from UTC to the cycles, which one pass makes for any number of periods."""
    c = cycles.c
    ends = (func.min(c.end_utc_s), func.max(c.end_utc_s), func.min(c.seq), func.max(c.seq))
    query = select(*ends).filter_by(rig_id=rig_id).group_by(c.seq // _CYCLES_IN_A_BLOCK)
    return [*map(Block._make, connection.execute(query))]


def runs(connection: Connection, rig_id: int, period: Period, blocks: Sequence[Block]) -> list[Run]:
    """Of the cycles that lie wholly in the period, in order of time."""
    near = [each for each in blocks if period.start_s <= each.end_s and each.start_s < period.end_s]
    if not near:
        return []
    c: Any = cycles.c
    has_blower = case((c.blower_energy_j_m2.is_(None), 0), else_=1)
    goes_on = (c.start_utc_s == func.lag(c.end_utc_s).over(order_by=c.seq)) & (
        has_blower == func.lag(has_blower).over(order_by=c.seq)
    )
    marked = select(cycles, case((goes_on, 0), else_=1).label("is_first")).where(
        c.rig_id == rig_id,
        c.seq.between(min(each.first for each in near), max(each.last for each in near)),
        period.holds(c.start_utc_s),
        period.holds(c.end_utc_s),
    )
    c = marked.subquery().c
    c = select(*c, func.sum(c.is_first).over(order_by=c.seq).label("run")).subquery().c
    query = select(
        func.min(c.start_utc_s), func.max(c.end_utc_s), func.sum(c.net_volume_m),
        func.sum(c.pump_energy_j_m2), func.sum(c.blower_energy_j_m2),
    ).group_by(c.run)  # fmt: skip
    return sorted(map(Run._make, connection.execute(query)), key=lambda run: run.start_s)


def stretch(
    connection: Connection, rig_id: int, period: Period, period_s: float, by_sample: bool
) -> Stretch | None:
    """From the minutes' roll-ups or, if `by_sample` and they are still kept, from the samples.

    `period_s` stands for the time between samples where a minute holds only one.
    """
    minutes = finest_source(connection, rig_id, period, by_sample=False)
    source = finest_source(connection, rig_id, period, by_sample) if by_sample else minutes
    if minutes is None or source is None:
        return None
    step_s: Any = _step_s(source.buckets, period_s)
    if source.width_s is None:
        step_s = float(
            connection.scalar(select(func.avg(_step_s(minutes.buckets, period_s)))) or period_s
        )
    c = source.buckets.c
    inside = period.holds((c.start_utc_s + c.end_utc_s) / 2.0)
    backwashed = c.backwash_count * func.abs(c.flux_min_m_s)
    work: Any = func.coalesce(c.tmp_sum_pa * c.flux_sum_m_s / func.nullif(c.measured_count, 0), 0.0)
    work += func.coalesce(backwashed * func.abs(c.tmp_min_pa), 0.0)
    seen = sum(c[f"{phase.label}_count"] for phase in Phase)
    parts = (
        seen,
        c.stop_count,
        c.flux_sum_m_s,
        c.backwash_count,
        backwashed,
        work,
        c.gas_sum_m_s,
        c.gas_count,
    )
    sums = connection.execute(select(*(func.sum(part * step_s) for part in parts)).where(inside))
    seen_s, stopped_s, filtered_m, backwash_s, backwashed_m, hydraulic, gas_m, gas_s = (
        float(total or 0.0) for total in sums.one()
    )
    if not seen_s:
        return None
    first, last = connection.execute(select(func.min(c.seq), func.max(c.seq)).where(inside)).one()

    def fields(which: ColumnElement[bool]) -> dict[str, Spread]:
        buckets = select(c.seq, literal_column("0").label("point")).where(which).subquery()
        found = spreads(connection, rig_id, source.width_s, buckets)[0]
        return {name: each for (kind, name, _), each in found.items() if kind == ChannelKind.FIELD}

    known = fields(inside)
    means = {name: spread.mean for name, spread in known.items()}
    means |= {"gas_m_s": gas_m / gas_s} if gas_s else {}
    levels = None
    if (level := known.get("level_m")) and not by_sample:
        ends = (fields(c.seq == seq).get("level_m", level).mean for seq in (first, last))
        levels = Levels(next(ends), next(ends), level.most)
    return Stretch(
        seen_s, stopped_s, filtered_m, backwash_s, backwashed_m, hydraulic, means, levels
    )


def commanded(connection: Connection, rig_id: int, period: Period) -> Commanded | None:
    """None if the samples are no longer kept."""
    if not (spans := sample_spans(connection, rig_id, period)):
        return None
    c = samples.c
    is_written = decisions.c.written & c.gas_setpoint_m_s.is_not(None)
    query = select(
        func.avg(case((is_written, c.gas_setpoint_m_s), else_=0.0)),
        func.avg(case((is_written | (c.phase == Phase.STOP.value), 0.0), else_=1.0)),
    ).where(
        c.rig_id == rig_id,
        or_(*(c.seq.between(*span) for span in spans)),
        period.holds(c.utc_s) & c.phase.is_not(None),
        (decisions.c.rig_id == rig_id) & (decisions.c.seq == c.decision_seq),
    )
    gas_m_s, share = connection.execute(query).one()
    return None if share is None else Commanded(float(gas_m_s), float(share))


def _step_s(buckets: FromClause, period_s: float) -> ColumnElement[Any]:
    c = buckets.c
    spacing_s = (c.end_timeline_ms - c.timeline_ms).cast(Double) / 1000.0
    return func.coalesce(spacing_s / func.nullif(c.sample_count - 1, 0), period_s)
