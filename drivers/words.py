"""Numbers that a PLC packs into a word: BCD digits, and our bits among those of others."""

from collections.abc import Mapping
from typing import NamedTuple

from drivers.raw import RAW_TYPES, RawType, RawValues
from drivers.tags import Tag


class Packing(NamedTuple):
    """How one tag's number sits in the PLC's word."""

    bcd: RawType | None
    mask: int
    """The bits that are ours to write, if the word is shared; or else 0."""
    bit: int | None

    def type_in(self, word: RawType | str) -> RawType | str:
        """The type of our number in a word of this type, or why it has none."""
        if isinstance(word, str):
            return word
        needed = self.bcd.bits if self.bcd else self.mask.bit_length()
        if word.bits < needed:
            lacking = "room for its digits" if self.bcd else f"bit {needed - 1}"
            return f"the node is a {word.name}, which has no {lacking}"
        return self.bcd or RAW_TYPES[f"uint{word.bits}" if self.bit is None else "bool"]

    def unpack(self, word: float) -> float | str:
        """Our bits stay where they are, as those of an input do."""
        if type(word) is not int:
            return f"{word} is not a word of bits; check the tag's address"
        if not self.bcd:
            return word & self.mask
        digits = f"{word % 2**self.bcd.bits:X}"
        is_bcd = digits.isdecimal() and word < 2**self.bcd.bits
        return int(digits) if is_bcd else f"0x{digits} is not BCD; check the tag's type"

    def pack(self, number: float, word: int = 0) -> int:
        """`word` with our number in it. Only the bits of a shared word are kept."""
        if self.bcd:
            return int(str(int(number)), 16)
        return word & ~self.mask | int(number) << (self.bit or 0) & self.mask


def packings(inputs: Mapping[str, Tag], outputs: Mapping[str, Tag]) -> dict[str, Packing]:
    """Of the tags that need one. The bits of an input are picked when it is decoded."""
    return {
        name: Packing(tag.bcd_type, tag.bits, tag.bit)
        for name, tag in {**inputs, **outputs}.items()
        if tag.bcd_type or (tag.bits and name in outputs)
    }


def unpack_all(values: RawValues, packings: Mapping[str, Packing]) -> RawValues:
    for name, packing in packings.items():
        if isinstance(word := values.get(name), int | float):
            values[name] = packing.unpack(word)
    return values
