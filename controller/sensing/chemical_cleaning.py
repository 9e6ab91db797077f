"""How a chemical clean that nobody told of is detected, in the live step and in logs alike."""

from collections import deque
from statistics import median
from typing import NamedTuple

from controller.models.water import VISCOSITY_20C_PA_S, darcy_tmp_pa
from controller.settings.units import DAY, HOUR, MBAR, MINUTE

CLEANING_PAUSE_S = 15 * MINUTE
_LEAST_FALL = 0.2
_LEAST_FALL_PA = 10 * MBAR  # less may be one step of a gauge, or its drift
# The end of an upset is a fall too. So it must end below this share of this quantile of the last
# day, by whether it follows a pause.
_BELOW_THE_DAY = {True: (0.9, 0.5), False: (0.95, 0.05)}
_RECENT_SPELLS = 15
_SUDDEN_SPELLS = 3
_SAMPLES_TO_BE_SURE = 20
_LEAST_HISTORY_S = 5 * HOUR
_LASTING_S = 30 * MINUTE
_LIKE_FLUX = 0.15


class Spell(NamedTuple):
    """A stretch of filtration: one cycle, or some minutes of a log."""

    time_s: float
    """Its start."""
    low_per_m: float
    high_per_m: float
    flux_m_s: float
    samples: float
    pause_s: float
    """The unexplained time without filtration before it."""


class FallWatch:
    """Detects a clean by a fall in resistance that is too deep for any other cause.

    After a pause the fall counts at once. Without one it must be sudden, and must last.
    """

    def __init__(self) -> None:
        self._day: deque[Spell] = deque()
        self._fallen: list[Spell] = []
        self._before_per_m = 0.0

    def forget(self) -> None:
        """A clean is known of, so what came before it tells nothing more."""
        self._day.clear()
        self._fallen.clear()

    def take(self, spell: Spell) -> float | None:
        """The time at which the fall was first seen, once that is sure."""
        if self._fallen and not _has_fallen(self._before_per_m, spell):
            self._day.extend(self._fallen)
            self._fallen.clear()
        if self._fallen or self._is_suspect(spell):
            self._fallen.append(spell)
            return self._if_sure()
        self._day.append(spell)
        while self._day[0].time_s < spell.time_s - DAY:
            self._day.popleft()
        return None

    def _is_suspect(self, spell: Spell) -> bool:
        day, has_paused = self._day, spell.pause_s >= CLEANING_PAUSE_S
        if len(day) < _SUDDEN_SPELLS and sum(each.samples for each in day) < _SAMPLES_TO_BE_SURE:
            return False
        count = min(_RECENT_SPELLS if has_paused else _SUDDEN_SPELLS, len(day))
        self._before_per_m = median(day[-back].low_per_m for back in range(1, count + 1))
        if not _has_fallen(self._before_per_m, spell):
            return False
        is_alike = abs(spell.flux_m_s - day[-1].flux_m_s) < _LIKE_FLUX * spell.flux_m_s
        if not (has_paused or (is_alike and spell.time_s - day[0].time_s >= _LEAST_HISTORY_S)):
            return False
        lows = sorted(each.low_per_m for each in day)
        share, place = _BELOW_THE_DAY[has_paused]
        return spell.low_per_m < share * lows[int(place * len(lows))]

    def _if_sure(self) -> float | None:
        """A spell of few samples is easily odd, so there the next one must agree."""
        first, *later = self._fallen
        if first.pause_s >= CLEANING_PAUSE_S:
            is_sure = bool(later) or first.samples >= _SAMPLES_TO_BE_SURE
        else:
            is_sure = len(later) >= 2 and later[-1].time_s - first.time_s >= _LASTING_S
        if not is_sure:
            return None
        self._day, self._fallen = deque(self._fallen), []
        return first.time_s


def _has_fallen(before_per_m: float, spell: Spell) -> bool:
    fall_pa = darcy_tmp_pa(spell.flux_m_s, VISCOSITY_20C_PA_S, before_per_m - spell.high_per_m)
    return spell.high_per_m < (1.0 - _LEAST_FALL) * before_per_m and fall_pa > _LEAST_FALL_PA
