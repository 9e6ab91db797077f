"""The query parameters that choose a stretch of the history."""

import re
from datetime import UTC, datetime
from typing import Annotated, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from controller.records import EventKind

_LATEST_UTC_S = 2.0**33  # in the year 2242
_ZONE_WITH_LOST_PLUS = re.compile(r"(:\d\d(?:\.\d+)?) (\d\d:?\d\d)$")


def _restore_plus(text: object) -> object:
    """A URL turns the bare plus sign of `+01:00` into a space."""
    return _ZONE_WITH_LOST_PLUS.sub(r"\1+\2", text) if isinstance(text, str) else text


def utc_s_of(time: datetime | None) -> float | None:
    if time is None:
        return None
    return min(max(time.replace(tzinfo=time.tzinfo or UTC).timestamp(), 0.0), _LATEST_UTC_S)


_Time = Annotated[datetime | None, BeforeValidator(_restore_plus)]


class RangeQuery(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    start: _Time = Field(default=None, alias="from")
    """ISO 8601, in UTC unless it names a zone; or seconds since 1970."""
    end: _Time = Field(default=None, alias="to")
    """The first instant that is left out."""

    @property
    def start_s(self) -> float | None:
        return utc_s_of(self.start)

    @property
    def end_s(self) -> float | None:
        return utc_s_of(self.end)

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start_s is not None and self.end_s is not None and self.start_s > self.end_s:
            raise ValueError("`from` is later than `to`")
        return self


class PageQuery(RangeQuery):
    limit: int = Field(default=1000, ge=1, le=10_000)
    """With `from`, the first so many rows. Without it, the last."""
    cursor: int | None = Field(default=None, ge=0, lt=2**62)
    """Where a page resumes, as given in the previous page's Link header."""


class EventQuery(PageQuery):
    kind: list[EventKind] = Field(default_factory=list, max_length=len(EventKind))
    """Repeat it for several kinds. All, if left out."""


class TrendQuery(RangeQuery):
    points: int = Field(default=600, ge=1, le=2000)


class DayQuery(RangeQuery):
    limit: int | None = Field(default=None, ge=1, le=10_000)
    """Only the last so many days."""
    format: Literal["json", "csv"] = "json"


class ExportQuery(RangeQuery):
    table: Literal["samples", "cycles", "events", "experiments", "days"] = "samples"
