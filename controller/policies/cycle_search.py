"""The search for a cycle that the learning policies share."""

import math
from collections.abc import Callable

from controller.models.search import minimise
from controller.policies.protocol import Setup
from controller.settings.quantities import Range

_LARGEST_MOVE = 1.5  # the learned slopes are local, so one search changes a time by at most this


def better_cycle(
    setup: Setup, filter_s: float, clean_s: float, cost: Callable[[float, float], float]
) -> tuple[float, float]:
    """One step toward the filter and cleaning times of least `cost`, within the approved ranges."""
    bounds = setup.bounds
    filter_range = bounds.filter_time_s
    if most := setup.limits.reversals_per_hour:
        filter_range = Range(filter_range.clamp(3600.0 / most), filter_range.high)

    def best_near(
        seconds: float, allowed: Range, move: float, cost_of: Callable[[float], float]
    ) -> float:
        low, high = (math.log(allowed.clamp(end)) for end in (seconds / move, seconds * move))
        best = minimise(lambda log_s: cost_of(math.exp(log_s)), low, high, grid=3, steps=3)
        return allowed.clamp(math.exp(best))

    if bounds.clean_time_is_free:
        # The valley runs along a fixed ratio of the two times, so search along it first.
        ratio = filter_s / clean_s
        clean_s = best_near(
            clean_s,
            bounds.clean_time_s,
            _LARGEST_MOVE**0.5,
            lambda s: cost(filter_range.clamp(ratio * s), s),
        )
        filter_s = filter_range.clamp(ratio * clean_s)
    filter_s = best_near(filter_s, filter_range, _LARGEST_MOVE, lambda s: cost(s, clean_s))
    if bounds.clean_time_is_free and not filter_range.low < filter_s < filter_range.high:
        clean_s = best_near(
            clean_s, bounds.clean_time_s, _LARGEST_MOVE**0.5, lambda s: cost(filter_s, s)
        )
    return filter_s, clean_s


def at_full_flow(setup: Setup, filter_s: float, clean_s: float) -> tuple[float, float, float]:
    """The filtration and cleaning that ramps leave of a cycle, and its whole duration."""
    lost_s = setup.knowledge.lost_s
    duration_s = filter_s + clean_s + 2.0 * setup.limits.reversal_pause
    return max(filter_s - lost_s, 0.1 * filter_s), max(clean_s - lost_s, 0.1 * clean_s), duration_s
