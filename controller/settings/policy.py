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
    filter_time: Duration | None = None
    backwash_time: Duration | None = None
    relax_time: Duration | None = None
    target_volume: Annotated[float, Quantity("m", "L/m^2")] | None = None
    backwash_every: Count | None = None

    def as_table(self) -> dict[str, Any]:
        return {"kind": self.kind, **super().as_table()}


class TimerSettings(PolicySettings):
    kind: Literal["timer"] = "timer"


class TmpTriggerSettings(PolicySettings):
    kind: Literal["tmp-trigger"] = "tmp-trigger"
    tmp_trigger: Pressure | None = None
    tmp_rise: Pressure | None = None


class SingularArcSettings(PolicySettings):
    kind: Literal["singular-arc"] = "singular-arc"


class ThresholdSpargingSettings(PolicySettings):
    kind: Literal["threshold-sparging"] = "threshold-sparging"
    flux_threshold: Flux | None = None
    permeability_threshold: Permeability | None = None
    hysteresis: float = Field(default=0.1, gt=0, le=1)
    gas: GasRate | None = None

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
    tmp_ceiling: Pressure


class LeastCostSettings(DutySettings):
    kind: Literal["least-cost"] = "least-cost"


class LeastEnergySettings(DutySettings):
    kind: Literal["least-energy"] = "least-energy"
    irreversible_growth_max: Annotated[float, Quantity("1/m/s", "1/m/d")] | None = None


class CustomSettings(PolicySettings):
    """A user's own policy: `kind` is `file.py:Class` or `module:Class`."""

    options: dict[str, Any] = Field(default_factory=dict)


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
    block: Duration = 2 * HOUR
    settle: Delay = 20 * MINUTE
    seed: int = 0

    @model_validator(mode="after")
    def _something_left_to_measure(self) -> Self:
        if self.settle >= self.block:
            raise invalid([(("settle",), "must be shorter than block")])
        return self
