"""The linear algebra of an extended Kalman filter whose model moves one state at a time."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

_FAR_OUTSIDE_SD = 8.0  # from there on, a range is as good as its near end
_NARROW_SD = 0.01  # and a range this narrow is as good as its middle
_LEAST_GAINED = 1e-9


def cells_of(array: NDArray[np.float64]) -> "memoryview[float]":
    """A flat view, through which one number is read or set in half of numpy's time."""
    return array.data.cast("B").cast("d")


def within(
    innovation: float, band: float, expected: float, noise: float, weight: float
) -> tuple[float, float]:
    """The innovation and variance of a measurement that only places the truth within ±`band`.

    They give the filter the mean and variance of its own prediction, cut to that range.
    `expected` is that prediction's variance, and `weight` the share of the news to take in.
    """
    variance = expected + noise
    sd = math.sqrt(variance)
    near, far = (abs(innovation) - band) / sd, (abs(innovation) + band) / sd
    if far - near < _NARROW_SD:
        return innovation, expected + noise / weight
    if near > _FAR_OUTSIDE_SD:
        return math.copysign(near * sd, innovation), expected + noise / weight
    share = 0.5 * (math.erfc(near / math.sqrt(2.0)) - math.erfc(far / math.sqrt(2.0)))
    at_near, at_far = (math.exp(-0.5 * z * z) / math.sqrt(math.tau) for z in (near, far))
    shift = (at_near - at_far) / share
    gained = shift * shift - (near * at_near - far * at_far) / share
    gained = min(max(gained, _LEAST_GAINED), 1.0)
    own = variance / gained - expected
    return math.copysign(shift * sd / gained, innovation), expected + own / weight


class Belief:
    """A mean and its covariance.

    With only one row of the Jacobian off the identity, a prediction is one product of matrix and
    vector. The mean is stored as one more row of the covariance, so that a correction is one
    update of rank one. `mean` is a copy to read from, as a list is quicker for single numbers.
    """

    def __init__(self, mean: Sequence[float], sd: Sequence[float]) -> None:
        size = len(mean)
        self.mean = list(mean)
        self._table = np.vstack([np.diag(np.square(sd)), mean])
        self.covariance, self._mean = self._table[:size], self._table[size]
        self._rows, self._columns = list(self.covariance), list(self.covariance.T)
        self._variances, self._means = cells_of(self.covariance)[:: size + 1], cells_of(self._mean)
        self._spread, self._weights = np.empty(size), np.empty(size + 1)
        self._spread_row, self._weight_column = self._spread[None], self._weights[:, None]
        self._gain = self._weights[:size]
        self._row, self._change = np.empty(size), np.empty_like(self._table)
        self._precision = np.empty(())
        self._row_cells, self._weight_cells = cells_of(self._row), cells_of(self._weights)

    def variance(self, index: int) -> float:
        variance = self._variances[index]
        return variance if variance > 0.0 else 0.0

    def total_variance(self) -> float:
        """The trace, which numpy takes several times as long to add up."""
        return sum(self._variances)

    def put(self, index: int, value: float) -> None:
        self.mean[index] = self._means[index] = value

    def shift(self, index: int, value: float) -> None:
        """Put one state at `value`, and take the states that are correlated with it along."""
        if variance := self.variance(index):
            self._mean += (value - self.mean[index]) / variance * self._rows[index]
            self.mean = self._mean.tolist()
        self.put(index, value)

    def move(self, index: int, value: float, gradient: NDArray[np.float64], noise: float) -> None:
        """State `index` becomes `value`, a function of all states with this `gradient`."""
        row = self.covariance.dot(gradient, self._row)
        self._row_cells[index] = float(row.dot(gradient)) + noise
        self._rows[index][...] = self._columns[index][...] = row
        self.mean[index] = self._means[index] = value

    def blur(self, variances: Sequence[float]) -> None:
        """Add independent noise to every state."""
        for index, variance in enumerate(variances):
            self._variances[index] += variance

    def widen(self, index: int, variance: float) -> None:
        self._variances[index] += variance

    def widen_along(self, sd: Mapping[int, float]) -> None:
        """Add one error that moves each of these states at once."""
        direction = np.array([sd.get(index, 0.0) for index in range(len(self.mean))])
        self.covariance += np.outer(direction, direction)

    def project(self, gradient: NDArray[np.float64]) -> float:
        """The variance of a measurement with this gradient, less its own noise."""
        variance = float(self.covariance.dot(gradient, self._spread).dot(gradient))
        return variance if variance > 0.0 else 0.0

    def correct(self, innovation: float, variance: float) -> None:
        """Take in the measurement that was last projected. `variance` includes its noise."""
        self._precision.fill(1.0 / variance)
        np.multiply(self._spread, self._precision, self._gain)
        self._weight_cells[-1] = -innovation / variance
        self._table -= self._weight_column.dot(self._spread_row, self._change)
        self.mean = self._mean.tolist()

    def observe(self, index: int, value: float, sd: float) -> None:
        """Take in a measurement of one state."""
        variance = self.project(np.eye(len(self.mean))[index])
        self.correct(value - self.mean[index], variance + sd * sd)

    def symmetrise(self) -> None:
        """Undo the drift of rounding."""
        self.covariance[...] = 0.5 * (self.covariance + self.covariance.T)
