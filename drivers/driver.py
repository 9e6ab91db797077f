"""The driver of every protocol: it reconnects, holds to the authority, and repeats no write."""

from time import monotonic

from controller.errors import LinkError, WriteRefusedError
from controller.settings.control import ControlSettings
from controller.signals import Command, Reading
from drivers.inputs import Inputs
from drivers.link import Link
from drivers.outputs import Outputs
from drivers.readback import Readback
from drivers.rival import RivalWatch, why_unwatched
from drivers.settings import PlcSettings
from drivers.writer import Writer

# Counted from the start of a failed attempt, so an attempt that timed out has already waited.
_FIRST_BACKOFF_S = 0.05
_LONGEST_BACKOFF_S = 0.8


class PlcDriver:
    """Implements `controller.signals.Driver` over one link."""

    def __init__(self, link: Link, plc: PlcSettings, control: ControlSettings) -> None:
        self._link = link
        self._plc = plc
        self._place = str(plc.endpoint)
        self._may_write = bool(plc.authorised_outputs)
        self._inputs = Inputs(plc, control.rig.area)
        self._outputs = Outputs(plc, control)
        self._readback = Readback(link)
        self._watch = RivalWatch(control.rig.period)
        self._writer = Writer(link, plc, self._outputs, self._watch.writing)
        self._openings = 0
        self._is_watching = False
        self._is_local = False
        self._accepted: Command | None = None
        self._failure = ""
        self._backoff_s = 0.0
        self._retry_at_s = 0.0

    async def read(self) -> Reading:
        started_s = monotonic()
        if started_s < self._retry_at_s:
            raise LinkError(self._failure)
        try:
            reading = await self._read()
        except LinkError as error:
            self._link.drop()
            self._retry_at_s = started_s + self._backoff_s
            self._backoff_s = min(max(2 * self._backoff_s, _FIRST_BACKOFF_S), _LONGEST_BACKOFF_S)
            self._failure = f"cannot read from {self._place}: {error}"
            raise LinkError(self._failure) from error
        except BaseException:
            self._link.drop()
            raise
        self._backoff_s = 0.0
        return reading

    async def _read(self) -> Reading:
        if not self._link.is_open:
            await self._link.open()
        reading = self._inputs.reading(await self._link.read_inputs())
        now_s, watch, sparing = monotonic(), self._watch, self._writer.sparing
        one_shot = self._writer.one_shot
        if self._openings != self._link.openings:
            self._note_connection(now_s)
        if sparing:
            sparing.see(reading)
        self._is_local = reading.remote is False
        if self._is_local:
            watch.stand_by()
            self._writer.forget()
            one_shot.end()
        one_shot.see(reading.phase)
        if (
            self._readback.is_requested
            or one_shot.is_due
            or (
                not self._is_local
                and (
                    (self._is_watching and watch.is_due(now_s))
                    or (sparing and sparing.is_due(now_s))
                )
            )
        ):
            reading.outputs = await self._read_back(now_s)
        reading.accepted, reading.rival = self._accepted, watch.verdict
        return reading

    def _note_connection(self, now_s: float) -> None:
        self._openings, types = self._link.openings, self._link.output_types
        self._readback.is_requested = True
        self._writer.forget()
        self._is_watching = why_unwatched(self._plc, types) is None
        if self._is_watching:
            self._watch.connected(types["heartbeat"], now_s)

    async def _read_back(self, now_s: float) -> Command | None:
        """Returns the outputs, unless they were only polled and the next write follows the last."""
        is_news = self._readback.is_requested or self._watch.verdict
        raw_values = await self._readback.read()
        if self._is_watching and not self._is_local:
            self._watch.hear(raw_values.get("heartbeat"), now_s)
        if self._writer.sparing:
            self._writer.sparing.hear(raw_values, now_s)
        if self._writer.one_shot.is_due:
            self._writer.one_shot.hear(self._outputs.has_dropped_backwash(raw_values))
        return self._outputs.read_back(raw_values, self._link.output_types) if is_news else None

    async def write(self, command: Command) -> None:
        self._accepted = None
        try:
            self._check_permission()
            self._accepted = await self._writer.write(command, monotonic())
        except LinkError as error:
            self._readback.is_requested = True
            self._writer.forget()
            if not isinstance(error, WriteRefusedError):
                self._link.drop()
            raise type(error)(f"cannot write to {self._place}: {error}") from error
        except BaseException:
            self._link.drop()
            raise

    def _check_permission(self) -> None:
        if not self._may_write:
            raise WriteRefusedError(f"plc.authority is {self._plc.authority}, which writes nothing")
        if self._is_local:
            raise WriteRefusedError("the tag remote is 0, so the PLC is under local control")
        if self._watch.verdict:
            raise WriteRefusedError(
                f"another controller is {self._watch.verdict}, as it changes the heartbeat"
            )
        if not self._link.is_open:
            raise LinkError("there is no connection, so nothing was sent")

    async def close(self) -> None:
        await self._link.close()
