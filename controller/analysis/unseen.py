"""Cleanings that fell between two rows of a slow log.

Such a cleaning may leave a trace: a row that caught the pump stopping, or a sudden fall in
resistance. Where it leaves none, a steady timer tells when it was due.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from controller.history.series import Floats, Series

Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

SHORTEST_INTERVAL_S = 15.0
_LONGEST_CYCLE_S = 4 * 3600.0
_DIP_SHARE = 0.75
_LEAST_FALL = 0.01
_NEARBY = 31  # cleanings, by which the timer is judged
_SLACK = 0.03  # of a span, beside one interval
_REGULAR_SHARE, _NEARLY_ALL = 0.7, 0.9
FEWEST_ROWS = 4.5  # of a cycle: a shorter one would fit any span
_SURE_SDS = 3.0
_MOST_IN_A_ROW = 12
_LEAST_SPANS = 3


def unseen_cleanings(series: Series, rows: Indices, is_seen: Mask, interval_s: float) -> Mask:
    """For each of the filtration `rows`, whether a cleaning that no row shows came just before."""
    skipped = np.diff(rows, prepend=rows[:1] - 1) - 1
    # A cleaning that shows in two rows or more as a rule never shows in none.
    could_hide = not is_seen.any() or (skipped[is_seen] == 1).mean() > 0.25
    if interval_s < SHORTEST_INTERVAL_S or len(rows) < 10 or not could_hide:
        return np.zeros(len(rows), dtype=bool)
    time_s, flux_m_s = series.time_s[rows], series.flux_m_s[rows]
    is_dip = flux_m_s < _DIP_SHARE * nearby(np.nan_to_num(flux_m_s), 9, 0.5)
    has_paused = (np.append(False, is_dip[:-1]) & ~is_dip) | (skipped == 1)
    steps = _steps(series.tmp_pa[rows], np.where(is_dip, np.nan, flux_m_s))
    has_fallen = _falls(steps, is_seen)
    falls_always = bool(is_seen.any() and has_fallen[is_seen].mean() > _NEARLY_ALL)
    traced = has_fallen if falls_always else has_fallen | has_paused
    found = _apart(time_s, is_seen, traced & ~is_seen)
    events = np.flatnonzero(found)
    breaks = np.cumsum(np.diff(time_s, prepend=time_s[0]) > 3.5 * interval_s)
    is_clear = np.diff(breaks[events]) == 0
    spans = _Spans(time_s, steps, time_s[events[:-1]][is_clear], np.diff(time_s[events])[is_clear])
    counts = spans.counts(interval_s)
    if not is_seen.any():  # then only their rhythm tells cleanings from upsets
        timed_s = spans.length_s[counts == 1]
        is_timer = len(timed_s) > max(
            _LEAST_SPANS, 0.6 * len(counts)
        ) and timed_s.sum() > 0.25 * np.ptp(time_s)
        if not (is_timer and 2.5 * interval_s < np.median(timed_s) < _LONGEST_CYCLE_S):
            return np.zeros(len(rows), dtype=bool)
    if not falls_always:
        found[spans.due_rows(counts, interval_s)] = True
    return found & ~is_seen


def nearby(values: Floats, count: int, share: float) -> Floats:
    """A quantile of the `count` values around each."""
    windows = sliding_window_view(np.pad(values, count // 2, mode="symmetric"), count)
    place = round(share * (count - 1))
    return np.partition(windows, place, axis=1)[:, place].copy()


def _steps(tmp_pa: Floats, flux_m_s: Floats) -> Floats:
    """The change in the logarithm of resistance since the last good row, or NaN."""
    good, steps = np.flatnonzero((tmp_pa > 0) & (flux_m_s > 0)), np.full(len(tmp_pa), np.nan)
    steps[good[1:]] = np.diff(np.log(tmp_pa[good] / flux_m_s[good]))
    return steps


def _falls(steps: Floats, is_seen: Mask) -> Mask:
    """Those that are deeper than any rise is high."""
    within = steps[np.isfinite(steps) & ~is_seen]
    if len(within) < 5:
        return np.zeros(len(steps), dtype=bool)
    usual, high = np.quantile(within, [0.6, 0.97])
    return np.asarray(steps < min(usual, 0.0) - max(1.5 * (high - usual), _LEAST_FALL))


def _apart(time_s: Floats, is_seen: Mask, traced: Mask) -> Mask:
    """The cleanings seen, and the traces that are not too near another cleaning to be one."""
    events = np.flatnonzero(is_seen | traced)
    if len(events) < 3:
        return is_seen | traced
    spans_s = np.diff(time_s[events])
    least_s = 0.55 * nearby(np.append(spans_s[:1], spans_s), _NEARBY, 0.4)
    seen_s = np.append(time_s[is_seen], np.inf)
    next_s = seen_s[seen_s.searchsorted(time_s[events])]
    found, last_s = is_seen.copy(), -np.inf
    for event, apart_s, following_s in zip(events, least_s, next_s, strict=True):
        if found[event] or min(time_s[event] - last_s, following_s - time_s[event]) > apart_s:
            found[event], last_s = True, time_s[event]
    return found


class _Spans(NamedTuple):
    """The unbroken stretches from one known cleaning to the next, and the rows that they are of."""

    time_s: Floats
    steps: Floats
    start_s: Floats
    length_s: Floats

    def part(self, which: Indices) -> "_Spans":
        return self._replace(start_s=self.start_s[which], length_s=self.length_s[which])

    def counts(self, interval_s: float) -> Indices:
        """How many cycles each holds, by the timer of its own group or the next. 0 if unknown."""
        counts = np.zeros(len(self.length_s), np.intp)
        if len(counts) < _LEAST_SPANS:
            return counts
        groups = np.array_split(np.arange(len(counts)), max(len(counts) // _NEARBY, 1))
        periods_s = [self.part(group).period_s(interval_s) for group in groups]
        for index, group in enumerate(groups):
            for period_s in filter(None, (*periods_s[index : index + 2], *periods_s[:index][-1:])):
                own = self.part(group).counts_at(period_s, interval_s)
                counts[group] = np.where(counts[group] > 0, counts[group], own)
        return counts

    def counts_at(self, period_s: float, interval_s: float) -> Indices:
        cycles = np.round(self.length_s / period_s).astype(np.intp)
        fits = abs(self.length_s - cycles * period_s) <= interval_s + _SLACK * self.length_s
        return cycles * (fits & (cycles <= _MOST_IN_A_ROW))

    def period_s(self, interval_s: float) -> float | None:
        """The longest that explains nearly all, unless the resistance shows a part of it."""
        middle_s, shares = float(np.quantile(self.length_s, 0.5, method="lower")), {}
        for parts in range(1, max(min(int(middle_s / (FEWEST_ROWS * interval_s)), 4), 1) + 1):
            counts = self.counts_at(middle_s / parts, interval_s)
            period_s = float(self.length_s[counts > 0].sum() / counts.sum())
            shares[period_s] = float((self.counts_at(period_s, interval_s) > 0).mean())
        best = max(shares.values())
        if best < _REGULAR_SHARE:
            return None
        period_s = max(period_s for period_s, share in shares.items() if share > best - 0.1)
        for parts in (4, 3, 2):
            is_long = period_s / parts >= FEWEST_ROWS * interval_s
            if is_long and self._falls_between(period_s, parts, interval_s):
                return period_s / parts
        return period_s

    def _falls_between(self, period_s: float, parts: int, interval_s: float) -> bool:
        """Whether the resistance falls, on average, wherever a shorter timer would clean."""
        whole = self.part(np.flatnonzero(self.counts_at(period_s, interval_s) == 1))
        first, last = self.time_s.searchsorted([self.start_s[0], self.start_s[-1] + period_s])
        steps = self.steps[first:last][np.isfinite(self.steps[first:last])]
        for part in range(1, parts):
            due_s = whole.start_s + whole.length_s * part / parts - interval_s / 2.0
            due = self.steps[self.time_s.searchsorted(due_s)]
            due = due[np.isfinite(due)]
            if len(due) < 10 or due.mean() >= -_SURE_SDS * steps.std() / len(due) ** 0.5:
                return False
        return True

    def due_rows(self, counts: Indices, interval_s: float) -> Indices:
        due_s = [
            start_s + length_s * part / count
            for start_s, length_s, count in zip(self.start_s, self.length_s, counts, strict=True)
            for part in range(1, count)
        ]
        return np.asarray(self.time_s.searchsorted(np.array(due_s) - interval_s / 2.0))
