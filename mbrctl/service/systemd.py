"""systemd's notification socket: ready, and a watchdog that is fed only while the loop ticks."""

import asyncio
import os
import socket
import time
from contextlib import suppress

from controller.live.clocks import LoopStats

_LONGEST_TICK_S = 15.0  # beyond the period: a read and a write may each wait out their timeouts


def notify(state: str) -> None:
    """Does nothing unless systemd started this process."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(state.encode(), f"\0{address[1:]}" if address[0] == "@" else address)


async def feed_watchdog(stats: LoopStats, period_s: float) -> None:
    """Run this in the control loop's own event loop, so that a hang there starves it too."""
    timeout = os.environ.get("WATCHDOG_USEC", "")
    while timeout.isdigit():
        if stats.last_tick_s and time.monotonic() - stats.last_tick_s < period_s + _LONGEST_TICK_S:
            notify("WATCHDOG=1")
        await asyncio.sleep(int(timeout) / 4e6)
