"""What every simulated plant offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from controller.settings.rig import EnergySettings, Operation
from controller.settings.units import HOUR, MINUTE
from controller.signals import BACKWASH, FILTER, Phase
from simulator.flaws import Flaws
from simulator.plants.tank import Tank, TankSheet

Meter = Literal["demand", "pump_power", "blower_power"]


class Recipe(NamedTuple):
    """A chemical clean."""

    duration_s: float
    chlorine_kg_m3: float

    @property
    def dose(self) -> float:
        return self.duration_s * self.chlorine_kg_m3


MAINTENANCE_CLEAN, RECOVERY_CLEAN = Recipe(45 * MINUTE, 0.4), Recipe(2 * HOUR, 3.0)


@dataclass(frozen=True)
class DataSheet:
    """What an owner knows of a plant, and the settings of its PLC's own timer."""

    area_m2: float
    operation: Operation
    flux_m_s: float
    """The usual flux; at constant TMP, that of the clean membrane."""
    backwash_flux_m_s: float | None
    """None for a plant that relaxes instead."""
    gas_m_s: float
    solids_kg_m3: float
    filter_time_s: float
    clean_time_s: float
    tmp_max_pa: float
    tmp_pa: float | None = None
    """The pressure that a constant-TMP plant holds."""
    tmp_noise_pa: float = 50.0
    flux_noise_m_s: float = 0.0
    temperature_noise_c: float = 0.02
    tmp_offset_pa: float = 0.0
    tmp_resolution_pa: float = 0.0
    flux_resolution_m_s: float = 0.0
    gas_range_m_s: tuple[float, float] | None = None
    """What the supplier allows."""
    air_pulse_s: tuple[float, float] | None = None
    """The on and off times of a plant that pulses its air. Gas rates are then means."""
    tank: TankSheet | None = None
    energy: EnergySettings | None = None
    """The efficiencies of pump and blower, and the blower's pressure."""
    backwash_every: int = 1
    """Every so many of the timer's cleanings is a backwash, and the others are relaxations."""
    relax_time_s: float | None = None
    """Of those relaxations. By default it is `clean_time_s`."""
    extra_steps: tuple[tuple[str, float, int], ...] = ()
    """Pauses such as venting: a name, a duration, and after how many cleanings it comes."""
    follows_inflow: bool = False
    """Whether the PLC sets the flux by the tank's level while none is written."""
    level_interlock: bool = False
    """Whether the PLC stands by at low level even against a commanded phase."""
    meters: tuple[Meter, ...] = ()
    """Those that a reading holds without a socket. The servers have them all."""
    maintenance_clean: Recipe = MAINTENANCE_CLEAN
    recovery_clean: Recipe = RECOVERY_CLEAN

    @property
    def clean_phase(self) -> Phase:
        return Phase.RELAX if self.backwash_flux_m_s is None else Phase.BACKWASH

    @property
    def net_flux_m_s(self) -> float:
        """What the PLC's own timer delivers at the usual flux, extra steps aside."""
        filter_s = self.backwash_every * self.filter_time_s
        relax_s = (self.backwash_every - 1) * (self.relax_time_s or self.clean_time_s)
        volume_m = self.flux_m_s * filter_s - (self.backwash_flux_m_s or 0.0) * self.clean_time_s
        return volume_m / (filter_s + relax_s + self.clean_time_s)


class Plant(ABC):
    """A membrane with its pump and blower. Attributes are true values, which no controller sees.

    TMP and flux are negative in backwash. Totals run from the start and are per m² of membrane.
    """

    flaws = Flaws()
    """The instruments and pump that a virtual PLC gets, unless it is given others."""
    tank: Tank | None = None
    coarseness = 1.0
    """A search may lengthen the steps of `field`, and of a flawed pump, by this factor."""

    def __init__(self, sheet: DataSheet) -> None:
        self.sheet = sheet
        if sheet.tank:
            self.tank = Tank(sheet.tank, sheet.area_m2)
        self.time_s = 0.0
        self.tmp_pa = 0.0
        self.flux_m_s = 0.0
        self.temperature_c = 20.0
        self.gas_m_s = 0.0
        self.solids_factor = 1.0
        """Multiplies the solids that reach the membrane. Set it to make a shock."""
        self.net_volume_m = 0.0
        self.pump_energy_j_m2 = 0.0
        """Hydraulic."""
        self.gas_volume_m = 0.0
        self.chlorine_dose_kg_s_m3 = 0.0

    @abstractmethod
    def advance(self, duration_s: float, phase: Phase, flux_m_s: float, gas_m_s: float) -> None:
        """Run in `phase` at these setpoints. With no duration, only the signals are brought up."""

    def drive(self, duration_s: float, phase: Phase, flux_m_s: float, gas_m_s: float) -> None:
        """Run at this signed flux, which a flawed pump gives while it is told `phase`.

        `advance` takes a backwash's flux and a constant TMP from the data sheet. So for this call
        the sheet shows what the pump gives, with the TMP in proportion to the usual flux.
        """
        sheet = self.sheet
        if flux_m_s:
            phase = FILTER if flux_m_s > 0.0 else BACKWASH
        elif phase is FILTER or (phase is BACKWASH and sheet.backwash_flux_m_s):
            phase = Phase.STOP
        if flux_m_s < 0.0 and -flux_m_s != sheet.backwash_flux_m_s:
            self.sheet = replace(sheet, backwash_flux_m_s=-flux_m_s)
        elif flux_m_s > 0.0 and sheet.tmp_pa and flux_m_s != sheet.flux_m_s:
            self.sheet = replace(sheet, tmp_pa=sheet.tmp_pa * flux_m_s / sheet.flux_m_s)
        try:
            self.advance(duration_s, phase, flux_m_s if flux_m_s > 0.0 else sheet.flux_m_s, gas_m_s)
        finally:
            self.sheet = sheet

    def soak(self, dose_kg_s_m3: float) -> None:
        """Take this much chlorine, as concentration times time. Only `field` is changed by it."""
        self.chlorine_dose_kg_s_m3 += dose_kg_s_m3

    @property
    @abstractmethod
    def cake_kg_m2(self) -> float: ...

    @property
    @abstractmethod
    def cake_resistance_per_m(self) -> float: ...

    @property
    def irreversible_resistance_per_m(self) -> float:
        """The fouling that no backwash or relaxation removes."""
        return 0.0

    @property
    def electric_energy_j_m2(self) -> float:
        """That of pump and blower together, by the data sheet's efficiencies."""
        energy = self.sheet.energy or EnergySettings()
        return energy.pump_j_m2(self.pump_energy_j_m2) + energy.blower_j_m2(self.gas_volume_m)

    def _account(
        self, duration_s: float, volume_m: float, energy_j_m2: float, gas_m_s: float
    ) -> None:
        """Add one stretch to the totals."""
        self.time_s += duration_s
        self.net_volume_m += volume_m
        self.pump_energy_j_m2 += energy_j_m2
        self.gas_m_s = gas_m_s
        self.gas_volume_m += gas_m_s * duration_s
        if self.tank:
            self.tank.draw(duration_s, volume_m)
