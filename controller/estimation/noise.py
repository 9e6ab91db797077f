"""Which samples to believe, and what their innovations say about the sensors and the model."""

from controller.settings.quantities import Range

_RAMP_SHARE = 0.12  # more than pulsation and a coarse step together
_FIRST_SHARE = 0.01  # of the reading: a usual sensor's noise
_FINEST_SHARE = 5e-4  # no sensor is trusted beyond this share of its reading
_JITTER_SAMPLES = 100  # which give the noise to about a tenth
_FIRST_SAMPLES = 20  # until then the noise is too unsure to leave outliers out of it
_LARGEST_JITTER = 16.0  # times the variance, so that one wild sample cannot set it
_OUTLIER_SD = 4.5  # noise alone gets there about once a day
_OUTLIERS_MAKE_A_CHANGE = 3
_REJECTION_WEIGHT = 0.02  # of each measurement in the share of outliers
_OUTLIERS_MAKE_NOISE = 0.15  # from this share on, they are what the sensor is like
# The model does not fit once any of these is passed.
_MISFIT_OUTLIERS = 0.3  # the share of outliers
_MISFIT_CORRECTION, _MISFIT_OF_GROWTH = 0.4, 0.5  # net corrections, of the total and of its growth
_MISFIT_NOISE = 0.2  # of the total
_CORRECTION_WINDOW_S = 600.0  # about a cycle
_TREND_WEIGHT = 0.05  # of each innovation: a run of about twenty shows an error of the model
_TREND_VARIANCE = _TREND_WEIGHT / (2.0 - _TREND_WEIGHT)
_ROUGHNESS_STEP = 0.01  # slow beside that run
_MOST_SURPRISE = 9.0  # three deviations: one shock must not set the roughness
_ROUGHNESS = Range(0.01, 400.0)  # a tenth to twenty times the model's own noise


class RampDetector:
    """Watches the signal that the pump regulates: flux, or TMP on a constant-TMP rig."""

    def __init__(self) -> None:
        self.on_ramp = False
        self._last: float | None = None
        self._steady = 0.0

    def pump_was_off(self) -> None:
        self._last, self.on_ramp = 0.0, False

    def take(self, value: float) -> bool:
        """Whether `value` is far from both the last value and the last steady one."""
        last, band = value if self._last is None else self._last, _RAMP_SHARE * value
        self._last = value
        self.on_ramp = not (abs(value - last) < band or abs(value - self._steady) < band)
        if not self.on_ramp:
            self._steady = value
        return self.on_ramp


class InnovationMonitor:
    """Sensor noise shows in the jitter of innovations, and model error in runs of one sign."""

    def __init__(self, total_per_m: float) -> None:
        self.variance = (_FIRST_SHARE * total_per_m) ** 2
        """Of one measurement of resistance."""
        self.surprise = 0.0
        """The squared recent mean of the innovations: about 1 while the model holds."""
        self.samples = 0
        self.misfit = False
        self._last_innovation = self._trend = self._rejected_share = self._corrected_share = 0.0
        self._grown_share, self._last_total = 0.0, total_per_m
        self._outliers = 0

    def learn_jitter(self, innovation: float, total_per_m: float) -> None:
        is_rare = self._rejected_share < _OUTLIERS_MAKE_NOISE
        if self._outliers and is_rare and self.samples > _FIRST_SAMPLES:
            return
        jitter = 0.5 * (innovation - self._last_innovation) ** 2
        self._last_innovation = innovation
        self.samples += 1
        weight = 1.0 / min(self.samples + 1, _JITTER_SAMPLES)
        most, least = _LARGEST_JITTER * self.variance, (_FINEST_SHARE * total_per_m) ** 2
        variance = self.variance + weight * ((jitter if jitter < most else most) - self.variance)
        self.variance = variance if variance > least else least
        self.misfit = (
            self._rejected_share > _MISFIT_OUTLIERS
            or abs(self._corrected_share)
            > _MISFIT_CORRECTION + _MISFIT_OF_GROWTH * self._grown_share
            or variance > (_MISFIT_NOISE * total_per_m) ** 2
        )

    def is_outlier(self, standardised: float) -> bool:
        if -_OUTLIER_SD < standardised < _OUTLIER_SD:
            self._rejected_share *= 1.0 - _REJECTION_WEIGHT
            self._outliers = 0
            return False
        self._rejected_share += _REJECTION_WEIGHT * (1.0 - self._rejected_share)
        side = 1 if standardised > 0.0 else -1
        self._outliers = self._outliers + side if self._outliers * side > 0 else side
        return True

    @property
    def has_rejected(self) -> bool:
        """Whether the last measurement was an outlier."""
        return self._outliers != 0

    @property
    def plant_has_changed(self) -> bool:
        """Several outliers in a row, all on one side, are no outliers."""
        return abs(self._outliers) >= _OUTLIERS_MAKE_A_CHANGE

    def count_correction(self, before: float, after: float, elapsed_s: float) -> None:
        """Keep fading sums of how far the measurements pushed the total, and how far it grew."""
        kept = 1.0 / (1.0 + elapsed_s / _CORRECTION_WINDOW_S)
        growth = before / self._last_total - 1.0 if before > self._last_total else 0.0
        self._corrected_share = kept * self._corrected_share + after / before - 1.0
        self._grown_share, self._last_total = kept * self._grown_share + growth, after

    def adapted_roughness(self, roughness: float, standardised: float) -> float:
        self._trend += _TREND_WEIGHT * (standardised - self._trend)
        self.surprise = self._trend * self._trend / _TREND_VARIANCE
        roughness *= 1.0 + _ROUGHNESS_STEP * (min(self.surprise, _MOST_SURPRISE) - 1.0)
        return _ROUGHNESS.clamp(roughness)

    def forget_trend(self) -> None:
        self._trend = self.surprise = 0.0
        self._outliers = 0
