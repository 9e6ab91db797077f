"""The chemical cleans of a running rig, as they are signalled, declared or detected."""

import math
from typing import Any

from controller.models.clean import Clean, Treatment
from controller.records import Event
from controller.sensing.chemical_cleaning import FallWatch, Spell
from controller.settings.chemical_cleaning import ChemicalCleaningSettings
from controller.signals import CHEMICAL_CLEAN, Sample

_LEAST_SEEN = 0.1  # of a clean's duration: a shorter signal is a glitch, or a clean that failed
_LEAST_SEEN_S = 20.0  # where the rig file gives no duration


class CleanWatch:
    """Each report of a clean is appended to `events`, but a clean counts only once."""

    def __init__(self, recipes: ChemicalCleaningSettings, events: list[Event]) -> None:
        self.detects = True
        """Cleared for a log, whose cleans are found beforehand."""
        self.time_s = self.running_s = 0.0
        self.has_just_ended = self._is_unmarked = False
        """Whether the PLC's clean is over, and no cycle has begun since."""
        self._recipes, self._events = recipes, events
        usual = recipes.maintenance
        self._least_s = _LEAST_SEEN * usual.duration if usual else _LEAST_SEEN_S
        self._falls = FallWatch()
        self._last: Clean | None = None
        self._cleaned_s: float | None = None
        self._saw_start = False

    @property
    def is_running(self) -> bool:
        """Whether the PLC has signalled a clean for long enough to be believed."""
        return self.running_s >= self._least_s

    def take(self, sample: Sample) -> None:
        self.time_s += sample.elapsed_s
        if sample.step == CHEMICAL_CLEAN:
            self.running_s += sample.elapsed_s
        elif sample.phase is not None:
            if self.is_running:
                seen = Treatment(None, round(self.running_s / 6.0) * 6.0).by_recipe(self._recipes)
                if not self._saw_start and (recipe := self._recipes.recipe(seen.kind)):
                    seen = seen._replace(duration_s=max(self.running_s, recipe.duration))
                self._report(Clean(self.time_s, sample.utc_s, "signalled", seen))
                self.has_just_ended = self._is_unmarked = True
            self.running_s, self._saw_start = 0.0, True

    def declare(self, utc_s: float, treatment: Treatment, note: str) -> bool:
        """Whether this is news. What the operator leaves open is as the PLC or rig file says."""
        clean, last = Clean(self.time_s, utc_s, "declared", treatment, note), self._last
        is_told = last is not None and last.is_same(clean) and last.treatment.kind is not None
        if treatment.kind or not (is_told or self.running_s):
            clean = clean._replace(treatment=treatment.by_recipe(self._recipes))
        is_news = self._report(clean)
        self._is_unmarked |= is_news
        return is_news

    def mark_cycle(self) -> bool:
        """Whether the cycle that begins now is the first after a signalled or declared clean."""
        is_first, self._is_unmarked, self.has_just_ended = self._is_unmarked, False, False
        if is_first:
            self._cleaned_s = self.time_s
        return is_first

    def shows_clean(self, spell: Spell, utc_s: float) -> bool:
        """Whether this cycle shows a clean that was neither declared nor signalled."""
        if self._cleaned_s is not None and spell.time_s >= self._cleaned_s:
            self._falls.forget()
            self._cleaned_s = None
        time_s = self._falls.take(spell) if self.detects else None
        return time_s is not None and self._report(Clean(time_s, utc_s, "detected"))

    def _report(self, clean: Clean) -> bool:
        is_news = not (self._last and self._last.is_same(clean))
        if is_news or clean.source != "detected":
            self._events.append(clean.as_event())
        if is_news or clean.source == "signalled":
            self._last = clean
        return is_news

    def save(self) -> list[Any]:
        last = self._last
        return [self.running_s, last and [self.time_s - last.time_s, *last.as_event()]]

    def restore(self, saved: list[Any], unseen_s: float) -> None:
        """A clean that was running is reported when it is seen to be over."""
        self.running_s = float(saved[0]) if math.isfinite(saved[0]) else 0.0
        if saved[1]:
            since_s, *event = saved[1]
            self._last = Clean.of_event(Event(*event), self.time_s - float(since_s) - unseen_s)
