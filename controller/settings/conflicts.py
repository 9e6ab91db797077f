"""What is valid in its own section of a rig file, but not beside the others."""

from collections.abc import Iterator

from controller.settings.bounds import Bounds
from controller.settings.policy import (
    DutySettings,
    PolicySettings,
    ThresholdSpargingSettings,
    TmpTriggerSettings,
)
from controller.settings.quantities import DURATION, FLUX, GAS_RATE, PRESSURE, Quantity, Range
from controller.settings.rig import BlowerSettings, LimitSettings, RigSettings
from controller.settings.tables import Location
from controller.settings.units import MINUTE
from controller.signals import BACKWASH

Problems = Iterator[tuple[Location, str]]

_NEED_CONSTANT_FLUX = ("tmp-trigger", "singular-arc", "least-energy", "least-cost")
_NEED_CLEANING = ("tmp-trigger", "singular-arc", "threshold-sparging", "adaptive")


def rig_conflicts(
    rig: RigSettings, limits: LimitSettings, blower: BlowerSettings | None, bounds: Bounds
) -> Problems:
    yield from outside(("rig", "flux"), rig.flux_m_s, bounds.flux_m_s, FLUX)
    yield from outside(("rig", "gas"), rig.gas, bounds.gas_m_s, GAS_RATE)
    for step_m_s in limits.gas_steps or ():
        yield from outside(("limits", "gas_steps"), step_m_s, bounds.gas_m_s, GAS_RATE)
    if rig.tmp and rig.tmp >= bounds.tmp_max_pa:
        yield ("rig", "tmp"), above_trip(bounds)
    if limits.backwash_every and not bounds.backwash_every:
        yield ("limits", "backwash_every"), _not_mixed(rig)
    if blower and bounds.gas_m_s and not Range(0.0, blower.rate).holds(bounds.gas_m_s.high):
        highest = GAS_RATE.show(bounds.gas_m_s.high)
        yield ("blower", "rate"), f"is below the highest approved gas rate, {highest}"


def policy_conflicts(
    policy: PolicySettings, rig: RigSettings, bounds: Bounds, needs_demand: bool
) -> Problems:
    """`needs_demand`: whether a flux is to be chosen, and no tank or tag says what is asked for."""
    yield from _cycle_conflicts(policy, rig, bounds)
    yield from kind_conflicts(policy.kind, rig, bounds)
    if isinstance(policy, TmpTriggerSettings) and (policy.tmp_trigger or 0) >= bounds.tmp_max_pa:
        yield ("tmp_trigger",), above_trip(bounds)
    if isinstance(policy, ThresholdSpargingSettings):
        yield from outside(("gas",), policy.gas, bounds.gas_m_s, GAS_RATE)
        if policy.flux_threshold and rig.operation == "constant-flux":
            yield ("flux_threshold",), "a constant flux never falls: give permeability_threshold"
    if isinstance(policy, DutySettings):
        if policy.tmp_ceiling >= bounds.tmp_max_pa:
            yield ("tmp_ceiling",), above_trip(bounds)
        if bounds.gas_m_s is None:
            yield ("kind",), f"{policy.kind} needs the range limits.gas"
        if needs_demand and policy.net_flux is None:
            yield ("net_flux",), "is missing; give it, or a [tank] or a demand tag to follow"


def kind_conflicts(kind: str, rig: RigSettings, bounds: Bounds) -> Problems:
    if kind in _NEED_CONSTANT_FLUX and rig.operation != "constant-flux":
        yield ("kind",), f"{kind} needs a constant-flux rig; at constant TMP use adaptive"
    if kind in _NEED_CLEANING and not bounds.cleans:
        yield ("kind",), f"{kind} chooses when to clean, which this rig never does; use timer"
    elif kind == "singular-arc" and bounds.clean_phase is not BACKWASH:
        yield ("kind",), "singular-arc needs a backwash: give backwash_time, or use adaptive"
    elif kind == "singular-arc" and bounds.backwash_every:
        yield ("kind",), "singular-arc cannot run a mixed cycle; use adaptive"


def _cycle_conflicts(policy: PolicySettings, rig: RigSettings, bounds: Bounds) -> Problems:
    ranges, every = bounds.time_ranges(), policy.backwash_every
    for key in ("filter_time", "backwash_time", "relax_time"):
        if key in ranges:
            yield from outside((key,), getattr(policy, key), ranges[key], DURATION)
        elif getattr(policy, key) and not bounds.cleans:
            yield (key,), 'rig.cleaning is "none"; remove one of the two'
        elif getattr(policy, key) and policy.backwash_time and policy.relax_time:
            yield (
                ("relax_time",),
                "give backwash_time or relax_time, not both, or backwash_every too",
            )
        elif getattr(policy, key):
            cleaning = bounds.clean_phase.label
            yield (key,), f"this rig is set to {cleaning}; give {cleaning}_time instead"
    if every and not bounds.backwash_every:
        yield ("backwash_every",), _not_mixed(rig)
    elif every and bounds.backwash_every and not bounds.backwash_every.holds(every):
        low, high = bounds.backwash_every
        yield ("backwash_every",), f"{every} is outside the approved range, {low} to {high}"


def _not_mixed(rig: RigSettings) -> str:
    if rig.cleaning in ("relax", "none"):
        return f'needs a backwash, but rig.cleaning is "{rig.cleaning}"'
    return "the rig file approves no mixed cycle: give limits.backwash_every"


def above_trip(bounds: Bounds) -> str:
    return f"must be below limits.tmp_max, which is {PRESSURE.show(bounds.tmp_max_pa)}"


def _as_duration(time_s: float) -> str:
    """In minutes if they are whole, and never rounded."""
    return f"{time_s / MINUTE:g} min" if time_s and not time_s % MINUTE else DURATION.show(time_s)


def outside(key: Location, value: float | None, span: Range | None, unit: Quantity) -> Problems:
    if value is None:
        return
    if span is None:
        yield key, "the rig file approves no range for this: give one in [limits]"
    elif not span.holds(value):
        show = _as_duration if unit is DURATION else unit.show
        low, high = map(show, span)
        yield key, f"{show(value)} is outside the approved range, {low} to {high}"
