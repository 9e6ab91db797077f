"""What drives a model, complete and free of spikes. None of it depends on TMP."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from controller.analysis.cleans import cleans_in
from controller.errors import InputError
from controller.history.series import UNKNOWN_PHASE, Floats, Series
from controller.settings.control import ControlSettings
from controller.settings.units import MINUTE
from controller.signals import BACKWASH, FILTER, RELAX

Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

_SD_PER_MAD = 1.4826
_IDLE_SHARE = 0.05  # of a high flux; below it the pump counts as standing
_RAMP_SHARE = 0.1
_SPIKE_SHARE = 0.25
_WILD_FACTOR = 2.0
_NOISE_SDS = 4.0
_LONG_WINDOWS = 30


class Held(NamedTuple):
    """A signal that a controller holds. Its measured value is `value + jitter`."""

    value: Floats
    jitter: Floats
    """Small deviations, which may be the meter's noise or may be real."""
    steady: Mask
    """False on a ramp or a spike, and where the signal is missing."""


@dataclass(frozen=True)
class Inputs:
    """A value for each row. A column is None if neither the log nor the rig file gives it."""

    time_s: Floats
    """Since the first row."""
    phase: NDArray[np.int8]
    flux: Held
    temperature_c: Floats
    gas_m_s: Floats | None
    solids_kg_m3: Floats | None
    cod_kg_m3: Floats | None
    cleaned: Mask
    """The first row after each chemical clean."""


def prepare_inputs(series: Series, settings: ControlSettings) -> Inputs:
    rig, time_s = settings.rig, series.time_s - series.time_s[0]
    phase = _phases(series)
    temperature_c = np.where(abs(series.temperature_c - 50.0) < 50.0, series.temperature_c, np.nan)
    smooth_c = _slow(time_s, temperature_c, 10 * MINUTE, None)
    cleanings = np.searchsorted(
        series.time_s, [each.clean.time_s for each in cleans_in(series, settings)]
    )
    return Inputs(
        time_s=time_s,
        phase=phase,
        flux=_flux(series.flux_m_s, phase, settings),
        temperature_c=np.full(len(series), rig.temperature) if smooth_c is None else smooth_c,
        gas_m_s=_gas(series.gas_m_s, phase == FILTER, rig.gas),
        solids_kg_m3=_slow(time_s, series.solids_kg_m3, 30 * MINUTE, rig.solids),
        cod_kg_m3=_slow(time_s, series.cod_kg_m3, 30 * MINUTE, settings.model.fitted_at.cod),
        cleaned=np.isin(np.arange(len(series)), cleanings[cleanings > 0]),
    )


def robust_sd(deviations: Floats) -> float:
    return _SD_PER_MAD * float(np.median(abs(deviations)))


def last_known(known: Mask) -> Indices:
    """For each row, the last row up to it that is `known`, or else the first that is."""
    return np.maximum.accumulate(np.where(known, np.arange(len(known)), known.argmax()))


def held_signal(values: Floats, rows: Mask) -> Held:
    """Split `values` on `rows`, where one must be finite. Other rows repeat the last value."""
    known = rows & np.isfinite(values)
    raw = values[known]
    runs = max(1, int(np.count_nonzero(rows[1:] & ~rows[:-1])))
    window = int(np.clip(min(len(raw) // runs, len(raw) // 10), 5, 31)) | 1
    level = median_filter(raw, window, mode="mirror")
    noise = _NOISE_SDS * robust_sd(raw - level)
    # Where the setpoint stands still for long, a longer median leaves less of the meter's noise.
    long_level = median_filter(raw, min(_LONG_WINDOWS * window, len(raw)) | 1, mode="mirror")
    level = np.where(abs(long_level - level) < noise / window**0.5, long_level, level)
    deviation = raw - level
    # One wild row in mid-phase is a bad reading. At the edge of a phase, a low one is a ramp.
    at_edge = ~(np.append(rows[1:], True) & np.append(True, rows[:-1]))[known]
    lone = abs(raw - median_filter(raw, 3, mode="mirror")) > _SPIKE_SHARE * abs(level) + noise
    spike = (lone & ~(at_edge & (raw < level))) | (raw > _WILD_FACTOR * np.quantile(level, 0.99))
    jitter = np.where(abs(deviation) <= noise, deviation, 0.0)
    held = Held(np.zeros(len(rows)), np.zeros(len(rows)), np.zeros(len(rows), dtype=bool))
    held.value[known] = level
    held.value[:] = held.value[last_known(known)]
    held.value[known] = np.where(spike, level, raw - jitter)
    held.jitter[known] = jitter
    held.steady[known] = abs(deviation) <= _RAMP_SHARE * abs(level) + noise
    return held


def _phases(series: Series) -> NDArray[np.int8]:
    """The log's phases, completed from the flux and then from the row before."""
    phase, flux = series.phase.copy(), series.flux_m_s
    telling = (phase == UNKNOWN_PHASE) & np.isfinite(flux)
    if telling.any():
        idle = _idle_flux_m_s(flux)
        phase[telling] = np.select([flux > idle, flux < -idle], [FILTER, BACKWASH], RELAX)[telling]
    return phase[last_known(phase != UNKNOWN_PHASE)]


def _idle_flux_m_s(flux_m_s: Floats) -> float:
    return _IDLE_SHARE * float(np.quantile(abs(flux_m_s[np.isfinite(flux_m_s)]), 0.9))


def _flux(measured: Floats, phase: NDArray[np.int8], settings: ControlSettings) -> Held:
    """The flux: positive in filtration, negative in backwash, and else zero."""
    flux = Held(np.zeros(len(phase)), np.zeros(len(phase)), np.zeros(len(phase), dtype=bool))
    rig = settings.rig
    for pumping, sign, usual in ((FILTER, 1, rig.flux_m_s), (BACKWASH, -1, rig.backwash_flux_m_s)):
        rows, size = phase == pumping, abs(measured)
        if usual and not np.isfinite(size[rows]).any():
            size = np.full(len(phase), usual)
        if np.isfinite(size[rows]).any():
            part = held_signal(size, rows)
            flux.value[rows], flux.jitter[rows] = sign * part.value[rows], sign * part.jitter[rows]
            flux.steady[rows] = (part.steady & (part.value > _idle_flux_m_s(size[rows])))[rows]
    if not (phase == FILTER).any():
        raise InputError("the log has no filtration; check the flux and the phase codes in [log]")
    if not flux.steady[phase == FILTER].any():
        raise InputError(
            "the log has no flux during filtration; name its column as flux or flow in [log], "
            "or give a constant one in [rig]"
        )
    return flux


def _gas(measured: Floats, filtering: Mask, usual: float | None) -> Floats | None:
    known = np.isfinite(measured)
    if not known.any():
        return None if usual is None else np.full(len(measured), usual)
    gas = np.maximum(measured[last_known(known)], 0.0)
    gas[filtering] = median_filter(gas[filtering], 3, mode="nearest")
    return gas


def _slow(time_s: Floats, measured: Floats, window_s: float, usual: float | None) -> Floats | None:
    """A slow signal: a sensor's running median, or straight lines between laboratory values."""
    known = np.isfinite(measured) & (measured > 0.0)
    if not known.any():
        return None if usual is None else np.full(len(measured), usual)
    times, values = time_s[known], measured[known]
    if len(times) > 1 and (rows := window_s / np.median(np.diff(times))) >= 1.0:
        values = median_filter(values, min(int(max(rows, 5)), len(values)) | 1, mode="mirror")
    return np.interp(time_s, times, values)
