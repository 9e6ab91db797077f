"""The cycle that the learning policies choose, and the search for it that they share."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from controller.models.fouling import FoulingModel, at_full_flow_s
from controller.models.mixed_cycle import steady_round
from controller.models.search import minimise
from controller.models.singular_arc import CakeModel, Leg
from controller.policies.protocol import Decision, Setup
from controller.settings.quantities import Range
from controller.settings.units import HOUR

_LARGEST_MOVE = 1.5  # the learned slopes are local, so one search changes a time by at most this


class Rhythm(NamedTuple):
    """One round: `every` filtrations, a relaxation after each but the last, and then a cleaning."""

    filter_s: float
    clean_s: float
    relax_s: float = 0.0
    every: int = 1

    @classmethod
    def of(cls, timer: Decision) -> "Rhythm":
        return cls(
            timer.filter_time_s,
            timer.clean_time_s,
            timer.relax_time_s or 0.0,
            timer.backwash_every or 1,
        )

    def decision(self, reason: str) -> Decision:
        decision = Decision(self.filter_s, self.clean_s, reason)
        if self.relax_s:
            return decision._replace(relax_time_s=self.relax_s, backwash_every=self.every)
        return decision

    def save(self) -> list[float]:
        return [min(self.filter_s, 1e9), *self[1:]]

    def restored(self, setup: Setup, saved: Sequence[float]) -> "Rhythm":
        """With as much of `saved` as this rig file leaves to the policy."""
        bounds, limits = setup.bounds, setup.limits
        _, clean_s, relax_s, every = self
        if bounds.clean_time_is_free:
            clean_s = bounds.clean_time_s.clamp(float(saved[1]))
        if len(saved) > 2 and saved[2] and bounds.relax_time_s and bounds.backwash_every:
            relax_s = bounds.relax_time_s.clamp(float(saved[2])) if limits.relax_time else relax_s
            every = round(bounds.backwash_every.clamp(saved[3])) if limits.backwash_every else every
        return Rhythm(bounds.filter_time_s.clamp(float(saved[0])), clean_s, relax_s, every)


class Round(NamedTuple):
    """What the pump's ramps leave of a rhythm."""

    forward_s: float
    """Of each filtration."""
    reverse_s: float
    duration_s: float
    """Of the whole round."""
    resting_s: float
    """Its relaxations."""
    rhythm: Rhythm

    def kept(self, learned: FoulingModel, gas_m_s: float | None) -> float:
        """The share of the cake that each relaxation leaves."""
        return learned.kept_by_relaxation(self.rhythm.relax_s, gas_m_s) if self.resting_s else 1.0

    def steady(
        self, learned: FoulingModel, flux_m_s: float, gas_m_s: float | None
    ) -> tuple[CakeModel, Leg, Leg]:
        """The model, and the filtrations and cleaning that the round settles into."""
        model, kept = learned.at(flux_m_s, gas_m_s, self.reverse_s), self.kept(learned, gas_m_s)
        return model, *steady_round(model, self.forward_s, self.reverse_s, self.rhythm.every, kept)


def at_full_flow(setup: Setup, rhythm: Rhythm) -> Round:
    """Around a relaxation the two ramps cancel, so a round loses time only at its reversal."""
    (filter_s, clean_s, relax_s, every), lost_s = rhythm, setup.knowledge.lost_s
    resting_s = (every - 1) * relax_s
    duration_s = every * filter_s + resting_s + clean_s + 2.0 * setup.limits.reversal_pause
    forward_s, reverse_s = at_full_flow_s(filter_s, lost_s / every), at_full_flow_s(clean_s, lost_s)
    return Round(forward_s, reverse_s, duration_s, resting_s, rhythm)


def needed_flux_m_s(setup: Setup, rhythm: Rhythm, net_flux_m_s: float) -> float:
    """The flux in filtration that makes up for the cleanings."""
    if not setup.bounds.cleans:
        return net_flux_m_s
    times = at_full_flow(setup, rhythm)
    returned_m = setup.knowledge.backwash_flux_m_s * times.reverse_s
    return (net_flux_m_s * times.duration_s + returned_m) / (rhythm.every * times.forward_s)


def net_flux_m_s(setup: Setup, rhythm: Rhythm, flux_m_s: float) -> float:
    """The reverse of `needed_flux_m_s`, which is a straight line."""
    at_none, at_one = (needed_flux_m_s(setup, rhythm, net_m_s) for net_m_s in (0.0, 1.0))
    return (flux_m_s - at_none) / (at_one - at_none)


def better_rhythm(setup: Setup, rhythm: Rhythm, cost: Callable[[Rhythm], float]) -> Rhythm:
    """One step toward the rhythm of least `cost`, within the approved ranges."""
    bounds, limits = setup.bounds, setup.limits
    if limits.backwash_every and bounds.backwash_every:
        rhythm = min(_neighbours(setup, rhythm, bounds.backwash_every), key=cost)
    rhythm = _better_times(setup, rhythm, cost)
    if limits.relax_time and bounds.relax_time_s and rhythm.every > 1:
        found = rhythm
        relax_s = _best_near(
            found.relax_s,
            bounds.relax_time_s,
            _LARGEST_MOVE**0.5,
            lambda s: cost(found._replace(relax_s=s)),
        )
        rhythm = found._replace(relax_s=relax_s)
    return rhythm


def _filter_range(setup: Setup, every: int) -> Range:
    allowed, most = setup.bounds.filter_time_s, setup.limits.reversals_per_hour
    return Range(allowed.clamp(HOUR / most / every), allowed.high) if most else allowed


def _neighbours(setup: Setup, rhythm: Rhythm, allowed: Range) -> list[Rhythm]:
    """One relaxation more or fewer: at the same filtration time, or the same time to a backwash."""
    found = [rhythm]
    for every in filter(allowed.holds, (rhythm.every - 1, rhythm.every + 1)):
        for filter_s in (rhythm.filter_s, rhythm.filter_s * rhythm.every / every):
            found.append(
                rhythm._replace(filter_s=_filter_range(setup, every).clamp(filter_s), every=every)
            )
    return found


def _better_times(setup: Setup, rhythm: Rhythm, cost: Callable[[Rhythm], float]) -> Rhythm:
    bounds, filter_range = setup.bounds, _filter_range(setup, rhythm.every)
    filter_s, clean_s, relax_s, every = rhythm

    def cost_of(filter_s: float, clean_s: float) -> float:
        return cost(Rhythm(filter_s, clean_s, relax_s, every))

    if bounds.clean_time_is_free:
        # The valley runs along a fixed ratio of the two times, so search along it first.
        ratio = filter_s / clean_s
        clean_s = _best_near(
            clean_s,
            bounds.clean_time_s,
            _LARGEST_MOVE**0.5,
            lambda s: cost_of(filter_range.clamp(ratio * s), s),
        )
        filter_s = filter_range.clamp(ratio * clean_s)
    filter_s = _best_near(filter_s, filter_range, _LARGEST_MOVE, lambda s: cost_of(s, clean_s))
    if bounds.clean_time_is_free and not filter_range.low < filter_s < filter_range.high:
        clean_s = _best_near(
            clean_s, bounds.clean_time_s, _LARGEST_MOVE**0.5, lambda s: cost_of(filter_s, s)
        )
    return Rhythm(filter_s, clean_s, relax_s, every)


def _best_near(
    seconds: float, allowed: Range, move: float, cost: Callable[[float], float]
) -> float:
    low, high = (math.log(allowed.clamp(end)) for end in (seconds / move, seconds * move))
    best = minimise(lambda log_s: cost(math.exp(log_s)), low, high, grid=3, steps=3)
    return allowed.clamp(math.exp(best))
