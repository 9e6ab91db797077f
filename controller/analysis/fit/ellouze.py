"""The fit of Ellouze et al. (2023): cake and backwash, by least squares on TMP.

Normalising by the first TMP, as the paper does, gives the same minimum.
"""

import math
from typing import ClassVar

import numpy as np

from controller.analysis.fit.kernels import ellouze_cake
from controller.analysis.fit.model import ConstantFluxModel, starting_values
from controller.analysis.fit.problem import Problem, Unknown, Values, positive
from controller.history.series import Floats
from controller.models.water import viscosity_pa_s
from controller.signals import FILTER

_VARY_CYCLES = "run a few cycles of double length, or log the true TMP during backwash"
_USUAL_EFFICIENCY_PER_S = {"backwash_efficiency": 5e-3, "relax_efficiency": 2e-3}


class EllouzeModel(ConstantFluxModel):
    """A rig that relaxes gets an efficiency for that too, which the paper's has not."""

    experiments: ClassVar = {
        "membrane_resistance": f"{_VARY_CYCLES}; or measure it with clean water",
        "specific_cake_resistance": "filter for longer, so that TMP rises well above its noise",
        "backwash_efficiency": _VARY_CYCLES,
        "relax_efficiency": "run a few cycles of double length, and a few longer relaxations",
        "shear": "run a few cycles as long as [limits] allows, with the gas on",
        "initial_cake": "start the log on a freshly cleaned membrane",
    }
    _rest_on_solids = ("specific_cake_resistance", "shear", "initial_cake")

    def _set_up(self) -> None:
        super()._set_up()
        self._viscosity = viscosity_pa_s(self.inputs.temperature_c)
        resting = (self.timeline.phase != FILTER) & ~self._backwashing
        self._cleanings = {}
        for name, stretches in zip(
            _USUAL_EFFICIENCY_PER_S, (self._backwashing, resting), strict=True
        ):
            if stretches.any():
                self._cleanings[name] = stretches

    def _viscosity_pa_s(self, values: Values, count: int) -> Floats:
        return self._viscosity[:count]

    def _cake(self, values: Values, part: slice, duration_s: Floats) -> Floats:
        growth = self._growth[part]
        decay_per_s = growth * values["shear"]
        for name, stretches in self._cleanings.items():
            decay_per_s[stretches[part]] = values[name]
        cleaned = self.timeline.cleaned[part]
        return ellouze_cake(values["initial_cake"], duration_s, growth, decay_per_s, cleaned)

    def search(self, problem: Problem) -> tuple[list[Unknown], Values]:
        rates = [
            positive(name, self.given.get(name, _USUAL_EFFICIENCY_PER_S[name]), 1e3)
            for name in self._cleanings
        ]
        trials = {
            shift: self._at_rates(problem, {r.name: r.usual * math.exp(shift) for r in rates})
            for shift in range(-4, 4)
        }
        misfits = {shift: np.square(problem.residuals(v)).mean() for shift, v in trials.items()}
        # Among fits that are about as good as each other, the most usual efficiency wins.
        values = trials[min(trials, key=lambda s: misfits[s] * (1 + 4 * s**2 / len(problem.rows)))]
        cake = self.run(values, int(problem.rows[-1]) + 1).cake_kg_m2
        per_cake = 1.0 / max(float(np.quantile(cake, 0.9)), 1e-9)
        shear = Unknown("shear", self.given.get("shear", 0.0), 0.0, 1e3 * per_cake, per_cake)
        unknowns = [*self._shared_unknowns(problem, values), *rates, shear]
        return unknowns, starting_values(unknowns, {**values, "shear": 0.05 * per_cake})

    def _at_rates(self, problem: Problem, rates: Values) -> dict[str, float]:
        """The best R_m, α and m₀ for given efficiencies, without shear."""
        values = {**rates, "shear": 0.0, "initial_cake": 0.0, "regularity": 0.5}
        _, values = self._regress(problem, values)
        linear = ("membrane_resistance", "specific_cake_resistance", "initial_cake")
        unknowns = self._shared_unknowns(problem, values)
        return problem.solve(unknowns, values, only=linear, robust=True, rounds=12)
