"""The `[chemical_cleaning]` section."""

from typing import Self

from pydantic import model_validator

from controller.settings.quantities import Duration, Span
from controller.settings.tables import Settings, invalid


class MaintenanceSettings(Settings):
    """The PLC's own maintenance clean."""

    duration: Duration
    """For which the train is out of service."""
    interval: Span[Duration]
    """From one clean to the next."""

    @model_validator(mode="after")
    def _leaves_time_to_filter(self) -> Self:
        if self.interval[0] <= self.duration:
            raise invalid([(("interval",), "its lower end must be longer than the duration")])
        return self


class ChemicalCleaningSettings(Settings):
    maintenance: MaintenanceSettings | None = None
