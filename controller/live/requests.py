"""What an operator can ask of a running controller, and what it answers."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, NamedTuple

from controller.models.clean import Clean, Treatment
from controller.records import ExperimentKind, OperatorMode


@dataclass(frozen=True)
class SetMode:
    mode: OperatorMode


@dataclass(frozen=True)
class CleanNow:
    """Backwash now; on a rig that relaxes, relax."""


@dataclass(frozen=True)
class Acknowledge:
    alarm_id: str


@dataclass(frozen=True)
class ChangeSettings:
    """A patch in the rig file's spelling, with any of the keys `policy`, `flux` and `gas`.

    `{"policy": {"filter_time": "8 min"}}` changes one key of the policy in force. Another `kind`
    starts that policy from the keys given.
    """

    patch: Mapping[str, Any]


@dataclass(frozen=True)
class Note:
    text: str


@dataclass(frozen=True)
class LabSolids:
    solids_kg_m3: float
    text: str = ""


@dataclass(frozen=True)
class ChemicalCleaning:
    text: str = ""
    treatment: Treatment = Treatment()  # noqa: RUF009


@dataclass(frozen=True)
class Amendment:
    """A logbook entry that speaks of an earlier time, corrects another entry, or both."""

    entry: Note | LabSolids | ChemicalCleaning
    utc_s: float | None = None
    when: str | None = None
    """That time, as people read it."""
    corrects: int | None = None
    solids_kg_m3: float | None = None
    """The value that the logbook gives from now on, if this changes it."""
    leaves_no_solids: bool = False
    other_cleans: tuple[Clean, ...] | None = None
    """If it adds or replaces a clean: each other report of one that stands in the logbook."""
    restates_clean: bool = False
    """Whether it replaces a clean at about the same time."""


@dataclass(frozen=True)
class StartExperiment:
    kind: ExperimentKind


@dataclass(frozen=True)
class StopExperiment:
    pass


@dataclass(frozen=True)
class StoreResult:
    """Of an experiment, completed outside the step."""

    result: dict[str, Any]


Request = (
    SetMode
    | CleanNow
    | Acknowledge
    | ChangeSettings
    | Note
    | LabSolids
    | ChemicalCleaning
    | Amendment
    | StartExperiment
    | StopExperiment
    | StoreResult
)


class Outcome(StrEnum):
    ACCEPTED = "accepted"
    INVALID = "invalid"
    """Wrong in itself, or outside the rig file's ranges."""
    REFUSED = "refused"
    """Not allowed in the present state, or with the rig file's authority."""
    NOT_FOUND = "not-found"


class Verdict(NamedTuple):
    outcome: Outcome
    message: str
