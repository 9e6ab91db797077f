"""Where a Modbus value is, and how its bytes are laid out."""

import re
import struct
from enum import Enum
from typing import Literal, NamedTuple, Self

from drivers.raw import RawType

Order = Literal["ABCD", "CDAB", "BADC", "DCBA"]
"""The bytes of a 32-bit value as they travel; A is the most significant."""

LAST_OFFSET = 0xFFFF


class Table(Enum):
    COIL = ("co", "0", 1)
    DISCRETE_INPUT = ("di", "1", 2)
    INPUT_REGISTER = ("ir", "3", 4)
    HOLDING_REGISTER = ("hr", "4", 3)

    def __init__(self, prefix: str, digit: str, read_function: int) -> None:
        self.prefix = prefix
        self.digit = digit
        self.read_function = read_function
        self.holds_bits = digit in "01"
        self.is_writable = digit in "04"


_BY_PREFIX = {table.prefix: table for table in Table} | {"coil": Table.COIL}
_BY_DIGIT = {table.digit: table for table in Table}


class ModbusAddress(NamedTuple):
    table: Table
    offset: int
    """Counted from 0, as on the wire."""

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read `hr:0`, which counts from 0, or `40001`, which counts from 1. Raises ValueError."""
        spelt = text.strip().lower()
        match = re.fullmatch(r"([a-z]+): *(0x[0-9a-f]{1,8}|[0-9]{1,8})", spelt)
        if match and match[1] in _BY_PREFIX:
            table, offset = _BY_PREFIX[match[1]], int(match[2], 16 if "x" in match[2] else 10)
        elif re.fullmatch(r"[0134][0-9]{4,5}", spelt):
            table, offset = _BY_DIGIT[spelt[0]], int(spelt[1:]) - 1
        else:
            raise ValueError(
                f"{text!r} is not a Modbus address; write hr:0, ir:0, co:0 or di:0, counting "
                'from 0, or "40001", "30001", "00001" or "10001", counting from 1'
            )
        if not 0 <= offset <= LAST_OFFSET:
            first, last = cls(table, 0), cls(table, LAST_OFFSET)
            raise ValueError(f"{text!r} is outside its table, which runs from {first} to {last}")
        return cls(table, offset)

    def shifted(self, by: int) -> Self:
        return self._replace(offset=self.offset + by)

    @property
    def zero_based(self) -> str:
        return f"{self.table.prefix}:{self.offset}"

    def __str__(self) -> str:
        return f"{self.zero_based} ({self.table.digit}{self.offset + 1:04d})"


class Point(NamedTuple):
    """One value in a device."""

    address: ModbusAddress
    raw_type: RawType
    order: Order = "ABCD"
    device: int | None = None
    """Its unit id, if that is not the connection's own."""

    @property
    def width(self) -> int:
        """How many registers or bits it takes."""
        return struct.calcsize(f">{self.raw_type.struct_code}") // 2

    @property
    def end(self) -> int:
        return self.address.offset + self.width

    @property
    def byte_positions(self) -> list[int]:
        """Where each byte travels, the most significant first. The mapping is its own inverse."""
        words = range(self.width)[:: -1 if self.order in ("CDAB", "DCBA") else 1]
        within_word = (1, 0) if self.order in ("BADC", "DCBA") else (0, 1)
        return [2 * word + byte for word in words for byte in within_word]

    def decode(self, data: bytes) -> float:
        """The value in the registers that `data` starts with."""
        ordered = bytes(data[position] for position in self.byte_positions)
        value: float = struct.unpack(f">{self.raw_type.struct_code}", ordered)[0]
        return value

    def overlaps(self, other: "Point") -> bool:
        return (
            self.device == other.device
            and self.address.table is other.address.table
            and self.address.offset < other.end
            and other.address.offset < self.end
        )
