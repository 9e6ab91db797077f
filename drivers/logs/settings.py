"""The `[log]` section: which column holds what, and the answers to what a file leaves open."""

import codecs
from datetime import date, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from controller.settings.tables import Location, Settings, invalid
from controller.settings.units import Conversion, conversion
from controller.settings.zones import ZoneName
from drivers.own_names import step_name_problem

DateOrder = Literal["dmy", "mdy", "ymd"]

# For each key that names a column: the SI units that it may convert to, and a unit as an example.
SIGNAL_UNITS = {
    "tmp": (("Pa",), "mbar"),
    "flux": (("m/s",), "LMH"),
    "flow": (("m^3/s",), "L/h"),
    "backwash_flow": (("m^3/s",), "L/h"),
    "permeate_mass": (("kg",), "g"),
    "permeate_volume": (("m^3",), "L"),
    "temperature": (("degC",), "degC"),
    "gas": (("m/s", "m^3/s"), "m^3/h"),
    "solids": (("kg/m^3",), "g/L"),
    "cod": (("kg/m^3",), "mg/L"),
    "level": (("m",), "m"),
    "clock": (("s",), "s"),
}


def signal_conversion(signal: str, unit: str) -> tuple[Conversion, str]:
    """How `unit` converts, and to which SI unit. Raises ValueError if it cannot be `signal`'s."""
    targets, example = SIGNAL_UNITS[signal]
    for target in targets:
        try:
            return conversion(unit, target), target
        except ValueError as error:
            cause = error
    raise ValueError(f"{cause}; use a unit such as {example}")


def is_unit_of(signal: str, unit: str) -> bool:
    try:
        signal_conversion(signal, unit)
    except ValueError:
        return False
    return True


def _known_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f'{name!r} is not an encoding such as "utf-8" or "cp1252"') from None
    return codecs.lookup(name).name


def _as_moment(value: object) -> datetime:
    try:
        return datetime.fromisoformat(value.isoformat() if isinstance(value, date) else str(value))
    except ValueError:
        raise ValueError(f'{value!r} is not a time such as "2024-03-01 14:30"') from None


def _as_name(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int) or not str(value).strip():
        raise ValueError("must be a column's name in quotes, or its number, counted from 1")
    return f"#{value}" if isinstance(value, int) else value


def _as_code(value: object) -> str:
    if not isinstance(value, str | int | float):
        raise ValueError("must be a number or a word")
    return str(value)


def _as_list(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


def _as_time_names(value: object) -> object:
    """R and pandas leave the first column without a name."""
    return _as_list(1 if value == "" else value)


def _as_table(value: object) -> object:
    return {"column": value} if isinstance(value, str | int | list | tuple) else value


_Name = Annotated[str, BeforeValidator(_as_name)]
_Moment = Annotated[datetime, BeforeValidator(_as_moment)]
_Codes = Annotated[list[Annotated[str, BeforeValidator(_as_code)]], BeforeValidator(_as_list)]


class SignalColumn(Settings):
    """`(column − minus) · scale + offset`, in `unit` or else the unit in the column's header."""

    column: _Name
    unit: str | None = None
    minus: _Name | None = None
    scale: float = 1.0
    offset: float = 0.0
    guessed: bool = False
    """`suggest` marks a unit that it has guessed, and every command then warns of it."""

    @property
    def names(self) -> list[str]:
        return [self.column, self.minus] if self.minus else [self.column]


class TimeColumns(Settings):
    """Columns that together spell a date and time, or one that counts `unit` since the start."""

    column: Annotated[list[_Name], BeforeValidator(_as_time_names), Field(min_length=1)]
    unit: str | None = None


def _distinct(codes: dict[str, list[str]]) -> dict[str, list[str]]:
    if problems := [((name,), text) for name in codes if (text := step_name_problem(name))]:
        raise invalid(problems)
    folded = [code for listed in codes.values() for code in {code.casefold() for code in listed}]
    if twice := [code for code in folded if folded.count(code) > 1]:
        raise ValueError(f"{twice[0]!r} is listed under two phases")
    return codes


PhaseCodes = Annotated[dict[str, _Codes], AfterValidator(_distinct)]
"""By the name of a phase or of an extra step."""


class PhaseColumn(Settings):
    column: _Name
    codes: PhaseCodes | None = None


class LongColumns(Settings):
    """The columns of a table that has a row for each tag and time."""

    tag: _Name
    value: _Name
    validity: _Name | None = None
    good: _Codes | None = None
    train: _Name | None = None
    """With it, each tag is named like "train 2 TMP"."""


_Signal = Annotated[SignalColumn | None, BeforeValidator(_as_table)]


class LogSettings(Settings):
    """How to read this rig's recorded logs."""

    time: Annotated[TimeColumns | None, BeforeValidator(_as_table)] = None
    tmp: _Signal = None
    flux: _Signal = None
    flow: _Signal = None
    backwash_flow: _Signal = None
    temperature: _Signal = None
    gas: _Signal = None
    solids: _Signal = None
    cod: _Signal = None
    level: _Signal = None
    clock: _Signal = None
    phase: Annotated[PhaseColumn | None, BeforeValidator(_as_table)] = None
    long: LongColumns | None = None
    lab_file: str | None = None
    cleanings: Annotated[list[_Moment], BeforeValidator(_as_list)] = Field(default_factory=list)
    bad_values: Annotated[list[float], BeforeValidator(_as_list)] = Field(default=[-9999.0])
    start: _Moment | None = None
    timezone: ZoneName | None = None
    date_order: DateOrder | None = None
    time_format: str | None = None
    decimal: Literal[".", ","] | None = None
    separator: Literal[",", ";", "\t", "|", " "] | None = None
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    sheet: str | None = None
    permeate_mass: _Signal = None
    permeate_volume: _Signal = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        problems: list[tuple[Location, str]] = []
        units: dict[str, Any] = {**self.signals, "time": self.time}
        for key, source in units.items():
            try:
                if source and source.unit is not None:
                    signal_conversion("clock" if key == "time" else key, source.unit)
            except ValueError as error:
                problems.append(((key, "unit"), str(error)))
        if self.flux and self.flow:
            problems.append((("flow",), "give flux or flow, not both"))
        for key in ("permeate_mass", "permeate_volume"):
            others = {"flux", "flow", "permeate_mass"} - {key}
            if key in units and (both := sorted(others & units.keys())):
                problems.append(((key,), f"give {both[0]} or {key}, not both"))
        if self.time and self.time.unit and len(self.time.column) > 1:
            problems.append((("time", "column"), "elapsed time, which has a unit, is one column"))
        if problems:
            raise invalid(problems)
        return self

    @property
    def cleanings_utc_s(self) -> list[float]:
        from drivers.logs.zones import moment_to_utc  # which needs more than a rig file should load

        return sorted(moment_to_utc(moment, self.timezone) for moment in self.cleanings)

    @property
    def signals(self) -> dict[str, SignalColumn]:
        """The numeric columns that are mapped, by their keys."""
        return {key: getattr(self, key) for key in SIGNAL_UNITS if getattr(self, key)}

    @property
    def column_names(self) -> list[str]:
        """Every name that the section expects in a header or, in a long table, among the tags."""
        names = [name for source in self.signals.values() for name in source.names]
        names += self.time.column if self.time else []
        names += [self.phase.column] if self.phase else []
        return names + ([self.long.tag, self.long.value] if self.long else [])
