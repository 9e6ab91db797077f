"""The ledger of chemical cleans, and the outlook."""

from datetime import datetime

from api.schemas.base import Reply
from controller.models.clean import CleanSource
from controller.records import CleanKind


class Band(Reply):
    """An end that is null is open."""

    value: float | None
    low: float | None
    high: float | None


class Clean(Reply):
    time: datetime
    plant_d: float | None
    source: CleanSource
    kind: CleanKind | None
    chemical: str | None
    chlorine_mg_l: float | None
    dose_mg_l_h: float | None
    out_of_service_min: float | None
    permeability_before_lmh_bar: float | None
    """At 20 °C: the upper quartile of the hours of the day before."""
    permeability_after_lmh_bar: float | None
    recovery: float | None
    """The share that came back of the permeability lost since the clean before."""
    cost: float | None
    """For the whole train, the dose's share of the membrane's price included."""
    note: str


class Cost(Reply):
    """For each net m³, in the currency of `[cost]`."""

    electricity: float | None
    cleans: float | None
    membrane: float | None
    total: float | None
    over_d: float | None
    counts_blower: bool


class Ledger(Reply):
    cleans: list[Clean]
    since_clean_d: float | None
    due_d: Band | None
    """Until the next maintenance clean."""
    needs_recovery_clean: bool
    capacity_lmh: Band | None
    """The highest net flux, with the cake at its thinnest. `low` is with the day's thickest."""
    capacity_l_h: Band | None
    peak_inflow_l_h: float | None
    lasting_growth_per_m_d: float | None
    growth_share_from_cake: float | None
    """How much of that growth the cake drives, and not the flux."""
    chlorine_used_mg_l_h: float | None
    chlorine_tolerance_mg_l_h: float | None
    chlorine_used_share: float | None
    cleans_of_unknown_dose: int
    permeability_trend_per_month: float | None
    """After cleans, as a share. Negative is a fall."""
    life_left_years: float | None
    """The less of the next two."""
    life_by_chlorine_years: float | None
    life_by_permeability_years: float | None
    cost_per_m3: Cost | None
    findings: list[str]
    """All this in sentences."""
    interval_left_d: float | None = None
    """Of the longest interval since the last clean on record, if it ends over a day before `due_d`,
    which counts only while mbrctl runs. Below zero once it has ended."""
