"""Settings that are inside the approved ranges, and still cannot work or have no effect."""

from collections.abc import Iterator

from controller.policies.cycle_search import Rhythm
from controller.policies.protocol import Decision
from controller.policies.runner import fixed_timer
from controller.settings.bounds import Bounds
from controller.settings.control import ControlSettings
from controller.settings.policy import (
    DutySettings,
    PolicySettings,
    ThresholdSpargingSettings,
)
from controller.settings.quantities import DURATION, FLUX, PRESSURE
from controller.settings.rig import LimitSettings
from controller.settings.tables import Location
from controller.settings.units import HOUR, LMH
from controller.signals import BACKWASH

_CHOOSE_THEIR_TIME = ("singular-arc", "adaptive", "least-energy", "least-cost")


def obstacles(
    settings: ControlSettings, bounds: Bounds, cleanest_pa_per_flux: float = 0.0
) -> Iterator[tuple[Location, str]]:
    """Each key that cannot work, and why. The membrane's best state of late rules some out."""
    policy, flux_m_s = settings.policy, settings.rig.flux_m_s
    timer, most = fixed_timer(policy, bounds), settings.limits.reversals_per_hour
    filter_s, clean_s, relax_s, every = Rhythm.of(timer)
    cycle_s = (
        every * (filter_s + relax_s) - relax_s + clean_s + 2.0 * settings.limits.reversal_pause
    )
    if most and policy.kind == "timer" and bounds.clean_phase is BACKWASH and cycle_s * most < HOUR:
        limit = f"limits.reversals_per_hour, which is {most}"
        yield ("policy", "filter_time"), f"a cycle of {DURATION.show(cycle_s)} would pass {limit}"
    is_constant_flux = settings.rig.operation == "constant-flux"
    pa_per_flux = cleanest_pa_per_flux if is_constant_flux else 0.0
    if flux_m_s and flux_m_s * pa_per_flux > bounds.tmp_max_pa:
        trip = f"limits.tmp_max, {PRESSURE.show(bounds.tmp_max_pa)}"
        yield (
            ("rig", "flux"),
            f"at {FLUX.show(flux_m_s)}, TMP would pass {trip}, even at the membrane's cleanest",
        )
    if isinstance(policy, DutySettings) and bounds.flux_m_s and settings.sets_flux:
        if policy.net_flux and policy.net_flux > (most_m_s := _most_net_flux_m_s(settings, bounds)):
            most_net = f"the highest approved flux delivers at most {most_m_s / LMH:.3g} LMH net"
            yield ("policy", "net_flux"), f"{FLUX.show(policy.net_flux)} cannot be met: {most_net}"
        if bounds.flux_m_s.low * pa_per_flux > policy.tmp_ceiling:
            ceiling = PRESSURE.show(policy.tmp_ceiling)
            why = f"TMP would pass {ceiling} even at the lowest approved flux on a clean membrane"
            yield ("policy", "tmp_ceiling"), why


def _most_net_flux_m_s(settings: ControlSettings, bounds: Bounds) -> float:
    """At the highest flux, with the longest filtration and the shortest cleaning."""
    assert bounds.flux_m_s is not None
    if not bounds.cleans:
        return bounds.flux_m_s.high
    filter_s, clean_s = bounds.filter_time_s.high, bounds.clean_time_s.low
    filter_s *= bounds.backwash_every.high if bounds.backwash_every else 1
    if not bounds.clean_time_is_free:
        clean_s = fixed_timer(settings.policy, bounds).clean_time_s
    reverse_m_s = settings.rig.backwash_flux_m_s if bounds.clean_phase is BACKWASH else None
    volume_m = bounds.flux_m_s.high * filter_s - (reverse_m_s or 0.0) * clean_s
    return volume_m / (filter_s + clean_s)


def is_barren(timer: Decision, flux_m_s: float | None, backwash_flux_m_s: float) -> bool:
    """Whether a timer's backwash returns all that its filtration makes."""
    filter_s, clean_s, _, every = Rhythm.of(timer)
    return flux_m_s is not None and flux_m_s * every * filter_s <= backwash_flux_m_s * clean_s


def chosen_by_policy(policy: PolicySettings, limits: LimitSettings) -> set[str]:
    """The adjustable keys that this policy overrides, so that they only set its fallback."""
    keys = set()
    if policy.kind in _CHOOSE_THEIR_TIME:
        keys.add("policy.filter_time")
    if policy.kind == "adaptive" or isinstance(policy, DutySettings):
        ranged = ("backwash_time", "relax_time", "backwash_every")
        keys |= {f"policy.{key}" for key in ranged if getattr(limits, key)}
    if isinstance(policy, DutySettings):
        keys |= {"flux", "gas"}
    if isinstance(policy, ThresholdSpargingSettings) and policy.gas is not None:
        keys.add("gas")
    return keys
