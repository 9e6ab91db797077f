"""The chemical cleans of a running rig, as they are signalled, declared or detected."""

import math
from collections.abc import Sequence
from typing import Any

from controller.models.clean import Clean, Treatment, distinct, least_signalled_s
from controller.records import Event
from controller.sensing.chemical_cleaning import FallWatch, Spell
from controller.settings.chemical_cleaning import ChemicalCleaningSettings
from controller.settings.units import HOUR
from controller.signals import CHEMICAL_CLEAN, Sample

_LONGEST_UNSEEN_S = 3 * HOUR  # that one clean is taken to go on for


class CleanWatch:
    """Each report of a clean is appended to `events`, but a clean counts only once."""

    def __init__(self, recipes: ChemicalCleaningSettings, events: list[Event]) -> None:
        self.detects = True
        """Cleared for a log, whose cleans are found beforehand."""
        self.time_s = self.running_s = 0.0
        self.has_just_ended = self._is_unmarked = False
        """Whether the PLC's clean is over, and no cycle has begun since."""
        self._recipes, self._events = recipes, events
        self._least_s = least_signalled_s(recipes)
        self._falls = FallWatch()
        self._last: Clean | None = None
        self._cleaned_s: float | None = None
        self._unseen_s, self._edges_s = math.inf, 0.0
        """The time with no readings: just now, and at the start of the clean that runs."""

    @property
    def is_running(self) -> bool:
        """Whether the PLC has signalled a clean for long enough to be believed."""
        return self.running_s >= self._least_s

    def take(self, sample: Sample) -> bool:
        """Whether a clean is seen to be over."""
        self.time_s += sample.elapsed_s
        if sample.phase is None and sample.step != CHEMICAL_CLEAN:
            self._unseen_s += sample.elapsed_s
            return False
        unseen_s, self._unseen_s = self._unseen_s, 0.0
        if sample.step != CHEMICAL_CLEAN:
            most_s = self.running_s + self._edges_s + unseen_s
            return bool(self.running_s) and self._end(most_s, sample.utc_s)
        if self.running_s:
            self.running_s += sample.elapsed_s + min(unseen_s, _LONGEST_UNSEEN_S)
        else:
            self.running_s, self._edges_s = sample.elapsed_s or 1e-3, unseen_s
        return False

    def _end(self, most_s: float, utc_s: float) -> bool:
        """As far as its ends went unseen, a clean is taken to have lasted its usual time."""
        seen_s, self.running_s = self.running_s, 0.0
        if most_s < self._least_s:
            return False
        treatment = Treatment(None, seen_s).by_recipe(self._recipes)
        recipe = self._recipes.recipe(treatment.kind)
        duration_s = min(max(seen_s, recipe.duration if recipe else 0.0), most_s)
        treatment = treatment._replace(duration_s=round(duration_s / 6.0) * 6.0)
        self._report(Clean(self.time_s, utc_s, "signalled", treatment))
        self.has_just_ended = self._is_unmarked = True
        return True

    def recall(self, reports: Sequence[Clean] | None, utc_s: float) -> list[Clean]:
        """The cleans that are known at `utc_s`. The logbook's `reports` replace its own memory."""
        if reports is None:
            return [self._last] if self._last else []
        cleans = distinct(
            each._replace(time_s=self.time_s - max(utc_s - each.utc_s, 0.0)) for each in reports
        )
        self._last = cleans[-1] if cleans else None
        return cleans

    def declare(
        self, utc_s: float, treatment: Treatment, note: str, ago_s: float, known: Sequence[Clean]
    ) -> bool:
        """Whether this is news. What the operator leaves open is as the PLC or rig file says."""
        clean, last = Clean(self.time_s - ago_s, utc_s, "declared", treatment, note), self._last
        same = next((each for each in reversed(known) if len(distinct([each, clean])) == 1), None)
        is_told = (same and same.treatment.kind) or ago_s < self.running_s
        if not is_told or (same and same.treatment.contradicts(treatment)):
            clean = clean._replace(treatment=treatment.by_recipe(self._recipes))
        if last and same is not last and clean.time_s < last.time_s:
            self._events.append(clean.as_event())
            return False
        is_news = self._report(clean)
        self._is_unmarked |= is_news and not ago_s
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
        self._last = clean if is_news or self._last is None else self._last.joined(clean)
        return is_news

    def save(self) -> list[Any]:
        last = self._last
        is_unmarked = self._is_unmarked or self._cleaned_s is not None
        return [self.running_s, last and [self.time_s - last.time_s, *last.as_event()], is_unmarked]

    def restore(self, saved: list[Any], unseen_s: float) -> None:
        """A clean that was running is reported when it is seen to be over."""
        self.running_s = float(saved[0]) if math.isfinite(saved[0]) else 0.0
        self._unseen_s, self._is_unmarked = unseen_s, bool(saved[2])
        if saved[1]:
            since_s, *event = saved[1]
            self._last = Clean.of_event(Event(*event), self.time_s - float(since_s) - unseen_s)
