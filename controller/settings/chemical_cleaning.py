"""The `[chemical_cleaning]` and `[cost]` sections."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from controller.records import CleanKind
from controller.settings.quantities import Duration, Quantity, Span
from controller.settings.tables import Settings, invalid

Price = Annotated[float, Field(ge=0, le=1e12, strict=True, allow_inf_nan=False)]


class CleanSettings(Settings):
    """One kind of chemical clean."""

    duration: Duration
    """For which the train is out of service."""
    chlorine: Annotated[float, Quantity("kg/m^3", "mg/L", "non-negative")] | None = None
    chemical: str | None = Field(default=None, max_length=100, pattern=r"^[^\x00-\x1f\x7f]+$")
    cost: Price = 0.0
    """Of chemicals and labour, for the whole train."""

    @property
    def dose_kg_s_m3(self) -> float:
        return (self.chlorine or 0.0) * self.duration


class MaintenanceSettings(CleanSettings):
    """The PLC's own maintenance clean."""

    interval: Span[Duration]
    """From one clean to the next."""

    @model_validator(mode="after")
    def _leaves_time_to_filter(self) -> Self:
        if self.interval[0] <= self.duration:
            raise invalid([(("interval",), "its lower end must be longer than the duration")])
        return self


class ChemicalCleaningSettings(Settings):
    maintenance: MaintenanceSettings | None = None
    recovery: CleanSettings | None = None
    dose_before: Annotated[float, Quantity("kg*s/m^3", "mg/L*h", "non-negative")] = 0.0
    """The chlorine that the membrane had met when the history began."""

    def recipe(self, kind: CleanKind | None) -> CleanSettings | None:
        return kind and (self.maintenance if kind == "maintenance" else self.recovery)


class CostSettings(Settings):
    """Plain numbers, all in one currency."""

    electricity_per_kwh: Price
    membrane_per_m2: Price = 0.0
    chlorine_tolerance: Annotated[float, Quantity("kg*s/m^3", "mg/L*h")] | None = None

    @model_validator(mode="after")
    def _can_share_the_price(self) -> Self:
        if self.membrane_per_m2 and self.chlorine_tolerance is None:
            why = "is missing: the membrane's price is shared out over this dose"
            raise invalid([(("chlorine_tolerance",), why)])
        return self
