"""Gas sparging, then intermittent filtration below a threshold (Benyahia et al. 2024, 5.3)."""

from typing import Any

from controller.models.water import permeability_20c_m_s_pa
from controller.policies.protocol import Decision, Setup, Situation
from controller.settings.policy import ThresholdSpargingSettings
from controller.signals import FILTER

_DEFAULT_THRESHOLD_SHARE = 0.7  # of the best permeability seen
_SMOOTHING_S = 5.0
_SETTLING_S = 15.0


class ThresholdSparging:
    """The way back: a filtration that ends above the threshold, by the hysteresis, runs on."""

    def __init__(self, setup: Setup) -> None:
        settings = setup.settings
        assert isinstance(settings, ThresholdSpargingSettings)
        self._settings = settings
        signal = "flux" if settings.flux_threshold else "permeability"
        self._continuous = Decision(
            setup.bounds.filter_time_s.high,
            setup.timer.clean_time_s,
            f"The {signal} is above its threshold, so gas sparging alone controls the fouling.",
            gas_m_s=settings.gas,
        )
        self._intermittent = setup.timer._replace(
            reason=f"The {signal} fell to its threshold, so filtration is intermittent, with gas.",
            gas_m_s=settings.gas,
        )
        self._last_look_s = setup.timer.filter_time_s - 2.0 * setup.rig.period
        self._is_intermittent = False
        self._flux_m_s = self._best_permeability = 0.0

    def decide(self, situation: Situation) -> Decision | None:
        estimate = situation.estimate
        if not estimate.valid:
            return None
        if situation.phase is FILTER:
            margin = self._margin(situation)
            if situation.filtered_s >= _SETTLING_S and margin <= 0.0:
                self._is_intermittent = True
            elif situation.filtered_s >= self._last_look_s and margin >= self._settings.hysteresis:
                self._is_intermittent = False
        return self._intermittent if self._is_intermittent else self._continuous

    def _margin(self, situation: Situation) -> float:
        """How far the signal is above its threshold, as a share of that."""
        settings, estimate = self._settings, situation.estimate
        if settings.flux_threshold:
            weight = (
                situation.elapsed_s / (situation.elapsed_s + _SMOOTHING_S)
                if self._flux_m_s
                else 1.0
            )
            self._flux_m_s += weight * (situation.flux_m_s - self._flux_m_s)
            return self._flux_m_s / settings.flux_threshold - 1.0
        permeability = permeability_20c_m_s_pa(estimate.total_resistance_per_m)
        self._best_permeability = max(self._best_permeability, permeability)
        threshold = (
            settings.permeability_threshold or _DEFAULT_THRESHOLD_SHARE * self._best_permeability
        )
        return permeability / threshold - 1.0

    def save(self) -> list[float]:
        return [self._is_intermittent, self._best_permeability]

    def restore(self, saved: Any) -> None:
        self._is_intermittent, self._best_permeability = bool(saved[0]), float(saved[1])
