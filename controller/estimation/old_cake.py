"""The cake that was there before the first sample, which only a cleaning can show."""

import math

from controller.estimation.kalman import Belief
from controller.estimation.states import (
    BACKWASH_TIME,
    CAKE,
    CYCLE_S,
    FOULING,
    OLD_CAKE,
    ORDINARY_BACKWASH_S,
    RELAX_TIME,
    RESIDUAL,
    presume_ordinary_fouling,
)

_CYCLES_OF_CAKE = 1.5  # what a running rig may carry, in filtrations' worth
_USUAL_OLD_CAKE = 0.5  # of its deviation, since there cannot be less than none
_MOST_SHARE = 0.5  # of the total
_UNCLEANED_SHARE = 0.25  # of the residual: its doubt while no cleaning has shown how much is cake
_JUDGED_CLEANINGS = range(3, 9)  # after two the cycle has shown, and after eight it has settled
_CLEAN_START_SD = 1.0  # old cake that is within this many deviations of none may well be none
_CLEAN_START_ERROR = 0.3  # of a filtration's cake: each cycle that agrees says only this much
_SLOW_KEPT = 0.5  # a cleaning that leaves more lets the cake build up over many cycles
_THOROUGH_KEPT = 0.35  # one that leaves less reaches its steady cycle before it can show much
_AGREES_SD = 1.0  # a backwash that is no further from an ordinary one is most likely that
_CLEAR_RISE = 1.15  # of 1/η in one cycle: more than noise, and the next may be as large
_UNEQUAL = 1.15  # two cakes that differ by this factor begin to show what a cleaning leaves
_FALL_TOLERANCE = 0.05  # of a filtration's cake
_CHANCE_OF_OLD_CAKE = 0.2  # that a rig which looks freshly started was caught just after a cleaning


def _widen_unseen(belief: Belief, efficiency: int, kept: float, share: float) -> None:
    """This `share` more cake, less residual and a slower cleaning would have looked the same."""
    slowing = share * (1.0 - kept) / (-kept * math.log(kept)) if 0.0 < kept < 1.0 else 1.0
    cake, time_s = share * belief.mean[CAKE], min(slowing, 1.0) * belief.mean[efficiency]
    belief.widen_along({CAKE: cake, OLD_CAKE: cake, RESIDUAL: -cake, efficiency: time_s})


class OldCake:
    """A steady timer shows what a cleaning removes, but not what it leaves.

    A run that begins on a clean membrane does show that, in its first cycles. So where the cake
    never falls below its start, and no old cake is called for, the start is taken as clean. The
    doubt that this sets aside stays in the band, until cycles of unequal cake can settle it.
    """

    def __init__(self, is_known: bool) -> None:
        self.doubt_share = 0.0
        """What was set aside, over the cake that a cleaning meets."""
        self.cleanings = _JUDGED_CLEANINGS.stop if is_known else 0
        self.peak_per_m = 0.0
        """The cake that the last cleaning met."""
        self._filtration_per_m = self._time_s = 0.0
        self._has_backwashed = self._is_presumed = False

    def variance(self, residual_per_m: float) -> float:
        """What the filter's own variance of the cake leaves out."""
        if not self.cleanings:
            return (_UNCLEANED_SHARE * residual_per_m) ** 2
        return _CHANCE_OF_OLD_CAKE * (self.doubt_share * self.peak_per_m) ** 2

    def before_cleaning(
        self, belief: Belief, flux_m_s: float, reverses: bool, kept: float, is_coarse: bool
    ) -> None:
        """`kept` is the share of the cake that the last cleaning of this kind left.

        `is_coarse` says whether a step of the gauge can hide a filtration's cake.
        """
        if self._has_backwashed and not reverses:  # a mixed cycle repeats with its backwash
            return
        if reverses and not self._has_backwashed and 0 < self.cleanings < _JUDGED_CLEANINGS.stop:
            self.cleanings = 1
        self._has_backwashed |= reverses
        self.cleanings += 1
        efficiency = BACKWASH_TIME if reverses else RELAX_TIME
        time_s = belief.mean[efficiency]
        if self.cleanings > 2 and time_s > _CLEAR_RISE * self._time_s > 0.0 and kept > _SLOW_KEPT:
            # What was learned so far took the cleaning for quicker, and holds only roughly now.
            _widen_unseen(belief, efficiency, kept, 1.0 - self._time_s / time_s)
        if self.cleanings == 1:
            if presume_ordinary_fouling(belief, flux_m_s) and is_coarse:
                belief.observe(BACKWASH_TIME, *ORDINARY_BACKWASH_S)  # nor will a backwash show
                self._is_presumed, self.doubt_share = True, 1.0
            self._admit(belief, flux_m_s)
        elif self.cleanings in _JUDGED_CLEANINGS:
            self._judge(belief, kept, time_s)
        elif self.doubt_share and not self._repeats(belief.mean[CAKE]):
            chance = 1.0 if self._is_presumed else _CHANCE_OF_OLD_CAKE
            share, self.doubt_share = self.doubt_share * math.sqrt(chance), 0.0
            _widen_unseen(belief, efficiency, kept, share)
        self.peak_per_m, self._time_s = belief.mean[CAKE], belief.mean[efficiency]

    def _repeats(self, cake_per_m: float) -> bool:
        return self.peak_per_m / _UNEQUAL < cake_per_m < self.peak_per_m * _UNEQUAL

    def _admit(self, belief: Belief, flux_m_s: float) -> None:
        """Some of the residual may be cake. Only now is it known how much would be usual."""
        mean = belief.mean
        rate = mean[FOULING] + math.sqrt(belief.variance(FOULING))
        self._filtration_per_m = max(mean[CAKE], rate * flux_m_s * CYCLE_S)
        sd = min(_CYCLES_OF_CAKE * self._filtration_per_m, _MOST_SHARE * mean[RESIDUAL])
        belief.widen_along({CAKE: sd, OLD_CAKE: sd, RESIDUAL: -sd})
        belief.shift(OLD_CAKE, _USUAL_OLD_CAKE * sd)

    def _judge(self, belief: Belief, kept: float, time_s: float) -> None:
        old, cake, usual = belief.mean[OLD_CAKE], belief.mean[CAKE], self._filtration_per_m
        sd = math.sqrt(belief.variance(OLD_CAKE))
        usual_s, sd_s = ORDINARY_BACKWASH_S
        slower_s = time_s - usual_s - _AGREES_SD * math.sqrt(belief.variance(BACKWASH_TIME))
        shows_itself = self._has_backwashed and slower_s > 0.0 and kept > _THOROUGH_KEPT
        if shows_itself and old < _USUAL_OLD_CAKE * sd:
            belief.shift(OLD_CAKE, _USUAL_OLD_CAKE * sd)
        has_fallen = kept * cake < old - _FALL_TOLERANCE * usual
        if has_fallen or old >= _CLEAN_START_SD * sd or shows_itself:
            return
        if cake > 0.0:
            self.doubt_share = max(self.doubt_share, min(math.hypot(old, sd) / cake, 1.0))
        belief.shift(OLD_CAKE, 0.0)
        belief.observe(OLD_CAKE, 0.0, _CLEAN_START_ERROR * usual)
        is_ordinary = self._has_backwashed and slower_s <= 0.0 and self._repeats(cake)
        if is_ordinary and not self._is_presumed:
            belief.observe(BACKWASH_TIME, usual_s, sd_s)
