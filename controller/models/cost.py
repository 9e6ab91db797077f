"""What running a membrane costs: electricity, cleans, and the life that their chlorine uses up."""

from collections.abc import Sequence
from typing import NamedTuple, Self

from controller.settings.chemical_cleaning import CleanSettings
from controller.settings.control import ControlSettings
from controller.settings.units import KWH


class Bill(NamedTuple):
    """For each m² of membrane, in the currency of `[cost]`."""

    electricity: float = 0.0
    cleans: float = 0.0
    membrane: float = 0.0

    @property
    def total(self) -> float:
        return self.electricity + self.cleans + self.membrane

    def plus(self, other: "Bill") -> "Bill":
        return Bill(*(a + b for a, b in zip(self, other, strict=True)))

    def times(self, factor: float) -> "Bill":
        return Bill(*(factor * part for part in self))


class Prices(NamedTuple):
    per_j: float
    per_dose: float
    """The share of the membrane's price that each kg·s/m³ of chlorine uses up."""
    area_m2: float

    @classmethod
    def of(cls, settings: ControlSettings) -> Self | None:
        if (cost := settings.cost) is None:
            return None
        per_dose = cost.membrane_per_m2 / (cost.chlorine_tolerance or 1.0)
        return cls(cost.electricity_per_kwh / KWH, per_dose, settings.rig.area)

    def of_energy(self, energy_j_m2: float) -> Bill:
        return Bill(self.per_j * energy_j_m2)

    def of_clean(self, clean: CleanSettings | None, dose_kg_s_m3: float | None = None) -> Bill:
        """The dose is the recipe's unless another is given."""
        if dose_kg_s_m3 is None:
            dose_kg_s_m3 = clean.dose_kg_s_m3 if clean else 0.0
        return Bill(0.0, clean.cost / self.area_m2 if clean else 0.0, self.per_dose * dose_kg_s_m3)


def used_share(times_s: Sequence[float], now_s: float, allowed_s: tuple[float, float]) -> float:
    """How much of the next clean is used up. `times_s` are the start, and then each clean.

    It is taken to come after the same interval as the last, or else after the longest.
    """
    interval_s = times_s[-1] - times_s[-2] if len(times_s) > 1 else allowed_s[1]
    return min((now_s - times_s[-1]) / max(interval_s, allowed_s[0]), 1.0)
