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
    """How long the train is out of service for one clean."""
    chlorine: Annotated[float, Quantity("kg/m^3", "mg/L", "non-negative")] | None = None
    """The chlorine concentration of the cleaning solution, such as `"400 mg/L"`."""
    chemical: str | None = Field(default=None, max_length=100, pattern=r"^[^\x00-\x1f\x7f]+$")
    """The chemical's name, such as `"hypochlorite"`."""
    cost: Price = 0.0
    """The price of chemicals and labour for one clean of the whole train."""

    @property
    def dose_kg_s_m3(self) -> float:
        return (self.chlorine or 0.0) * self.duration


class MaintenanceSettings(CleanSettings):
    """The PLC's own maintenance clean."""

    interval: Span[Duration]
    """The time from one clean to the next, such as `["4 d", "28 d"]`. A clean never comes sooner
    than the first time, and is due by the second."""

    @model_validator(mode="after")
    def _leaves_time_to_filter(self) -> Self:
        if self.interval[0] <= self.duration:
            raise invalid([(("interval",), "its lower end must be longer than the duration")])
        return self


class ChemicalCleaningSettings(Settings):
    maintenance: MaintenanceSettings | None = None
    """The routine maintenance clean. The `least-cost` policy and the tag `chemical_clean` both need
    this section."""
    recovery: CleanSettings | None = None
    """The recovery clean. mbrctl advises a recovery clean, but never asks the PLC for one."""
    dose_before: Annotated[float, Quantity("kg*s/m^3", "mg/L*h", "non-negative")] = 0.0
    """The chlorine dose that the membrane had already met when its history began."""

    def recipe(self, kind: CleanKind | None) -> CleanSettings | None:
        return kind and (self.maintenance if kind == "maintenance" else self.recovery)


class CostSettings(Settings):
    """Plain numbers, all in one currency."""

    electricity_per_kwh: Price
    """The price of one kWh."""
    membrane_per_m2: Price = 0.0
    """The price of one m² of new membrane. Each clean is charged for the share of
    `chlorine_tolerance` that it uses up, so this key needs that one."""
    chlorine_tolerance: Annotated[float, Quantity("kg*s/m^3", "mg/L*h")] | None = None
    """The lifetime chlorine dose that the supplier allows, such as `"500000 mg/L*h"`. The unit
    `ppm*h` works too."""

    @model_validator(mode="after")
    def _can_share_the_price(self) -> Self:
        if self.membrane_per_m2 and self.chlorine_tolerance is None:
            why = "is missing: the membrane's price is shared out over this dose"
            raise invalid([(("chlorine_tolerance",), why)])
        return self
