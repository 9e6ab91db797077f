"""Every analysis that a report shows."""

import logging
from collections import deque
from dataclasses import dataclass

import numpy as np

from controller.analysis.fit.fitting import fit_model, suited_model
from controller.analysis.fit.result import FitResult
from controller.analysis.forecast.outlook import forecast_series
from controller.analysis.forecast.result import Forecast
from controller.errors import InputError
from controller.history.series import Series
from controller.settings.units import HOUR
from controller.signals import FILTER
from drivers.logs.quality import LogQuality
from mbrctl.rigfile import Rig
from mbrctl.studies.replay import Replay
from mbrctl.studies.report.schedule import Advice, advise

_log = logging.getLogger(__name__)
RECENT_S = 24 * HOUR
"""How much of a long log the schedule rests on: the cake model knows no slow fouling."""


@dataclass(frozen=True)
class Study:
    """Where the data cannot support `fit` or `advice`, a sentence says why."""

    rig: Rig
    series: Series
    quality: LogQuality
    replay: Replay
    fit: FitResult | str
    forecast: Forecast
    advice: Advice | str

    @property
    def cleanings_s(self) -> list[float]:
        return [clean.time_s for clean in self.replay.cleans]


def study_series(
    rig: Rig,
    series: Series,
    quality: LogQuality,
    model: str | None = None,
    train_s: float | None = None,
) -> Study:
    replay = Replay(rig, series)
    deque(replay, maxlen=0)
    model = model or suited_model(series, rig)
    _log.info("Fitting the %s model", model)
    fit = _fit(series, rig, model, train_s)
    _log.info("Forecasting, and comparing schedules")
    forecast = forecast_series(series, rig)
    return Study(rig, series, quality, replay, fit, forecast, _advice(rig, series, replay, fit))


def _fit(series: Series, rig: Rig, model: str, train_s: float | None) -> FitResult | str:
    try:
        return fit_model(series, rig, model, train_s)
    except InputError as error:
        return f"The {model} model cannot be fitted: {error}."


def _advice(rig: Rig, series: Series, replay: Replay, fit: FitResult | str) -> Advice | str:
    if rig.rig.operation == "constant-tmp":
        return (
            "No schedule is recommended: the one of least pump energy exists only at constant "
            "flux. Paste the [model] section into the rig file, and `mbrctl compare` simulates "
            "what each policy would deliver on this membrane."
        )
    filtering_s = series.time_s[series.phase == FILTER]
    if not len(filtering_s):
        return "No schedule is recommended: the log has no filtration."
    end_s = float(filtering_s[-1])
    recent = series.select((series.time_s >= end_s - RECENT_S) & (series.time_s <= end_s))
    is_whole = end_s - series.time_s[0] <= RECENT_S
    if isinstance(fit, str) or fit.model != "ellouze" or not is_whole:
        fit = _fit(recent, rig, "ellouze", None)
    if isinstance(fit, str):
        return f"No schedule is recommended. {fit}"
    first = int(np.searchsorted(replay.cycle_ends_s, recent.time_s[0]))
    return advise(fit, replay.cycles[first:], rig, recent)
