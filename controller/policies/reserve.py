"""The flow that the membrane can still pass, and how far it may foul before it must be cleaned."""

import math
from typing import NamedTuple

from controller.estimation.lasting import Lasting
from controller.models.water import darcy_resistance_per_m, darcy_tmp_pa
from controller.records import Band
from controller.settings.bounds import USUAL_CLEAN_TIME_S, Bounds
from controller.settings.control import ControlSettings
from controller.settings.policy import DutySettings, LeastCostSettings, PolicySettings
from controller.settings.quantities import Range
from controller.settings.units import DAY
from controller.signals import BACKWASH

_USUAL_CEILING = 0.8  # of the trip, for a policy that has no ceiling of its own
_BACKWASH_SHARE = 0.8  # of the limit on its pressure: the cake takes the rest
_SPARE_FLOW = 1.3  # times the mean, where nothing says what the peak is
_LEAST_GAIN = 0.13  # of the resistance after a clean: a clean for less is not worth its chlorine
_LEAST_RECOVERY = 0.2
_RECOVERABLE = 1.3  # times the lowest resistance: below this a recovery clean has little to do


def ceiling_pa(settings: ControlSettings, policy: PolicySettings) -> float:
    """The highest TMP that the rig is meant to run at."""
    if isinstance(policy, DutySettings):
        return policy.tmp_ceiling
    is_held = settings.rig.operation == "constant-tmp"
    return (is_held and settings.rig.tmp) or _USUAL_CEILING * settings.bounds().tmp_max_pa


class Room(NamedTuple):
    """In lasting resistance."""

    limit_per_m: float
    """At which a maintenance clean is due."""
    floor_per_m: float
    is_spent: bool
    """Whether maintenance cleans no longer make room for the peak, and a recovery clean would."""

    @property
    def span_per_m(self) -> float:
        return self.limit_per_m - self.floor_per_m


class Reserve:
    """The peak is passed with the longest filtration and the shortest cleaning, at the ceiling."""

    def __init__(self, settings: ControlSettings, policy: PolicySettings, lasting: Lasting) -> None:
        bounds, tank, rig = settings.bounds(), settings.tank, settings.rig
        self.lasting = lasting
        self.peak_m_s = tank.peak_inflow / rig.area if tank and tank.peak_inflow else None
        """The net flux that the rig file wants a capacity for."""
        self.has_limit = self.peak_m_s is not None or isinstance(policy, DutySettings)
        """Whether anything says what flow must pass."""
        self._ceiling_pa = ceiling_pa(settings, policy)
        clean = settings.chemical_cleaning.maintenance
        self.intervals_s = Range(*clean.interval) if clean else Range(0.0, math.inf)
        """Between maintenance cleans. `least-cost` leaves a day to find a quiet hour."""
        if clean and tank and isinstance(policy, LeastCostSettings):
            low_s, high_s = clean.interval
            self.intervals_s = Range(low_s, max(high_s - DAY, low_s))
        self._most_flux_m_s = settings.limits.flux[1] if settings.limits.flux else math.inf
        reverse_m_s = rig.backwash_flux_m_s if bounds.clean_phase is BACKWASH else None
        self._most_pa_per_flux = (
            reverse_m_s and _BACKWASH_SHARE * bounds.backwash_tmp_max_pa / reverse_m_s
        )
        self._share, self._returned_m_s = _at_the_peak(settings, policy, bounds)

    def net_flux_m_s(self, resistance_per_m: float) -> float:
        """The most that passes this resistance."""
        pa_per_flux = darcy_tmp_pa(1.0, self.lasting.viscosity_pa_s, resistance_per_m)
        flux_m_s = min(self._ceiling_pa / pa_per_flux, self._most_flux_m_s)
        return max(self._share * flux_m_s - self._returned_m_s, 0.0)

    def resistance_per_m(self, net_flux_m_s: float) -> float:
        """The most that lets this flux through."""
        flux_m_s = min((net_flux_m_s + self._returned_m_s) / self._share, self._most_flux_m_s)
        return darcy_resistance_per_m(self._ceiling_pa, flux_m_s, self.lasting.viscosity_pa_s)

    def capacity_m_s(self) -> Band | None:
        """With the cake at its thinnest. The low end is with the thickest cake of the last day."""
        if not (lasting := self.lasting).is_known:
            return None
        level, doubt = lasting.level_per_m, lasting.level_doubt_per_m
        ends = (level, max(level + doubt, lasting.worst_per_m), max(level - doubt, level / 2.0))
        return Band(*map(self.net_flux_m_s, ends))

    @property
    def _worth_cleaning_per_m(self) -> float:
        rise = _LEAST_GAIN / max(self.lasting.recovery, _LEAST_RECOVERY)
        return (1.0 + rise) * self.lasting.floor_per_m

    @property
    def has_fouled(self) -> bool:
        """Whether a clean would have enough to remove."""
        return self.lasting.is_known and self.lasting.level_per_m > self._worth_cleaning_per_m

    def room(self) -> Room | None:
        """None while too little is known, or if nothing says what flow must pass."""
        lasting = self.lasting
        if not (lasting.floor_per_m and self.has_limit):
            return None
        most_per_m = self.resistance_per_m(self.peak_m_s or _SPARE_FLOW * lasting.net_flux_m_s)
        if self._most_pa_per_flux:
            by_backwash_per_m = darcy_resistance_per_m(
                self._most_pa_per_flux, 1.0, lasting.viscosity_pa_s
            )
            most_per_m = min(most_per_m, by_backwash_per_m)
        least_per_m = self._worth_cleaning_per_m
        has_hardened = lasting.floor_per_m > _RECOVERABLE * lasting.best_per_m
        is_spent = most_per_m < least_per_m and has_hardened and lasting.knows_last_clean
        return Room(max(most_per_m, least_per_m), lasting.floor_per_m, is_spent)

    def time_left_s(self) -> Band | None:
        """Until the room is used up, at the load of the last days."""
        lasting, room = self.lasting, self.room()
        if room is None or not lasting.is_known:
            return None

        def time_s(side: float) -> float:
            left_per_m = room.limit_per_m - lasting.level_per_m + side * lasting.level_doubt_per_m
            growth = lasting.growth_per_m_s - side * lasting.growth_doubt_per_m_s
            return 0.0 if left_per_m <= 0.0 else left_per_m / growth if growth > 0.0 else math.inf

        return Band(time_s(0.0), time_s(-1.0), time_s(1.0))


def _at_the_peak(
    settings: ControlSettings, policy: PolicySettings, bounds: Bounds
) -> tuple[float, float]:
    """The share of the time that is spent filtering, and the mean flux that backwashes return."""
    if not bounds.cleans:
        return 1.0, 0.0
    given_s = getattr(policy, f"{bounds.clean_phase.label}_time")
    clean_s = bounds.clean_time_s.clamp(given_s or USUAL_CLEAN_TIME_S[bounds.clean_phase])
    clean_s = bounds.clean_time_s.low if bounds.clean_time_is_free else clean_s
    filter_s = bounds.filter_time_s.high if settings.limits.filter_time else 10 * clean_s
    filter_s = max(filter_s, policy.filter_time or 0.0)
    reverse_m_s = settings.rig.backwash_flux_m_s if bounds.clean_phase is BACKWASH else None
    cycle_s = filter_s + clean_s
    return filter_s / cycle_s, (reverse_m_s or 0.0) * clean_s / cycle_s
