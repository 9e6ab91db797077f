"""TMP against flux on clean water: the slope is a resistance, and the intercept an offset."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from controller.experiments.points import Gauge, Point
from controller.models.water import darcy_tmp_pa, permeability_20c_m_s_pa, viscosity_pa_s
from controller.settings.units import LMH, LMH_PER_BAR, MBAR

_PER_M = 1e12
_LEAST_SPAN_M_S = 1 * LMH
_STEP_ERROR_PA = 0.3 * MBAR
_TWO_SD = 2.0
_MOST_MISFIT = 0.04  # of the mean TMP
_KEYS = (
    "membrane_resistance_per_m", "membrane_resistance_interval_per_m", "permeability_20c_lmh_bar",
    "tmp_offset_mbar", "tmp_offset_interval_mbar", "is_straight",
)  # fmt: skip


def clean_water_findings(points: Sequence[Point]) -> dict[str, Any]:
    """Intervals are about 95%. The offset is at the test's mean level."""
    if len(points) < 2 or np.ptp([point.flux_m_s for point in points]) < _LEAST_SPAN_M_S:
        return dict.fromkeys(_KEYS)
    gauge = Gauge(points)
    middle = float(np.mean([gauge.place(point) for point in points]))
    error_pa = float(np.hypot(_STEP_ERROR_PA, 0.05 * gauge.grain_pa * (points[0].rows > 1)))
    rows = [
        (1.0, _drag_pa(point, gauge), gauge.place(point) - middle, point.tmp_pa, error_pa)
        for point in points
    ]
    if gauge.rest:  # they count as one, since a coarse gauge rounds them all alike
        rows.append((1.0, 0.0, gauge.rest[0] - middle, gauge.rest[1], gauge.rest_error_pa))
    rows.append((0.0, 0.0, 1.0, gauge.slope, max(gauge.slope_sd, 1e-9)))
    table = np.array(rows)
    inputs, outputs = table[:, :3] / table[:, 4:], table[:, 3] / table[:, 4]
    scales = np.linalg.norm(inputs, axis=0)
    covariance = np.linalg.pinv((inputs / scales).T @ (inputs / scales)) / np.outer(scales, scales)
    fitted = covariance @ inputs.T @ outputs
    errors = outputs - inputs @ fitted
    spread = max(float(errors @ errors) / max(len(rows) - 3, 1), 1.0)
    offset_pa, resistance, _ = fitted.tolist()
    offset_half, half, _ = (_TWO_SD * np.sqrt(spread * np.diag(covariance))).tolist()
    if resistance <= 0.0:
        return dict.fromkeys(_KEYS)
    misfit_pa = float(np.abs(errors[: len(points)]).mean()) * error_pa
    values = (
        resistance * _PER_M,
        [(resistance - half) * _PER_M, (resistance + half) * _PER_M],
        permeability_20c_m_s_pa(resistance * _PER_M) / LMH_PER_BAR,
        offset_pa / MBAR,
        [(offset_pa - offset_half) / MBAR, (offset_pa + offset_half) / MBAR],
        misfit_pa < _MOST_MISFIT * resistance * float(table[: len(points), 1].mean()),
    )
    return dict(zip(_KEYS, values, strict=True))


def _drag_pa(point: Point, gauge: Gauge) -> float:
    viscosity = viscosity_pa_s(min(max(point.temperature_c, 0.0), 100.0))
    return darcy_tmp_pa(point.flux_m_s - gauge.zero_m_s, viscosity, _PER_M)
