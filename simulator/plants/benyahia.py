"""The anaerobic constant-TMP pilot of Benyahia et al. (2024)."""

import math

from controller.models.benyahia import (
    CLEAN,
    BenyahiaParameters,
    Liquor,
    apparent_resistance_per_m,
    blockage,
    filtered,
    foulants_kg_m3,
    liquor_after,
    relaxed,
)
from controller.models.water import viscosity_pa_s
from controller.settings.units import LMH, M_PER_H, MBAR
from controller.signals import FILTER, Phase
from simulator.plants.base import DataSheet, Plant

PAPER = BenyahiaParameters()
TEMPERATURE_C = 20.0719  # where water's viscosity is the paper's 1 mPa·s
SHEET = DataSheet(
    area_m2=1.0,
    operation="constant-tmp",
    flux_m_s=48.65 * LMH,
    backwash_flux_m_s=None,
    gas_m_s=1.0 * M_PER_H,
    solids_kg_m3=2.0,
    filter_time_s=630.0,
    clean_time_s=90.0,
    tmp_max_pa=2000 * MBAR,
    tmp_pa=1500 * MBAR,
    tmp_noise_pa=2 * MBAR,
    flux_noise_m_s=0.05 * LMH,
)
_LONGEST_STEP_S = 10.0  # the biology's fastest time constant is some minutes


class BenyahiaPlant(Plant):
    """Cake, pores and the AM2b biology, or else a `steady_liquor` that never changes.

    The pump holds the data sheet's TMP whatever the flux setpoint. Gas acts while it filters, and
    every other phase is a relaxation.
    """

    def __init__(
        self,
        parameters: BenyahiaParameters = PAPER,
        sheet: DataSheet = SHEET,
        steady_liquor: Liquor | None = None,
    ) -> None:
        super().__init__(sheet)
        self.parameters = parameters
        self.temperature_c = TEMPERATURE_C
        self.deposit = CLEAN
        self.liquor = steady_liquor or Liquor()
        self._is_alive = steady_liquor is None

    def advance(self, duration_s: float, phase: Phase, flux_m_s: float, gas_m_s: float) -> None:
        self.tmp_pa = (self.sheet.tmp_pa or 0.0) if phase is FILTER else 0.0
        drive_per_s = self.tmp_pa / viscosity_pa_s(self.temperature_c)
        steps = math.ceil(duration_s / _LONGEST_STEP_S)
        volume_m = 0.0
        for _ in range(steps):
            volume_m += self._step(duration_s / steps, drive_per_s, gas_m_s)
        self.flux_m_s = drive_per_s / self._resistance_per_m()
        self._account(duration_s, volume_m, self.tmp_pa * volume_m, gas_m_s)

    def _step(self, step_s: float, drive_per_s: float, gas_m_s: float) -> float:
        """Foul in the liquor of half a step on, then move the liquor by the permeate drawn."""
        membrane, start, halfway = self.parameters, self.liquor, self.liquor
        flux_m_s = drive_per_s / self._resistance_per_m() if drive_per_s else None
        if self._is_alive:
            halfway = liquor_after(membrane, start, start, flux_m_s, step_s / 2.0)
        if drive_per_s:
            to_cake, to_pores = foulants_kg_m3(membrane, halfway)
            foulants = to_cake * self.solids_factor, to_pores
            self.deposit, volume_m = filtered(
                membrane, self.deposit, foulants, drive_per_s, gas_m_s, step_s
            )
            flux_m_s = volume_m / step_s
        else:
            self.deposit, volume_m = relaxed(membrane, self.deposit, step_s), 0.0
        if self._is_alive:
            self.liquor = liquor_after(membrane, start, halfway, flux_m_s, step_s)
        return volume_m

    def _resistance_per_m(self) -> float:
        return apparent_resistance_per_m(self.parameters, self.deposit.cake, self.deposit.pores)

    @property
    def open_area_flux_m_s(self) -> float:
        """The paper's J: the flow over the area that is still open, which no meter shows."""
        return self.flux_m_s * blockage(self.parameters, self.deposit.cake, self.deposit.pores)

    @property
    def cake_kg_m2(self) -> float:
        return self.deposit.cake

    @property
    def cake_resistance_per_m(self) -> float:
        """The resistance that would go with the cake."""
        bare = apparent_resistance_per_m(self.parameters, 0.0, self.deposit.pores)
        return self._resistance_per_m() - bare

    @property
    def irreversible_resistance_per_m(self) -> float:
        _, _, cake_floor, pore_floor = self.deposit
        lasting = apparent_resistance_per_m(self.parameters, cake_floor, pore_floor)
        return lasting - self.parameters.membrane_resistance_per_m
