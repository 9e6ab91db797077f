"""The ranges that a rig file approves, with their defaults filled in."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from controller.settings.policy import PolicySettings, ThresholdSpargingSettings
from controller.settings.quantities import DURATION, FLUX, GAS_RATE, PRESSURE, Range
from controller.settings.rig import LimitSettings, RigSettings
from controller.settings.units import HOUR, MBAR, MINUTE
from controller.signals import BACKWASH, RELAX, Phase

USUAL_FILTER_TIME_S = 600.0
USUAL_CLEAN_TIME_S = {BACKWASH: 45.0, RELAX: 60.0}
USUAL_BACKWASH_EVERY = 4
_DEFAULT_FILTER_RANGE_S = Range(MINUTE, 4 * HOUR)
_DEFAULT_CLEAN_RANGE_S = {BACKWASH: Range(5.0, 5 * MINUTE), RELAX: Range(5.0, HOUR)}
_DEFAULT_EVERY_RANGE = Range(1, 100)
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

    @property
    def cleans(self) -> bool:
        return self.filter_time_s.low < math.inf

    @property
    def relaxes(self) -> bool:
        """Whether a pump that the PLC has turned off may be a relaxation."""
        return self.cleans and (self.clean_phase is RELAX or self.relax_time_s is not None)

    def time_ranges(self) -> dict[str, Range]:
        """By the policy's key, each time that this rig's cycle has."""
        times = {
            "filter_time": self.filter_time_s,
            f"{self.clean_phase.label}_time": self.clean_time_s,
        }
        return (
            times | ({"relax_time": self.relax_time_s} if self.relax_time_s else {})
            if self.cleans
            else {}
        )

    def as_table(self) -> dict[str, Any]:
        spans = {key: (span, DURATION) for key, span in self.time_ranges().items()} | {
            key: (span, unit)
            for key, span, unit in (("flux", self.flux_m_s, FLUX), ("gas", self.gas_m_s, GAS_RATE))
            if span
        }
        return {
            "tmp_max": PRESSURE.show(self.tmp_max_pa),
            "backwash_tmp_max": PRESSURE.show(self.backwash_tmp_max_pa),
            **{key: [*map(unit.show, span)] for key, (span, unit) in spans.items()},
            **({"backwash_every": [*self.backwash_every]} if self.backwash_every else {}),
        }


def is_mixed(limits: LimitSettings, policies: Collection[PolicySettings]) -> bool:
    return bool(limits.backwash_every or any(policy.backwash_every for policy in policies))


def bounds_of(
    rig: RigSettings, limits: LimitSettings, policies: Collection[PolicySettings], phase: Phase
) -> Bounds:
    def times_s(cleaning: Phase) -> Range:
        key = f"{cleaning.label}_time"
        in_use = (getattr(policy, key) for policy in policies)
        return _range(getattr(limits, key), _DEFAULT_CLEAN_RANGE_S[cleaning], *in_use)

    filter_s = _range(
        limits.filter_time, _DEFAULT_FILTER_RANGE_S, *(p.filter_time for p in policies)
    )
    every = _range(
        limits.backwash_every, _DEFAULT_EVERY_RANGE, *(p.backwash_every for p in policies)
    )
    sparging = (p.gas for p in policies if isinstance(p, ThresholdSpargingSettings))
    mixed = phase is BACKWASH and is_mixed(limits, policies)
    tmp_max_pa = limits.tmp_max or _DEFAULT_TMP_MAX_PA[rig.operation]
    return Bounds(
        tmp_max_pa=tmp_max_pa,
        backwash_tmp_max_pa=limits.backwash_tmp_max or tmp_max_pa,
        clean_phase=phase,
        filter_time_s=Range(math.inf, math.inf) if rig.cleaning == "none" else filter_s,
        clean_time_s=times_s(phase),
        clean_time_is_free=getattr(limits, f"{phase.label}_time") is not None,
        flux_m_s=_span(limits.flux or (rig.flux_m_s,)),
        gas_m_s=_span(limits.gas or limits.gas_steps or (rig.gas, *sparging)),
        relax_time_s=times_s(RELAX) if mixed else None,
        backwash_every=every if mixed else None,
    )


def _span(values: Collection[float | None]) -> Range | None:
    ends = [value for value in values if value is not None]
    return Range(min(ends), max(ends)) if ends else None


def _range(given: tuple[float, float] | None, default: Range, *in_use: float | None) -> Range:
    """The range that was given, or else the default, widened to the values that the file uses."""
    return _span(given or (*default, *in_use)) or default
