"""The ways in which a trend may be carried on. The backtest chooses among them.

Each is a weighted least-squares fit of R(t) = a + b·(exp(c·t) − 1)/c to the mean resistance of
the last 3, 7, 14 or 28 steps, tried as it is and moved to pass through the last step. c = 0 is a
straight line, c > 0 accelerates and c < 0 levels off. One more has no trend: it takes an upset to
pass, and returns to the median of the last 28 steps.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from controller.analysis.forecast.fouling import Fouling
from controller.history.series import Floats
from controller.settings.units import HOUR, format_duration

LEAST_STEPS = 3
_LEAST_STEPS_TO_CURVE = 5
_STRAIGHT = np.array([1e-9])
_CURVATURES = np.arange(-0.3, 0.2, 0.005) + 1e-9  # per step
_RETURN_STEPS = 3.0
_LARGEST_FACTOR = 50.0


class Method(NamedTuple):
    steps: int
    shape: Literal["straight", "curved", "returning"]
    anchored: bool
    """Whether the curve is moved to pass through the last step's mean."""

    def describe(self, step_s: float) -> str:
        how = "return to the median" if self.shape == "returning" else f"{self.shape} trend"
        return f"{how} over up to {format_duration(self.steps * step_s)}"


_FITS = [Method(steps, "straight", True) for steps in (7, 3, 14, 28)]
_FITS += [Method(steps, "curved", True) for steps in (7, 14, 28)]
METHODS = [fit._replace(anchored=anchored) for fit in _FITS for anchored in (True, False)]
METHODS += [Method(28, "returning", True)]
"""The first is used until there are errors to go by."""
_MOST_STEPS = max(method.steps for method in METHODS)


def carry_on(fouling: Fouling, origin_s: float, step_s: float, leads_s: Floats) -> Floats | None:
    """Log resistance by method and lead, from data up to `origin_s`; None if it is too little."""
    whole_steps = math.floor((origin_s - fouling.trend_start_s(origin_s) + HOUR / 4) / step_s)
    ends_s = origin_s - step_s * np.arange(min(whole_steps, _MOST_STEPS))
    time_s, log_resistance, weight = fouling.means(ends_s - step_s, ends_s)
    has_data = weight > 0
    if has_data.sum() < LEAST_STEPS or not has_data[0]:
        return None
    age = (time_s[has_data] - origin_s) / step_s
    relative = np.exp(log_resistance[has_data] - log_resistance[0])
    weight = weight[has_data]
    curves = []
    for steps, shape, _ in _FITS:
        count = max(int(has_data[:steps].sum()), LEAST_STEPS)
        curvatures = (
            _CURVATURES if shape == "curved" and count >= _LEAST_STEPS_TO_CURVE else _STRAIGHT
        )
        times = np.concatenate([age[:1], leads_s / step_s])
        curve = _fitted(age[:count], relative[:count], weight[:count], curvatures, times)
        curves += [curve[1:] + 1 - curve[0], curve[1:]]
    usual = np.median(relative)
    curves.append(usual + (1 - usual) * np.exp(-leads_s / (_RETURN_STEPS * step_s)))
    bounded = np.clip(curves, 1 / _LARGEST_FACTOR, _LARGEST_FACTOR)
    return np.asarray(np.log(bounded) + log_resistance[0])


def _fitted(age: Floats, value: Floats, weight: Floats, curvatures: Floats, at: Floats) -> Floats:
    """The best curve's values `at` some times. For each curvature the fit is linear."""
    share = weight / weight.sum()
    shapes = np.expm1(np.outer(curvatures, age)) / curvatures[:, None]
    centres = shapes @ share
    shapes -= centres[:, None]
    covariances, variances = shapes @ (share * value), shapes**2 @ share
    best = np.argmax(covariances**2 / variances)
    shape = np.expm1(curvatures[best] * at) / curvatures[best] - centres[best]
    return np.asarray(share @ value + covariances[best] / variances[best] * shape)
