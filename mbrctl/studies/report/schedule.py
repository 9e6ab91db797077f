"""The timer of least pump energy under a fitted cake model, and how sure its saving is.

The saving's band comes from drawing parameter sets from the fit's covariance. It assumes that the
model describes the rig, so a model that fits badly gives a doubt in words, whatever its band.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controller.analysis import cycles
from controller.analysis.fit.model import MEASURE_SOLIDS
from controller.analysis.fit.result import LEAST_R2, FitResult
from controller.history.series import Floats, Series
from controller.models.search import minimise
from controller.models.singular_arc import CakeModel, cycle_energy_j_m3, singular_arc, steady_cycle
from controller.models.water import darcy_tmp_pa, viscosity_pa_s
from controller.settings.control import ControlSettings
from controller.settings.quantities import Range
from controller.signals import RELAX, Phase

BAND_PROBABILITY = 0.9
FURTHEST_FACTOR = 4
"""How far from the present filtration time the model is trusted."""
_DRAWS = 800
_CURVE_POINTS = 40
_WIDEST_LOG_SD = 3.0


class Timer(NamedTuple):
    """A fixed timer in endless operation, as the fitted model sees it."""

    filter_time_s: float
    flux_m_s: float
    net_flux_m_s: float
    peak_tmp_pa: float
    pump_j_m3: float
    blower_j_m3: float | None


class Curve(NamedTuple):
    """The saving against the present timer, as a share, at each filtration time."""

    filter_time_s: Floats
    saving: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True)
class Advice:
    fit: FitResult
    span_s: float
    """How much of the log's end `fit` saw."""
    clean_phase: Phase
    clean_time_s: float
    present: Timer
    best: Timer
    saving: float
    """The share of the pump's energy per net volume that `best` saves."""
    band: tuple[float, float]
    curve: Curve
    is_at_limit: bool
    """Whether only `[limits]` or FURTHEST_FACTOR keeps the best timer from lying further out."""
    has_arc: bool
    doubts: tuple[str, ...]
    """Why the data cannot determine the saving, if so."""

    @property
    def production_change(self) -> float:
        return self.best.net_flux_m_s / self.present.net_flux_m_s - 1.0

    @property
    def total_saving(self) -> float:
        """The share that pump and blower save together, where the gas rate is known."""
        best, present = (t.pump_j_m3 + (t.blower_j_m3 or 0.0) for t in (self.best, self.present))
        return 1.0 - best / present


class _Duty(NamedTuple):
    """How the rig runs now. A rig that relaxes raises its flux to make up for added pauses."""

    point: Mapping[str, float]
    clean_phase: Phase
    filter_time_s: float
    clean_time_s: float
    gas_m_s: float | None = None

    @property
    def efficiency_key(self) -> str:
        return f"{self.clean_phase.label}_efficiency"

    def model(self, values: Mapping[str, float], filter_s: float) -> CakeModel:
        flux_m_s, reverse_m_s = self.point["flux"], self.point.get("backwash_flux", 0.0)
        if self.clean_phase is RELAX:
            # Pauses cost the pump nothing, so at a fixed flux more of them would always win.
            flux_m_s *= (1 + self.clean_time_s / filter_s) / (
                1 + self.clean_time_s / self.filter_time_s
            )
            reverse_m_s = 0.0
        arriving = self.point["solids"] * flux_m_s
        return CakeModel(
            values["membrane_resistance"],
            values["specific_cake_resistance"] * arriving,
            values["shear"] * arriving,
            values[self.efficiency_key],
            flux_m_s,
            reverse_m_s,
            viscosity_pa_s(self.point["temperature"]),
        )

    def energy_j_m3(self, values: Mapping[str, float], filter_s: float) -> float:
        return cycle_energy_j_m3(self.model(values, filter_s), filter_s, self.clean_time_s)

    def savings(self, values: Mapping[str, float], times_s: Sequence[float]) -> list[float]:
        present = self.energy_j_m3(values, self.filter_time_s)
        return [1.0 - self.energy_j_m3(values, time_s) / present for time_s in times_s]

    def timer(self, values: Mapping[str, float], filter_s: float, rig: ControlSettings) -> Timer:
        model = self.model(values, filter_s)
        forward, reverse = steady_cycle(model, filter_s, self.clean_time_s)
        net_m_s = (forward.volume_m + reverse.volume_m) / (filter_s + self.clean_time_s)
        peak_per_m = model.residual_per_m + forward.last_cake_per_m
        gas_m_s = self.gas_m_s or rig.rig.gas
        return Timer(
            filter_s,
            model.flux_m_s,
            net_m_s,
            darcy_tmp_pa(model.flux_m_s, model.viscosity_pa_s, peak_per_m),
            rig.energy.pump_j_m2(self.energy_j_m3(values, filter_s)),
            rig.energy.blower_j_m2(gas_m_s) / net_m_s if gas_m_s and net_m_s > 0 else None,
        )


def advise(
    fit: FitResult, timer: cycles.Timer | None, settings: ControlSettings, series: Series
) -> Advice | str:
    """`fit` is of the ellouze model, and comes from `series`. `timer` is the present one."""
    duty = None
    if timer and timer.clean_s and f"{timer.clean_phase.label}_efficiency" in fit.parameters:
        duty = _Duty(fit.operating_point, timer.clean_phase, timer.filter_s, timer.clean_s)
    values = {name: parameter.value for name, parameter in fit.parameters.items()}
    if duty is None or not math.isfinite(duty.energy_j_m3(values, duty.filter_time_s)):
        return (
            "No schedule is recommended: the end of the log shows no regular backwash or "
            "relaxation with a net yield to compare one with. Log a few whole cycles."
        )
    if np.isfinite(series.gas_m_s).any():
        duty = duty._replace(gas_m_s=max(float(np.nanmean(series.gas_m_s)), 0.0))
    approved = _approved_times_s(duty, values, settings)
    log_low, log_high = map(math.log, approved)
    log_best = minimise(lambda log_s: duty.energy_j_m3(values, math.exp(log_s)), log_low, log_high)
    best_s = math.exp(log_best)
    marked_s = (duty.filter_time_s, best_s)
    times_s = np.geomspace(min(marked_s) / 2.5, max(marked_s) * 2.5, _CURVE_POINTS)
    times_s = np.union1d(times_s, marked_s)
    times_s = times_s[np.isfinite(duty.savings(values, times_s.tolist()))]
    drawn = [duty.savings(draw, times_s.tolist()) for draw in _draws(fit, values)]
    low, high = np.quantile(drawn, [(1 - BAND_PROBABILITY) / 2, (1 + BAND_PROBABILITY) / 2], axis=0)
    fitted = np.array(duty.savings(values, times_s.tolist()))
    # A fit that ends on a bound, such as no shear, lies at the edge of its own draws.
    curve = Curve(times_s, fitted, np.minimum(low, fitted), np.maximum(high, fitted))
    at = int(np.searchsorted(times_s, best_s))
    return Advice(
        fit=fit,
        span_s=float(np.ptp(series.time_s)),
        clean_phase=duty.clean_phase,
        clean_time_s=duty.clean_time_s,
        present=duty.timer(values, duty.filter_time_s, settings),
        best=duty.timer(values, best_s, settings),
        saving=float(curve.saving[at]),
        band=(float(curve.low[at]), float(curve.high[at])),
        curve=curve,
        is_at_limit=any(math.isclose(best_s, end_s, rel_tol=0.01) for end_s in approved),
        has_arc=duty.clean_phase is RELAX or singular_arc(duty.model(values, best_s)) is not None,
        doubts=tuple(_doubts(fit, duty, float(np.median(np.diff(series.time_s))))),
    )


def _approved_times_s(duty: _Duty, values: Mapping[str, float], settings: ControlSettings) -> Range:
    """The filtration times that keep within `[limits]`, or else just the present one."""
    bounds = settings.bounds()

    def is_approved(timer: Timer) -> bool:
        fluxes = settings.limits.flux if duty.clean_phase is RELAX else None
        keeps_flux = fluxes is None or Range(*fluxes).holds(timer.flux_m_s)
        return keeps_flux and timer.net_flux_m_s > 0 and timer.peak_tmp_pa < bounds.tmp_max_pa

    trusted_s = (duty.filter_time_s / FURTHEST_FACTOR, duty.filter_time_s * FURTHEST_FACTOR)
    shortest_s, longest_s = map(bounds.filter_time_s.clamp, trusted_s)
    trials_s = np.geomspace(shortest_s, longest_s, 200).tolist()
    times_s = [time_s for time_s in trials_s if is_approved(duty.timer(values, time_s, settings))]
    times_s = times_s or [duty.filter_time_s]
    return Range(times_s[0], times_s[-1])


def _draws(fit: FitResult, values: Mapping[str, float]) -> Iterator[dict[str, float]]:
    """Parameter sets, log-normal about the fit. Shear may be zero, so it is a truncated normal."""
    names, covariance = fit.covariance
    sd = np.sqrt(np.diag(covariance))
    normal = np.random.default_rng(0).multivariate_normal(
        np.zeros(len(names)), fit.covariance.correlations(), _DRAWS, check_valid="ignore"
    )
    for deviates in normal:
        draw = dict(values)
        for name, spread, deviate in zip(names, sd.tolist(), deviates.tolist(), strict=True):
            if name == "shear" or values[name] <= 0.0:
                draw[name] += spread * deviate
            else:
                draw[name] *= math.exp(min(spread / values[name], _WIDEST_LOG_SD) * deviate)
        if draw["shear"] >= 0.0:
            yield draw


def _doubts(fit: FitResult, duty: _Duty, period_s: float) -> Iterator[str]:
    """The schedule needs only resistances, so unknown solids are no cause for doubt."""
    if not fit.training.r2_without_outliers >= LEAST_R2:
        yield "The cake model explains less than half of the variation of TMP in this stretch."
    elif not fit.holds:
        yield "The cake model fails on the part of this stretch that it was not fitted to."
    if duty.clean_time_s < 1.5 * period_s:
        yield "A cleaning shows in one sample at most, so its length and cost are unknown."
    for name in ("membrane_resistance", "specific_cake_resistance", duty.efficiency_key):
        experiment = fit.parameters[name].experiment
        if experiment not in (None, MEASURE_SOLIDS):
            yield f"The cake model's {name.replace('_', ' ')} is not determined: {experiment}."
