"""Where the pump is in its cycle."""

import math
from collections import deque

from controller.estimation.insight import Insight
from controller.settings.control import ControlSettings
from controller.settings.units import HOUR
from controller.signals import BACKWASH, CHEMICAL_CLEAN, FILTER, STOP, Phase, Sample
from controller.supervision.stages import Charge, Position

_SHORTEST_CLEANING_S = 5.0
_LONGEST_COUNTED_GAP_S = 60.0  # in a longer one the PLC has run its own cycle
_SHORTEST_WATCHDOG_PERIODS = 3.0  # what the manual asks of a PLC


class PumpSequence:
    """Times the phases, whoever commands them, so that control can change hands mid-cycle."""

    def __init__(self, settings: ControlSettings) -> None:
        self._watchdog_s = _SHORTEST_WATCHDOG_PERIODS * settings.rig.period
        self._running_m_s = settings.running_flux_m_s
        self.relaxations = 0
        self._phase: Phase = STOP
        self._direction: Phase | None = STOP
        self._phase_s = self._filtered_s = self._watched_s = self._time_s = 0.0
        self._idle_s = self._unseen_s = math.inf
        self._backwashes_s: deque[float] = deque()
        self._was_commanded = False

    def advance(self, sample: Sample, charge: Charge, insight: Insight) -> Position:
        """The time since the last sample ran in the commanded phase, or else in the one seen."""
        phase = sample.phase if charge.commanded is None else charge.commanded
        if sample.step and phase is FILTER and (sample.flux_m_s or 0.0) < self._running_m_s:
            phase = STOP  # the PLC has put filtration off. A backwash is timed whatever it reports.
        self._time_s += sample.elapsed_s
        if phase is None:
            self._unseen_s += sample.elapsed_s
        else:
            self._run(phase, sample.elapsed_s)
            self._was_commanded = charge.commanded is not None
        if insight.hidden_backwash or sample.step == CHEMICAL_CLEAN:
            self._filtered_s = self._watched_s = 0.0
            self.relaxations = 0
        return self.position()

    def position(self) -> Position:
        backwashes_s = self._backwashes_s
        while backwashes_s and backwashes_s[0] <= self._time_s - HOUR:
            backwashes_s.popleft()
        return Position(
            self._phase, self._phase_s, self._filtered_s, self._watched_s, self._direction,
            self._idle_s, len(backwashes_s), self.relaxations,
        )  # fmt: skip

    def _run(self, phase: Phase, elapsed_s: float) -> None:
        if self._unseen_s:
            self._resume(phase)
        if phase is not self._phase:
            self._begin(phase, 0.0)
        self._phase_s += elapsed_s
        if phase is FILTER:
            self._filtered_s += elapsed_s
            self._watched_s += elapsed_s
        elif phase is not BACKWASH:
            self._idle_s += elapsed_s

    def _resume(self, phase: Phase) -> None:
        unseen_s, self._unseen_s = self._unseen_s, 0.0
        if phase is not self._phase:
            self._begin(phase, 0.0 if phase is FILTER else unseen_s)
        elif unseen_s < math.inf:
            self._phase_s += unseen_s
            if phase is FILTER:
                self._filtered_s += min(unseen_s, _LONGEST_COUNTED_GAP_S)
                self._watched_s += unseen_s
        # A PLC that was obeying cleans by itself only once its watchdog has run out.
        if unseen_s > _SHORTEST_CLEANING_S + self._was_commanded * self._watchdog_s:
            self._watched_s = 0.0

    def _begin(self, phase: Phase, phase_s: float) -> None:
        self._phase, self._phase_s = phase, phase_s
        if phase is FILTER or phase is BACKWASH:
            self._direction, self._idle_s = phase, 0.0
        if phase is not FILTER and phase is not STOP:
            self._filtered_s = self._watched_s = 0.0
            self.relaxations = 0 if phase is BACKWASH else self.relaxations + 1
        if phase is BACKWASH:
            self._backwashes_s.append(self._time_s)

    def save(self) -> list[float]:
        """The filtration so far, then the age of each recent backwash."""
        return [self._filtered_s, *(self._time_s - start_s for start_s in self._backwashes_s)]

    def restore(self, saved: list[float]) -> None:
        self._filtered_s = max(0.0, float(saved[0]))
        self._direction, self._idle_s = None, 0.0  # the pump may have stopped just now
        self._backwashes_s = deque(self._time_s - float(age_s) for age_s in saved[1:])
