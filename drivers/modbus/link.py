"""A rig's tags on a Modbus device."""

from collections.abc import Mapping
from contextlib import suppress
from itertools import count

from controller.errors import LinkError, WriteRefusedError, WriteUnknownError
from drivers.modbus.blocks import Block, Request, plan_reads, plan_writes, read_request
from drivers.modbus.connection import Connection, DeviceRefusedError, UnreachableError
from drivers.raw import RawValues
from drivers.settings import PlcSettings


class ModbusLink:
    """Implements `drivers.link.Link`."""

    stops_at_refusal = True

    def __init__(self, plc: PlcSettings) -> None:
        self._plc = plc
        self.connection = Connection(plc)
        inputs = {name: tag.point(tag.address, plc.order) for name, tag in plc.inputs.items()}
        self._outputs = {
            name: tag.point(tag.address, plc.order) for name, tag in plc.outputs.items()
        }
        readbacks = {
            name: tag.point(address, plc.order)
            for name, tag in plc.outputs.items()
            if (address := tag.readback_address)
        }
        self.output_types = {name: point.raw_type for name, point in self._outputs.items()}
        self._input_plan = plan_reads(inputs, plc.max_gap, plc.max_registers)
        self._readback_plan = plan_reads(readbacks, plc.max_gap, plc.max_registers)
        self._write_plans: dict[tuple[str, ...], list[Block]] = {}
        self._input_blocks = list(self._input_plan)
        self._readback_blocks = list(self._readback_plan)
        self._planned_at = 0

    @property
    def is_open(self) -> bool:
        return self.connection.is_open

    @property
    def openings(self) -> int:
        return self.connection.openings

    async def open(self) -> None:
        await self.connection.open()
        if self.connection.owes_reply and not self.connection.numbers_replies:
            await self._skip_late_replies()

    async def _skip_late_replies(self) -> None:
        """An RTU reply does not say what it answers, and a late one outlives the connection.

        So ask for something whose reply looks like no other, and discard all that precedes it.
        """
        try:
            with suppress(DeviceRefusedError):
                await self.connection.ask(self._marker(), skip_others=True)
        finally:  # a device that ignores the marker must not be locked out by it
            self.connection.owes_reply = False

    def _marker(self) -> Request:
        blocks = self._input_plan + self._readback_plan
        start = next(block.start for block in blocks if not block.start.table.holds_bits)
        taken = {block.count for block in blocks if block.start.table is start.table}
        return read_request(start, next(size for size in count(1) if size not in taken))

    async def read_inputs(self) -> RawValues:
        if self._planned_at != self.connection.openings:  # a download may have filled the holes
            self._planned_at = self.connection.openings
            self._input_blocks = list(self._input_plan)
            self._readback_blocks = list(self._readback_plan)
        return await self._read(self._input_blocks)

    async def read_outputs(self) -> RawValues:
        with suppress(DeviceRefusedError):
            return await self._read(self._readback_blocks)
        return {}

    async def _read(self, blocks: list[Block]) -> RawValues:
        """A rejected block is split in place, so that only the tag at fault is lost."""
        values: RawValues = {}
        index = 0
        while index < len(blocks):
            block = blocks[index]
            try:
                values.update(block.decode((await self.connection.ask(block.read_request))[2:]))
            except DeviceRefusedError as error:
                if not error.blames_request:
                    raise
                if len(block.points) > 1:
                    blocks[index : index + 1] = block.split()
                    continue
                values.update(dict.fromkeys(block.points, f"at {block} {error}"))
            index += 1
        return values

    async def unwritable_outputs(self) -> dict[str, str]:
        return {}  # Modbus has no way to ask

    async def write(self, values: Mapping[str, float]) -> None:
        function, names = self._plc.write_function, tuple(values)
        if names not in self._write_plans:
            points = {name: self._outputs[name] for name in names}
            self._write_plans[names] = plan_writes(points, function, self._plc.max_registers)
        for block in self._write_plans[names]:
            try:
                for request in block.write_requests(values, function):
                    await self.connection.ask(request)
            except LinkError as error:
                cause = f"{', '.join(block.points)} at {block}: {error}"
                if isinstance(error, UnreachableError):
                    raise LinkError(f"nothing was sent for {cause}") from error
                if isinstance(error, DeviceRefusedError) and not error.leaves_outcome_open:
                    raise WriteRefusedError(cause) from error
                raise WriteUnknownError(f"the outcome is unknown for {cause}") from error

    def drop(self) -> None:
        self.connection.drop()

    async def close(self) -> None:
        await self.connection.close()
