"""A read-only look at every tag of a rig."""

import asyncio
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from controller.errors import LinkError
from drivers.connect import make_link
from drivers.link import Link
from drivers.modbus.browse import Words, read_words
from drivers.modbus.connection import Connection
from drivers.modbus.link import ModbusLink
from drivers.raw import RAW_TYPES, RawType, RawValues
from drivers.rival import listening_time_s
from drivers.settings import PlcSettings
from mbrctl.rigfile import Rig

# Several readings, since a wrong word order turns noise into a fair value now and then; and over
# more than a second, so that a clock in whole seconds is seen to move.
_READINGS = 4
_INTERVAL_S = 0.4
_LOOKS_PER_S = 1 / _INTERVAL_S
_LONGEST_LISTENING_S = 10.0


@dataclass
class Survey:
    readings: list[RawValues] = field(default_factory=list)
    outputs: RawValues = field(default_factory=dict)
    output_types: Mapping[str, RawType | str] = field(default_factory=dict)
    heartbeat_changes: bool = False
    unwritable: dict[str, str] = field(default_factory=dict)
    surroundings: list[Words] = field(default_factory=list)
    """On Modbus, a few readings of the inputs' registers and their neighbours."""


async def take_survey(rig: Rig) -> Survey:
    """Raises LinkError if the inputs cannot be asked for at all."""
    plc, survey = rig.require_plc(), Survey()
    link = make_link(plc, rig.folder)
    try:
        await link.open()
        for index in range(_READINGS):
            await asyncio.sleep(_INTERVAL_S if index else 0)
            survey.readings.append(await link.read_inputs())
        survey.output_types = link.output_types
        survey.unwritable = await link.unwritable_outputs()
        with suppress(LinkError):  # some devices fall silent when asked for more
            survey.outputs = await link.read_outputs()
            survey.heartbeat_changes = await _heartbeat_changes(link, survey, rig.rig.period)
            if isinstance(link, ModbusLink):
                survey.surroundings = [await _surroundings(link.connection, plc) for _ in range(2)]
    except LinkError as error:
        raise LinkError(f"cannot read from {plc.endpoint}: {error}") from error
    finally:
        await link.close()
    return survey


async def _heartbeat_changes(link: Link, survey: Survey, period_s: float) -> bool:
    """A count of 0 is nobody's, and a change to 0 may be the PLC's own doing."""
    last = survey.outputs.get("heartbeat")
    is_bit = survey.output_types.get("heartbeat") == RAW_TYPES["bool"]
    if not isinstance(last, int | float) or not (last or is_bit):
        return False
    for _ in range(math.ceil(min(listening_time_s(period_s), _LONGEST_LISTENING_S) * _LOOKS_PER_S)):
        await asyncio.sleep(_INTERVAL_S)
        beat = (await link.read_outputs()).get("heartbeat")
        if isinstance(beat, int | float) and math.isfinite(beat):
            if beat not in (0, last):
                return True
            last = beat
    return False


async def _surroundings(connection: Connection, plc: PlcSettings) -> Words:
    words: Words = {}
    for name, tag in plc.inputs.items():
        point = plc.point(tag, tag.address)
        if point.device is not None or name in plc.extra_units:
            continue
        before = min(point.address.offset, 1)
        words |= await read_words(
            connection, point.address.shifted(-before), before + point.width + 1
        )
    return words
