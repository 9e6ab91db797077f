"""The `[policy]` and `[trial]` sections."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from controller.settings.quantities import Delay, Duration, Flux, GasRate, Pressure, Quantity
from controller.settings.rig import Count, Permeability
from controller.settings.tables import Settings, invalid, suggestion
from controller.settings.units import HOUR, MINUTE


class PolicySettings(Settings):
    """The keys of every policy. The times also set the timer that it falls back to."""

    kind: str
    """The policy: `timer`, `tmp-trigger`, `singular-arc`, `threshold-sparging`, `adaptive`,
    `least-energy` or `least-cost`. Name your own as `"file.py:Class"` or `"package.module:Class"`.
    Default: `timer`."""
    filter_time: Duration | None = None
    """The timer's filtration time. Every policy falls back to this timer when it cannot decide.
    Under `tmp-trigger`, a time that you give is the longest filtration. Default: 10 min."""
    backwash_time: Duration | None = None
    """The length of a backwash. Default: 45 s."""
    relax_time: Duration | None = None
    """The length of a relaxation. Give this key or `backwash_time`, or both in a mixed cycle.
    Default: 60 s."""
    target_volume: Annotated[float, Quantity("m", "L/m^2")] | None = None
    """The net permeate of one batch, such as `"40 L/m2"`. mbrctl stops the pump at this volume.
    Choosing automatic begins a new batch, even after an edit of this key."""
    backwash_every: Count | None = None
    """Makes a mixed cycle. With 4, the rig relaxes after three filtrations and backwashes after the
    fourth. Default: 4 if `limits.backwash_every` is given, or else no mixed cycle."""

    def as_table(self) -> dict[str, Any]:
        return {"kind": self.kind, **super().as_table()}


class TimerSettings(PolicySettings):
    kind: Literal["timer"] = "timer"


class TmpTriggerSettings(PolicySettings):
    kind: Literal["tmp-trigger"] = "tmp-trigger"
    tmp_trigger: Pressure | None = None
    """The rig cleans when TMP reaches this value, which must be below `limits.tmp_max`."""
    tmp_rise: Pressure | None = None
    """The rig cleans when TMP has risen by this much within the cycle. Default: a rise of 20%,
    unless `tmp_trigger` is given."""


class SingularArcSettings(PolicySettings):
    kind: Literal["singular-arc"] = "singular-arc"


class ThresholdSpargingSettings(PolicySettings):
    kind: Literal["threshold-sparging"] = "threshold-sparging"
    flux_threshold: Flux | None = None
    """At constant TMP, the timer's cycles begin when the flux has fallen to this value."""
    permeability_threshold: Permeability | None = None
    """In place of `flux_threshold`, the permeability at 20 °C at which the cycles begin. A
    constant-flux rig needs this form. Default: 70% of the best permeability seen."""
    hysteresis: float = Field(default=0.1, gt=0, le=1)
    """Filtration runs on without a pause again once it ends this far above the threshold. 0.1 means
    10%."""
    gas: GasRate | None = None
    """The sparging rate. Default: `rig.gas`."""

    @model_validator(mode="after")
    def _one_threshold(self) -> Self:
        if self.flux_threshold and self.permeability_threshold:
            raise invalid([(("flux_threshold",), "give this or permeability_threshold, not both")])
        return self


class AdaptiveSettings(PolicySettings):
    kind: Literal["adaptive"] = "adaptive"


class DutySettings(PolicySettings):
    """Of a policy that chooses gas and flux, to deliver a demand under a ceiling."""

    net_flux: Flux | None = None
    """The demand, with backwash water deducted. A `[tank]` or a `demand` tag replaces this key. The
    policy aims 0.2% above the demand, or 0.6% on a rig that never rests, where the flow meter's
    zero cannot be seen. The rig delivers more only if even the lowest approved flux gives more."""
    tmp_ceiling: Pressure
    """The highest TMP that the policy allows in filtration, as the gauge shows it. The ceiling must
    be below `limits.tmp_max`."""


class LeastCostSettings(DutySettings):
    kind: Literal["least-cost"] = "least-cost"


class LeastEnergySettings(DutySettings):
    kind: Literal["least-energy"] = "least-energy"
    irreversible_growth_max: Annotated[float, Quantity("1/m/s", "1/m/d")] | None = None
    """The fastest growth of lasting fouling that you accept, such as `"5e10 1/m/d"`. While the
    growth is faster, the policy uses more air to hold TMP lower. Default: no limit."""


class CustomSettings(PolicySettings):
    """A user's own policy: `kind` is `file.py:Class` or `module:Class`."""

    options: dict[str, Any] = Field(default_factory=dict)
    """Any keys and values, which your class gets as `setup.options`."""


BUILT_IN: dict[str, type[PolicySettings]] = {
    "timer": TimerSettings,
    "tmp-trigger": TmpTriggerSettings,
    "singular-arc": SingularArcSettings,
    "threshold-sparging": ThresholdSpargingSettings,
    "adaptive": AdaptiveSettings,
    "least-energy": LeastEnergySettings,
    "least-cost": LeastCostSettings,
}


def _by_kind(table: object) -> PolicySettings:
    if isinstance(table, PolicySettings):
        return table
    if not isinstance(table, Mapping):
        raise ValueError("must be a table of keys and values")
    kind = str(table.get("kind", "timer"))
    if ":" in kind:
        return CustomSettings.model_validate(table)
    if kind not in BUILT_IN:
        raise invalid([(("kind",), f"unknown policy {kind!r}; {suggestion(kind, BUILT_IN)}")])
    return BUILT_IN[kind].model_validate({**table, "kind": kind})


AnyPolicy = Annotated[
    PolicySettings, PlainValidator(_by_kind), PlainSerializer(PolicySettings.as_table)
]


class TrialSettings(Settings):
    """Alternate `[policy]` with `baseline`, in pairs of blocks whose order is drawn at random."""

    baseline: AnyPolicy
    """The policy to compare with, in the keys of `[policy]`, such as
    `{ kind = "timer", filter_time = "10 min" }`."""
    block: Duration = 2 * HOUR
    """The length of each policy's turn."""
    settle: Delay = 20 * MINUTE
    """The start of each turn that is not counted. Choose a time longer than the cake takes to
    adjust."""
    seed: int = 0
    """Draws the order of the two policies within each pair of turns."""

    @model_validator(mode="after")
    def _something_left_to_measure(self) -> Self:
        if self.settle >= self.block:
            raise invalid([(("settle",), "must be shorter than block")])
        return self
