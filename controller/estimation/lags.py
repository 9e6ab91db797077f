"""How slowly TMP and flow answer, learned from each start of the pump."""

import math
import statistics
from collections import deque

SLOWEST_SAMPLING_S = 10.0
"""Slower samples cannot show a ramp or a lag."""

_FIRST_LOOK_S = 20.0  # twice the time for which a slow transmitter may hold a value
_LAST_LOOK_S = 160.0  # the slowest meter behind the slowest flow loop has settled by then
_LAGS_TO_JUDGE = 7.0  # a rise is over, to a thousandth, after this many lags
_LEAST_LAGS = 3.0  # and to a twentieth after this many
_MOST_OF_A_FILTRATION = 0.45  # to wait longer would leave too little to learn from
_LEAST_RISE = 0.3  # of the final value: a signal that rose less was held, or the pump never stopped
_INSTANT_SHARE = 0.1  # of the rise: what a first sample lacks from recompression alone
_STARTS_REMEMBERED = 5  # their median survives two odd starts
_MOST_SAMPLES = 400  # of one rise, however fast the loop runs


def _lag_s(times_s: list[float], values: list[float]) -> float | None:
    """The time constant of a rise from `values[0]`. None if there was no rise."""
    final = statistics.median(values[-max(len(values) // 4, 1) :])
    rise = final - values[0]
    if final <= 0.0 or rise < _LEAST_RISE * final:
        return None
    before_s, lacked = 0.0, 1.0
    for time_s, value in zip(times_s, values, strict=True):
        lacks = (final - value) / rise
        if lacks < 1.0 / math.e:
            if before_s == 0.0:
                return -time_s / math.log(lacks) if lacks > _INSTANT_SHARE else 0.0
            return before_s + (time_s - before_s) * (lacked - 1.0 / math.e) / (lacked - lacks)
        before_s, lacked = time_s, lacks
    return None


class Lags:
    """Each lag is the transmitter's damping and slow updates, together with the pump's own."""

    def __init__(self) -> None:
        self.tmp_s = self.flux_s = self.settling_s = 0.0
        self.is_known = False
        self.running_s = math.inf
        """Since the pump started. Infinite if that was before the first sample."""
        self._usual_run_s = math.inf
        self._before = (0.0, 0.0)
        self._rise: list[tuple[float, float, float]] = []
        self._look_s = _FIRST_LOOK_S
        self._tmp_lags: deque[float] = deque(maxlen=_STARTS_REMEMBERED)
        self._flux_lags: deque[float] = deque(maxlen=_STARTS_REMEMBERED)

    @property
    def is_settled(self) -> bool:
        """Whether TMP and flow have caught up with the running pump."""
        return self.running_s > self.settling_s and (self.is_known or not self._rise)

    @property
    def slower_s(self) -> float:
        return max(self.tmp_s, self.flux_s)

    @property
    def pump_s(self) -> float:
        """The most that the pump itself can lag, since both signals follow it."""
        return min(self.tmp_s, self.flux_s)

    def pause(self, tmp_pa: float | None, flux_m_s: float | None) -> None:
        """Take a sample outside filtration."""
        if self.running_s > 0.0:
            if self._rise and not self.is_known:
                self._judge(must=True)
            if _FIRST_LOOK_S < self.running_s < math.inf:
                self._usual_run_s = self.running_s
            self.running_s, self._rise = 0.0, []
        self._before = (tmp_pa or 0.0, flux_m_s or 0.0)

    def run(self, elapsed_s: float, tmp_pa: float | None, flux_m_s: float | None) -> None:
        """Take a sample in filtration."""
        if self.running_s == 0.0:
            self._rise, self._look_s = [(0.0, *self._before)], _FIRST_LOOK_S
            self._plan_wait()
        self.running_s += elapsed_s
        if not self._rise:
            return
        if elapsed_s > SLOWEST_SAMPLING_S:
            self._rise = []
        elif tmp_pa is not None and flux_m_s is not None:
            if self.running_s - self._rise[-1][0] >= _LAST_LOOK_S / _MOST_SAMPLES:
                self._rise.append((self.running_s, tmp_pa, flux_m_s))
            if self.running_s >= self._look_s:
                self._judge(must=self._look_s >= _LAST_LOOK_S)
                self._look_s *= math.sqrt(2.0)

    def _judge(self, must: bool) -> None:
        """Learn from the rise, if it is over or nothing more of it will be seen."""
        times_s, tmps_pa, fluxes_m_s = map(list, zip(*self._rise, strict=True))
        lags_s = _lag_s(times_s, tmps_pa), _lag_s(times_s, fluxes_m_s)
        slower_s = max(lag_s or 0.0 for lag_s in lags_s)
        lags_seen = _LAGS_TO_JUDGE if times_s[-1] < _LAST_LOOK_S / 2.0 else _LEAST_LAGS + 1.0
        if not must and slower_s * lags_seen > times_s[-1]:
            return
        self._rise = []
        for lag_s, recent in zip(lags_s, (self._tmp_lags, self._flux_lags), strict=True):
            if lag_s is not None:
                recent.append(lag_s)
                self.is_known = True
        self.tmp_s, self.flux_s = (
            statistics.median(recent or [0.0]) for recent in (self._tmp_lags, self._flux_lags)
        )
        self._plan_wait()

    def _plan_wait(self) -> None:
        patience_s = max(_MOST_OF_A_FILTRATION * self._usual_run_s, _LEAST_LAGS * self.slower_s)
        self.settling_s = min(_LAGS_TO_JUDGE * self.slower_s, patience_s, _LAST_LOOK_S)

    def assume(self, tmp_s: float, flux_s: float) -> None:
        """Start from lags that were learned before."""
        self._tmp_lags.append(tmp_s)
        self._flux_lags.append(flux_s)
        self.tmp_s, self.flux_s, self.is_known = tmp_s, flux_s, True
        self._plan_wait()
