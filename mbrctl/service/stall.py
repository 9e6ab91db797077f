"""Ends a service whose control loop hangs, also where no systemd watches it."""

import asyncio
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from controller.errors import MbrctlError
from controller.live.clocks import LoopStats

ALLOWANCE_S = 30.0  # beyond two periods, and any bounded wait for the PLC
_LOOK_S = 2.0
_HUNG = "the control loop hangs, so the service ends; a policy of your own must return at once"


@contextmanager
def ending_on_stall(stats: LoopStats, period_s: float, stop: asyncio.Event) -> Iterator[None]:
    """A stall must show twice, since a process that was suspended wakes up looking stalled."""
    closing = threading.Event()

    def watch() -> None:
        looks = 0
        while looks < 2 and not closing.wait(_LOOK_S):
            looks = looks + 1 if stats.is_stalled(2.0 * period_s + ALLOWANCE_S) else 0
        try:
            if looks >= 2:
                raise MbrctlError(_HUNG)
        except MbrctlError:
            stop.set()  # which takes the error in hand as the cause of the stop

    threading.Thread(target=watch, name="stall", daemon=True).start()
    try:
        yield
    finally:
        closing.set()
