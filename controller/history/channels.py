"""Channels: the values that only some rigs have, and that can come and go between runs.

They are stored beside the samples, a row for each known value, so a rig pays only for its own.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, insert, inspect, select

from controller.history.sample import OPTIONAL_FIELDS, optionals_of
from controller.history.schema import channels
from controller.history.series import Floats
from controller.records import Record

_NO_OPTIONALS = (None,) * len(OPTIONAL_FIELDS)


class ChannelKind(StrEnum):
    FIELD = "field"
    """One of OPTIONAL_FIELDS, in SI."""
    STEP = "step"
    """An extra step: 1 while the rig is in it."""
    EXTRA = "extra"
    """A tag of the user's. In another unit it is another channel, so no two units are mixed."""


class Channel(NamedTuple):
    kind: str
    name: str
    unit: str = ""


def columns_of(records: Sequence[Record], extra_units: Mapping[str, str]) -> dict[Channel, Floats]:
    """Each channel in the records, with a value for each record. NaN marks what is unknown."""
    columns: dict[Channel, Sequence[float | None]] = {}
    optionals = list(map(optionals_of, records))
    if optionals.count(_NO_OPTIONALS) < len(records):
        for name, values in zip(OPTIONAL_FIELDS, zip(*optionals, strict=True), strict=True):
            if values.count(None) < len(records):
                columns[Channel(ChannelKind.FIELD, name)] = values
    for step in dict.fromkeys(record.step for record in records if record.step):
        columns[Channel(ChannelKind.STEP, step)] = [
            1.0 if record.step == step else None for record in records
        ]
    for name in dict.fromkeys(name for record in records for name in record.extras):
        channel = Channel(ChannelKind.EXTRA, name, extra_units.get(name) or "")
        columns[channel] = [record.extras.get(name) for record in records]
    return {channel: np.array(values, dtype=np.float64) for channel, values in columns.items()}


def _stored(connection: Connection, rig_id: int) -> dict[int, Channel]:
    c = channels.c
    query = select(c.channel, c.kind, c.name, c.unit).where(c.rig_id == rig_id).order_by(c.channel)
    return {row[0]: Channel._make(row[1:]) for row in connection.execute(query)}


def numbered(connection: Connection, rig_id: int, wanted: Sequence[Channel]) -> list[int]:
    """The number of each channel. One that is new gets the next."""
    numbers = {channel: number for number, channel in _stored(connection, rig_id).items()}
    for channel in wanted:
        if channel not in numbers:
            numbers[channel] = max(numbers.values(), default=0) + 1
            row = {"rig_id": rig_id, "channel": numbers[channel], **channel._asdict()}
            connection.execute(insert(channels), row)
    return [numbers[channel] for channel in wanted]


def labelled(connection: Connection, rig_id: int) -> dict[int, Channel]:
    """A rig's channels by number. A tag that has had several units has each in its name.

    A history of schema 0001 has none, and is read as it is.
    """
    if not inspect(connection).has_table(channels.name):
        return {}
    stored = _stored(connection, rig_id)
    uses = Counter(channel[:2] for channel in stored.values())
    return {
        number: channel._replace(name=f"{channel.name} [{channel.unit}]")
        if channel.unit and uses[channel[:2]] > 1
        else channel
        for number, channel in stored.items()
    }


def extra_names(known: Mapping[int, Channel]) -> list[str]:
    return [channel.name for channel in known.values() if channel.kind == ChannelKind.EXTRA]
