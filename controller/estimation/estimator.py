"""The estimator: decides which samples to believe, runs the filter, and publishes the result."""

import math
from typing import Any

from controller.estimation.backwash import BackwashMeter
from controller.estimation.filter import FoulingFilter, restored_filter
from controller.estimation.hidden import HiddenBackwashes
from controller.estimation.insight import Insight
from controller.estimation.mass import estimate_of
from controller.estimation.noise import InnovationMonitor, RampDetector
from controller.estimation.states import (
    BACKWASH_TIME,
    CAKE,
    RELAX_TIME,
    RESIDUAL,
    SLACK,
    first_belief,
)
from controller.models.fouling import gas_level
from controller.models.water import darcy_resistance_per_m, darcy_tmp_pa, viscosity_pa_s
from controller.records import Estimate, Event, EventKind
from controller.settings.bounds import USUAL_CLEAN_TIME_S
from controller.settings.control import ControlSettings
from controller.settings.units import HOUR, LMH, MINUTE
from controller.signals import BACKWASH, FILTER, RELAX, Phase, Sample, is_gap

_NO_ESTIMATE = Estimate()
_LEAST_FLUX_M_S = 0.3 * LMH
_SHOCK_SURPRISE = 16.0
_RECOMPRESSION_S = 15.0
_SHORTEST_BACKWASH_S = 15.0  # a sampling interval shorter than this hides none
_AGEING_INTERVAL_S = 5 * MINUTE
_SAMPLES_TO_TRUST = 10
_LONGEST_UNMEASURED_S = 5 * MINUTE
_MISFIT_WINDOW_S = 10 * MINUTE
_STARTS_AGAIN = "The estimate left the range of real numbers, so it starts again."
_FELL_BETWEEN = "A backwash fell between two samples."


class Estimator:
    """Cake, residual resistance and fouling rate, from TMP, flux and temperature.

    The interval before a sample is taken to have run in that sample's phase. Only steady
    filtration samples correct the filter, because many rigs clip or mis-scale backwash TMP.
    """

    def __init__(self, settings: ControlSettings) -> None:
        rig, policy = settings.rig, settings.policy
        self.filter: FoulingFilter | None = None
        self._filed_backwash_m_s = rig.backwash_flux_m_s
        self.backwash = BackwashMeter(self._filed_backwash_m_s)
        self.temperature_c = rig.temperature
        self.viscosity_pa_s = viscosity_pa_s(rig.temperature)
        self.solids_kg_m3 = rig.solids
        self.cleanings = 0
        self._measured_per_m: float | None = None
        self._hidden_backwash = False
        self._model = settings.model
        if settings.model.kind == "benyahia":  # its α leaves out the loss of area that TMP shows
            self._model = settings.model.model_copy(update={"specific_cake_resistance": None})
        self._specific_m_kg = self._model.specific_cake_resistance
        self._clean_phase = settings.clean_phase
        self._clean_s = (
            policy.backwash_time or policy.relax_time or USUAL_CLEAN_TIME_S[self._clean_phase]
        )
        self._constant_flux = rig.operation == "constant-flux"
        self._gas_level = gas_level(rig.gas or 0.0)
        self._monitor = InnovationMonitor(1.0)
        self._hidden = HiddenBackwashes()
        self._may_hide = True
        self._phase: Phase | None = None
        self._interval_s = rig.period
        self._filtering_s = HOUR
        self._cleaning_s = self._seen_backwash_s = self._unaged_s = self._unmeasured_s = 0.0
        self._usual_flux_m_s = self._rest_tmp_pa = self._temperature_age_s = 0.0
        self._ramp = RampDetector()

    def update(self, sample: Sample, may_hide_backwash: bool = True) -> Insight:
        """`may_hide_backwash` is false where the pump is known to have kept its phase."""
        self._may_hide = may_hide_backwash
        self._measured_per_m, self._hidden_backwash = None, False
        events: tuple[Event, ...] = ()
        try:
            estimate = self._advance(sample)
            is_sound = self.filter is None or self.filter.is_sound()
        except (ArithmeticError, ValueError):  # how `math` reports a number out of its range
            is_sound = False
        if not is_sound:
            estimate = self._start_again()
            events = (Event(sample.utc_s, EventKind.SERVICE, _STARTS_AGAIN, "estimate"),)
        elif self._hidden_backwash:
            events = (Event(sample.utc_s, EventKind.HIDDEN_BACKWASH, _FELL_BETWEEN),)
        flux_m_s = sample.flux_m_s or 0.0
        if sample.phase is BACKWASH and not self.backwash.is_metered(flux_m_s):
            flux_m_s = -self.backwash.flux_m_s
        return Insight(
            estimate, self.temperature_c, flux_m_s, self._measured_per_m, self._hidden_backwash,
            self._monitor.misfit, events,
        )  # fmt: skip

    def _start_again(self) -> Estimate:
        self.filter, self.cleanings = None, 0
        self.backwash = BackwashMeter(self._filed_backwash_m_s)
        self._monitor, self._hidden = InnovationMonitor(1.0), HiddenBackwashes()
        self._measured_per_m, self._hidden_backwash = None, False
        return _NO_ESTIMATE

    def _advance(self, sample: Sample) -> Estimate:
        elapsed_s, phase, flux_m_s = sample.elapsed_s, sample.phase, sample.flux_m_s
        self._take_conditions(sample)
        fouling = self.filter
        if fouling is None:
            return self._start(sample)
        elapsed_s = self._pass_time(fouling, elapsed_s)
        predicted_pa = None
        if phase is None or flux_m_s is None:
            self._coast(fouling, phase, elapsed_s)
        elif phase is FILTER:
            predicted_pa = self._filtration(fouling, elapsed_s, flux_m_s, sample.tmp_pa)
        else:
            predicted_pa = self._cleaning(fouling, phase, elapsed_s, flux_m_s, sample.tmp_pa)
        self._phase = phase or self._phase
        return self._publish(fouling, predicted_pa, sample.blind is None)

    def _take_conditions(self, sample: Sample) -> None:
        if sample.temperature_c is not None and sample.temperature_c != self.temperature_c:
            self.temperature_c = sample.temperature_c
            self.viscosity_pa_s = viscosity_pa_s(sample.temperature_c)
        lost = sample.temperature_c is None and "temperature" in sample.faults
        self._temperature_age_s = self._temperature_age_s + sample.elapsed_s if lost else 0.0
        if sample.gas_m_s is not None:
            self._gas_level = gas_level(sample.gas_m_s)
        if sample.solids_kg_m3:  # on-line sensors are noisy, and solids change slowly
            known = self.solids_kg_m3 or sample.solids_kg_m3
            weight = min(sample.elapsed_s / HOUR, 1.0)
            self.solids_kg_m3 = known + weight * (sample.solids_kg_m3 - known)

    def _start(self, sample: Sample) -> Estimate:
        flux_m_s, tmp_pa = sample.flux_m_s or 0.0, sample.tmp_pa or 0.0
        if sample.phase is not FILTER or flux_m_s < _LEAST_FLUX_M_S or tmp_pa <= 1.0:
            self._filtering_s = 0.0
            self._ramp.pump_was_off()
            return _NO_ESTIMATE
        if self._ramp.take(flux_m_s if self._constant_flux else tmp_pa):
            return _NO_ESTIMATE
        total = darcy_resistance_per_m(tmp_pa, flux_m_s, self.viscosity_pa_s)
        belief = first_belief(
            self._model,
            self.solids_kg_m3,
            total,
            flux_m_s,
            self._clean_phase is RELAX,
            self._constant_flux,
        )
        self.filter = FoulingFilter(belief, flux_m_s, self._gas_level, self._clean_s)
        self._monitor, self._usual_flux_m_s = InnovationMonitor(total), flux_m_s
        self._phase = FILTER
        self.filter.expect(self._slack_share())
        self._correct(self.filter, total, self._monitor.variance, 0.0)
        return self._publish(self.filter, None, sighted=False)

    def _pass_time(self, fouling: FoulingFilter, elapsed_s: float) -> float:
        """Age the slow states. Returns how much of `elapsed_s` the sample can speak for."""
        self._unaged_s += elapsed_s
        if self._unaged_s >= _AGEING_INTERVAL_S:
            fouling.age(self._unaged_s)
            self._unaged_s = 0.0
        usual_s = self._interval_s
        if elapsed_s != usual_s and elapsed_s > 0.0:
            weight = 0.5 if self._monitor.samples < 5 else 0.05
            self._interval_s += weight * (min(elapsed_s, 10.0 * usual_s) - usual_s)
        if not is_gap(elapsed_s, usual_s):
            return elapsed_s
        self._doubt(fouling, elapsed_s)
        return usual_s

    def _doubt(self, fouling: FoulingFilter, unseen_s: float) -> None:
        """Anything may have happened in this time, from a backwash to a chemical cleaning."""
        fouling.belief.widen(
            CAKE, (0.5 * fouling.belief.mean[CAKE]) ** 2 * min(unseen_s / MINUTE, 1.0)
        )
        fouling.doubt_resistances(0.1 * fouling.total_per_m * math.sqrt(min(unseen_s / HOUR, 10.0)))

    def _coast(self, fouling: FoulingFilter, phase: Phase | None, elapsed_s: float) -> None:
        self._unmeasured_s += elapsed_s
        if elapsed_s > 0.0 and (phase is None or phase is FILTER):
            fouling.belief.widen(
                CAKE, (0.2 * fouling.total_per_m) ** 2 * min(elapsed_s / _MISFIT_WINDOW_S, 1.0)
            )
        elif phase is not None:
            self._cleaning(fouling, phase, elapsed_s, -self.backwash.flux_m_s, None)

    def _cleaning(
        self,
        fouling: FoulingFilter,
        phase: Phase,
        elapsed_s: float,
        flux_m_s: float,
        tmp_pa: float | None,
    ) -> float:
        if phase is not self._phase:
            self._cleaning_s = 0.0
        self._ramp.pump_was_off()
        reverses = phase is BACKWASH
        step_s = self.backwash.effective_s(elapsed_s, -flux_m_s) if reverses else elapsed_s
        if step_s > 1e-6:
            efficiency = BACKWASH_TIME if reverses else RELAX_TIME
            fouling.clean(efficiency, self._cleaning_s, self._cleaning_s + step_s, self._gas_level)
            self._cleaning_s += step_s
        if not reverses:
            resting_pa = self._rest_tmp_pa
            if tmp_pa is not None and abs(flux_m_s) < _LEAST_FLUX_M_S:
                self._rest_tmp_pa += 0.1 * (tmp_pa - resting_pa)
                return resting_pa
            return darcy_tmp_pa(flux_m_s, self.viscosity_pa_s, fouling.total_per_m)
        self._seen_backwash_s = self._cleaning_s
        darcy_pa = darcy_tmp_pa(flux_m_s, self.viscosity_pa_s, fouling.total_per_m)
        predicted_pa = self.backwash.pressure_gain * darcy_pa
        if tmp_pa is not None and -flux_m_s > 0.5 * self.backwash.flux_m_s:
            self.backwash.learn_pressure(tmp_pa, darcy_pa)
        return predicted_pa

    def _begin_filtration(self, fouling: FoulingFilter) -> None:
        self.cleanings += 1
        self._filtering_s = 0.0
        self.backwash.finish(0.2 * self._usual_flux_m_s)
        cleaned_s = self._cleaning_s if self._phase is self._clean_phase else 0.0
        fouling.recentre(self._usual_flux_m_s, self._gas_level, cleaned_s)

    def _filtration(
        self, fouling: FoulingFilter, elapsed_s: float, flux_m_s: float, tmp_pa: float | None
    ) -> float:
        follows_filtration = self._phase is FILTER
        if self._phase is not None and not follows_filtration:
            self._begin_filtration(fouling)
        self._filtering_s += elapsed_s
        self._unmeasured_s += elapsed_s
        pumping = flux_m_s > _LEAST_FLUX_M_S
        if pumping and self._is_measured():  # unchecked, the model's growth could run away
            fouling.filtrate(elapsed_s, flux_m_s, self._gas_level)
        expected = fouling.expect(self._slack_share())
        drop = chance = 0.0
        if elapsed_s >= _SHORTEST_BACKWASH_S and follows_filtration and self._may_hide:
            drop = self._hidden_drop(fouling, expected)
            chance = self._hidden.chance(self._filtering_s, self._interval_s, self._ramp.on_ramp)
        predicted_pa = darcy_tmp_pa(flux_m_s, self.viscosity_pa_s, expected - drop * (chance > 0.5))
        if tmp_pa is None:
            return predicted_pa
        regulated = flux_m_s if self._constant_flux else tmp_pa
        if self._ramp.take(regulated if pumping and tmp_pa > 0.0 else 0.0):
            return predicted_pa
        measured = darcy_resistance_per_m(tmp_pa, flux_m_s, self.viscosity_pa_s)
        noise = self._monitor.variance
        if flux_m_s < 0.9 * self._usual_flux_m_s:
            noise *= (self._usual_flux_m_s / flux_m_s) ** 2
        if drop > 0.0 and drop * drop > noise:
            variance = fouling.expected_variance + noise
            if self._hidden.happened(chance, measured - expected, variance, drop):
                self._take_hidden_backwash(fouling)
        if self._filtering_s < 4.0 * _RECOMPRESSION_S:  # sensors and pump are still settling
            noise += (0.1 * expected * math.exp(-self._filtering_s / (0.5 * _RECOMPRESSION_S))) ** 2
        self._usual_flux_m_s += 0.1 * (flux_m_s - self._usual_flux_m_s)
        self._correct(fouling, measured, noise, elapsed_s)
        return predicted_pa

    def _is_measured(self) -> bool:
        return self._unmeasured_s < _LONGEST_UNMEASURED_S + 3.0 * self._interval_s

    def _slack_share(self) -> float:
        lag_s = self._interval_s if self._interval_s > _RECOMPRESSION_S else _RECOMPRESSION_S
        return math.exp(-self._filtering_s / lag_s)

    def _hidden_cleaning(self) -> tuple[int, float]:
        """The efficiency and the length of a cleaning that no sample caught."""
        if self._seen_backwash_s or self._clean_phase is BACKWASH:
            return BACKWASH_TIME, self._seen_backwash_s or self._clean_s
        return RELAX_TIME, self._clean_s

    def _hidden_drop(self, fouling: FoulingFilter, expected: float) -> float:
        mean = fouling.belief.mean
        efficiency, duration_s = self._hidden_cleaning()
        kept = math.exp(-duration_s / mean[efficiency])
        return expected - (mean[RESIDUAL] + kept * mean[CAKE] - mean[SLACK] / math.e)

    def _take_hidden_backwash(self, fouling: FoulingFilter) -> None:
        efficiency, duration_s = self._hidden_cleaning()
        fouling.clean(efficiency, 0.0, duration_s, self._gas_level)
        self._begin_filtration(fouling)
        fouling.filtrate(self._interval_s, self._usual_flux_m_s, self._gas_level)
        self._filtering_s, self._hidden_backwash = self._interval_s, True
        fouling.expect(self._slack_share())

    def _correct(
        self, fouling: FoulingFilter, measured: float, noise: float, elapsed_s: float
    ) -> None:
        monitor, before = self._monitor, fouling.total_per_m
        innovation, variance = measured - fouling.expected_per_m, fouling.expected_variance + noise
        standardised = innovation / math.sqrt(variance)
        is_outlier = monitor.is_outlier(standardised)
        monitor.learn_jitter(innovation, before)
        if is_outlier:
            if not monitor.plant_has_changed:
                return
            fouling.doubt_resistances(innovation)
            fouling.expect(self._slack_share())
            variance, standardised = fouling.expected_variance + noise, 0.0
            monitor.surprise = math.inf
        else:
            fouling.roughness = monitor.adapted_roughness(fouling.roughness, standardised)
        self._unmeasured_s, self._measured_per_m = 0.0, measured
        fouling.correct(innovation, variance)
        monitor.count_correction(before, fouling.total_per_m, elapsed_s)
        if monitor.surprise > _SHOCK_SURPRISE:
            fouling.doubt_fouling_rate(0.3)
            monitor.forget_trend()

    def _publish(
        self, fouling: FoulingFilter, predicted_pa: float | None, sighted: bool
    ) -> Estimate:
        valid = (
            sighted
            and not self._monitor.misfit
            and self._monitor.samples >= _SAMPLES_TO_TRUST
            and self._is_measured()
            and self._temperature_age_s < _LONGEST_UNMEASURED_S
        )
        return estimate_of(
            fouling.belief, self._specific_m_kg, self.solids_kg_m3, predicted_pa, valid
        )

    def note_chemical_cleaning(self) -> None:
        if self.filter:
            self.filter.doubt_resistances(self.filter.total_per_m)

    def save(self) -> dict[str, Any] | None:
        if self.filter is None:
            return None
        return {
            "filter": self.filter.save(),
            "cleanings": self.cleanings,
            "noise_variance": self._monitor.variance,
            "lost_backwash_s": self.backwash.lost_s,
        }

    def restore(self, saved: dict[str, Any], unseen_s: float) -> None:
        """Carry on from `save`. The longer the plant went unseen, the less the cake is trusted."""
        fouling = restored_filter(saved["filter"])
        variance, lost_s = float(saved["noise_variance"]), float(saved["lost_backwash_s"])
        if not (0.0 < variance < math.inf and 0.0 <= lost_s < HOUR):
            raise ValueError("the saved estimate is not physical")
        self.cleanings, self.backwash.lost_s = int(saved["cleanings"]), lost_s
        self.filter, self._usual_flux_m_s = fouling, fouling.reference_flux_m_s
        self._monitor.variance = variance
        fouling.age(unseen_s)
        self._doubt(fouling, unseen_s)
