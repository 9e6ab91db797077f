"""The estimator: follows the rig through its phases, runs the filter, and publishes the result.

For imperfect instruments, it:

- times each start of the pump, waits until TMP and flow have settled, and damps the quicker signal
  to match the slower;
- averages over 5 to 15 s, and ignores single wild values;
- takes a coarse reading that stands still as a range, and learns most from the moments that it
  steps. Where the first filtration shows too little, it starts from an ordinary rig's cake growth
  and backwash.
"""

import math
from typing import Any

from controller.estimation.conditions import Conditions
from controller.estimation.correction import Corrector
from controller.estimation.filter import FoulingFilter
from controller.estimation.filter_format import restored_filter, saved_filter
from controller.estimation.insight import Insight
from controller.estimation.instruments import Instruments
from controller.estimation.lags import LOST_SHARE
from controller.estimation.mass import CakeMass
from controller.estimation.measurement import Measurement
from controller.estimation.noise import RampDetector
from controller.estimation.states import FOULING, first_belief
from controller.estimation.tracker import LEAST_FLUX_M_S, Tracker
from controller.models.fouling import gas_level
from controller.models.water import darcy_resistance_per_m, darcy_tmp_pa
from controller.records import Estimate, Event, EventKind
from controller.settings.bounds import USUAL_CLEAN_TIME_S
from controller.settings.control import ControlSettings
from controller.settings.units import MINUTE
from controller.signals import FILTER, RELAX, Sample

_NO_ESTIMATE = Estimate()
_LEAST_TMP_PA = 1.0
_REPORT_INTERVAL_S = MINUTE
_STARTS_AGAIN = "The estimate left the range of real numbers, so it starts again."
_FELL_BETWEEN = "A backwash fell between two samples."


class Estimator:
    """Cake, residual resistance and fouling rate, from TMP, flux and temperature.

    There is a `tracker` from the first steady sample of filtration on.
    """

    def __init__(self, settings: ControlSettings) -> None:
        self.conditions, self.instruments = Conditions(settings.rig), Instruments(settings)
        self.tracker: Tracker | None = None
        self._settings, self._model = settings, settings.model
        if settings.model.kind == "benyahia":  # its α leaves out the loss of area that TMP shows
            self._model = settings.model.model_copy(update={"specific_cake_resistance": None})
        self._constant_flux = settings.rig.operation == "constant-flux"
        self._ramp = RampDetector()
        self._has_paused = False
        self._reported: set[str] = set()
        self._unreported_s = 0.0

    @property
    def filter(self) -> FoulingFilter | None:
        return self.tracker.filter if self.tracker else None

    @property
    def solids_kg_m3(self) -> float | None:
        return self.conditions.solids_kg_m3

    @solids_kg_m3.setter
    def solids_kg_m3(self, solids_kg_m3: float | None) -> None:
        """A better value, which also holds for the cake that has already arrived."""
        known, self.conditions.solids_kg_m3 = self.conditions.solids_kg_m3, solids_kg_m3
        if self.tracker and known and solids_kg_m3:
            self.tracker.mass.keep(solids_kg_m3 / known)

    def update(self, sample: Sample, may_hide_backwash: bool = True) -> Insight:
        """`may_hide_backwash` is false where the pump is known to have kept its phase."""
        events: tuple[Event, ...] = ()
        try:
            estimate = self._advance(sample, may_hide_backwash)
            is_sound = self.tracker is None or self.tracker.filter.is_sound()
        except (ArithmeticError, ValueError):  # how `math` reports a number out of its range
            is_sound = False
        if not is_sound:
            estimate, self.tracker, self._ramp = _NO_ESTIMATE, None, RampDetector()
            self.instruments = Instruments(self._settings)
            events = (Event(sample.utc_s, EventKind.SERVICE, _STARTS_AGAIN, "estimate"),)
        self._unreported_s += sample.elapsed_s
        if self._unreported_s >= _REPORT_INTERVAL_S:
            events += self._news(sample.utc_s)
        tracker, instruments = self.tracker, self.instruments
        insight = Insight(
            estimate, self.conditions.temperature_c, instruments.flux_m_s, None, False, False,
            events, instruments.gas.mean_m_s,
        )  # fmt: skip
        if tracker:
            insight.measured_per_m = tracker.measured_per_m
            insight.misfit = tracker.corrector.monitor.misfit
            if tracker.hidden_backwash:
                insight.hidden_backwash = True
                insight.events += (Event(sample.utc_s, EventKind.HIDDEN_BACKWASH, _FELL_BETWEEN),)
        return insight

    def _news(self, utc_s: float) -> tuple[Event, ...]:
        found = self.instruments.findings().items()
        new = {subject: text for subject, text in found if subject not in self._reported}
        self._reported.update(new)
        self._unreported_s = 0.0
        return tuple(Event(utc_s, EventKind.SERVICE, text, key) for key, text in new.items())

    def _advance(self, sample: Sample, may_hide_backwash: bool) -> Estimate:
        tracker, conditions = self.tracker, self.conditions
        conditions.take(sample)
        total = tracker.filter.total_per_m if tracker else 0.0
        self.instruments.take(sample, darcy_tmp_pa(1.0, conditions.viscosity_pa_s, total))
        if tracker is None:
            self.tracker = tracker = self._start(sample)
            return self._publish(tracker, None, sighted=False) if tracker else _NO_ESTIMATE
        predicted_pa = tracker.advance(sample, may_hide_backwash)
        return self._publish(tracker, predicted_pa, sample.blind is None)

    def _start(self, sample: Sample) -> Tracker | None:
        instruments, settings = self.instruments, self._settings
        flux_m_s = (sample.flux_m_s or 0.0) - instruments.meter.level
        tmp_pa = 0.0 if sample.tmp_pa is None else sample.tmp_pa - instruments.gauge.level
        if sample.phase is not FILTER or flux_m_s < LEAST_FLUX_M_S or tmp_pa <= _LEAST_TMP_PA:
            self._has_paused = True
            self._ramp.pump_was_off()
            return None
        on_ramp = self._ramp.take(flux_m_s if self._constant_flux else tmp_pa)
        if on_ramp or not instruments.lags.is_settled:
            return None
        total = darcy_resistance_per_m(tmp_pa, flux_m_s, self.conditions.viscosity_pa_s)
        relaxes, policy = settings.clean_phase is RELAX, settings.policy
        belief = first_belief(
            self._model, self.solids_kg_m3, total, flux_m_s, relaxes, self._constant_flux
        )
        clean_s = policy.backwash_time or policy.relax_time
        level = gas_level(instruments.gas_m_s)
        tracker = self._tracker_of(
            FoulingFilter(
                belief, flux_m_s, level, clean_s or USUAL_CLEAN_TIME_S[settings.clean_phase]
            )
        )
        tracker.begin(Measurement(tmp_pa, flux_m_s, settings.rig.period, 0.0, 1), self._has_paused)
        return tracker

    def _tracker_of(self, fouling: FoulingFilter) -> Tracker:
        corrector = Corrector(fouling, self.instruments, self._constant_flux)
        mass = CakeMass(self._model.specific_cake_resistance)
        return Tracker(self._settings, fouling, corrector, mass, self.instruments, self.conditions)

    def _publish(self, tracker: Tracker, predicted_pa: float | None, sighted: bool) -> Estimate:
        fouling = tracker.filter
        mean = fouling.belief.mean
        cake, sd = fouling.cake_per_m(self.instruments.lags.unseen_share)
        mass, mass_sd, basis = tracker.mass.of(fouling, cake, sd, self.conditions.solids_kg_m3)
        return Estimate(
            sighted and tracker.is_trusted, cake, sd, fouling.total_per_m - cake, mean[FOULING],
            mass, mass_sd, basis, predicted_pa,
        )  # fmt: skip

    def note_chemical_cleaning(self) -> None:
        if self.tracker:
            self.tracker.filter.wash_chemically()

    def save(self) -> dict[str, Any] | None:
        if self.tracker is None:
            return None
        return {
            "filter": saved_filter(self.tracker.filter),
            "cleanings": self.tracker.cleanings,
            "noise_variance": self.tracker.corrector.monitor.variance,
            "mass": self.tracker.mass.save(),
            "instruments": self.instruments.save(),
            "reported": sorted(self._reported),
        }

    def restore(self, saved: dict[str, Any], unseen_s: float) -> None:
        """Carry on from `save`. The longer the plant went unseen, the less the cake is trusted."""
        if "instruments" not in saved:
            saved = _from_first_format(saved)
        fouling, variance = restored_filter(saved["filter"]), float(saved["noise_variance"])
        if not 0.0 < variance < math.inf:
            raise ValueError("the saved estimate is not physical")
        self.instruments.restore(saved["instruments"])
        tracker = self._tracker_of(fouling)
        tracker.cleanings, tracker.corrector.monitor.variance = int(saved["cleanings"]), variance
        tracker.mass.restore(saved["mass"])
        fouling.age(unseen_s)
        fouling.doubt_everything(unseen_s)
        self._reported, self.tracker = set(map(str, saved["reported"])), tracker


def _from_first_format(saved: dict[str, Any]) -> dict[str, Any]:
    """Of the instruments, that format knew only the time which the pump's ramp takes."""
    lags_s = [saved["lost_backwash_s"] / LOST_SHARE, 0.0] * 2
    instruments = {"lags_s": lags_s, "tmp_offset_pa": 0.0, "flux_zero_m_s": 0.0}
    return saved | {"instruments": instruments, "mass": [None, [], False], "reported": []}
