"""The steps in which a signal moves, and what a coarse one says of the truth."""

import math
from typing import NamedTuple

_ROUNDING = 1e-9  # a smaller share of a value is no change
_SAME_STEP = 0.9  # two changes this alike are the same step
_STEPS_TO_BE_SURE = 3  # noise seldom repeats its least change so often
_CHANGES_TO_FORGET = 100  # a step that has not come again in so many was an odd value
_COARSEST_STEP = 0.3  # of the value: a larger change is the pump's
_UNKNOWN_STEP = 0.1  # of the value: the coarsest gauge that is in use
_STILLNESS_MEMORY_S = 600.0  # about a cycle
_STILL_S, _STILL_SAMPLES = 30.0, 5  # noise that smooths the steps never rests this long
_FIRST_STILL_S = 3 * _STILL_S  # a signal counts as coarse until it has shown otherwise
_ONE_STEP = 1.5  # times the least change
_FLICKER_S = 4.0  # about the time of one measurement


class Span(NamedTuple):
    """Where the truth may be, around what a coarse signal reads."""

    half_step: float
    shift: float
    """Of the span's middle from the reading."""
    half_width: float
    is_new: bool
    """Whether the signal has just moved."""


class Resolution:
    """The steps in which a signal moves, and the error that they leave."""

    def __init__(self) -> None:
        self.step = 0.0
        """Zero until it has shown."""
        self._last = self._recent = math.nan
        self._edge: float | None = None
        self._least, self._seen, self._larger = math.inf, 0, 0
        self._still_s, self._usual_still_s, self._interval_s = 0.0, _FIRST_STILL_S, 0.0

    def take(self, value: float, elapsed_s: float, working: float) -> None:
        """`elapsed_s` is zero outside steady filtration, where the signal reads about `working`."""
        last, self._last = self._last, value
        change = abs(value - last)
        if elapsed_s and not math.isnan(last):
            self._recent += (value - self._recent) * elapsed_s / (elapsed_s + _FLICKER_S)
        else:
            self._recent = value
        self._still_s += elapsed_s
        self._interval_s = elapsed_s or self._interval_s
        if not change > _ROUNDING * working:
            return
        is_one_step = elapsed_s and change < _ONE_STEP * self._least
        self._edge = (value + last) / 2.0 if is_one_step else None
        if elapsed_s:  # weighted by time, since that is how a long stillness weighs in the filter
            weight = min(self._still_s / _STILLNESS_MEMORY_S, 1.0)
            self._usual_still_s += weight * (self._still_s - self._usual_still_s)
            self._still_s = 0.0
        self._larger += 1
        if change < _SAME_STEP * self._least or self._larger > _CHANGES_TO_FORGET:
            self._least, self._seen, self._larger, self.step = change, 1, 0, 0.0
        elif change * _SAME_STEP < self._least:
            self._seen, self._larger = self._seen + 1, 0
            if self._seen >= _STEPS_TO_BE_SURE and change < _COARSEST_STEP * working:
                self.step = self._least

    def span(self, working: float, duration_s: float) -> Span | None:
        """That of a mean over `duration_s`. None where noise smooths the steps.

        A signal that stands still is within half a step of the truth. One that has just crossed
        the edge of a step has the truth at that edge or, with more noise, nearer to its own mean.
        """
        still_s = self._still_s if self._still_s > self._usual_still_s else self._usual_still_s
        if self._least == math.inf:  # a signal that has never moved may be very coarse
            half_step = 0.5 * _UNKNOWN_STEP * working
        elif still_s < _STILL_S or still_s < _STILL_SAMPLES * self._interval_s:
            return None
        else:
            half_step = 0.5 * (self.step or min(self._least, _UNKNOWN_STEP * working))
        if self._edge is None or self._still_s >= duration_s:
            return Span(half_step, 0.0, half_step, False)
        shift = (self._edge - self._recent) / 2.0  # `working` has the offset taken off
        return Span(half_step, shift, abs(shift), True)

    def variance(self, duration_s: float) -> float:
        """That of a mean over `duration_s`, raised for each other mean that shares its error.

        A signal that has long stood still has one and the same error, which does no harm.
        """
        if self._still_s > _STILLNESS_MEMORY_S:
            return 0.0
        return self.step * self.step / 12.0 * self._usual_still_s / duration_s
