"""Episodes of fouling: stretches over which permeability fell far, and whether it came back."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from controller.settings.units import LMH_PER_BAR
from mbrctl.studies.report.days import Totals
from mbrctl.studies.report.numbers import number

LEAST_FALL = 0.15
_LEVEL_SHARE = 0.97  # of the peak: the fall begins at the last value that is this high
_REGAINED = 0.75  # of the loss
_LEAST_FILTRATION = 0.05  # of a usual block's
_MOST_TOLD = 2


class Episode(NamedTuple):
    start: Totals
    worst: Totals
    back: Totals | None
    is_cleaned: bool
    """Whether a chemical clean ended it."""

    @property
    def loss(self) -> float:
        return 1.0 - self.worst.permeability_m_s_pa / self.start.permeability_m_s_pa

    def sentence(self) -> str:
        high, low = (
            number(each.permeability_m_s_pa / LMH_PER_BAR) for each in (self.start, self.worst)
        )
        clean = " after a chemical clean" * self.is_cleaned
        end = (
            f"was back by {self.back.name}{clean}" if self.back else f"did not fully recover{clean}"
        )
        return (
            f"It fell by {self.loss:.0%}, from {high} to {low} LMH/bar, between "
            f"{self.start.name} and {self.worst.name}, and {end}."
        )


def telling(blocks: Sequence[Totals]) -> list[Totals]:
    """Those with enough filtration for their permeability to count."""
    known = [block for block in blocks if math.isfinite(block.permeability_m_s_pa)]
    times_s = sorted(block.state_s["Filtration"] for block in known)
    least_s = _LEAST_FILTRATION * times_s[len(times_s) // 2] if known else 0.0
    return [block for block in known if block.state_s["Filtration"] >= least_s]


def find_episodes(blocks: Sequence[Totals], cleans_s: Sequence[float]) -> list[Episode]:
    values = [block.permeability_m_s_pa for block in blocks]
    falls: list[tuple[int, int]] = []
    peak, trough = 0, None
    for index, value in enumerate(values):
        if trough is None:
            peak = index if value >= values[peak] else peak
            trough = index if value < (1.0 - LEAST_FALL) * values[peak] else None
        elif value <= values[trough]:
            trough = index
        elif value * (1.0 - LEAST_FALL) > values[trough] or value >= _goal(values, peak, trough):
            falls.append((peak, trough))
            peak, trough = index, None
    falls += [] if trough is None else [(peak, trough)]
    episodes = []
    for (peak, trough), (end, _) in zip(falls, [*falls[1:], (len(values) - 1, 0)], strict=False):
        start = max(i for i in range(peak, trough) if values[i] >= _LEVEL_SHARE * values[peak])
        start = _knee(values, start, trough)
        goal = _goal(values, start, trough)
        back = next((i for i in range(trough, end + 1) if values[i] >= goal), None)
        until_s = blocks[min(trough + 1, end) if back is None else back].end_s
        is_cleaned = any(blocks[trough].start_s <= time_s <= until_s for time_s in cleans_s)
        returned = None if back is None else blocks[back]
        episodes.append(Episode(blocks[start], blocks[trough], returned, is_cleaned))
    return episodes


def _knee(values: Sequence[float], start: int, trough: int) -> int:
    """A slow decline before the fall is no part of it."""
    while start + 1 < trough and values[trough] < (1.0 - LEAST_FALL) * values[start + 1]:
        pace = (values[start] - values[trough]) / (trough - start)
        if values[start] - values[start + 1] >= 0.4 * pace:
            break
        start += 1
    return start


def _goal(values: Sequence[float], peak: int, trough: int) -> float:
    return values[trough] + _REGAINED * (values[peak] - values[trough])


def about_episodes(blocks: Sequence[Totals], episodes: Sequence[Episode]) -> str:
    first, last = (
        number(each.permeability_m_s_pa / LMH_PER_BAR) for each in (blocks[0], blocks[-1])
    )
    course = (
        f"Permeability at 20 °C was {first} LMH/bar at the start and {last} LMH/bar at the end."
    )
    if len(blocks) == 1:
        return f"Permeability at 20 °C was {first} LMH/bar."
    if not episodes:
        return f"{course} It never fell by {LEAST_FALL:.0%} or more."
    deepest = sorted(episodes, key=lambda each: -each.loss)[:_MOST_TOLD]
    told = [each.sentence() for each in episodes if any(each is other for other in deepest)]
    more = f" These are the deepest of {len(episodes)} episodes." * (len(episodes) > _MOST_TOLD)
    return " ".join([course, *told]) + more
