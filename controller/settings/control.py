"""The sections that the step needs, and what follows from them together."""

from collections.abc import Iterator
from typing import Any, Self, get_args

from pydantic import Field, ModelWrapValidatorHandler, model_validator

from controller.records import CleanKind
from controller.settings.bounds import Bounds, bounds_of, is_mixed
from controller.settings.chemical_cleaning import ChemicalCleaningSettings, CostSettings
from controller.settings.conflicts import policy_conflicts, rig_conflicts
from controller.settings.experiment import ExperimentSettings
from controller.settings.model import ModelSettings
from controller.settings.policy import (
    AnyPolicy,
    LeastCostSettings,
    PolicySettings,
    TimerSettings,
    TrialSettings,
)
from controller.settings.quantities import (
    AREA,
    on_membrane,
)
from controller.settings.rig import (
    BlowerSettings,
    EnergySettings,
    LimitSettings,
    RigSettings,
    TankSettings,
)
from controller.settings.tables import Location, Settings
from controller.settings.units import LMH
from controller.signals import BACKWASH, RELAX, Phase

_IDLE_SHARE = 0.1  # of the usual flux


class ControlSettings(Settings):
    """The part of a rig file that decides how the rig is run."""

    rig: RigSettings
    """The membrane train and its usual operating point. This is the only section that every rig
    file needs."""
    model: ModelSettings = Field(default_factory=ModelSettings)
    """What is already known of the membrane and its cake. `mbrctl fit` prints this section, ready
    to paste. The estimator starts from the first six keys, and learns any that are left out. The
    other keys describe a simulated plant, and default to the values in the model's paper."""
    policy: AnyPolicy = Field(default_factory=TimerSettings)
    """The policy decides how long to filter and to clean, and may set the flux and the air scour.
    Every policy takes the keys of the first table."""
    trial: TrialSettings | None = None
    """A trial alternates `[policy]` with a baseline on your own rig, and measures the
    difference."""
    limits: LimitSettings = Field(default_factory=LimitSettings)
    """The ranges that you approve. The guard holds every policy and every operator to them, and the
    API cannot change them. A default range of times widens to include the policy's own times. Times
    are kept to the nearest `rig.period`."""
    energy: EnergySettings = Field(default_factory=EnergySettings)
    """How mbrctl calculates electricity from flows and pressures. Where a power meter is mapped,
    its reading counts instead."""
    tank: TankSettings | None = None
    """The tank that the membrane draws from. With a PLC, this section needs the `level` tag."""
    blower: BlowerSettings | None = None
    """A fixed-speed blower, which gives a lower mean air scour by pulsing. The PLC gets the times
    through the tags `gas_on_time_setpoint` and `gas_off_time_setpoint`."""
    chemical_cleaning: ChemicalCleaningSettings = Field(default_factory=ChemicalCleaningSettings)
    """The rig's chemical cleans (CIP). The dose of a clean is its chlorine times its duration."""
    cost: CostSettings | None = None
    """Prices, as plain numbers in one currency. The `least-cost` policy needs this section."""
    experiment: ExperimentSettings = Field(default_factory=ExperimentSettings)
    """Settings for `mbrctl experiment`. Every value must lie within `[limits]`."""

    @model_validator(mode="wrap")
    @classmethod
    def _with_its_area(cls, table: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        try:
            area_m2 = AREA.parse(table["rig"]["area"])
        except (LookupError, TypeError, ValueError):
            area_m2 = 1.0  # the area's own problem is reported
        with on_membrane(area_m2):
            return handler(table)

    @property
    def policies(self) -> dict[Location, PolicySettings]:
        """Each policy in the file, by its key."""
        named: dict[Location, PolicySettings] = {("policy",): self.policy}
        return named | ({("trial", "baseline"): self.trial.baseline} if self.trial else {})

    @property
    def clean_phase(self) -> Phase:
        """The pump is reversed only where the file says, in some way, that it can be."""
        if self.rig.cleaning:
            return BACKWASH if self.rig.cleaning == "backwash" else RELAX
        if is_mixed(self.limits, self.policies.values()):
            return BACKWASH
        if self.policy.relax_time or self.policy.backwash_time:
            return RELAX if self.policy.relax_time else BACKWASH
        if self.limits.relax_time and not self.limits.backwash_time:
            return RELAX
        return BACKWASH if self.rig.backwash_flux_m_s or self.limits.backwash_time else RELAX

    @property
    def follow_s(self) -> float:
        """How long pump and instruments may take to answer: never less than three samples."""
        return max(self.limits.follow_time, 2.5 * self.rig.period)

    @property
    def glitch_s(self) -> float:
        """How long filtration may go on with a bad signal: never less than one sample."""
        return max(self.limits.stale_time, 1.2 * self.rig.period)

    @property
    def idle_flux_m_s(self) -> float:
        """A flux below this is a meter's zero, and no sign of a running pump."""
        return _IDLE_SHARE * (self.rig.flux_m_s or 5 * LMH)

    @property
    def running_flux_m_s(self) -> float:
        """A flux above this shows a running pump, whatever else is reported."""
        return 3.0 * self.idle_flux_m_s

    def unwritten(self, key: str) -> str | None:
        """Why the PLC never gets what this adjustable key sets, if it does not."""
        return None

    def has_output(self, key: str) -> bool:
        """Whether a tag for the flux or the gas is mapped, whatever the authority."""
        return True

    @property
    def sets_flux(self) -> bool:
        """Whether a policy's flux counts, if only as advice."""
        return True

    @property
    def has_demand_tag(self) -> bool:
        return False

    @property
    def has_clean_request(self) -> bool:
        """Whether there is an output that asks for a maintenance clean."""
        return self.chemical_cleaning.maintenance is not None

    @property
    def declared_cleans_utc_s(self) -> list[float]:
        return []

    def bounds(self) -> Bounds:
        return bounds_of(self.rig, self.limits, self.policies.values(), self.clean_phase)

    def conflicts(self, bounds: Bounds) -> Iterator[tuple[Location, str]]:
        """What is valid in its own section, but not beside the others or within `bounds`."""
        yield from rig_conflicts(self.rig, self.limits, self.blower, bounds)
        yield from ((("experiment", *key), text) for key, text in self.experiment.conflicts(bounds))
        has_demand = self.tank is not None or self.has_demand_tag
        needs_demand = self.sets_flux and self.limits.flux is not None and not has_demand
        for section, policy in self.policies.items():
            for key, text in policy_conflicts(policy, self.rig, bounds, needs_demand):
                yield (*section, *key), text
        tolerance = self.cost.chlorine_tolerance if self.cost else None
        for kind in get_args(CleanKind):
            recipe = self.chemical_cleaning.recipe(kind)
            if tolerance and recipe and recipe.dose_kg_s_m3 > tolerance:
                why = "one such clean passes cost.chlorine_tolerance; check both units"
                yield ("chemical_cleaning", kind, "chlorine"), why
        if any(isinstance(policy, LeastCostSettings) for policy in self.policies.values()):
            if not (self.limits.gas or self.limits.gas_steps or bounds.gas_m_s is None):
                yield ("limits", "gas"), "is missing: least-cost chooses the gas within this range"
            if self.cost is None:
                yield ("cost",), "is missing: least-cost needs at least electricity_per_kwh"
            if self.chemical_cleaning.maintenance is None:
                why = "is missing: least-cost needs its duration and interval"
                yield ("chemical_cleaning", "maintenance"), why
