"""Ways of timing that several checks share."""

import math
from collections import deque

from controller.signals import Sample


def telling_s(sample: Sample, period_s: float, follow_s: float) -> float:
    """The time that a sample counts for, against a rig that does not follow.

    After a stall the command may be far younger than the last reading, and a slow transmitter
    needs its own time on top of `follow_s`.
    """
    return min(sample.elapsed_s, 2.0 * period_s) * follow_s / (follow_s + sample.update_s)


class Approach:
    """Tells a slow signal from a wrong one: a damped signal keeps closing on its goal."""

    def __init__(self, closing_share: float) -> None:
        self._kept_share = 1.0 - closing_share
        self._mark = math.inf

    def closes(self, gap: float) -> bool:
        """Whether `gap` is clearly below any since the last `forget`. The first sets the mark."""
        if gap >= self._kept_share * self._mark:
            return False
        mark, self._mark = self._mark, gap
        return mark < math.inf

    def allow(self, gap: float) -> None:
        """Measure from `gap`, if that is wider than the mark."""
        self._mark = max(self._mark, gap)

    def forget(self) -> None:
        self._mark = math.inf


class Episodes:
    """Notices a trouble that keeps coming back, however briefly."""

    def __init__(self, count: int, window_s: float) -> None:
        self._starts_s: deque[float] = deque(maxlen=count)
        self._count, self._window_s = count, window_s
        self._was_present = self._recurs = False

    def recurs(self, present: bool, now_s: float) -> bool:
        """True from the last of `count` starts in a window, until a whole window has none."""
        starts_s = self._starts_s
        if present and not self._was_present:
            starts_s.append(now_s)
            self._recurs |= len(starts_s) == self._count and now_s - starts_s[0] <= self._window_s
        elif self._recurs and now_s - starts_s[-1] > self._window_s:
            self._recurs = False
        self._was_present = present
        return self._recurs
