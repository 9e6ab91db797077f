"""Builds a policy, and stands between it and the step."""

import math
from collections.abc import Mapping
from typing import Any

from controller.errors import InputError
from controller.estimation.knowledge import Knowledge
from controller.models.cost import Prices
from controller.policies.adaptive import adaptive
from controller.policies.conventional import Fallback, Timer, TmpTrigger
from controller.policies.least_cost import LeastCost
from controller.policies.least_energy import LeastEnergy
from controller.policies.protocol import Decision, PolicyFactory, Resumable, Setup, Situation
from controller.policies.reserve import Reserve
from controller.policies.singular_arc import SingularArc
from controller.policies.threshold_sparging import ThresholdSparging
from controller.records import AlarmId
from controller.settings.bounds import (
    USUAL_BACKWASH_EVERY,
    USUAL_CLEAN_TIME_S,
    USUAL_FILTER_TIME_S,
    Bounds,
)
from controller.settings.control import ControlSettings
from controller.settings.policy import PolicySettings
from controller.settings.units import format_duration
from controller.signals import RELAX

FACTORIES: dict[str, PolicyFactory] = {
    "timer": Timer,
    "tmp-trigger": TmpTrigger,
    "singular-arc": SingularArc,
    "threshold-sparging": ThresholdSparging,
    "adaptive": adaptive,
    "least-energy": LeastEnergy,
    "least-cost": LeastCost,
}


def fixed_timer(policy: PolicySettings, bounds: Bounds) -> Decision:
    """The times that a policy's settings give, and else the usual ones."""
    phase = bounds.clean_phase
    filter_s = bounds.filter_time_s.clamp(policy.filter_time or USUAL_FILTER_TIME_S)
    given_s = getattr(policy, f"{phase.label}_time")
    clean_s = bounds.clean_time_s.clamp(given_s or USUAL_CLEAN_TIME_S[phase])
    if not bounds.cleans:
        return Decision(filter_s, clean_s, "This rig filters without a pause.")
    filtering, cleaning = (
        f"{format_duration(filter_s)} to filter",
        f"{format_duration(clean_s)} to {phase.label}",
    )
    if not (bounds.relax_time_s and bounds.backwash_every):
        return Decision(filter_s, clean_s, f"The fixed timer gives {filtering} and {cleaning}.")
    relax_s = bounds.relax_time_s.clamp(policy.relax_time or USUAL_CLEAN_TIME_S[RELAX])
    every = round(bounds.backwash_every.clamp(policy.backwash_every or USUAL_BACKWASH_EVERY))
    reason = (
        f"The fixed timer gives {filtering} and {format_duration(relax_s)} to relax, with "
        f"{cleaning} instead in 1 of every {every} cycles."
    )
    return Decision(filter_s, clean_s, reason, relax_time_s=relax_s, backwash_every=every)


class PolicyRunner:
    """A policy that always has a usable decision: its own, or else the fallback's."""

    def __init__(
        self,
        policy: PolicySettings,
        settings: ControlSettings,
        bounds: Bounds,
        knowledge: Knowledge,
        custom: Mapping[str, PolicyFactory],
        sets_flux: bool = True,
    ) -> None:
        self.settings = policy
        self.timer = fixed_timer(policy, bounds)
        self.reserve = Reserve(settings, policy, knowledge.lasting)
        setup = Setup(
            policy,
            settings.rig,
            settings.limits,
            bounds,
            settings.energy,
            self.timer,
            knowledge,
            sets_flux,
            settings.chemical_cleaning,
            Prices.of(settings),
            self.reserve,
        )
        self.fallback = Fallback(setup)
        factory = FACTORIES.get(policy.kind) or custom.get(policy.kind)
        if factory is None:
            raise InputError(
                f"the policy {policy.kind!r} is not built in, nor named in the rig file"
            )
        try:
            self._policy = factory(setup)
        except Exception as error:  # a user's code may raise anything
            raise InputError(f"the policy {policy.kind!r} could not start: {error!r}") from error
        self._checked: Decision | None = None

    def decide(self, situation: Situation) -> Decision:
        try:
            decision = self._policy.decide(situation)
            if decision is None:
                return self.fallback.decide(situation)
            if decision is not self._checked:
                self._checked = _usable(decision)
        except Exception as error:  # a policy's bug must not stop the pump's supervision
            alarm = (
                AlarmId.POLICY_FAILED,
                f"The policy {self.settings.kind} failed: {error!r:.200}.",
            )
            reason = "The policy failed, so the fixed timer runs."
            return self.fallback.decide(situation)._replace(reason=reason, alarms=(alarm,))
        return decision

    def save(self) -> Any:
        return self._policy.save() if isinstance(self._policy, Resumable) else None

    def restore(self, saved: Any) -> None:
        if saved is not None and isinstance(self._policy, Resumable):
            self._policy.restore(saved)


def _usable(decision: Decision) -> Decision:
    if not (isinstance(decision, Decision) and isinstance(decision.reason, str)):
        raise TypeError("decide() must return a Decision or None")
    filter_s, clean_s, _, flux_m_s, gas_m_s, _, _, target, alarms, relax_s, every, _ = decision
    if math.isnan(
        filter_s + clean_s + sum(filter(None, (flux_m_s, gas_m_s, target, relax_s, every)))
    ):
        raise ValueError("a decision holds NaN")
    for alarm, _ in alarms:
        AlarmId(alarm)
    return decision
