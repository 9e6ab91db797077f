"""The lasting growth of the residual resistance, apart from its daily swing."""

import math

from controller.estimation.states import SWING_LASTS_S, SWING_PER_S
from controller.settings.units import DAY, HOUR

_SWING_MEMORY_S = HOUR  # several cycles, each of which shows the residual once
_HEAD_START_S = 2 * HOUR  # counted as showing no growth, so that the first cycles cannot run away
_LEAST_SWING = 0.04  # of the usual: enough for a swing that sets in to be noticed


class Growth:
    """The mean of the residual's drift over about a day, and how far the drift strays from it."""

    def __init__(self, residual_per_m: float) -> None:
        self.per_m_s = self.seen_s = 0.0
        self.swing_variance = (SWING_PER_S * residual_per_m) ** 2

    @property
    def sd_per_m_s(self) -> float:
        return math.sqrt(self.swing_variance * SWING_LASTS_S / (SWING_LASTS_S + self.seen_s))

    def take(self, drift: float, variance: float, residual_per_m: float, duration_s: float) -> None:
        """`drift` is the filter's, with its `variance`."""
        self.seen_s = min(self.seen_s + duration_s, DAY)
        departure, usual = drift - self.per_m_s, SWING_PER_S * residual_per_m
        self.per_m_s += duration_s / min(_HEAD_START_S + self.seen_s, DAY) * departure
        weight = duration_s / (duration_s + _SWING_MEMORY_S)
        swing = self.swing_variance + weight * (departure**2 + variance - self.swing_variance)
        self.swing_variance = min(max(swing, (_LEAST_SWING * usual) ** 2), usual**2)
