"""The rig's resistance hour by hour, which is TMP with flux and temperature taken out."""

import math
from bisect import bisect_right
from statistics import median
from typing import NamedTuple

import numpy as np

from controller.analysis.forecast.hours import Hours
from controller.history.series import Floats
from controller.models.water import darcy_resistance_per_m, viscosity_pa_s
from controller.sensing.chemical_cleaning import is_chemical_cleaning
from controller.settings.units import HOUR

_HOURS_BEFORE, _HOURS_AFTER = 5, 3


class Cleaning(NamedTuple):
    time_s: float
    known_s: float
    """When it could first be known: a backtest must not use it sooner."""


class Means(NamedTuple):
    """Means over several windows. An empty one has no weight."""

    time_s: Floats
    log_resistance: Floats
    weight: Floats


class Fouling:
    """Log resistance, in which an error is a share of TMP, whatever the operating point."""

    def __init__(self, hours: Hours, usual_temperature_c: float) -> None:
        self.time_s = hours.time_s
        self.temperature_c = _filled(hours.temperature_c, usual_temperature_c).clip(0, 100)
        viscosity = viscosity_pa_s(self.temperature_c)
        resistance = darcy_resistance_per_m(hours.tmp_pa, hours.flux_m_s, viscosity)
        self.log_resistance = np.log(resistance)
        self.cleanings = _cleanings(hours, resistance)
        terms = hours.samples * [
            self.time_s - self.time_s[0],
            self.log_resistance,
            np.ones(len(hours)),
        ]
        self._sums = np.pad(terms.cumsum(axis=1), ((0, 0), (1, 0)))

    def means(self, starts_s: Floats, ends_s: Floats) -> Means:
        first, last = self.time_s.searchsorted(np.array([starts_s, ends_s]), side="right")
        time_s, log_resistance, weight = self._sums[:, last] - self._sums[:, first]
        divisor = np.where(last > first, weight, np.nan)
        return Means(time_s / divisor + self.time_s[0], log_resistance / divisor, weight)

    def trend_start_s(self, now_s: float) -> float:
        """The last cleaning that was known at `now_s`, or else the start of the data."""
        known = (cleaning.time_s for cleaning in self.cleanings if cleaning.known_s <= now_s)
        return max((self.time_s[0] - HOUR / 2, *known))

    def next_cleaning_s(self, now_s: float) -> float:
        """The first cleaning that was not known at `now_s`."""
        unknown = (cleaning.time_s for cleaning in self.cleanings if cleaning.known_s > now_s)
        return min(unknown, default=math.inf)


def _filled(values: Floats, default: float) -> Floats:
    """Each NaN replaced by the last value before it."""
    values = np.concatenate([[default], values])
    last_known = np.maximum.accumulate(np.arange(len(values)) * np.isfinite(values))
    return values[last_known][1:]


def _cleanings(hours: Hours, resistance: Floats) -> list[Cleaning]:
    """Those declared, and each lasting fall in resistance that the cycles' rule calls one."""
    declared = sorted(time_s for time_s in hours.cleanings_s if time_s <= hours.end_s + HOUR)
    found = [Cleaning(time_s, min(time_s, hours.end_s)) for time_s in declared]
    times_s, values = hours.time_s.tolist(), resistance.tolist()
    last_s = -math.inf
    for first in range(_HOURS_BEFORE, len(values) - _HOURS_AFTER + 1):
        since_s, known_s = times_s[first - _HOURS_BEFORE], times_s[first + _HOURS_AFTER - 1]
        if last_s > since_s or bisect_right(declared, since_s) < bisect_right(declared, known_s):
            continue
        # The end of an upset is a fall too, but only back to the level of the day before.
        before = min(median(values[max(first - n, 0) : first]) for n in (_HOURS_BEFORE, 24))
        if is_chemical_cleaning(before, max(values[first : first + _HOURS_AFTER])):
            last_s = times_s[first] - HOUR / 2
            found.append(Cleaning(last_s, known_s))
    return sorted(found)
