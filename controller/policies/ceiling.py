"""What keeps TMP under a ceiling from tick to tick, with or without a model."""

import math

from controller.models.water import darcy_tmp_pa, viscosity_pa_s
from controller.policies.protocol import Setup, Situation
from controller.settings.units import MINUTE
from controller.signals import FILTER

_CUT_BACK_SHARE = 0.99  # of the ceiling: the flux is cut back to hold this TMP
_PASSED_SHARE = 1.02
_NEAR_SHARE = 0.9  # from here on a rising TMP counts even before the signals have settled
_BACKWASH_SHARE = 0.96  # of the limit on backwash pressure
_LEAST_HEADROOM_SHARE = 0.1  # of the ceiling, whatever the gauge's offset
_SMOOTHING_S = 3.0
_TREND_S = 10.0
_REST_S = 10 * MINUTE


class Ceiling:
    """In rising order of need: cut the flux back, clean early, rest the membrane.

    The ceiling applies to TMP as the gauge shows it, offset included. One that `doubts_cleanings`
    expects no filtration to start at a lower resistance than the last one has shown.
    """

    def __init__(self, setup: Setup, tmp_pa: float, doubts_cleanings: bool = False) -> None:
        self._doubts_cleanings, self._was_settled, self._least_pa_per_flux = (
            doubts_cleanings,
            False,
            0.0,
        )
        self.most_flux_m_s = math.inf
        self.must_clean = self.must_rest = self._has_rested = False
        self._setup, self._tmp_pa = setup, tmp_pa
        self.pa_per_flux = self.peak_pa_per_flux = self._top_pa_per_flux = 0.0
        """The TMP that each unit of flux takes: now, and at the most in this cycle or the last."""
        self._rest_s = self._last_pa = self._smooth_pa = 0.0
        self._shown = 0.0
        """The least TMP for each unit of flux that this start of the pump has shown."""
        self._rise_per_s = 0.0
        """Of the measured TMP for each unit of flux, which shows a shock before the estimate."""

    def headroom_pa(self, share: float = 1.0) -> float:
        """The true TMP at which the gauge shows this share of the ceiling."""
        room_pa = share * self._tmp_pa - self._setup.knowledge.tmp_offset_pa
        return max(room_pa, _LEAST_HEADROOM_SHARE * share * self._tmp_pa)

    def update(self, situation: Situation, wanted_flux_m_s: float, least_flux_m_s: float) -> None:
        bounds, elapsed_s = self._setup.bounds, situation.elapsed_s
        filtering = situation.phase is FILTER
        pa_per_flux = self._worse_of_sensors_and_estimate(
            situation, wanted_flux_m_s, least_flux_m_s
        )
        if pa_per_flux > 0.0:
            self.most_flux_m_s = self.headroom_pa(_CUT_BACK_SHARE) / pa_per_flux
        if situation.cycle:
            self.peak_pa_per_flux, self._top_pa_per_flux = self._top_pa_per_flux, 0.0
        elif filtering and self.pa_per_flux > self._top_pa_per_flux:
            self._top_pa_per_flux = self.pa_per_flux
            self.peak_pa_per_flux = max(self.peak_pa_per_flux, self.pa_per_flux)
        choked = filtering and self.most_flux_m_s < least_flux_m_s
        backwash_pa = self.pa_per_flux * self._setup.knowledge.backwash_drive_m_s
        too_thick = filtering and backwash_pa > _BACKWASH_SHARE * bounds.backwash_tmp_max_pa
        twice_pa, self._last_pa = min(situation.tmp_pa, self._last_pa), situation.tmp_pa
        self._smooth_pa += (twice_pa - self._smooth_pa) * elapsed_s / (elapsed_s + _SMOOTHING_S)
        # The flux may be slow to follow, by its limits or by the PLC's loop.
        has_passed = filtering and self._smooth_pa > _PASSED_SHARE * self._tmp_pa
        self.must_clean = choked or too_thick or has_passed
        too_early = situation.filtered_s < bounds.filter_time_s.low
        is_hopeless = choked and too_early and twice_pa > _PASSED_SHARE * self._tmp_pa
        self._rest_s = (
            _REST_S if is_hopeless and self._setup.sets_flux else self._rest_s - elapsed_s
        )
        self.must_rest = self._rest_s > 0.0

    def _worse_of_sensors_and_estimate(
        self, situation: Situation, flux_m_s: float, least_flux_m_s: float
    ) -> float:
        """The TMP that each unit of flux will take over the next period."""
        estimate, elapsed_s, knowledge = (
            situation.estimate,
            situation.elapsed_s,
            self._setup.knowledge,
        )
        is_settled = situation.phase is FILTER and situation.filtered_s >= knowledge.settling_s
        if is_settled and situation.flux_m_s > 0.8 * least_flux_m_s:
            weight = elapsed_s / (elapsed_s + _SMOOTHING_S) if self.pa_per_flux else 1.0
            measured = (situation.tmp_pa - knowledge.tmp_offset_pa) / situation.flux_m_s
            if self._doubts_cleanings:
                least = min(self._least_pa_per_flux, measured)
                self._least_pa_per_flux = least if self._was_settled else measured
            rise = weight * (measured - self.pa_per_flux)
            if self.pa_per_flux:
                self._rise_per_s += (rise - self._rise_per_s * elapsed_s) / (elapsed_s + _TREND_S)
            self.pa_per_flux += rise
        else:
            self._rise_per_s = 0.0
        self._was_settled = is_settled
        ahead_s = 1.5 * self._setup.rig.period
        rising = max(self._rise_per_s, 0.0) * (ahead_s + _SMOOTHING_S)
        if not estimate.valid:
            return self.pa_per_flux + rising
        coming = (estimate.fouling_rate_per_m2 or 0.0) * flux_m_s * ahead_s
        viscosity = viscosity_pa_s(situation.temperature_c)
        estimated = darcy_tmp_pa(1.0, viscosity, estimate.total_resistance_per_m + coming)
        # What a long rest has removed is a guess, until it has been measured.
        self._has_rested = self.must_rest or (self._has_rested and not is_settled)
        if not is_settled:
            self.pa_per_flux = max(
                estimated, self.pa_per_flux * self._has_rested, self._least_pa_per_flux
            )
        is_starting = situation.phase is FILTER and not is_settled
        self._shown = max(self._shown, self._at_least(situation, flux_m_s)) if is_starting else 0.0
        return max(self.pa_per_flux + rising, estimated, self._shown)

    def _at_least(self, situation: Situation, wanted_m_s: float) -> float:
        """A TMP that still rises is no higher than the truth, nor the flux than its setpoint."""
        tmp_pa, rise_pa = situation.tmp_pa, situation.tmp_pa - self._last_pa
        is_near = min(tmp_pa, self._last_pa) > _NEAR_SHARE * self._tmp_pa
        flux_m_s = max(situation.flux_m_s, min(wanted_m_s, self.most_flux_m_s))
        if not (is_near and rise_pa > 0.0 and flux_m_s > 0.0):
            return 0.0
        return (tmp_pa + rise_pa - self._setup.knowledge.tmp_offset_pa) / flux_m_s
