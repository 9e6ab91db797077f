"""The strict table that every section of a rig file is, and how its problems are reported."""

import difflib
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Self, get_args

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
_UNKNOWN_KEY = "unknown key; "
_SHORT_NAME, _LONG_NAME = 4, 8  # letters
_NEAR = 0.75  # the share of their letters that two names have in common


def _folded(name: str) -> str:
    return re.sub(r"[-_ ]", "", name.casefold())


def _likeness(name: str, other: str) -> float:
    return difflib.SequenceMatcher(None, _folded(name), _folded(other)).ratio()


def is_misspelling(name: str, meant: str) -> bool:
    """Whether `name` is `meant` but for a slip of the keys, two in a long name, or its end."""
    name, meant = _folded(name), _folded(meant)
    if abs(len(name) - len(meant)) > 2:
        return meant.startswith(name) and 3 * len(name) >= 2 * len(meant)
    changes = difflib.SequenceMatcher(None, name, meant).get_opcodes()
    slips = sum(max(b - a, d - c) for kind, a, b, c, d in changes if kind != "equal")
    if sorted(name) == sorted(meant):  # two letters that changed places are one slip
        return slips <= 2
    if len(meant) <= _SHORT_NAME and name[:1] != meant[:1]:  # "ras" is another word than "gas"
        return False
    return slips <= (2 if len(meant) >= _LONG_NAME else 1)


def nearest(name: str, valid: Iterable[str]) -> str | None:
    """The valid name that `name` just misses, if there is one."""

    def is_near(other: str) -> bool:
        shorter, longer = sorted((_folded(name), _folded(other)), key=len)
        is_start = len(shorter) >= 3 and longer.startswith(shorter)
        return is_start or is_misspelling(name, other) or _likeness(name, other) >= _NEAR

    return max(filter(is_near, valid), key=lambda other: _likeness(name, other), default=None)


def suggestion(name: str, valid: Iterable[str]) -> str:
    """What to say after a name that is not valid: the one that it just misses, or else all."""
    names = list(valid)
    meant = nearest(name, names)
    return f"did you mean {meant!r}?" if meant else f"choose from {', '.join(names)}"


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
        meant = nearest(str(given), names)
        hint = f"; did you mean {meant!r}?" if meant else ""
        return f"{given!r} is not one of {expected}{hint}"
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
    """A table in a rig file. An unknown key is reported with the names that are valid."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="wrap")
    @classmethod
    def _suggest_names(cls, table: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        if not isinstance(table, Mapping) or cls.model_config.get("extra") != "forbid":
            return handler(table)
        names = [field.alias or name for name, field in cls.model_fields.items()]
        problems: list[tuple[Location, str]] = [
            ((str(key),), _UNKNOWN_KEY + suggestion(str(key), names))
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
            problems = [(key, cls._redirected(key, text)) for key, text in problems_of(error)]
            raise rejection(source, problems) from None

    @classmethod
    def _redirected(cls, key: Location, text: str) -> str:
        """`text`, with the place of an unknown key that one or two other sections have."""
        if len(key) > 2 or not text.startswith(_UNKNOWN_KEY):
            return text
        homes = [
            name
            for name, field in cls.model_fields.items()
            if key[-1] in _keys_in(field.annotation)
        ]
        if len(homes) not in (1, 2) or key[0] in homes:
            return text
        guess = text.removeprefix(_UNKNOWN_KEY)
        other = f", or {guess}" if guess.endswith("?") else ""
        places = " or ".join(f"[{home}]" for home in homes)
        return f"{_UNKNOWN_KEY}it belongs in {places}{other}"

    def as_table(self) -> dict[str, Any]:
        """The keys that were given, as a rig file would spell them."""
        return self.model_dump(mode="json", by_alias=True, exclude_unset=True, exclude_none=True)


def _keys_in(kind: Any) -> set[str]:
    """The keys of a section of this type, in any of its forms."""
    if isinstance(kind, type) and issubclass(kind, Settings):
        own = {field.alias or name for name, field in kind.model_fields.items()}
        return own.union(*map(_keys_in, kind.__subclasses__()))
    return set[str]().union(*map(_keys_in, get_args(kind)))


def rejection(source: str, problems: list[tuple[Location, str]]) -> InputError:
    """One error for all of `problems`, a line each."""
    lines = [
        f"  {'.'.join(map(str, key))}: {text}" if key else f"  {text}" for key, text in problems
    ]
    count = "1 problem" if len(lines) == 1 else f"{len(lines)} problems"
    return InputError("\n".join([f"{source} has {count}:", *lines]))
