"""What an instrument reads when nothing flows: a gauge's offset, or a meter's zero."""

import math
import statistics

_WINDOW_S = 180.0  # a long rest is judged in parts this long, so that a moving head is followed
_LEAST_SAMPLES = 4
_MOST_SAMPLES = 400  # of one window, however fast the loop runs
_LEAST_LAGS = 2.0  # a shorter rest shows too little of the fall to tell where it ends
_CLEAR_FALL = 0.02  # of the working value: a fall this large shows its own pace through the noise
_SLOWEST_PACE = 0.9  # the most of one quarter's fall that is taken to recur in the next
_EXTRAPOLATION_ERROR = 0.5  # of the fall that was not seen, since no real fall is one exponential
_FORGETTING = 0.25  # of earlier rests, at each that is seen to its end


class RestLevel:
    """Follows each fall to its end, so that neither damping nor trapped suction counts.

    `usual` and `most` are the usual and the largest level, as shares of the working value.
    A rest that ends above `most` shows a held value or a closed valve, and teaches nothing.
    """

    def __init__(self, usual: float, most: float) -> None:
        self.level = 0.0
        self._usual, self._most = usual, most
        self._values: list[float] = []
        self._rested_s = self._taken_s = self._weight = self._mean = self._trust = 0.0

    @property
    def is_known(self) -> bool:
        return self._weight > 0.0

    def take(self, value: float, elapsed_s: float) -> bool:
        """Add a sample at rest. Returns whether it is time to `judge`."""
        self._rested_s += elapsed_s
        if self._rested_s - self._taken_s >= _WINDOW_S / _MOST_SAMPLES:
            self._values.append(value)
            self._taken_s = self._rested_s
        return self._rested_s >= _WINDOW_S and len(self._values) >= _LEAST_SAMPLES

    def judge(self, working: float, lag_s: float) -> None:
        """Learn from the samples so far, of a signal that reads `working` in filtration."""
        values, rested_s = self._values, self._rested_s
        self._values, self._rested_s, self._taken_s = [], 0.0, 0.0
        if len(values) < _LEAST_SAMPLES or rested_s < _LEAST_LAGS * lag_s or working <= 0.0:
            return
        size = len(values) // 4
        first, second, last = (
            statistics.fmean(values[len(values) - n * size :][:size]) for n in (3, 2, 1)
        )
        pace = math.exp(-rested_s * size / len(values) / lag_s) if lag_s else 0.0
        if first - second > _CLEAR_FALL * working:
            pace = min(max((second - last) / (first - second), 0.0), _SLOWEST_PACE)
        unseen = (second - last) * pace / (1.0 - pace)
        if abs(last - unseen) > self._most * working:
            return
        doubt = (
            _EXTRAPOLATION_ERROR * max(abs(unseen), abs(second - last)) / (self._usual * working)
        ) ** 2
        weight = 1.0 / (1.0 + doubt)
        self._weight += weight * (1.0 - _FORGETTING * self._weight)
        self._mean += weight / self._weight * (last - unseen - self._mean)
        self._trust += weight / self._weight * (weight - self._trust)
        self.level = self._trust * self._mean  # an error of extrapolation recurs at each rest

    def assume(self, level: float) -> None:
        """Start from a level that was learned before."""
        self.level, self._mean, self._weight, self._trust = level, level, 1.0, 1.0
