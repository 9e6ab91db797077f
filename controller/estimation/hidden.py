"""Backwashes that fall between the samples of a slow log."""

import math

_MEMORY = 0.03  # the weight of the latest outcome in each chance
_FIRST_CHANCE = 0.03  # few samples follow a backwash
_FIRST_CHANCE_AFTER_RAMP = 0.5  # the pump was starting or stopping, and nothing says which
_CHANCES = 0.002, 0.95  # no rhythm may overrule the measurement
_YOUNG_AGE = 3  # in samples: a ramp this early belongs to the backwash that is already counted
_MOST_AGES = 400
_DROP_ERROR = 0.3  # of the drop, since the backwash may have come at any time between the samples


class HiddenBackwashes:
    """Learns how likely a backwash is to have passed unseen, by the age of the cycle.

    A sample that caught the pump on its ramp is a cue of its own.
    """

    def __init__(self) -> None:
        self._chances: dict[int, tuple[float, int]] = {}
        self._cue = 0

    def chance(self, age_s: float, interval_s: float, after_ramp: bool) -> float:
        age = min(round(age_s / interval_s), _MOST_AGES)
        self._cue = -1 - (age < _YOUNG_AGE) if after_ramp else age
        first = _FIRST_CHANCE_AFTER_RAMP if after_ramp else _FIRST_CHANCE
        return self._chances.get(self._cue, (first, 0))[0]

    def happened(self, chance: float, innovation: float, variance: float, drop: float) -> bool:
        """Weigh "the resistance fell by `drop`" against "it did not", and learn from the answer."""
        variance_after = variance + (_DROP_ERROR * drop) ** 2
        chance = min(max(chance, _CHANCES[0]), _CHANCES[1])
        log_odds = (
            math.log(chance / (1.0 - chance))
            + 0.5 * math.log(variance / variance_after)
            + innovation**2 / (2.0 * variance)
            - (innovation + drop) ** 2 / (2.0 * variance_after)
        )
        happened = log_odds > 0.0 and innovation < 0.0
        count = self._chances.get(self._cue, (0.0, 1))[1] + 1
        self._chances[self._cue] = (chance + max(_MEMORY, 1.0 / count) * (happened - chance), count)
        return happened
