"""What one step shows, whether mbrctl ran it or someone did by hand."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.experiments.plans import Role
from controller.models.water import viscosity_pa_s
from controller.settings.units import MBAR, MINUTE

Rows = NDArray[np.float64]
"""Columns: time, TMP, flux, temperature, and the tank's level or NaN."""

SWEEP_S = 120.0
SETTLING_SHARE = 0.2  # of a step, in which the cake takes up the new suction
_RELATED_ERRORS = 1.5  # neighbouring samples err alike
_WILD_SD = 5.0
_UNDITHERED = 0.35  # of a gauge's step: with less noise than this, the steps show in a slope
_AT_REST = 0.25  # of the step's flux: a meter that shows more is held, and so may the gauge be
_HEAD_PA_PER_M, _DRIFT_PA_S = 6000.0, 0.05 * MBAR / MINUTE  # deviations before any is seen
_LEAST_ERROR_PA = 0.3 * MBAR


class Point(NamedTuple):
    role: Role
    gas_m_s: float | None
    time_s: float
    duration_s: float
    """Of the rows that count."""
    flux_m_s: float
    tmp_pa: float
    temperature_c: float
    rate_pa_s: float
    scatter_pa: float
    rows: int
    grain_pa: float
    """The least difference between two readings, or 0 if there was none."""
    level_m: float | None
    level_m_s: float
    rest: tuple[float, float, float, float | None] | None
    """Time, TMP, flux and level in the rest before it."""
    is_swept: bool = False


def measure(
    role: Role, gas_m_s: float | None, rows: Rows, resting: Rows, is_swept: bool = False
) -> Point:
    """`rows` are settled ones, and `resting` those of the rest before them, if any."""
    time_s, tmp_pa, flux_m_s, celsius, level_m = rows.T
    grains = np.diff(np.unique(tmp_pa))
    viscosity = viscosity_pa_s(celsius.clip(0.0, 100.0))
    steady_pa = tmp_pa * viscosity.mean() / viscosity
    if is_swept and np.ptp(time_s) > 2.0 * SWEEP_S:
        steady_pa = _without_sweep(time_s, steady_pa)
    _, errors = _line(time_s, steady_pa)
    is_tame = np.abs(errors) <= max(_WILD_SD * errors.std(), 1e-9)
    rate_pa_s, errors = _line(time_s[is_tame], steady_pa[is_tame])
    has_level, rest = bool(np.isfinite(level_m).all()), None
    if len(resting):
        at_s, head_pa, zero_m_s, _, rest_m = (
            resting[-max(len(resting) // 4, 1) :].mean(axis=0).tolist()
        )
        if abs(zero_m_s) < _AT_REST * flux_m_s.mean():
            rest = (at_s, head_pa, zero_m_s, rest_m if math.isfinite(rest_m) else None)
    return Point(
        role, gas_m_s, float(time_s.mean()), float(np.ptp(time_s)), float(flux_m_s[is_tame].mean()),
        float(tmp_pa[is_tame].mean()), float(celsius.mean()), rate_pa_s, float(errors.std()),
        len(errors), float(grains.min()) if len(grains) else 0.0,
        float(level_m.mean()) if has_level else None,
        _line(time_s, level_m)[0] if has_level else 0.0, rest, is_swept,
    )  # fmt: skip


def sweep_at(time_s: float) -> float:
    """A triangle between -1 and 1, which starts at 0."""
    return abs(4.0 * ((time_s / SWEEP_S + 0.75) % 1.0) - 2.0) - 1.0


def _without_sweep(time_s: Rows, tmp_pa: Rows) -> Rows:
    angles = np.outer(math.tau * (time_s - time_s[0]) / SWEEP_S, (1.0, 3.0))
    waves = np.hstack([np.sin(angles), np.cos(angles)])
    terms = np.column_stack([waves, np.ones(len(time_s)), angles[:, 0]])
    sizes = np.linalg.lstsq(terms, tmp_pa, rcond=None)[0]
    return np.asarray(tmp_pa - waves @ sizes[: waves.shape[1]])


def _line(x: Rows, y: Rows) -> tuple[float, Rows]:
    """The slope, and what it leaves."""
    x, y = x - x.mean(), y - y.mean()
    slope = float(x @ y / (x @ x)) if x.any() else 0.0
    return slope, y - slope * x


class Gauge:
    """What the steps together show of the instruments.

    The gauge's offset may move with the tank's level or, where that is unknown, with time.
    """

    def __init__(self, points: Sequence[Point]) -> None:
        levels = sorted({point.tmp_pa for point in points})
        grains = [point.grain_pa for point in points if point.grain_pa]
        self.grain_pa = min(grains or np.diff(levels).tolist(), default=0.0)
        rests = [point.rest for point in points if point.rest]
        self.has_level = all(p.level_m is not None for p in points) and all(
            rest[3] is not None for rest in rests
        )
        self.zero_m_s = float(np.mean([rest[2] for rest in rests])) if rests else 0.0
        self.slope, self.slope_sd = 0.0, _HEAD_PA_PER_M if self.has_level else _DRIFT_PA_S
        self.rest_error_pa = math.hypot(_LEAST_ERROR_PA, 0.3 * self.grain_pa)
        self.rest: tuple[float, float] | None = None
        """The mean place and TMP of the rests."""
        if rests:
            places = np.array([rest[3] if self.has_level else rest[0] for rest in rests])
            heads_pa = np.array([rest[1] for rest in rests])
            self.rest = float(places.mean()), float(heads_pa.mean())
            x, y = (places - places.mean()) / self.rest_error_pa, heads_pa / self.rest_error_pa
            precision = float(x @ x) + self.slope_sd**-2
            self.slope, self.slope_sd = float(x @ y) / precision, precision**-0.5
        elif not self.has_level:
            self.slope_sd = 0.0

    def place(self, point: Point) -> float:
        return (point.level_m or 0.0) if self.has_level else point.time_s

    def rate_pa_s(self, point: Point) -> tuple[float, float]:
        """The rise of the true TMP, and its standard deviation."""
        moving = point.level_m_s if self.has_level else 1.0
        span_s = max(point.duration_s, 1e-9)
        by_noise = _RELATED_ERRORS * point.scatter_pa * math.sqrt(12.0 / point.rows) / span_s
        is_stepped = point.scatter_pa < _UNDITHERED * self.grain_pa and not point.is_swept
        by_grain = 0.45 * self.grain_pa / span_s * is_stepped
        sd = math.hypot(by_noise, by_grain, self.slope_sd * moving)
        return point.rate_pa_s - self.slope * moving, sd
