"""The inflow of a usual day, and how a tank can best take its swing."""

import sys
from collections import deque
from itertools import accumulate
from statistics import fmean, median
from typing import NamedTuple

from controller.settings.units import DAY

_SLOTS = 24
_SLOT_S = DAY / _SLOTS
_DAYS = 6  # whose median is usual, so that a storm or two leave no mark


class Plan(NamedTuple):
    """For one time of the day. Volumes are in metres of permeate."""

    inflow_m_s: float
    flux_m_s: float
    stored_m: float
    """What the tank should hold, over the middle of its swing."""
    is_quiet: bool = True
    """Whether this is in the third of the day with the least inflow."""


class UsualDay:
    """Spreads the same share of each hour's surplus over the day, as far as `room_m` allows."""

    def __init__(self, room_m: float) -> None:
        self._room_m = room_m
        self._slots = [deque[float](maxlen=_DAYS) for _ in range(_SLOTS)]
        self._plans: list[Plan] = []
        self._slot = 0
        self._into_s = self._seen_s = self._volume_m = 0.0

    def take(self, inflow_m_s: float | None, elapsed_s: float) -> None:
        """The day goes on while the inflow is unknown."""
        if inflow_m_s is not None:
            self._seen_s += elapsed_s
            self._volume_m += inflow_m_s * elapsed_s
        self._into_s += elapsed_s
        if self._into_s < _SLOT_S:
            return
        if self._seen_s > _SLOT_S / 2.0:
            self._slots[self._slot].append(self._volume_m / self._seen_s)
        passed, self._into_s = divmod(min(self._into_s, sys.maxsize), _SLOT_S)
        self._slot, self._seen_s, self._volume_m = (self._slot + int(passed)) % _SLOTS, 0.0, 0.0
        if all(self._slots):
            # The mean has a vote in each slot, so that one odd day of the first few counts little.
            mean_m_s = fmean(map(median, self._slots))
            self._plans = self._planned([median([*slot, mean_m_s]) for slot in self._slots])

    def _planned(self, inflows_m_s: list[float]) -> list[Plan]:
        """For the start of each slot."""
        mean_m_s = fmean(inflows_m_s)
        surplus_m_s = [inflow_m_s - mean_m_s for inflow_m_s in inflows_m_s]
        stored_m = [*accumulate((each * _SLOT_S for each in surplus_m_s), initial=0.0)]
        middle_m, swing_m = (max(stored_m) + min(stored_m)) / 2.0, max(stored_m) - min(stored_m)
        share = self._room_m / max(swing_m, self._room_m)
        edges_m_s = ((surplus_m_s[slot - 1] + surplus_m_s[slot]) / 2.0 for slot in range(_SLOTS))
        quiet_m_s = sorted(surplus_m_s)[_SLOTS // 3 - 1]
        return [
            Plan(
                mean_m_s + each,
                mean_m_s + (1.0 - share) * each,
                share * (stored - middle_m),
                surplus <= quiet_m_s,
            )
            for each, stored, surplus in zip(edges_m_s, stored_m, surplus_m_s, strict=False)
        ]

    def plan(self) -> Plan | None:
        """For now. None until each hour of the day has been seen."""
        if not self._plans:
            return None
        last, coming = self._plans[self._slot], self._plans[(self._slot + 1) % _SLOTS]
        share = self._into_s / _SLOT_S
        return Plan(
            last.inflow_m_s + share * (coming.inflow_m_s - last.inflow_m_s),
            last.flux_m_s + share * (coming.flux_m_s - last.flux_m_s),
            last.stored_m + share * (coming.stored_m - last.stored_m),
            last.is_quiet,
        )
