"""A forecast for as far ahead as the rig's own past justifies.

Hours are averaged into steps of a day. With under about nine days of data, or three since a
chemical clean, the step is 6 h or 1 h. A forecast reaches at most ten steps.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller.analysis.forecast.backtest import Backtest
from controller.analysis.forecast.fouling import Fouling
from controller.analysis.forecast.hours import Hours
from controller.analysis.forecast.result import Forecast, Point, Quantity, Score
from controller.analysis.forecast.wording import summary
from controller.history.series import Floats, Series
from controller.models.water import darcy_tmp_pa, viscosity_pa_s
from controller.settings.control import ControlSettings
from controller.settings.units import DAY, HOUR

LONGEST_HORIZON_S = 10 * DAY
LEAST_HOURS = 6
# Daily means cancel the daily swing of load and temperature. A short record needs shorter steps.
_STEPS_S = (DAY, 6 * HOUR, HOUR)
_MOST_LEADS = 10
_POINTS = 240
_OBSERVED_DAYS = 30
_TOLERATED_ERROR_RATIO = 1.1
_LEAST_COVERAGE = 0.7


class Question(NamedTuple):
    """What to forecast. The limit is a ceiling on TMP in Pa, or a floor on flux in m/s."""

    quantity: Quantity
    limit: float | None
    horizon_s: float
    usual_temperature_c: float

    @classmethod
    def of(
        cls,
        settings: ControlSettings,
        limit: float | None = None,
        horizon_s: float = LONGEST_HORIZON_S,
    ) -> "Question":
        rig, flux_range = settings.rig, settings.limits.flux
        if rig.operation == "constant-flux":
            return cls("tmp", limit or settings.bounds().tmp_max_pa, horizon_s, rig.temperature)
        floor = limit or (flux_range[0] if flux_range else None)
        return cls("flux", floor, horizon_s, rig.temperature)


class _OperatingPoint(NamedTuple):
    quantity: Quantity
    tmp_pa: float
    flux_m_s: float
    temperature_c: float

    def value(self, log_resistance: Floats) -> Floats:
        """The TMP, or the flux, that a resistance gives here."""
        viscosity = viscosity_pa_s(self.temperature_c)
        tmp_per_flux = darcy_tmp_pa(1.0, viscosity, 1.0) * np.exp(log_resistance)
        return (
            self.flux_m_s * tmp_per_flux if self.quantity == "tmp" else self.tmp_pa / tmp_per_flux
        )


def forecast_series(
    series: Series,
    settings: ControlSettings,
    limit: float | None = None,
    horizon_s: float = LONGEST_HORIZON_S,
) -> Forecast:
    """Forecast from the end of `series`. With too little data the forecast is withheld.

    `limit` is in Pa (default `limits.tmp_max`) or, at constant TMP, in m/s (the lowest of
    `limits.flux`). The horizon is at most 10 days.
    """
    return forecast_hours(
        Hours.of_series(series, settings), Question.of(settings, limit, horizon_s)
    )


def forecast_hours(hours: Hours, question: Question) -> Forecast:
    forecast = Forecast(question.quantity, "withheld", "", question.limit, hours.end_utc_s)
    if len(hours):
        fouling = Fouling(hours, question.usual_temperature_c)
        point = _operating_point(hours, fouling, question.quantity)
        forecast = _with_the_past(forecast, hours, fouling, point)
        forecast = _foretold(forecast, fouling, hours.end_s, point, question.horizon_s)
    if forecast.horizon_s >= question.horizon_s:
        forecast = replace(forecast, status="full")
    return replace(forecast, message=summary(forecast))


def _foretold(
    forecast: Forecast, fouling: Fouling, end_s: float, point: _OperatingPoint, horizon_s: float
) -> Forecast:
    """By a trend, as far as one has clearly beaten "no change", and else by "no change"."""
    scores: tuple[Score, ...] = ()
    if trend := _backtest(fouling, end_s, horizon_s, holds=False):
        scores = tuple(trend.scores(point.value))
        if justified_s := min(_justified_horizon_s(scores), horizon_s):
            return _with_the_future(replace(forecast, backtest=scores), trend, point, justified_s)
    is_just_cleaned = bool(forecast.cleanings_s) and forecast.cleanings_s[-1] > -DAY / 4
    if is_just_cleaned or (held := _backtest(fouling, end_s, horizon_s, holds=True)) is None:
        return replace(forecast, backtest=scores)
    if trend is None or trend.step_s != held.step_s:
        scores = tuple(Backtest(fouling, end_s, held.step_s, len(held.leads_s)).scores(point.value))
    own = held.scores(point.value)
    pairs = zip(scores, own, strict=False)
    scores = tuple(score._replace(band_coverage=its.band_coverage) for score, its in pairs)
    failed = (s for s in own if s.band_coverage is not None and s.band_coverage < _LEAST_COVERAGE)
    reach_s = min(held.reach_s, horizon_s, *(score.lead_s - held.step_s for score in failed))
    if not reach_s or _has_left_its_range(fouling, held, end_s):
        return replace(forecast, backtest=scores or tuple(own))
    return _with_the_future(replace(forecast, backtest=scores), held, point, reach_s)


def _has_left_its_range(fouling: Fouling, held: Backtest, end_s: float) -> bool:
    """Whether the last hours lie further from "no change" than its band and a usual day allow."""
    time_s, levels = fouling.time_s, fouling.log_resistance
    swings = abs(levels - fouling.means(time_s - held.step_s, time_s).log_resistance)
    earlier = swings[time_s < end_s - held.step_s]
    usual = float(np.quantile(earlier, 0.9)) if len(earlier) else 0.0
    departure = abs(levels[-2:] - held.ahead(np.zeros(1))).min()
    return bool(departure > held.half_widths(-1)[0] + usual)


def _last_day(hours: Hours, fouling: Fouling) -> slice:
    since_s = max(hours.end_s - DAY, fouling.trend_start_s(hours.end_s))
    return slice(min(int(hours.time_s.searchsorted(since_s)), len(hours) - 1), None)


def _operating_point(hours: Hours, fouling: Fouling, quantity: Quantity) -> _OperatingPoint:
    rows = _last_day(hours, fouling)
    columns = (hours.tmp_pa, hours.flux_m_s, fouling.temperature_c)
    means = (float(np.average(column[rows], weights=hours.samples[rows])) for column in columns)
    return _OperatingPoint(quantity, *means)


def _with_the_past(
    forecast: Forecast, hours: Hours, fouling: Fouling, point: _OperatingPoint
) -> Forecast:
    leads_s = hours.time_s - hours.end_s
    recent = leads_s > -_OBSERVED_DAYS * DAY
    values = point.value(fouling.log_resistance[recent])
    peak_ratios = (hours.peak_tmp_pa / hours.tmp_pa)[_last_day(hours, fouling)]
    return replace(
        forecast,
        tmp_pa=point.tmp_pa,
        flux_m_s=point.flux_m_s,
        temperature_c=point.temperature_c,
        peak_ratio=float(np.median(peak_ratios)) if point.quantity == "tmp" else 1.0,
        observed=tuple(zip(leads_s[recent].tolist(), values.tolist(), strict=True)),
        cleanings_s=tuple(min(c.time_s - hours.end_s, 0.0) for c in fouling.cleanings),
    )


def _backtest(fouling: Fouling, end_s: float, horizon_s: float, holds: bool) -> Backtest | None:
    """With the step that can be tested furthest ahead. Scores play no part in the choice."""
    best, reach_s = None, 0.0
    for step_s in _STEPS_S:
        leads = min(math.ceil(horizon_s / step_s), _MOST_LEADS)
        if step_s <= max(horizon_s, HOUR) and reach_s < min(leads * step_s, horizon_s):
            backtest = Backtest(fouling, end_s, step_s, leads, holds)
            if backtest.reach_s > reach_s:
                best, reach_s = backtest, backtest.reach_s
    return best


def _justified_horizon_s(scores: tuple[Score, ...]) -> float:
    """The longest lead that beats "no change", with no shorter one that is over 10% worse."""
    horizon_s = 0.0
    for score in scores:
        if score.error > _TOLERATED_ERROR_RATIO * score.no_change_error:
            break
        if score.beats_no_change:
            horizon_s = score.lead_s
    return horizon_s


def _with_the_future(
    forecast: Forecast, backtest: Backtest, point: _OperatingPoint, horizon_s: float
) -> Forecast:
    leads_s = np.linspace(0, horizon_s, min(math.ceil(horizon_s / HOUR), _POINTS) + 1)
    curve, tested = backtest.ahead(leads_s), backtest.leads_s <= backtest.reach_s
    widths = np.interp(leads_s, backtest.leads_s[tested], backtest.half_widths(-1)[tested])
    expected, worst, best = (point.value(curve + side * widths) for side in (0, 1, -1))
    columns = np.array([leads_s, expected, np.minimum(worst, best), np.maximum(worst, best)])
    return replace(
        forecast,
        status="shortened",
        method=backtest.method,
        points=tuple(map(Point._make, columns.T.tolist())),
        time_to_limit_s=_time_to_limit_s(forecast, leads_s, expected),
        earliest_limit_s=_time_to_limit_s(forecast, leads_s, worst),
        latest_limit_s=_time_to_limit_s(forecast, leads_s, best),
    )


def _time_to_limit_s(forecast: Forecast, leads_s: Floats, values: Floats) -> float | None:
    if forecast.limit is None:
        return None
    excess = values * forecast.peak_ratio - forecast.limit
    excess = excess if forecast.quantity == "tmp" else -excess
    if not (excess >= 0).any():
        return None
    first = int(np.argmax(excess >= 0))
    around = slice(max(first - 1, 0), first + 1)
    return float(np.interp(0, excess[around], leads_s[around]))
