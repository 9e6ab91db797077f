"""The rig as it is now."""

from datetime import datetime
from typing import Literal, Self, cast

from pydantic import Field

from api.schemas.base import Reply, in_unit, moment
from controller import records
from controller.records import MassBasis, Mode, OperatorMode, Severity
from controller.settings.display import AMOUNTS, DisplaySettings
from controller.settings.rig import Operation
from controller.settings.units import LMH, M_PER_H
from controller.settings.zones import fixed_offset
from controller.signals import Authority, Command, Phase
from controller.supervision.alarm_advice import ADVICE

PhaseName = Literal["stop", "filter", "backwash", "relax"]
Cleaning = Literal["backwash", "relax", "mixed", "none"]


def phase_name(phase: Phase | None) -> PhaseName | None:
    return None if phase is None else cast(PhaseName, phase.label)


class Alarm(Reply):
    id: str
    severity: Severity
    message: str
    since: datetime
    latching: bool
    """Whether it outlasts its cause until it is acknowledged."""
    cause_present: bool
    acknowledged: bool
    title: str
    meaning: str
    action: str
    """What to do about it."""

    @classmethod
    def of(cls, alarm: records.Alarm) -> Self:
        advice = ADVICE[records.AlarmId(alarm.id)]._asdict()
        return cls(since=moment(alarm.since_utc_s), **alarm._asdict(), **advice)


class Unit(Reply):
    """The value to show is the field's, times `scale`, plus `offset`."""

    name: str
    scale: float
    offset: float


class Display(Reply):
    """How the rig file wants values shown to people. No field of the API depends on it."""

    timezone: str | None
    fixed_offset_s: float | None
    """From UTC, where the zone is given as an offset."""
    units: dict[str, Unit]
    """By the API's unit, each that is shown as another."""
    pattern: str = AMOUNTS
    """Finds the amounts in a sentence."""

    @classmethod
    def of(cls, display: DisplaySettings) -> Self:
        offset = fixed_offset(display.timezone or "")
        return cls(
            timezone=display.timezone,
            fixed_offset_s=None if offset is None else offset.total_seconds(),
            units={written: Unit(**unit._asdict()) for written, unit in display.units.items()},
        )


class Decision(Reply):
    """What the guard approved at the last tick."""

    phase: PhaseName | None
    flux_lmh: float | None
    gas_m_h: float | None
    filter_time_s: float | None
    clean_time_s: float | None
    written: bool
    """False where it was advice only."""
    relax_time_s: float | None
    """In a mixed cycle, where `clean_time_s` is that of the backwash."""
    backwash_every: int | None

    @classmethod
    def of(cls, decision: Command, written: bool) -> Self:
        return cls(
            phase=phase_name(decision.phase),
            flux_lmh=in_unit(decision.flux_m_s, LMH),
            gas_m_h=in_unit(decision.gas_m_s, M_PER_H),
            filter_time_s=decision.filter_time_s,
            clean_time_s=decision.clean_time_s,
            written=written,
            relax_time_s=decision.relax_time_s,
            backwash_every=decision.backwash_every,
        )


class Status(Reply, json_schema_serialization_defaults_required=True):
    rig: str
    time: datetime
    """When the last tick ran, or the present before the first."""
    connected: bool
    """Whether the last tick reached the PLC, and the loop is still ticking."""
    stale: bool
    """Whether the measurements are missing, or too old to show the present."""
    authority: Authority
    operation: Operation
    cleaning: Cleaning
    """A mixed cycle relaxes, and backwashes in place of every so many relaxations."""
    mode: Mode = Mode.STARTING
    operator_mode: OperatorMode
    policy: str
    reason: str
    """One sentence on why the controller is doing this."""
    phase: PhaseName | None = None
    tmp_mbar: float | None = None
    """Negative in backwash, as is the flux."""
    tmp_predicted_mbar: float | None = None
    tmp_max_mbar: float | None
    flux_lmh: float | None = None
    temperature_c: float | None = None
    gas_m_h: float | None = None
    solids_g_l: float | None = None
    permeability_20c_lmh_bar: float | None = None
    estimate_valid: bool = False
    cake_g_m2: float | None = None
    cake_sd_g_m2: float | None = None
    cake_target_g_m2: float | None = None
    mass_basis: MassBasis | None = None
    """What turns the resistance that TMP shows into a mass."""
    cake_resistance_per_m: float | None = None
    residual_resistance_per_m: float | None = None
    irreversible_growth_per_m_d: float | None = None
    """How fast the residual resistance grows."""
    net_volume_l_m2: float | None = None
    next_clean_s: float | None = None
    """Plant time until the next backwash or relaxation, where the policy can tell."""
    decision: Decision | None = None
    plant_s: float | None = None
    speed: float = 1.0
    """Plant seconds to a real second: 1 unless a simulator sets the pace."""
    faults: dict[str, str]
    """Each bad signal, with the cause."""
    alarms: list[Alarm]
    step: str | None = None
    """The extra step that the rig is in, such as standby. `phase` is then stop."""
    level_m: float | None = None
    level_range_m: tuple[float, float] | None = None
    """Below it the pump stands by, and above it the tank overflows."""
    demand_lmh: float | None = None
    """The net flux that the plant asks for."""
    pump_power_w_m2: float | None = None
    blower_power_w_m2: float | None = None
    extras: dict[str, float | None] = Field(default_factory=dict)
    """The user's own tags by name, each in its own unit."""
    extra_units: dict[str, str] = Field(default_factory=dict)
    instruments: list[str] = Field(default_factory=list)
    """What has been found of the instruments, a sentence each."""
    chemical_clean_due_d: float | None = None
    """Plant days until the next maintenance clean. `cleans` has its band."""
    peak_capacity_lmh: float | None = None
    """The highest net flux that the membrane can still pass."""
    tmp_ceiling_mbar: float | None = None
    """The TMP that the policy holds the rig under, if it has a ceiling."""
    solids_in_use_g_l: float | None = None
    """From the sensor, the logbook or the rig file."""
    display: Display


class Health(Reply):
    ok: bool
    detail: str
