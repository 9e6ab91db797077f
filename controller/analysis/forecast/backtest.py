"""Forecasts from a rolling origin, each made only from what was known at that origin.

That holds for the choice of method and for the band too, so the scores are those of the whole
procedure, not of the method that looks best in hindsight. There are four origins a step (one at a
step of 1 h), over the last 160 steps.

"No change" holds the resistance at its mean over the last hour, quarter step, step or three steps.
As the rival it takes whichever did best in hindsight. As the forecast it takes the one that had
done best so far, and its band comes from its own errors.

A lead beats "no change" if its mean absolute error is lower by 0.7/√n, and by at least 5%. n is 1
plus the number of times that the lead fits into the tested time, since trials overlap.
"""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.analysis.forecast.fouling import Fouling
from controller.analysis.forecast.result import BAND_PROBABILITY, NO_CHANGE, Score
from controller.analysis.forecast.trends import METHODS, carry_on
from controller.history.series import Floats
from controller.settings.units import HOUR

_STEPS_TESTED = 160
_LEAST_TESTED_STEPS = 2.0
_NO_CHANGE_STEPS = np.array([1.0, 0.0, 0.25, 3.0])  # each is at least an hour
_ONE_STEP = 0
_LEAST_GAIN, _GAIN_BY_LUCK = 0.05, 0.7
_SMALLEST_ERROR = 1e-4
_MOST_WIDENING = 4.0
_MEMORY_STEPS = 20


class Backtest:
    """Arrays are by origin and lead, in log resistance. An outcome is the mean over one step.

    It is NaN where it is not known yet, or where a cleaning came between. With `holds`, the
    forecast is "no change".
    """

    def __init__(
        self, fouling: Fouling, end_s: float, step_s: float, leads: int, holds: bool = False
    ) -> None:
        self.step_s, self.holds = step_s, holds
        self._fouling = fouling
        self.leads_s = step_s * np.arange(1.0, leads + 1)
        self._spacing_s = max(step_s / 4, HOUR)
        ages_s = np.arange(0, _STEPS_TESTED * step_s, self._spacing_s)[::-1]
        made = {
            origin_s: curves
            for origin_s in (end_s - ages_s).tolist()
            if (curves := self._curves(origin_s, self.leads_s)) is not None
        }
        self.origins_s = np.array(list(made))
        self._reaches_end = end_s in made
        count = len(_NO_CHANGE_STEPS if holds else METHODS)
        self._by_method = np.array(list(made.values())).reshape(len(made), count, leads)
        origins_s = self.origins_s[:, None]
        self._known_s = origins_s + self.leads_s + step_s / 2
        last_s = [min(end_s, fouling.next_cleaning_s(origin_s)) for origin_s in made]
        outcomes = fouling.means(self._known_s - step_s, self._known_s).log_resistance
        self.outcomes = np.where(self._known_s <= np.array(last_s)[:, None], outcomes, np.nan)
        starts_s = origins_s - np.maximum(_NO_CHANGE_STEPS * step_s, HOUR)
        levels = fouling.means(starts_s, np.broadcast_to(origins_s, starts_s.shape)).log_resistance
        self._level = levels[:, [_ONE_STEP]]
        self._no_change = np.where(np.isnan(levels), self._level, levels)
        self._errors = np.nan_to_num(abs(self._by_method - self.outcomes[:, None]))
        self.methods = [self._best_method(origin_s) for origin_s in made]
        self.forecasts = self._by_method[np.arange(len(made)), np.array(self.methods, dtype=int)]

    def _curves(self, origin_s: float, leads_s: Floats) -> Floats | None:
        fouling = self._fouling
        if not self.holds:
            return carry_on(fouling, origin_s, self.step_s, leads_s)
        starts_s = origin_s - np.maximum(_NO_CHANGE_STEPS * self.step_s, HOUR)
        starts_s = np.maximum(starts_s, fouling.trend_start_s(origin_s))
        levels = fouling.means(starts_s, np.full(len(starts_s), origin_s)).log_resistance
        levels = np.where(np.isnan(levels), levels[_ONE_STEP], levels)
        return None if np.isnan(levels).any() else np.outer(levels, np.ones(len(leads_s)))

    def ahead(self, leads_s: Floats) -> Floats:
        """The forecast from the end of the data."""
        curves = self._curves(self.origins_s[-1], leads_s)
        assert curves is not None
        return np.asarray(curves[self.methods[-1]])

    @property
    def method(self) -> str:
        return NO_CHANGE if self.holds else METHODS[self.methods[-1]].describe(self.step_s)

    @property
    def reach_s(self) -> float:
        """The longest lead that can be tested; 0 if no forecast can start at the data's end."""
        testable = self._is_enough(np.isfinite(self.outcomes).sum(axis=0))
        return float(testable.cumprod().sum()) * self.step_s if self._reaches_end else 0.0

    def half_widths(self, origin: int) -> Floats:
        """The band at one origin, from the errors known then. NaN where there were too few.

        It is Student's interval on their RMS, and up to four times wider where more change is
        forecast than before.
        """
        known = self._known_at(self.origins_s[origin])
        counts = known.sum(axis=0)
        changes = (self.forecasts - self._level) * (not self.holds)
        error, usual_change = (
            np.sqrt(np.where(known, values**2, 0).sum(axis=0) / np.maximum(counts, 1))
            for values in (self.forecasts - self.outcomes, changes)
        )
        widening = (abs(changes[origin]) / (usual_change + _SMALLEST_ERROR)).clip(1, _MOST_WIDENING)
        widths = _student(self._independent(counts)) * (error + _SMALLEST_ERROR) * widening
        return np.maximum.accumulate(np.where(self._is_enough(counts), widths, np.nan))

    def scores(self, shown: Callable[[Floats], Floats]) -> list[Score]:
        """A score for each lead that could be tested, with errors in what `shown` gives."""
        widths = np.array([self.half_widths(origin) for origin in range(len(self.origins_s))])
        scores = []
        for lead, lead_s in enumerate(self.leads_s.tolist()):
            tested = np.isfinite(self.outcomes[:, lead])
            if not self._is_enough(tested.sum()):
                break
            forecasts, outcomes = self.forecasts[tested, lead], self.outcomes[tested, lead]
            error = float(abs(shown(forecasts) - shown(outcomes)).mean())
            # "No change" is given its best chance: the averaging time that did best in hindsight.
            no_change = abs(shown(self._no_change[tested].T) - shown(outcomes)).mean(axis=1).min()
            luck = _GAIN_BY_LUCK / math.sqrt(self._independent(tested.sum())[lead])
            floor = _SMALLEST_ERROR * shown(outcomes).mean()
            wins = error + floor < no_change * (1 - max(_LEAST_GAIN, luck))
            banded = np.isfinite(widths[tested, lead])
            inside = (abs(forecasts - outcomes) <= widths[tested, lead])[banded]
            coverage = float(inside.mean()) if inside.size else None
            scores.append(
                Score(lead_s, len(outcomes), error, float(no_change), bool(wins), coverage)
            )
        return scores

    def _known_at(self, now_s: float) -> NDArray[np.bool_]:
        return np.asarray(np.isfinite(self.outcomes) & (self._known_s <= now_s))

    def _best_method(self, now_s: float) -> int:
        """The one with the least error so far. Leads count alike, and recent errors more."""
        recency = np.exp(np.minimum(self._known_s - now_s, 0) / (_MEMORY_STEPS * self.step_s))
        weights = self._known_at(now_s) * recency / self.leads_s
        return int(np.einsum("oml,ol->m", self._errors, weights).argmin())

    def _is_enough(self, origins: Any) -> Any:
        return origins * self._spacing_s >= _LEAST_TESTED_STEPS * self.step_s

    def _independent(self, origins: Any) -> Floats:
        """How many trials, at each lead, that many overlapping ones are worth."""
        return np.asarray(1 + origins * self._spacing_s / self.leads_s)


def _student(freedom: Floats) -> Floats:
    """The band's quantile of Student's t, by Fisher's series. SciPy is too heavy to load here."""
    z = NormalDist().inv_cdf((1 + BAND_PROBABILITY) / 2)
    return z + (z**3 + z) / (4 * freedom) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * freedom**2)
