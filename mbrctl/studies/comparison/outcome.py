"""What a run on a simulated plant came to, by the plant's true state."""

import math
from dataclasses import dataclass, field
from typing import Any

from controller.models.cost import Bill, Prices, used_share
from controller.settings.chemical_cleaning import MaintenanceSettings
from controller.settings.control import ControlSettings
from controller.settings.quantities import Range
from controller.settings.rig import EnergySettings
from controller.settings.units import DAY, HOUR, KWH, LMH, M_PER_H, MBAR
from simulator.plants.base import Plant


@dataclass
class Outcome:
    name: str
    energy: EnergySettings
    plant: Plant
    settings: str = ""
    peak_tmp_pa: float = 0.0
    cleanings: int = 0
    tripped: bool = False
    trace: list[tuple[float, float, float]] = field(default_factory=list)
    """For each cycle: its end, its peak TMP and its mean gas rate."""
    _cycle_peak_pa: float = 0.0
    chemical_cleans_s: list[float] = field(default_factory=list)
    rig: ControlSettings | None = None
    """For its prices, its cleans and its tank."""
    planned_interval_s: float = math.inf
    """Between chemical cleans, where that is fixed."""
    _gas_mark: tuple[float, float] = (0.0, 0.0)

    def look(self) -> None:
        """Note the plant's TMP."""
        if self.plant.tmp_pa > self._cycle_peak_pa:
            self._cycle_peak_pa = self.plant.tmp_pa
            self.peak_tmp_pa = max(self.peak_tmp_pa, self._cycle_peak_pa)

    def count_cleaning(self) -> None:
        self.cleanings += 1
        now_s, gas_m = self.plant.time_s, self.plant.gas_volume_m
        (then_s, before_m), self._gas_mark = self._gas_mark, (now_s, gas_m)
        self.trace.append(
            (now_s, self._cycle_peak_pa, (gas_m - before_m) / ((now_s - then_s) or 1.0))
        )
        self._cycle_peak_pa = 0.0

    @property
    def spill_m(self) -> float:
        tank = self.plant.tank
        return tank.spill_volume_m if tank and self.rig and self.rig.tank else 0.0

    @property
    def spilled(self) -> float:
        """As a share of the inflow."""
        return self.spill_m / self.plant.tank.inflow_volume_m if self.plant.tank else 0.0

    @property
    def chemical_cleans(self) -> float:
        """The next one counts as far as it is used up."""
        clean, times_s = self.rig and self.rig.chemical_cleaning.maintenance, self.chemical_cleans_s
        if not isinstance(clean, MaintenanceSettings):
            return len(times_s)
        allowed_s = (clean.interval[0], Range(*clean.interval).clamp(self.planned_interval_s))
        return len(times_s) + used_share([0.0, *times_s], self.plant.time_s, allowed_s)

    @property
    def cost_per_m3(self) -> Bill | None:
        if self.rig is None or (prices := Prices.of(self.rig)) is None:
            return None
        cleans = prices.of_clean(self.rig.chemical_cleaning.maintenance).times(self.chemical_cleans)
        return prices.of_energy(self.total_j_m3).plus(Bill(*map(self._per_net_volume, cleans)))

    def _per_net_volume(self, j_m2: float) -> float:
        return j_m2 / self.plant.net_volume_m if self.plant.net_volume_m > 0.0 else math.inf

    @property
    def pump_j_m3(self) -> float:
        return self._per_net_volume(self.energy.pump_j_m2(self.plant.pump_energy_j_m2))

    @property
    def blower_j_m3(self) -> float:
        return self._per_net_volume(self.energy.blower_j_m2(self.plant.gas_volume_m))

    @property
    def total_j_m3(self) -> float:
        return self.pump_j_m3 + self.blower_j_m3

    @property
    def net_flux_m_s(self) -> float:
        return self.plant.net_volume_m / self.plant.time_s

    def as_json(self) -> dict[str, Any]:
        plant, bill = self.plant, self.cost_per_m3 or Bill(math.nan, math.nan, math.nan)
        area_m2 = self.rig.rig.area if self.rig else plant.sheet.area_m2
        numbers = {
            "pump_kwh_m3": self.pump_j_m3 / KWH,
            "blower_kwh_m3": self.blower_j_m3 / KWH,
            "total_kwh_m3": self.total_j_m3 / KWH,
            "net_flux_lmh": self.net_flux_m_s / LMH,
            "mean_gas_m_h": plant.gas_volume_m / plant.time_s / M_PER_H,
            "peak_tmp_mbar": self.peak_tmp_pa / MBAR,
            "irreversible_growth_per_m_d": plant.irreversible_resistance_per_m / plant.time_s * DAY,
            "cleanings_per_h": self.cleanings / plant.time_s * HOUR,
            "delivered_m3": plant.net_volume_m * area_m2,
            "spilled_m3": self.spill_m * area_m2,
            "spilled_percent": 100 * self.spilled,
            "chemical_cleans": self.chemical_cleans,
            "cost_per_m3": bill.total,
            **{f"{part}_cost_per_m3": cost for part, cost in bill._asdict().items()},
        }
        return {
            "name": self.name,
            "settings": self.settings,
            **{key: value if math.isfinite(value) else None for key, value in numbers.items()},
            "reversals": self.cleanings if plant.sheet.backwash_flux_m_s else 0,
            "tripped": self.tripped,
        }
