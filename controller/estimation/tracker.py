"""Takes the filter through filtrations, cleanings, extra steps and gaps."""

import math

from controller.estimation.conditions import Conditions
from controller.estimation.correction import RECOMPRESSION_S, Corrector
from controller.estimation.filter import FoulingFilter
from controller.estimation.hidden import HiddenBackwashes
from controller.estimation.instruments import Instruments
from controller.estimation.mass import CakeMass
from controller.estimation.measurement import Averager, Measurement
from controller.estimation.noise import RampDetector
from controller.estimation.states import BACKWASH_TIME, CAKE, HEAD, RELAX_TIME, RESIDUAL, SLACK
from controller.models.fouling import at_full_flow_s, gas_level
from controller.models.water import darcy_resistance_per_m, darcy_tmp_pa
from controller.settings.control import ControlSettings
from controller.settings.units import HOUR, LMH, MINUTE
from controller.signals import (
    BACKWASH,
    CHEMICAL_CLEAN,
    FILTER,
    RELAX,
    STANDBY,
    STOP,
    Phase,
    Sample,
    is_gap,
)

LEAST_FLUX_M_S = 0.3 * LMH  # less is a meter's zero

_SHORTEST_BACKWASH_S = 15.0  # a sampling interval shorter than this hides none
_SHORTEST_DOSE_S = 1e-6
_TIMING_ERROR = 0.4  # of the interval: each end of a cleaning falls anywhere within one
_AGEING_INTERVAL_S = 5 * MINUTE
_LONGEST_OFF_CENTRE_S = HOUR  # a rig that seldom cleans must still move its operating point
_SAMPLES_TO_TRUST = 10
_LONGEST_UNMEASURED_S = 5 * MINUTE
_SAMPLES_TO_MISS = 3.0  # on top of that, for a slow log
_FIRST_SAMPLES = 5  # a log's own interval may be far from the rig file's, so these move it quickly
_INTERVAL_WEIGHTS = 0.5, 0.05  # of each of those samples, and of each later one
_LONGEST_INTERVAL = 10.0  # times the usual: a longer one is a gap, and says little of the next


class Tracker:
    """The interval before a sample is taken to have run in that sample's phase.

    Only steady filtration corrects the filter, because many rigs clip or mis-scale backwash TMP.
    """

    def __init__(
        self,
        settings: ControlSettings,
        fouling: FoulingFilter,
        corrector: Corrector,
        mass: CakeMass,
        instruments: Instruments,
        conditions: Conditions,
    ) -> None:
        self.filter, self.corrector, self.mass = fouling, corrector, mass
        self.cleanings = 0
        self.has_relaxed = self.hidden_backwash = False
        self.measured_per_m: float | None = None
        """What the last sample showed, if it was believed."""
        self._instruments, self._conditions = instruments, conditions
        self._averager, self._ramp = Averager(instruments.lags), RampDetector()
        self._hidden = HiddenBackwashes()
        self._clean_phase, self._clean_s = settings.clean_phase, fouling.reference_clean_s
        self._constant_flux = settings.rig.operation == "constant-flux"
        self._interval_s, self._offset_pa = settings.rig.period, instruments.gauge.level
        self._phase: Phase | None = None
        self._step: str | None = None
        self._gas_level = self._filtering_gas_level = fouling.reference_gas_level
        self._filtering_s, self._believed, self._has_cleaned = HOUR, 0, False
        self._paused_s = self._dose_s = self._cleaned_s = self._seen_backwash_s = 0.0
        self._unaged_s = self._unmeasured_s = self._off_centre_s = 0.0
        conditions.level_rise_m = 0.0

    @property
    def tmp_offset_pa(self) -> float:
        return self._offset_pa + self.filter.belief.mean[HEAD] * self._conditions.level_rise_m

    @property
    def is_trusted(self) -> bool:
        return (
            not self.corrector.monitor.misfit
            and self._believed >= _SAMPLES_TO_TRUST
            and self._is_measured()
            and self._conditions.temperature_age_s < _LONGEST_UNMEASURED_S
        )

    def begin(self, first: Measurement, follows_pause: bool) -> None:
        self._phase, self._filtering_s = FILTER, 0.0 if follows_pause else HOUR
        self._correct(first)
        self.measured_per_m = self._resistance_per_m(first.tmp_pa + self._offset_pa, first.flux_m_s)

    def advance(self, sample: Sample, may_hide_backwash: bool) -> float | None:
        """Returns the TMP that was predicted for the sample."""
        self.measured_per_m, self.hidden_backwash = None, False
        self._take_instruments()
        phase, elapsed_s, predicted_pa = sample.phase, self._pass_time(sample.elapsed_s), None
        if phase is FILTER and sample.flux_m_s is not None:
            flux_m_s = sample.flux_m_s - self._instruments.meter.level
            predicted_pa = self._filtration(sample, elapsed_s, flux_m_s, may_hide_backwash)
        elif phase is None or phase is FILTER:
            self._unmeasured_s += elapsed_s
            self.filter.coast(elapsed_s)
            return None
        else:
            self._pause(sample, phase, elapsed_s)
            predicted_pa = self._tmp_in_pause_pa(sample)
        self._phase, self._step = phase, sample.step
        return predicted_pa

    def _resistance_per_m(self, tmp_pa: float, flux_m_s: float) -> float:
        return darcy_resistance_per_m(tmp_pa, flux_m_s, self._conditions.viscosity_pa_s)

    def _take_instruments(self) -> None:
        instruments = self._instruments
        self._gas_level = gas_level(instruments.gas_m_s)
        if instruments.gas.is_pulsed and not self.cleanings:  # it may have begun by one pulse
            self.filter.reference_gas_level = self._gas_level
        if change_pa := instruments.gauge.level - self._offset_pa:  # had passed for resistance
            flux_m_s = self.corrector.usual_flux_m_s
            self.filter.take_from_residual(self._resistance_per_m(change_pa, flux_m_s))
            self._offset_pa = instruments.gauge.level

    def _pass_time(self, elapsed_s: float) -> float:
        """Age the slow states. Returns how much of `elapsed_s` the sample can speak for."""
        self._unaged_s += elapsed_s
        if self._unaged_s >= _AGEING_INTERVAL_S:
            self.filter.age(self._unaged_s)
            self._unaged_s = 0.0
        usual_s = self._interval_s
        if elapsed_s != usual_s and elapsed_s > 0.0:
            weight = _INTERVAL_WEIGHTS[self.corrector.monitor.samples >= _FIRST_SAMPLES]
            self._interval_s += weight * (min(elapsed_s, _LONGEST_INTERVAL * usual_s) - usual_s)
        if not is_gap(elapsed_s, usual_s):
            return elapsed_s
        self.filter.doubt_everything(elapsed_s)
        return usual_s

    def _pause(self, sample: Sample, phase: Phase, elapsed_s: float) -> None:
        self._ramp.pump_was_off()
        self._averager.discard()
        if sample.tmp_pa is not None and sample.flux_m_s is not None:
            self._averager.follow(elapsed_s, sample.tmp_pa - self.tmp_offset_pa, sample.flux_m_s)
        is_new = phase is not self._phase or sample.step != self._step
        if sample.step == CHEMICAL_CLEAN:
            if is_new:
                self.filter.wash_chemically()
        elif sample.step not in (None, STANDBY):
            self.filter.doubt_cake(elapsed_s)
        else:
            if is_new:
                self._paused_s = self._dose_s = 0.0
            self._paused_s += elapsed_s
            self._clean_until(phase, self._paused_s)

    def _clean_until(self, phase: Phase, time_s: float) -> None:
        reverses = phase is BACKWASH
        dose_s = at_full_flow_s(time_s, self._instruments.lags.lost_s if reverses else 0.0)
        if dose_s > self._dose_s + _SHORTEST_DOSE_S:
            efficiency = BACKWASH_TIME if reverses else RELAX_TIME
            self.mass.keep(self.filter.clean(efficiency, self._dose_s, dose_s, self._gas_level))
            self._dose_s = dose_s
        if phase is self._clean_phase:
            self._cleaned_s = dose_s
        if reverses:
            self._seen_backwash_s = dose_s
        self._has_cleaned = True
        self.has_relaxed |= phase is RELAX

    def _tmp_in_pause_pa(self, sample: Sample) -> float | None:
        if sample.flux_m_s is None or sample.step not in (None, STANDBY):
            return None
        backwash, flux_m_s = self._instruments.backwash, self._instruments.flux_m_s
        darcy_pa = darcy_tmp_pa(flux_m_s, self._conditions.viscosity_pa_s, self.filter.total_per_m)
        if sample.phase is not BACKWASH:
            return self.tmp_offset_pa + (darcy_pa if abs(flux_m_s) > LEAST_FLUX_M_S else 0.0)
        return 0.0 if backwash.tmp.is_blind else backwash.pressure_gain * darcy_pa

    def _begin_filtration(self, is_timed: bool) -> None:
        """Unless `is_timed`, the cleaning's length is known only from the samples in it."""
        self.cleanings += self._has_cleaned
        if not is_timed and self._interval_s < self._clean_s:  # else it is a hidden one, glimpsed
            efficiency = RELAX_TIME if self._phase in (RELAX, STOP) else BACKWASH_TIME
            self.filter.doubt_duration(efficiency, _TIMING_ERROR * self._interval_s)
        self._recentre()
        self._filtering_s, self._cleaned_s, self._has_cleaned = 0.0, 0.0, False

    def _recentre(self) -> None:
        flux_m_s, conditions = self.corrector.usual_flux_m_s, self._conditions
        by_head = self._resistance_per_m(conditions.level_rise_m, flux_m_s)
        self.mass.note_gas(self.filter)
        self.filter.recentre(flux_m_s, self._filtering_gas_level, self._cleaned_s, by_head)
        self._off_centre_s = conditions.level_rise_m = 0.0

    def _filtration(
        self, sample: Sample, elapsed_s: float, flux_m_s: float, may_hide: bool
    ) -> float:
        fouling, corrector, averager = self.filter, self.corrector, self._averager
        follows_filtration, is_settled = self._phase is FILTER, self._instruments.lags.is_settled
        if self._phase is not None and not follows_filtration:
            self._begin_filtration(is_timed=not may_hide)
        elif self._off_centre_s > _LONGEST_OFF_CENTRE_S:
            self._recentre()
        self._unmeasured_s += elapsed_s
        self._filtrate(elapsed_s, flux_m_s if is_settled else corrector.usual_flux_m_s)
        volume_m = max(min(flux_m_s, sample.flux_m_s or 0.0), 0.0) * elapsed_s
        self.mass.bring(fouling, self._conditions.solids_kg_m3, volume_m)
        expected = fouling.shown_per_m(self._slack_share(), corrector.flux_shift)
        drop = chance = 0.0
        is_slow = elapsed_s >= _SHORTEST_BACKWASH_S
        if is_slow and follows_filtration and may_hide:
            drop = self._hidden_drop(expected)
            chance = self._hidden.chance(self._filtering_s, self._interval_s, self._ramp.on_ramp)
        offset_pa, viscosity = self.tmp_offset_pa, self._conditions.viscosity_pa_s
        predicted_pa = offset_pa + darcy_tmp_pa(
            flux_m_s, viscosity, expected - drop * (chance > 0.5)
        )
        if sample.tmp_pa is None:
            return predicted_pa
        tmp_pa = sample.tmp_pa - offset_pa
        pumping = flux_m_s > LEAST_FLUX_M_S and tmp_pa > 0.0
        on_ramp = self._ramp.take((flux_m_s if self._constant_flux else tmp_pa) * pumping)
        if not is_settled:
            averager.follow(elapsed_s, tmp_pa, flux_m_s)
            corrector.last_flux_m_s = flux_m_s if pumping else corrector.last_flux_m_s
        elif not on_ramp and not (sample.is_odd and averager.smears(elapsed_s)):
            averager.follow(elapsed_s, tmp_pa, flux_m_s)
            mean = averager.add(elapsed_s)
            if mean and mean.tmp_pa > 0.0 and mean.flux_m_s > LEAST_FLUX_M_S:
                self._correct(mean, drop, chance)
            if not corrector.monitor.has_rejected:
                self.measured_per_m = averager.resistance_per_m(viscosity, offset_pa)
        return predicted_pa

    def _filtrate(self, elapsed_s: float, flux_m_s: float) -> None:
        self._filtering_s += elapsed_s
        self._off_centre_s += elapsed_s
        self._filtering_gas_level = self._gas_level
        if flux_m_s > LEAST_FLUX_M_S and self._is_measured():  # unchecked, growth could run away
            self.filter.filtrate(elapsed_s, flux_m_s, self._gas_level)

    def _is_measured(self) -> bool:
        return self._unmeasured_s < _LONGEST_UNMEASURED_S + _SAMPLES_TO_MISS * self._interval_s

    def _slack_share(self, ago_s: float = 0.0) -> float:
        lag_s = self._interval_s if self._interval_s > RECOMPRESSION_S else RECOMPRESSION_S
        return math.exp(min(ago_s - self._filtering_s, 0.0) / lag_s)

    def _hidden_cleaning(self) -> tuple[int, float]:
        """The efficiency and the length of a cleaning that no sample caught."""
        if self._seen_backwash_s or self._clean_phase is BACKWASH:
            return BACKWASH_TIME, self._seen_backwash_s or self._clean_s
        return RELAX_TIME, self._clean_s

    def _hidden_drop(self, expected: float) -> float:
        mean = self.filter.belief.mean
        efficiency, duration_s = self._hidden_cleaning()
        kept = math.exp(-duration_s / mean[efficiency])
        return expected - (mean[RESIDUAL] + kept * mean[CAKE] - mean[SLACK] / math.e)

    def _take_hidden_backwash(self) -> None:
        efficiency, duration_s = self._hidden_cleaning()
        flux_m_s = self.corrector.usual_flux_m_s
        self.mass.keep(self.filter.clean(efficiency, 0.0, duration_s, self._gas_level))
        self.hidden_backwash = self._has_cleaned = True
        self._begin_filtration(is_timed=True)  # its length is assumed, not sampled
        self._filtrate(self._interval_s, flux_m_s)

    def _correct(self, mean: Measurement, drop: float = 0.0, chance: float = 0.0) -> None:
        """Take in `mean`. With this `chance`, an unseen backwash took off `drop` before it."""
        fouling, corrector = self.filter, self.corrector
        measured = self._resistance_per_m(mean.tmp_pa, mean.flux_m_s)
        measured += mean.age_s * fouling.growth_per_m_s
        by_head = self._resistance_per_m(self._conditions.level_rise_m, mean.flux_m_s)
        expected = corrector.expect(self._slack_share(mean.age_s), by_head)
        if drop > 0.0 and drop * drop > (noise := corrector.monitor.variance):
            variance = fouling.expected_variance + noise
            if self._hidden.happened(chance, measured - expected, variance, drop):
                self._take_hidden_backwash()
                corrector.expect(self._slack_share(), 0.0)
        if corrector.correct(mean, measured, self._filtering_s):
            self._unmeasured_s, self._believed = 0.0, self._believed + mean.samples
