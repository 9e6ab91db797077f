"""Stored samples, one by one and gathered into a trend."""

from datetime import datetime
from typing import Self

from pydantic import Field

from api.schemas.base import Reply, in_unit, moment
from api.schemas.status import PhaseName, phase_name
from controller.history import rollups, sample
from controller.history.channels import ChannelKind
from controller.settings.units import GRAM, LITRE, LMH, LMH_PER_BAR, M_PER_H, MBAR

_RENAMED = {
    "demand_m_s": ("demand_lmh", LMH),
    "relax_time_s": ("relax_time_setpoint_s", 1.0),
    "backwash_every": ("backwash_every_setpoint", 1.0),
}


class Sample(Reply):
    """One tick, with the names of the CSV columns."""

    time: datetime
    plant_s: float
    phase: PhaseName | None
    tmp_mbar: float | None
    flux_lmh: float | None
    temperature_c: float | None
    cake_g_m2: float | None
    cake_sd_g_m2: float | None
    tmp_predicted_mbar: float | None
    gas_m_h: float | None
    solids_g_l: float | None
    cake_target_g_m2: float | None
    cake_resistance_per_m: float | None
    cake_resistance_sd_per_m: float | None
    residual_resistance_per_m: float | None
    fouling_rate_per_m2: float | None
    estimate_valid: bool | None
    mass_basis: str | None
    net_volume_l_m2: float | None
    connected: bool | None
    mode: str | None
    policy: str | None
    command: PhaseName | None
    flux_setpoint_lmh: float | None
    gas_setpoint_m_h: float | None
    filter_time_setpoint_s: float | None
    clean_time_setpoint_s: float | None
    written: bool | None
    """False where the command and setpoints were advice only."""
    reason: str | None
    faults: str | None
    step: str | None
    level_m: float | None
    demand_lmh: float | None
    pump_power_w_m2: float | None
    blower_power_w_m2: float | None
    relax_time_setpoint_s: float | None
    backwash_every_setpoint: int | None
    extras: dict[str, float | None] = Field(default_factory=dict, exclude_if=lambda tags: not tags)
    """Each of the user's own tags that the rig has ever had. Left out if there are none."""

    @classmethod
    def of(cls, row: sample.Sample) -> Self:
        converted = {
            "time": moment(row.utc_s),
            "phase": phase_name(row.phase),
            "tmp_mbar": in_unit(row.tmp_pa, MBAR),
            "flux_lmh": in_unit(row.flux_m_s, LMH),
            "cake_g_m2": in_unit(row.cake_kg_m2, GRAM),
            "cake_sd_g_m2": in_unit(row.cake_sd_kg_m2, GRAM),
            "tmp_predicted_mbar": in_unit(row.tmp_predicted_pa, MBAR),
            "gas_m_h": in_unit(row.gas_m_s, M_PER_H),
            "solids_g_l": row.solids_kg_m3,
            "cake_target_g_m2": in_unit(row.cake_target_kg_m2, GRAM),
            "net_volume_l_m2": in_unit(row.net_volume_m, LITRE),
            "command": phase_name(row.command),
            "flux_setpoint_lmh": in_unit(row.flux_setpoint_m_s, LMH),
            "gas_setpoint_m_h": in_unit(row.gas_setpoint_m_s, M_PER_H),
            "filter_time_setpoint_s": row.filter_time_s,
            "clean_time_setpoint_s": row.clean_time_s,
            "demand_lmh": in_unit(row.demand_m_s, LMH),
            "relax_time_setpoint_s": row.relax_time_s,
            "backwash_every_setpoint": row.backwash_every,
        }
        return cls.model_validate(row._asdict() | converted)


class Extra(Reply):
    """One of the user's own tags, over the samples in which it was known."""

    mean: float | None
    min: float | None
    max: float | None
    unit: str


class TrendPoint(Reply, json_schema_serialization_defaults_required=True):
    """The samples from `time` to `end`. Minima and maxima are over all of them."""

    time: datetime
    end: datetime
    timeline_s: float
    """Plant time, joined across restarts."""
    samples: int
    phase: PhaseName | None
    """The commonest."""
    tmp_mbar: float | None
    """The mean over filtration, as are predicted TMP, flux and permeability."""
    tmp_min_mbar: float | None
    tmp_max_mbar: float | None
    tmp_predicted_mbar: float | None
    flux_lmh: float | None
    flux_min_lmh: float | None
    flux_max_lmh: float | None
    permeability_20c_lmh_bar: float | None
    temperature_c: float | None
    gas_m_h: float | None
    cake_g_m2: float | None
    cake_min_g_m2: float | None
    cake_max_g_m2: float | None
    cake_sd_g_m2: float | None
    cake_target_g_m2: float | None
    filter_share: float
    backwash_share: float
    relax_share: float
    stop_share: float
    step_shares: dict[str, float]
    """The share of the samples in each extra step. They count in `stop_share` too."""
    level_m: float | None = None
    level_min_m: float | None = None
    level_max_m: float | None = None
    demand_lmh: float | None = None
    pump_power_w_m2: float | None = None
    blower_power_w_m2: float | None = None
    relax_time_setpoint_s: float | None = None
    backwash_every_setpoint: float | None = None
    extras: dict[str, Extra]

    @classmethod
    def of(cls, point: rollups.TrendPoint) -> Self:
        converted = {
            "time": moment(point.start_utc_s),
            "end": moment(point.end_utc_s),
            "phase": phase_name(point.phase),
            "tmp_mbar": in_unit(point.tmp_pa, MBAR),
            "tmp_min_mbar": in_unit(point.tmp_min_pa, MBAR),
            "tmp_max_mbar": in_unit(point.tmp_max_pa, MBAR),
            "tmp_predicted_mbar": in_unit(point.tmp_predicted_pa, MBAR),
            "flux_lmh": in_unit(point.flux_m_s, LMH),
            "flux_min_lmh": in_unit(point.flux_min_m_s, LMH),
            "flux_max_lmh": in_unit(point.flux_max_m_s, LMH),
            "permeability_20c_lmh_bar": in_unit(point.permeability_20c_m_s_pa, LMH_PER_BAR),
            "gas_m_h": in_unit(point.gas_m_s, M_PER_H),
            "cake_g_m2": in_unit(point.cake_kg_m2, GRAM),
            "cake_min_g_m2": in_unit(point.cake_min_kg_m2, GRAM),
            "cake_max_g_m2": in_unit(point.cake_max_kg_m2, GRAM),
            "cake_sd_g_m2": in_unit(point.cake_sd_kg_m2, GRAM),
            "cake_target_g_m2": in_unit(point.cake_target_kg_m2, GRAM),
        }
        return cls.model_validate(point._asdict() | converted | _channels(point))


def _channels(point: rollups.TrendPoint) -> dict[str, object]:
    steps: dict[str, float] = {}
    extras: dict[str, Extra] = {}
    shown: dict[str, object] = {"step_shares": steps, "extras": extras}
    for (kind, name, unit), (mean, least, most, samples) in point.channels.items():
        if kind == ChannelKind.STEP:
            steps[name] = samples / point.samples
        elif kind == ChannelKind.EXTRA:
            extras[name] = Extra(mean=in_unit(mean, 1), min=least, max=most, unit=unit)
        elif name == "level_m":
            shown |= {name: in_unit(mean, 1), "level_min_m": least, "level_max_m": most}
        else:
            field, size = _RENAMED.get(name, (name, 1.0))
            shown[field] = in_unit(mean, size)
    return shown
