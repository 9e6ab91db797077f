"""Forecasts made from parts of a log, and judged by the rest."""

import os
from pathlib import Path

import numpy as np

from controller.analysis.forecast.fouling import Fouling
from controller.analysis.forecast.hours import Hours
from controller.analysis.forecast.outlook import forecast_series
from controller.history.series import Series
from controller.models.water import darcy_tmp_pa, viscosity_pa_s
from controller.settings.control import ControlSettings
from controller.settings.units import DAY

MINES_RIG = Path(__file__).parents[1] / "deploy" / "logs" / "mines.toml"
MINES_LOG = Path(os.environ.get("MBRCTL_SHARED", "")) / "data" / "mines-2010-train1.csv"


def band_holds(series: Series, rig: ControlSettings, every_s: float) -> tuple[float, int]:
    """From origins in the second half: the share of daily means in the band, and their count."""
    fouling, end_s = Fouling(Hours.of_series(series, rig), 20.0), series.time_s[-1]
    inside = []
    for origin_s in np.arange(end_s / 2, end_s - DAY, every_s):
        past = series.select(series.time_s <= origin_s)
        forecast = forecast_series(past, rig)
        last_s = Hours.of_series(past).end_s
        assert forecast.flux_m_s
        assert forecast.temperature_c
        for lead_s, _, low, high in forecast.points[24::24]:
            middle_s = np.array([last_s + lead_s])
            level = fouling.means(middle_s - DAY / 2, middle_s + DAY / 2).log_resistance[0]
            if middle_s + DAY / 2 <= end_s and np.isfinite(level):
                viscosity = viscosity_pa_s(forecast.temperature_c)
                inside.append(
                    low <= darcy_tmp_pa(forecast.flux_m_s, viscosity, np.exp(level)) <= high
                )
    return float(np.mean(inside)), len(inside)
