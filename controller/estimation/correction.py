"""How far to believe a measurement, and taking it into the filter."""

import math

from controller.estimation.filter import FoulingFilter
from controller.estimation.instruments import Instruments
from controller.estimation.kalman import within
from controller.estimation.measurement import Measurement
from controller.estimation.noise import InnovationMonitor
from controller.estimation.resolution import Span
from controller.settings.units import MINUTE

RECOMPRESSION_S = 15.0  # how long a layer takes to settle after a cleaning

_START_ERROR = 0.1  # of the resistance: that of the first moment, whose shape no model has
_START_FADES_S = 0.5 * RECOMPRESSION_S
_USUAL_FLUX_WEIGHT = 0.1  # of each measurement
_LOW_FLUX_SHARE = 0.9  # of the usual: below it, the same noise in TMP means more in resistance
_FLUX_JITTER = 0.02  # a larger change between two measurements is real
_MOVE_ERROR = 0.5  # of such a change: lags are never matched exactly
_EDGE_ERROR = 0.3  # of a coarse signal's half step, since noise trips it early
_SAME_SPAN_S = 15 * MINUTE  # a reading that stands as expected is news only once in a filtration
_SHOCK_SURPRISE = 16.0  # four deviations of the recent mean
_SHOCK_SHARE = 0.3  # by which a shock may have changed the fouling rate


class Corrector:
    """Holds what is known of the measurements of one filter."""

    def __init__(
        self, fouling: FoulingFilter, instruments: Instruments, constant_flux: bool
    ) -> None:
        self.monitor = InnovationMonitor(fouling.total_per_m)
        self.usual_flux_m_s = self.last_flux_m_s = fouling.reference_flux_m_s
        self._fouling, self._instruments, self._constant_flux = fouling, instruments, constant_flux
        self._expected = (0.0, 0.0, 0.0)

    @property
    def flux_shift(self) -> float:
        """By the flux before, since a meter's jitter would pass for an effect of the flux."""
        return math.log(self.last_flux_m_s / self._fouling.reference_flux_m_s)

    def expect(self, slack_share: float, by_head: float) -> float:
        """What the next measurement should show. See `FoulingFilter.expect`."""
        self._expected = slack_share, self.flux_shift, by_head
        return self._fouling.expect(*self._expected)

    def correct(self, mean: Measurement, measured: float, filtering_s: float) -> bool:
        """Take in the resistance that `mean` shows, after `expect`. False for an outlier."""
        fouling, monitor, before = self._fouling, self.monitor, self._fouling.total_per_m
        innovation = measured - fouling.shown_per_m(*self._expected[:2])
        span = self._span(mean, measured)
        noise, band = self._variance(mean, measured, filtering_s, span), 0.0
        fouling.step_per_m = 2.0 * span.half_step if span else 0.0
        if span:
            innovation, band = innovation + span.shift, span.half_width
        self.last_flux_m_s = mean.flux_m_s
        self.usual_flux_m_s += _USUAL_FLUX_WEIGHT * (mean.flux_m_s - self.usual_flux_m_s)
        excess = innovation - min(max(innovation, -band), band)
        standardised = excess / math.sqrt(fouling.expected_variance + noise)
        is_outlier, is_first = monitor.is_outlier(standardised), not monitor.samples
        monitor.learn_jitter(innovation, before)
        if is_outlier:
            if not monitor.plant_has_changed:
                return False
            fouling.doubt_resistances(excess)
            fouling.expect(*self._expected)
            monitor.surprise = math.inf
        elif excess or is_first:
            fouling.roughness = monitor.adapted_roughness(fouling.roughness, standardised)
        if span:
            is_news = span.is_new or excess or is_first
            weight = 1.0 if is_news else min(mean.duration_s / _SAME_SPAN_S, 1.0)
            fouling.correct(*within(innovation, band, fouling.expected_variance, noise, weight))
        else:
            fouling.correct(innovation, fouling.expected_variance + noise)
        monitor.count_correction(before, fouling.total_per_m, mean.duration_s)
        if monitor.surprise > _SHOCK_SURPRISE:
            fouling.doubt_fouling_rate(_SHOCK_SHARE)
            monitor.forget_trend()
        return True

    def _span(self, mean: Measurement, measured: float) -> Span | None:
        """In resistance, if the signal that the pump does not regulate is coarse."""
        if self._constant_flux:
            span = self._instruments.tmp_steps.span(mean.tmp_pa, mean.duration_s)
            slope = measured / mean.tmp_pa
        else:
            span = self._instruments.flux_steps.span(mean.flux_m_s, mean.duration_s)
            slope = -measured / mean.flux_m_s
        return span and Span(
            abs(slope) * span.half_step,
            slope * span.shift,
            abs(slope) * span.half_width,
            span.is_new,
        )

    def _variance(
        self, mean: Measurement, measured: float, filtering_s: float, span: Span | None
    ) -> float:
        """That of a measured resistance, apart from its span."""
        noise, usual_m_s = self.monitor.variance, self.usual_flux_m_s
        if mean.flux_m_s < _LOW_FLUX_SHARE * usual_m_s:
            noise *= (usual_m_s / mean.flux_m_s) ** 2
        tmp = self._instruments.tmp_steps, mean.tmp_pa
        flux = self._instruments.flux_steps, mean.flux_m_s
        telling, regulated = (tmp, flux) if self._constant_flux else (flux, tmp)
        for steps, value in (regulated,) if span else (telling, regulated):
            noise = max(noise, steps.variance(mean.duration_s) * (measured / value) ** 2)
        moved = math.log(mean.flux_m_s / self.last_flux_m_s)
        is_mismatched = abs(moved) > _FLUX_JITTER and self._instruments.lags.tail_s > 0.0
        share = math.hypot(
            _START_ERROR * math.exp(-filtering_s / _START_FADES_S),
            _MOVE_ERROR * moved if is_mismatched else 0.0,
        )
        edge_error = _EDGE_ERROR * span.half_step if span else 0.0
        return noise + (share * measured) ** 2 + edge_error**2
