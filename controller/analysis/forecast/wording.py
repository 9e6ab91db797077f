"""A forecast in a few sentences."""

from controller.analysis.forecast.result import BAND_PROBABILITY, NO_CHANGE, UNITS, Forecast
from controller.settings.units import DAY, format_duration


def summary(forecast: Forecast) -> str:
    if not forecast.points:
        return _why_withheld(forecast)
    end = forecast.points[-1]
    sentences = [
        f"{_name(forecast)} is expected to go from {_show(forecast, forecast.points[0].value)} to "
        f"{_show(forecast, end.value)} ({_show(forecast, end.low)} to {_show(forecast, end.high)}) "
        f"in {_duration(end.lead_s)}."
    ]
    if forecast.method == NO_CHANGE:
        sentences = [
            'No trend has predicted this rig clearly better than "no change", so the forecast is '
            f"only a range. {_name(forecast)} has lately been {_show(forecast, end.value)}. "
            f"Judging by its past variation, there is a {BAND_PROBABILITY:.0%} chance that it will "
            f"be between {_show(forecast, end.low)} and {_show(forecast, end.high)} in "
            f"{_duration(end.lead_s)}."
        ]
    if forecast.limit is not None:
        sentences.append(_about_limit(forecast, f"limit of {_show(forecast, forecast.limit)}"))
    if forecast.status == "shortened":
        untested = not forecast.backtest or forecast.backtest[-1].lead_s <= end.lead_s
        sentences.append(
            "There is too little history to test a longer forecast."
            if untested
            else "The range ends there, because longer ones have often been wrong on this rig."
            if forecast.method == NO_CHANGE
            else 'The forecast ends there, because longer ones did not clearly beat "no change".'
        )
    return " ".join(sentences)


def _why_withheld(forecast: Forecast) -> str:
    level = forecast.tmp_pa if forecast.quantity == "tmp" else forecast.flux_m_s
    if level is None:
        return "No forecast yet: there is no filtration with both TMP and flux to go by."
    if forecast.cleanings_s and forecast.cleanings_s[-1] > -DAY / 4:
        cause = "the trend starts again after the chemical clean, and needs some more hours"
    elif forecast.backtest:
        return (
            f"No forecast: {_name(forecast)[0].lower()}{_name(forecast)[1:]} has left its usual "
            "range, and no trend has predicted this rig reliably. Watch it closely."
        )
    else:
        cause = "the data must end with about four hours of filtration"
    return f"No forecast: {cause}. {_name(forecast)} was lately {_show(forecast, level)}."


def _about_limit(forecast: Forecast, limit: str) -> str:
    subject = "TMP peaks reach" if forecast.quantity == "tmp" else "The flux reaches"
    expected_s, earliest_s = forecast.time_to_limit_s, forecast.earliest_limit_s
    if earliest_s is None:
        is_range = forecast.method == NO_CHANGE
        verdict = "lies outside that range" if is_range else "is not reached in that time"
        return f"The {limit} {verdict}."
    if expected_s is None:
        return (
            f"The {limit} is not expected in that time, but could come in {_duration(earliest_s)}."
        )
    if expected_s == 0:
        return f"{subject} the {limit} already."
    latest_s = forecast.latest_limit_s
    span = (
        f"{_duration(earliest_s)} at the earliest"
        if latest_s is None
        else f"{_duration(earliest_s)} to {_duration(latest_s)}"
    )
    return f"{subject} the {limit} in {_duration(expected_s)} ({span})."


def _name(forecast: Forecast) -> str:
    return "Mean TMP" if forecast.quantity == "tmp" else "Mean flux"


def _show(forecast: Forecast, value: float) -> str:
    unit, scale = UNITS[forecast.quantity]
    return f"{value / scale:.{3 + (value / scale >= 999.5)}g} {unit}"


def _duration(seconds: float) -> str:
    return f"{seconds / DAY:.2g} d" if seconds >= DAY else format_duration(seconds)
