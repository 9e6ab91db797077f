"""The air-scoured flat-sheet pilot of Pimentel et al. (2015)."""

import math

from controller.models.pimentel import (
    PAPER_AREA_M2,
    PimentelParameters,
    apparent_viscosity_pa_s,
    scour_efficiency_after,
    scoured_cake_after,
)
from controller.models.water import darcy_tmp_pa
from controller.settings.units import DAY, LMH, MBAR
from controller.signals import BACKWASH, FILTER, Phase
from simulator.plants.base import DataSheet, Plant

PAPER = PimentelParameters()
SHEET = DataSheet(
    area_m2=PAPER_AREA_M2,
    operation="constant-flux",
    flux_m_s=4.0 / DAY / PAPER_AREA_M2,
    backwash_flux_m_s=None,
    gas_m_s=30.0 / DAY,
    solids_kg_m3=8.0,
    filter_time_s=540.0,
    clean_time_s=60.0,
    tmp_max_pa=400 * MBAR,
    tmp_noise_pa=0.3 * MBAR,
    flux_noise_m_s=0.05 * LMH,
)
_LONGEST_STEP_S = 30.0  # over which the energy is a trapezoid and the temperature one value


class PimentelPlant(Plant):
    """Cake under a scour that weakens by the day, in water that warms and cools daily.

    Gas acts in every phase. A backwash is a relaxation unless the data sheet has a flux for it.
    """

    def __init__(
        self,
        parameters: PimentelParameters = PAPER,
        sheet: DataSheet = SHEET,
        mean_temperature_c: float = 20.0,
        temperature_swing_c: float = 2.0,
    ) -> None:
        super().__init__(sheet)
        self.parameters = parameters
        self.temperature_c = self._mean_temperature_c = mean_temperature_c
        self._temperature_swing_c = temperature_swing_c
        self._cake_kg_m2 = parameters.initial_cake_kg_m2

    def advance(self, duration_s: float, phase: Phase, flux_m_s: float, gas_m_s: float) -> None:
        growth = backwash_per_s = 0.0
        if phase is FILTER:
            growth = self.sheet.solids_kg_m3 * self.solids_factor * flux_m_s
        elif phase is BACKWASH and self.sheet.backwash_flux_m_s:
            flux_m_s = -self.sheet.backwash_flux_m_s
            backwash_per_s = self.parameters.backwash_efficiency_per_s
        else:
            flux_m_s = 0.0
        self.flux_m_s = flux_m_s
        while duration_s > _LONGEST_STEP_S:
            self._step(_LONGEST_STEP_S, growth, backwash_per_s, gas_m_s)
            duration_s -= _LONGEST_STEP_S
        self._step(duration_s, growth, backwash_per_s, gas_m_s)

    def _step(self, step_s: float, growth: float, backwash_per_s: float, gas_m_s: float) -> None:
        membrane, specific, efficiency, drift, saturation, coefficient, _, _ = self.parameters
        scour_per_s = gas_m_s * scour_efficiency_after(efficiency, drift, self.time_s + step_s / 2)
        before, flux_m_s = self._cake_kg_m2, self.flux_m_s
        cake = scoured_cake_after(before, growth, scour_per_s, saturation, backwash_per_s, step_s)
        warmth = math.sin(math.tau * (self.time_s + step_s) / DAY)
        self.temperature_c = self._mean_temperature_c + self._temperature_swing_c * warmth
        viscosity = apparent_viscosity_pa_s(self.temperature_c, coefficient)
        self._cake_kg_m2 = cake
        self.tmp_pa = darcy_tmp_pa(flux_m_s, viscosity, membrane + specific * cake)
        mean_tmp_pa = darcy_tmp_pa(flux_m_s, viscosity, membrane + specific * (before + cake) / 2)
        volume_m = flux_m_s * step_s
        self._account(step_s, volume_m, mean_tmp_pa * volume_m, gas_m_s)

    @property
    def scour_efficiency_per_m(self) -> float:
        """β now."""
        at_start, drift = self.parameters.scour_efficiency_per_m, self.parameters.scour_drift_per_s
        return scour_efficiency_after(at_start, drift, self.time_s)

    @property
    def cake_kg_m2(self) -> float:
        return self._cake_kg_m2

    @property
    def cake_resistance_per_m(self) -> float:
        return self.parameters.specific_cake_resistance_m_kg * self._cake_kg_m2
