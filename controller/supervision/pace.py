"""How fast, how often and to which values a flux or gas setpoint may move."""

import math
from collections.abc import Sequence

from controller.settings.quantities import Range

_TAKEOVER_S = 30.0
_STEP_TOLERANCE = 0.02  # a wish this little above a step is met by that step


class Pace:
    def __init__(
        self,
        allowed: Range | None,
        ramp_per_s: float | None,
        interval_s: float,
        steps: Sequence[float] = (),
    ) -> None:
        self._allowed, self._steps = allowed, sorted(steps)
        self._ramp_per_s, self._interval_s = ramp_per_s, interval_s
        self._value: float | None = None
        self._found: float | None = None
        self._takeover_s = 0.0
        self._since_move_s = math.inf

    def take_over(self, found: float | None, elapsed_s: float) -> None:
        """Lead the setpoint from where the PLC left it, instead of stepping."""
        self._found, self._takeover_s = found, _TAKEOVER_S + elapsed_s
        if self._allowed and found is not None and not self._steps:
            self._value, self._since_move_s = self._allowed.clamp(found), 0.0

    def at_once(self, wanted: float | None) -> float | None:
        """For a last write, after which nothing could finish a ramp."""
        if self._allowed is None or wanted is None:
            return None
        wanted = self._allowed.clamp(wanted)
        enough = (step for step in self._steps if step * (1.0 + _STEP_TOLERANCE) >= wanted)
        return next(enough, self._steps[-1]) if self._steps else wanted

    def leap(self, wanted: float | None) -> float | None:
        """Move at once. The way back keeps to the ramp and the interval."""
        goal = self.at_once(wanted)
        if goal != self._value:
            self._value, self._since_move_s = goal, 0.0
        return goal

    def move(self, wanted: float | None, elapsed_s: float, may_wait: bool = True) -> float | None:
        """With `may_wait` false, the move keeps to the ramp but not to the interval."""
        self._since_move_s += elapsed_s
        goal, last = self.at_once(self._led(wanted, elapsed_s, may_wait)), self._value
        if goal is not None and last is not None and goal != last:
            goal = self._toward(last, goal, elapsed_s, may_wait)
        if goal != last:
            self._value, self._since_move_s = goal, 0.0
        return goal

    def _led(self, wanted: float | None, elapsed_s: float, may_wait: bool) -> float | None:
        if self._takeover_s <= 0.0:
            return wanted
        self._takeover_s = max(self._takeover_s - elapsed_s, 0.0) * may_wait
        if self._found is None or wanted is None or self._steps or self._interval_s:
            return wanted
        return wanted + (self._found - wanted) * self._takeover_s / _TAKEOVER_S

    def _toward(self, last: float, goal: float, elapsed_s: float, may_wait: bool) -> float:
        if may_wait and self._since_move_s < self._interval_s:
            return last
        if self._ramp_per_s is None:
            return goal
        if self._steps:
            reach = self._ramp_per_s * self._since_move_s
            near = (step for step in self._steps if abs(step - last) <= reach)
            return min(near, key=lambda step: abs(step - goal), default=last)
        reach = self._ramp_per_s * min(self._since_move_s, max(self._interval_s, elapsed_s))
        return Range(last - reach, last + reach).clamp(goal)
