"""Waiting for a device that answers "busy", which says that it did not do what was asked."""

import asyncio
import time

_FIRST_PAUSE_S = 0.005
_LONGEST_PAUSE_S = 0.1


class Patience:
    """The pauses between the tries of one request. Its time runs from the first of them."""

    __slots__ = ("_limit_s", "_pause_s", "_until_s")

    def __init__(self, limit_s: float) -> None:
        self._limit_s = limit_s
        self._pause_s = _FIRST_PAUSE_S
        self._until_s: float | None = None

    async def wait(self) -> bool:
        """Pause before another try, or say False if there is no time for one."""
        now_s = time.monotonic()
        if self._until_s is None:
            self._until_s = now_s + self._limit_s
        if now_s + self._pause_s > self._until_s:
            return False
        await asyncio.sleep(self._pause_s)
        self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)
        return True
