"""The date that a daily file gives in its header, where its rows have only times."""

import re
from contextlib import suppress

import polars as pl

from controller.errors import InputError
from drivers.logs.dates import read_stamps
from drivers.logs.settings import LogSettings
from drivers.logs.table import Table

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    rf"(?<![\d.])(?:\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{{4}}|\d\d?/\d\d?/\d\d"
    rf"|\d\d?[ -]{_MONTH}[ -]\d{{4}}|{_MONTH} \d\d?,? \d{{4}})(?![\d])",
    re.IGNORECASE,
)
_NOT_THE_DAY = re.compile(
    r"export|print|creat|generat|calibr|version|ware|install|last|\d:\d\d", re.I
)
_FROM_MIDNIGHT = re.compile(r"midnight|fraction", re.I)
_ELAPSED = re.compile(r"elaps|durat|run|since", re.I)


def has_date(text: str) -> bool:
    return bool(_DATE.search(text))


def header_midnight_s(
    table: Table, column: int, is_clock: bool, settings: LogSettings
) -> float | None:
    """Local time. The time column's own name comes before `start`, and a title after it."""
    name = table.names[column]
    is_daily = bool(_FROM_MIDNIGHT.search(name))
    is_clock = is_clock and not _ELAPSED.search(name)
    if (found := _DATE.search(name)) and (is_clock or is_daily):
        try:
            return _midnight_s(table, found[0], settings)
        except InputError:
            if is_daily and settings.start is None:
                raise
    dates = {
        date
        for title in table.titles
        if not _NOT_THE_DAY.search(title)
        for date in _DATE.findall(title)
    }
    if is_clock and settings.start is None and len(dates) == 1:
        with suppress(InputError):
            return _midnight_s(table, dates.pop(), settings)
    return None


def _midnight_s(table: Table, date: str, settings: LogSettings) -> float | None:
    midnight_s = float(read_stamps(table, pl.Series([date]), settings.date_order).shown_s[0])
    return midnight_s if midnight_s > 0.0 else None
