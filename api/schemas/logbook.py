"""The logbook: what an operator enters, and what it holds."""

from datetime import datetime
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from api.schemas.base import Reply, in_unit, moment
from api.schemas.changes import Body, Number, Text
from controller.history import logbook
from controller.live import requests
from controller.models.clean import Clean, CleanSource, Treatment
from controller.records import CleanKind, EventKind
from controller.settings.units import MG_PER_L, MINUTE, split_quantity


class LogbookEntry(Body):
    kind: Literal["note", "solids", "cleaning"] = "note"
    """`solids` is a laboratory value, which the estimator uses. `cleaning` is a chemical one."""
    text: Text = ""
    solids_g_l: Annotated[Number, Field(gt=0, le=100)] | None = None
    clean: CleanKind | None = None
    """Of a `cleaning`, like the next three. What is left out is as `[chemical_cleaning]` says."""
    duration_min: Annotated[Number, Field(gt=0, le=100_000)] | None = None
    chlorine_mg_l: Annotated[Number, Field(ge=0, le=200_000)] | None = None
    chemical: Annotated[Text, Field(max_length=100)] | None = None
    time: datetime | None = None
    """When it happened, if not now: ISO 8601, in UTC unless it names a zone."""
    corrects: Annotated[int, Field(strict=True, ge=1, le=2**53)] | None = None
    """The `id` of the entry that this one replaces. That one is kept, and lends its time."""
    confirmed: Annotated[bool, Field(strict=True)] = True
    """If false, doubtful solids or chlorine are refused with a question, and not stored."""

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        if (self.kind == "solids") != (self.solids_g_l is not None):
            raise ValueError('solids_g_l and the kind "solids" go together')
        if self.kind != "cleaning" and self._treatment() != Treatment():
            raise ValueError(
                'clean, duration_min, chlorine_mg_l and chemical need the kind "cleaning"'
            )
        if self.kind == "note" and not self.text.strip():
            raise ValueError("A note needs text")
        return self

    def _treatment(self) -> Treatment:
        chlorine = None if self.chlorine_mg_l is None else self.chlorine_mg_l * MG_PER_L
        duration_s = self.duration_min and self.duration_min * MINUTE
        return Treatment(self.clean, duration_s, chlorine, (self.chemical or "").strip() or None)

    def as_request(self) -> requests.Note | requests.LabSolids | requests.ChemicalCleaning:
        if self.solids_g_l is not None:
            return requests.LabSolids(self.solids_g_l, self.text)
        if self.kind == "cleaning":
            return requests.ChemicalCleaning(self.text, self._treatment())
        return requests.Note(self.text)


class StoredEntry(Reply):
    id: int
    time: datetime
    entered: datetime
    kind: EventKind
    text: str
    solids_g_l: float | None = None
    source: CleanSource = "declared"
    """Only an entry that an operator declared can be corrected."""
    clean: CleanKind | None = None
    duration_min: float | None = None
    chlorine_mg_l: float | None = None
    chemical: str | None = None
    corrects: int | None
    corrected_by: int | None
    """Such an entry no longer counts."""

    @classmethod
    def of(cls, entry: logbook.Entry) -> Self:
        event = entry.event
        stored = cls(
            id=entry.id,
            time=moment(event.utc_s),
            entered=moment(entry.entered_utc_s),
            kind=event.kind,
            text=event.message,
            corrects=entry.corrects,
            corrected_by=entry.corrected_by,
        )
        if event.kind is EventKind.SOLIDS and event.new:
            stored.solids_g_l = split_quantity(event.new)[0]
        elif event.kind is EventKind.CLEANING:
            _, _, stored.source, treatment, _ = Clean.of_event(event, entry.time_s)
            stored.clean, duration_s, chlorine_kg_m3, stored.chemical = treatment
            stored.duration_min = in_unit(duration_s, MINUTE)
            stored.chlorine_mg_l = in_unit(chlorine_kg_m3, MG_PER_L)
        return stored
