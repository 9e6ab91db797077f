"""What the stored samples and cycles of a period add up to, for each m² of membrane."""

from typing import Any, NamedTuple

from sqlalchemy import (
    ColumnElement,
    Connection,
    Double,
    FromClause,
    case,
    func,
    literal_column,
    select,
)

from controller.history.channel_rollups import spreads
from controller.history.channels import ChannelKind
from controller.history.ranges import Period, finest_source
from controller.history.rollups import WIDTHS_S, Spread
from controller.history.schema import cycles, rollups
from controller.signals import Phase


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
    """Cycles that follow each other with no break."""

    start_s: float
    end_s: float
    net_volume_m: float
    pump_j_m2: float
    blower_j_m2: float | None


def moments_s(connection: Connection, rig_id: int) -> list[float]:
    """The UTC at both ends of each of the widest buckets."""
    c = rollups.c
    query = select(c.start_utc_s, c.end_utc_s).filter_by(rig_id=rig_id, width_s=WIDTHS_S[-1])
    return [utc_s for ends in connection.execute(query) for utc_s in ends]


def runs(connection: Connection, rig_id: int, period: Period) -> list[Run]:
    """Of the cycles that lie wholly in the period, in order of time."""
    c: Any = cycles.c
    is_first = case((c.start_utc_s == func.lag(c.end_utc_s).over(order_by=c.seq), 0), else_=1)
    marked = select(cycles, is_first.label("is_first")).where(
        c.rig_id == rig_id, period.holds(c.start_utc_s), period.holds(c.end_utc_s)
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


def _step_s(buckets: FromClause, period_s: float) -> ColumnElement[Any]:
    c = buckets.c
    spacing_s = (c.end_timeline_ms - c.timeline_ms).cast(Double) / 1000.0
    return func.coalesce(spacing_s / func.nullif(c.sample_count - 1, 0), period_s)
