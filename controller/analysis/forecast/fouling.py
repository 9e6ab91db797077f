"""The rig's resistance hour by hour, which is TMP with flux and temperature taken out."""

import math
from typing import NamedTuple

import numpy as np

from controller.analysis.forecast.hours import Cleaning, Hours
from controller.history.series import Floats
from controller.models.water import darcy_resistance_per_m, viscosity_pa_s
from controller.settings.units import HOUR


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
        self.cleanings = [
            Cleaning(time_s, min(known_s, hours.end_s))
            for time_s, known_s in sorted(hours.cleanings)
            if time_s <= hours.end_s + HOUR
        ]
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
