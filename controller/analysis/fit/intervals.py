"""99% intervals, also along the curved valleys where a covariance alone would be too sure."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import stdtrit

from controller.analysis.fit.noise import Spread, local_sd, spread_of
from controller.analysis.fit.problem import Problem, Unknown, Values
from controller.analysis.fit.result import CONFIDENCE
from controller.history.series import Floats

_STRAIGHT = 0.25  # a half-width in the logarithm, up to which the model counts as linear
_BOUNDLESS = 10.0  # a half-width in coordinates that is no bound at all
_SAME_VALLEY = 0.95  # a correlation from which one walk serves both unknowns
_USUAL_CRITICAL = 2.576  # standard deviations
_MISFIT_INFLATION = 100.0
_STRIDES = (0.6, 1.0, 1.4, 1.8, 2.2)


def uncertainty(problem: Problem, unknowns: Sequence[Unknown], values: Values) -> Spread:
    """The covariance of the coordinates at the best `values`.

    An unknown that rests on a bound cannot absorb its share of slow noise, which then goes to the
    others. So each variance is the larger of two: with such unknowns free, and with them held.
    """
    residuals, slopes = problem.residuals(values), problem.sensitivities(unknowns, values)
    sd = local_sd(problem.observed - residuals, residuals, problem.finest_noise)
    prior_sd = np.array([100.0 if unknown.reported else 0.5 for unknown in unknowns])
    free = spread_of(slopes, residuals, sd, prior_sd)
    at_bound = np.array([unknown.is_at_bound(values[unknown.name]) for unknown in unknowns])
    if not at_bound.any():
        return free
    held = spread_of(slopes, residuals, sd, np.where(at_bound, 1e-6, prior_sd))
    growth = np.maximum(np.diag(held.covariance) / np.diag(free.covariance), 1.0)
    return Spread(
        free.covariance * np.sqrt(np.outer(growth, growth)),
        np.where(growth > 1.0, held.freedom, free.freedom),
        np.where(growth > 1.0, held.inflation, free.inflation),
    )


def intervals(
    problem: Problem, unknowns: Sequence[Unknown], values: Values, spread: Spread
) -> dict[str, tuple[float, float]]:
    """The ends for each unknown.

    A poorly known rate is walked both ways, with the rest refitted at each step, for as long as
    the fit stays as good. Every interval is stretched over what that walk met.
    """
    best = _coordinates(unknowns, values)
    critical = stdtrit(spread.freedom, (1.0 + CONFIDENCE) / 2.0)
    half = critical * np.sqrt(np.diag(spread.covariance))
    half[half > _BOUNDLESS] = math.inf
    low, high = best - half, best + half
    sd = np.sqrt(np.diag(spread.covariance))
    walked = np.full(len(unknowns), _is_misfit(problem, values, spread))
    for index in np.argsort(-half).tolist():
        if unknowns[index].scale or half[index] < _STRAIGHT or walked[index]:
            continue
        walked |= abs(spread.covariance[index]) > _SAME_VALLEY * sd * sd[index]
        valley = spread.covariance[index] / sd[index] ** 2
        allowance = critical[index] ** 2 * spread.inflation[index]
        for direction, ends in ((-1.0, low), (1.0, high)):
            for point, is_open in _walk(
                problem, unknowns, values, index, direction * valley, allowance
            ):
                np.minimum(low, point, out=low)
                np.maximum(high, point, out=high)
                ends[index] = direction * math.inf if is_open else ends[index]
    return {
        unknown.name: _ends(unknown, float(low[index]), float(high[index]))
        for index, unknown in enumerate(unknowns)
    }


def _is_misfit(problem: Problem, values: Values, spread: Spread) -> bool:
    """Whether large, slow residuals show that the model is wrong, so that walking is pointless."""
    unexplained = np.mean(problem.residuals(values) ** 2) > problem.observed.var() / 3
    return bool(unexplained and spread.inflation.max() > _MISFIT_INFLATION)


def _coordinates(unknowns: Sequence[Unknown], values: Values) -> Floats:
    return np.array([unknown.coordinate(values[unknown.name]) for unknown in unknowns])


def _walk(
    problem: Problem,
    unknowns: Sequence[Unknown],
    values: Values,
    index: int,
    heading: Floats,
    allowance: float,
) -> Iterator[tuple[Floats, bool]]:
    """Points whose χ² is within `allowance` of the best, and whether the walk found no end."""
    walked = unknowns[index]
    others = [unknown for unknown in unknowns if unknown is not walked]
    least = float(np.sum(problem.residuals(values) ** 2))
    variance = max(least / max(len(problem.rows) - len(unknowns), 1), problem.finest_noise**2)
    noise = math.sqrt(variance * allowance) / _USUAL_CRITICAL
    last, last_distance = _coordinates(unknowns, values), 0.0
    for stride in _STRIDES:
        ahead = zip(unknowns, (last + stride * heading).tolist(), strict=True)
        moved = {**values, **{u.name: u.value(x) for u, x in ahead}}
        values = problem.solve(others, moved, rounds=15, noise=noise)
        excess = (float(np.sum(problem.residuals(values) ** 2)) - least) / variance
        point, distance = _coordinates(unknowns, values), math.sqrt(max(excess, 0.0) / allowance)
        if distance > 1.0:
            yield last + (point - last) * (1.0 - last_distance) / (distance - last_distance), False
            return
        is_stuck = abs(point[index] - last[index]) < stride / 2
        yield point, is_stuck or stride == _STRIDES[-1]
        if is_stuck:
            return
        heading, last, last_distance = (point - last) / stride, point, distance


def _ends(unknown: Unknown, low: float, high: float) -> tuple[float, float]:
    """Ends as values. The search's bounds are no evidence, but a quantity keeps its sign."""
    low, high = unknown.unbounded_value(low), unknown.unbounded_value(high)
    return (max(low, 0.0) if unknown.low >= 0.0 else low), high
