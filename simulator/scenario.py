"""Timed faults and disturbances: the tables of a scenario file."""

from enum import StrEnum
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from controller.settings.quantities import FLUX, GAS_RATE, PRESSURE, Delay, Duration, Quantity
from controller.settings.tables import Location, Settings, invalid
from controller.settings.units import LMH, M_PER_H, MBAR

PhaseName = Literal["stop", "filter", "backwash", "relax"]
Sensor = Literal["tmp", "flux", "temperature", "gas"]


class FaultKind(StrEnum):
    LINK_DROP = "link-drop"
    SLOW_REPLIES = "slow-replies"
    LATE_REPLIES = "late-replies"
    PLC_STOP = "plc-stop"
    STUCK_SENSOR = "stuck-sensor"
    NAN_SENSOR = "nan-sensor"
    OUT_OF_RANGE_SENSOR = "out-of-range-sensor"
    STUCK_PUMP = "stuck-pump"
    SOLIDS_SHOCK = "solids-shock"
    SELECTOR_LOCAL = "selector-local"
    PERMIT_LOST = "permit-lost"
    AIR_FAILURE = "air-failure"
    CHEMICAL_CLEAN = "chemical-clean"


SENSOR_FAULTS = (FaultKind.STUCK_SENSOR, FaultKind.NAN_SENSOR, FaultKind.OUT_OF_RANGE_SENSOR)
_USUAL_DELAY_S = {FaultKind.SLOW_REPLIES: 0.2, FaultKind.LATE_REPLIES: 5.0}
_KINDS_BY_KEY = {
    "delay": tuple(_USUAL_DELAY_S),
    "sensor": SENSOR_FAULTS,
    "value": (FaultKind.STUCK_SENSOR, FaultKind.OUT_OF_RANGE_SENSOR),
    "phase": (FaultKind.STUCK_PUMP,),
    "factor": (FaultKind.SOLIDS_SHOCK,),
}
_SENSOR_QUANTITIES = {
    "tmp": Quantity(PRESSURE.si_unit, PRESSURE.shown_unit, "any"),
    "flux": Quantity(FLUX.si_unit, FLUX.shown_unit, "any"),
    "temperature": Quantity("degC", "degC", "any"),
    "gas": Quantity(GAS_RATE.si_unit, GAS_RATE.shown_unit, "any"),
}
_OVERFLOW = 32767.0  # what an analog input card reports beyond its range
_OVERFLOW_SI = {
    "tmp": _OVERFLOW * MBAR,
    "flux": _OVERFLOW * LMH,
    "temperature": _OVERFLOW,
    "gas": _OVERFLOW * M_PER_H,
}
_SHORTEST_S = 0.001


class Fault(Settings):
    """One `[[fault]]`. All times are plant time, except `delay`, which is real."""

    kind: FaultKind
    at: Delay = 0.0
    during: PhaseName | None = None
    duration: Duration | None = None
    every: Duration | None = None
    delay: Duration | None = None
    sensor: Sensor = "tmp"
    value: str | float | None = None
    phase: PhaseName | None = None
    factor: Annotated[float, Field(ge=0, le=100, strict=True)] = 2.0

    @field_validator("duration")
    @classmethod
    def _long_enough(cls, duration_s: float | None) -> float | None:
        if duration_s is not None and duration_s < _SHORTEST_S:
            raise ValueError("must be at least 1 ms")
        return duration_s

    @model_validator(mode="after")
    def _fits_kind(self) -> Self:
        problems: list[tuple[Location, str]] = [
            ((key,), f"is only for {' or '.join(kinds)}; remove it")
            for key, kinds in _KINDS_BY_KEY.items()
            if key in self.model_fields_set and self.kind not in kinds
        ]
        if self.every and (self.duration is None or self.duration >= self.every):
            problems.append((("every",), "needs a duration that is shorter than it"))
        try:
            self.reported_value()
        except ValueError as error:
            problems.append((("value",), str(error)))
        if problems:
            raise invalid(problems)
        return self

    def reported_value(self) -> float | None:
        """What the faulty sensor shows, in SI. None means its last good value."""
        if self.kind is FaultKind.NAN_SENSOR:
            return float("nan")
        if self.value is not None:
            return _SENSOR_QUANTITIES[self.sensor].parse(self.value)
        return _OVERFLOW_SI[self.sensor] if self.kind is FaultKind.OUT_OF_RANGE_SENSOR else None

    @property
    def reply_delay_s(self) -> float:
        return self.delay or _USUAL_DELAY_S.get(self.kind, 0.0)

    def __str__(self) -> str:
        return f"{self.kind} ({self.sensor})" if self.kind in SENSOR_FAULTS else str(self.kind)


class Scenario(Settings):
    """A scenario file. Its faults may overlap."""

    faults: list[Fault] = Field(default_factory=list, alias="fault")

    @field_validator("faults", mode="before")
    @classmethod
    def _is_a_list(cls, faults: object) -> object:
        if not isinstance(faults, list | tuple):
            raise ValueError("start each fault with [[fault]], in double brackets")
        return faults
