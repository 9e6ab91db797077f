"""Dates and times of day as text.

A stamp is cut at its first colon. The date and hour before it, and the minutes and seconds after
it, each take few distinct values, so each spelling is read only once.
"""

import re
import unicodedata
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple

import numpy as np
import polars as pl

from controller.errors import InputError
from controller.history.series import Floats
from controller.settings.units import DAY, HOUR, MINUTE
from drivers.logs.settings import DateOrder
from drivers.logs.table import HEAD_ROWS, Table

YEARS = range(1901, 2200)
_ISO = re.compile(r"\d{4}-\d\d-\d\d([ T])\d\d:\d\d:\d\d(\.\d+)?(Z|\+00:00)?")
_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s?[AaPp][Mm])?"
_HALF_DAYS = {"a": 0, "上午": 0, "午前": 0, "오전": 0, "p": 12, "下午": 12, "午後": 12, "오후": 12}
_HALF = r"(?<half>[AaPp]|[上下]午|午[前後]|오[전후])(?:\.?\s?[Mm]\.?)?"
# Spellings that become "date hour:minutes:seconds" by moving their parts.
_REWRITES = {
    r"^(\d{4})(\d\d)(\d\d)[T_ -]?(\d\d)(\d\d)(\d\d)": "$1-$2-$3 $4:$5:$6",
    r"^(\d{4})(\d\d)(\d\d)[T_ -]?(\d\d)(\d\d)$": "$1-$2-$3 $4:$5",
    r"^(\S{6,})[ T_](\d{1,2})[.-](\d\d)[.-](\d\d)": "$1 $2:$3:$4",
    r"^(\S{6,}) (\d{1,2})[.h](\d\d)$": "$1 $2:$3",
    rf"^(\D+\d{{1,2}}) ({_CLOCK}(?: UTC| GMT)?) (\d{{4}})$": "$1 $3 $2",
    rf"^({_CLOCK}),? (\d+[-./ ]\w+[-./ ]\d+)$": "$2 $1",
    rf"^(?<day>.*\d\W+){_HALF}\s*(?<clock>\d+:.*)$": "${day}${clock} ${half}",
}
_AFTER_HOUR = (
    r"(?i)^(?<minutes>[0-5]?\d)(?::(?<seconds>[0-5]?\d|60)(?:(?<mark>[.,: ])(?<fraction>\d+))?)?"
    rf"\s*(?:{_HALF})??\s*(?<zone>z|utc|gmt|[a-z]{{2,4}}t)?"
    r"\s*(?:(?<sign>[-+])(?<east_h>[01]?\d):?(?<east_min>[0-5]\d)?)?$"
)
_ZONE_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3,
    "edt": -4, "est": -5, "cdt": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8, "jst": 9,
}  # fmt: skip
# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTHS = (
    "jan|ene|gen", "fe[bv]", "mar|mrz|mrt|maa", "a[pbv]r", "ma[yig]|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "se[pt]", "o[cktu]t", "nov", "de[cz]|dic",
)  # fmt: skip
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class Stamps(NamedTuple):
    """Times as the file shows them, in seconds since 1970. NaN where a cell is unreadable."""

    shown_s: Floats
    east_s: Floats | None = None
    """The offset from UTC of each stamp that states one."""
    has_dates: bool = True


def naive_seconds(moment: datetime) -> float:
    return moment.replace(tzinfo=UTC).timestamp()


def read_formatted(text: pl.Series, time_format: str) -> Stamps:
    """Stamps in a strftime format."""
    try:
        moments = text.str.to_datetime(
            time_format.replace(".%f", "%.f"), time_unit="us", strict=False, cache=False
        )
    except pl.exceptions.PolarsError:
        raise InputError(
            f'log.time_format {time_format!r} is not a whole format such as "%d.%m.%Y %H:%M:%S"'
        ) from None
    seconds = moments.dt.epoch("us").to_numpy() / 1e6
    seconds[(seconds < (YEARS[0] - 1970) * 365 * DAY)] = np.nan
    return Stamps(seconds, np.zeros(len(seconds)) if re.search("%:?z", time_format) else None)


def read_stamps(table: Table, text: pl.Series, order: DateOrder | None) -> Stamps:
    """Stamps in any common spelling. Raises InputError if day and month cannot be told apart."""
    if iso := _ISO.fullmatch(text[0] or ""):
        fraction = "%.f" if iso[2] or text.str.len_bytes().max() != len(iso[0]) else ""
        stamps = read_formatted(text, f"%Y-%m-%d{iso[1]}%H:%M:%S{fraction}{iso[3] or ''}")
        if not np.isnan(stamps.shown_s).any():
            return stamps._replace(east_s=np.zeros(len(text)) if iso[3] else None)
    spelt = text
    for pattern, replacement in _REWRITES.items():
        if spelt.head(HEAD_ROWS).str.contains(pattern).any():
            spelt = spelt.str.replace(pattern, replacement)
    parts = spelt.str.splitn(":", 2).struct.rename_fields(["before", "after"]).struct.unnest()
    after = _read_after_hour(parts["after"])
    before = parts.select("before", has_hour=pl.col("after").is_not_null())
    distinct = before.with_row_index().unique(before.columns, keep="first", maintain_order=True)
    split = [_split_hour(cell or "", has_hour) for _, cell, has_hour in distinct.rows()]
    has_dates = 2 * sum(bool(day) for day, _ in split) >= len(split)
    examples = {
        day: row for (day, _), row in zip(split[::-1], distinct["index"][::-1], strict=True)
    }
    days = _read_days(table, text, examples, order) if has_dates else {"": 0.0}
    distinct = distinct.with_columns(
        day_s=pl.Series([days.get(day) for day, _ in split], dtype=pl.Float64),
        hour=pl.Series([hour for _, hour in split], dtype=pl.Float64),
    )
    rows = before.join(distinct, on=before.columns, how="left", maintain_order="left").hstack(after)
    hour = pl.col("hour")
    hour = pl.when(hour <= 12).then(hour % 12 + pl.col("half_h")).fill_null(hour)
    hour = pl.when((hour <= 24) | (not has_dates)).then(hour)
    past_hour_s = pl.when("has_hour").then("past_hour_s").otherwise(0.0)
    shown_s = rows.select(pl.col("day_s") + hour * HOUR + past_hour_s).to_series()
    east_s = rows["east_s"].to_numpy() if rows["east_s"].count() else None
    return Stamps(shown_s.to_numpy(writable=True), east_s, has_dates)


def _read_after_hour(cells: pl.Series) -> pl.DataFrame:
    distinct = cells.unique()
    groups = distinct.str.extract_groups(_AFTER_HOUR).struct.unnest()
    number = {name: pl.col(name).cast(pl.Float64, strict=False) for name in groups.columns}
    digits = pl.col("fraction").str.len_chars()
    # After a space or a colon, digits of varying number count milliseconds.
    counts_ms = pl.col("mark").is_in([" ", ":"]) & (digits <= 3) & (digits.max() != digits.min())
    fraction_s = number["fraction"] / pl.lit(10.0).pow(pl.when(counts_ms).then(3).otherwise(digits))
    east_s = number["east_h"] * HOUR + number["east_min"].fill_null(0) * MINUTE
    zone = pl.col("zone").str.to_lowercase()
    read = groups.select(
        after=distinct,
        past_hour_s=number["minutes"] * MINUTE
        + number["seconds"].fill_null(0)
        + fraction_s.fill_null(0),
        half_h=pl.col("half").str.to_lowercase().replace_strict(_HALF_DAYS, default=None),
        east_s=pl.when(pl.col("sign") == "-")
        .then(-east_s)
        .otherwise(east_s)
        .fill_null(zone.replace_strict(_ZONE_HOURS, default=None) * HOUR),
    )
    return cells.to_frame("after").join(read, on="after", how="left", maintain_order="left")


def _split_hour(cell: str, has_hour: bool) -> tuple[str, int | None]:
    if not has_hour:
        return cell or "?", 0
    match = re.fullmatch(r"(?:(.*?)[\sT_,@-]+)?(\d{1,6})", cell)
    return (match[1] or "", int(match[2])) if match else (cell, None)


def _read_days(
    table: Table, text: pl.Series, examples: dict[str, int], given: DateOrder | None
) -> dict[str, float]:
    """The midnight of each spelling in `examples`, which maps it to its first row."""
    readings: dict[str, dict[str, float]] = {order: {} for order in _ORDER_NAMES}
    for spelling in examples:
        for order, day in _possible_days(spelling, given).items():
            readings[order][spelling] = (day - date(1970, 1, 1)).days * DAY
    commonest = max(readings, key=lambda order: len(readings[order]))
    best = given or commonest
    for other, days in readings.items():
        if misfits := days.keys() - readings[best].keys():
            row = min(map(examples.__getitem__, misfits))
            cause = "log.date_order says" if given else "the other dates are"
            raise InputError(
                f"{table.where(row, text[row])}: this date is {_ORDER_NAMES[other]}, but {cause} "
                f"{_ORDER_NAMES[best]}; correct the file, or date_order in [log]"
            )
    rivals = [order for order, days in readings.items() if len(days) == len(readings[best])]
    # 13/04/10 and 14/04/10 are days of one log, and not one day in each of two years.
    rivals = [order for order in rivals if not _is_yearly(readings[order])] or rivals
    doubtful = [day for day in readings[best] if len({readings[o][day] for o in rivals}) > 1]
    if doubtful and not given:
        spelling = min(doubtful, key=examples.__getitem__)
        choices = " or ".join(
            f'date_order = "{order}" (for {_possible_days(spelling, None)[order]:%d %B %Y})'
            for order in rivals
        )
        row = examples[spelling]
        raise InputError(
            f"{table.where(row, text[row])}: the order of day and month is ambiguous, "
            f"and no other date in the file settles it. In [log], set {choices}"
        )
    return readings[given or rivals[0]]


def _is_yearly(days_s: dict[str, float]) -> bool:
    steps_s = np.diff(sorted(set(days_s.values())))
    return len(steps_s) > 0 and bool(steps_s.min() >= 365 * DAY)


def _possible_days(spelling: str, given: DateOrder | None) -> dict[str, date]:
    """The date that `spelling` is under each order that it allows."""
    plain = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", spelling.lower()))
    numbers = re.findall(r"\d+", re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", plain))
    if re.fullmatch(r"[3-7]\d{4}", plain):
        return dict.fromkeys(_ORDER_NAMES, date(1899, 12, 30) + timedelta(days=int(plain)))
    words = re.findall(r"[a-z]{3,}", plain)
    months = [n for word in words for n, names in enumerate(_MONTHS, 1) if re.match(names, word)]
    if len(numbers) == 2 and months:
        is_year_first = len(numbers[0]) == 4 or (given == "ymd" and len(numbers[1]) < 4)
        year, day = numbers if is_year_first else numbers[::-1]
        fields = dict.fromkeys(_ORDER_NAMES, (year, str(months[-1]), day))
    elif len(numbers) != 3:
        return {}
    elif len(numbers[0]) == 4:
        fields = dict.fromkeys(_ORDER_NAMES, (numbers[0], numbers[1], numbers[2]))
    else:
        a, b, c = numbers
        fields = {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}
        if not given and re.search(r"\d\.\s?\d+\.", plain) and int(b[:9]) <= 12:
            fields = {"dmy": fields["dmy"]}  # every country that writes 01.02.2024 means 1 February
    days = {order: _date(*parts) for order, parts in fields.items()}
    return {order: day for order, day in days.items() if day}


def _date(year: str, month: str, day: str) -> date | None:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
    try:
        found = date(century + int(year), int(month), int(day))
    except ValueError:
        return None
    return found if found.year in YEARS else None
