"""Several files, or tags with their own times, as one set of rows."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from controller.errors import InputError
from controller.history.series import Floats
from drivers.logs.channels import LABORATORY, Channel, Recording
from drivers.logs.flows import FLOW_KEYS
from drivers.logs.quality import GAP_PERIODS, LogQuality, moment

_Indices = NDArray[np.intp]
_LEADING = ("tmp", *FLOW_KEYS)
_SAME_SCAN_S = 1.0


def merge(recordings: Sequence[Recording], quality: LogQuality) -> tuple[Floats, dict[str, Floats]]:
    """The UTC of each TMP sample, in order, and every signal's value at those times."""
    _require_signals(recordings)
    lead = next(key for key in _LEADING if any(key in each.channels for each in recordings))
    leaders = [each for each in recordings if lead in each.channels]
    _require_dates(leaders, lead)
    parts = [each.channels[lead] for each in leaders]
    rows = _ordered_rows(parts, [each.channels.get("clock") for each in leaders], quality)
    utc_s = _joined([part.utc_s for part in parts])[rows]
    stops_s = np.sort(np.concatenate([each.interruptions_s for each in recordings]))
    signals = {}
    for key in dict.fromkeys(key for each in recordings for key in each.channels):
        channels = [each.channels[key] for each in recordings if key in each.channels]
        values = _joined([channel.values for channel in channels])
        if len(channels) == len(parts) and all(
            own.utc_s is part.utc_s for own, part in zip(channels, parts, strict=True)
        ):
            signals[key] = values[rows]
            continue
        own_s = _joined([channel.utc_s for channel in channels])
        if key in LABORATORY:
            signals[key] = _at_nearest_rows(utc_s, own_s, values)
        else:
            signals[key] = _held(key, utc_s, own_s, values, stops_s, quality)
    return utc_s, signals


def _joined(parts: list[Floats]) -> Floats:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _require_signals(recordings: Sequence[Recording]) -> None:
    """Some file has each signal, and wide files that share their TMP column share the others."""
    for recording in recordings:
        for key, error in recording.absent.items():
            holders = [each for each in recordings if key in each.channels]
            is_odd_one = key not in LABORATORY and all(
                "tmp" in each.channels and not each.is_long for each in (recording, *holders)
            )
            if not holders or is_odd_one:
                raise error


def _require_dates(recordings: Sequence[Recording], lead: str) -> None:
    undated = [each.channels[lead] for each in recordings if not each.is_dated]
    for one, other in combinations(undated, 2):
        if one.utc_s.min() < other.utc_s.max() and other.utc_s.min() < one.utc_s.max():
            raise InputError(
                f"{one.source} and {other.source} have no dates and their times overlap, so "
                "they cannot be put in order; read them one at a time, or use a column with dates. "
                "If their headers give dates, set date_order in [log]"
            )


def _ordered_rows(
    parts: list[Channel], clocks: list[Channel | None], quality: LogQuality
) -> _Indices | slice:
    """The rows in order of time. Of rows with the same time, the first that has a value stays."""
    utc_s = _joined([part.utc_s for part in parts])
    if (np.diff(utc_s) > 0).all():
        return slice(None)
    for part in parts:
        steps_s = np.diff(part.utc_s)
        quality.reordered += int(min((steps_s < 0).sum(), (steps_s > 0).sum() or len(steps_s)))
    values = _joined([part.values for part in parts])
    # A plant that runs faster than real time has several samples to a label.
    plant_s = np.zeros(len(utc_s))
    if all(clock and clock.utc_s is part.utc_s for clock, part in zip(clocks, parts, strict=True)):
        plant_s = np.nan_to_num(_joined([clock.values for clock in clocks if clock]))
    order = np.lexsort((np.isnan(values), plant_s, utc_s))
    repeats = np.append(False, (np.diff(utc_s[order]) == 0) & (np.diff(plant_s[order]) == 0))
    if repeats.any():
        row = int(order[repeats].min())
        for part in parts:
            if row < len(part.lines):
                place = f"{part.source}, line {part.lines[row]}"
                quality.drop("the time repeats that of another row", int(repeats.sum()), place)
                break
            row -= len(part.lines)
    return np.compress(~repeats, order)


def _held(
    key: str, utc_s: Floats, own_s: Floats, values: Floats, stops_s: Floats, quality: LogQuality
) -> Floats:
    """The value from the same scan, or else the last one, unless logging has stopped since.

    A tag that is logged on change keeps its value. One that is logged at a steady rate keeps it
    for a few of its periods.
    """
    own_s, first = np.unique(own_s, return_index=True)
    held = np.full(len(utc_s), np.nan)
    if not len(own_s):
        return held
    period_s = float(np.median(np.diff(utc_s))) if len(utc_s) > 1 else np.inf
    last = np.searchsorted(own_s, utc_s + min(_SAME_SCAN_S, 0.45 * period_s), side="right") - 1
    since_s = own_s[last]
    known = (last >= 0) & (np.searchsorted(stops_s, since_s) >= np.searchsorted(stops_s, utc_s))
    steps_s = np.diff(own_s)
    is_on_change = (np.diff(values[first]) != 0).all()
    if len(steps_s) and not is_on_change:
        known &= utc_s - since_s <= GAP_PERIODS * np.median(steps_s)
    held[known] = values[first][last[known]]
    if not known.all():
        place = f"{moment(utc_s[known.argmin()])}, when it was not logged"
        quality.mark_bad(key, int((~known).sum()), place)
    return held


def _at_nearest_rows(utc_s: Floats, own_s: Floats, values: Floats) -> Floats:
    """Sparse values, each on the row next to it. Those outside the log reach it by its ends."""
    own_s, first = np.unique(own_s[np.isfinite(values)], return_index=True)
    placed = np.full(len(utc_s), np.nan)
    if len(own_s) and len(utc_s):
        rows = np.searchsorted(utc_s, own_s).clip(max=len(utc_s) - 1)
        placed[rows] = np.interp(utc_s[rows], own_s, values[np.isfinite(values)][first])
    return placed
