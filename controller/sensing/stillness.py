"""Tells a frozen signal from one that is only coarse, damped or held."""

import math

from controller.settings.control import ControlSettings
from controller.settings.units import MINUTE
from controller.signals import BACKWASH, FILTER, Phase

_LEAST_JITTERS = 5
_USUAL_GAPS = 12.0  # noise that skips this many of its usual turns has stopped
_WIDE_STEPS = 1.5  # a coarse signal flickers by one step, which is no noise that must go on
_ABRUPT_SHARE = 0.05  # of the usual jitter: a filter that settles ends with smaller moves
_ANSWER_SHARE = 0.25  # by which a signal differs from filtration once the pump has left it
_SLOWEST_UPDATE_S = 65.0
_LEVEL_LAG_S = MINUTE
_RAMP_S = 2.0  # samples this close catch a pump as it starts
_RETRY_S = MINUTE
_LATE_RETRY_S = 10 * MINUTE  # for a signal that is not yet known to be held


class _Jitter:
    """The noise of a signal in filtration: its turns of direction by more than one step."""

    def __init__(self) -> None:
        self._step = math.inf
        self._change = self._size_before = self._usual_size = self._usual_gap_s = 0.0
        self._since_s = self._longest_rest_s = 0.0
        self._count = 0

    def move(self, change: float, rested_s: float, filtering: bool) -> None:
        """`rested_s` is the filtration time since the move before."""
        size = abs(change)
        self._since_s += rested_s
        if rested_s > self._longest_rest_s:
            self._longest_rest_s = rested_s
        if size < self._step:
            self._step = size
        elif filtering and change * self._change < 0.0 and size > _WIDE_STEPS * self._step:
            self._count += 1
            weight = 0.02 if self._count > 50 else 1.0 / self._count
            self._usual_gap_s += weight * (self._since_s - self._usual_gap_s)
            self._usual_size += weight * (
                min(size, 4.0 * self._usual_size or size) - self._usual_size
            )
            self._since_s = 0.0
        self._size_before, self._change = abs(self._change), change

    def has_stopped(self, rested_s: float) -> bool:
        return (
            self._count >= _LEAST_JITTERS
            and rested_s > max(_USUAL_GAPS * self._usual_gap_s, 2.0 * self._longest_rest_s)
            and max(abs(self._change), self._size_before) > _ABRUPT_SHARE * self._usual_size
        )


class Stillness:
    """A signal is frozen, until it moves again, if it has stopped doing what it always did:

    - its noise has stopped dead in filtration; or
    - it has not answered a stop or a backwash, as it used to, or with its noise gone quiet; or
    - with `must_move`, it has never moved at all, though samples have caught the pump's start.

    One that is held outside filtration cannot move while the pump stands, so it gets another try,
    and is `doubted` until it moves.
    """

    def __init__(self, settings: ControlSettings, must_move: bool) -> None:
        self.is_frozen = self.is_doubted = self.is_held = self.answers = False
        """`answers`: whether the latest value shows that the pump has left filtration."""
        self.update_s = 0.0
        """The time between this signal's updates, once that has shown."""
        self._least_s, self._follow_s = settings.limits.frozen_time, settings.follow_s
        self._must_move = must_move and settings.rig.period <= _RAMP_S
        self._period_s = settings.rig.period
        self._jitter = _Jitter()
        self._value = self.level = math.nan
        self._last_two = (math.nan, math.nan)
        """The latest values in filtration, whose usual size is `level`."""
        self._first_two: list[float] = []
        """The first values since filtration ended."""
        self._still_s = self._filtering_s = self._unanswered_s = self._waited_s = 0.0
        self._restarted_at_s = 0.0
        self._quickest_s = math.inf
        self._votes = {True: 0, False: 0}
        """For a backwash and for a stop: the samples that answered it, less the held ones."""
        self._answered = {True: False, False: False}
        """Likewise, whether the last one was answered."""
        self._has_answered = self._has_held = self._was_filtering = self._has_moved = False

    def take(
        self, value: float, phase: Phase | None, elapsed_s: float, pump_has_left: bool
    ) -> None:
        """`pump_has_left` is another signal's word that the pump is not filtering."""
        filtering = phase is FILTER
        self._still_s += elapsed_s
        if filtering:
            self._in_filtration(value, elapsed_s)
        elif phase is not None:
            self._outside_filtration(value, phase is BACKWASH)
        if value != self._value:
            self._move(value, filtering)
        elif self.is_frozen:
            self._wait(0.0 if filtering else elapsed_s)
        elif filtering:
            rested_s = self._filtering_s
            self.is_frozen = rested_s > self._least_s and (
                self._jitter.has_stopped(rested_s) or (self._must_move and self.has_never_moved)
            )
        elif self.is_held and pump_has_left:
            self._unanswered_s += elapsed_s
            self.is_frozen = self._fails_to_answer(phase is BACKWASH)

    def _in_filtration(self, value: float, elapsed_s: float) -> None:
        self._filtering_s += elapsed_s
        self._last_two, (older, old) = (self._last_two[1], value), self._last_two
        if math.isnan(older):
            self.level = value
        else:
            middle = sorted((older, old, value))[1]
            self.level += (middle - self.level) * elapsed_s / (elapsed_s + _LEVEL_LAG_S)
        if not self._was_filtering:
            for reverses, votes in self._votes.items():
                if votes:  # in a signal that is known to be held, a lone answer was a wild value
                    self._answered[reverses] = votes > self._has_held
                self._has_answered |= votes > 1
                self._has_held |= votes < 0 and self._has_moved and not self.is_frozen
            self._votes = {True: 0, False: 0}
            self._was_filtering, self.is_held, self.answers = True, False, False
            self._restarted_at_s = self._filtering_s

    def _outside_filtration(self, value: float, reverses: bool) -> None:
        if self._was_filtering:
            self._first_two = [value]
        elif len(self._first_two) < 2:  # the very first may have been wild
            self._first_two.append(value)
        self.answers = abs(value - self.level) > _ANSWER_SHARE * abs(self.level)
        self.is_held = value in self._first_two and not self.answers
        self._votes[reverses] += self.answers - self.is_held
        self._was_filtering = False

    def _move(self, value: float, filtering: bool) -> None:
        if not math.isnan(self._value):
            rested_s = 0.0 if self.is_frozen else self._filtering_s
            self._jitter.move(value - self._value, rested_s, filtering)
            self._time_move(filtering and self._filtering_s == self._still_s)
        self._value, self.is_frozen, self.is_doubted = value, False, False
        self._still_s = self._filtering_s = self._unanswered_s = self._waited_s = 0.0

    def _time_move(self, within_filtration: bool) -> None:
        """A transmitter that reports only now and then never moves sooner, even on a ramp."""
        if self._has_moved and self._still_s < self._quickest_s:
            self._quickest_s, self.update_s = self._still_s, 0.0
        if within_filtration and self._still_s <= min(1.2 * self._quickest_s, _SLOWEST_UPDATE_S):
            self.update_s = self._quickest_s if self._has_moved else 0.0
        self._has_moved = True

    def _fails_to_answer(self, reverses: bool) -> bool:
        patience_s = max(self._follow_s, 2.0 * self._quickest_s)
        is_quiet = not self._has_held and self._jitter.has_stopped(2.0 * self._filtering_s)
        return (self._answered[reverses] or is_quiet) and self._unanswered_s > patience_s

    @property
    def is_mute(self) -> bool:
        """Whether it is held by nature, and so says nothing of a pump that should have stopped."""
        return self.is_held and (self.update_s > 1.5 * self._period_s or not self._has_answered)

    @property
    def has_never_moved(self) -> bool:
        """Not even when the pump stopped and started, which a coarse and held signal may miss."""
        return (
            not self._has_moved
            and self._unanswered_s > 0.0
            and self._was_filtering
            and self._filtering_s - self._restarted_at_s > self._follow_s
        )

    def _wait(self, stopped_s: float) -> None:
        self._waited_s += stopped_s
        if not self._has_answered and self._waited_s > (
            _RETRY_S if self._has_held else _LATE_RETRY_S
        ):
            self.is_frozen, self.is_doubted = False, True
            self._filtering_s = self._waited_s = 0.0
