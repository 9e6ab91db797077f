"""The cake that builds up over hours in a mixed cycle, and so passes for residual resistance."""

import math

from controller.settings.units import DAY, HOUR

_LASTING_PER_S = 0.05 / DAY  # of the residual: lasting fouling is seldom faster
_CAKE_SHARE = 0.7  # of a faster rise; the rest is taken for lasting fouling all the same
_MOST_PEAKS = 2.0  # times the cake that a cleaning is seen to meet
_FALL_S = HOUR  # several rounds, so that one low estimate sets no floor
_SETTLING_S = 2 * DAY  # what has outlasted so many backwashes is no longer cake
_LONGEST_UNRELAXED_S = HOUR  # then the last rest was a standby, and the cycle is not mixed


class BoundCake:
    """Suction binds what relaxations leave, and each backwash takes too little of it to show."""

    def __init__(self) -> None:
        self.floor_per_m: float | None = None
        """The residual that lasting fouling alone explains. None unless the cycle is mixed."""
        self._unrelaxed_s = 0.0

    def note_cleaning(self, reverses: bool, has_seen_both: bool, residual_per_m: float) -> None:
        if not reverses:
            self._unrelaxed_s = 0.0
        is_mixed = has_seen_both and self._unrelaxed_s < _LONGEST_UNRELAXED_S
        if is_mixed and self.floor_per_m is None:
            self.floor_per_m = residual_per_m

    def age(self, duration_s: float, residual_per_m: float) -> None:
        self._unrelaxed_s += duration_s
        if self.floor_per_m is None or self._unrelaxed_s > _LONGEST_UNRELAXED_S:
            self.floor_per_m = None
            return
        rise = residual_per_m - self.floor_per_m
        followed = -rise * math.expm1(-duration_s / (_SETTLING_S if rise > 0.0 else _FALL_S))
        lasting = _LASTING_PER_S * self.floor_per_m * duration_s
        self.floor_per_m += min(max(followed, lasting), rise) if rise > 0.0 else followed

    def shift(self, change_per_m: float) -> None:
        """The residual has changed by this much for a known cause."""
        if self.floor_per_m is not None:
            self.floor_per_m += change_per_m

    def per_m(self, residual_per_m: float, peak_per_m: float) -> float:
        if self.floor_per_m is None or residual_per_m < self.floor_per_m:
            return 0.0
        rise = residual_per_m - max(self.floor_per_m, 0.0)
        return min(_CAKE_SHARE * rise, _MOST_PEAKS * peak_per_m)
