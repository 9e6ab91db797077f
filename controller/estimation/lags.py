"""How slowly TMP and flow answer, learned from each start of the pump."""

import itertools
import math
import statistics
from collections import deque
from typing import NamedTuple

from controller.signals import Sample

SLOWEST_SAMPLING_S = 10.0
"""Slower samples cannot show a ramp or a lag."""
LOST_SHARE = 0.6
"""A pump that reverses loses about this share of its onset, whether it ramps or lags."""

_FIRST_LOOK_S = 20.0  # twice the time for which a slow transmitter may hold a value
_LAST_LOOK_S = 160.0  # the slowest meter behind the slowest flow loop has settled by then
_ONSET_LACK = 0.45  # of the final value: high enough for its own 1/e to stand out of coarse steps
_TAILS_TO_SETTLE = 5.5  # leaves 0.2%, which is less than a slow cake adds in a cycle
_LEAST_TAILS = 3.0  # leaves 2%
_MOST_OF_A_FILTRATION = 0.45  # to wait longer would leave too little to learn from
_INSTANT_LACK = 0.15  # a signal that never lacks more than this has no lag that matters
_MOST_RECOMPRESSION = 0.3  # what it may lack while a layer recompresses
_LINGERING = 0.5  # of the first sample's lack: a lag that is nearly over leaves less in the second
_LEAST_LACK = 0.02  # less is noise
_STARTS_REMEMBERED = 7
_MOST_SAMPLES = 400  # of one rise, however fast the loop runs


class Lag(NamedTuple):
    """A transmitter's damping together with the pump's own lag."""

    onset_s: float = 0.0
    """Until the signal is over half way. A clipped one shows nothing for part of it."""
    tail_s: float = 0.0
    """The time constant of the rest."""

    def time_s(self, tails: float) -> float:
        return self.onset_s + tails * self.tail_s


def _lag(times_s: list[float], values: list[float]) -> Lag | None:
    """That of a rise from `values[0]`. None if the signal never fell, or is too wild to time."""
    final = statistics.median(values[-max(len(values) // 4, 1) :])
    if final <= 0.0 or 1.0 - values[0] / final < _ONSET_LACK:
        return None
    late = values[len(values) // 2 :]
    if any(a - b > _MOST_RECOMPRESSION * final for a, b in itertools.pairwise(late)):
        return None
    lacks = [max(1.0 - value / final, _LEAST_LACK) for value in values]
    lingers = len(lacks) > 2 and lacks[2] > _LINGERING * lacks[1]
    if max(lacks[1:]) < (_MOST_RECOMPRESSION if lingers else _INSTANT_LACK):
        return Lag()

    def crossing_s(lack: float) -> float:
        """The last one before the signal stays up, since an unsigned one first dips to zero."""
        settled = max(index for index, each in enumerate(lacks) if each == _LEAST_LACK)
        after = 1 + max(index for index in range(settled) if lacks[index] >= lack)
        share = math.log(lacks[after - 1] / lack) / math.log(lacks[after - 1] / lacks[after])
        return times_s[after - 1] + share * (times_s[after] - times_s[after - 1])

    onset_s = crossing_s(_ONSET_LACK)
    return Lag(onset_s, crossing_s(_ONSET_LACK / math.e) - onset_s)


def _usual(lags: deque[Lag]) -> Lag:
    """The lower third, since fouling and a rising setpoint can only make a start look slower."""
    return Lag(*(sorted(times_s)[len(lags) // 3] for times_s in zip(*lags, strict=True)))


class Lags:
    def __init__(self) -> None:
        self.tmp = self.flux = Lag()
        self.settling_s = self.tail_s = 0.0
        """Those of the slower signal."""
        self.lead_s = 0.0
        """By how much TMP is quicker than the flow meter."""
        self.lost_s = 0.0
        """The time at full flow that a reversal costs. The pump is no slower than either signal."""
        self.unseen_share = 0.0
        """Of a usual filtration, which passes before the signals settle."""
        self.is_known = False
        self.is_settled = True
        """Whether TMP and flow have caught up with the running pump."""
        self.running_s = math.inf
        """Since the pump started. Infinite if that was before the first sample."""
        self._usual_run_s, self._update_s = math.inf, 0.0
        self._before = (0.0, 0.0)
        self._rise: list[tuple[float, float, float]] = []
        self._look_s = _FIRST_LOOK_S
        self._tmp_lags: deque[Lag] = deque(maxlen=_STARTS_REMEMBERED)
        self._flux_lags: deque[Lag] = deque(maxlen=_STARTS_REMEMBERED)

    def pause(self, tmp_pa: float | None, flux_m_s: float | None) -> None:
        """Take a sample outside filtration."""
        if self.running_s > 0.0:
            if len(self._rise) > 2 and not self.is_known:
                self._judge(must=True)
            if _FIRST_LOOK_S < self.running_s < math.inf:
                self._usual_run_s = self.running_s
            self.running_s, self._rise, self.is_settled = 0.0, [], False
        self._before = (tmp_pa or 0.0, flux_m_s or 0.0)

    def run(self, sample: Sample) -> None:
        """Take a sample in filtration."""
        if self.running_s == 0.0:
            self._rise, self._look_s = [(0.0, *self._before)], _FIRST_LOOK_S
            self._update_s = sample.update_s
            self._conclude()
        self.running_s += sample.elapsed_s
        if self._rise:
            self._watch(sample)
        self.is_settled = self.running_s > self.settling_s and (self.is_known or not self._rise)

    def _watch(self, sample: Sample) -> None:
        if sample.elapsed_s > SLOWEST_SAMPLING_S:
            self._rise = []
        elif sample.tmp_pa is not None and sample.flux_m_s is not None:
            if self.running_s - self._rise[-1][0] >= _LAST_LOOK_S / _MOST_SAMPLES:
                self._rise.append((self.running_s, sample.tmp_pa, sample.flux_m_s))
            if self.running_s >= self._look_s:
                self._judge(must=self.running_s >= _LAST_LOOK_S)
                self._look_s = math.sqrt(2.0) * self.running_s

    def _judge(self, must: bool) -> None:
        """Learn from the rise, if it is over or nothing more of it will be seen."""
        times_s, tmps_pa, fluxes_m_s = map(list, zip(*self._rise, strict=True))
        lags = _lag(times_s, tmps_pa), _lag(times_s, fluxes_m_s)
        # A rise that is cut short looks quicker than it is, and a clipped one may not have begun.
        needed_s = max((lag or Lag()).time_s(_TAILS_TO_SETTLE) for lag in lags)
        if not must and (needed_s > times_s[-1] or min(tmps_pa[-1], fluxes_m_s[-1]) <= 0.0):
            return
        self._rise = []
        for lag, recent in zip(lags, (self._tmp_lags, self._flux_lags), strict=True):
            if lag is not None:
                recent.append(lag)
        self._conclude()

    def _conclude(self) -> None:
        self.is_known = bool(self._tmp_lags or self._flux_lags)
        self.tmp, self.flux = tmp, flux = _usual(self._tmp_lags), _usual(self._flux_lags)
        self.tail_s, self.lead_s = max(tmp.tail_s, flux.tail_s), flux.tail_s - tmp.tail_s
        self.lost_s = LOST_SHARE * min(tmp.onset_s, flux.onset_s)
        best_s, least_s = (
            max(tmp.time_s(tails), flux.time_s(tails)) for tails in (_TAILS_TO_SETTLE, _LEAST_TAILS)
        )
        patience_s = max(_MOST_OF_A_FILTRATION * self._usual_run_s, least_s)
        self.settling_s = min(best_s + self._update_s, patience_s + self._update_s, _LAST_LOOK_S)
        self.unseen_share = min(self.settling_s / self._usual_run_s, 1.0)

    def assume(self, tmp: Lag, flux: Lag) -> None:
        """Start from lags that were learned before."""
        self._tmp_lags.append(tmp)
        self._flux_lags.append(flux)
        self._conclude()
