"""What the fit needs of a model, and what the two constant-flux models share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.optimize import nnls

from controller.analysis.fit.inputs import Inputs, Mask, last_known
from controller.analysis.fit.problem import Problem, Unknown, Values, positive, weight
from controller.analysis.fit.result import FittedParameter, Signal
from controller.analysis.fit.timeline import Timeline
from controller.history.series import Floats
from controller.models.water import darcy_tmp_pa
from controller.settings.control import ControlSettings
from controller.settings.quantities import Quantity
from controller.signals import BACKWASH, FILTER

ASSUMED_SOLIDS_KG_M3 = 8.0
SOLIDS = Quantity("kg/m^3", "g/L")
_BEYOND_CAKE = (
    "membrane_resistance",
    "specific_cake_resistance",
    "temperature_coefficient",
    "real_jitter",
)
MEASURE_SOLIDS = "measure the suspended solids, and give them in [rig] or as a column in [log]"


class Run(NamedTuple):
    """A free run: a value for each row."""

    tmp_pa: Floats
    flux_m_s: Floats
    cake_kg_m2: Floats


class Model(ABC):
    """A model set up for one log. It is given the TMP of the training rows alone."""

    signal: ClassVar[Signal]
    experiments: ClassVar[Mapping[str, str]]
    """For each parameter, what would determine it."""

    def __init__(
        self, inputs: Inputs, timeline: Timeline, tmp_pa: Floats, settings: ControlSettings
    ) -> None:
        self.inputs, self.timeline, self.settings = inputs, timeline, settings
        self.training_tmp_pa = tmp_pa
        self.given = settings.model.values
        self.constants: dict[str, float] = {}
        self.unknowable: dict[str, str] = {}
        """The parameters that rest on an assumption, each with its remedy."""
        self.advice = dict(self.experiments)
        """`experiments`, less what this log already has."""
        self.notes: list[str] = []
        self.conditions: dict[str, Floats] = {"temperature": inputs.temperature_c}
        """The inputs in use, by their keys in `fitted_at`."""
        self.knows_mass = True
        self._set_up()

    @abstractmethod
    def _set_up(self) -> None:
        """Take the inputs that the model needs. Raises InputError if the log cannot serve."""

    @abstractmethod
    def run(self, values: Values, count: int) -> Run:
        """The first `count` rows."""

    @abstractmethod
    def search(self, problem: Problem) -> tuple[list[Unknown], Values]:
        """The unknowns, and values near the best, found without a starting point."""

    def predict(self, values: Values, count: int) -> Floats:
        run = self.run(values, count)
        return run.tmp_pa if self.signal == "tmp" else run.flux_m_s

    def scored_rows(self, observed: Floats) -> Mask:
        """The rows that a prediction is judged on."""
        filtering: Mask = self.inputs.phase == FILTER
        return filtering & self.inputs.flux.steady & np.isfinite(observed)

    def fitted_rows(self, observed: Floats) -> Mask:
        """Which of the first rows, whose signal is `observed`, the model is fitted to."""
        count = len(observed)
        padded = np.pad(observed, (0, len(self.inputs.time_s) - count), constant_values=np.nan)
        rows = self.scored_rows(padded)[:count] & (observed > 0.0)
        level = median_filter(observed[rows], 9, mode="nearest")
        rows[rows] = (observed[rows] < 4.0 * level) & (observed[rows] > level / 4.0)
        settled = rows & self.timeline.settled[:count]
        return settled if 2 * settled.sum() >= rows.sum() else rows

    def report(self, fitted: Sequence[FittedParameter]) -> list[FittedParameter]:
        """The parameters as the user is to see them."""
        return list(fitted)

    def _stretches(self, values: Values, count: int) -> tuple[slice, Floats]:
        """The stretches up to row `count`, and their durations."""
        part = slice(0, int(self.timeline.ends[count - 1]) + 1)
        lateness, regularity = values.get("lateness", 0.5), values.get("regularity", 0.0)
        return part, self.timeline.durations_s(lateness, regularity, part)

    def _timing(self) -> list[Unknown]:
        """What the samples leave open about the times of the switches."""
        seen, timed = self.timeline.as_seen_s, self.timeline.as_timed_s
        open_ends = {"lateness": (seen[0], seen[1]), "regularity": (seen, timed)}
        return [weight(name) for name, ends in open_ends.items() if not np.allclose(*ends)]

    def _in_training(self, stretches: Mask) -> bool:
        return bool(stretches[: self.timeline.ends[len(self.training_tmp_pa) - 1]].any())


class ConstantFluxModel(Model):
    """TMP = μ·J·(R_m + α·m), where the cake m grows with the solids that the flux brings."""

    signal = "tmp"
    _rest_on_solids: ClassVar[tuple[str, ...]]

    def _set_up(self) -> None:
        inputs, timeline = self.inputs, self.timeline
        solids = inputs.solids_kg_m3
        if solids is None:
            assumed = self.settings.model.fitted_at.solids or ASSUMED_SOLIDS_KG_M3
            solids, self.knows_mass = np.full(len(inputs.time_s), assumed), False
            self.unknowable |= dict.fromkeys(self._rest_on_solids, MEASURE_SOLIDS)
            self.notes.append(
                f"No solids are given, so {SOLIDS.show(assumed)} is assumed. TMP is predicted as "
                "well with any value, but the cake's mass is unknown."
            )
        self.conditions |= {"solids": solids, "flux": inputs.flux.value}
        filtering = last_known(inputs.phase == FILTER)[timeline.source]
        arriving = solids[timeline.source] * (timeline.phase == FILTER)
        self._growth = inputs.flux.value[filtering] * arriving
        self._last_run: tuple[Values, Floats] = {}, np.empty(0)
        self._backwashing = timeline.phase == BACKWASH

    @abstractmethod
    def _cake(self, values: Values, part: slice, duration_s: Floats) -> Floats:
        """The cake at the end of each stretch in `part`."""

    @abstractmethod
    def _viscosity_pa_s(self, values: Values, count: int) -> Floats: ...

    def run(self, values: Values, count: int) -> Run:
        shaping = {name: value for name, value in values.items() if name not in _BEYOND_CAKE}
        last_shaping, cake = self._last_run
        if shaping != last_shaping or len(cake) != count:
            cake = self._cake(values, *self._stretches(values, count))[self.timeline.ends[:count]]
            self._last_run = shaping, cake
        jitter = values.get("real_jitter", 0.0) * self.inputs.flux.jitter[:count]
        flux = self.inputs.flux.value[:count] + jitter
        resistance = values["membrane_resistance"] + values["specific_cake_resistance"] * cake
        return Run(darcy_tmp_pa(flux, self._viscosity_pa_s(values, count), resistance), flux, cake)

    def _regress(self, problem: Problem, values: Values) -> tuple[float, dict[str, float]]:
        """The best R_m and α for the cake that the other `values` give, and the misfit."""
        bare = {**values, "membrane_resistance": 1.0, "specific_cake_resistance": 0.0}
        run = self.run(bare, int(problem.rows[-1]) + 1)
        unit, cake = run.tmp_pa[problem.rows], run.cake_kg_m2[problem.rows]
        total, usual_cake = problem.observed.mean() / unit.mean(), max(float(cake.mean()), 1e-9)
        design = np.column_stack([unit, unit * cake / usual_cake]) * total
        shares, misfit = nnls(design, problem.observed)
        membrane, caked = (np.maximum(shares, 1e-3) * total).tolist()
        found = {"membrane_resistance": membrane, "specific_cake_resistance": caked / usual_cake}
        return float(misfit), {**values, **found}

    def _shared_unknowns(self, problem: Problem, values: Values) -> list[Unknown]:
        """R_m, α, m₀ and the properties of the log, each on the scale that `values` set."""
        specific = values["specific_cake_resistance"]
        cake = self.run(values, int(problem.rows[-1]) + 1).cake_kg_m2[problem.rows]
        total = values["membrane_resistance"] + specific * float(cake.mean())
        membrane = self.given.get("membrane_resistance", values["membrane_resistance"])
        mass = total / specific
        return [
            Unknown("membrane_resistance", membrane, total * 1e-4, total * 1e2, total),
            positive("specific_cake_resistance", specific),
            *([weight("real_jitter")] if self.inputs.flux.jitter.any() else []),
            Unknown("initial_cake", values["initial_cake"], 0.0, mass * 1e3, mass),
            *self._timing(),
        ]


def starting_values(unknowns: Sequence[Unknown], found: Values) -> dict[str, float]:
    """What a search has found, and the usual value of each other unknown."""
    return {unknown.name: unknown.usual for unknown in unknowns} | dict(found)
