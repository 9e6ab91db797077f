"""The timer that gives most permeate at constant TMP, from the flux that each cycle showed.

A shorter cycle is the start of a logged one, so it needs no model. A longer one would be a guess.
"""

import math

import numpy as np

from controller.settings.units import DAY, format_duration
from controller.signals import BACKWASH, FILTER
from mbrctl.studies.report.samples import Samples

_LEAST_CYCLES, _LEAST_ROWS = 4, 5
_SHARES = np.linspace(0.25, 1.0, 31)
_LEAST_GAIN = 0.01
_NONE = (
    "No schedule is recommended: at constant TMP that takes four cycles of a steady timer, each "
    "with five samples of flux or more."
)


def about_yield(samples: Samples) -> str:
    series, spans_s, cycles = samples.series, samples.spans_s, samples.cycles
    recent = cycles.select(series.time_s[cycles.first_row] > series.time_s[-1] - DAY)
    if (timer := recent.timer()) is None:
        return _NONE
    usual = recent.select(recent.is_whole & (abs(recent.period_s / timer.period_s - 1.0) < 0.1))
    nets_m_s = []
    for first, end, period_s in zip(usual.first_row, usual.end_row, usual.period_s, strict=True):
        phase, flux_m_s = series.phase[first:end], series.flux_m_s[first:end]
        filters, volumes_m = phase == FILTER, flux_m_s * spans_s[first:end]
        if filters.sum() >= _LEAST_ROWS and np.isfinite(volumes_m[filters]).all():
            filtered_s, made_m = (
                np.append(0.0, each[filters].cumsum()) for each in (spans_s[first:end], volumes_m)
            )
            times_s = _SHARES * filtered_s[-1]
            net_m = np.interp(times_s, filtered_s, made_m) + np.nansum(volumes_m[phase == BACKWASH])
            nets_m_s.append(net_m / (times_s + period_s - filtered_s[-1]))
    nets = np.array(nets_m_s).reshape(-1, len(_SHARES))
    if len(nets) < _LEAST_CYCLES or (nets[:, -1] <= 0.0).any():
        return _NONE
    gains = nets / nets[:, -1:] - 1.0
    approved = samples.rig.bounds().filter_time_s
    is_allowed = (_SHARES * timer.filter_s >= approved.low) | (_SHARES[-1] == _SHARES)
    best = int(np.where(is_allowed, gains.mean(axis=0), -np.inf).argmax())
    gain, doubt = gains[:, best].mean(), 2.0 * gains[:, best].std(ddof=1) / math.sqrt(len(gains))
    present = format_duration(timer.filter_s)
    if gain - doubt > _LEAST_GAIN:
        return (
            f"Filter for {format_duration(_SHARES[best] * timer.filter_s)} instead of {present}. "
            f"By the flux of the last {len(gains)} cycles, that gives {gain:.0%} more permeate, if "
            "each cleaning restores the flux as it does now."
        )
    if gains[:, -4].mean() < -0.003:
        return (
            f"Filtering for less than the present {present} would give less permeate. Longer may "
            "give more: try a quarter longer for a day, and compare the net flux."
        )
    return f"Keep the present {present} of filtration: a little more or less gives the same."
