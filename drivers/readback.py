"""Asking for the outputs, which some devices answer by hanging up or falling silent."""

from drivers.link import Link
from drivers.raw import RawValues

_TRIES = 2


class Readback:
    """A device that cannot read back costs one reading for each request, and is not polled."""

    def __init__(self, link: Link) -> None:
        self.is_requested = False
        """Set it to have the outputs read once, even from a device that has not answered so far."""
        self._link = link
        self._tries = 0
        self._has_failed = False

    async def read(self) -> RawValues:
        """Empty if the device gives none. Raises LinkError."""
        is_worth_a_try = self._tries or (self.is_requested and not self._has_failed)
        values: RawValues = {}
        if is_worth_a_try:
            self._tries, self._has_failed = max(self._tries - 1, 0), True
            if values := await self._link.read_outputs():
                self._tries = _TRIES
        self.is_requested = self._has_failed = False
        return values
