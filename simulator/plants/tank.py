"""The tank that a membrane draws from, and the sewage that flows into it."""

import math
import random
from typing import NamedTuple

from controller.settings.quantities import Range
from controller.settings.units import DAY, HOUR

_RESERVE_SHARE = 0.4  # of the working depth: how far the level can fall below it


class TankSheet(NamedTuple):
    area_m2: float
    level_m: Range
    """Below it the pump should stand by, and above it the tank overflows."""
    peak_inflow_m3_s: float


class Tank:
    """Flows and totals are per m² of membrane.

    A pump that goes on well below the lowest level has its permeate led back, as on a pilot rig.
    So inflow + returned = permeate + spill + what the tank has gained.
    """

    def __init__(self, sheet: TankSheet, membrane_m2: float) -> None:
        self._low_m, self._high_m = sheet.level_m
        self._floor_m = self._low_m - _RESERVE_SHARE * (self._high_m - self._low_m)
        self._rise_per_m = membrane_m2 / sheet.area_m2
        self.level_m = (self._low_m + self._high_m) / 2.0
        self.inflow_m_s = 0.0
        self.inflow_volume_m = self.spill_volume_m = self.returned_volume_m = 0.0

    @property
    def fill(self) -> float:
        """0 at the lowest working level, and 1 at the overflow."""
        return (self.level_m - self._low_m) / (self._high_m - self._low_m)

    def draw(self, duration_s: float, permeate_m: float) -> None:
        arrived_m = self.inflow_m_s * duration_s
        self.inflow_volume_m += arrived_m
        level_m = self.level_m + (arrived_m - permeate_m) * self._rise_per_m
        if level_m > self._high_m:
            self.spill_volume_m += (level_m - self._high_m) / self._rise_per_m
            level_m = self._high_m
        elif level_m < self._floor_m:
            self.returned_volume_m += (self._floor_m - level_m) / self._rise_per_m
            level_m = self._floor_m
        self.level_m = level_m


class Sewer:
    """A morning and an evening peak, a low at night, and a storm about every four days."""

    def __init__(self, rng: random.Random, mean_m_s: float, peak_m_s: float) -> None:
        self._rng, self._mean_m_s, self._peak_m_s = rng, mean_m_s, peak_m_s
        self._swing, self._start_of_day = rng.uniform(0.15, 0.3), rng.random()
        self._storm = self._draw_storm(6 * HOUR)

    def _draw_storm(self, after_s: float) -> tuple[float, float, float]:
        """Its start, its length, and how far it takes the inflow towards the peak."""
        uniform = self._rng.uniform
        return after_s + uniform(0.0, 8 * DAY), uniform(3.0, 8.0) * HOUR, uniform(0.5, 1.0)

    def day_angle(self, time_s: float) -> float:
        """Zero at about eight in the morning."""
        return math.tau * (time_s / DAY + self._start_of_day)

    def rain(self, time_s: float) -> float:
        """From 0 in dry weather to 1 in the worst storm. Time must not run backwards."""
        while time_s > self._storm[0] + self._storm[1]:
            self._storm = self._draw_storm(self._storm[0] + self._storm[1])
        start_s, length_s, strength = self._storm
        return strength * math.sin(math.pi * max(time_s - start_s, 0.0) / length_s) ** 2

    def inflow_m_s(self, time_s: float) -> float:
        angle = self.day_angle(time_s)
        dry_m_s = self._mean_m_s * (
            1.0 + self._swing * (math.sin(angle) + 0.4 * math.sin(2.0 * angle + 1.0))
        )
        return dry_m_s + self.rain(time_s) * (self._peak_m_s - dry_m_s)
