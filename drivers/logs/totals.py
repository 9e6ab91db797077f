"""A flow from a running total, such as the reading of a balance or a water meter."""

import math
from collections.abc import Iterator

import numpy as np
import polars as pl

from controller.history.series import Floats
from controller.settings.units import MINUTE, format_duration
from controller.signals import BACKWASH, FILTER
from drivers.logs.phases import Phases
from drivers.logs.quality import GAP_PERIODS, LogQuality, counted
from drivers.logs.table import Rows

WATER_KG_M3 = 998.2
_NEARBY_ROWS = 31
_JUMP_FLOWS, _JUMP_SDS, _JUMP_GRAINS = 5.0, 8.0, 2.5
_EMPTIED_SHARE = 0.3  # of the total's range: no backwash takes back as much
_IDLE_SDS = 4.0
_WANTED_ERROR = 0.02
_LONGEST_WINDOW_S, _MOST_SHARE = 10 * MINUTE, 0.1  # the longer counts: a time, or of all rows
_SD_PER_MAD = 1.4826


def flow_of_total(
    time_s: Floats, total: Floats, phase: Phases | None, quality: LogQuality
) -> Floats:
    """Each row gets the rate of the interval before it or, where that is noisy, of a few around."""
    known, flow = np.isfinite(total), np.full(len(total), np.nan)
    if known.sum() < 2:
        return flow
    time_s, total = time_s[known], total[known]
    steps, spans_s = np.diff(total), np.diff(time_s)
    if (steps < 0.0).sum() > 2 * (steps > 0.0).sum() and (steps < 0.0).sum() > 3:
        quality.note("The running total falls, like a feed tank's, so its fall counts as permeate.")
        total, steps = -total, -steps
    runs = np.full(len(steps), FILTER, np.int8) if phase is None else phase[known][1:]
    grain, noise = _grain_and_noise(steps)
    jumps = (_jumps(steps, spans_s, grain, noise) & (runs != BACKWASH)) | _emptyings(
        total, runs, noise
    )
    if count := int(np.diff(jumps, prepend=False)[jumps].sum()):
        quality.note(
            f"The running total jumps {counted(count, 'time')}, as when it is reset or its vessel "
            "is emptied. The flow there was taken from the rows on both sides."
        )
    interval_s = float(np.median(spans_s))
    good = ~jumps & (spans_s <= GAP_PERIODS * interval_s)
    if not good.any():
        return flow
    error = math.sqrt(2.0) * noise / max(_WANTED_ERROR * abs(float(steps[good].mean())), 1e-30)
    reach = round(min(error, max(_LONGEST_WINDOW_S / interval_s, _MOST_SHARE * len(steps))) / 2.0)
    if reach:
        window = format_duration((2 * reach + 1) * interval_s)
        quality.note(f"The running total is noisy or coarse, so its flow is a mean over {window}.")
    filters, rates = runs == FILTER, np.zeros(len(steps))
    if grain and (good & filters).any() and _counts_only_forward(steps[good], filters[good]):
        # What a coarse counter shows in a pause was filtered before it.
        own = filters[good]
        steps_own = np.diff(steps[good].cumsum()[own], prepend=0.0)
        good &= filters
        smooth = _windowed(steps_own, spans_s[good], runs[good], reach)
        rates[filters] = np.interp(time_s[1:][filters], time_s[1:][good], smooth)
    else:
        smooth = _windowed(steps[good], spans_s[good], runs[good], reach)
        rates = np.interp(time_s[1:], time_s[1:][good], smooth)
        rates[np.abs(rates) < _IDLE_SDS * noise / ((2 * reach + 1) * interval_s)] = 0.0
    flow[known] = np.append(rates[0], rates)
    return flow


def _counts_only_forward(steps: Floats, filters: Rows) -> bool:
    is_rising = bool((steps >= 0.0).all()) and not filters.all()
    return is_rising and steps[~filters].mean() < 0.9 * steps[filters].mean()


def is_running_total(values: Floats) -> bool:
    """Whether a column that was named as a flow only ever grows, and from nearly nothing."""
    known = values[np.isfinite(values)]
    steps = np.diff(known)
    if len(steps) < 10 or (steps > 0).mean() < 0.5:
        return False
    return bool((steps < 0).mean() < 0.02 and known[0] < 0.1 * known.max())


def _grain_and_noise(steps: Floats) -> tuple[float, float]:
    """A counter that often stands still has a grain. Third differences leave a smooth flow out."""
    moves = np.abs(steps[steps != 0.0])
    stands = steps == 0.0
    is_coarse = len(moves) and (stands[1:] != stands[:-1]).sum() > len(moves) / 2.0
    grain = float(np.median(moves)) if is_coarse else 0.0
    rough = np.abs(np.diff(steps, 2))
    noise = _SD_PER_MAD * float(np.median(rough)) / math.sqrt(20.0) if len(rough) else 0.0
    return grain, max(noise, grain / math.sqrt(12.0))


def _jumps(steps: Floats, spans_s: Floats, grain: float, noise: float) -> Rows:
    rates = np.abs(steps / spans_s)
    padded = pl.Series(np.pad(rates, _NEARBY_ROWS // 2, mode="reflect"))
    nearby = padded.rolling_median(_NEARBY_ROWS).to_numpy()[_NEARBY_ROWS - 1 :]
    moving = rates if grain else rates[rates > 0.0]
    usual = np.maximum(nearby, np.quantile(moving, 0.75) if len(moving) else 0.0)
    least = max(_JUMP_SDS * noise, _JUMP_GRAINS * grain)
    return np.asarray(np.abs(steps) > np.maximum(_JUMP_FLOWS * usual * spans_s, least))


def _emptyings(total: Floats, runs: Phases, noise: float) -> Rows:
    """Deep falls, however slow, with the interval on either side."""
    found, bottom, span = np.zeros(len(total) - 1, dtype=bool), total.min(), float(np.ptp(total))
    for peak, trough in _falls(total.tolist(), _JUMP_SDS * noise):
        fall = total[peak] - total[trough]
        is_halved = fall > max(0.5 * (total[peak] - bottom), 0.05 * span)
        is_backwash = (runs[peak:trough] == BACKWASH).mean() > 0.5
        if (is_halved or fall > _EMPTIED_SHARE * span) and not is_backwash:
            found[max(peak - 1, 0) : trough + 1] = True
    return found


def _falls(values: list[float], least: float) -> Iterator[tuple[int, int]]:
    """From each peak to the next trough. A wiggle of less than `least` is neither."""
    peak = trough = 0
    for row, value in enumerate([*values, math.inf]):
        has_fallen = values[peak] - values[trough] > least
        if has_fallen and value > values[trough] + least:
            yield peak, trough
            peak = trough = row
        elif not has_fallen and value >= values[peak]:
            peak = trough = row
        elif value < values[trough]:
            trough = row


def _windowed(steps: Floats, spans_s: Floats, runs: Phases, reach: int) -> Floats:
    """No window reaches into another phase."""
    rows = np.arange(len(steps))
    starts = np.flatnonzero(np.diff(runs, prepend=runs[0] - 1))
    run = starts.searchsorted(rows, side="right") - 1
    first = np.maximum(rows - reach, starts[run])
    end = np.minimum(rows + reach + 1, np.append(starts[1:], len(rows))[run])
    gained, passed_s = (np.append(0.0, each.cumsum()) for each in (steps, spans_s))
    return np.asarray((gained[end] - gained[first]) / (passed_s[end] - passed_s[first]))
