"""Time zones, as a rig file names them."""

import re
from datetime import timedelta, timezone, tzinfo
from typing import Annotated
from zoneinfo import ZoneInfo

from pydantic import AfterValidator


def fixed_offset(zone: str) -> timedelta | None:
    """The offset from UTC in a zone written like "UTC" or "+01:00"."""
    match = re.fullmatch(r"(?:UTC|GMT)?(?:([-+])(0?\d|1[0-4])(?::?([0-5]\d))?)?", zone.upper())
    if not zone or not match:
        return None
    offset = timedelta(hours=int(match[2] or 0), minutes=int(match[3] or 0))
    return -offset if match[1] == "-" else offset


def zone_named(zone: str) -> tzinfo:
    offset = fixed_offset(zone)
    return ZoneInfo(zone) if offset is None else timezone(offset)


def _known(zone: str) -> str:
    try:
        zone_named(zone)
    except (KeyError, ValueError, OSError):
        examples = '"Europe/Berlin", "UTC" or "+01:00"'
        raise ValueError(f"{zone!r} is not a time zone such as {examples}") from None
    return zone


ZoneName = Annotated[str, AfterValidator(_known)]
