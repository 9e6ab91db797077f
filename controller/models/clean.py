"""A chemical clean: declared by an operator, signalled by the PLC, or detected."""

import re
from collections.abc import Iterable
from typing import Literal, NamedTuple, Self, cast, get_args

from controller.records import CleanKind, Event, EventKind
from controller.settings.chemical_cleaning import ChemicalCleaningSettings, CleanSettings
from controller.settings.units import HOUR, MG_PER_L, MINUTE

CleanSource = Literal["declared", "signalled", "detected"]

_SAME_WITHIN_S = {True: 30 * MINUTE, False: 12 * HOUR}  # by whether it could well be two
_RECOVERY_LENGTH = 2.0  # times a maintenance clean's, where the rig file has no recovery clean
_LEAST_SEEN = 0.1  # of a clean's duration: a shorter signal is a glitch, or a clean that failed
_LEAST_SEEN_S = 20.0  # where the rig file gives no duration
_ACID = re.compile(r"(?i)acid|citric|oxalic|\bhcl\b|säure")
_MESSAGES = {
    "signalled": "The PLC ran a chemical clean.",
    "detected": "The resistance has fallen as only a chemical clean makes it.",
}


class Treatment(NamedTuple):
    """What a clean was. None marks what is not known."""

    kind: CleanKind | None = None
    duration_s: float | None = None
    chlorine_kg_m3: float | None = None
    chemical: str | None = None

    @property
    def dose_kg_s_m3(self) -> float | None:
        if self.chlorine_kg_m3 is None or self.duration_s is None:
            return None
        return self.chlorine_kg_m3 * self.duration_s

    @property
    def is_acid(self) -> bool:
        return not self.chlorine_kg_m3 and bool(_ACID.search(self.chemical or ""))

    def contradicts(self, other: "Treatment") -> bool:
        kinds = {self.kind, other.kind} - {None}
        has_chlorine = any(each.chlorine_kg_m3 for each in (self, other))
        return len(kinds) > 1 or (has_chlorine and (self.is_acid or other.is_acid))

    def or_else(self, other: "Treatment") -> "Treatment":
        return Treatment._make(b if a is None else a for a, b in zip(self, other, strict=True))

    def by_recipe(self, recipes: ChemicalCleaningSettings) -> "Treatment":
        """With the rig file's word for what is not known. The duration tells the kind."""
        kind = self.kind or _kind_lasting(self.duration_s, recipes.maintenance, recipes.recovery)
        if self.is_acid:
            self = self._replace(chlorine_kg_m3=0.0)
        if (recipe := recipes.recipe(kind)) is None:
            return self._replace(kind=kind)
        return self.or_else(Treatment(kind, recipe.duration, recipe.chlorine, recipe.chemical))

    def as_text(self) -> str | None:
        """As an event holds it, such as "maintenance; 45 min; 400 mg/L; hypochlorite"."""
        kind, duration_s, chlorine, chemical = self
        duration = "" if duration_s is None else f"{duration_s / MINUTE:.6g} min"
        strength = "" if chlorine is None else f"{chlorine / MG_PER_L:.6g} mg/L"
        text = "; ".join([kind or "", duration, strength])
        return f"{text}; {chemical}" if chemical else text.rstrip("; ") or None

    @classmethod
    def parse(cls, text: str | None) -> Self:
        kind, duration, strength, chemical = [*(text or "").split("; ", 3), "", "", ""][:4]
        return cls(
            cast(CleanKind, kind) if kind in get_args(CleanKind) else None,
            float(duration.split()[0]) * MINUTE if duration else None,
            float(strength.split()[0]) * MG_PER_L if strength else None,
            chemical or None,
        )


def least_signalled_s(recipes: ChemicalCleaningSettings) -> float:
    return _LEAST_SEEN * recipes.maintenance.duration if recipes.maintenance else _LEAST_SEEN_S


def _kind_lasting(
    duration_s: float | None, maintenance: CleanSettings | None, recovery: CleanSettings | None
) -> CleanKind | None:
    if maintenance is None:
        return "recovery" if recovery else None
    longest_s = _RECOVERY_LENGTH * maintenance.duration
    if recovery:
        longest_s = max(
            (maintenance.duration + recovery.duration) / 2.0, 1.2 * maintenance.duration
        )
    return "recovery" if (duration_s or 0.0) > longest_s else "maintenance"


class Clean(NamedTuple):
    time_s: float
    """Plant time, at about its end."""
    utc_s: float
    source: CleanSource
    treatment: Treatment = Treatment()
    note: str = ""
    """The operator's."""

    def as_event(self) -> Event:
        message = _MESSAGES.get(self.source, self.note)
        return Event(
            self.utc_s, EventKind.CLEANING, message, self.source, new=self.treatment.as_text()
        )

    @classmethod
    def of_event(cls, event: Event, time_s: float) -> Self:
        """An event with no subject is from a release that told its source only by the message."""
        by_message = "signalled" if event.message == _MESSAGES["signalled"] else "declared"
        source = cast(CleanSource, event.subject or by_message)
        note = event.message if source == "declared" else ""
        return cls(time_s, event.utc_s, source, Treatment.parse(event.new), note)

    def is_same(self, later: "Clean") -> bool:
        began_s = later.time_s - (later.treatment.duration_s or 0.0) * (later.source == "signalled")
        could_be_two = self.source == later.source or self.treatment.contradicts(later.treatment)
        return began_s - self.time_s <= _SAME_WITHIN_S[could_be_two]

    def joined(self, later: "Clean") -> "Clean":
        """The PLC knows best when and how long, and the operator with what."""
        best, other = sorted((self, later), key=lambda each: _TIMELINESS.index(each.source))
        told, rest = (later, self) if later.source == "declared" else (self, later)
        treatment = told.treatment.or_else(rest.treatment)
        timed = [each.treatment.duration_s for each in (self, later) if each.source == "signalled"]
        if duration_s := sum(filter(None, timed)):
            treatment = treatment._replace(duration_s=duration_s)
        note = " ".join(dict.fromkeys(filter(None, (self.note, later.note))))
        timely = other if best.source == other.source == "signalled" else best
        return timely._replace(treatment=treatment, note=note)


_TIMELINESS: tuple[CleanSource, ...] = ("signalled", "detected", "declared")


def distinct(reports: Iterable[Clean]) -> list[Clean]:
    """Each clean once, however many sources told of it."""
    cleans: list[Clean] = []
    last: Clean | None = None
    for report in sorted(reports, key=lambda each: each.time_s):
        is_repeat = last is not None and last.source == report.source and last.is_same(report)
        if cleans and (is_repeat or cleans[-1].is_same(report)):
            cleans[-1] = cleans[-1].joined(report)
        else:
            cleans.append(report)
        last = report
    return cleans
