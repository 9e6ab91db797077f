"""The estimator: decides which samples to believe, runs the filter, and publishes the result."""

import math
from typing import Any

from controller.estimation.filter import FoulingFilter, restored_filter
from controller.estimation.hidden import HiddenBackwashes
from controller.estimation.insight import Insight
from controller.estimation.instruments import Instruments
from controller.estimation.lags import LOST_SHARE
from controller.estimation.mass import estimate_of
from controller.estimation.measurement import Averager, Measurement
from controller.estimation.noise import InnovationMonitor, RampDetector
from controller.estimation.states import (
    BACKWASH_TIME,
    CAKE,
    HEAD,
    RELAX_TIME,
    RESIDUAL,
    SLACK,
    first_belief,
)
from controller.models.fouling import at_full_flow_s, gas_level
from controller.models.water import darcy_resistance_per_m, darcy_tmp_pa, viscosity_pa_s
from controller.records import Estimate, Event, EventKind
from controller.settings.bounds import USUAL_CLEAN_TIME_S
from controller.settings.control import ControlSettings
from controller.settings.units import HOUR, LMH, MINUTE
from controller.signals import (
    BACKWASH,
    CHEMICAL_CLEAN,
    FILTER,
    RELAX,
    STANDBY,
    Phase,
    Sample,
    is_gap,
)

_NO_ESTIMATE = Estimate()
_LEAST_FLUX_M_S = 0.3 * LMH
_SHOCK_SURPRISE = 16.0
_RECOMPRESSION_S = 15.0
_SHORTEST_BACKWASH_S = 15.0  # a sampling interval shorter than this hides none
_AGEING_INTERVAL_S = 5 * MINUTE
_SAMPLES_TO_TRUST = 10
_LONGEST_UNMEASURED_S = 5 * MINUTE
_MISFIT_WINDOW_S = 10 * MINUTE
_REPORT_INTERVAL_S = MINUTE
_DEEPEST_TANK_M = 100.0
_LEVEL_SMOOTHING_S = 10.0  # against waves
_FLUX_JITTER = 0.02
_MOVE_ERROR = 0.5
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
        self._settings = settings
        self.instruments = Instruments(settings)
        self._averager = Averager(self.instruments.lags)
        self._reported: set[str] = set()
        self._unreported_s = 0.0
        self.has_relaxed = False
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
        self._gas_level = self._working_gas_level = gas_level(rig.gas or 0.0)
        self._monitor = InnovationMonitor(1.0)
        self._hidden = HiddenBackwashes()
        self._may_hide = True
        self._phase: Phase | None = None
        self._interval_s = rig.period
        self._filtering_s = HOUR
        self._paused_s = 0.0
        self._cleaning_s = self._seen_backwash_s = self._unaged_s = self._unmeasured_s = 0.0
        self._usual_flux_m_s = self._temperature_age_s = 0.0
        self._last_flux_m_s = self._offset_pa = self._level_rise_m = 0.0
        self._first_level_m: float | None = None
        self._believed = 0
        self._step: str | None = None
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
        self._unreported_s += sample.elapsed_s
        if self._unreported_s >= _REPORT_INTERVAL_S:
            events += self._news(sample.utc_s)
        instruments = self.instruments
        return Insight(
            estimate, self.temperature_c, instruments.flux_m_s, self._measured_per_m,
            self._hidden_backwash, self._monitor.misfit, events, instruments.gas.mean_m_s,
        )  # fmt: skip

    @property
    def _head_pa(self) -> float:
        return self.filter.belief.mean[HEAD] * self._level_rise_m if self.filter else 0.0

    @property
    def tmp_offset_pa(self) -> float:
        return self.instruments.gauge.level + self._head_pa

    def findings(self) -> dict[str, str]:
        return self.instruments.findings(self._head_pa)

    def _news(self, utc_s: float) -> tuple[Event, ...]:
        new = {key: text for key, text in self.findings().items() if key not in self._reported}
        self._reported.update(new)
        self._unreported_s = 0.0
        return tuple(Event(utc_s, EventKind.SERVICE, text, key) for key, text in new.items())

    def _start_again(self) -> Estimate:
        self.filter, self.cleanings, self._believed = None, 0, 0
        self.instruments = Instruments(self._settings)
        self._averager = Averager(self.instruments.lags)
        self._monitor, self._hidden = InnovationMonitor(1.0), HiddenBackwashes()
        self._measured_per_m, self._hidden_backwash = None, False
        return _NO_ESTIMATE

    def _advance(self, sample: Sample) -> Estimate:
        self._take_conditions(sample)
        fouling, instruments, phase = self.filter, self.instruments, sample.phase
        total = fouling.total_per_m if fouling else 0.0
        instruments.take(sample, self._head_pa, darcy_tmp_pa(1.0, self.viscosity_pa_s, total))
        self._take_instruments(fouling)
        if fouling is None:
            return self._start(sample)
        elapsed_s = self._pass_time(fouling, sample.elapsed_s)
        predicted_pa = None
        if phase is FILTER and sample.flux_m_s is not None:
            predicted_pa = self._filtration(fouling, sample, elapsed_s, sample.flux_m_s)
        elif phase is None or phase is FILTER:
            self._coast(fouling, elapsed_s)
        else:
            self._pause(fouling, sample, phase, elapsed_s)
            predicted_pa = self._tmp_in_pause_pa(fouling, sample)
        if phase is not None:
            self._phase, self._step = phase, sample.step
        return self._publish(fouling, predicted_pa, sample.blind is None)

    def _take_instruments(self, fouling: FoulingFilter | None) -> None:
        gas, offset_pa = self.instruments.gas, self.instruments.gauge.level
        if gas.mean_m_s is not None:
            self._gas_level = gas_level(gas.mean_m_s)
            if fouling and gas.is_pulsed and not self.cleanings:  # it began by a single pulse
                fouling.reference_gas_level = self._gas_level
        if fouling and offset_pa != self._offset_pa:  # so far, that had passed for resistance
            fouling.take_from_residual(
                darcy_resistance_per_m(
                    offset_pa - self._offset_pa, self._usual_flux_m_s, self.viscosity_pa_s
                )
            )
        self._offset_pa = offset_pa

    def _take_conditions(self, sample: Sample) -> None:
        if sample.temperature_c is not None and sample.temperature_c != self.temperature_c:
            self.temperature_c = sample.temperature_c
            self.viscosity_pa_s = viscosity_pa_s(sample.temperature_c)
        lost = sample.temperature_c is None and "temperature" in sample.faults
        self._temperature_age_s = self._temperature_age_s + sample.elapsed_s if lost else 0.0
        if sample.level_m is not None and abs(sample.level_m) < _DEEPEST_TANK_M:
            if self._first_level_m is None:
                self._first_level_m = sample.level_m
            rise_m, elapsed_s = sample.level_m - self._first_level_m, sample.elapsed_s
            weight = elapsed_s / (elapsed_s + _LEVEL_SMOOTHING_S)
            self._level_rise_m += weight * (rise_m - self._level_rise_m)
        if sample.solids_kg_m3:  # on-line sensors are noisy, and solids change slowly
            known = self.solids_kg_m3 or sample.solids_kg_m3
            weight = min(sample.elapsed_s / HOUR, 1.0)
            self.solids_kg_m3 = known + weight * (sample.solids_kg_m3 - known)

    def _start(self, sample: Sample) -> Estimate:
        flux_m_s = (sample.flux_m_s or 0.0) - self.instruments.meter.level
        tmp_pa = 0.0 if sample.tmp_pa is None else sample.tmp_pa - self._offset_pa
        if sample.phase is not FILTER or flux_m_s < _LEAST_FLUX_M_S or tmp_pa <= 1.0:
            self._filtering_s = 0.0
            self._ramp.pump_was_off()
            return _NO_ESTIMATE
        on_ramp = self._ramp.take(flux_m_s if self._constant_flux else tmp_pa)
        if on_ramp or not self.instruments.lags.is_settled:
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
        self._phase, self._last_flux_m_s = FILTER, flux_m_s
        self._correct(self.filter, Measurement(tmp_pa, flux_m_s, self._interval_s, 0.0, 1))
        self._measured_per_m = total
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
        fouling.doubt_cake(unseen_s)
        fouling.doubt_resistances(0.1 * fouling.total_per_m * math.sqrt(min(unseen_s / HOUR, 10.0)))

    def _coast(self, fouling: FoulingFilter, elapsed_s: float) -> None:
        self._unmeasured_s += elapsed_s
        fouling.belief.widen(
            CAKE, (0.2 * fouling.total_per_m) ** 2 * min(elapsed_s / _MISFIT_WINDOW_S, 1.0)
        )

    def _pause(
        self, fouling: FoulingFilter, sample: Sample, phase: Phase, elapsed_s: float
    ) -> None:
        self._ramp.pump_was_off()
        self._averager.discard()
        if sample.tmp_pa is not None and sample.flux_m_s is not None:
            self._averager.follow(elapsed_s, sample.tmp_pa - self.tmp_offset_pa, sample.flux_m_s)
        if sample.step == CHEMICAL_CLEAN:
            if self._step != CHEMICAL_CLEAN:
                self.note_chemical_cleaning()
            return
        if sample.step not in (None, STANDBY):
            fouling.doubt_cake(elapsed_s)
            return
        if phase is not self._phase or sample.step != self._step:
            self._paused_s = self._cleaning_s = 0.0
        self._paused_s += elapsed_s
        lost_s = self.instruments.lags.lost_s if phase is BACKWASH else 0.0
        cleaning_s = at_full_flow_s(self._paused_s, lost_s)
        if cleaning_s > self._cleaning_s + 1e-6:
            efficiency = BACKWASH_TIME if phase is BACKWASH else RELAX_TIME
            fouling.clean(efficiency, self._cleaning_s, cleaning_s, self._gas_level)
            self._cleaning_s = cleaning_s
        if phase is BACKWASH:
            self._seen_backwash_s = self._cleaning_s
        self.has_relaxed |= phase is RELAX

    def _tmp_in_pause_pa(self, fouling: FoulingFilter, sample: Sample) -> float | None:
        if sample.flux_m_s is None or sample.step not in (None, STANDBY):
            return None
        backwash, flux_m_s = self.instruments.backwash, self.instruments.flux_m_s
        darcy_pa = darcy_tmp_pa(flux_m_s, self.viscosity_pa_s, fouling.total_per_m)
        if sample.phase is not BACKWASH:
            return self.tmp_offset_pa + (darcy_pa if abs(flux_m_s) > _LEAST_FLUX_M_S else 0.0)
        return 0.0 if backwash.tmp.is_blind else backwash.pressure_gain * darcy_pa

    def _begin_filtration(self, fouling: FoulingFilter) -> None:
        self.cleanings += self._step is None
        self._filtering_s = 0.0
        cleaned_s = self._cleaning_s if self._phase is self._clean_phase else 0.0
        fouling.recentre(self._usual_flux_m_s, self._working_gas_level, cleaned_s)

    def _filtration(
        self, fouling: FoulingFilter, sample: Sample, elapsed_s: float, read_m_s: float
    ) -> float:
        instruments, follows_filtration = self.instruments, self._phase is FILTER
        if self._phase is not None and not follows_filtration:
            self._begin_filtration(fouling)
        self._filtering_s += elapsed_s
        self._unmeasured_s += elapsed_s
        self._working_gas_level = self._gas_level
        flux_m_s, is_settled = read_m_s - instruments.meter.level, instruments.lags.is_settled
        pumping = flux_m_s > _LEAST_FLUX_M_S
        passing_m_s = flux_m_s if is_settled else self._usual_flux_m_s
        if passing_m_s > _LEAST_FLUX_M_S and self._is_measured():  # else growth could run away
            fouling.filtrate(elapsed_s, passing_m_s, self._gas_level)
        expected = fouling.shown_per_m(self._slack_share(), self._flux_shift(fouling))
        drop = chance = 0.0
        if elapsed_s >= _SHORTEST_BACKWASH_S and follows_filtration and self._may_hide:
            drop = self._hidden_drop(fouling, expected)
            chance = self._hidden.chance(self._filtering_s, self._interval_s, self._ramp.on_ramp)
        offset_pa = self.tmp_offset_pa
        predicted_pa = offset_pa + darcy_tmp_pa(
            flux_m_s, self.viscosity_pa_s, expected - drop * (chance > 0.5)
        )
        if sample.tmp_pa is None:
            return predicted_pa
        tmp_pa = sample.tmp_pa - offset_pa
        regulated = flux_m_s if self._constant_flux else tmp_pa
        on_ramp = self._ramp.take(regulated if pumping and tmp_pa > 0.0 else 0.0)
        is_wild = is_settled and (on_ramp or (sample.is_odd and elapsed_s < _SHORTEST_BACKWASH_S))
        if not is_wild:
            self._averager.follow(elapsed_s, tmp_pa, flux_m_s)
        if not is_settled:
            self._last_flux_m_s = flux_m_s if pumping else self._last_flux_m_s
        mean = self._averager.add(elapsed_s) if is_settled and not is_wild else None
        if mean and mean.tmp_pa > 0.0 and mean.flux_m_s > _LEAST_FLUX_M_S:
            self._correct(fouling, mean, drop, chance)
        if is_settled and not is_wild and not self._monitor.has_rejected:
            self._measured_per_m = self._averager.resistance_per_m(self.viscosity_pa_s)
        return predicted_pa

    def _flux_shift(self, fouling: FoulingFilter) -> float:
        """By the flux before, since a meter's jitter would pass for an effect of the flux."""
        return math.log(self._last_flux_m_s / fouling.reference_flux_m_s)

    def _noise(self, mean: Measurement, measured: float) -> float:
        """The variance of a measured resistance."""
        noise, usual_m_s = self._monitor.variance, self._usual_flux_m_s
        if mean.flux_m_s < 0.9 * usual_m_s:
            noise *= (usual_m_s / mean.flux_m_s) ** 2
        instruments = self.instruments
        steps, value = instruments.tmp_steps, mean.tmp_pa
        if not self._constant_flux:
            steps, value = instruments.flux_steps, mean.flux_m_s
        return max(noise, steps.variance(max(mean.duration_s, 1.0)) * (measured / value) ** 2)

    def _is_measured(self) -> bool:
        return self._unmeasured_s < _LONGEST_UNMEASURED_S + 3.0 * self._interval_s

    def _slack_share(self) -> float:
        lag_s = max(self._interval_s, _RECOMPRESSION_S)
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

    def _correct(
        self, fouling: FoulingFilter, mean: Measurement, drop: float = 0.0, chance: float = 0.0
    ) -> None:
        """Take in `mean`. With this `chance`, an unseen backwash took off `drop` before it."""
        measured = darcy_resistance_per_m(mean.tmp_pa, mean.flux_m_s, self.viscosity_pa_s)
        measured += mean.age_s * fouling.growth_per_m_s
        by_head = darcy_resistance_per_m(self._level_rise_m, mean.flux_m_s, self.viscosity_pa_s)

        def expect() -> float:
            return fouling.expect(self._slack_share(), self._flux_shift(fouling), by_head)

        noise, expected = self._noise(mean, measured), expect()
        if drop > 0.0 and drop * drop > self._monitor.variance:
            variance = fouling.expected_variance + self._monitor.variance
            if self._hidden.happened(chance, measured - expected, variance, drop):
                self._take_hidden_backwash(fouling)
                expected = expect()
        if self._filtering_s < 4.0 * _RECOMPRESSION_S:  # sensors and pump are still settling
            noise += (0.1 * expected * math.exp(-self._filtering_s / (0.5 * _RECOMPRESSION_S))) ** 2
        moved = math.log(mean.flux_m_s / self._last_flux_m_s)
        if abs(moved) > _FLUX_JITTER:
            noise += (_MOVE_ERROR * moved * measured) ** 2
        self._usual_flux_m_s += 0.1 * (mean.flux_m_s - self._usual_flux_m_s)
        monitor, before = self._monitor, fouling.total_per_m
        innovation, variance = measured - expected, fouling.expected_variance + noise
        standardised = innovation / math.sqrt(variance)
        is_outlier = monitor.is_outlier(standardised)
        monitor.learn_jitter(innovation, before)
        if is_outlier:
            if not monitor.plant_has_changed:
                self._last_flux_m_s = mean.flux_m_s
                return
            fouling.doubt_resistances(innovation)
            expect()
            variance, standardised = fouling.expected_variance + noise, 0.0
            monitor.surprise = math.inf
        else:
            fouling.roughness = monitor.adapted_roughness(fouling.roughness, standardised)
        self._unmeasured_s = 0.0
        self._last_flux_m_s, self._believed = mean.flux_m_s, self._believed + mean.samples
        fouling.correct(innovation, variance)
        monitor.count_correction(before, fouling.total_per_m, mean.duration_s)
        if monitor.surprise > _SHOCK_SURPRISE:
            fouling.doubt_fouling_rate(0.3)
            monitor.forget_trend()

    def _publish(
        self, fouling: FoulingFilter, predicted_pa: float | None, sighted: bool
    ) -> Estimate:
        valid = (
            sighted
            and not self._monitor.misfit
            and self._believed >= _SAMPLES_TO_TRUST
            and self._is_measured()
            and self._temperature_age_s < _LONGEST_UNMEASURED_S
        )
        return estimate_of(
            fouling.belief, self._specific_m_kg, self.solids_kg_m3, predicted_pa, valid
        )

    def note_chemical_cleaning(self) -> None:
        if self.filter:
            self.filter.wash_chemically()

    def save(self) -> dict[str, Any] | None:
        if self.filter is None:
            return None
        return {
            "filter": self.filter.save(),
            "cleanings": self.cleanings,
            "noise_variance": self._monitor.variance,
            "instruments": self.instruments.save(self._head_pa),
            "reported": sorted(self._reported),
        }

    def restore(self, saved: dict[str, Any], unseen_s: float) -> None:
        """Carry on from `save`. The longer the plant went unseen, the less the cake is trusted."""
        fouling = restored_filter(saved["filter"])
        variance, cleanings = float(saved["noise_variance"]), int(saved["cleanings"])
        if not 0.0 < variance < math.inf:
            raise ValueError("the saved estimate is not physical")
        reported = set(map(str, saved.get("reported", ())))
        self.instruments.restore(saved.get("instruments") or _first_format(saved))
        self.cleanings, self._reported, self.filter = cleanings, reported, fouling
        self._usual_flux_m_s = self._last_flux_m_s = fouling.reference_flux_m_s
        self._offset_pa = self.instruments.gauge.level
        self._working_gas_level = fouling.reference_gas_level
        self._monitor.variance = variance
        fouling.age(unseen_s)
        self._doubt(fouling, unseen_s)


def _first_format(saved: dict[str, Any]) -> dict[str, Any]:
    """The instruments of a checkpoint that knew only the time lost to the pump's ramp."""
    return {
        "lags_s": [saved["lost_backwash_s"] / LOST_SHARE, 0.0] * 2,
        "tmp_offset_pa": 0.0,
        "flux_zero_m_s": 0.0,
    }
