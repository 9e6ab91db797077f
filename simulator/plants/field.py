"""A family of hollow-fibre plants as they are run in the field.

Beyond Darcy's law, it shares no equation with the estimator.
"""

import copy
import math
import random
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

from controller.settings.quantities import Range
from controller.settings.rig import EnergySettings
from controller.settings.units import DAY, HOUR, LITRE, LMH, M_PER_H, MBAR, MINUTE
from controller.signals import BACKWASH, FILTER, Phase
from simulator.flaws import draw_flaws
from simulator.plants.base import MAINTENANCE_CLEAN, DataSheet, Plant
from simulator.plants.lasting import LAWS, YEAR, LastingFouling, Load, draw_lasting
from simulator.plants.tank import Sewer, TankSheet

_TANK = TankSheet(area_m2=1.2, level_m=Range(2.0, 2.5), peak_inflow_m3_s=780 * LITRE / HOUR)
_BACKWASH_M_S = 32 * LMH
SHEET = DataSheet(
    area_m2=30.0,
    operation="constant-flux",
    flux_m_s=18 * LMH,
    backwash_flux_m_s=_BACKWASH_M_S,
    gas_m_s=0.35 * M_PER_H,
    solids_kg_m3=9.0,
    filter_time_s=600.0,
    clean_time_s=30.0,
    tmp_max_pa=500 * MBAR,
    tmp_noise_pa=0.3 * MBAR,
    flux_noise_m_s=0.05 * LMH,
    gas_range_m_s=Range(0.2 * M_PER_H, 0.42 * M_PER_H),
    relax_time_s=60.0,
    tank=_TANK,
    energy=EnergySettings(pump_efficiency=0.6, blower_efficiency=0.4, blower_pressure="300 mbar"),  # type: ignore[arg-type]
)
_AIR_PULSES_S = ((10.0, 10.0), (10.0, 30.0))
_CIRCULATION_S = 40.0  # how long the liquor keeps moving after the air has changed
_CREEP_S = 2 * MINUTE  # how long the cake takes to yield to suction, and to swell again
_BINDING_PA = 100 * MBAR
_BOUND_RESISTANCE = 1.5  # times that of loose cake
_LIFT_SHARE = 0.25  # of the full backwash: less lifts no cake
_CAVITATION_PA = 900 * MBAR
_LONGEST_STEP_S = {True: 10.0, False: 2.5}  # in filtration, and in the much quicker cleaning
_WEATHER_STEP_S = 60.0
_LEFT_BY_MAINTENANCE = 0.02  # of the cake
_SETTLING_CYCLES = 12


class FieldParameters(NamedTuple):
    membrane_per_m: float
    critical_flux_m_s: float
    """At the usual gas rate and solids, and the plant's mean temperature."""
    half_gas_m_s: float
    """The gas rate that gives half of the critical flux that endless gas would."""
    knee_m_s: float
    """How widely the critical flux varies over the module."""
    sticking: float
    """The share of the solids that stays at any flux."""
    specific_resistance_m_kg: float
    doubling_pa: float
    """The suction that doubles the cake's resistance."""
    thin_kg_m2: float
    """What one usual filtration lays down."""
    relax_per_s: float
    backwash_per_s: float
    binding_per_s: float
    bound_relax_share: float
    bound_backwash_share: float
    lasting_per_s: float
    """Of filtration at the usual settings, as a share of the membrane's resistance."""
    mean_temperature_c: float
    """Of the first day."""
    temperature_swing_c: float
    solids_swing: float
    mean_inflow_m_s: float


def _viscosity_pa_s(temperature_c: float) -> float:
    return 1.002e-3 * math.exp(-0.0245 * (temperature_c - 20.0))


def _laden_flux_m_s(plant: FieldParameters, flux_m_s: float, critical_m_s: float) -> float:
    """The part of the flux whose solids stay: a trace, and all that is above the critical flux."""

    def above(flux_m_s: float) -> float:
        excess = (flux_m_s - critical_m_s) / plant.knee_m_s
        return plant.knee_m_s * (excess if excess > 30.0 else math.log1p(math.exp(excess)))

    return plant.sticking * flux_m_s + (1.0 - plant.sticking) * (above(flux_m_s) - above(0.0))


def draw_parameters(rng: random.Random) -> FieldParameters:
    """One plant, whose TMP rises by 0.1 to 1 mbar/min at the data sheet's settings."""
    uniform = rng.uniform
    membrane_per_m = uniform(0.9e12, 1.7e12)
    plant = FieldParameters(
        membrane_per_m=membrane_per_m,
        critical_flux_m_s=uniform(1.0, 1.2) * SHEET.flux_m_s,
        half_gas_m_s=uniform(0.4, 1.0) * M_PER_H,
        knee_m_s=uniform(1.0, 2.0) * LMH,
        sticking=uniform(0.01, 0.03),
        specific_resistance_m_kg=0.0,
        doubling_pa=uniform(300.0, 800.0) * MBAR,
        thin_kg_m2=0.0,
        relax_per_s=uniform(0.012, 0.025),
        backwash_per_s=uniform(0.035, 0.07),
        binding_per_s=1.0 / (uniform(1.0, 3.0) * HOUR),
        bound_relax_share=uniform(0.03, 0.1),
        bound_backwash_share=uniform(0.3, 0.6),
        lasting_per_s=uniform(0.015, 0.05) / DAY,
        mean_temperature_c=uniform(12.0, 24.0),
        temperature_swing_c=uniform(0.5, 1.5),
        solids_swing=uniform(0.03, 0.1),
        mean_inflow_m_s=uniform(13.0, 15.0) * LMH,
    )
    rise_pa_s = 0.15 * 3.5 ** rng.random() * MBAR / MINUTE  # compression adds to this
    laid_kg_m2_s = SHEET.solids_kg_m3 * _laden_flux_m_s(
        plant, SHEET.flux_m_s, plant.critical_flux_m_s
    )
    drag_pa_m = _viscosity_pa_s(plant.mean_temperature_c) * SHEET.flux_m_s
    return plant._replace(
        specific_resistance_m_kg=rise_pa_s / (drag_pa_m * laid_kg_m2_s),
        thin_kg_m2=laid_kg_m2_s * SHEET.filter_time_s,
    )


class _Seasons:
    """How far the year has taken the temperature and the sludge from their first day's."""

    def __init__(self, rng: random.Random) -> None:
        self._swing_c, self._solids_swing = rng.uniform(2.0, 4.0), rng.uniform(0.03, 0.1)
        self._sludge_swing, self._sludge_s = rng.uniform(0.1, 0.25), rng.uniform(20.0, 60.0) * DAY
        self._year_angle, self._sludge_angle = (rng.uniform(0.0, math.tau) for _ in range(2))

    def at(self, time_s: float) -> tuple[float, float, float]:
        """The rise in °C, and the factors on the solids and on lasting fouling."""
        summer, spell = (
            math.sin(angle + math.tau * time_s / period_s) - math.sin(angle)
            for angle, period_s in ((self._year_angle, YEAR), (self._sludge_angle, self._sludge_s))
        )
        stickiness = math.exp(self._sludge_swing * (spell - summer))
        return self._swing_c * summer, 1.0 - self._solids_swing * summer, stickiness


class FieldPlant(Plant):
    """A loose and a bound cake above a critical flux, with drawn instruments and a tank.

    With g for the gas rate as the liquor feels it, 40 s late, and p for the suction, 2 min late:

    - the critical flux J_c goes as g / (g + g_half), and falls in cold or thick sludge;
    - loose cake arrives at C·(sticking·J + softplus(J − J_c)), and binds in proportion to p;
    - with no suction it leaves at r·m·√(m_thin / (m_thin + all cake)), so a thick cake is slow to
      go. Air gives r in proportion to g, and a backwash adds to it above a quarter of its flux;
    - air hardly moves the bound cake, and a backwash does;
    - the cake resists by α·(1 + p / p_double)·(loose + 1.5·bound);
    - `lasting` fouling adds its resistance, and lowers J_c by the area that it blocks.

    Neither `tank` nor `pulsed_air` nor other `flaws` changes the rest of what a seed draws.
    """

    def __init__(self, seed: int = 0, *, tank: bool = True, pulsed_air: bool | None = None) -> None:
        rng = random.Random(f"field {seed}")
        self.parameters = draw_parameters(rng)
        pulse_s, is_pulsed = rng.choice(_AIR_PULSES_S), rng.random() < 1 / 3
        is_pulsed = is_pulsed if pulsed_air is None else pulsed_air
        super().__init__(
            replace(SHEET, tank=_TANK if tank else None, air_pulse_s=pulse_s if is_pulsed else None)
        )
        self.flaws = draw_flaws(random.Random(f"field instruments {seed}"))
        self._sewer = Sewer(
            random.Random(f"field weather {seed}"),
            self.parameters.mean_inflow_m_s,
            _TANK.peak_inflow_m3_s / SHEET.area_m2,
        )
        self._seasons = _Seasons(random.Random(f"field seasons {seed}"))
        self._loose_kg_m2 = self._bound_kg_m2 = self._left_kg_m2 = self._cake_per_m = 0.0
        self._suction_pa, self._felt_gas_m_s = 0.0, SHEET.gas_m_s
        self._weather_s, drawn = 0.0, draw_lasting(seed)
        self.lasting = LastingFouling(drawn, 0.0, 1.0)
        self._update_weather()
        usual = fmean(map(LAWS[drawn.law], self._usual_loads()))
        self.lasting = LastingFouling(drawn, self.parameters.lasting_per_s, usual)

    def _usual_loads(self) -> list[Load]:
        """Those of a filtration at the data sheet's settings, on a copy that has settled."""
        twin, loads = copy.deepcopy(self), list[Load]()
        twin.sheet, twin._weather_s = replace(SHEET, tank=None), math.inf
        for _ in range(_SETTLING_CYCLES):
            twin.advance(SHEET.clean_time_s, BACKWASH, 0.0, SHEET.gas_m_s)
            loads.clear()
            for _ in range(round(SHEET.filter_time_s / MINUTE)):
                twin.advance(MINUTE, FILTER, SHEET.flux_m_s, SHEET.gas_m_s)
                loads.append(
                    Load(twin.flux_m_s, twin.cake_kg_m2, twin._left_kg_m2, twin._suction_pa)
                )
        return loads

    def _update_weather(self) -> None:
        plant, sewer, now_s = self.parameters, self._sewer, self.time_s
        angle, rain = sewer.day_angle(now_s), sewer.rain(now_s)
        season_c, thickness, self._stickiness = self._seasons.at(now_s)
        self.lasting.age(now_s - self._weather_s)
        warmth_c = season_c + plant.temperature_swing_c * math.sin(angle - 0.5) - 2.0 * rain
        self.temperature_c = plant.mean_temperature_c + warmth_c
        self._viscosity_pa_s = _viscosity_pa_s(self.temperature_c)
        self._load = thickness * (1.0 + plant.solids_swing * math.sin(angle - 1.0))
        usual_share = SHEET.gas_m_s / (SHEET.gas_m_s + plant.half_gas_m_s)
        self._utmost_critical_m_s = plant.critical_flux_m_s / usual_share * (1.0 + 0.015 * warmth_c)
        if self.tank:
            self.tank.inflow_m_s = sewer.inflow_m_s(now_s)
        self._weather_s = now_s

    @property
    def critical_flux_m_s(self) -> float:
        """Now, under the gas of the last minute or so."""
        gas_m_s, thickness = self._felt_gas_m_s, self._load * self.solids_factor
        share = gas_m_s / (gas_m_s + self.parameters.half_gas_m_s)
        crowding = 1.0 + self.lasting.parameters.blocking * self.lasting.share
        return self._utmost_critical_m_s * share / ((0.75 + 0.25 * thickness) * crowding)

    def soak(self, dose_kg_s_m3: float) -> None:
        super().soak(dose_kg_s_m3)
        self.lasting.soak(dose_kg_s_m3)
        kept = _LEFT_BY_MAINTENANCE ** (dose_kg_s_m3 / MAINTENANCE_CLEAN.dose)
        self._loose_kg_m2, self._bound_kg_m2 = kept * self._loose_kg_m2, kept * self._bound_kg_m2
        self._cake_per_m *= kept

    def advance(self, duration_s: float, phase: Phase, flux_m_s: float, gas_m_s: float) -> None:
        if phase is not FILTER:
            flux_m_s = -(self.sheet.backwash_flux_m_s or 0.0) if phase is BACKWASH else 0.0
        self.drive(duration_s, phase, flux_m_s, gas_m_s)

    def drive(self, duration_s: float, phase: Phase, flux_m_s: float, gas_m_s: float) -> None:
        longest_s = _LONGEST_STEP_S[flux_m_s > 0.0] * self.coarseness
        while duration_s > 0.0:
            step_s = duration_s if duration_s < longest_s else longest_s
            self._step(step_s, flux_m_s, gas_m_s)
            duration_s -= step_s
        pa_per_flux = self._pa_per_flux()
        self.flux_m_s = min(flux_m_s, _CAVITATION_PA / pa_per_flux)
        self.tmp_pa = self.flux_m_s * pa_per_flux
        self.gas_m_s = gas_m_s
        if pulse_s := self.sheet.air_pulse_s:
            on_s, cycle_s = pulse_s[0], sum(pulse_s)
            self.gas_m_s = gas_m_s * cycle_s / on_s if self.time_s % cycle_s < on_s else 0.0

    def _step(self, step_s: float, flux_m_s: float, gas_m_s: float) -> None:
        plant, before_pa_per_flux = self.parameters, self._pa_per_flux()
        flux_m_s = min(flux_m_s, _CAVITATION_PA / before_pa_per_flux)
        if pulse_s := self.sheet.air_pulse_s:
            gas_m_s *= _pulsed_share(self.time_s, step_s, *pulse_s)
        self._felt_gas_m_s -= (gas_m_s - self._felt_gas_m_s) * math.expm1(-step_s / _CIRCULATION_S)
        suction_pa = flux_m_s * before_pa_per_flux if flux_m_s > 0.0 else 0.0
        self._suction_pa -= (suction_pa - self._suction_pa) * math.expm1(-step_s / _CREEP_S)
        if flux_m_s > 0.0:
            self._foul(step_s, flux_m_s)
        if flux_m_s < _LIFT_SHARE * SHEET.flux_m_s:
            self._clean(step_s, flux_m_s)
        self._cake_per_m = (
            plant.specific_resistance_m_kg
            * (1.0 + self._suction_pa / plant.doubling_pa)
            * (self._loose_kg_m2 + _BOUND_RESISTANCE * self._bound_kg_m2)
        )
        power_w_m2 = flux_m_s * flux_m_s * (before_pa_per_flux + self._pa_per_flux()) / 2.0
        self._account(step_s, flux_m_s * step_s, power_w_m2 * step_s, gas_m_s)
        if self.time_s >= self._weather_s + _WEATHER_STEP_S:
            self._update_weather()

    def _foul(self, step_s: float, flux_m_s: float) -> None:
        plant = self.parameters
        solids_kg_m3 = self.sheet.solids_kg_m3 * self._load * self.solids_factor
        laid_kg_m2 = (
            solids_kg_m3 * _laden_flux_m_s(plant, flux_m_s, self.critical_flux_m_s) * step_s
        )
        binding = plant.binding_per_s * self._suction_pa / _BINDING_PA * step_s
        bound_kg_m2 = binding * self._loose_kg_m2
        self._loose_kg_m2 += laid_kg_m2 - bound_kg_m2
        self._bound_kg_m2 += bound_kg_m2
        load = Load(flux_m_s, self.cake_kg_m2, self._left_kg_m2, self._suction_pa)
        self.lasting.foul(step_s, load, self._stickiness)

    def _clean(self, step_s: float, flux_m_s: float) -> None:
        """The last of the suction holds the cake against the air."""
        plant = self.parameters
        free = min(1.0, 1.0 - flux_m_s / (_LIFT_SHARE * SHEET.flux_m_s))
        by_air = plant.relax_per_s * free * self._felt_gas_m_s / SHEET.gas_m_s
        lift = max(0.0, -flux_m_s / _BACKWASH_M_S - _LIFT_SHARE) / (1.0 - _LIFT_SHARE)
        by_water = plant.backwash_per_s * lift
        dose_s = step_s * math.sqrt(plant.thin_kg_m2 / (plant.thin_kg_m2 + self.cake_kg_m2))
        self._loose_kg_m2 *= math.exp(-(by_air + by_water) * dose_s)
        self._bound_kg_m2 *= math.exp(
            -(plant.bound_relax_share * by_air + plant.bound_backwash_share * by_water) * dose_s
        )
        self._left_kg_m2 = self.cake_kg_m2

    def _pa_per_flux(self) -> float:
        fouled_per_m = self.parameters.membrane_per_m * (1.0 + self.lasting.share)
        return self._viscosity_pa_s * (fouled_per_m + self._cake_per_m)

    @property
    def cake_kg_m2(self) -> float:
        return self._loose_kg_m2 + self._bound_kg_m2

    @property
    def cake_resistance_per_m(self) -> float:
        return self._cake_per_m

    @property
    def irreversible_resistance_per_m(self) -> float:
        return self.parameters.membrane_per_m * self.lasting.share


def _pulsed_share(start_s: float, step_s: float, on_s: float, off_s: float) -> float:
    """The gas of one step, over that of the same step at the mean rate."""
    cycle_s = on_s + off_s
    into_s = start_s % cycle_s
    cycles, last_s = divmod(into_s + step_s, cycle_s)
    return (cycles * on_s + min(last_s, on_s) - min(into_s, on_s)) / step_s * cycle_s / on_s
