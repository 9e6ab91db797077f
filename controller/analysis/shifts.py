"""Where someone changed a setting, as its values from cycle to cycle show."""

from itertools import pairwise

import numpy as np

from controller.analysis.cycles import Cycles, Timer
from controller.analysis.unseen import nearby
from controller.history.series import Floats
from controller.settings.units import format_duration

_LEAST_CHANGE = 0.1
_LEAST_WINDOW = 4
_TIMER_WINDOW = 40
_STEADY_SDS, _SURE_SDS = 3.0, 5.0
_WILD_SHARE = 0.3


def shifts(values: Floats, longest_window: int, grain: float = 0.0) -> list[int]:
    """The first place of each new level. A drift, a daily swing and an odd value are none.

    Values that are rounded to `grain` may scatter by half of that.
    """
    window = max(min(longest_window, len(values) // 10), _LEAST_WINDOW)
    if len(values) < 2 * window:
        return []
    level = nearby(values, min(window, 101) | 1, 0.5)
    is_wild = abs(values - level) > np.maximum(_WILD_SHARE * level, 1.5 * grain)
    values = np.where(is_wild, level, values)
    sums, squares = (np.append(0.0, (values**power).cumsum()) for power in (1, 2))
    means = (sums[window:] - sums[:-window]) / window
    variances = np.maximum((squares[window:] - squares[:-window]) / window - means**2, 0.0)
    sds = np.sqrt(np.maximum(variances - grain**2 / 4.0, 0.0))
    changes = abs(means[window:] - means[:-window])
    least = np.max(
        [
            _LEAST_CHANGE * np.minimum(means[window:], means[:-window]),
            _STEADY_SDS * (sds[window:] + sds[:-window]),
            _SURE_SDS * np.sqrt((variances[window:] + variances[:-window]) / window),
        ],
        axis=0,
    )
    found: list[int] = []
    places = np.flatnonzero(changes > least + 1e-6 * means.max())
    for place in places[np.argsort(-changes[places], kind="stable")].tolist():
        if all(abs(place - other) >= window for other in found):
            found.append(place)
    return sorted(place + window for place in found)


def timer_changes(cycles: Cycles, interval_s: float) -> list[tuple[int, Timer, Timer]]:
    """The row of each, with the timer before and after it."""
    whole = cycles.select(cycles.is_whole & (not cycles.is_blurred(interval_s)))
    backwashes = 2 * np.count_nonzero(whole.backwash_s) > (~whole.is_unseen).sum()
    places: list[int] = []
    for times_s in (whole.filter_s, whole.backwash_s if backwashes else whole.relax_s):
        own = shifts(times_s, _TIMER_WINDOW, interval_s)
        near = max(min(_TIMER_WINDOW, len(whole) // 10), _LEAST_WINDOW)
        places += [place for place in own if all(abs(place - other) >= near for other in places)]
    edges = [0, *sorted(places), len(whole)]
    timers = [whole.select(slice(*ends)).timer() for ends in pairwise(edges)]
    return [
        (int(whole.first_row[place]), before, after)
        for place, before, after in zip(edges[1:-1], timers, timers[1:], strict=False)
        if before and after and _differ(before, after)
    ]


def _differ(one: Timer, other: Timer) -> bool:
    pairs = ((one.filter_s, other.filter_s), (one.clean_s, other.clean_s))
    return any(max(pair) > (1.0 + _LEAST_CHANGE) * min(pair) for pair in pairs)


def spoken(timer: Timer) -> str:
    filtration = f"{format_duration(timer.filter_s)} of filtration"
    if not timer.clean_s:
        return f"{format_duration(timer.period_s)} from one cleaning to the next"
    if timer.mixed:
        relax, backwash = map(format_duration, timer.mixed[:2])
        every = f"in one cycle of {timer.mixed[2]:.0f}"
        return f"{filtration} and {relax} of relaxation, with {backwash} of backwash {every}"
    name = "relaxation" if timer.clean_phase.label == "relax" else "backwash"
    return f"{filtration} and {format_duration(timer.clean_s)} of {name}"
