"""The two-stage fit of Pimentel et al. (2015), section 5."""

from itertools import product
from typing import ClassVar

import numpy as np

from controller.analysis.fit.inputs import Mask
from controller.analysis.fit.kernels import pimentel_cake, pimentel_viscosity_pa_s
from controller.analysis.fit.model import ConstantFluxModel, starting_values
from controller.analysis.fit.problem import Problem, Unknown, Values, positive
from controller.history.series import Floats
from controller.models.pimentel import COLDEST_C, PimentelParameters
from controller.settings.model import keyed, overridden
from controller.settings.quantities import GAS_RATE
from controller.settings.units import DAY, HOUR, MBAR

_PAPER = PimentelParameters()
_PAPER_GAS_M_S = 30.0 / DAY
_LEAST_TMP_PA = 20 * MBAR
_SHORT_WINDOW_S = 12 * HOUR
_LEAST_SWING_C = 0.3
_TELLING_SWING_C, _TELLING_SPAN_S = 2.0, 14 * 24 * HOUR
_SLOW = ("scour_drift", "temperature_coefficient")
_STEP_INPUTS = "log every 10 s or faster, and change the flux or the gas rate in steps"


class PimentelModel(ConstantFluxModel):
    """The paper holds β at a guess. Here it is fitted, since a wrong guess biases the rest."""

    experiments: ClassVar = {
        "membrane_resistance": "include a relaxation of half an hour, which strips the cake",
        "specific_cake_resistance": "run the calibrate experiment, which keeps to [limits]",
        "scour_efficiency": _STEP_INPUTS,
        "scour_saturation": "log while the cake is thin: at low flux, or after a long relaxation",
        "scour_drift": "log for some weeks without a chemical clean",
        "temperature_coefficient": "log the temperature over days on which it changes by 2 degC",
        "backwash_efficiency": "vary the backwash time, and log several samples in each backwash",
        "initial_cake": "start the log on a freshly cleaned membrane",
    }
    _rest_on_solids = ("specific_cake_resistance", "scour_saturation", "initial_cake")

    def _set_up(self) -> None:
        super()._set_up()
        gas = self.inputs.gas_m_s
        if gas is None or not gas.any():
            assumed = self.settings.model.fitted_at.gas or _PAPER_GAS_M_S
            gas = np.full(len(self.inputs.time_s), assumed)
            self.unknowable["scour_efficiency"] = "give the gas rate in [rig], or log it"
            self.notes.append(
                f"No gas rate is given, so a steady {GAS_RATE.show(assumed)} is assumed. Only its "
                "product with scour_efficiency is known."
            )
        self.conditions["gas"] = gas
        self._gas_m_s = gas[self.timeline.source]
        self._last_viscosity: tuple[float, Floats] = np.nan, np.empty(0)
        self._usual = keyed(overridden(_PAPER, self.given))
        temperature_c = self.inputs.temperature_c
        self._fit_advice_to_log()
        if np.std(temperature_c[: len(self.training_tmp_pa)]) < _LEAST_SWING_C / 3:
            name = "temperature_coefficient"
            self.constants[name], self.unknowable[name] = self._usual[name], self.advice[name]
        if temperature_c.min() < COLDEST_C:
            self.notes.append(
                f"Below {COLDEST_C:g} degC the viscosity law is held at its last value."
            )

    def _fit_advice_to_log(self) -> None:
        """It is no use asking for what the log already has."""
        if np.ptp(self.inputs.temperature_c) >= _TELLING_SWING_C:
            self.advice["temperature_coefficient"] = (
                "log some days on which the temperature changes and the fouling is steady"
            )
        if self.inputs.time_s[-1] >= _TELLING_SPAN_S:
            self.advice["scour_drift"] = "log some weeks with steady sludge and no upset"
        if self.timeline.interval_s <= 10.0:
            self.advice["scour_efficiency"] = "change the flux or the gas rate in steps"

    def fitted_rows(self, observed: Floats) -> Mask:
        rows = super().fitted_rows(observed)
        high = rows & (observed >= _LEAST_TMP_PA)
        if high.sum() >= 0.9 * rows.sum():
            return high
        self.notes.append("This rig often runs below 20 mbar, so the paper's limit is not applied.")
        return rows

    def _viscosity_pa_s(self, values: Values, count: int) -> Floats:
        coefficient = float(values["temperature_coefficient"])
        if coefficient != self._last_viscosity[0]:
            viscosity = pimentel_viscosity_pa_s(self.inputs.temperature_c, coefficient)
            self._last_viscosity = coefficient, viscosity
        return self._last_viscosity[1][:count]

    def _cake(self, values: Values, part: slice, duration_s: Floats) -> Floats:
        membrane, gas, cleaned = overridden(_PAPER, values), self._gas_m_s, self.timeline.cleaned
        growth, backwashing = self._growth[part], self._backwashing[part]
        return pimentel_cake(membrane, duration_s, growth, gas[part], backwashing, cleaned[part])

    def search(self, problem: Problem) -> tuple[list[Unknown], Values]:
        """The fast parameters on the first half day, the slow ones on all of it, and then both."""
        times_s = self.inputs.time_s[problem.rows]
        early = max(int(np.searchsorted(times_s, times_s[0] + _SHORT_WINDOW_S)), 200)
        short = problem.subset(slice(0, early))
        values = self._scan_fast(short)
        shared = self._shared_unknowns(short, values)
        unknowns = [*self._warmth(), *shared, *self._own_unknowns(values, times_s[-1])]
        fast = [unknown.name for unknown in unknowns if unknown.name != "scour_drift"]
        values = starting_values(unknowns, values)
        values = short.solve(unknowns, values, only=fast, robust=True, rounds=25)

        drifts = np.array([-6.0, -4.0, -3.0, -2.0, -1.5, -1.0, -0.5, 0.0, 1.0]) / times_s[-1]
        trials = [{**values, "scour_drift": float(drift)} for drift in drifts]
        values = min(trials, key=lambda trial: float(abs(problem.residuals(trial)).sum()))
        return unknowns, problem.solve(unknowns, values, only=_SLOW, robust=True, rounds=10)

    def _scan_fast(self, short: Problem) -> dict[str, float]:
        """The best of a grid of scour rates from seconds to hours, and of saturations."""
        gas = float(self._gas_m_s.mean())
        base = self._usual | {"scour_drift": 0.0, "initial_cake": 0.0}
        base["backwash_efficiency"] = self.given.get("backwash_efficiency", 5e-3)
        if warmth := self._warmth():
            _, flat = self._regress(short, base | {"scour_efficiency": 0.01 / gas})
            level = positive("membrane_resistance", flat["membrane_resistance"])
            base = short.solve([*warmth, level], flat, robust=True, rounds=10)
        trials = []
        for scour_per_s, share in product(np.geomspace(2e-4, 0.1, 9), (0.1, 1.0, 10.0)):
            settled = max(float(self._growth.mean()), 1e-12) / scour_per_s
            trial = {"scour_efficiency": scour_per_s / gas, "scour_saturation": share * settled}
            for initial in (0.0, settled * (0.5 + np.sqrt(0.25 + share))):
                trials.append(self._regress(short, base | trial | {"initial_cake": initial}))
        return min(trials, key=lambda trial: trial[0])[1]

    def _warmth(self) -> list[Unknown]:
        name = "temperature_coefficient"
        return (
            [] if name in self.constants else [Unknown(name, self._usual[name], 0.0, 100.0, 20.0)]
        )

    def _own_unknowns(self, values: Values, span_s: float) -> list[Unknown]:
        unknowns = [
            positive("scour_efficiency", values["scour_efficiency"], 1e3),
            positive("scour_saturation", self._usual["scour_saturation"], 1e3),
            Unknown("scour_drift", 0.0, -20.0 / span_s, 10.0 / span_s, 2.0 / span_s),
        ]
        if self._backwashing.any():
            unknowns.append(positive("backwash_efficiency", values["backwash_efficiency"]))
        return unknowns
