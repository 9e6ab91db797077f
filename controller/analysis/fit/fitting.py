"""Fit a model to the start of a log, and judge it on the rest."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from controller.analysis.cycles import Timer, cycles_in
from controller.analysis.fit.benyahia import BenyahiaModel
from controller.analysis.fit.ellouze import EllouzeModel
from controller.analysis.fit.inputs import Inputs, Mask, prepare_inputs
from controller.analysis.fit.intervals import intervals, uncertainty
from controller.analysis.fit.model import Model
from controller.analysis.fit.noise import outliers
from controller.analysis.fit.pimentel import PimentelModel
from controller.analysis.fit.problem import Problem, Unknown, Values, nudged
from controller.analysis.fit.result import LEAST_R2, Covariance, FitResult, FittedParameter, Score
from controller.analysis.fit.section import model_table
from controller.analysis.fit.timeline import build_timeline
from controller.analysis.shifts import timer_changes
from controller.errors import InputError
from controller.history.series import Floats, Series
from controller.settings.control import ControlSettings
from controller.settings.model import ModelKind, ModelSettings
from controller.settings.tables import suggestion
from controller.settings.units import DAY, format_duration
from controller.signals import BACKWASH, FILTER

MODELS: dict[ModelKind, type[Model]] = {
    "ellouze": EllouzeModel,
    "pimentel": PimentelModel,
    "benyahia": BenyahiaModel,
}
NOT_VALIDATED = "No filtration is held out, so the model is not validated. Shorten --train."
_TRAINING_SHARE = 2 / 3
_FEWEST_ROWS = 10
_SEARCH_ROWS = 20_000
_WIDEST_SHARE = 0.5  # of a value: an interval that reaches further from it determines nothing
_BACKWASH_MISMATCH = 0.5  # of its TMP: beyond this, no refit is tried


def model_kind(name: str) -> ModelKind:
    for kind in MODELS:
        if kind == name.lower():
            return kind
    raise InputError(f"no model {name!r}; {suggestion(name, MODELS)}")


def suited_model(series: Series, settings: ControlSettings) -> ModelKind:
    """The model whose paper's rig is most like this one."""
    if settings.rig.operation == "constant-tmp":
        return "benyahia"
    is_long = len(series) > 1 and series.time_s[-1] - series.time_s[0] > 3 * DAY
    return "pimentel" if is_long else "ellouze"


def fit_model(
    series: Series, settings: ControlSettings, model: str, train_s: float | None = None
) -> FitResult:
    """Fit `model` to the first `train_s` of `series`, or else to two thirds of its filtration.

    Raises InputError if the log cannot support the model. `[model]` takes every result.
    """
    kind = model_kind(model)
    if len(series) < _FEWEST_ROWS:
        raise InputError(f"the log has {len(series)} rows; a fit needs at least {_FEWEST_ROWS}")
    inputs = prepare_inputs(series, settings)
    count = _training_rows(inputs, train_s)
    # Only the scores below ever see the TMP of later rows.
    timer, is_retimed = _training_timer(series, settings, count)
    fitted = MODELS[kind](inputs, build_timeline(inputs, timer), series.tmp_pa[:count], settings)
    if is_retimed:
        fitted.notes.append(
            "The training period has no single, clear timer, so fitted_at gives no times."
        )
    observed = series.tmp_pa if fitted.signal == "tmp" else series.flux_m_s
    problem, unknowns, values = _solve(fitted, observed[:count])

    doubt = uncertainty(problem, unknowns, values)
    parameters = _parameters(fitted, unknowns, values, intervals(problem, unknowns, values, doubt))
    reported = np.array([unknown.reported for unknown in unknowns])
    slopes = np.array([unknown.slope(values[unknown.name]) for unknown in unknowns])
    covariance = (doubt.covariance * np.outer(slopes, slopes))[np.ix_(reported, reported)]

    run = fitted.run(values, len(series))
    predicted = run.tmp_pa if fitted.signal == "tmp" else run.flux_m_s
    scored, early = fitted.scored_rows(observed), np.arange(len(series)) < count
    training = _score(observed, predicted, scored & early)
    held_out = _score(observed, predicted, scored & ~early) if (scored & ~early).any() else None
    no_mass = np.full(len(series), np.nan)
    result = FitResult(
        model=kind,
        signal=fitted.signal,
        parameters={parameter.name: parameter for parameter in parameters},
        covariance=Covariance(tuple(u.name for u in unknowns if u.reported), covariance),
        train_s=float(inputs.time_s[min(count, len(series) - 1)]),
        train_rows=count,
        training=training,
        held_out=held_out,
        tmp_predicted_pa=run.tmp_pa,
        flux_predicted_m_s=run.flux_m_s if fitted.signal == "flux" else None,
        cake_kg_m2=run.cake_kg_m2 if fitted.knows_mass else no_mass,
        cake_sd_kg_m2=(
            _cake_sd(fitted, unknowns, values, doubt.covariance) if fitted.knows_mass else no_mass
        ),
        residuals=np.where(scored, observed - predicted, np.nan),
        widening=math.sqrt(float(doubt.inflation[reported].max())),
        constants={k: v for k, v in fitted.constants.items() if k not in fitted.unknowable},
        operating_point=_operating_point(fitted, count, is_retimed),
        notes=(*fitted.notes, *_notes(fitted, series, problem, training)),
        warnings=tuple(_warnings(fitted, parameters, training, held_out)),
    )
    ModelSettings.parse(model_table(result), "check the units in [log]: the model fitted to it")
    return result


def _training_timer(
    series: Series, settings: ControlSettings, count: int
) -> tuple[Timer | None, bool]:
    """And whether it changed in training, or is unclear. Later phases help, until it changes."""
    early = np.arange(len(series)) < count
    scored = "tmp_pa" if settings.rig.operation == "constant-flux" else "flux_m_s"
    blanked: dict[str, Any] = {
        name: np.where(early, getattr(series, name), np.nan) for name in {scored, "tmp_pa"}
    }
    cycles = cycles_in(replace(series, **blanked), settings)
    interval_s = float(np.median(np.diff(series.time_s)))
    rows = [row for row, *_ in timer_changes(cycles, interval_s)]
    is_unsure = not cycles.is_unseen[cycles.first_row >= count].any() and cycles.is_unseen.any()
    end = count if is_unsure else min((row for row in rows if row >= count), default=len(series))
    cycles = cycles.select(cycles.end_row <= end)
    return cycles.timer(), cycles.is_blurred(interval_s) or any(row < count - 1 for row in rows)


def _training_rows(inputs: Inputs, train_s: float | None) -> int:
    filtering = np.flatnonzero(inputs.phase == FILTER)
    if train_s is None:
        wanted = max(int(_TRAINING_SHARE * len(filtering)), _FEWEST_ROWS)
        count = int(filtering[wanted]) if wanted < len(filtering) else len(inputs.time_s)
    else:
        count = int(np.searchsorted(inputs.time_s, train_s))
    _require_rows(int(np.searchsorted(filtering, count)), "rows of filtration")
    return count


def _require_rows(count: int, what: str) -> None:
    if count < _FEWEST_ROWS:
        raise InputError(
            f"the training period has {count} {what}, and a fit needs at least {_FEWEST_ROWS}; "
            "lengthen --train, or check the columns, units and phase codes in [log]"
        )


def _solve(model: Model, observed: Floats) -> tuple[Problem, list[Unknown], Values]:
    """A robust fit that finds the outliers, and then least squares without them."""
    rows = np.flatnonzero(model.fitted_rows(observed))
    _require_rows(len(rows), f"filtration rows with a {model.signal} above zero and a steady pump")
    problem = Problem(model.predict, rows, observed[rows])
    sample = problem.thinned(_SEARCH_ROWS)
    unknowns, values = model.search(sample)
    values = sample.solve(unknowns, values, robust=True)
    if model.signal == "tmp":
        problem, values = _with_backwash(model, problem, unknowns, values, observed)
    kept = problem.subset(slice(0))
    for _ in range(2):
        residuals = problem.residuals(values)
        wild = outliers(problem.observed - residuals, residuals, problem.finest_noise)
        if not np.array_equal(kept.rows, problem.rows[~wild]):
            kept = problem.subset(~wild)
            values = kept.solve(unknowns, values)
    return kept, unknowns, values


def _with_backwash(
    model: Model, problem: Problem, unknowns: Sequence[Unknown], values: Values, tmp_pa: Floats
) -> tuple[Problem, Values]:
    """Add the backwash rows, if one model can follow both their TMP and that of filtration."""
    count = len(tmp_pa)
    backwash = (model.inputs.phase == BACKWASH) & model.inputs.flux.steady & model.timeline.settled
    rows = np.flatnonzero(backwash[:count] & np.isfinite(tmp_pa))
    if len(rows) == 0:
        return problem, values
    signed = np.where(backwash[:count], -abs(tmp_pa), tmp_pa)
    reverse, all_rows = Problem(model.predict, rows, signed[rows]), np.union1d(problem.rows, rows)
    level, noise = float(np.median(abs(reverse.observed))), problem.noise(values)
    if reverse.noise(values) < _BACKWASH_MISMATCH * level:
        both = Problem(model.predict, all_rows, signed[all_rows])
        refitted = both.thinned(_SEARCH_ROWS).solve(unknowns, values, robust=True)
        follows = reverse.noise(refitted) < max(2.0 * noise, 0.005 * level)
        if follows and problem.noise(refitted) < 1.1 * noise + 0.001 * level:
            return both, refitted
    model.notes.append("TMP in backwash does not follow the model, so it is not fitted.")
    return problem, values


def _parameters(
    model: Model, unknowns: Sequence[Unknown], values: Values, ends: dict[str, tuple[float, float]]
) -> list[FittedParameter]:
    reported = {unknown.name: unknown for unknown in unknowns if unknown.reported}
    parameters = []
    for name, experiment in model.advice.items():
        if name in model.unknowable:
            low = 0.0 if name in reported else -math.inf
            remedy = model.unknowable[name]
            parameters.append(FittedParameter(name, values[name], low, math.inf, remedy))
        elif name in reported:
            value, (low, high) = values[name], ends[name]
            is_sharp = max(high - value, value - low) <= _WIDEST_SHARE * abs(value)
            parameters.append(
                FittedParameter(name, value, low, high, None if is_sharp else experiment)
            )
    return model.report(parameters)


def _score(observed: Floats, predicted: Floats, rows: Mask) -> Score:
    observed, predicted = observed[rows], predicted[rows]
    errors = observed - predicted
    wild = outliers(predicted, errors, 1e-4 * float(abs(predicted).mean()) or 1e-30)

    def r2(kept: Mask) -> float:
        varies = kept.any() and np.ptp(observed[kept]) > 0.0
        return (
            float(1.0 - np.mean(errors[kept] ** 2) / observed[kept].var()) if varies else math.nan
        )

    rmse = math.sqrt(float(np.mean(errors**2)))
    return Score(len(errors), r2(wild | ~wild), rmse, int(wild.sum()), r2(~wild))


def _cake_sd(
    model: Model, unknowns: Sequence[Unknown], values: Values, covariance: Floats
) -> Floats:
    """The part of the cake's uncertainty that comes from the parameters."""
    count = len(model.inputs.time_s)
    cake = model.run(values, count).cake_kg_m2
    moves = [nudged(unknown, values) for unknown in unknowns]
    slopes = np.array([(model.run(moved, count).cake_kg_m2 - cake) / step for moved, step in moves])
    sd: Floats = np.sqrt(np.maximum(((covariance @ slopes) * slopes).sum(axis=0), 0.0))
    return sd


def _operating_point(model: Model, count: int, is_retimed: bool) -> dict[str, float]:
    phase, rhythm = model.inputs.phase[:count], model.timeline.rhythm
    point = {
        key: float(np.median(column[:count][phase == FILTER]))
        for key, column in model.conditions.items()
    }
    if (phase == BACKWASH).any():
        point["backwash_flux"] = -float(
            np.median(model.inputs.flux.value[:count][phase == BACKWASH])
        )
    if rhythm and not is_retimed:
        point["filter_time"], point["clean_time"] = rhythm.filter_s, rhythm.clean_s
    return {key: value for key, value in point.items() if value > 0.0 or key == "gas"}


def _notes(model: Model, series: Series, problem: Problem, training: Score) -> Iterator[str]:
    if not np.isfinite(series.temperature_c).any():
        yield f"The log has no temperature, so {model.settings.rig.temperature:g} degC is assumed."
    left_out = training.rows - np.count_nonzero(model.inputs.phase[problem.rows] == FILTER)
    if left_out > 0:
        yield f"{left_out} training rows are not fitted: outliers, too low, or just after a gap."


def _warnings(
    model: Model, parameters: Sequence[FittedParameter], training: Score, held_out: Score | None
) -> Iterator[str]:
    if not training.r2_without_outliers >= LEAST_R2:
        yield (
            "The model explains less than half of the variation that it was fitted to. Unless that "
            "variation is noise, it does not describe this rig, and its intervals do not hold. A "
            "shorter stretch, in which the rig changes less, may fit."
        )
    if held_out is None:
        yield NOT_VALIDATED
    elif held_out.r2_without_outliers < 0.0:
        yield (
            "The model predicts the held-out period worse than a flat line at that period's mean "
            "would, so do not extrapolate."
        )
    if not any(parameter.determined for parameter in parameters):
        yield "This log determines none of the model's parameters."
    rhythm, interval_s = model.timeline.rhythm, model.timeline.interval_s
    if rhythm and rhythm.clean_s < 1.5 * interval_s:
        yield (
            f"With a sample every {format_duration(interval_s)}, a backwash or relaxation shows in "
            "one row at most, and some may not show at all. Log faster to measure their effect."
        )
