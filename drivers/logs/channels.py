"""The signals in one file, each in SI with its own times."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from controller.errors import InputError
from controller.history.series import Floats
from controller.settings.units import LMH, M_PER_H, conversion, is_absolute
from drivers.logs.flows import TOTAL_KEYS
from drivers.logs.long_tables import LongTable, long_columns, train_column
from drivers.logs.numbers import read_numbers
from drivers.logs.phases import has_no_value, read_phases
from drivers.logs.quality import LogQuality
from drivers.logs.settings import (
    SIGNAL_UNITS,
    LogSettings,
    SignalColumn,
    is_unit_of,
    signal_conversion,
)
from drivers.logs.table import Rows, Table, missing_name
from drivers.logs.times import RowTimes, likely_time_columns, read_times
from drivers.logs.totals import is_running_total

_Found = TypeVar("_Found")
LABORATORY = ("solids", "cod")
_LIQUID_C = (-5.0, 100.0)
# More than any rig measures, in SI and for each square metre.
_IMPOSSIBLE = {
    **dict.fromkeys(("flux", "flow", "backwash_flow"), 900 * LMH),
    **dict.fromkeys(LABORATORY, 500.0),
    **dict.fromkeys(TOTAL_KEYS, math.inf),
    "tmp": 9e5,
    "temperature": 200.0,
    "gas": 500 * M_PER_H,
    "level": 100.0,
    "clock": math.inf,
}


class Channel(NamedTuple):
    """One column or tag of one file, in the file's order."""

    utc_s: Floats
    values: Floats
    source: str
    lines: np.ndarray


@dataclass
class Recording:
    """What one file holds. A pressure that is subtracted from `tmp` has the key `tmp.minus`."""

    source: str
    channels: dict[str, Channel] = field(default_factory=dict)
    absent: dict[str, InputError] = field(default_factory=dict)
    """What to say of each signal that is mapped but not here, should no other file have it."""
    interruptions_s: Floats = field(default_factory=lambda: np.empty(0))
    is_dated: bool = True
    is_long: bool = False


class _Place(NamedTuple):
    """Where a signal's cells are."""

    table: Table
    utc_s: Floats
    column: int
    name: str
    unit: str | None


def read_recording(
    table: Table, settings: LogSettings, area_m2: float, quality: LogQuality
) -> Recording:
    if not len(table):
        raise InputError(f"{table.source} has no rows of data below its header; export it again")
    columns = long_columns(table, settings)
    long = LongTable(table, columns, settings.decimal) if columns else None
    recording = Recording(table.source, is_long=long is not None)
    if long and columns and not columns.train and (name := train_column(table, columns)):
        quality.note(
            f"In {table.source}, rows that differ in {name!r} share their tag and time, and only "
            "the first counts. If those are trains, `mbrctl suggest` keeps them apart."
        )
    if long:
        tags = _find_signals(recording, settings, long.find, "tag", long.tags)
        places = _place_tags(recording, long, tags, settings, quality)
    else:
        found = _find_signals(recording, settings, table.find, "column", table.names)
        times = _times(table, settings, set(found) <= set(LABORATORY), quality)
        utc_s, recording.is_dated = times.utc_s(settings.timezone, quality), times.is_dated
        places = {
            key: _Place(times.table, utc_s, column, table.names[column], table.units[column])
            for key, column in found.items()
        }
    for key, place in places.items():
        if settings.phase and key == "phase":
            values = read_phases(place.table, place.column, settings.phase.codes, quality)
        else:
            values = _read_signal(key, place, settings, area_m2, quality)
        _count_bad(key, place, values, quality)
        recording.channels[key] = Channel(place.utc_s, values, table.source, place.table.lines)
    return recording


def _find_signals(
    recording: Recording,
    settings: LogSettings,
    find: Callable[[str], _Found | None],
    noun: str,
    names: list[str],
) -> dict[str, _Found]:
    """The mapped signals that this file has. The others go into `recording.absent`."""
    wanted = {key: source.column for key, source in settings.signals.items()}
    wanted |= {f"{key}.minus": s.minus for key, s in settings.signals.items() if s.minus}
    wanted |= {"phase": settings.phase.column} if settings.phase else {}
    found = {key: place for key, name in wanted.items() if (place := find(name)) is not None}
    for key in (key for key in wanted if key not in found):
        recording.absent[key] = missing_name(recording.source, noun, wanted[key], key, names)
    if not found:
        raise next(iter(recording.absent.values()))
    return found


def _place_tags(
    recording: Recording,
    long: LongTable,
    tags: dict[str, str],
    settings: LogSettings,
    quality: LogQuality,
) -> dict[str, _Place]:
    stops = long.interruptions(quality)
    table = long.table.select(long.rows(list(tags.values())) | stops)
    times = _times(table, settings, set(tags) <= set(LABORATORY), quality)
    recording.is_dated = times.is_dated

    def rows_of(rows: Rows) -> RowTimes:
        return times.select(np.isin(times.table.lines, long.table.lines[rows]))

    recording.interruptions_s = rows_of(stops).utc_s(settings.timezone or "UTC", LogQuality())
    places = {}
    for key, tag in tags.items():
        own = rows_of(long.rows([tag]))
        utc_s = own.utc_s(settings.timezone, quality)
        places[key] = _Place(own.table, utc_s, long.value_column, tag, long.unit_of(tag))
    return places


def _times(table: Table, settings: LogSettings, is_lab: bool, quality: LogQuality) -> RowTimes:
    """A file of laboratory values need not name or spell its time as the log does."""
    names = settings.time.column if settings.time else []
    if is_lab and any(table.find(name) is None for name in names):
        names, settings = [], settings.model_copy(update={"time": None, "time_format": None})
    columns = [table.require(name, "time") for name in names] or likely_time_columns(table)
    if not columns:
        raise InputError(
            f"{table.source} has no column that looks like a time; "
            f'name it in [log], as in time = "{table.names[0]}"'
        )
    return read_times(table, columns, settings, quality)


def _read_signal(
    key: str, place: _Place, settings: LogSettings, area_m2: float, quality: LogQuality
) -> Floats:
    signal = key.removesuffix(".minus")
    source = settings.signals[signal]
    unit = _unit(signal, source, place, quality)
    to_si, si_unit = signal_conversion(signal, unit)
    area_m2 = area_m2 if si_unit in ("m^3/s", "m^3", "kg") else 1.0
    largest = to_si.from_si(_IMPOSSIBLE[signal] * area_m2) if source.scale == 1 else math.inf
    values = read_numbers(place.table, place.column, settings.decimal, unit, largest)
    if np.isnan(values).all():
        _require_no_words(key, place)
    for bad in settings.bad_values:
        values[values == bad] = np.nan
    if signal in ("flux", "flow") and is_running_total(values):
        _doubt_a_total(signal, place, quality)
    scale, offset = source.scale * to_si.scale, to_si.to_si(source.offset) if key == signal else 0.0
    values = (values * scale + offset) / area_m2
    if key == "temperature":
        values[(values < _LIQUID_C[0]) | (values > _LIQUID_C[1])] = np.nan
    return values


def _total_key(place: _Place) -> str | None:
    return next((key for key in TOTAL_KEYS if is_unit_of(key, place.unit or "?")), None)


def _doubt_a_total(signal: str, place: _Place, quality: LogQuality) -> None:
    if key := _total_key(place):
        raise InputError(
            f"{place.table.source} gives {place.name!r} in {place.unit}, as a running total; in "
            f'[log], give it in place of {signal}, as in {key} = "{place.name}"'
        )
    quality.note(
        f"{place.name!r} only ever rises. If it is a running total, give it as permeate_mass or "
        f"permeate_volume in [log], and not as {signal}."
    )


def _require_no_words(key: str, place: _Place) -> None:
    """A column without one number may come from a dead sensor, but not if it holds other text."""
    text = place.table.text(place.column)
    for cell in text.drop_nulls().unique(maintain_order=True):
        if not has_no_value(cell):
            raise InputError(
                f"{place.table.where(text.index_of(cell) or 0, cell)}: this is not a number, nor "
                f"is anything else in {place.name!r}; check that log.{key} names the right column"
            )


def _unit(signal: str, source: SignalColumn, place: _Place, quality: LogQuality) -> str:
    stated = place.unit if place.unit and is_unit_of(signal, place.unit) else None
    if source.unit is None:
        if place.unit and is_absolute(place.unit):
            raise InputError(
                f"{place.table.source} gives {place.name!r} as an absolute pressure; in "
                f"log.{signal}, give the plain unit, and subtract the atmospheric pressure with "
                "offset or minus"
            )
        if signal in ("flux", "flow") and _total_key(place):
            _doubt_a_total(signal, place, quality)
        if stated is None:
            example = f'{{ column = "{source.column}", unit = "{SIGNAL_UNITS[signal][1]}" }}'
            raise InputError(
                f"{place.table.source}: the header gives no unit of {signal} for {place.name!r}; "
                f"give it in [log], as in {signal} = {example}"
            )
        return stated
    if source.guessed:
        quality.note(
            f"The unit of {signal}, {source.unit}, is a guess, and all results rest on it. Check "
            f"it, and then remove guessed = true from log.{signal}."
        )
    if place.unit and is_absolute(place.unit) and not (source.minus or source.offset):
        quality.note(
            f"{place.table.source} gives {place.name!r} as an absolute pressure, but log.{signal} "
            "takes it as gauge. Subtract the atmospheric pressure with offset."
        )
    if stated and source.scale == 1:
        si_unit = signal_conversion(signal, source.unit)[1]
        is_same = signal_conversion(signal, stated)[1] == si_unit and math.isclose(
            conversion(stated, si_unit).to_si(1), conversion(source.unit, si_unit).to_si(1)
        )
        if not is_same:
            quality.note(
                f"{place.table.source} gives {place.name!r} in {stated}, but log.{signal} says "
                f"{source.unit}, which was used. Leave out the unit to follow the header."
            )
    return source.unit


def _count_bad(key: str, place: _Place, values: Floats, quality: LogQuality) -> None:
    """Laboratory values are sparse, so their empty cells are no fault."""
    bad = np.isnan(values)
    if not bad.any():
        return
    text = place.table.raw(place.column)
    if key in LABORATORY:
        bad &= place.table.text(place.column).is_not_null().to_numpy()
    row = int(bad.argmax())
    quality.mark_bad(key, int(bad.sum()), place.table.where(row, (text[row] or "").strip()))
