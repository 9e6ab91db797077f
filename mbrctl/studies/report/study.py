"""Every analysis that a report shows."""

import logging
from collections import deque
from dataclasses import dataclass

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
from mbrctl.studies.report.operation import Operation
from mbrctl.studies.report.samples import Samples
from mbrctl.studies.report.schedule import Advice, advise
from mbrctl.studies.report.yields import about_yield

_log = logging.getLogger(__name__)
_MOST_FITTED_ROWS = 150_000  # a fit takes about a kilobyte of memory for each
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
    operation: Operation
    fitted: Series
    """The rows that `fit` is of."""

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
    fitted = series if train_s else series.select(slice(-_MOST_FITTED_ROWS, None))
    fit = _fit(fitted, rig, model, train_s)
    _log.info("Forecasting, and comparing schedules")
    forecast = forecast_series(series, rig)
    samples = Samples(series, rig, replay.contents.cycles, quality.is_as_logged)
    advice = _advice(samples, replay, fit)
    return Study(
        rig, series, quality, replay, fit, forecast, advice, Operation.of(samples, replay), fitted
    )


def _fit(series: Series, rig: Rig, model: str, train_s: float | None) -> FitResult | str:
    try:
        return fit_model(series, rig, model, train_s)
    except InputError as error:
        return f"The {model} model cannot be fitted: {error}."


def _advice(samples: Samples, replay: Replay, fit: FitResult | str) -> Advice | str:
    rig, series = samples.rig, samples.series
    if rig.rig.operation == "constant-tmp":
        return about_yield(samples)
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
    contents = replay.contents
    since_s = max([recent.time_s[0], *(series.time_s[row] for row, *_ in contents.timer_changes)])
    cycles = contents.cycles.select(series.time_s[contents.cycles.first_row] >= since_s)
    return advise(fit, cycles.timer() or contents.timer, rig, recent)
