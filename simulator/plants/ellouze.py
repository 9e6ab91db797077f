"""The constant-flux pilot of Ellouze et al. (2023)."""

from controller.models.ellouze import PILOT_TEMPERATURE_C, EllouzeParameters, cake_after, mean_cake
from controller.models.water import darcy_tmp_pa, viscosity_pa_s
from controller.settings.units import MBAR
from controller.signals import BACKWASH, FILTER, Phase
from simulator.plants.base import DataSheet, Plant

SHEET = DataSheet(
    area_m2=1.5,
    operation="constant-flux",
    flux_m_s=2.71e-6,
    backwash_flux_m_s=5.66e-6,
    gas_m_s=0.0,
    solids_kg_m3=2.184,
    filter_time_s=600.0,
    clean_time_s=45.0,
    tmp_max_pa=600 * MBAR,
)
PAPER = EllouzeParameters()


class EllouzePlant(Plant):
    """Cake alone, solved exactly. Gas has no effect on it, nor in the paper has relaxation."""

    def __init__(
        self,
        parameters: EllouzeParameters = PAPER,
        sheet: DataSheet = SHEET,
        relax_efficiency_per_s: float = 0.0,
    ) -> None:
        super().__init__(sheet)
        self._relax_efficiency_per_s = relax_efficiency_per_s
        self.parameters = parameters
        self.temperature_c = PILOT_TEMPERATURE_C
        self._cake_kg_m2 = parameters.initial_cake_kg_m2

    def advance(self, duration_s: float, phase: Phase, flux_m_s: float, gas_m_s: float) -> None:
        membrane, specific, efficiency, shear, _ = self.parameters
        growth = decay = 0.0
        if phase is FILTER:
            growth = self.sheet.solids_kg_m3 * self.solids_factor * flux_m_s
            decay = growth * shear
        elif phase is BACKWASH and self.sheet.backwash_flux_m_s:
            flux_m_s, decay = -self.sheet.backwash_flux_m_s, efficiency
        else:
            flux_m_s, decay = 0.0, self._relax_efficiency_per_s
        viscosity = viscosity_pa_s(self.temperature_c)
        mean = mean_cake(self._cake_kg_m2, growth, decay, duration_s)
        self._cake_kg_m2 = cake_after(self._cake_kg_m2, growth, decay, duration_s)
        self.flux_m_s = flux_m_s
        self.tmp_pa = darcy_tmp_pa(flux_m_s, viscosity, membrane + self.cake_resistance_per_m)
        mean_tmp_pa = darcy_tmp_pa(flux_m_s, viscosity, membrane + specific * mean)
        volume_m = flux_m_s * duration_s
        self._account(duration_s, volume_m, mean_tmp_pa * volume_m, gas_m_s)

    @property
    def cake_kg_m2(self) -> float:
        return self._cake_kg_m2

    @property
    def cake_resistance_per_m(self) -> float:
        return self.parameters.specific_cake_resistance_m_kg * self._cake_kg_m2
