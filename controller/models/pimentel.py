"""The air-scour model of Pimentel et al. (2015), Eqs. 1 to 5, for one square metre.

    dm/dt = J·X − J_air·β·m² / (K_air + m)
    dβ/dt = γ·β
    TMP = J·η(T)·ρ·(m + m₀), with η = A₁·exp(A₂ / T)

Only the product A₁·ρ shows in TMP. So η is scaled to be water's viscosity at 20 °C, which makes ρ
an ordinary specific resistance α, and α·m₀ the membrane's resistance.
"""

import math
from typing import NamedTuple

from controller.models.ellouze import cake_after
from controller.models.water import VISCOSITY_20C_PA_S
from controller.settings.units import DAY, GRAM, MBAR

PAPER_AREA_M2 = 8.0
COLDEST_C = 5.0
"""The viscosity law has a pole at 0 °C. Below this temperature it keeps its value here."""

_A1, _A2_C, _RHO = 1.3304, 13.648, 0.339329  # for TMP in mbar, J in m/d and m in g/m²
_ALPHA_M_KG = _A1 * math.exp(_A2_C / 20.0) * _RHO * MBAR * DAY / GRAM / VISCOSITY_20C_PA_S
_STEP_SHARE = 0.2  # of the scour's time constant
_MOST_STEPS = 15  # the steps are stable at any length, and by then the cake has settled
_LARGEST_EXPONENT = 50.0


class PimentelParameters(NamedTuple):
    """The defaults are Tables 1 and 2."""

    membrane_resistance_per_m: float = _ALPHA_M_KG * 1288 * GRAM / PAPER_AREA_M2
    """α·m₀."""
    specific_cake_resistance_m_kg: float = _ALPHA_M_KG
    """α."""
    scour_efficiency_per_m: float = 30.0
    """β at time zero."""
    scour_drift_per_s: float = -0.0641 / DAY
    """γ."""
    scour_saturation_kg_m2: float = 19.2725 * GRAM / PAPER_AREA_M2
    """K_air."""
    temperature_coefficient_c: float = _A2_C
    """A₂."""
    initial_cake_kg_m2: float = 0.0
    backwash_efficiency_per_s: float = 0.0
    """Not in the paper, whose rig only relaxes: a backwash also takes this share each second."""


def apparent_viscosity_pa_s(temperature_c: float, coefficient_c: float) -> float:
    """Eq. 5, scaled to water at 20 °C."""
    coldness = 1.0 / max(temperature_c, COLDEST_C) - 1.0 / 20.0
    return VISCOSITY_20C_PA_S * math.exp(coefficient_c * coldness)


def scour_efficiency_after(efficiency_per_m: float, drift_per_s: float, age_s: float) -> float:
    """The solution of Eq. 1a."""
    return efficiency_per_m * math.exp(min(drift_per_s * age_s, _LARGEST_EXPONENT))


def scoured_cake_after(
    cake: float,
    growth: float,
    scour_per_s: float,
    saturation: float,
    backwash_per_s: float,
    duration_s: float,
) -> float:
    """Solve Eq. 1b over `duration_s`, where growth is J·X and scour is J_air·β.

    Each step solves the equation's tangent exactly (the exponential Rosenbrock-Euler method),
    which is of second order and never takes the cake below zero.
    """
    most = cake + growth * duration_s
    fastest_per_s = scour_per_s * min(1.0, 2.0 * most / (saturation + most))
    steps = 1 + int(min(fastest_per_s * duration_s / _STEP_SHARE, _MOST_STEPS))
    for _ in range(steps):
        loose = cake / (saturation + cake)
        tangent_growth = growth + scour_per_s * saturation * loose * loose
        tangent_decay = scour_per_s * loose * (2.0 - loose) + backwash_per_s
        cake = max(cake_after(cake, tangent_growth, tangent_decay, duration_s / steps), 0.0)
    return cake
