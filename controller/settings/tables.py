"""The strict table that every section of a rig file is, and how its problems are reported."""

import difflib
import sys
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    ModelWrapValidatorHandler,
    ValidationError,
    model_validator,
)
from pydantic_core import ErrorDetails, InitErrorDetails, PydanticCustomError

from controller.errors import InputError

Location = tuple[str | int, ...]

DEEPEST_NESTING = 100
TOO_DEEP = f"is nested more than {DEEPEST_NESTING} deep; check its brackets and dotted keys"
_LARGEST_NUMBER = int(sys.float_info.max)


def nearest(name: str, valid: Iterable[str]) -> str:
    """The valid name that is most like `name`."""
    return max(valid, key=lambda other: difflib.SequenceMatcher(None, name.lower(), other).ratio())


def invalid(problems: Iterable[tuple[Location, str]]) -> ValidationError:
    """An error to raise in a validator that reports several keys at once."""
    return ValidationError.from_exception_data(
        "settings",
        [
            InitErrorDetails(
                type=PydanticCustomError("setting", "{text}", {"text": text}), loc=key, input=None
            )
            for key, text in problems
        ],
    )


def problems_of(error: ValidationError) -> list[tuple[Location, str]]:
    """Each key that pydantic rejected, with the cause in plain words."""
    return [(details["loc"], _explain(details)) for details in error.errors()]


def _explain(details: ErrorDetails) -> str:
    kind, given = details["type"], details["input"]
    if kind in ("tuple_type", "too_long") and details.get("ctx", {}).get("max_length", 2) == 2:
        return "must be a list of two values: [low, high]"
    if kind in ("literal_error", "enum"):
        expected = details["ctx"]["expected"]
        names = [name.strip("'") for name in expected.replace(" or ", ", ").split(", ")]
        return f"{given!r} is not one of {expected}; did you mean {nearest(str(given), names)!r}?"
    if kind in ("model_type", "dict_type"):
        return "must be a table of keys and values"
    return "is missing" if kind == "missing" else details["msg"].removeprefix("Value error, ")


def _oversized(value: object, key: Location = ()) -> Iterator[tuple[Location, str]]:
    """What is too deep or too large even to be checked, or quoted in a message."""
    if len(key) > DEEPEST_NESTING:
        yield key[:2], TOO_DEEP
    elif isinstance(value, Mapping | list | tuple):
        for part, inner in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _oversized(inner, (*key, part))
    elif isinstance(value, int) and abs(value) > _LARGEST_NUMBER:
        yield key, "is too large a number"


class Settings(BaseModel):
    """A table in a rig file. An unknown key is reported with the nearest valid name."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="wrap")
    @classmethod
    def _suggest_names(cls, table: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        if not isinstance(table, Mapping) or cls.model_config.get("extra") != "forbid":
            return handler(table)
        names = [field.alias or name for name, field in cls.model_fields.items()]
        problems: list[tuple[Location, str]] = [
            ((str(key),), f"unknown key; did you mean {nearest(str(key), names)!r}?")
            for key in table
            if key not in names
        ]
        try:
            settings = handler({key: value for key, value in table.items() if key in names})
        except ValidationError as error:
            raise invalid(problems + problems_of(error)) from None
        if problems:
            raise invalid(problems)
        return settings

    @classmethod
    def parse(cls, table: Mapping[str, Any], source: str) -> Self:
        """Validate `table`, or raise one InputError that lists all that is wrong in `source`."""
        if problem := next(_oversized(table), None):
            raise rejection(source, [problem])
        try:
            return cls.model_validate(table)
        except ValidationError as error:
            raise rejection(source, problems_of(error)) from None

    def as_table(self) -> dict[str, Any]:
        """The keys that were given, as a rig file would spell them."""
        return self.model_dump(mode="json", by_alias=True, exclude_unset=True, exclude_none=True)


def rejection(source: str, problems: list[tuple[Location, str]]) -> InputError:
    """One error for all of `problems`, a line each."""
    lines = [
        f"  {'.'.join(map(str, key))}: {text}" if key else f"  {text}" for key, text in problems
    ]
    count = "1 problem" if len(lines) == 1 else f"{len(lines)} problems"
    return InputError("\n".join([f"{source} has {count}:", *lines]))
