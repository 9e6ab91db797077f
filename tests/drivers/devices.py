"""Scripted PLCs that keep a log and misbehave on request. They use none of the drivers' codecs."""

import asyncio
import os
import struct
from contextlib import asynccontextmanager, suppress
from itertools import islice, repeat
from pathlib import Path

from controller.errors import LinkError
from controller.settings.control import ControlSettings
from drivers.connect import make_driver
from drivers.settings import PlcSettings


def rig_with(period="1 s", **limits):
    rig = {"name": "test", "area": "2 m^2", "flux": "20 LMH", "backwash_flux": "30 LMH"}
    return ControlSettings.parse({"rig": rig | {"period": period}, "limits": limits}, "the rig")


RIG = rig_with(flux=["1 LMH", "200 LMH"], gas=["0 m/h", "2 m/h"])
_OUTPUTS = ("command", "run", "reverse", "backwash_run", "speed", "heartbeat")
_FORMATS = {"int16": "h", "uint16": "H", "int32": "i", "float32": "f", "float64": "d"}


class Device:
    """What the back ends share. `writes` holds each accepted request as values by tag."""

    def __init__(self):
        self.tags = {}
        self.writes = []
        self.write_attempts = 0
        self.refused = set()
        self.is_mute = False
        self.delay_s = 0.0
        self.connections = set()
        self.accepted = 0
        self.drivers = []
        self._handlers = set()

    def map(self, name, type_name, value=0, **keys):
        """Give the device a variable, and map the tag `name` to it."""
        self.tags[name] = self.allocate(name, type_name) | keys
        self.set(name, value)

    def map_inputs(self):
        self.map("tmp", "float32", 80.0, unit="mbar")
        self.map("flux", "float32", 20.0, unit="LMH")
        self.map("phase", "uint16", 1)
        self.map("remote", "uint16", 1)

    def map_outputs(self):
        self.map("command", "uint16")
        self.map("flux_setpoint", "float32", unit="LMH")
        self.map("heartbeat", "uint16")

    def unmap(self, *names):
        for name in names:
            del self.tags[name]

    def table(self, **keys):
        permissives = {name: self.tags[name] for name in keys.pop("permissives", ())}
        tags = {name: tag for name, tag in self.tags.items() if name not in permissives}
        return {"url": self.url, "timeout": "20 s", "tags": tags, "permissives": permissives} | keys

    def driver(self, rig=RIG, **keys):
        self.drivers.append(make_driver(PlcSettings.parse(self.table(**keys), "test"), rig, Path()))
        return self.drivers[-1]

    async def commander(self, **keys):
        """A connected driver with command authority."""
        driver = self.driver(**{"authority": "command"} | keys)
        await reading_from(driver)
        return driver

    def cut(self):
        for writer in self.connections:
            writer.transport.abort()

    async def _accept(self, reader, writer):
        self._handlers.add(asyncio.current_task())
        self.connections.add(writer)
        self.accepted += 1
        try:
            with suppress(OSError, asyncio.IncompleteReadError):
                await self.talk(reader, writer)
        finally:
            self.connections.discard(writer)
            writer.close()

    @asynccontextmanager
    async def listening(self, scheme):
        server = await asyncio.start_server(self._accept, "127.0.0.1", 0)
        self.url = f"{scheme}://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        try:
            yield self
        finally:
            self.is_mute, self.delay_s = False, 0.0
            for driver in self.drivers:
                await driver.close()
            server.close()
            self.cut()
            await asyncio.gather(*self._handlers)


def crc(frame):
    value = 0xFFFF
    for byte in frame:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ (0xA001 if value & 1 else 0)
    return value.to_bytes(2, "little")


class ModbusDevice(Device):
    """`requests` holds (function, offset, count). `tamper(request, reply)` may change a reply."""

    def __init__(self, is_rtu=False):
        super().__init__()
        self.is_rtu = is_rtu
        self.unit = 1
        self.others = {}
        """More devices on the same line, by unit id."""
        self.has_masks = True
        self.memory = {"co": {}, "di": {}, "ir": {}, "hr": {}}
        self.requests = []
        self.request_times = []
        self.tamper = lambda request, reply: reply
        self.wire = lambda request, reply: [reply]
        """From the two frames to the pieces that are sent."""
        self.hangs_up_after = None
        self.lingers_s = 0.0
        self.hold = None
        """While this is an unset event, replies wait for it."""
        self._places = {}

    def allocate(self, name, type_name):
        is_output = name in _OUTPUTS or "setp" in name
        table = ("di", "co")[is_output] if type_name == "bool" else ("ir", "hr")[is_output]
        offset = max(self.memory[table], default=-1) + 1
        self._places[name] = table, offset, ">" + _FORMATS.get(type_name, "H")
        return {"address": f"{table}:{offset}", "type": type_name}

    def set(self, name, value):
        table, offset, code = self._places[name]
        self.put(table, offset, struct.pack(code, value))

    def put(self, table, offset, data):
        for index, (word,) in enumerate(struct.iter_unpack(">H", data)):
            self.memory[table][offset + index] = word

    def get(self, name):
        table, offset, code = self._places[name]
        words = [self.memory[table][offset + i] for i in range(struct.calcsize(code) // 2)]
        return struct.unpack(code, struct.pack(f">{len(words)}H", *words))[0]

    def answer(self, pdu):
        function, offset, count = struct.unpack(">BHH", pdu[:5])
        count = 1 if function in (5, 6, 22) else count
        self.requests.append((function, offset, count))
        self.request_times.append(asyncio.get_running_loop().time())
        if function == 22 and not self.has_masks:
            return bytes((function | 0x80, 1))
        table = {1: "co", 2: "di", 4: "ir", 5: "co"}.get(function, "hr")
        span = range(offset, offset + count)
        if any(place not in self.memory[table] for place in span):
            return bytes((function | 0x80, 2))
        words = [self.memory[table][place] for place in span]
        if function in (1, 2):
            bits = sum(bit << index for index, bit in enumerate(words))
            data = bits.to_bytes((count + 7) // 8, "little")
            return bytes((function, len(data))) + data
        if function in (3, 4):
            return struct.pack(f">BB{count}H", function, 2 * count, *words)
        self.write_attempts += 1
        names = [n for n, at in self._places.items() if at[0] == table and at[1] in span]
        if self.refused.intersection(names):
            return bytes((function | 0x80, 3))
        data = {5: bytes((0, pdu[3] == 0xFF)), 6: pdu[3:5], 16: pdu[6:]}.get(function)
        if function == 22:
            kept, added = struct.unpack(">HH", pdu[3:])
            data = struct.pack(">H", words[0] & kept | added & ~kept)
        self.put(table, offset, data)
        self.writes.append({name: self.get(name) for name in names})
        return pdu if function == 22 else pdu[:5]

    async def talk(self, reader, writer):
        for _ in islice(repeat(None), self.hangs_up_after):
            if self.is_rtu:
                frame = await reader.readexactly(8)
                frame += await reader.readexactly({16: frame[6] + 1, 22: 2}.get(frame[1], 0))
                assert crc(frame[:-2]) == frame[-2:]
                head, unit, pdu = b"", frame[0], frame[1:-2]
            else:
                head = await reader.readexactly(7)
                unit, pdu = head[6], await reader.readexactly(head[5] - 1)
                frame = head + pdu
            device = self if unit == self.unit else self.others.get(unit)
            reply = self.tamper(pdu, device.answer(pdu)) if device else None
            await asyncio.sleep(self.delay_s)
            if self.hold:
                await self.hold.wait()
            if reply and not self.is_mute:
                body = bytes((unit,)) + reply
                length = struct.pack(">H", len(body))
                sent = body + crc(body) if self.is_rtu else head[:4] + length + body
                for index, piece in enumerate(self.wire(frame, sent)):
                    await asyncio.sleep(0.002 if index else 0)
                    writer.write(piece)
        await asyncio.sleep(self.lingers_s)

    @asynccontextmanager
    async def on_serial_port(self):
        import tty

        ours, theirs = os.openpty()
        tty.setraw(theirs)
        self.url = f"modbus-rtu://{os.ttyname(theirs)}"
        table = self.table
        self.table = lambda **keys: table(parity="none", baud=115200, **keys)
        loop, reader = asyncio.get_running_loop(), asyncio.StreamReader()
        loop.add_reader(ours, lambda: reader.feed_data(os.read(ours, 512)))
        with open(ours, "wb", buffering=0) as writer:  # noqa: ASYNC230, PTH123 (a pty)
            talking = asyncio.create_task(self.talk(reader, writer))
            try:
                yield self
            finally:
                for driver in self.drivers:
                    await driver.close()
                loop.remove_reader(ours)
                talking.cancel()
                await asyncio.wait([talking])
                os.close(theirs)


async def eventually(condition):
    async with asyncio.timeout(60):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.01)


async def reading_from(driver, accept=lambda reading: True):
    """The next reading that is acceptable, however many attempts that takes."""
    async with asyncio.timeout(60):
        while True:
            with suppress(LinkError):
                if accept(reading := await driver.read()):
                    return reading
            await asyncio.sleep(0.02)
