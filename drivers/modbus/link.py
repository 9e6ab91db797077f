"""A rig's tags on a Modbus device."""

from collections.abc import Mapping
from contextlib import suppress
from itertools import count
from time import monotonic

from controller.errors import LinkError, WriteRefusedError, WriteUnknownError
from drivers.modbus.address import Point
from drivers.modbus.asides import Asides
from drivers.modbus.blocks import Block, Request, plan_reads, plan_writes, read_request
from drivers.modbus.connection import Connection, DeviceRefusedError, UnreachableError
from drivers.modbus.shared_words import SharedWords
from drivers.own_bits import OwnBits
from drivers.raw import RawType, RawValues
from drivers.settings import PlcSettings
from drivers.words import packings, unpack_all

# The controller goes on without these, and each may have an instrument of its own on the line.
_DISPENSABLE = {"temperature", "solids", "gas", "level", "demand", "pump_power", "blower_power"}
_ASIDE_SHARE = 0.25  # of plc.timeout
_ASIDE_SLOWNESS = 3.0  # on a slow line, against the time that the other inputs took


class ModbusLink:
    """Implements `drivers.link.Link`."""

    stops_at_refusal = True

    def __init__(self, plc: PlcSettings) -> None:
        self._plc = plc
        self.connection = Connection(plc)
        inputs = {name: plc.point(tag, tag.address) for name, tag in plc.inputs.items()}
        self._outputs = {name: plc.point(tag, tag.address) for name, tag in plc.outputs.items()}
        self._readbacks = {
            name: plc.point(tag, address)
            for name, tag in plc.outputs.items()
            if (address := tag.readback_address)
        }
        self._packings = packings(plc.inputs, plc.outputs)
        self._shared = {name for name, packing in self._packings.items() if packing.mask}
        self._own_bits = OwnBits(plc.outputs, self._packings)
        self._shared_words = SharedWords(self.connection, plc, self._own_bits)
        self.output_types: dict[str, RawType | str] = {
            name: self._packings[name].type_in(point.raw_type)
            if name in self._shared
            else point.raw_type
            for name, point in self._outputs.items()
        }
        extras = {name: inputs.pop(name) for name in plc.extra_units}
        meters = {
            name: inputs.pop(name)
            for name in list(inputs)
            if name in _DISPENSABLE and inputs[name].device is not None
        }
        self._input_plan = self._plan_reads(inputs)
        self._aside_plan = self._plan_reads(meters) + self._plan_reads(extras)
        self._readback_plan = self._plan_reads(self._readbacks)
        self._write_plans: dict[tuple[str, ...], list[Block]] = {}
        self._input_blocks = list(self._input_plan)
        self._readback_blocks = list(self._readback_plan)
        self._asides = Asides(self._aside_plan, self._read)
        self._planned_at = 0

    def _plan_reads(self, points: Mapping[str, Point]) -> list[Block]:
        return plan_reads(points, self._plc.max_gap, self._plc.max_registers)

    @property
    def is_open(self) -> bool:
        return self.connection.is_open

    @property
    def openings(self) -> int:
        return self.connection.openings

    async def open(self) -> None:
        await self.connection.open()
        await self._skip_late_replies()

    async def _skip_late_replies(self) -> None:
        """An RTU reply does not say what it answers, and a late one outlives the connection.

        So ask for something whose reply looks like no other, and discard all that precedes it.
        """
        if self.connection.numbers_replies or not self.connection.owes_reply:
            return
        try:
            with suppress(DeviceRefusedError):
                await self.connection.ask(self._marker(), skip_others=True)
        finally:  # a device that ignores the marker must not be locked out by it
            self.connection.owes_reply = False

    def _marker(self) -> Request:
        blocks = self._input_plan + self._readback_plan + self._aside_plan
        first = next(block for block in blocks if not block.start.table.holds_bits)
        taken = {block.count for block in blocks if block.start.table is first.start.table}
        size = next(size for size in count(1) if size not in taken)
        return read_request(first.start, size, first.device)

    async def read_inputs(self) -> RawValues:
        self._own_bits.expire()
        if self._planned_at != self.connection.openings:  # a download may have filled the holes
            self._planned_at = self.connection.openings
            self._input_blocks = list(self._input_plan)
            self._readback_blocks = list(self._readback_plan)
        if not self._aside_plan:
            return await self._read(self._input_blocks)
        started_s, timeout_s = monotonic(), self._plc.timeout
        values = await self._read(self._input_blocks)
        patience_s = max(_ASIDE_SHARE * timeout_s, _ASIDE_SLOWNESS * (monotonic() - started_s))
        values |= await self._asides.read(min(patience_s, timeout_s))
        await self._skip_late_replies()
        return values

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
        return unpack_all(values, self._packings)

    async def unwritable_outputs(self) -> dict[str, str]:
        return {}  # Modbus has no way to ask

    async def write(self, values: Mapping[str, float]) -> None:
        function, names = self._plc.write_function, tuple(values)
        if names not in self._write_plans:
            points = {name: self._outputs[name] for name in names}
            self._write_plans[names] = plan_writes(
                points, function, self._plc.max_registers, self._shared
            )
        for block in self._write_plans[names]:
            try:
                await self._write_block(block, values)
            except LinkError as error:
                cause = f"{', '.join(block.points)} at {block}: {error}"
                if isinstance(error, UnreachableError):
                    raise LinkError(f"nothing was sent for {cause}") from error
                if isinstance(error, WriteRefusedError) or (
                    isinstance(error, DeviceRefusedError) and not error.leaves_outcome_open
                ):
                    raise WriteRefusedError(cause) from error
                raise WriteUnknownError(f"the outcome is unknown for {cause}") from error

    async def _write_block(self, block: Block, values: Mapping[str, float]) -> None:
        if self._packings:
            name, point = next(iter(block.points.items()))
            if name in self._shared:
                readback, packing = self._readbacks.get(name), self._packings[name]
                await self._shared_words.write(name, point, readback, packing, values[name])
                return
            packed = self._packings.keys() & block.points.keys()
            values = {
                **values,
                **{name: self._packings[name].pack(values[name]) for name in packed},
            }
        for request in block.write_requests(values, self._plc.write_function):
            await self.connection.ask(request)

    def drop(self) -> None:
        self.connection.drop()

    async def close(self) -> None:
        await self.connection.close()
