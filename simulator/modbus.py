"""The virtual PLC as a Modbus TCP server."""

import asyncio
import socket
import struct
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from functools import partial
from typing import cast

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from simulator.link import Link
from simulator.runtime import Runtime
from simulator.tags import ALL_INPUTS, DEVICE_ID, OUTPUTS, Tag

_FORMATS = {"uint16": "H", "float32": "f", "float64": "d"}
_READ_INPUT_REGISTERS = 4
_BIT_FUNCTIONS = (1, 2, 5, 15)


class _Table:
    """Tags that fill a run of registers from address 0."""

    def __init__(self, tags: Mapping[str, Tag]) -> None:
        self._names = list(tags)
        self._values = struct.Struct(">" + "".join(_FORMATS[tag.type] for tag in tags.values()))
        self.size = self._values.size // 2
        self._words = struct.Struct(f">{self.size}H")
        starts = {tag.register: name for name, tag in tags.items()}
        self.owners: list[str] = []
        """The name of the tag in each register."""
        for register in range(self.size):
            self.owners.append(starts.get(register) or self.owners[-1])

    def encode(self, values: Mapping[str, float]) -> tuple[int, ...]:
        return self._words.unpack(self._values.pack(*(values[name] for name in self._names)))

    def decode(self, registers: list[int]) -> dict[str, float]:
        values = self._values.unpack(self._words.pack(*registers[: self.size]))
        return dict(zip(self._names, values, strict=True))


_INPUT_TABLE, _OUTPUT_TABLE = _Table(ALL_INPUTS), _Table(OUTPUTS)


async def _access(
    runtime: Runtime,
    function_code: int,
    first_address: int,
    address: int,
    count: int,
    registers: list[int],
    written: list[int] | list[bool] | None,
) -> ExcCodes | None:
    """pymodbus calls this before each read or write of `registers`."""
    if function_code in _BIT_FUNCTIONS:
        return ExcCodes.ILLEGAL_ADDRESS
    table = _INPUT_TABLE if function_code == _READ_INPUT_REGISTERS else _OUTPUT_TABLE
    names = table.owners[address : address + count]
    if written is None:
        registers[: table.size] = table.encode(runtime.read(names))
    else:
        registers[: table.size] = table.encode(runtime.outputs)
        registers[address : address + count] = written
        values = table.decode(registers)
        runtime.write({name: values[name] for name in names})
    return None


@asynccontextmanager
async def serve_modbus(
    runtime: Runtime, listener: socket.socket, strict: bool
) -> AsyncIterator[Link]:
    """In strict mode there is room for one client, as on one Siemens MB_SERVER block."""
    coils, discrete = ([SimData(0, values=False, datatype=DataType.BITS)] for _ in range(2))
    holding, inputs = (
        [SimData(0, count=table.size, values=0, datatype=DataType.REGISTERS)]
        for table in (_OUTPUT_TABLE, _INPUT_TABLE)
    )
    device = SimDevice(
        DEVICE_ID, (coils, discrete, holding, inputs), action=partial(_access, runtime)
    )
    server = ModbusTcpServer(device)  # it never listens: the link hands it each connection
    link = Link(
        runtime,
        lambda: cast(asyncio.Protocol, server.handle_new_connection()),
        most_connections=1 if strict else None,
    )
    async with link.serve(listener):
        yield link
