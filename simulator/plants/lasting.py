"""The fouling of a `field` plant that only chemicals remove, and the ageing that nothing does."""

import math
import random
from collections.abc import Callable
from typing import NamedTuple

from controller.settings.units import DAY, LMH
from simulator.plants.base import MAINTENANCE_CLEAN, RECOVERY_CLEAN

YEAR = 365 * DAY
_TOLERATED_KG_S_M3 = 500 * 3600.0  # 500,000 mg/L·h of chlorine
_FASTEST = 6.0  # times the usual growth: most of a thick cake is far from the pores


class Load(NamedTuple):
    """What a membrane is under while it filters."""

    flux_m_s: float
    cake_kg_m2: float
    left_kg_m2: float
    """The cake that the last rest or backwash left."""
    suction_pa: float


LAWS: dict[str, Callable[[Load], float]] = {
    "cake": lambda load: load.cake_kg_m2,  # after Robles et al. (2013)
    "flux": lambda load: load.flux_m_s * math.exp(0.068 * load.flux_m_s / LMH),  # Janus (2013)
    "left-cake": lambda load: load.left_kg_m2 * load.flux_m_s,  # after Li and Wang (2006)
    "pressure": lambda load: load.cake_kg_m2 * load.suction_pa,
}
"""What lasting fouling grows in proportion to. Published models disagree, so seeds take turns."""


class LastingParameters(NamedTuple):
    """Resistances are shares of the new membrane's."""

    law: str
    hardening_per_s: float
    permanent_share: float
    """Of all that is laid down."""
    maintenance_removes: float
    """Of the fresh fouling."""
    recovery_removes: float
    """Of the hardened fouling."""
    ageing_per_s: float
    chlorine_ageing: float
    """What the whole tolerated dose adds."""
    blocking: float
    """How far a share of resistance raises the flux through the area that is left."""


def draw_lasting(seed: int) -> LastingParameters:
    uniform = random.Random(f"field lasting {seed}").uniform
    return LastingParameters(
        law=list(LAWS)[seed % len(LAWS)],
        hardening_per_s=1.0 / (uniform(15.0, 40.0) * DAY),
        permanent_share=uniform(0.01, 0.03),
        maintenance_removes=uniform(0.6, 0.9),
        recovery_removes=uniform(0.8, 0.95),
        ageing_per_s=uniform(0.03, 0.08) / YEAR,
        chlorine_ageing=uniform(0.3, 0.8),
        blocking=uniform(0.05, 0.15),
    )


class LastingFouling:
    """Fresh fouling hardens over weeks. Chlorine removes each by its dose, the hardened far slower.

    It grows by `usual_per_s` of the new membrane's resistance where the law's value is `usual`.
    """

    def __init__(self, parameters: LastingParameters, usual_per_s: float, usual: float) -> None:
        self.parameters = parameters
        self.fresh = self.hardened = self.permanent = 0.0
        self._usual_per_s, self._usual = usual_per_s, usual

    @property
    def share(self) -> float:
        """All of it, over the new membrane's resistance."""
        return self.fresh + self.hardened + self.permanent

    def foul(self, step_s: float, load: Load, stickiness: float) -> None:
        harshness = LAWS[self.parameters.law](load) / self._usual
        pace = _FASTEST * harshness / (_FASTEST - 1.0 + harshness)
        laid = self._usual_per_s * pace * stickiness * step_s
        self.fresh += (1.0 - self.parameters.permanent_share) * laid
        self.permanent += self.parameters.permanent_share * laid

    def age(self, step_s: float) -> None:
        hardens = -self.fresh * math.expm1(-self.parameters.hardening_per_s * step_s)
        self.fresh, self.hardened = self.fresh - hardens, self.hardened + hardens
        self.permanent += self.parameters.ageing_per_s * step_s

    def soak(self, dose_kg_s_m3: float) -> None:
        drawn = self.parameters
        self.fresh *= (1.0 - drawn.maintenance_removes) ** (dose_kg_s_m3 / MAINTENANCE_CLEAN.dose)
        self.hardened *= (1.0 - drawn.recovery_removes) ** (dose_kg_s_m3 / RECOVERY_CLEAN.dose)
        self.permanent += drawn.chlorine_ageing * dose_kg_s_m3 / _TOLERATED_KG_S_M3
