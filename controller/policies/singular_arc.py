"""The synthesis of Ellouze et al. (2023), as feedback on the estimated cake."""

import math
from typing import NamedTuple

from controller.models.ellouze import time_to_reach
from controller.models.singular_arc import (
    CakeModel,
    filtration,
    finishing_energy_j_m2,
    plan_batch,
    singular_arc,
    steady_cycle,
)
from controller.models.water import darcy_resistance_per_m, darcy_tmp_pa
from controller.policies.protocol import Decision, Setup, Situation
from controller.settings.quantities import Range
from controller.signals import FILTER

_REPLAN_S = 30.0
_ANY_TIME = Range(0.0, math.inf)
_SAFE_SHARE = 0.9  # of a pressure limit, which a plan stays below

BELOW = "The cake is thinner than the optimum for pump energy, so filtration goes on."
ON_ARC = "The cake is held at the thickness that takes the least pump energy per net m³."
ABOVE = "The cake is thicker than the optimum for pump energy, so backwashes thin it."
LAST = "Another backwash would not pay before the target volume, so this is the last filtration."
NO_ARC = "A backwash would cost more energy and water than it saves, so it is put off."
CAPPED = "The optimum cake would bring TMP too near its limit, so backwashes keep it thinner."


class Course(NamedTuple):
    """Clean for `clean_s` whenever the cake reaches `peak_per_m`."""

    model: CakeModel
    peak_per_m: float
    clean_s: float
    reason: str
    target_per_m: float | None = None
    window_s: Range = _ANY_TIME
    """The filter times that feedback may choose from."""


def thickest_cake(setup: Setup, model: CakeModel) -> float:
    """The most that can still be filtered through, and then backwashed, within the limits."""
    pa_per_flux = _SAFE_SHARE * setup.highest_pa_per_flux(model.flux_m_s)
    return darcy_resistance_per_m(pa_per_flux, 1.0, model.viscosity_pa_s) - model.residual_per_m


class SingularArc:
    """Filter up to the arc or backwash down to it, hold it with real periods, and leave in time."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._course: Course | None = None
        self._since_plan_s = 0.0

    def decide(self, situation: Situation) -> Decision | None:
        cake = situation.estimate.cake_resistance_per_m
        if not situation.estimate.valid or cake is None:
            self._course = None
            return None
        self._since_plan_s += situation.elapsed_s
        filtering = situation.phase is FILTER
        if self._course is None or (
            filtering and (situation.cycle or self._since_plan_s >= _REPLAN_S)
        ):
            if not self._setup.knowledge.knows_cleaning:
                return None
            self._course = self._within_limits(self._plan(situation, cake), situation, cake)
            self._since_plan_s = 0.0
        model, peak, clean_s, reason, target, window_s = self._course
        left_s = 0.0
        if cake < peak:
            left_s = time_to_reach(cake, peak, model.growth_per_m_s, model.decay_per_s)
        filter_s = min(
            window_s.clamp(situation.filtered_s + left_s), self._setup.bounds.filter_time_s.high
        )
        return Decision(filter_s, clean_s, reason, None, None, False, False, target)

    def _model(self, clean_s: float) -> CakeModel:
        learned = self._setup.knowledge.model()
        return learned.at(learned.reference_flux_m_s, None, clean_s)

    def _plan(self, situation: Situation, cake: float) -> Course:
        bounds, clean_s = self._setup.bounds, self._setup.timer.clean_time_s
        model = self._model(clean_s)
        if model.decay_per_s < 0.0:  # the paper's cake never accelerates: take its present rate
            growth = model.growth_per_m_s - model.decay_per_s * cake
            model = model._replace(growth_per_m_s=growth, decay_per_s=0.0)
        arc = singular_arc(model)
        if arc is None:
            return Course(model, math.inf, clean_s, NO_ARC)
        filter_s = bounds.filter_time_s.clamp(arc.filter_time_s(clean_s))
        forward, reverse = steady_cycle(model, filter_s, clean_s)
        peak, trough = forward.last_cake_per_m, reverse.last_cake_per_m
        reason = BELOW if cake < 2.0 * trough - peak else ON_ARC
        if cake > 2.0 * peak - trough:
            reason, clean_s = (
                ABOVE,
                max(clean_s, self._descent_s(model, situation, cake, arc.cake_per_m)),
            )
        return Course(model, peak, clean_s, reason, arc.cake_per_m)

    def _descent_s(
        self, model: CakeModel, situation: Situation, cake: float, target: float
    ) -> float:
        """The backwash from far above: down to the arc, or less if the batch is nearly done."""
        if volume_m := self._setup.settings.target_volume:
            return plan_batch(model, cake, volume_m - situation.net_volume_m).first_backwash_s
        return time_to_reach(cake, target, 0.0, model.backwash_efficiency_per_s)

    def _within_limits(self, course: Course, situation: Situation, cake: float) -> Course:
        model, bounds = course.model, self._setup.bounds
        if self._is_last_filtration(course, situation, cake):
            return course._replace(peak_per_m=math.inf, reason=LAST, window_s=_ANY_TIME)
        thickest = thickest_cake(self._setup, model)
        earliest_s = max(
            bounds.filter_time_s.clamp(course.window_s.low) - situation.filtered_s, 0.0
        )
        if max(course.peak_per_m, filtration(model, cake, earliest_s).last_cake_per_m) <= thickest:
            return course
        reason = CAPPED if course.target_per_m else course.reason
        # A cake that will outgrow the cap must come off before it is too thick to backwash at all.
        soonest_s = max(bounds.filter_time_s.low - situation.filtered_s, 0.0)
        outgrown = filtration(model, cake, soonest_s).last_cake_per_m > thickest
        clean_s = (
            bounds.clean_time_s.high if outgrown and bounds.clean_time_is_free else course.clean_s
        )
        window_s = Range(0.0, course.window_s.high)
        return Course(model, thickest, clean_s, reason, course.target_per_m, window_s)

    def _is_last_filtration(self, course: Course, situation: Situation, cake: float) -> bool:
        """Whether to skip the next backwash and all after it, and whether the limits allow that."""
        target_m, model, bounds = (
            self._setup.settings.target_volume,
            course.model,
            self._setup.bounds,
        )
        if not target_m:
            return False
        left_s = max(target_m - situation.net_volume_m, 0.0) / model.flux_m_s
        last_cake = filtration(model, cake, left_s).last_cake_per_m
        too_long = situation.filtered_s + left_s > bounds.filter_time_s.high
        resistance = model.residual_per_m + last_cake
        last_pa = darcy_tmp_pa(model.flux_m_s, model.viscosity_pa_s, resistance)
        if too_long or last_pa > _SAFE_SHARE * bounds.tmp_max_pa:
            return False
        if last_cake <= course.peak_per_m:
            return True
        peak = max(cake, course.peak_per_m)
        left_s -= time_to_reach(cake, peak, model.growth_per_m_s, model.decay_per_s)
        without, with_one = (
            finishing_energy_j_m2(model, peak, left_s * model.flux_m_s, backwash_s)
            for backwash_s in (0.0, self._setup.timer.clean_time_s)
        )
        return without <= with_one
