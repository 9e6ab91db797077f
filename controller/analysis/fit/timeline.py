"""When the pump switched: between two samples, and during gaps in the log.

A sample shows the phase at one instant, so a switch is known only to lie between two rows. Taking
a row's phase for the whole interval would make a 45 s backwash last 40 or 50 s by turns, and a fit
would read the membrane's indifference to that as an efficiency of zero.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.analysis.cycles import Timer
from controller.analysis.fit.inputs import Indices, Inputs, Mask
from controller.history.series import Floats
from controller.signals import FILTER

_GAP_INTERVALS = 3.5
_SETTLING_CYCLES = 3
_MOST_IN_GAP = 5000  # cycles
_MOST_HIDDEN = 11  # cleanings in a row


@dataclass(frozen=True)
class Timeline:
    """Stretches of one phase, each ending at a row or at a switch."""

    phase: NDArray[np.int8]
    source: Indices
    """The last row up to the end of each stretch, whose inputs it takes."""
    cleaned: Mask
    ends: Indices
    """For each row, the stretch that ends at it."""
    settled: Mask
    """For each row, whether it is clear of a gap in which cycles had to be assumed."""
    rhythm: Timer | None
    interval_s: float
    as_seen_s: Floats
    """Two rows: the durations if each switch came as early, and as late, as the samples allow."""
    as_timed_s: Floats
    """The same, if a timer made all cleanings equally long, and some fell between two rows."""

    def durations_s(self, lateness: float, regularity: float, stretches: slice) -> Floats:
        """The durations for a blend of the four readings. Both weights are from 0 to 1."""
        weights = np.array([1.0 - lateness, lateness])
        blend = np.einsum("i,ij->j", weights * (1.0 - regularity), self.as_seen_s[:, stretches])
        if regularity:
            blend += np.einsum("i,ij->j", weights * regularity, self.as_timed_s[:, stretches])
        durations: Floats = np.maximum(blend, 0.0)
        return durations


class _Switches(NamedTuple):
    """Each has a new phase, and its earliest and latest time under both readings."""

    phase: NDArray[np.int8]
    as_seen_s: Floats
    as_timed_s: Floats


def build_timeline(inputs: Inputs, timer: Timer | None) -> Timeline:
    time_s, phase = inputs.time_s, inputs.phase
    interval_s = float(np.median(np.diff(time_s)))
    is_gap = np.diff(time_s) > _GAP_INTERVALS * interval_s
    changes = np.flatnonzero(phase[1:] != phase[:-1])
    windows, new_phase = np.array([time_s[changes], time_s[changes + 1]]), phase[changes + 1]
    switches_s, stopping = windows.mean(axis=0), phase[changes] == FILTER
    rhythm = timer if timer and timer.clean_s else None
    groups, settled = [_Switches(new_phase, windows, windows)], np.ones(len(time_s), dtype=bool)
    if rhythm and stopping[~is_gap[changes]].any():
        # A gap that is too short to hold a further cleaning is only a long interval.
        is_gap &= np.diff(time_s) > rhythm.clean_s
        is_gap[changes] &= windows[1] - windows[0] > rhythm.period_s / 2
        starts_s = switches_s[stopping & ~is_gap[changes]]
        hiding = _hiding_intervals(inputs, is_gap, starts_s, rhythm)
        in_gaps = {
            gap: switches
            for gap in np.flatnonzero(is_gap).tolist()
            if len((switches := _in_gap(time_s[gap], time_s[gap + 1], starts_s, rhythm)).phase)
        }
        for gap in in_gaps:
            until = np.searchsorted(time_s, time_s[gap + 1] + _SETTLING_CYCLES * rhythm.period_s)
            settled[gap + 1 : until] = False
        kept, timed = ~np.isin(changes, list(in_gaps)), _timed(windows, new_phase, rhythm)
        logged = _Switches(new_phase[kept], windows[:, kept], timed[:, kept])
        groups = [logged, _hidden(time_s, hiding, rhythm), *in_gaps.values()]

    new_phase, windows, timed = (
        np.concatenate(parts, axis=-1) for parts in zip(*groups, strict=True)
    )
    order = np.argsort(np.concatenate([time_s, windows.mean(axis=0)]), kind="stable")
    is_row = order < len(time_s)
    source = np.cumsum(is_row) - 1
    phase_after = np.concatenate([phase, new_phase])[order]

    def durations_s(switches_s: Floats) -> Floats:
        return np.diff([np.concatenate([time_s, row])[order] for row in switches_s], prepend=0.0)

    return Timeline(
        phase=np.append(phase_after[:1], phase_after[:-1]),
        source=source,
        cleaned=is_row & inputs.cleaned[source],
        ends=np.flatnonzero(is_row),
        settled=settled,
        rhythm=rhythm,
        interval_s=interval_s,
        as_seen_s=durations_s(windows),
        as_timed_s=durations_s(timed),
    )


def _timed(windows: Floats, new_phase: NDArray[np.int8], rhythm: Timer) -> Floats:
    """The windows, narrowed by giving the usual length to each cleaning that could have had it."""
    timed, length_s = windows.copy(), rhythm.clean_s
    starts = np.flatnonzero(new_phase[:-1] == rhythm.clean_phase)
    earliest = np.maximum(windows[0, starts], windows[0, starts + 1] - length_s)
    latest = np.minimum(windows[1, starts], windows[1, starts + 1] - length_s)
    possible = earliest <= latest
    timed[:, starts[possible]] = np.array([earliest, latest])[:, possible]
    timed[:, starts[possible] + 1] = timed[:, starts[possible]] + length_s
    return timed


def _hiding_intervals(inputs: Inputs, is_gap: Mask, starts_s: Floats, rhythm: Timer) -> Indices:
    """The intervals between two filtration rows in which a cleaning was due, and would fit."""
    spans_s, due_s = np.diff(starts_s), []
    for cycles in range(2, _MOST_HIDDEN + 2):
        regular = abs(spans_s / rhythm.period_s - cycles) < min(0.1 * cycles, 0.5)
        first_s = starts_s[:-1][regular] + rhythm.clean_s / 2
        due_s += [first_s + spans_s[regular] * cycle / cycles for cycle in range(1, cycles)]
    before = np.unique(np.searchsorted(inputs.time_s, np.concatenate(due_s))) - 1
    before = before[before < len(is_gap)]
    filtering = (inputs.phase[before] == FILTER) & (inputs.phase[before + 1] == FILTER)
    fits = inputs.time_s[before + 1] - inputs.time_s[before] >= 0.9 * rhythm.clean_s
    hiding: Indices = before[filtering & fits & ~is_gap[before]]
    return hiding


def _hidden(time_s: Floats, hiding: Indices, rhythm: Timer) -> _Switches:
    """A cleaning in the middle of each hiding interval. As seen, it takes no time."""
    middle_s = (time_s[hiding] + time_s[hiding + 1]) / 2
    half_s = np.minimum(rhythm.clean_s / 2, middle_s - time_s[hiding])
    return _Switches(
        np.repeat(np.array([rhythm.clean_phase, FILTER], dtype=np.int8), len(hiding)),
        np.tile(middle_s, (2, 2)),
        np.tile(np.concatenate([middle_s - half_s, middle_s + half_s]), (2, 1)),
    )


def _in_gap(start_s: float, end_s: float, starts_s: Floats, rhythm: Timer) -> _Switches:
    """The switches in a gap, had the rig kept its rhythm."""
    following = np.searchsorted(starts_s, end_s)
    period_s = rhythm.period_s
    if following == len(starts_s):
        last_s = starts_s[-1] + np.ceil((end_s - starts_s[-1]) / period_s) * period_s
    else:
        last_s = starts_s[following]
        if following:
            between_s = last_s - starts_s[following - 1]
            period_s = between_s / max(1, round(between_s / period_s))
    first = max(0, int((last_s - end_s) / period_s))
    count = min(int((end_s - start_s) / period_s) + 3, _MOST_IN_GAP)
    cleanings_s = last_s - period_s * np.arange(first, first + count)
    times_s = np.concatenate([cleanings_s, cleanings_s + min(rhythm.clean_s, period_s / 2)])
    inside = (times_s > start_s) & (times_s < end_s)
    phase = np.repeat(np.array([rhythm.clean_phase, FILTER], dtype=np.int8), count)[inside]
    return _Switches(phase, np.tile(times_s[inside], (2, 1)), np.tile(times_s[inside], (2, 1)))
