"""What the membrane works in: the water's temperature, its solids and the tank's level."""

from controller.models.water import viscosity_pa_s
from controller.settings.rig import RigSettings
from controller.settings.units import HOUR
from controller.signals import Sample

_SOLIDS_SMOOTHING_S = HOUR  # on-line sensors are noisy, and solids change slowly
_LEVEL_SMOOTHING_S = 10.0  # against waves
_DEEPEST_TANK_M = 100.0


class Conditions:
    """Each is the last good value, or the rig file's."""

    def __init__(self, rig: RigSettings) -> None:
        self.temperature_c = rig.temperature
        self.viscosity_pa_s = viscosity_pa_s(rig.temperature)
        self.temperature_age_s = 0.0
        """How long its sensor has been bad."""
        self.solids_kg_m3 = rig.solids
        self.level_rise_m = 0.0
        """Since it was last set to zero."""
        self._level_m: float | None = None

    def take(self, sample: Sample) -> None:
        elapsed_s = sample.elapsed_s
        if sample.temperature_c is not None and sample.temperature_c != self.temperature_c:
            self.temperature_c = sample.temperature_c
            self.viscosity_pa_s = viscosity_pa_s(sample.temperature_c)
        lost = sample.temperature_c is None and "temperature" in sample.faults
        self.temperature_age_s = self.temperature_age_s + elapsed_s if lost else 0.0
        if sample.level_m is not None and abs(sample.level_m) < _DEEPEST_TANK_M:
            known_m = sample.level_m if self._level_m is None else self._level_m
            rise_m = (sample.level_m - known_m) * elapsed_s / (elapsed_s + _LEVEL_SMOOTHING_S)
            self._level_m, self.level_rise_m = known_m + rise_m, self.level_rise_m + rise_m
        if sample.solids_kg_m3:
            known = self.solids_kg_m3 or sample.solids_kg_m3
            weight = min(elapsed_s / _SOLIDS_SMOOTHING_S, 1.0)
            self.solids_kg_m3 = known + weight * (sample.solids_kg_m3 - known)
