"""The baselines' control laws, and what they are asked to do."""

import math
from typing import NamedTuple

from controller.settings.chemical_cleaning import MaintenanceSettings
from controller.settings.quantities import Range
from controller.settings.rig import TankSettings
from controller.settings.units import HOUR, LMH, LMH_PER_BAR, M_PER_H, MBAR, format_duration


class Law(NamedTuple):
    """A timer and a gas rate, to which a trigger, a rule for the gas and cleans can be added."""

    filter_s: float
    clean_s: float
    gas_m_s: float
    trigger_pa: float = math.inf
    rise_pa: float = math.inf
    setpoint_pa: float | None = None
    """For a PI loop from the cycle's peak TMP to the logarithm of the gas rate."""
    gain: float = 0.0
    reset_s: float = HOUR
    gas_per_flux: float = 0.0
    follows_trend: bool = False
    """Whether the trend of permeability moves the gas each day."""
    interval_s: float = math.inf
    """Between maintenance cleans."""
    least_permeability: float = 0.0
    """At 20 °C, in m/s/Pa. Below it a maintenance clean comes early."""

    def describe(self) -> str:
        parts = [f"{format_duration(self.filter_s)} / {format_duration(self.clean_s)}"]
        if self.trigger_pa < math.inf:
            parts.append(f"trigger {self.trigger_pa / MBAR:.0f} mbar")
        if self.rise_pa < math.inf:
            parts.append(f"rise {self.rise_pa / MBAR:.3g} mbar")
        if self.setpoint_pa:
            parts.append(f"TMP {self.setpoint_pa / MBAR:.0f} mbar, gain {self.gain:.2g}")
        elif self.gas_per_flux:
            parts.append(f"gas {10 * self.gas_per_flux * LMH / M_PER_H:.3g} m/h for each 10 LMH")
        elif self.gas_m_s:
            parts.append(f"gas {'up to ' * self.follows_trend}{self.gas_m_s / M_PER_H:.2g} m/h")
        if self.least_permeability:
            parts.append(f"a clean below {self.least_permeability / LMH_PER_BAR:.0f} LMH/bar")
        elif self.interval_s < math.inf:
            parts.append(f"a clean every {format_duration(self.interval_s)}")
        return ", ".join(parts)


class Duty(NamedTuple):
    """What every baseline must do. With a demand, its flux is trimmed to deliver exactly that."""

    duration_s: float
    flux_m_s: float
    shortest_filter_s: float
    tmp_max_pa: float
    demand_m_s: float | None
    fluxes: Range
    gases: Range
    ceiling_pa: float
    tank: TankSettings | None = None
    """If there is one, the flux follows its level as it does under a policy."""
    maintenance: MaintenanceSettings | None = None
    backwash_tmp_max_pa: float = math.inf
    area_m2: float = 1.0

    @property
    def is_season(self) -> bool:
        """Baselines then have the plant's own pump, and the protections that a policy has."""
        return self.tank is not None or self.maintenance is not None
