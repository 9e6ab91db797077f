"""What an operator sends, and what comes back."""

from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, JsonValue, model_validator

from api.schemas.base import Reply
from controller.records import ExperimentKind, OperatorMode, Overview

_NO_CONTROL_CHARACTERS = r"^[^\x00-\x08\x0b\x0c\x0e-\x1f\x7f]*$"
Text = Annotated[str, Field(max_length=2000, pattern=_NO_CONTROL_CHARACTERS)]
_Word = Annotated[str, Field(max_length=100, pattern=_NO_CONTROL_CHARACTERS)]
Number = Annotated[float, Field(strict=True)]
_Whole = Annotated[int, Field(strict=True, ge=-(2**53), le=2**53)]


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


class ModeChange(Body):
    mode: OperatorMode


class SettingsChange(Body):
    """Any of these keys, spelt as in a rig file; null resets one. Limits cannot be changed."""

    policy: dict[_Word, _Word | _Whole | Number | None] = Field(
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


class ExperimentStart(Body):
    kind: ExperimentKind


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
    used: dict[str, list[str]]
    """For each policy that suits this rig, what acts under it, such as `policy.filter_time`."""
    defaults: dict[str, dict[str, JsonValue]]
    """For each policy, what its keys are if they are left out."""
    filed_policy: dict[str, JsonValue]
    """The rig file's policy. A change back to its kind restores these keys."""

    @classmethod
    def of(cls, overview: Overview, **more: str) -> Self:
        fixed: dict[str, Any] = {"limits": overview.limits, "policies": overview.policy_keys}
        fixed |= {"used": overview.used_keys, "defaults": overview.defaults}
        fixed["filed_policy"] = overview.filed_policy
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
