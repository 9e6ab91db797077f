"""The one list of a log's cycles, for every command."""

from dataclasses import dataclass, fields
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from controller.analysis.unseen import (
    FEWEST_ROWS,
    SHORTEST_INTERVAL_S,
    Mask,
    nearby,
    unseen_cleanings,
)
from controller.history.series import Floats, Series
from controller.sensing.chemical_cleaning import CLEANING_PAUSE_S
from controller.sensing.cycles import UNCLEANED_CYCLE_S
from controller.settings.control import ControlSettings
from controller.signals import BACKWASH, FILTER, RELAX, Phase, is_gap

_LEAST_CYCLES = 2
_LONGEST_PERIOD_S = 4 * 3600.0  # a longer one in a slow log is the beat of rows against a timer
_USUAL_SHARE = 0.5  # of the median cycle: one that differs by more is no part of the timer
_LONGEST_CLEANING = 2.5  # times the median


class Timer(NamedTuple):
    """The usual cycle. Its times are means, so they are finer than the rows."""

    filter_s: float
    clean_phase: Phase
    clean_s: float
    period_s: float
    mixed: tuple[float, float, float] | None = None
    """Of a mixed cycle: the relaxation, the backwash, and the cycles to one backwash."""


@dataclass(frozen=True)
class Cycles:
    """A value for each cycle that has ended: a filtration, and all until the next one."""

    first_row: NDArray[np.intp]
    end_row: NDArray[np.intp]
    """The first row of the next."""
    is_unseen: Mask
    """Whether no row shows the cleaning that ended it."""
    is_whole: Mask
    """Whether a cleaning began and ended it, with no gap."""
    filter_s: Floats
    backwash_s: Floats
    relax_s: Floats
    period_s: Floats

    def __len__(self) -> int:
        return len(self.first_row)

    def select(self, which: slice | Mask) -> Self:
        return type(self)(*(getattr(self, field.name)[which] for field in fields(self)))

    def timer(self) -> Timer | None:
        """None where too few cycles are alike."""
        whole = self.select(self.is_whole)
        if len(whole) < _LEAST_CYCLES:
            return None
        middle_s = np.quantile(whole.period_s, 0.5, method="lower")
        usual = whole.select(abs(whole.period_s - middle_s) <= _USUAL_SHARE * middle_s)
        seen = ~usual.is_unseen
        # A rig that backwashes in one cycle of four or more often counts as one that backwashes.
        backwashes = 4 * np.count_nonzero(usual.backwash_s) >= seen.sum()
        lengths_s = usual.backwash_s if backwashes else usual.relax_s
        shown_s, clean_s = lengths_s[lengths_s > 0.0], 0.0
        if len(shown_s):
            longest_s = _LONGEST_CLEANING * np.quantile(shown_s, 0.5, method="lower")
            shown_s = shown_s[shown_s <= longest_s]
            clean_s = float(shown_s.sum() / (len(shown_s) + usual.is_unseen.sum()))
        phase = BACKWASH if backwashes else RELAX
        washes, mixed = usual.backwash_s > 0.0, None
        rests = ~washes & (usual.relax_s > 0.0)
        if washes.sum() > 1 and rests.sum() >= 0.8 * washes.sum():
            lengths = (float(usual.relax_s[rests].mean()), float(usual.backwash_s[washes].mean()))
            mixed = (*lengths, float(len(usual) / washes.sum()))
        filter_s, period_s = float(usual.filter_s.mean()), float(usual.period_s.mean())
        return Timer(filter_s, phase, clean_s, period_s, mixed)

    def is_in_step(self, interval_s: float) -> bool:
        """Whether the rows may meet every cleaning, or none, so that they misjudge its length."""
        timer, whole = self.timer(), self.select(self.is_whole)
        if timer is None or timer.clean_s > 1.05 * interval_s or interval_s < SHORTEST_INTERVAL_S:
            return False
        return not timer.clean_s or bool(
            (abs(whole.period_s / timer.period_s - 1) < 0.01).mean() > 0.9
        )

    def is_blurred(self, interval_s: float) -> bool:
        """Whether the rows are too far apart to tell the timer."""
        timer, periods_s = self.timer(), self.period_s[self.is_whole]
        if timer is None or interval_s < SHORTEST_INTERVAL_S:
            return False
        if timer.clean_s > 1.5 * interval_s:
            return timer.period_s > _LONGEST_PERIOD_S and interval_s > 180.0
        is_regular = abs(periods_s - nearby(periods_s, 15, 0.5)) <= 1.2 * interval_s
        is_unproven = not self.is_unseen.any() and timer.clean_s < 1.05 * interval_s
        return is_unproven or timer.period_s < FEWEST_ROWS * interval_s or is_regular.mean() < 0.75


def row_spans_s(time_s: Floats) -> Floats:
    """The time that each row speaks for: that since the last row, unless that was a gap."""
    spans_s = np.diff(time_s, prepend=time_s[:1])
    usual_s = nearby(spans_s, 9, 0.5) if len(spans_s) > 2 else spans_s
    return np.where(is_gap(spans_s, usual_s), usual_s, spans_s)  # type: ignore[arg-type]


def cycles_in(series: Series, settings: ControlSettings | None = None) -> Cycles:
    """A cycle begins with the filtration after a cleaning, a long pause or a chemical clean."""
    time_s, spans_s = series.time_s, row_spans_s(series.time_s)
    rows = np.flatnonzero(series.phase == FILTER)
    cleanings = np.cumsum(np.isin(series.phase, (BACKWASH, RELAX)))[rows]
    follows_cleaning = np.diff(cleanings, prepend=0) > 0
    pauses_s = np.diff(time_s[rows], prepend=-np.inf)
    interval_s = float(np.median(spans_s)) if len(spans_s) else 0.0
    is_start = follows_cleaning | np.isinf(pauses_s)
    is_start |= (pauses_s >= CLEANING_PAUSE_S) & (3.0 * interval_s < CLEANING_PAUSE_S)
    signalled_s = [each.time_s for each in series.recorded_cleanings if each.source == "signalled"]
    ends = time_s[rows].searchsorted(signalled_s)
    is_start[ends[ends < len(rows)]] = True
    if settings and settings.rig.cleaning == "none":
        is_unseen = np.zeros(len(rows), dtype=bool)
        is_start |= np.diff(spans_s[rows].cumsum() // UNCLEANED_CYCLE_S, prepend=0) > 0
    else:
        is_unseen = unseen_cleanings(series, rows, follows_cleaning, interval_s) & ~is_start
    chosen = is_start | is_unseen
    starts, is_cleaned = rows[chosen], (follows_cleaning | is_unseen)[chosen]

    def summed(values: Floats) -> Floats:
        return np.diff(np.append(0.0, values.cumsum())[starts])

    filter_s, backwash_s, relax_s = (
        summed(spans_s * (series.phase == phase)) for phase in (FILTER, BACKWASH, RELAX)
    )
    has_gap = (
        summed(np.diff(time_s, append=time_s[-1:]) - np.append(spans_s[1:], 0.0)[: len(time_s)])
        > 1e-3
    )
    is_whole = is_cleaned[:-1] & is_cleaned[1:] & ~has_gap
    times_s = (filter_s, backwash_s, relax_s, np.diff(time_s[starts]))
    cycles = Cycles(starts[:-1], starts[1:], is_unseen[chosen][1:], is_whole, *times_s)
    return cycles.select(filter_s > 0.0)  # a log's first row speaks for no time
