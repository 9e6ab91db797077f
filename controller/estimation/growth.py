"""The lasting growth of the residual resistance, apart from its daily swing."""

import math

from controller.estimation.states import SWING_LASTS_S, SWING_PER_S
from controller.settings.units import DAY


class Growth:
    """The mean of the residual's drift over about a day."""

    def __init__(self, total_per_m: float) -> None:
        self.per_m_s = 0.0
        self.seen_s = SWING_LASTS_S
        """It starts as if one swing had shown no growth, so the first hours cannot run away."""
        self._scatter = (SWING_PER_S * total_per_m) ** 2

    @property
    def sd_per_m_s(self) -> float:
        return math.sqrt(self._scatter * SWING_LASTS_S / self.seen_s)

    def take(self, drift_per_m_s: float, duration_s: float) -> None:
        duration_s = min(duration_s, SWING_LASTS_S)
        self.seen_s = min(self.seen_s + duration_s, DAY)
        weight, departure = duration_s / self.seen_s, drift_per_m_s - self.per_m_s
        self.per_m_s += weight * departure
        self._scatter += duration_s / SWING_LASTS_S * (departure**2 - self._scatter)
