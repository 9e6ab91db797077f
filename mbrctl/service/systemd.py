"""systemd's notification socket: ready, and a watchdog that is fed only while the loop ticks."""

import asyncio
import os
import socket
from contextlib import suppress

from controller.live.clocks import LoopStats

_ALLOWANCE_S = 15.0  # beyond the period, and any bounded wait for the PLC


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
        if not stats.is_stalled(period_s + _ALLOWANCE_S):
            notify("WATCHDOG=1")
        await asyncio.sleep(int(timeout) / 4e6)
