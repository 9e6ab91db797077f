"""What an operator sends, and what comes back."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, JsonValue, model_validator

from api.schemas.base import Reply
from controller.live import requests
from controller.models.clean import Treatment
from controller.records import CleanKind, ExperimentKind, OperatorMode, Overview
from controller.settings.units import MG_PER_L, MINUTE

_NO_CONTROL_CHARACTERS = r"^[^\x00-\x08\x0b\x0c\x0e-\x1f\x7f]*$"
_Text = Annotated[str, Field(max_length=2000, pattern=_NO_CONTROL_CHARACTERS)]
_Word = Annotated[str, Field(max_length=100, pattern=_NO_CONTROL_CHARACTERS)]
_Number = Annotated[float, Field(strict=True)]
_Whole = Annotated[int, Field(strict=True, ge=-(2**53), le=2**53)]


class _Body(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


class ModeChange(_Body):
    mode: OperatorMode


class SettingsChange(_Body):
    """Any of these keys, spelt as in a rig file; null resets one. Limits cannot be changed."""

    policy: dict[_Word, _Word | _Whole | _Number | None] = Field(
        default_factory=dict, max_length=20, examples=[{"filter_time": "8 min"}]
    )
    """Keys of the policy in force. Another `kind` starts that policy afresh."""
    flux: _Word | None = Field(default=None, examples=["18 LMH"])
    gas: _Word | None = Field(default=None, examples=["0.3 m/h"])

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not self.model_fields_set:
            raise ValueError("Give at least one of policy, flux and gas")
        return self


class ExperimentStart(_Body):
    kind: ExperimentKind


class LogbookEntry(_Body):
    kind: Literal["note", "solids", "cleaning"] = "note"
    """`solids` is a laboratory value, which the estimator uses. `cleaning` is a chemical one."""
    text: _Text = ""
    solids_g_l: Annotated[_Number, Field(gt=0, le=100)] | None = None
    clean: CleanKind | None = None
    """Of a `cleaning`, like the next three. What is left out is as `[chemical_cleaning]` says."""
    duration_min: Annotated[_Number, Field(gt=0, le=100_000)] | None = None
    chlorine_mg_l: Annotated[_Number, Field(ge=0, le=200_000)] | None = None
    chemical: Annotated[_Text, Field(max_length=100)] | None = None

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

    def as_request(self) -> requests.Request:
        if self.solids_g_l is not None:
            return requests.LabSolids(self.solids_g_l, self.text)
        if self.kind == "cleaning":
            return requests.ChemicalCleaning(self.text, self._treatment())
        return requests.Note(self.text)


class Accepted(Reply):
    detail: str


class LiveSettings(Reply):
    """The settings in force, spelt as in a rig file."""

    policy: dict[str, JsonValue]
    flux: str | None = None
    gas: str | None = None
    limits: dict[str, JsonValue]
    """The ranges that the rig file approves."""
    policies: dict[str, list[str]]
    """Each policy that can be chosen, with its keys."""

    @classmethod
    def of(cls, overview: Overview, **more: str) -> Self:
        fixed: dict[str, Any] = {"limits": overview.limits, "policies": overview.policy_keys}
        return cls.model_validate({**overview.settings, **fixed, **more})


class ChangedSettings(LiveSettings):
    detail: str
    """Says so if a changed setting has no effect under the present policy or authority."""


class Permissions(Reply):
    token_is_set: bool
    """Without a token, every change is refused."""
    token_for_reads: bool
    signed_in: bool
    """Whether this request carried the right token."""
