"""A fit as text, as JSON and as CSV, in the units that people read."""

import math
import textwrap
from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np

from controller.analysis.fit.result import CONFIDENCE, FitResult, FittedParameter, Score
from controller.analysis.fit.section import model_section, shown
from controller.history.csv_format import series_csv
from controller.history.series import Series
from controller.settings.display import DisplaySettings
from controller.settings.units import LMH, format_duration

_NOTABLE_CORRELATION = 0.9
_WIDTH = 100
_HEADINGS = {
    True: "# For the rig file, in place of any [model] section:",
    False: "# Do not control a rig by this: the log does not support it. Run `calibrate` first.",
}


def fit_csv(series: Series, result: FitResult) -> Iterator[str]:
    """The samples with the free run. `held_out` is 1 after the training period."""
    flux = result.flux_predicted_m_s
    return series_csv(
        series,
        tmp_predicted_pa=result.tmp_predicted_pa,
        cake_kg_m2=result.cake_kg_m2,
        cake_sd_kg_m2=result.cake_sd_kg_m2,
        held_out=(np.arange(len(series)) >= result.train_rows).astype(float),
        **({} if flux is None else {"flux_predicted_lmh": flux / LMH}),
    )


def fit_json(result: FitResult) -> dict[str, Any]:
    """Null stands for an open end of an interval, and for an R² that does not exist."""
    names, correlations = result.covariance.names, result.covariance.correlations().tolist()
    return {
        "model": result.model,
        "signal": result.signal,
        "train_s": result.train_s,
        "training": _score_json(result, result.training),
        "held_out": result.held_out and _score_json(result, result.held_out),
        "confidence": CONFIDENCE,
        "parameters": {name: _parameter_json(p) for name, p in result.parameters.items()},
        "undetermined": [name for name, p in result.parameters.items() if not p.determined],
        "correlations": {
            name: dict(zip(names, map(_finite, row), strict=True))
            for name, row in zip(names, correlations, strict=True)
        },
        "autocorrelation_widening": result.widening,
        "notes": list(result.notes),
        "warnings": list(result.warnings),
        "model_section": model_section(result),
    }


def _finite(number: float) -> float | None:
    return number if math.isfinite(number) else None


def _score_json(result: FitResult, score: Score) -> dict[str, Any]:
    rmse, unit = shown(result.signal, score.rmse)
    return {
        "rows": score.rows,
        "r2": _finite(score.r2),
        "rmse": _finite(rmse),
        "rmse_unit": unit,
        "outliers": score.outliers,
        "r2_without_outliers": _finite(score.r2_without_outliers),
    }


def _parameter_json(parameter: FittedParameter) -> dict[str, Any]:
    name, value, low, high, experiment = parameter
    return {
        "value": shown(name, value)[0],
        "unit": shown(name, value)[1],
        "interval": [_finite(shown(name, end)[0]) for end in (low, high)],
        "determined": parameter.determined,
        "experiment": experiment,
    }


def fit_text(result: FitResult, display: DisplaySettings | None = None) -> str:
    """The report. It ends with the `[model]` section."""
    undetermined = [p for p in result.parameters.values() if not p.determined]
    say = (display or DisplaySettings()).text
    blocks = [
        list(map(say, _score_lines(result))),
        _listed("WARNING", list(map(say, result.warnings))),
        list(_parameter_lines(result)),
        _listed("Strong correlations (--json has all)", list(_correlations(result)) or ["none"]),
        _listed(
            "Not determined by this log, and what would determine it",
            [f"{parameter.name}: {parameter.experiment}." for parameter in undetermined],
        ),
        _listed("Notes", list(map(say, result.notes))),
        [_HEADINGS[result.is_credible], model_section(result).rstrip()],
    ]
    return "\n\n".join("\n".join(lines) for lines in blocks if lines)


def _listed(title: str, items: list[str]) -> list[str]:
    lines = [textwrap.fill(i, _WIDTH, initial_indent="  ", subsequent_indent="    ") for i in items]
    return [f"{title}:", *lines] if items else []


def _score_lines(result: FitResult) -> Iterator[str]:
    signal = "TMP" if result.signal == "tmp" else result.signal
    yield f"{result.model}, fitted to the {signal} of the first {format_duration(result.train_s)}"
    yield f"  {'':10}{'rows':>9}{'R2':>10}{'RMSE':>14}{'outliers':>10}{'R2 without':>12}"
    for period, score in (("training", result.training), ("held out", result.held_out)):
        if score:
            rmse, unit = shown(result.signal, score.rmse)
            yield (
                f"  {period:10}{score.rows:9}{score.r2:10.4f}{f'{rmse:.3g} {unit}':>14}"
                f"{score.outliers:10}{score.r2_without_outliers:12.4f}"
            )


def _parameter_lines(result: FitResult) -> Iterator[str]:
    yield f"  {'parameter':26}{'value':>11} {'':8}{CONFIDENCE:.0%} interval"
    for name, value, low, high, experiment in result.parameters.values():
        number, unit = shown(name, value)
        interval = " to ".join(f"{shown(name, end)[0]:.4g}" for end in (low, high))
        remark = "not determined" if experiment else ""
        yield f"  {name:26}{number:11.4g} {unit:8}{interval:26}{remark}".rstrip()
    yield f"  Allowing for autocorrelation widened the intervals up to {result.widening:.1f} times."


def _correlations(result: FitResult) -> Iterator[str]:
    names, correlations = result.covariance.names, result.covariance.correlations()
    for one, other in combinations(range(len(names)), 2):
        if abs(correlations[one, other]) >= _NOTABLE_CORRELATION:
            yield f"{correlations[one, other]:+.3f}  {names[one]} and {names[other]}"
