"""The driver of every protocol: it reconnects, holds to the authority, and repeats no write."""

from time import monotonic

from controller.errors import LinkError, WriteRefusedError
from controller.settings.rig import RigSettings
from controller.signals import Command, Reading
from drivers.inputs import Inputs
from drivers.link import Link
from drivers.outputs import Outputs, Stage
from drivers.settings import PlcSettings

# Counted from the start of a failed attempt, so an attempt that timed out has already waited.
_FIRST_BACKOFF_S = 0.05
_LONGEST_BACKOFF_S = 0.8


class PlcDriver:
    """Implements `controller.signals.Driver` over one link."""

    def __init__(self, link: Link, plc: PlcSettings, rig: RigSettings) -> None:
        self._link = link
        self._place = str(plc.endpoint)
        self._authority = plc.authority
        self._authorised = plc.authorised_outputs
        self._inputs = Inputs(plc, rig.area)
        self._outputs = Outputs(plc, rig)
        self._openings = 0
        self._is_local = False
        self._needs_readback = False
        self._readback_failed = False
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
        self._is_local = reading.remote is False
        return reading

    async def _read(self) -> Reading:
        if not self._link.is_open:
            await self._link.open()
        reading = self._inputs.reading(await self._link.read_inputs())
        if self._openings != self._link.openings:
            self._openings, self._needs_readback, self._accepted = self._link.openings, True, None
        if self._needs_readback:
            # Some devices hang up or fall silent when asked for their outputs. After such a
            # failure the next reading does without them, or there would never be one.
            skip, self._readback_failed = self._readback_failed, True
            if not skip:
                reading.outputs = self._outputs.read_back(await self._link.read_outputs())
            self._needs_readback = self._readback_failed = False
        return reading

    async def write(self, command: Command) -> None:
        accepted, self._accepted = self._accepted, None
        try:
            await self._write(command, accepted)
        except LinkError as error:
            self._needs_readback = True
            if not isinstance(error, WriteRefusedError):
                self._link.drop()
            raise type(error)(f"cannot write to {self._place}: {error}") from error
        except BaseException:
            self._link.drop()
            raise

    async def _write(self, command: Command, accepted: Command | None) -> None:
        """No heartbeat may follow a value that was refused.

        So it has a request of its own, unless the link stops at a refusal by itself, or the PLC
        accepted the very same values in the last write.
        """
        if not self._authorised:
            raise WriteRefusedError(f"plc.authority is {self._authority}, which writes nothing")
        if self._is_local:
            raise WriteRefusedError("remote is 0, so the PLC is under local control")
        if not self._link.is_open:
            raise LinkError("there is no connection, so nothing was sent")
        stages = self._stages(command)
        heartbeat = command.heartbeat if "heartbeat" in self._authorised else None
        stages.append({} if heartbeat is None else {"heartbeat": heartbeat})
        if accepted and accepted.phase is command.phase and not self._outputs.is_order_critical:
            is_repeat = accepted._replace(heartbeat=command.heartbeat) == command
            joined = len(stages) if is_repeat or self._link.stops_at_refusal else -1
            stages[:joined] = [{k: v for stage in stages[:joined] for k, v in stage.items()}]
        for stage in filter(None, stages):
            await self._link.write(self._encode(stage))
        self._accepted = command

    def _stages(self, command: Command) -> list[Stage]:
        try:
            stages = self._outputs.stages(command)
        except ValueError as error:
            raise WriteRefusedError(f"{error}; mend [plc.tags]") from None
        if beyond := {name for stage in stages for name in stage} - self._authorised:
            names = ", ".join(sorted(beyond))
            raise WriteRefusedError(f"{self._authority} authority does not cover {names}")
        return stages

    def _encode(self, stage: Stage) -> Stage:
        try:
            return self._outputs.encode(stage, self._link.output_types)
        except ValueError as error:
            raise WriteRefusedError(f"{error}; check the tag with `mbrctl check`") from None

    async def close(self) -> None:
        await self._link.close()
