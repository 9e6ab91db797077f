"""From samples of TMP and flow to measurements of resistance."""

import math
from typing import NamedTuple

from controller.estimation.lags import Lags
from controller.models.water import darcy_resistance_per_m

_SHORTEST_S = 5.0  # averages a pump's pulsation, and makes every faster period behave alike
_LONGEST_S = 15.0  # leaves several means in the shortest filtration


class Measurement(NamedTuple):
    tmp_pa: float
    flux_m_s: float
    duration_s: float
    age_s: float
    """How long ago the membrane was as this shows it."""
    samples: int


class Averager:
    """Damps the quicker signal to match the slower, and averages both.

    A mean lasts as long as the slower signal's lag, within which its noise is not drawn afresh.
    """

    def __init__(self, lags: Lags) -> None:
        self._lags = lags
        self._tmp_pa = self._flux_m_s = math.nan
        self._tmp_sum = self._flux_sum = self._duration_s = 0.0
        self._samples = 0

    def follow(self, elapsed_s: float, tmp_pa: float, flux_m_s: float) -> None:
        """Take any sound sample, in any phase."""
        lead_s = self._lags.lead_s
        if lead_s and not math.isnan(self._tmp_pa):
            kept = abs(lead_s) / (abs(lead_s) + elapsed_s)  # which delays by exactly the lead
            if lead_s > 0.0:
                tmp_pa += kept * (self._tmp_pa - tmp_pa)
            else:
                flux_m_s += kept * (self._flux_m_s - flux_m_s)
        self._tmp_pa, self._flux_m_s = tmp_pa, flux_m_s

    def smears(self, elapsed_s: float) -> bool:
        """Whether one wild sample would be blurred, and so get past the test for outliers."""
        return elapsed_s < _SHORTEST_S or self._lags.tail_s > 0.0

    def add(self, elapsed_s: float) -> Measurement | None:
        """Count the sample that was last followed. Gives a mean once one is complete."""
        self._tmp_sum += self._tmp_pa
        self._flux_sum += self._flux_m_s
        self._duration_s += elapsed_s
        self._samples += 1
        lags, samples, duration_s = self._lags, self._samples, self._duration_s
        if duration_s + 0.5 * elapsed_s < min(max(lags.tail_s, _SHORTEST_S), _LONGEST_S):
            return None
        age_s = 0.5 * (duration_s - duration_s / samples) + abs(lags.lead_s)
        mean = Measurement(
            self._tmp_sum / samples, self._flux_sum / samples, duration_s, age_s, samples
        )
        self.discard()
        return mean

    def resistance_per_m(self, viscosity_pa_s: float, offset_pa: float) -> float | None:
        """That of the sample that was last followed, with `offset_pa` put back on its TMP."""
        if not (self._tmp_pa + offset_pa > 0.0 and self._flux_m_s > 0.0):
            return None
        return darcy_resistance_per_m(self._tmp_pa + offset_pa, self._flux_m_s, viscosity_pa_s)

    def discard(self) -> None:
        self._tmp_sum = self._flux_sum = self._duration_s = 0.0
        self._samples = 0
