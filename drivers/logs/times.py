"""The time of each row, from dates, elapsed time, Unix time or a spreadsheet's day numbers."""

import re
from datetime import UTC, datetime
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from controller.errors import InputError
from controller.history.series import Floats
from controller.settings.units import DAY, conversion
from drivers.logs import headers
from drivers.logs.dates import Stamps, read_formatted, read_stamps
from drivers.logs.header_dates import header_midnight_s
from drivers.logs.numbers import parse_number, read_numbers
from drivers.logs.quality import LogQuality
from drivers.logs.settings import DateOrder, LogSettings, is_unit_of
from drivers.logs.table import HEAD_ROWS, Rows, Table, trimmed
from drivers.logs.zones import local_to_utc, moment_to_utc

_DATE_NAME = re.compile(r"(sampl\w+ ?)?(date|datum|fecha|data|day|дата|日期|日付)")
_TIME_NAME = re.compile(r"time|zeit|uhrzeit|heure|hora|ora|tijd|время|时间|時刻")
_ANY_TIME_NAME = re.compile(
    rf"date|datum|fecha|stamp|elapsed|x_value|^(t|ts|utc|day)$|day fraction|{_TIME_NAME.pattern}"
)
_SPREADSHEET_EPOCH_DAYS = 25569
_SPREADSHEET_DAYS = (30_000, 80_000)  # 1982 to 2119
_UNIX_S = (6e8, 4.2e9)  # 1989 to 2103
_LATEST_S = 7e9
_COUNT = r"^[-+]?(\d*[.,]?\d+([eE][-+]?\d+)?|\d{1,3}([.,\s]\d{3})+([.,]\d+)?) ?(s|min|h|d)?$"


class RowTimes(NamedTuple):
    """A table's rows that have a readable time."""

    table: Table
    seconds: Floats
    is_local: bool
    """Whether `seconds` still needs a time zone."""
    is_dated: bool = True
    """Whether the file itself says when it was recorded."""

    def select(self, rows: Rows) -> Self:
        return self._replace(table=self.table.select(rows), seconds=self.seconds[rows])

    def utc_s(self, zone: str | None, quality: LogQuality) -> Floats:
        if not self.is_local or not len(self.table):
            return self.seconds
        return local_to_utc(self.table, self.seconds, zone, quality)


def likely_time_columns(table: Table) -> list[int]:
    """The columns that hold the time, to judge by their names and their first cells."""
    names = [headers.bare(name) for name in table.names]
    dates = [index for index, name in enumerate(names) if _DATE_NAME.fullmatch(name)]
    clocks = [index for index, name in enumerate(names) if _TIME_NAME.fullmatch(name)]
    if dates and clocks:
        return [dates[0], clocks[0]]
    head = table.cells.head(10)
    stamped, dated = (
        [index for index, cells in enumerate(head) if cells.str.contains(pattern).any()]
        for pattern in (r"\d:\d\d", r"^\W*\d{4}-\d\d-\d\d")
    )
    named = [index for index, name in enumerate(names) if _ANY_TIME_NAME.search(name)]
    return ([index for index in stamped if index in named] or stamped or named or dated)[:1]


def read_times(
    table: Table, columns: list[int], settings: LogSettings, quality: LogQuality
) -> RowTimes:
    """Drops, and counts, the rows whose time cannot be read."""
    text = _joined(table, columns)
    unit = settings.time.unit if settings.time else None
    is_count = len(columns) == 1 and _holds_numbers(text)
    if settings.time_format:
        stamps = read_formatted(text, settings.time_format)
    elif is_count:
        stamps = _read_counts(table, columns[0], unit, settings)
    else:
        stamps = read_stamps(table, text, _wincc_order(table, text) or settings.date_order)
    readable = np.abs(stamps.shown_s) < _LATEST_S
    if not readable.all():
        row = int(readable.argmin())
        place = table.where(row, text[row] or "")
        if 2 * readable.sum() < max(text.count(), 1):
            raise InputError(
                f"{place}: this is not a time in a known spelling, nor are most others. In [log], "
                'check time, or give the spelling, as in time_format = "%d.%m.%Y %H:%M:%S"'
            )
        quality.drop("no readable time", int((~readable).sum()), place)
    table, seconds = table.select(readable), stamps.shown_s[readable]
    if not stamps.has_dates:
        seconds = _unwrapped(table, seconds, is_clock=not is_count)
        if table.start_s is None:
            midnight_s = header_midnight_s(table, columns[0], not is_count, settings)
            if midnight_s is not None:
                quality.note(
                    f"The rows of {table.source} have no date, so they take the date in its "
                    f"header, {datetime.fromtimestamp(midnight_s, UTC):%Y-%m-%d}.",
                    "header date",
                )
                return RowTimes(table, np.round(seconds, 3) + midnight_s, is_local=True)
        start_s = _start_s(table, settings, quality)
        return RowTimes(table, seconds + start_s, is_local=False, is_dated=bool(table.start_s))
    if stamps.east_s is None:
        return RowTimes(table, seconds, is_local=True)
    east_s = stamps.east_s[readable]
    if (bare := np.isnan(east_s)).any():
        if settings.timezone is None and not bare.all():
            raise InputError(
                f"{table.where(int(bare.argmax()))}: this time has no offset from UTC, though "
                'others do; give its zone in [log], as in timezone = "Europe/Berlin"'
            )
        utc_s = local_to_utc(table.select(bare), seconds[bare], settings.timezone, quality)
        east_s[bare] = seconds[bare] - utc_s
    return RowTimes(table, seconds - east_s, is_local=False)


def _joined(table: Table, columns: list[int]) -> pl.Series:
    if len(columns) == 1:
        text = table.raw(columns[0])
        # Trimming is slow, and needless if all are as long as a first cell without padding.
        is_bare = text.str.len_bytes().n_unique() == 1 and trimmed(text.head(1)).equals(
            text.head(1)
        )
        return text if is_bare else trimmed(text)
    parts = [table.text(column) for column in columns]
    # A spreadsheet gives a date a time of midnight, and a time of day a date in 1899.
    parts = [part.str.replace(r"^(1899-12-3[01]|1904-01-01) ", "") for part in parts]
    if len(parts) == 2 and parts[1].str.contains(r"^0([.,]\d+)?$").all():  # a share of a day
        day = parts[1].str.replace(",", ".").cast(pl.Float64)
        parts[1] = ((day * DAY * 1e3).round().cast(pl.Int64) * 10**6).cast(pl.Time, strict=False)
        parts[1] = parts[1].dt.strftime("%H:%M:%S%.3f")
    parts[0] = parts[0].str.replace(r"[ T]0?0:00(:00)?$", "")
    if len(parts) >= 5:  # year, month, day, hour, minute and perhaps second
        marks = ["-", "-", " ", ":", ":", *" " * len(parts)]
    else:
        marks = [" "] * len(parts)
    text = parts[0]
    for mark, part in zip(marks, parts[1:], strict=False):
        text = text + mark + part
    return text


def _holds_numbers(text: pl.Series) -> bool:
    head = trimmed(text.head(HEAD_ROWS)).drop_nulls()
    is_compact_date = head.str.contains(r"^(19|20)\d\d[01]\d[0-3]\d(\d{4}|\d{6})?$").all()
    return not is_compact_date and 2 * head.str.contains(_COUNT).sum() > len(head)


def _read_counts(table: Table, column: int, unit: str | None, settings: LogSettings) -> Stamps:
    values = read_numbers(table, column, settings.decimal, unit or table.units[column] or "")
    if np.isnan(values).all():
        return Stamps(values)
    name, typical = table.names[column], float(np.nanmedian(values))
    if unit is None and is_unit_of("clock", table.units[column] or "?"):
        unit = table.units[column]
    if unit is None and _SPREADSHEET_DAYS[0] < typical < _SPREADSHEET_DAYS[1]:
        steps = np.diff(np.unique(values[np.isfinite(values)]))
        if "dat" in name.lower() or (len(steps) and np.median(steps) < 0.05):
            return Stamps(np.round((values - _SPREADSHEET_EPOCH_DAYS) * DAY, 3))
    for scale in (conversion(unit, "s").scale,) if unit else (1.0, 1e-3, 1e-6, 1e-9):
        if _UNIX_S[0] < typical * scale < _UNIX_S[1]:
            return Stamps(values * scale, np.zeros(len(values)))
    if unit is None:
        row = int(np.isfinite(values).argmax())
        raise InputError(
            f"{table.where(row, table.raw(column)[row])}: the time is a number without a unit. "
            f'If it is elapsed time, say so in [log]: time = {{ column = "{name}", unit = "s" }}'
        )
    seconds = values * conversion(unit, "s").scale
    return Stamps(seconds, has_dates=False)


def _start_s(table: Table, settings: LogSettings, quality: LogQuality) -> float:
    has_offset = table.start_s is None and settings.start and settings.start.tzinfo
    quality.is_as_logged |= not (settings.timezone or has_offset)
    if table.start_s is not None:
        zone = settings.timezone or "UTC"
        return float(local_to_utc(table, np.array([table.start_s]), zone, quality)[0])
    if settings.start:
        return moment_to_utc(settings.start, settings.timezone)
    quality.note(
        f"{table.source} has no dates, so its times count from 1970-01-01. "
        'To date it, set start in [log], as in start = "2024-03-01 08:00".'
    )
    return 0.0


def _wincc_order(table: Table, text: pl.Series) -> DateOrder | None:
    """WinCC repeats each time as a spreadsheet's day number, times a million, in Time_ms."""
    column = table.find("Time_ms")
    if column is None:
        return None
    for row in (0, len(table) // 2, len(table) - 2):
        day = parse_number(table.cells[row, column] or "") / 1e6
        fields = re.match(r"(\d\d?)\D(\d\d?)\D", text[row] or "")
        if fields and _SPREADSHEET_DAYS[0] < day < _SPREADSHEET_DAYS[1]:
            known = datetime.fromtimestamp((day - _SPREADSHEET_EPOCH_DAYS) * DAY, UTC)
            shown = int(fields[1]), int(fields[2])
            if known.day != known.month and set(shown) == {known.day, known.month}:
                return "dmy" if shown[0] == known.day else "mdy"
    return None


def _unwrapped(table: Table, seconds: Floats, is_clock: bool) -> Floats:
    """Undated times, carried on past midnight. A count that starts again has no such remedy."""
    steps_s = np.diff(seconds, prepend=seconds[:1])
    if is_clock and np.ptp(seconds) <= DAY:
        return seconds + DAY * np.cumsum(steps_s < -DAY / 2)
    restarts = np.flatnonzero((steps_s < 0) & (steps_s < -0.9 * (seconds - steps_s - seconds[0])))
    for row in restarts if len(restarts) < 0.1 * len(seconds) else ():
        if row > 2 and row + 1 < len(seconds) and seconds[row + 1] < seconds[row - 1]:
            raise InputError(
                f"{table.where(row)}: the elapsed time starts again here, so the rows cannot be "
                "put in order; split the file at this line, or use a column with dates"
            )
    return seconds
