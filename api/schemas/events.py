"""Things that happened: events, and finished cycles."""

from datetime import datetime
from typing import Self

from api.schemas.base import Reply, in_unit, moment
from api.schemas.status import PhaseName, phase_name
from controller import records
from controller.records import EventKind, Severity
from controller.settings.units import KWH, LITRE, LMH_PER_BAR, MBAR, MINUTE


class Event(Reply):
    time: datetime
    kind: EventKind
    message: str
    subject: str | None
    """The alarm's id, or the name of what changed."""
    severity: Severity
    old: str | None
    new: str | None

    @classmethod
    def of(cls, event: records.Event) -> Self:
        return cls(time=moment(event.utc_s), **event._asdict())


class Cycle(Reply):
    """One filtration and the cleaning after it."""

    number: int
    start: datetime
    end: datetime
    start_plant_s: float
    filter_time_s: float
    clean_time_s: float
    clean_phase: PhaseName | None
    policy: str
    net_volume_l_m2: float | None
    pump_kwh_m3: float | None
    """Energy for each net cubic metre. Null where the cycle gave no net permeate."""
    blower_kwh_m3: float | None
    peak_tmp_mbar: float | None
    temperature_c: float | None
    permeability_20c_lmh_bar: float | None
    fouling_rate_mbar_min: float | None
    backwash_recovery: float | None
    """The share of the last cycle's rise in resistance that was gone when this one began."""
    membrane_resistance_per_m: float | None
    internal_resistance_per_m: float | None
    external_resistance_per_m: float | None
    cake_resistance_per_m: float | None
    after_chemical_cleaning: bool

    @classmethod
    def of(cls, cycle: records.Cycle) -> Self:
        def kwh_m3(energy_j_m2: float | None) -> float | None:
            volume_m = cycle.net_volume_m
            return in_unit(energy_j_m2, KWH * volume_m) if volume_m > 0 else None

        converted = {
            "start": moment(cycle.start_utc_s),
            "end": moment(cycle.end_utc_s),
            "clean_phase": phase_name(cycle.clean_phase),
            "net_volume_l_m2": in_unit(cycle.net_volume_m, LITRE),
            "pump_kwh_m3": kwh_m3(cycle.pump_energy_j_m2),
            "blower_kwh_m3": kwh_m3(cycle.blower_energy_j_m2),
            "peak_tmp_mbar": in_unit(cycle.peak_tmp_pa, MBAR),
            "permeability_20c_lmh_bar": in_unit(cycle.permeability_20c_m_s_pa, LMH_PER_BAR),
            "fouling_rate_mbar_min": in_unit(cycle.fouling_rate_pa_s, MBAR / MINUTE),
        }
        return cls.model_validate(cycle._asdict() | converted)
