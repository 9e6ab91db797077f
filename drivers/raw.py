"""Numbers as a PLC holds them."""

import math
import struct
import sys
from typing import Literal, NamedTuple

TypeName = Literal[
    "bool", "int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64",
    "bcd16", "bcd32",
]  # fmt: skip
RawValues = dict[str, float | str]
"""By tag name, the number that was read, or else the text that says why there is none."""

_LARGEST_FLOAT32 = 3.4028234663852886e38
_FLOAT32 = struct.Struct("<f")
_FLOAT32_BITS = struct.Struct("<i")


class RawType(NamedTuple):
    name: str
    struct_code: str
    low: float
    high: float

    @property
    def is_float(self) -> bool:
        return self.struct_code in "fd"

    @property
    def bits(self) -> int:
        """How many a whole number has; 0 for any other type."""
        return 0 if self.is_float or self.name == "bool" else 8 * struct.calcsize(self.struct_code)

    def wrap(self, word: int) -> int:
        """The whole number of this type that has the bits of `word`."""
        return (word - int(self.low)) % (1 << self.bits) + int(self.low)

    def fit(self, value: float) -> float:
        """The nearest number of this type. Raises ValueError rather than wrap or clip."""
        if math.isfinite(value):
            fitted = float(value) if self.is_float else round(value)
            if self.low <= fitted <= self.high:
                return _as_float32(fitted) if self.struct_code == "f" else fitted
        raise ValueError(f"{value:g} does not fit its type, {self.name}")

    def next(self, number: float, direction: int) -> float:
        """The neighbour of a number of this type: above it for 1, and below it for -1."""
        if self.struct_code == "f":
            sign = math.copysign(1.0, number or direction)
            size = _FLOAT32_BITS.unpack(_FLOAT32.pack(abs(number)))[0] + int(sign) * direction
            return math.copysign(_FLOAT32.unpack(_FLOAT32_BITS.pack(size))[0], sign)
        return math.nextafter(number, direction * math.inf) if self.is_float else number + direction


def _as_float32(value: float) -> float:
    return float(_FLOAT32.unpack(_FLOAT32.pack(value))[0])


def _integers(bits: int, code: str) -> tuple[RawType, RawType]:
    half = 2 ** (bits - 1)
    signed = RawType(f"int{bits}", code, -half, half - 1)
    return signed, RawType(f"uint{bits}", code.upper(), 0, 2 * half - 1)


RAW_TYPES = {
    raw_type.name: raw_type
    for raw_type in (
        RawType("bool", "H", 0, 1),  # in a register, a whole word
        *_integers(8, "b"),
        *_integers(16, "h"),
        *_integers(32, "i"),
        *_integers(64, "q"),
        RawType("bcd16", "H", 0, 9999),
        RawType("bcd32", "I", 0, 99_999_999),
        RawType("float32", "f", -_LARGEST_FLOAT32, _LARGEST_FLOAT32),
        RawType("float64", "d", -sys.float_info.max, sys.float_info.max),
    )
}


def show_number(value: float) -> str:
    """Whole numbers in full, and others to the precision of a float32."""
    return f"{value:.0f}" if abs(value) < 1e15 and value == int(value) else f"{value:.6g}"
