"""What we wrote to shared words, since a word that is read back may not show it yet."""

from collections.abc import Hashable, Mapping

from controller.signals import BACKWASH
from drivers.tags import REQUESTS, Tag
from drivers.words import Packing


class OwnBits:
    """Each `place` is one word. Our bits count before a read of it, until the next tick."""

    def __init__(self, tags: Mapping[str, Tag], packings: Mapping[str, Packing]) -> None:
        self._tags, self._packings = tags, packings
        self._last: dict[str, float] = {}
        self._fresh: dict[str, Hashable] = {}

    def expire(self) -> None:
        """From here on a difference is the PLC's own doing."""
        self._fresh.clear()

    def restored(self, place: Hashable, word: int) -> int:
        """`word` as it was read, with the bits that we have just written."""
        for name, written_at in self._fresh.items():
            if written_at == place:
                word = self._packings[name].pack(self._last[name], word)
        return word

    def is_change(self, name: str, number: float) -> bool:
        """A change is written even if the word seems to hold it."""
        return self._last.get(name, number) != number

    def wrote(self, name: str, place: Hashable, number: float) -> None:
        self._last[name], self._fresh[name] = number, place
        if self._may_be_seen_cleared(name, number):
            del self._fresh[name]

    def _may_be_seen_cleared(self, name: str, number: float) -> bool:
        """To restore a request that the PLC has taken from this very word would repeat it."""
        tag = self._tags[name]
        is_request = name in (*REQUESTS, "chemical_clean")
        if not is_request or tag.one_shot is False or tag.readback_address != tag.address:
            return False
        if name == "command":
            return number in tag.codes_by_name().get(BACKWASH.label, ())
        return bool(number) != tag.invert
