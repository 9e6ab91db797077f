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
    """The column's name, or its number counted from 1. In a long table, give the tag's name."""
    unit: str | None = None
    """The unit of the value. Default: the unit in the column's header."""
    minus: _Name | None = None
    """A second column to subtract, as for TMP from two pressures."""
    scale: float = 1.0
    """A factor on the column, applied after `minus`."""
    offset: float = 0.0
    """A number in `unit` that is added last, with the sign as logged, as for a static head."""
    guessed: bool = False
    """`mbrctl suggest` sets this key where it has guessed the unit. Every command then warns, until
    you check the unit and remove the key."""

    @property
    def names(self) -> list[str]:
        return [self.column, self.minus] if self.minus else [self.column]


class TimeColumns(Settings):
    """Columns that together spell a date and time, or one that counts `unit` since the start."""

    column: Annotated[list[_Name], BeforeValidator(_as_time_names), Field(min_length=1)]
    """One column, or a list of columns that together spell the date and time."""
    unit: str | None = None
    """For a column of elapsed time: its unit, such as `"min"`."""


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
    """The column's name or number."""
    codes: PhaseCodes | None = None
    """A list of values for each of `filter`, `backwash`, `relax` and `stop`. Any other name, such
    as `standby` or `venting`, is an extra step. An unlisted value counts as a stop. Default: 0
    stop, 1 filter, 2 backwash, 3 relax, or words such as `Filtration`."""


class LongColumns(Settings):
    """The columns of a table that has a row for each tag and time."""

    tag: _Name
    """The column that names the tag."""
    value: _Name
    """The column that holds the value."""
    validity: _Name | None = None
    """The column that holds the value's quality."""
    good: _Codes | None = None
    """The qualities that count as good. Default: 1, 128, 192, `good`, `ok`, `valid` and `true`."""
    train: _Name | None = None
    """The column that names the train. Each tag is then named like `"train 2 TMP"`."""


_Signal = Annotated[SignalColumn | None, BeforeValidator(_as_table)]


class LogSettings(Settings):
    """How to read this rig's recorded logs."""

    time: Annotated[TimeColumns | None, BeforeValidator(_as_table)] = None
    """The time of each row. `time = "Date"` and `time = ["Date", "Time"]` are short forms. Without
    `time`, mbrctl finds the column by its name."""
    tmp: _Signal = None
    """The column of the TMP. Default: `rig.tmp` stands in."""
    flux: _Signal = None
    """The column of the flux. Default: `flow`, or else the values in `[rig]` stand in."""
    flow: _Signal = None
    """The column of the permeate flow, in place of `flux`. mbrctl divides it by `rig.area`."""
    backwash_flow: _Signal = None
    """The column of a separate backwash meter. A meter that also runs in filtration counts only in
    a backwash."""
    temperature: _Signal = None
    """The column of the sludge's or the permeate's temperature."""
    gas: _Signal = None
    """The column of the air scour, as SADm (`m/h`) or as a flow (`Nm3/h`)."""
    solids: _Signal = None
    """The column of the MLSS, from a sensor or from occasional laboratory values."""
    cod: _Signal = None
    """The column of the COD, from a sensor or from occasional laboratory values."""
    level: _Signal = None
    """The column of the tank's level."""
    clock: _Signal = None
    """The column of the plant's own time, where that differs from `time`, as in a fast
    simulation."""
    phase: Annotated[PhaseColumn | None, BeforeValidator(_as_table)] = None
    """The PLC's step in each row. `phase = "Step"` is a short form. Without `phase`, mbrctl tells
    the phases from the flow."""
    long: LongColumns | None = None
    """The columns of a long table, which has a row for each tag and time. Give them only if mbrctl
    does not recognise the table by its shape."""
    lab_file: str | None = None
    """A file of laboratory values for `solids` or `cod`. Its time column may have another name. The
    file may also be given as one more log."""
    cleanings: Annotated[list[_Moment], BeforeValidator(_as_list)] = Field(default_factory=list)
    """The times of chemical cleans, such as `["2024-03-12 09:00"]`."""
    bad_values: Annotated[list[float], BeforeValidator(_as_list)] = Field(default=[-9999.0])
    """Numbers that mean "no value"."""
    start: _Moment | None = None
    """The date and time at which elapsed time is zero. Default: 1970-01-01."""
    timezone: ZoneName | None = None
    """The zone of the log's times, such as `"Europe/Berlin"`, or `"+01:00"` for a logger that
    ignores daylight saving. Default: UTC."""
    date_order: DateOrder | None = None
    """`dmy`, `mdy` or `ymd`, where no date in the file shows the order. Default: detected."""
    time_format: str | None = None
    """A spelling of time that mbrctl does not know, such as `"%d.%m.%Y %H:%M:%S"`. Default:
    detected."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, `"."` or `","`. Default: detected."""
    separator: Literal[",", ";", "\t", "|", " "] | None = None
    r"""What separates the cells: `","`, `";"`, `"\t"`, `"|"` or `" "`. Default: detected."""
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    """The file's encoding, such as `"cp1251"`. Default: detected."""
    sheet: str | None = None
    """The sheet to read, if several sheets of a workbook have the columns. Default: detected."""
    permeate_mass: _Signal = None
    """In place of a flow: the column of a running total of mass, such as a balance's reading."""
    permeate_volume: _Signal = None
    """In place of a flow: the column of a running total of volume."""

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
