"""One tick as a flat row: what the history gives back, and what a line of CSV shows."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from controller.records import Record
from controller.signals import Phase


class Sample(NamedTuple):
    """A record's values in SI. None marks what is unknown.

    The command and setpoints are what the guard approved. If `written`, as much of that as the
    authority covers was sent to the PLC. Otherwise it is advice.
    """

    utc_s: float
    plant_s: float
    phase: Phase | None = None
    tmp_pa: float | None = None
    flux_m_s: float | None = None
    temperature_c: float | None = None
    gas_m_s: float | None = None
    solids_kg_m3: float | None = None
    cake_resistance_per_m: float | None = None
    cake_resistance_sd_per_m: float | None = None
    residual_resistance_per_m: float | None = None
    fouling_rate_per_m2: float | None = None
    cake_kg_m2: float | None = None
    cake_sd_kg_m2: float | None = None
    tmp_predicted_pa: float | None = None
    cake_target_kg_m2: float | None = None
    net_volume_m: float | None = None
    flux_setpoint_m_s: float | None = None
    gas_setpoint_m_s: float | None = None
    filter_time_s: float | None = None
    clean_time_s: float | None = None
    command: Phase | None = None
    written: bool | None = None
    connected: bool | None = None
    estimate_valid: bool | None = None
    mass_basis: str | None = None
    mode: str | None = None
    policy: str | None = None
    reason: str | None = None
    faults: str | None = None
    level_m: float | None = None
    demand_m_s: float | None = None
    pump_power_w_m2: float | None = None
    blower_power_w_m2: float | None = None
    relax_time_s: float | None = None
    backwash_every: float | None = None
    step: str | None = None
    extras: Mapping[str, float | None] = MappingProxyType({})
    """The user's own tags by name, each in its own unit."""


_FIRST_DECISION_FIELD = Sample._fields.index("command")
_FIRST_OPTIONAL_FIELD = Sample._fields.index("level_m")
MEASURE_FIELDS = Sample._fields[:_FIRST_DECISION_FIELD]
"""The numbers that change with each tick."""
DECISION_FIELDS = Sample._fields[_FIRST_DECISION_FIELD:_FIRST_OPTIONAL_FIELD]
"""What stays the same for many ticks, and so is stored only when it changes."""
OPTIONAL_FIELDS = Sample._fields[_FIRST_OPTIONAL_FIELD : Sample._fields.index("step")]
"""The numbers that only some rigs have. Like steps and extras, they are stored as channels."""


def measures_of(record: Record) -> tuple[float | None, ...]:
    """The values of MEASURE_FIELDS."""
    estimate, decision = record.estimate, record.decision
    return (
        record.utc_s, record.plant_s, record.phase, record.tmp_pa, record.flux_m_s,
        record.temperature_c, record.gas_m_s, record.solids_kg_m3,
        estimate.cake_resistance_per_m, estimate.cake_resistance_sd_per_m,
        estimate.residual_resistance_per_m, estimate.fouling_rate_per_m2, estimate.cake_kg_m2,
        estimate.cake_sd_kg_m2, estimate.tmp_predicted_pa, record.cake_target_kg_m2,
        record.net_volume_m, decision.flux_m_s, decision.gas_m_s, decision.filter_time_s,
        decision.clean_time_s,
    )  # fmt: skip


def decision_of(record: Record) -> tuple[object, ...]:
    """The values of DECISION_FIELDS."""
    estimate = record.estimate
    return (
        record.decision.phase, record.command is not None, record.connected, estimate.valid,
        estimate.mass_basis, record.mode, record.policy, record.reason,
        _describe(record.faults) if record.faults else None,
    )  # fmt: skip


def optionals_of(record: Record) -> tuple[float | None, ...]:
    """The values of OPTIONAL_FIELDS."""
    return (
        record.level_m, record.demand_m_s, record.pump_power_w_m2, record.blower_power_w_m2,
        record.decision.relax_time_s, record.decision.backwash_every,
    )  # fmt: skip


def _describe(faults: Mapping[str, str]) -> str:
    return "; ".join(f"{signal}: {cause}" for signal, cause in faults.items())


def sample_of(record: Record) -> Sample:
    fields = measures_of(record) + decision_of(record) + optionals_of(record)
    return Sample._make((*fields, record.step, record.extras))
