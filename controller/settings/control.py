"""The sections that the step needs, and what follows from them together."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pydantic import Field

from controller.settings.model import ModelSettings
from controller.settings.policy import (
    AnyPolicy,
    LeastEnergySettings,
    PolicySettings,
    ThresholdSpargingSettings,
    TimerSettings,
    TmpTriggerSettings,
    TrialSettings,
)
from controller.settings.quantities import DURATION, FLUX, GAS_RATE, PRESSURE, Quantity, Range
from controller.settings.rig import (
    BlowerSettings,
    EnergySettings,
    LimitSettings,
    RigSettings,
    TankSettings,
)
from controller.settings.tables import Location, Settings
from controller.settings.units import HOUR, LMH, MBAR, MINUTE
from controller.signals import BACKWASH, RELAX, Phase

USUAL_FILTER_TIME_S = 600.0
USUAL_CLEAN_TIME_S = {BACKWASH: 45.0, RELAX: 60.0}
_DEFAULT_FILTER_RANGE_S = Range(MINUTE, 4 * HOUR)
_DEFAULT_CLEAN_RANGE_S = {BACKWASH: Range(5.0, 5 * MINUTE), RELAX: Range(5.0, HOUR)}
_IDLE_SHARE = 0.1  # of the usual flux
_DEFAULT_TMP_MAX_PA = {"constant-flux": 600 * MBAR, "constant-tmp": 2000 * MBAR}


@dataclass(frozen=True)
class Bounds:
    """`[limits]` with its defaults filled in. Flux and gas are None where nothing may be set."""

    tmp_max_pa: float
    backwash_tmp_max_pa: float
    clean_phase: Phase
    filter_time_s: Range
    clean_time_s: Range
    clean_time_is_free: bool
    """Whether the rig file gives a range for it, and so lets a policy choose."""
    flux_m_s: Range | None
    gas_m_s: Range | None
    relax_time_s: Range | None = None
    """In a mixed cycle, whose `clean_phase` is the backwash."""
    backwash_every: Range | None = None

    def as_table(self) -> dict[str, Any]:
        spans = {
            "filter_time": (self.filter_time_s, DURATION),
            f"{self.clean_phase.label}_time": (self.clean_time_s, DURATION),
            "flux": (self.flux_m_s, FLUX),
            "gas": (self.gas_m_s, GAS_RATE),
        }
        return {
            "tmp_max": PRESSURE.show(self.tmp_max_pa),
            "backwash_tmp_max": PRESSURE.show(self.backwash_tmp_max_pa),
            **{key: [*map(unit.show, span)] for key, (span, unit) in spans.items() if span},
        }


def _range(
    given: tuple[float, float] | None, default: Range | None, *in_use: float | None
) -> Range | None:
    """The range that was given, or else the default, widened to the values that the file uses."""
    ends = given or [value for value in (*(default or ()), *in_use) if value is not None]
    return Range(min(ends), max(ends)) if ends else None


class ControlSettings(Settings):
    """The part of a rig file that decides how the rig is run."""

    rig: RigSettings
    model: ModelSettings = Field(default_factory=ModelSettings)
    policy: AnyPolicy = Field(default_factory=TimerSettings)
    trial: TrialSettings | None = None
    limits: LimitSettings = Field(default_factory=LimitSettings)
    energy: EnergySettings = Field(default_factory=EnergySettings)
    tank: TankSettings | None = None
    blower: BlowerSettings | None = None

    @property
    def policies(self) -> dict[Location, PolicySettings]:
        """Each policy in the file, by its key."""
        named: dict[Location, PolicySettings] = {("policy",): self.policy}
        return named | ({("trial", "baseline"): self.trial.baseline} if self.trial else {})

    @property
    def clean_phase(self) -> Phase:
        """The pump is reversed only where the file says, in some way, that it can be."""
        if self.rig.cleaning:
            return Phase[self.rig.cleaning.upper()]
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

    def bounds(self) -> Bounds:
        rig, limits, phase = self.rig, self.limits, self.clean_phase
        policies = self.policies.values()
        clean_times = limits.backwash_time if phase is BACKWASH else limits.relax_time
        filter_time_s = _range(
            limits.filter_time, _DEFAULT_FILTER_RANGE_S, *(p.filter_time for p in policies)
        )
        clean_time_s = _range(
            clean_times,
            _DEFAULT_CLEAN_RANGE_S[phase],
            *(p.backwash_time or p.relax_time for p in policies),
        )
        assert filter_time_s is not None
        assert clean_time_s is not None
        sparging = (p.gas for p in policies if isinstance(p, ThresholdSpargingSettings))
        tmp_max_pa = limits.tmp_max or _DEFAULT_TMP_MAX_PA[rig.operation]
        return Bounds(
            tmp_max_pa=tmp_max_pa,
            backwash_tmp_max_pa=limits.backwash_tmp_max or tmp_max_pa,
            clean_phase=phase,
            filter_time_s=filter_time_s,
            clean_time_s=clean_time_s,
            clean_time_is_free=clean_times is not None,
            flux_m_s=_range(limits.flux, None, rig.flux_m_s),
            gas_m_s=_range(limits.gas, None, rig.gas, *sparging),
        )

    def conflicts(self, bounds: Bounds) -> Iterator[tuple[Location, str]]:
        """What is valid in its own section, but not beside the others or within `bounds`."""
        yield from _outside(("rig", "flux"), self.rig.flux_m_s, bounds.flux_m_s, FLUX)
        yield from _outside(("rig", "gas"), self.rig.gas, bounds.gas_m_s, GAS_RATE)
        if self.rig.tmp and self.rig.tmp >= bounds.tmp_max_pa:
            yield ("rig", "tmp"), _above_trip(bounds)
        for section, policy in self.policies.items():
            for key, text in self._policy_conflicts(policy, bounds):
                yield (*section, *key), text

    def _policy_conflicts(
        self, policy: PolicySettings, bounds: Bounds
    ) -> Iterator[tuple[Location, str]]:
        cleaning = bounds.clean_phase.label
        yield from _outside(("filter_time",), policy.filter_time, bounds.filter_time_s, DURATION)
        for key in ("backwash_time", "relax_time"):
            if key == f"{cleaning}_time":
                yield from _outside((key,), getattr(policy, key), bounds.clean_time_s, DURATION)
            elif getattr(policy, key):
                yield (key,), f"this rig is set to {cleaning}; give {cleaning}_time instead"
        needs_constant_flux = ("tmp-trigger", "singular-arc", "least-energy")
        if policy.kind in needs_constant_flux and self.rig.operation != "constant-flux":
            yield (
                ("kind",),
                f"{policy.kind} needs a constant-flux rig; at constant TMP use adaptive",
            )
        if policy.kind == "singular-arc" and bounds.clean_phase is not BACKWASH:
            yield ("kind",), "singular-arc needs a backwash: give backwash_time, or use adaptive"
        if (
            isinstance(policy, TmpTriggerSettings)
            and (policy.tmp_trigger or 0) >= bounds.tmp_max_pa
        ):
            yield ("tmp_trigger",), _above_trip(bounds)
        if isinstance(policy, ThresholdSpargingSettings):
            yield from _outside(("gas",), policy.gas, bounds.gas_m_s, GAS_RATE)
            if policy.flux_threshold and self.rig.operation == "constant-flux":
                yield (
                    ("flux_threshold",),
                    "a constant flux never falls: give permeability_threshold",
                )
        if isinstance(policy, LeastEnergySettings):
            yield from _least_energy_conflicts(policy, bounds)


def _least_energy_conflicts(
    policy: LeastEnergySettings, bounds: Bounds
) -> Iterator[tuple[Location, str]]:
    if policy.tmp_ceiling >= bounds.tmp_max_pa:
        yield ("tmp_ceiling",), _above_trip(bounds)
    if bounds.flux_m_s is None or bounds.gas_m_s is None:
        yield ("kind",), "least-energy needs the ranges limits.flux and limits.gas"


def _above_trip(bounds: Bounds) -> str:
    return f"must be below limits.tmp_max, which is {PRESSURE.show(bounds.tmp_max_pa)}"


def _outside(
    key: Location, value: float | None, span: Range | None, unit: Quantity
) -> Iterator[tuple[Location, str]]:
    if value is None:
        return
    if span is None:
        yield key, "the rig file approves no range for this: give one in [limits]"
    elif not span.holds(value):
        low, high = map(unit.show, span)
        yield key, f"{unit.show(value)} is outside the approved range, {low} to {high}"
