"""What the pump really does when it is told to reverse, as far as the instruments show it."""

import math

from controller.estimation.lags import SLOWEST_SAMPLING_S, Lag, Lags
from controller.signals import Sample

_MEMORY = 0.25  # the weight of the latest backwash
_MOST_SAMPLES = 1000  # of one backwash, however fast the loop runs
BLIND_SHARE = 0.2  # of its value in filtration: a signal that shows less does not see a backwash
_LAGS_TO_MEASURE = 4.0  # tails after its onset, a signal lacks under 1% of a backwash
_LAGS_TO_JUDGE = 0.5  # by then it shows where it is heading
_LATE_SHARE = 0.7  # of a backwash: after it, a clipped signal has fallen to zero
_AT_ZERO_SHARE = 0.03  # of its value in filtration
_MOST_GAIN = 3.0  # more is a closed valve
_LEAST_HELD = 2  # any slow signal looks held for so many samples


class _Trace:
    """One signal through one backwash, positive in reverse."""

    def __init__(self) -> None:
        self.is_blind: bool | None = None
        """None until a backwash has lasted long enough to tell."""
        self._values: list[tuple[float, float]] = []
        self._held = 0

    def add(self, time_s: float, value: float, is_held: bool) -> None:
        if len(self._values) < _MOST_SAMPLES:
            self._values.append((time_s, value))
            self._held += is_held

    def finish(self, lag: Lag, working: float, is_signed: bool) -> tuple[float, bool] | None:
        """Where a signal that sees the backwash was heading, and whether it got there."""
        values, held, self._values, self._held = self._values, self._held, [], 0
        if not values:
            return None
        if values[-1][0] < lag.time_s(_LAGS_TO_JUDGE):
            late = [abs(value) for time_s, value in values if time_s > _LATE_SHARE * values[-1][0]]
            if len(late) > _LEAST_HELD and max(late) < _AT_ZERO_SHARE * working:
                self.is_blind = True  # any other signal would pass through zero, and not stay
            return None
        settled = sorted(
            value for time_s, value in values if time_s >= lag.time_s(_LAGS_TO_MEASURE)
        )
        if settled:  # the upper quartile, since a sample may catch the pump on its ramp
            final = settled[3 * len(settled) // 4]
        else:
            lacking = math.exp(-values[-1][0] / max(lag))
            final = (values[-1][1] - lacking * (-working if is_signed else working)) / (1 - lacking)
        self.is_blind = final < BLIND_SHARE * working or held > max(len(values) / 2, _LEAST_HELD)
        return None if self.is_blind else (final, bool(settled))


class BackwashMeter:
    """Learns the flux and pressure of a backwash. The rig file's flux counts until one is seen."""

    def __init__(self, filed_m_s: float | None) -> None:
        self.flux_m_s = filed_m_s or 0.0
        self.pressure_gain = 1.0
        """TMP in backwash over what Darcy's law gives, since cake may lift."""
        self.flux, self.tmp = _Trace(), _Trace()
        self._is_filed, self._is_measured = bool(filed_m_s), False
        self._duration_s = self._darcy_pa_s_m = 0.0
        self._tmp_is_signed = self._flux_is_signed = False

    def take(
        self, sample: Sample, flux_is_held: bool, tmp_offset_pa: float, darcy_pa_s_m: float
    ) -> None:
        """A sample in backwash, through a membrane that takes `darcy_pa_s_m` for each m/s."""
        self._duration_s += sample.elapsed_s
        self._darcy_pa_s_m, self._flux_is_signed = darcy_pa_s_m, sample.flux_is_signed
        can_tell = sample.elapsed_s <= SLOWEST_SAMPLING_S
        if sample.flux_m_s is not None:
            self.flux.add(self._duration_s, -sample.flux_m_s, can_tell and flux_is_held)
        if sample.tmp_pa is not None:
            self._tmp_is_signed |= sample.tmp_pa > 0.0
            reverse_pa = tmp_offset_pa * self._tmp_is_signed - sample.tmp_pa
            self.tmp.add(self._duration_s, reverse_pa, can_tell and sample.tmp_is_held)

    def finish(self, lags: Lags, flux_m_s: float, tmp_pa: float) -> None:
        """Learn from the last backwash, if there was one, given the values in filtration."""
        if not self._duration_s:
            return
        self._duration_s = 0.0
        if found := self.flux.finish(lags.flux, flux_m_s, self._flux_is_signed):
            reverse_m_s, is_settled = found
            if is_settled or not self._is_filed:
                weight = _MEMORY if self._is_measured else 1.0
                self.flux_m_s += weight * (reverse_m_s - self.flux_m_s)
                self._is_measured = True
        darcy_pa = self._darcy_pa_s_m * self.flux_m_s
        found = self.tmp.finish(lags.tmp, tmp_pa, self._tmp_is_signed)
        if found and found[1] and darcy_pa > 0.0:
            gain = min(found[0] / darcy_pa, _MOST_GAIN)
            self.pressure_gain += _MEMORY * (gain - self.pressure_gain)
