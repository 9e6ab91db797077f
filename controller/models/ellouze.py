"""The cake model of Ellouze et al. (2023), Eqs. 5 to 9.

In filtration dm/dt = C·J·(1 − β·m), in backwash dm/dt = −η·m, and TMP = μ·J·(R_m + α·m). Both
phases are linear, dm/dt = growth − decay·m, so each has an exact solution. The same holds for the
cake's resistance α·m, with α·growth in place of growth.
"""

import math
from typing import NamedTuple

PILOT_TEMPERATURE_C = 23.0  # what the viscosity behind the paper's Table 6 implies
_RUNAWAY_EXPONENT = -5.0  # a negative decay means runaway growth, which must stay finite
_SMALL_EXPONENT = 1e-4  # below this the closed forms cancel, and their series are exact enough


class EllouzeParameters(NamedTuple):
    """The defaults are Tables 4 and 5."""

    membrane_resistance_per_m: float = 1.79e12
    """R_m."""
    specific_cake_resistance_m_kg: float = 2.02e14
    """α."""
    backwash_efficiency_per_s: float = 4.9e-3
    """η."""
    shear_m2_kg: float = 1e-6
    """β."""
    initial_cake_kg_m2: float = 6e-3
    """m₀."""


def cake_after(cake: float, growth: float, decay_per_s: float, duration_s: float) -> float:
    """Solve d(cake)/dt = growth − decay·cake over `duration_s`."""
    exponent = decay_per_s * duration_s
    exponent = exponent if exponent > _RUNAWAY_EXPONENT else _RUNAWAY_EXPONENT
    if abs(exponent) < _SMALL_EXPONENT:
        lasting_s = duration_s * (1.0 - exponent / 2.0 + exponent * exponent / 6.0)
    else:
        lasting_s = -math.expm1(-exponent) / decay_per_s
    return cake + (growth - decay_per_s * cake) * lasting_s


def mean_cake(cake: float, growth: float, decay_per_s: float, duration_s: float) -> float:
    """The mean over time of the path that `cake_after` follows."""
    exponent = decay_per_s * duration_s
    exponent = exponent if exponent > _RUNAWAY_EXPONENT else _RUNAWAY_EXPONENT
    if abs(exponent) < _SMALL_EXPONENT:
        weight = 0.5 - exponent / 6.0
    else:
        weight = (exponent + math.expm1(-exponent)) / (exponent * exponent)
    return cake + (growth - decay_per_s * cake) * duration_s * weight


def time_to_reach(cake: float, target: float, growth: float, decay_per_s: float) -> float:
    """How long the cake takes to get to `target`: infinite if it never does."""
    if target == cake:
        return 0.0
    speed, last_speed = growth - decay_per_s * cake, growth - decay_per_s * target
    if speed * last_speed <= 0.0 or (target - cake) * speed < 0.0:
        return math.inf
    linear_s = (target - cake) / speed
    if decay_per_s * linear_s >= 1.0:  # by rounding, for a target at the cake's very limit
        return math.inf
    return -math.log1p(-decay_per_s * linear_s) / decay_per_s if decay_per_s else linear_s
