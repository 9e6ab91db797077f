"""The best rhythm so far, and the deliberate departures from it."""

import math
from collections.abc import Callable
from typing import Any

from controller.policies.cycle_search import Rhythm, better_rhythm
from controller.policies.protocol import Decision, Setup
from controller.signals import BACKWASH

_PROBE_FACTOR = 1.8
_LEAST_CYCLES_BETWEEN_PROBES = 4
_MOST_CYCLES_BETWEEN_PROBES = 40
_EFFICIENCY_DOUBT = 0.15
_TIME_EXPONENT_DOUBT = 0.06


class Schedule:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self.rhythm = Rhythm.of(setup.timer)
        self.probe: Decision | None = None
        self._since_probe = self._probes = 0

    def decision(self, reason: str) -> Decision:
        return self.probe or self.rhythm.decision(reason)

    def next_cycle(self, cost: Callable[[Rhythm], float]) -> None:
        """Step toward the least `cost`, and make this cycle a probe if a parameter needs one."""
        self.probe, self._since_probe = None, self._since_probe + 1
        # Probes cost energy, so they thin out where they fail to settle a parameter.
        wait = min(_LEAST_CYCLES_BETWEEN_PROBES + 2 * self._probes, _MOST_CYCLES_BETWEEN_PROBES)
        if self._since_probe >= wait and (probe := self._probe()):
            self.probe, self._since_probe, self._probes = probe, 0, self._probes + 1
        self.rhythm = better_rhythm(self._setup, self.rhythm, cost)

    def _probe(self) -> Decision | None:
        knowledge, bounds, rhythm = self._setup.knowledge, self._setup.bounds, self.rhythm
        cleaning = "backwash" if bounds.clean_phase is BACKWASH else "relaxation"
        longer = rhythm._replace(filter_s=_varied(rhythm.filter_s, *bounds.filter_time_s))
        if knowledge.efficiency_doubt > _EFFICIENCY_DOUBT:
            varied, why = longer, f"learn how much cake a {cleaning} removes"
        elif bounds.clean_time_is_free and knowledge.time_exponent_doubt > _TIME_EXPONENT_DOUBT:
            varied = rhythm._replace(clean_s=_varied(rhythm.clean_s, *bounds.clean_time_s))
            why = f"learn how long a {cleaning} should last"
        elif self._since_probe >= _MOST_CYCLES_BETWEEN_PROBES:
            varied, why = longer, f"check whether a {cleaning} still removes as much cake"
        else:
            return None
        return varied.decision(f"This cycle is varied on purpose, to {why}.")

    def save(self) -> list[float]:
        times = self.rhythm.save()
        return [*times[:2], self._probes, *times[2:]]

    def restore(self, saved: Any) -> None:
        self.rhythm = self.rhythm.restored(self._setup, [*saved[:2], *saved[3:]])
        self._probes = int(saved[2])


def _varied(seconds: float, low: float, high: float) -> float:
    """Longer, which teaches more, unless the range leaves more room below."""
    longer, shorter = min(seconds * _PROBE_FACTOR, high), max(seconds / _PROBE_FACTOR, low)
    return longer if longer / seconds >= math.sqrt(seconds / shorter) else shorter
