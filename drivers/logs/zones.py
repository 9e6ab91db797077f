"""From a logger's local time to UTC, through the changes of daylight saving."""

from datetime import UTC, datetime, timedelta
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from controller.errors import InputError
from controller.history.series import Floats
from controller.settings.units import DAY, HOUR
from controller.settings.zones import fixed_offset, zone_named
from drivers.logs.quality import LogQuality
from drivers.logs.table import Table

_QUARTER_S = HOUR / 4  # no clock changes within one
_CHANGE_MONTHS = (3, 4, 9, 10, 11)
_SETTING = 'the logger\'s zone in [log], as in timezone = "Europe/Berlin"'


def moment_to_utc(moment: datetime, zone: str | None) -> float:
    """A time from the rig file, which is local unless it states an offset."""
    return moment.replace(tzinfo=moment.tzinfo or zone_named(zone or "UTC")).timestamp()


def local_to_utc(table: Table, local_s: Floats, zone: str | None, quality: LogQuality) -> Floats:
    """`local_s` is in the order of the table's rows. Without a zone it is taken to be UTC."""
    if zone is None:
        _look_for_clock_changes(table, local_s, quality)
        quality.is_as_logged = True
        return local_s
    if (offset := fixed_offset(zone)) is not None:
        return local_s - offset.total_seconds()
    first_s, second_s = (_in_zone(local_s, zone, which) for which in ("earliest", "latest"))
    if (skipped := np.isnan(first_s)).any():
        row = int(skipped.argmax())
        raise InputError(
            f"{table.where(row, _show(local_s[row]))}: clocks in {zone} skip this time. If the "
            'logger ignores daylight saving, give its offset in [log], as in timezone = "+01:00"'
        )
    repeated = np.flatnonzero(first_s != second_s)
    nights = np.round((local_s[repeated] - local_s[repeated[:1]]) / (30 * DAY))
    for night in np.unique(nights):
        rows = repeated[nights == night]
        rows = rows[::-1] if local_s[0] > local_s[-1] else rows
        later = rows[_second_pass(table, local_s, rows, quality)]
        first_s[later] = second_s[later]
    return first_s


def utc_to_local(utc_s: Floats, zone: str | None) -> Floats:
    if (offset := fixed_offset(zone or "UTC")) is not None:
        return utc_s + offset.total_seconds()
    quarters, places = np.unique(utc_s // _QUARTER_S, return_inverse=True)
    moments = (datetime.fromtimestamp(each * _QUARTER_S, ZoneInfo(zone or "")) for each in quarters)
    offsets_s = np.array([(each.utcoffset() or timedelta()).total_seconds() for each in moments])
    return np.asarray(utc_s + offsets_s[places])


def _in_zone(local_s: Floats, zone: str, which: Literal["earliest", "latest"]) -> Floats:
    moments = pl.Series(np.round(local_s * 1e6).astype(np.int64)).cast(pl.Datetime("us"))
    try:
        zoned = moments.dt.replace_time_zone(zone, ambiguous=which, non_existent="null")
    except pl.exceptions.PolarsError:
        raise InputError(f'log.timezone {zone!r} is not a zone such as "Europe/Berlin"') from None
    return (zoned.dt.epoch("us") / 1e6).to_numpy(writable=True)


def _second_pass(
    table: Table, local_s: Floats, rows: np.ndarray, quality: LogQuality
) -> np.ndarray:
    """Which of the `rows` in one repeated hour come after the clock was put back."""
    times_s = local_s[rows]
    back = np.flatnonzero(np.diff(times_s) <= -np.ptp(times_s) / 2)
    if len(back) == 1:
        return np.arange(len(rows)) > int(back[0])
    quality.note(
        f"{table.where(rows[0], _show(times_s[0]))}: this hour came twice as daylight saving "
        "ended, and the rows do not show where. Each time counts as summer time when first seen.",
        f"autumn {_show(times_s[0])[:10]}",
    )
    return ~pl.Series(times_s).is_first_distinct().to_numpy()


def _look_for_clock_changes(table: Table, local_s: Floats, quality: LogQuality) -> None:
    """Refuse an hour that repeats at night, and point out one missing when clocks change."""
    steps_s = np.diff(local_s) * (-1 if len(local_s) and local_s[0] > local_s[-1] else 1)
    if len(steps_s) < 2 or (steps_s < 0).mean() > 0.25:
        return
    usual_s = float(np.median(steps_s))
    for row in np.flatnonzero(
        np.abs(np.abs(steps_s - usual_s) - HOUR) <= min(usual_s / 2, 300) + 2
    ):
        moment = datetime.fromtimestamp(local_s[row + 1], UTC)
        is_usual_night = moment.month in _CHANGE_MONTHS and moment.weekday() == 6
        if 4 < moment.hour < 23 or not (is_usual_night or steps_s[row] < 0):
            continue
        place = table.where(row + 1, _show(local_s[row + 1]))
        if steps_s[row] < usual_s:
            raise InputError(
                f"{place}: the clock goes back an hour, as when daylight saving ends. Give "
                f'{_SETTING}, or timezone = "UTC" to drop the repeated times'
            )
        missing = f"{place}: an hour is missing. If daylight saving began, give {_SETTING}."
        quality.note(missing, f"spring {moment:%F}")


def _show(local_s: float) -> str:
    return f"{datetime.fromtimestamp(local_s, UTC):%Y-%m-%d %H:%M:%S}"
