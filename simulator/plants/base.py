"""What every simulated plant offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from controller.settings.rig import Operation
from controller.signals import Phase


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

    @property
    def clean_phase(self) -> Phase:
        return Phase.RELAX if self.backwash_flux_m_s is None else Phase.BACKWASH


class Plant(ABC):
    """A membrane with its pump and blower. Attributes are true values, which no controller sees.

    TMP and flux are negative in backwash. Totals run from the start and are per m² of membrane.
    """

    def __init__(self, sheet: DataSheet) -> None:
        self.sheet = sheet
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

    @abstractmethod
    def advance(self, duration_s: float, phase: Phase, flux_m_s: float, gas_m_s: float) -> None:
        """Run in `phase` at these setpoints. With no duration, only the signals are brought up."""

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

    def _account(
        self, duration_s: float, volume_m: float, energy_j_m2: float, gas_m_s: float
    ) -> None:
        """Add one stretch to the totals."""
        self.time_s += duration_s
        self.net_volume_m += volume_m
        self.pump_energy_j_m2 += energy_j_m2
        self.gas_m_s = gas_m_s
        self.gas_volume_m += gas_m_s * duration_s
