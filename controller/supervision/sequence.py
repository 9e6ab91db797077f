"""Where the pump is in its cycle."""

import math
from collections import deque

from controller.settings.units import HOUR
from controller.signals import BACKWASH, FILTER, STOP, Phase

_SHORTEST_CLEANING_S = 5.0


class PumpSequence:
    """Times the phases, whoever commands them, so that control can change hands mid-cycle."""

    def __init__(self) -> None:
        self.phase: Phase = STOP
        self.phase_s = 0.0
        """The time in this phase. Infinite for a cleaning whose start went unseen."""
        self.filtered_s = 0.0
        """Filtration since the last cleaning. A stop does not reset it."""
        self.watched_s = 0.0
        """The part of that since the last time that a cleaning could have passed unseen."""
        self.direction: Phase = STOP
        """The way that the pump last turned."""
        self.idle_s = math.inf
        self._backwashes_s: deque[float] = deque()
        self._time_s = 0.0
        self._unseen_s = math.inf

    def advance(self, phase: Phase | None, elapsed_s: float) -> None:
        """The last `elapsed_s` ran in `phase`, or in an unknown one."""
        self._time_s += elapsed_s
        if phase is None:
            self._unseen_s += elapsed_s
            return
        if self._unseen_s:
            self._resume(phase)
        if phase is not self.phase:
            self._begin(phase, 0.0)
        self.phase_s += elapsed_s
        if phase is FILTER:
            self.filtered_s += elapsed_s
            self.watched_s += elapsed_s
        elif phase is not BACKWASH:
            self.idle_s += elapsed_s

    def _resume(self, phase: Phase) -> None:
        unseen_s, self._unseen_s = self._unseen_s, 0.0
        if phase is not self.phase:
            self._begin(phase, 0.0 if phase is FILTER else unseen_s)
        elif unseen_s < math.inf:
            self.phase_s += unseen_s
            self.filtered_s += unseen_s if phase is FILTER else 0.0
        if unseen_s > _SHORTEST_CLEANING_S:
            self.watched_s = 0.0

    def _begin(self, phase: Phase, phase_s: float) -> None:
        self.phase, self.phase_s = phase, phase_s
        if phase is FILTER or phase is BACKWASH:
            self.direction, self.idle_s = phase, 0.0
        if phase is not FILTER and phase is not STOP:
            self.note_cleaning()
        if phase is BACKWASH:
            self.backwashes_in_last_hour()
            self._backwashes_s.append(self._time_s)

    def note_cleaning(self) -> None:
        self.filtered_s = self.watched_s = 0.0

    def backwashes_in_last_hour(self) -> int:
        while self._backwashes_s and self._backwashes_s[0] <= self._time_s - HOUR:
            self._backwashes_s.popleft()
        return len(self._backwashes_s)

    def save(self) -> list[float]:
        """The filtration so far, then the age of each recent backwash."""
        return [self.filtered_s, *(self._time_s - start_s for start_s in self._backwashes_s)]

    def restore(self, saved: list[float]) -> None:
        self.filtered_s = max(0.0, float(saved[0]))
        self._backwashes_s = deque(self._time_s - float(age_s) for age_s in saved[1:])
