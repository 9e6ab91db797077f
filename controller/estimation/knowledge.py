"""What the estimator has learned, as policies and displays see it."""

import math

from controller.estimation import states as state
from controller.estimation.estimator import Estimator
from controller.estimation.kalman import Belief
from controller.estimation.lasting import Lasting
from controller.models.fouling import FoulingModel
from controller.records import Parameter
from controller.settings.units import DAY
from controller.signals import BACKWASH, RELAX, Phase

_FILED_DOUBT = 0.3  # only `[model]` knows an efficiency this well before any cleaning


class Knowledge:
    """A read-only view of an estimator. Most of it needs an estimate to exist."""

    def __init__(self, estimator: Estimator, clean_phase: Phase) -> None:
        self.lasting = Lasting()
        self._estimator = estimator
        self._clean_phase = clean_phase
        self._efficiency = state.BACKWASH_TIME if clean_phase is BACKWASH else state.RELAX_TIME

    @property
    def _belief(self) -> Belief:
        assert self._estimator.filter is not None
        return self._estimator.filter.belief

    def _sd(self, index: int) -> float:
        return math.sqrt(self._belief.variance(index))

    def model(self) -> FoulingModel:
        estimator, mean = self._estimator, self._belief.mean
        assert estimator.filter is not None
        return FoulingModel(
            residual_per_m=mean[state.RESIDUAL],
            fouling_rate_per_m2=mean[state.FOULING],
            scour_per_s=mean[state.SCOUR],
            cleaning_efficiency_per_s=1.0 / mean[self._efficiency],
            flux_exponent=mean[state.FLUX_EXPONENT],
            gas_exponent=mean[state.GAS_EXPONENT],
            cleaning_time_exponent=mean[state.TIME_EXPONENT],
            cleaning_gas_exponent=mean[state.CLEANING_GAS_EXPONENT],
            reference_flux_m_s=estimator.filter.reference_flux_m_s,
            reference_gas_level=estimator.filter.reference_gas_level,
            reference_clean_s=estimator.filter.reference_clean_s,
            backwash_flux_m_s=estimator.instruments.backwash.flux_m_s
            if self._clean_phase is BACKWASH
            else 0.0,
            viscosity_pa_s=estimator.conditions.viscosity_pa_s,
            relax_efficiency_per_s=1.0 / mean[state.RELAX_TIME],
        )

    def instruments(self) -> tuple[str, ...]:
        """What has been found of the instruments, a sentence each."""
        return tuple(self._estimator.instruments.findings().values())

    @property
    def tmp_offset_pa(self) -> float:
        """What the gauge shows over the true TMP, which is all that the resistances explain."""
        tracker = self._estimator.tracker
        return tracker.tmp_offset_pa if tracker else self._estimator.instruments.gauge.level

    @property
    def knows_meter_zero(self) -> bool:
        """Whether the flow meter has been seen with the pump at rest."""
        return self._estimator.instruments.meter.is_known

    @property
    def settling_s(self) -> float:
        """How long TMP and flow take to agree again after the pump starts."""
        return self._estimator.instruments.lags.settling_s

    @property
    def knows_cleaning(self) -> bool:
        """Whether a cleaning has been watched, or `[model]` and `[rig]` say what one does."""
        estimator = self._estimator
        knows_flux = (
            self._clean_phase is not BACKWASH or estimator.instruments.backwash.flux_m_s > 0.0
        )
        has_seen = estimator.tracker is not None and estimator.tracker.cleanings > 0
        return knows_flux and (has_seen or self.efficiency_doubt < _FILED_DOUBT)

    @property
    def efficiency_doubt(self) -> float:
        """The relative standard deviation of the cleaning efficiency."""
        return self._sd(self._efficiency) / self._belief.mean[self._efficiency]

    @property
    def time_exponent_doubt(self) -> float:
        return self._sd(state.TIME_EXPONENT)

    @property
    def lost_s(self) -> float:
        """The time at full flow that each reversal of the pump costs."""
        return self._estimator.instruments.lags.lost_s

    @property
    def backwash_flux_m_s(self) -> float:
        """Zero on a rig that only relaxes."""
        return (
            self._estimator.instruments.backwash.flux_m_s if self._clean_phase is BACKWASH else 0.0
        )

    @property
    def backwash_drive_m_s(self) -> float:
        """The filtration flux that would take as much pressure as a backwash does."""
        backwash = self._estimator.instruments.backwash
        return backwash.flux_m_s * backwash.pressure_gain if self._clean_phase is BACKWASH else 0.0

    @property
    def irreversible_growth_per_m_s(self) -> float | None:
        """How fast the residual resistance grows. Zero while it seems to fall."""
        fouling = self._estimator.filter
        return None if fouling is None else max(fouling.growth.per_m_s, 0.0)

    def parameters(self) -> tuple[Parameter, ...]:
        """None of them can be negative, so one that the data pulls below zero shows as zero."""
        tracker = self._estimator.tracker
        if tracker is None:
            return ()
        mean, growth = self._belief.mean, tracker.filter.growth
        cleanings = {self._clean_phase.label: self._efficiency}
        if tracker.has_relaxed:
            cleanings[RELAX.label] = state.RELAX_TIME
        plain = (
            ("residual_resistance", state.RESIDUAL, "1/m"),
            ("fouling_rate", state.FOULING, "1/m²"),
            ("scour_rate", state.SCOUR, "1/s"),
            ("gas_exponent", state.GAS_EXPONENT, ""),
            ("flux_exponent", state.FLUX_EXPONENT, ""),
        )
        return (
            *(
                Parameter(f"{name}_efficiency", 1.0 / mean[i], self._sd(i) / mean[i] ** 2, "1/s")
                for name, i in cleanings.items()
            ),
            *(
                Parameter(name, max(mean[index], 0.0), self._sd(index), unit)
                for name, index, unit in plain
            ),
            Parameter(
                "irreversible_growth",
                max(growth.per_m_s, 0.0) * DAY,
                growth.sd_per_m_s * DAY,
                "1/m/d",
            ),
        )
