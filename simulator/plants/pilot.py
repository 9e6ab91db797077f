"""A family of scoured constant-flux plants that share no equation with the estimator."""

import math
import random
from dataclasses import replace
from typing import NamedTuple

from controller.settings.units import DAY, HOUR, LMH, M_PER_H, MBAR, MINUTE
from controller.signals import BACKWASH, FILTER, Phase
from simulator.plants.base import DataSheet, Plant

SHEET = DataSheet(
    area_m2=8.0,
    operation="constant-flux",
    flux_m_s=20 * LMH,
    backwash_flux_m_s=34 * LMH,
    gas_m_s=0.7 * M_PER_H,
    solids_kg_m3=8.0,
    filter_time_s=600.0,
    clean_time_s=45.0,
    tmp_max_pa=400 * MBAR,
    flux_noise_m_s=0.08 * LMH,
    tmp_resolution_pa=0.25 * MBAR,
    flux_resolution_m_s=0.05 * LMH,
)
_FULL_REVERSE_M_S = 34 * LMH
_COMPRESSION_PA = 200 * MBAR
_RECOMPRESSION_S = 15.0
_SHOCK_EDGE_S = 5 * MINUTE
_LONGEST_STEP_S = 10.0
_WEATHER_STEP_S = 30.0


class PilotParameters(NamedTuple):
    membrane_per_m: float
    specific_resistance_m_kg: float
    """Of the cake at no pressure."""
    compressibility: float
    half_capture_gas_m_s: float
    """The gas rate that keeps half of the arriving solids off the membrane at the usual flux."""
    capture_flux_exponent: float
    erosion_per_s: float
    backwash_per_s: float
    blocking_per_m: float
    """The share of open pores that each metre of permeate blocks on a bare membrane."""
    consolidation_per_s: float
    ramp_s: float
    """The time that the pump takes from rest to the usual flux."""
    mean_temperature_c: float
    temperature_swing_c: float
    load_swing: float
    start_of_day: float


def _capture(parameters: PilotParameters, flux_m_s: float, gas_m_s: float) -> float:
    """The share of the arriving solids that stays: gas lifts them off, and suction holds them."""
    lift: float = (gas_m_s / parameters.half_capture_gas_m_s) ** 1.5
    hold: float = (flux_m_s / SHEET.flux_m_s) ** parameters.capture_flux_exponent
    return hold / (hold + lift + 1e-12)


def draw_parameters(rng: random.Random) -> PilotParameters:
    """One plant. The cake's resistance is drawn so that best cycles span about 3 to 30 minutes."""

    def between(low: float, high: float) -> float:
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    plant = PilotParameters(
        membrane_per_m=between(0.6e12, 1.2e12),
        specific_resistance_m_kg=1.0,
        compressibility=rng.uniform(0.2, 0.6),
        half_capture_gas_m_s=between(0.08, 0.2) * M_PER_H,
        capture_flux_exponent=rng.uniform(0.5, 1.5),
        erosion_per_s=between(3e-5, 2e-4),
        backwash_per_s=between(0.008, 0.04),
        blocking_per_m=between(0.2, 1.0),
        consolidation_per_s=between(0.03, 0.15) / DAY,
        ramp_s=rng.uniform(1.0, 3.0),
        mean_temperature_c=rng.uniform(14.0, 26.0),
        temperature_swing_c=rng.uniform(1.0, 4.0),
        load_swing=rng.uniform(0.1, 0.3),
        start_of_day=rng.random(),
    )
    # How much faster a backwash strips resistance than filtration lays it down sets the cycle.
    growth_per_m_s = plant.backwash_per_s * plant.membrane_per_m / between(3.0, 200.0)
    arriving = SHEET.solids_kg_m3 * SHEET.flux_m_s * _capture(plant, SHEET.flux_m_s, SHEET.gas_m_s)
    return plant._replace(specific_resistance_m_kg=growth_per_m_s / arriving)


class PilotPlant(Plant):
    """Compressible cake, pore blocking and consolidation, under daily swings and solids shocks.

    With s = g / (g + 0.4 m/h) for the gas rate g, and w for the reverse flux over 34 LMH:

    - cake: dm/dt = capture·C·J − (erosion·s + backwash·(0.7 + 0.5·s)·w^1.5)·m²/(m + m_thin), and
      with no suction the erosion is twenty times stronger;
    - its resistance is α₀·(1 + p / 200 mbar)ⁿ·m, where p follows the suction with a lag of 15 s;
    - pores: dθ/dt = blocking·J·(1 − θ)·(0.2 + exp(−m / (3·m_thin))) − 0.002·w·θ;
    - consolidation turns cake into lasting resistance in proportion to p;
    - TMP = μ·J·(R_m / (1 − θ) + cake + consolidated).

    m_thin is the cake that resists a twentieth as much as the membrane.
    """

    def __init__(self, seed: int = 0, *, relaxes: bool = False) -> None:
        self._rng = rng = random.Random(f"pilot {seed}")
        self.parameters = draw_parameters(rng)
        sheet = replace(
            SHEET,
            tmp_noise_pa=rng.uniform(0.3, 1.0) * MBAR,
            tmp_offset_pa=rng.uniform(-2.0, 2.0) * MBAR,
        )
        super().__init__(
            replace(sheet, backwash_flux_m_s=None, clean_time_s=60.0) if relaxes else sheet
        )
        self._thin_kg_m2 = (
            0.05 * self.parameters.membrane_per_m / self.parameters.specific_resistance_m_kg
        )
        self._cake_kg_m2 = self._blocked = self._consolidated_per_m = self._pressure_pa = 0.0
        self._cake_per_m = self._load = self._viscosity_pa_s = self._weather_due_s = 0.0
        self._shock = self._draw_shock(2 * HOUR)
        self._update_weather()
        self.flux_m_s = sheet.flux_m_s

    def _draw_shock(self, after_s: float) -> tuple[float, float, float]:
        """Its start, its end and its factor on the solids: one in about 16 hours."""
        start_s = after_s + self._rng.uniform(0.0, 28 * HOUR)
        return start_s, start_s + self._rng.uniform(1.0, 2.5) * HOUR, self._rng.uniform(1.5, 2.2)

    def _update_weather(self) -> None:
        plant, now_s = self.parameters, self.time_s
        angle = math.tau * (now_s / DAY + plant.start_of_day)
        self.temperature_c = celsius = (
            plant.mean_temperature_c + plant.temperature_swing_c * math.sin(angle)
        )
        self._viscosity_pa_s = 1.78e-3 / (
            1.0 + 0.0337 * celsius + 0.000221 * celsius**2
        )  # Poiseuille
        if now_s > self._shock[1]:
            self._shock = self._draw_shock(now_s)
        start_s, end_s, factor = self._shock
        depth = max(0.0, min(1.0, min(now_s - start_s, end_s - now_s) / _SHOCK_EDGE_S))
        self._load = (1.0 + plant.load_swing * math.sin(angle + 1.0)) * (
            1.0 + (factor - 1.0) * depth
        )
        self._weather_due_s = now_s + _WEATHER_STEP_S

    def advance(self, duration_s: float, phase: Phase, flux_m_s: float, gas_m_s: float) -> None:
        if phase is BACKWASH:
            flux_m_s = -(self.sheet.backwash_flux_m_s or 0.0)
        elif phase is not FILTER:
            flux_m_s = 0.0
        while True:
            if self.time_s >= self._weather_due_s:
                self._update_weather()
            short_m_s = flux_m_s - self.flux_m_s
            ramping_s = abs(short_m_s) / SHEET.flux_m_s * self.parameters.ramp_s
            if ramping_s > 0.25:
                step_s = min(duration_s, ramping_s, 1.0)
                change_m_s = short_m_s * step_s / ramping_s
                self._step(
                    step_s, self.flux_m_s + change_m_s / 2.0, self.flux_m_s + change_m_s, gas_m_s
                )
            else:
                step_s = min(duration_s, _LONGEST_STEP_S)
                self._step(step_s, flux_m_s, flux_m_s, gas_m_s)
            duration_s -= step_s
            if duration_s <= 0.0:
                return

    def _step(self, step_s: float, flux_m_s: float, last_flux_m_s: float, gas_m_s: float) -> None:
        plant, cake, thin = self.parameters, self._cake_kg_m2, self._thin_kg_m2
        shear = gas_m_s / (gas_m_s + 0.4 * M_PER_H)
        loss_per_s = plant.erosion_per_s * shear
        before_per_m = self._total_per_m()
        if flux_m_s > 0.0:
            solids = self.sheet.solids_kg_m3 * self._load * self.solids_factor
            cake += _capture(plant, flux_m_s, gas_m_s) * solids * flux_m_s * step_s
            exposed = (1.0 - self._blocked) * (0.2 + math.exp(-cake / (3.0 * thin)))
            self._blocked += plant.blocking_per_m * flux_m_s * exposed * step_s
        else:
            reverse = -flux_m_s / _FULL_REVERSE_M_S
            loss_per_s = (
                20.0 * loss_per_s + plant.backwash_per_s * (0.7 + 0.5 * shear) * reverse**1.5
            )
            self._blocked *= math.exp(-0.002 * reverse * step_s)
        self._cake_kg_m2 = cake = cake * math.exp(-loss_per_s * cake / (cake + thin) * step_s)
        suction_pa = min(max(self.tmp_pa, 0.0), 1e5)
        self._pressure_pa -= (suction_pa - self._pressure_pa) * math.expm1(
            -step_s / _RECOMPRESSION_S
        )
        squeeze = self._pressure_pa / _COMPRESSION_PA
        self._cake_per_m = (
            plant.specific_resistance_m_kg * (1.0 + squeeze) ** plant.compressibility * cake
        )
        self._consolidated_per_m += plant.consolidation_per_s * squeeze * self._cake_per_m * step_s
        total_per_m = self._total_per_m()
        self.flux_m_s = last_flux_m_s
        self.tmp_pa = self._viscosity_pa_s * last_flux_m_s * total_per_m
        power_w_m2 = self._viscosity_pa_s * flux_m_s**2 * (before_per_m + total_per_m) / 2.0
        self._account(step_s, flux_m_s * step_s, power_w_m2 * step_s, gas_m_s)

    def _total_per_m(self) -> float:
        porous_per_m = self.parameters.membrane_per_m / (1.0 - self._blocked)
        return porous_per_m + self._cake_per_m + self._consolidated_per_m

    @property
    def cake_kg_m2(self) -> float:
        return self._cake_kg_m2

    @property
    def cake_resistance_per_m(self) -> float:
        return self._cake_per_m

    @property
    def irreversible_resistance_per_m(self) -> float:
        return self._consolidated_per_m
