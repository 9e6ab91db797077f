"""Tags grouped into requests. All that can be worked out before the first tick is."""

import struct
from collections.abc import Collection, Iterator, Mapping
from operator import itemgetter
from typing import NamedTuple

from drivers.modbus.address import ModbusAddress, Point

WRITE_COIL, WRITE_REGISTER, WRITE_REGISTERS, MASK_WRITE = 5, 6, 16, 22
MOST_WRITTEN_REGISTERS = 123
_COIL_ON = 0xFF00
_EXCEPTION_FLAG = 0x80


class Request(NamedTuple):
    """A request's bytes, and the only reply that answers it."""

    pdu: bytes
    reply_start: bytes
    reply_size: int
    device: int | None = None
    """The unit id, if that is not the connection's own."""

    @property
    def refusal_start(self) -> bytes:
        return bytes((self.pdu[0] | _EXCEPTION_FLAG,))

    @property
    def is_write(self) -> bool:
        return self.pdu[0] >= WRITE_COIL

    @property
    def is_own_reply(self) -> bool:
        return self.pdu == self.reply_start


def read_request(start: ModbusAddress, count: int, device: int | None = None) -> Request:
    function = start.table.read_function
    size = (count + 7) // 8 if start.table.holds_bits else 2 * count
    pdu = struct.pack(">BHH", function, start.offset, count)
    return Request(pdu, bytes((function, size)), size + 2, device)


def _write_request(device: int | None, function: int, *words: int) -> Request:
    echo = struct.pack(f">B{len(words)}H", function, *words)
    return Request(echo, echo, len(echo), device)


def mask_request(point: Point, mask: int, bits: int) -> Request:
    """Sets the bits of one register that are in `mask`, and leaves the others."""
    words = [~mask & 0xFFFF, bits]
    if point.byte_positions[0]:
        words = [int.from_bytes(word.to_bytes(2), "little") for word in words]
    return _write_request(point.device, MASK_WRITE, point.address.offset, *words)


class Block:
    """Points of one table that one request covers."""

    def __init__(self, points: Mapping[str, Point]) -> None:
        """`points` are in the order of their addresses."""
        self.points = points
        first = next(iter(points.values()))
        self.start, self.device = first.address, first.device
        self.count = max(point.end for point in points.values()) - self.start.offset
        self.read_request = read_request(self.start, self.count, self.device)
        self._offsets = [point.address.offset - self.start.offset for point in points.values()]
        self._echo = struct.pack(">BHH", WRITE_REGISTERS, self.start.offset, self.count)
        codes = "".join(point.raw_type.struct_code for point in points.values())
        self._struct = struct.Struct(f">{codes}")
        positions = [
            2 * offset + position
            for offset, point in zip(self._offsets, points.values(), strict=True)
            for position in point.byte_positions
        ]
        is_in_order = positions == list(range(2 * self.count))
        self._reorder = itemgetter(slice(None)) if is_in_order else itemgetter(*positions)

    def decode(self, data: bytes) -> Iterator[tuple[str, float]]:
        if self.start.table.holds_bits:
            bits = int.from_bytes(data, "little")
            return zip(self.points, (bits >> offset & 1 for offset in self._offsets), strict=True)
        return zip(self.points, self._struct.unpack(bytes(self._reorder(data))), strict=True)

    def write_requests(self, values: Mapping[str, float], function: int) -> list[Request]:
        """For a block without gaps: one coil, or registers."""
        numbers, offset = map(values.__getitem__, self.points), self.start.offset
        if self.start.table.holds_bits:
            return [
                _write_request(self.device, WRITE_COIL, offset, _COIL_ON if next(numbers) else 0)
            ]
        data = bytes(self._reorder(self._struct.pack(*numbers)))
        if function == WRITE_REGISTERS:
            pdu = self._echo + len(data).to_bytes() + data
            return [Request(pdu, self._echo, len(self._echo), self.device)]
        words = struct.unpack(f">{self.count}H", data)
        return [
            _write_request(self.device, function, offset + index, word)
            for index, word in enumerate(words)
        ]

    def split(self) -> list["Block"]:
        """One block for each point. The clock stays first, as in every read."""
        names = sorted(self.points, key=lambda name: name != "clock")
        return [Block({name: self.points[name]}) for name in names]

    def __str__(self) -> str:
        last = self.start.shifted(self.count - 1)
        span = f"{self.start} to {last}" if self.count > 1 else str(self.start)
        return span if self.device is None else f"{span} of device {self.device}"


def _table_of(point: Point) -> str:
    return f"{point.device} {point.address.table.digit}"


def _groups(points: Mapping[str, Point], max_gap: int, max_count: int) -> list[dict[str, Point]]:
    groups: list[dict[str, Point]] = []
    table, start, end = None, 0, 0
    by_address = sorted(
        points.items(), key=lambda item: (_table_of(item[1]), item[1].address.offset)
    )
    for name, point in by_address:
        offset = point.address.offset
        if _table_of(point) != table or offset > end + max_gap or point.end - start > max_count:
            groups.append({})
            table, start, end = _table_of(point), offset, offset
        groups[-1][name] = point
        end = max(end, point.end)
    return groups


def plan_reads(points: Mapping[str, Point], max_gap: int, max_count: int) -> list[Block]:
    """As few blocks as the limits allow. The one with the first of `points` comes first."""
    names = list(points)
    groups = _groups(points, max_gap, max_count)
    return [Block(group) for group in sorted(groups, key=lambda g: min(map(names.index, g)))]


def plan_writes(
    points: Mapping[str, Point], function: int, max_count: int, alone: Collection[str] = ()
) -> list[Block]:
    """Blocks that touch no other register. The one with the last of `points` comes last."""
    names = list(points)
    joined = {
        name: point
        for name, point in points.items()
        if function == WRITE_REGISTERS and not (point.address.table.holds_bits or name in alone)
    }
    groups = _groups(joined, 0, min(max_count, MOST_WRITTEN_REGISTERS))
    groups += [{name: point} for name, point in points.items() if name not in joined]
    return [Block(group) for group in sorted(groups, key=lambda g: max(map(names.index, g)))]
