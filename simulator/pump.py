"""A permeate pump that lags, droops and pulsates, and so changes a plant's true flow."""

import math
from collections.abc import Callable

from controller.signals import BACKWASH, FILTER, Phase
from simulator.channel import PULSATION_RAD_S
from simulator.flaws import DROOP_REFERENCE_PA, Flaws
from simulator.plants.base import Plant
from simulator.timeline import TOLERANCE_S

_FINE_STEP_S = 0.5  # while the flow moves
_COARSE_STEP_S = 10.0
_OWN_RAMP_S = 5.0  # what a plant may take to reach a new flow by itself
_LAGS_TO_SETTLE = 6.0  # leaves a quarter of a percent
_NOTABLE_SHARE = 0.01  # of the usual flux
_STALL_SHARE = 0.05  # likewise: a pump that is told to stop stands still below it


class Pump:
    """Runs `plant` in steps that are short enough for `on_step(elapsed_s)` to draw straight lines.

    `on_step` sees the plant without its ripple, which is too quick for any step and adds nothing
    to the volume. `ripple` puts it on the plant's signals.
    """

    def __init__(self, plant: Plant, flaws: Flaws) -> None:
        self.on_step: Callable[[float], None] = lambda elapsed_s: None
        self._plant, self._flaws = plant, flaws
        self._wanted_m_s = self._driven_m_s = plant.sheet.flux_m_s
        self._phase, self._gas_m_s = FILTER, plant.sheet.gas_m_s
        self._moving_s = self._pa_per_flux = 0.0
        self._jump()

    def run(self, duration_s: float, phase: Phase, flux_m_s: float, gas_m_s: float) -> None:
        self._phase, self._gas_m_s = phase, gas_m_s
        self._aim(flux_m_s)
        fine_s, coarse_s = (s * self._plant.coarseness for s in (_FINE_STEP_S, _COARSE_STEP_S))
        while True:
            is_moving = self._moving_s > TOLERANCE_S
            step_s = min(duration_s, min(fine_s, self._moving_s) if is_moving else coarse_s)
            self._moving_s -= step_s
            if step_s and self._driven_m_s != self._wanted_m_s:
                self._lag(step_s)
            else:
                self._drive(step_s, self._driven_m_s)
            self.on_step(step_s)
            if step_s and self._driven_m_s != self._wanted_m_s and self._moving_s <= TOLERANCE_S:
                self._jump()
            duration_s -= step_s
            if duration_s <= 0.0:
                return

    def ripple(self, time_s: float) -> None:
        if share := self._flaws.pulsation:
            self._drive(0.0, self._driven_m_s * (1.0 + share * math.sin(PULSATION_RAD_S * time_s)))

    def _aim(self, flux_m_s: float) -> None:
        sheet, lag_s = self._plant.sheet, self._flaws.flow_lag_s
        if self._phase is not FILTER:
            flux_m_s = -(sheet.backwash_flux_m_s or 0.0) if self._phase is BACKWASH else 0.0
        elif sheet.tmp_pa:
            flux_m_s = sheet.flux_m_s
        if flux_m_s == self._wanted_m_s:
            return
        self._wanted_m_s, short = flux_m_s, abs(flux_m_s - self._driven_m_s) / sheet.flux_m_s
        if lag_s and not flux_m_s:
            self._moving_s = lag_s * math.log(max(short / _STALL_SHARE, 1.0))
        elif short > _NOTABLE_SHARE:
            self._moving_s = _OWN_RAMP_S + _LAGS_TO_SETTLE * lag_s
        if not lag_s:
            self._jump()

    def _lag(self, step_s: float) -> None:
        """The plant gets the exact mean flow of the step, and then shows the flow at its end."""
        lag_s, short_m_s = self._flaws.flow_lag_s, self._wanted_m_s - self._driven_m_s
        gained_m_s = -short_m_s * math.expm1(-step_s / lag_s)
        self._drive(step_s, self._wanted_m_s - gained_m_s * lag_s / step_s)
        self._driven_m_s += gained_m_s
        self._drive(0.0, self._driven_m_s)

    def _jump(self) -> None:
        self._driven_m_s = self._wanted_m_s
        if self._flaws.droop:
            self._drive(0.0, self._driven_m_s)  # finds the resistance that it droops against
        self._drive(0.0, self._driven_m_s)
        self.on_step(0.0)

    def _drive(self, duration_s: float, flux_m_s: float) -> None:
        """With droop, J = J_set·(1 − droop·TMP / 100 mbar), where TMP is in proportion to J."""
        plant, droop = self._plant, self._flaws.droop
        if droop:
            flux_m_s /= 1.0 + droop * self._pa_per_flux * abs(flux_m_s) / DROOP_REFERENCE_PA
        plant.drive(duration_s, self._phase, flux_m_s, self._gas_m_s)
        if droop and flux_m_s and plant.flux_m_s:
            felt_m_s = flux_m_s if plant.sheet.tmp_pa else plant.flux_m_s
            self._pa_per_flux = abs(plant.tmp_pa / felt_m_s)
