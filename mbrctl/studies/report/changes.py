"""Each change of the timer, the flux, the TMP or the gas, with the figures on both sides."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from controller.analysis.shifts import shifts, spoken
from controller.history.series import Floats
from controller.settings.units import DAY, HOUR, LMH, M_PER_H, MBAR
from drivers.logs.quality import counted
from mbrctl.studies.replay import Replay
from mbrctl.studies.report.days import Books, Totals
from mbrctl.studies.report.numbers import number
from mbrctl.studies.report.samples import Samples, mean, means_between, median

MOST_SHOWN = 30
_LEAST_CYCLES = 8
_LEAST_RATIO = 1.1


class Side(NamedTuple):
    totals: Totals
    rate_pa_s: float


class Change(NamedTuple):
    time_s: float
    when: str
    what: str
    before: Side
    after: Side


def find_changes(samples: Samples, books: Books, replay: Replay) -> list[Change]:
    """Each side is up to a day, and ends at the next change or chemical clean."""
    time_s = samples.series.time_s
    found = [
        (row, f"Timer from {spoken(before)} to {spoken(after)}")
        for row, before, after in replay.contents.timer_changes
    ]
    near_s = min(2 * HOUR, float(np.ptp(time_s)) / 50)
    found = _together(sorted([*found, *_setpoint_changes(samples, replay)]), time_s, near_s)
    stops_s = np.array([*(time_s[row] for row, _ in found), *(c.time_s for c in replay.cleans)])
    ends_s = np.array(replay.cycle_ends_s)
    rates_pa_s = np.array([cycle.fouling_rate_pa_s for cycle in replay.cycles], dtype=float)

    def side(first: int, end: int) -> Side:
        cycles = (ends_s > time_s[first]) & (ends_s <= time_s[min(end, len(time_s) - 1)])
        return Side(books.totals("", slice(first, end)), mean(rates_pa_s[cycles]))

    changes = []
    for row, what in found:
        at_s = time_s[row]
        first, end = time_s.searchsorted(
            [
                stops_s[stops_s < at_s - near_s].max(initial=at_s - DAY),
                stops_s[stops_s > at_s + near_s].min(initial=at_s + DAY),
            ]
        )
        if any(abs(clean.time_s - at_s) <= near_s for clean in replay.cleans):
            what = f"{what}, with a chemical clean"
        sides = side(min(first, row - 1), row), side(row, max(end, row + 1))
        changes.append(Change(at_s, samples.axis.name(at_s, True), what, *sides))
    return changes


def _together(found: list[tuple[int, str]], time_s: Floats, near_s: float) -> list[tuple[int, str]]:
    joined: list[tuple[int, str]] = []
    for row, what in found:
        if joined and time_s[row] - time_s[joined[-1][0]] <= near_s:
            joined[-1] = (joined[-1][0], f"{joined[-1][1]}. {what}")
        else:
            joined.append((row, what))
    return joined


def _setpoint_changes(samples: Samples, replay: Replay) -> Iterator[tuple[int, str]]:
    series, cycles = samples.series, replay.contents.cycles
    edges = np.append(cycles.first_row, cycles.end_row[-1:])
    if len(cycles) < _LEAST_CYCLES:
        edges = np.unique(np.linspace(0, len(series), 500).astype(np.intp))
    span_s = float(np.ptp(series.time_s))
    window = int(len(edges) * DAY / 2 / max(span_s, 1.0))
    held: dict[str, tuple[Floats, str, float]] = {"Gas": (series.gas_m_s, "m/h", M_PER_H)}
    if samples.rig.rig.operation == "constant-flux":
        held["Flux"] = (series.flux_m_s, "LMH", LMH)
    else:
        held["TMP"] = (series.tmp_pa, "mbar", MBAR)
    for name, (values, unit, scale) in held.items():
        means = means_between(samples.steady(values), edges)
        rows, means = edges[:-1][np.isfinite(means)], means[np.isfinite(means)]
        for place in shifts(means, window):
            reach = max(min(window, len(means) // 10), 4)
            before, after = (
                median(means[place - reach : place]),
                median(means[place : place + reach]),
            )
            if max(before, after) > _LEAST_RATIO * min(before, after):
                levels = f"{number(before / scale)} to {number(after / scale)}"
                yield int(rows[place]), f"{name} from {levels} {unit}"


def about_changes(changes: Sequence[Change], cleans: int) -> str:
    cleaned = f"{counted(cleans, 'chemical clean')}."
    if not cleans:
        cleaned = "no chemical clean. A small one can pass unseen: list it in log.cleanings."
    if not changes:
        return f"The log shows no lasting change of the timer, flux or gas, and {cleaned}"
    count, last = counted(len(changes), "change"), changes[-1]
    return (
        f"The log shows {count} of settings, and {cleaned} The last change, {last.when}: "
        f"{last.what}."
    )
