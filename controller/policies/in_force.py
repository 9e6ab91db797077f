"""The policy and setpoints in force: the rig file's, as trial and operator have changed them."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from controller.errors import InputError
from controller.estimation.insight import Insight
from controller.estimation.knowledge import Knowledge
from controller.models.cost import Prices
from controller.models.water import darcy_tmp_pa, viscosity_pa_s
from controller.policies.feasibility import chosen_by_policy, obstacles
from controller.policies.protocol import PolicyFactory
from controller.policies.runner import PolicyRunner, fixed_timer
from controller.records import Cycle
from controller.settings.bounds import Bounds
from controller.settings.conflicts import kind_conflicts
from controller.settings.control import ControlSettings
from controller.settings.policy import BUILT_IN, AnyPolicy, CustomSettings, PolicySettings
from controller.settings.quantities import DURATION, FLUX, GAS_RATE, Flux, GasRate, on_membrane
from controller.settings.tables import Location, Settings, rejection
from controller.signals import Authority

if TYPE_CHECKING:
    from controller.policies.trial import Trial


class Adjustable(Settings):
    """What an operator may change while the service runs."""

    policy: AnyPolicy
    flux: Flux | None = None
    gas: GasRate | None = None


def _bare(kind: str) -> PolicySettings:
    """A policy with no key given, not even one that it needs."""
    return BUILT_IN.get(kind, CustomSettings).model_construct(kind=kind)


class InForce:
    def __init__(
        self,
        settings: ControlSettings,
        bounds: Bounds,
        knowledge: Knowledge,
        custom: Mapping[str, PolicyFactory],
        authority: Authority,
    ) -> None:
        self._authority = authority
        self._sets_flux = settings.sets_flux and authority is not Authority.SETPOINTS
        self._settings, self._bounds, self._knowledge, self._custom = (
            settings,
            bounds,
            knowledge,
            custom,
        )
        self.flux_m_s, self.gas_m_s = settings.rig.flux_m_s, settings.rig.gas
        self.chosen = self._runner(settings.policy)
        self.trial: Trial | None = None
        self._baseline = self.chosen
        self._temperature_c, self._cleanest = settings.rig.temperature, [math.inf, math.inf]
        """The lowest resistance of the last cycle, and of this one."""
        self._as_filed = self.table()
        self.filed_policy = self._as_filed["policy"]
        self.defaults = {kind: self._defaults(kind) for kind in self.policy_keys()}
        self._start_trial()

    def _runner(self, policy: PolicySettings) -> PolicyRunner:
        return PolicyRunner(
            policy, self._settings, self._bounds, self._knowledge, self._custom, self._sets_flux
        )

    def _start_trial(self) -> None:
        if trial := self._settings.trial:
            from controller.policies.trial import Trial

            constant_flux = self._settings.rig.operation == "constant-flux"
            prices = Prices.of(self._settings)
            per_j = prices.per_j if prices else None
            self.trial = Trial(trial, self.chosen.settings.kind, constant_flux, per_j)
            self._baseline = self._runner(trial.baseline)

    @property
    def running(self) -> PolicyRunner:
        return self._baseline if self.trial and self.trial.runs_baseline else self.chosen

    @property
    def kind(self) -> str:
        return self.running.settings.kind

    @property
    def settings(self) -> ControlSettings:
        """The rig file's, with the operator's changes."""
        return self._settings_with(self.chosen.settings, self.flux_m_s, self.gas_m_s)

    def count(self, cycle: Cycle | None, insight: Insight, is_undisturbed: bool) -> None:
        """Note the membrane's state, and tell the trial, if there is one, of this tick."""
        if cycle:
            self._cleanest = [self._cleanest[1], math.inf]
        if insight.measured_per_m and insight.estimate.valid:
            resistance_per_m = insight.estimate.total_resistance_per_m
            if resistance_per_m < self._cleanest[1]:
                self._cleanest[1], self._temperature_c = resistance_per_m, insight.temperature_c
        if self.trial:
            self.trial.advance(cycle, is_undisturbed)

    def table(self) -> dict[str, Any]:
        """The adjustable settings, as a rig file would spell them."""
        return {
            "policy": self.chosen.settings.as_table(),
            "flux": None if self.flux_m_s is None else FLUX.show(self.flux_m_s),
            "gas": None if self.gas_m_s is None else GAS_RATE.show(self.gas_m_s),
        }

    def policy_keys(self) -> dict[str, tuple[str, ...]]:
        types = BUILT_IN | dict.fromkeys(self._custom, CustomSettings)
        unused = {"kind", "filter_time", "backwash_time", "relax_time", "backwash_every"}
        unused -= self._bounds.as_table().keys()
        return {
            kind: tuple(key for key in settings.model_fields if key not in unused)
            for kind, settings in types.items()
        }

    def used_keys(self) -> dict[str, tuple[str, ...]]:
        """Of each policy's keys and the setpoints, those that act while it is in charge."""
        settings, used = self._settings, {}
        spans = {"flux": self._bounds.flux_m_s, "gas": self._bounds.gas_m_s}
        setpoints = [key for key, span in spans.items() if span and span.low < span.high]
        for kind, keys in self.policy_keys().items():
            if any(kind_conflicts(kind, settings.rig, self._bounds)):
                continue
            policy = self.chosen.settings if kind == self.chosen.settings.kind else _bare(kind)
            idle = chosen_by_policy(policy, settings.limits) | self._of_no_use()
            names = [*(f"policy.{key}" for key in keys), *setpoints]
            used[kind] = tuple(name for name in names if name not in idle)
        return used

    def _of_no_use(self) -> set[str]:
        """The keys that this rig gives no effect under any policy."""
        settings = self._settings
        idle = {"policy.options"}
        idle |= {"policy.flux_threshold"} if settings.rig.operation == "constant-flux" else set()
        idle |= {"policy.net_flux"} if settings.tank or settings.has_demand_tag else set()
        idle |= {"policy.gas"} if self._bounds.gas_m_s is None else set()
        if self._authority is Authority.SETPOINTS:
            idle.add("policy.target_volume")
        if self._authority is not Authority.OBSERVE:
            names = ("flux", "gas", *(f"policy.{key}" for key in self._bounds.as_table()))
            idle |= {name for name in names if settings.unwritten(name.removeprefix("policy."))}
        return idle

    def _defaults(self, kind: str) -> dict[str, Any]:
        policy, bounds = _bare(kind), self._bounds
        timer = fixed_timer(policy, bounds)
        times_s = {
            "filter_time": bounds.filter_time_s.high
            if kind == "tmp-trigger"
            else timer.filter_time_s,
            "relax_time": timer.relax_time_s,
            f"{bounds.clean_phase.label}_time": timer.clean_time_s,
        }
        found = {key: DURATION.show(times_s[key] or 0.0) for key in bounds.time_ranges()}
        more = {
            "backwash_every": timer.backwash_every,
            "hysteresis": getattr(policy, "hysteresis", None),
        }
        return found | {key: value for key, value in more.items() if value is not None}

    def change(self, patch: Mapping[str, Any]) -> None:
        """Apply all of `patch` or, raising InputError, none. Null restores a default."""
        table, policy = self.table(), patch.get("policy")
        if isinstance(policy, Mapping):
            kind = policy.get("kind") or table["policy"]["kind"]
            known = (
                each["policy"] for each in (table, self._as_filed) if each["policy"]["kind"] == kind
            )
            merged = {**next(known, {}), **policy, "kind": kind}
            patch = {
                **patch,
                "policy": {key: value for key, value in merged.items() if value is not None},
            }
        given = {
            key: self._as_filed.get(key) if value is None else value for key, value in patch.items()
        }
        with on_membrane(self._settings.rig.area):
            wanted = Adjustable.parse({**table, **given}, "the change")
        changed = self._settings_with(wanted.policy, wanted.flux, wanted.gas)
        if problems := list(changed.conflicts(self._bounds)) or self._new_obstacles(changed):
            raise rejection(
                "the change", [(key[key[0] == "rig" :], text) for key, text in problems]
            )
        if wanted.policy.as_table() != table["policy"]:
            runner = self._runner(wanted.policy)
            if self.chosen.settings.kind == wanted.policy.kind:
                runner.restore(self.chosen.save())
            self.chosen = runner
        self.flux_m_s, self.gas_m_s = wanted.flux, wanted.gas
        if self.table() != table:
            self._start_trial()

    def _new_obstacles(self, changed: ControlSettings) -> list[tuple[Location, str]]:
        """One that is there already must not bar a change that has nothing to do with it."""
        least_per_m = min(self._cleanest) if min(self._cleanest) < math.inf else 0.0
        cleanest = darcy_tmp_pa(1.0, viscosity_pa_s(self._temperature_c), least_per_m)
        known = list(obstacles(self.settings, self._bounds, cleanest))
        return [each for each in obstacles(changed, self._bounds, cleanest) if each not in known]

    def _settings_with(
        self, policy: PolicySettings, flux_m_s: float | None, gas_m_s: float | None
    ) -> ControlSettings:
        rig = self._settings.rig.model_copy(update={"flux": flux_m_s, "flow": None, "gas": gas_m_s})
        return self._settings.model_copy(update={"rig": rig, "policy": policy})

    def save(self) -> dict[str, Any]:
        return {
            "as_filed": self._as_filed,
            "in_force": self.table(),
            "policy": self.chosen.save(),
            "trial": self.trial and {"design": self._trial_design(), "pairs": self.trial.save()},
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """An operator's change lasts until that same setting is edited in the rig file."""
        kept = {
            key: value
            for key, value in saved["in_force"].items()
            if value != self._as_filed[key] == saved["as_filed"][key]
        }
        if "policy" in kept:  # a key that the operator took out stays out
            same_kind = kept["policy"]["kind"] == self._as_filed["policy"]["kind"]
            kept["policy"] = {
                **dict.fromkeys(self._as_filed["policy"] if same_kind else ()),
                **kept["policy"],
            }
        refusals = []
        for key, value in kept.items():
            try:
                self.change({key: value})
            except InputError as error:
                refusals.append(error)
        if saved["in_force"]["policy"]["kind"] == self.chosen.settings.kind:
            self.chosen.restore(saved["policy"])
        same_trial = saved["trial"] and saved["trial"]["design"] == self._trial_design()
        if self.trial and same_trial and saved["in_force"] == self.table():
            self.trial.restore(saved["trial"]["pairs"])
        if refusals:
            raise refusals[0]

    def _trial_design(self) -> list[Any] | None:
        trial = self._settings.trial
        if trial is None:
            return None
        return [trial.baseline.as_table(), trial.block, trial.settle, trial.seed]
