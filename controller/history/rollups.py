"""Summaries of ever longer stretches, from which any trend is drawn in about the same time.

Each column is a minimum, maximum or sum, so a long summary follows exactly from shorter ones and
no peak is lost. The database does the arithmetic, and so leaves the GIL to the control loop.
"""

from collections.abc import Callable, Mapping
from functools import cache
from types import MappingProxyType
from typing import Any, NamedTuple

from sqlalchemy import (
    ColumnElement,
    Connection,
    Double,
    Executable,
    FromClause,
    Select,
    bindparam,
    case,
    delete,
    func,
    insert,
    literal_column,
    select,
)

from controller.history.channels import Channel
from controller.history.schema import rollups, samples
from controller.models.water import darcy_resistance_per_m, permeability_20c_m_s_pa, viscosity_pa_s
from controller.signals import Phase

WIDTHS_S = (60, 600, 3600, 21_600)
"""The widths of the buckets, in plant time. Each divides the next."""

Expression = ColumnElement[Any]


def _number(value: int) -> Expression:
    return literal_column(str(value), samples.c.seq.type)


def _count(condition: Expression) -> Expression:
    return case((condition, _number(1)), else_=_number(0))


def _summary_columns() -> dict[str, tuple[Callable[[Expression], Expression], Expression]]:
    """For each column: how several values merge, and its value for one sample."""
    c, zero = samples.c, _number(0)
    # A mean over backwashes too would say nothing, so TMP and flux are averaged in filtration.
    measured = (c.phase == _number(Phase.FILTER.value)) & (c.tmp_pa > zero) & (c.flux_m_s > zero)
    least = {
        "seq": c.seq, "timeline_ms": c.timeline_ms, "start_utc_s": c.utc_s, "plant_s": c.plant_s,
        "tmp_min_pa": c.tmp_pa, "flux_min_m_s": c.flux_m_s, "cake_min_kg_m2": c.cake_kg_m2,
    }  # fmt: skip
    most = {
        "last_seq": c.seq, "end_timeline_ms": c.timeline_ms, "end_utc_s": c.utc_s,
        "tmp_max_pa": c.tmp_pa, "flux_max_m_s": c.flux_m_s, "cake_max_kg_m2": c.cake_kg_m2,
    }  # fmt: skip
    sums = {
        "sample_count": _number(1),
        **{f"{phase.label}_count": _count(c.phase == _number(phase.value)) for phase in Phase},
        "measured_count": _count(measured),
        "tmp_sum_pa": case((measured, c.tmp_pa)),
        "flux_sum_m_s": case((measured, c.flux_m_s)),
        "predicted_count": _count(measured & c.tmp_predicted_pa.is_not(None)),
        "tmp_predicted_sum_pa": case((measured, c.tmp_predicted_pa)),
        "temperature_count": _count(c.temperature_c.is_not(None)),
        "temperature_sum_c": c.temperature_c,
        "gas_count": _count(c.gas_m_s.is_not(None)),
        "gas_sum_m_s": c.gas_m_s,
        "cake_count": _count(c.cake_kg_m2.is_not(None)),
        "cake_sum_kg_m2": c.cake_kg_m2,
        "cake_sd_sum_kg_m2": c.cake_sd_kg_m2,
        "cake_target_count": _count(c.cake_target_kg_m2.is_not(None)),
        "cake_target_sum_kg_m2": c.cake_target_kg_m2,
    }
    groups: list[tuple[Any, Any]] = [(func.min, least), (func.max, most), (func.sum, sums)]
    return {name: (merge, value) for merge, group in groups for name, value in group.items()}


_SUMMARY = _summary_columns()


def summaries(rig_id: Any, width_s: int | None) -> Select[Any]:
    """A rig's buckets of one width or, for None, each of its samples as a bucket of one."""
    if width_s is None:
        columns = (value.label(name) for name, (_, value) in _SUMMARY.items())
        return select(*columns).where(samples.c.rig_id == rig_id)
    in_level = (rollups.c.rig_id == rig_id) & (rollups.c.width_s == _number(width_s))
    return select(*(rollups.c[name] for name in _SUMMARY)).where(in_level)


def merged(source: FromClause, key: Expression) -> Select[Any]:
    """One summary for each value of `key`."""
    columns = (merge(source.c[name]).label(name) for name, (merge, _) in _SUMMARY.items())
    return select(*columns).group_by(key)


@cache
def _renewal(finer_s: int | None, width_s: int) -> tuple[Executable, Executable]:
    """Statements that drop a level's newest bucket, and rebuild the level from there on."""
    rig_id = bindparam("rig", type_=rollups.c.rig_id.type)
    own = rollups.alias()
    in_level = (own.c.rig_id == rig_id) & (own.c.width_s == _number(width_s))
    newest = select(own.c.seq).where(in_level).order_by(own.c.seq.desc()).limit(1)
    drop = delete(rollups).where(
        rollups.c.rig_id == rig_id,
        rollups.c.width_s == _number(width_s),
        rollups.c.seq == newest.scalar_subquery(),
    )
    covered = func.coalesce(newest.with_only_columns(own.c.last_seq).scalar_subquery(), _number(0))
    parts = summaries(rig_id, finer_s)
    source = parts.where(parts.selected_columns.seq > covered).subquery()
    buckets = merged(source, source.c.timeline_ms // _number(width_s * 1000))
    names = [*_SUMMARY, "rig_id", "width_s"]
    return drop, insert(rollups).from_select(names, buckets.add_columns(rig_id, _number(width_s)))


def roll_up(connection: Connection, rig_id: int) -> None:
    """Bring every level up to the rig's newest sample."""
    for finer_s, width_s in zip((None, *WIDTHS_S), WIDTHS_S, strict=False):
        for statement in _renewal(finer_s, width_s):
            connection.execute(statement, {"rig": rig_id})


class Spread(NamedTuple):
    """The known values of one channel over a stretch of samples."""

    mean: float
    least: float
    most: float
    samples: int


class TrendPoint(NamedTuple):
    """A stretch of samples in SI. Extremes are over all of them.

    `tmp_pa`, `tmp_predicted_pa`, `flux_m_s` and the permeability are means over filtration only.
    """

    start_utc_s: float
    end_utc_s: float
    plant_s: float
    timeline_s: float
    """Plant time, joined across restarts."""
    end_timeline_s: float
    samples: int
    tmp_min_pa: float | None
    tmp_max_pa: float | None
    flux_min_m_s: float | None
    flux_max_m_s: float | None
    cake_min_kg_m2: float | None
    cake_max_kg_m2: float | None
    tmp_pa: float | None
    tmp_predicted_pa: float | None
    flux_m_s: float | None
    temperature_c: float | None
    gas_m_s: float | None
    cake_kg_m2: float | None
    cake_sd_kg_m2: float | None
    cake_target_kg_m2: float | None
    stop_share: float
    filter_share: float
    backwash_share: float
    relax_share: float
    channels: Mapping[Channel, Spread] = MappingProxyType({})

    @property
    def phase(self) -> Phase | None:
        """The commonest phase."""
        shares = (self.stop_share, self.filter_share, self.backwash_share, self.relax_share)
        return Phase(shares.index(max(shares))) if any(shares) else None

    @property
    def permeability_20c_m_s_pa(self) -> float | None:
        """Without a measured temperature, it is left uncorrected."""
        if not (self.tmp_pa and self.flux_m_s):
            return None
        viscosity = viscosity_pa_s(20.0 if self.temperature_c is None else self.temperature_c)
        return permeability_20c_m_s_pa(
            darcy_resistance_per_m(self.tmp_pa, self.flux_m_s, viscosity)
        )


def as_points(source: FromClause) -> Select[Any]:
    """Summaries as rows with the fields of TrendPoint, up to its channels."""
    c = source.c

    def mean(total: Expression, count: Expression) -> Expression:
        return total.cast(Double).op("/")(func.nullif(count, _number(0)))

    return select(
        c.start_utc_s, c.end_utc_s, c.plant_s,
        mean(c.timeline_ms, _number(1000)), mean(c.end_timeline_ms, _number(1000)), c.sample_count,
        c.tmp_min_pa, c.tmp_max_pa, c.flux_min_m_s, c.flux_max_m_s,
        c.cake_min_kg_m2, c.cake_max_kg_m2,
        mean(c.tmp_sum_pa, c.measured_count),
        mean(c.tmp_predicted_sum_pa, c.predicted_count),
        mean(c.flux_sum_m_s, c.measured_count),
        mean(c.temperature_sum_c, c.temperature_count),
        mean(c.gas_sum_m_s, c.gas_count),
        mean(c.cake_sum_kg_m2, c.cake_count),
        mean(c.cake_sd_sum_kg_m2, c.cake_count),
        mean(c.cake_target_sum_kg_m2, c.cake_target_count),
        *(mean(c[f"{phase.label}_count"], c.sample_count) for phase in Phase),
    )  # fmt: skip
