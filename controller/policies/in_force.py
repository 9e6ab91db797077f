"""The policy and setpoints in force: the rig file's, as trial and operator have changed them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from controller.estimation.knowledge import Knowledge
from controller.policies.protocol import PolicyFactory
from controller.policies.runner import PolicyRunner
from controller.settings.control import Bounds, ControlSettings
from controller.settings.policy import BUILT_IN, AnyPolicy, CustomSettings, PolicySettings
from controller.settings.quantities import FLUX, GAS_RATE, Flux, GasRate
from controller.settings.tables import Settings, rejection

if TYPE_CHECKING:
    from controller.policies.trial import Trial


class Adjustable(Settings):
    """What an operator may change while the service runs."""

    policy: AnyPolicy
    flux: Flux | None = None
    gas: GasRate | None = None


class Regime:
    def __init__(
        self,
        settings: ControlSettings,
        bounds: Bounds,
        knowledge: Knowledge,
        custom: Mapping[str, PolicyFactory],
    ) -> None:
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
        self._as_filed = self.table()
        self._start_trial()

    def _runner(self, policy: PolicySettings) -> PolicyRunner:
        return PolicyRunner(policy, self._settings, self._bounds, self._knowledge, self._custom)

    def _start_trial(self) -> None:
        if trial := self._settings.trial:
            from controller.policies.trial import Trial

            constant_flux = self._settings.rig.operation == "constant-flux"
            self.trial = Trial(trial, self.chosen.settings.kind, constant_flux)
            self._baseline = self._runner(trial.baseline)

    @property
    def running(self) -> PolicyRunner:
        return self._baseline if self.trial and self.trial.runs_baseline else self.chosen

    def table(self) -> dict[str, Any]:
        """The adjustable settings, as a rig file would spell them."""
        return {
            "policy": self.chosen.settings.as_table(),
            "flux": None if self.flux_m_s is None else FLUX.show(self.flux_m_s),
            "gas": None if self.gas_m_s is None else GAS_RATE.show(self.gas_m_s),
        }

    def policy_keys(self) -> dict[str, tuple[str, ...]]:
        types = BUILT_IN | dict.fromkeys(self._custom, CustomSettings)
        unused = {"kind", "backwash_time", "relax_time"} - {
            f"{self._bounds.clean_phase.label}_time"
        }
        return {
            kind: tuple(key for key in settings.model_fields if key not in unused)
            for kind, settings in types.items()
        }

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
        wanted = Adjustable.parse({**table, **given}, "the change")
        rig = self._settings.rig.model_copy(
            update={"flux": wanted.flux, "flow": None, "gas": wanted.gas}
        )
        changed = self._settings.model_copy(update={"rig": rig, "policy": wanted.policy})
        if problems := list(changed.conflicts(self._bounds)):
            raise rejection(
                "the change", [(key[key[0] == "rig" :], text) for key, text in problems]
            )
        if wanted.policy.as_table() != table["policy"]:
            earlier, self.chosen = self.chosen, self._runner(wanted.policy)
            if earlier.settings.kind == wanted.policy.kind:
                self.chosen.restore(earlier.save())
        self.flux_m_s, self.gas_m_s = wanted.flux, wanted.gas
        if self.table() != table:
            self._start_trial()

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
        if kept:
            self.change(kept)
        if saved["in_force"]["policy"]["kind"] == self.chosen.settings.kind:
            self.chosen.restore(saved["policy"])
        same_trial = saved["trial"] and saved["trial"]["design"] == self._trial_design()
        if self.trial and same_trial and saved["in_force"] == self.table():
            self.trial.restore(saved["trial"]["pairs"])

    def _trial_design(self) -> list[Any] | None:
        trial = self._settings.trial
        if trial is None:
            return None
        return [trial.baseline.as_table(), trial.block, trial.settle, trial.seed]
