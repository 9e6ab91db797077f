"""Least squares for any model: unknowns, observations and the search between them."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from controller.analysis.fit.descent import descend
from controller.analysis.fit.inputs import Indices, Mask, robust_sd
from controller.history.series import Floats

Values = Mapping[str, float]

_PULL = 0.16  # χ² for a unit coordinate: enough to settle what the data leaves open, and no more
_STEP = 1e-6
_SETTLED_CHI2, _ROUGH_CHI2 = 0.05, 0.5  # a search ends when it can gain less
_KNEE_SDS = 2.0
_FINEST_NOISE = 1e-4  # of the signal: about the error of the integration


class Unknown(NamedTuple):
    """A parameter to be found. Its coordinate is `value / scale`, or without one its logarithm."""

    name: str
    usual: float
    """Where it goes if the data says nothing."""
    low: float
    high: float
    scale: float | None = None
    reported: bool = True
    """False for a property of the log, such as its timing, and not of the membrane."""

    def coordinate(self, value: float) -> float:
        value = self._clamped(value)
        return value / self.scale if self.scale else math.log(value)

    def value(self, coordinate: float) -> float:
        """Never beyond the bounds, though a step that ends on one may round to either side."""
        return self._clamped(self.unbounded_value(min(coordinate, self.coordinate(self.high))))

    def unbounded_value(self, coordinate: float) -> float:
        return coordinate * self.scale if self.scale else math.exp(coordinate)

    def _clamped(self, value: float) -> float:
        return self.low if value <= self.low else min(value, self.high)

    def is_at_bound(self, value: float) -> bool:
        ends = self.coordinate(self.low), self.coordinate(self.high)
        return min(abs(self.coordinate(value) - end) for end in ends) < _STEP

    def slope(self, value: float) -> float:
        """The change of the value with its coordinate."""
        return self.scale or value


def positive(name: str, usual: float, factor: float = 1e4) -> Unknown:
    """An unknown within `factor` of its usual value."""
    return Unknown(name, usual, usual / factor, usual * factor)


def weight(name: str) -> Unknown:
    """An unreported unknown between 0 and 1."""
    return Unknown(name, 0.5, 0.0, 1.0, 1.0, reported=False)


@dataclass(frozen=True)
class Problem:
    """`observed` on `rows`, against `predict(values, count)` for the first `count` rows."""

    predict: Callable[[Values, int], Floats]
    rows: Indices
    observed: Floats

    def subset(self, kept: slice | Mask) -> Self:
        return replace(self, rows=self.rows[kept], observed=self.observed[kept])

    def thinned(self, most_rows: int) -> Self:
        """At most so many rows, spread out but in step with no cycle."""
        golden = np.arange(len(self.rows)) * (math.sqrt(5.0) - 1.0) / 2.0 % 1.0
        return self.subset(golden < most_rows / len(self.rows))

    def residuals(self, values: Values) -> Floats:
        return self.observed - self.predict(values, int(self.rows[-1]) + 1)[self.rows]

    @property
    def finest_noise(self) -> float:
        return _FINEST_NOISE * float(np.median(abs(self.observed)))

    def noise(self, values: Values) -> float:
        return max(robust_sd(self.residuals(values)), self.finest_noise)

    def sensitivities(self, unknowns: Sequence[Unknown], values: Values) -> Floats:
        """The change of each prediction with each unknown's coordinate."""
        base = self.residuals(values)
        columns = np.empty((len(unknowns), len(base)))
        for column, unknown in zip(columns, unknowns, strict=True):
            moved, step = nudged(unknown, values)
            column[:] = (base - self.residuals(moved)) / step
        return columns.T

    def solve(
        self,
        unknowns: Sequence[Unknown],
        start: Values,
        *,
        only: Collection[str] | None = None,
        robust: bool = False,
        rounds: int = 60,
        noise: float | None = None,
    ) -> dict[str, float]:
        """The best values near `start`. A `robust` search gives outliers little weight.

        `noise` is that of the residuals at `start`, unless it is given.
        """
        free = [unknown for unknown in unknowns if only is None or unknown.name in only]
        sd = noise or self.noise(start)
        usual, low, high = (
            np.array([unknown.coordinate(getattr(unknown, end)) for unknown in free])
            for end in ("usual", "low", "high")
        )
        first = np.array([unknown.coordinate(start[unknown.name]) for unknown in free])
        knee = _KNEE_SDS if robust else math.inf

        def values_at(point: Floats) -> dict[str, float]:
            found = zip(free, point.tolist(), strict=True)
            return {**start, **{unknown.name: unknown.value(x) for unknown, x in found}}

        def cost(point: Floats) -> float:
            """Huber's loss, which grows only linearly beyond the knee, and the pull."""
            errors = abs(self.residuals(values_at(point))) / sd
            near = np.minimum(errors, knee)
            return float(np.sum(near * (2 * errors - near)) + np.sum((point - usual) ** 2) * _PULL)

        def normal_equations(point: Floats) -> tuple[Floats, Floats]:
            errors = self.residuals(values_at(point)) / sd
            slopes = self.sensitivities(free, values_at(point)) / sd
            weighted = slopes / np.maximum(abs(errors) / knee, 1.0)[:, None] if robust else slopes
            gram = weighted.T @ slopes + _PULL * np.eye(len(free))
            return gram, _PULL * (point - usual) - errors @ weighted

        tolerance = _ROUGH_CHI2 if robust else _SETTLED_CHI2
        return values_at(descend(cost, normal_equations, first, (low, high), tolerance, rounds))


def nudged(unknown: Unknown, values: Values) -> tuple[Values, float]:
    """`values` with one coordinate moved a little within its bounds, and the size of the move."""
    coordinate = unknown.coordinate(values[unknown.name])
    step = _STEP if unknown.unbounded_value(coordinate + _STEP) <= unknown.high else -_STEP
    return {**values, unknown.name: unknown.value(coordinate + step)}, step
