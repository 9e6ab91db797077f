"""Serving a virtual PLC on the network."""

import asyncio
import math
import socket
from collections.abc import AsyncIterator, Sized
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass

from controller.errors import InputError
from controller.settings.address import Address
from controller.settings.units import DAY
from simulator.link import bind
from simulator.plc import VirtualPlc
from simulator.runtime import Runtime


@dataclass
class Served:
    """Where a virtual PLC answers, and who is connected. A protocol that is off has no URL."""

    modbus_url: str = ""
    opcua_url: str = ""
    modbus_connections: Sized = ()
    opcua_sessions: Sized = ()


@asynccontextmanager
async def serve_plc(
    plc: VirtualPlc,
    modbus: Address | None = None,
    opcua: Address | None = None,
    speed: float = 1.0,
    lockstep: bool = False,
    period_s: float = 1.0,
    strict: bool = False,
) -> AsyncIterator[Served]:
    """Serve `plc` while the block runs. Port 0 is any free one. Raises InputError.

    `speed` is plant seconds per real second. `period_s` is the longest scan, and in lockstep the
    time that one heartbeat makes pass.
    """
    if not 0 < speed < math.inf:
        raise InputError(f"the speed must be a finite number above zero, not {speed:g}")
    if not 0.001 <= period_s <= DAY:
        raise InputError(f"the period must be from 1 ms to 1 d, not {period_s:g} s")
    runtime, served = Runtime(plc, speed, lockstep, period_s), Served()
    async with AsyncExitStack() as stack:
        modbus_socket = stack.enter_context(bind(modbus, "Modbus")) if modbus else None
        opcua_socket = stack.enter_context(bind(opcua, "OPC UA")) if opcua else None
        if opcua_socket:
            from simulator.opcua import serve_opcua

            serving = serve_opcua(runtime, opcua_socket, strict)
            served.opcua_sessions = await stack.enter_async_context(serving)
            served.opcua_url = _url("opc.tcp", opcua_socket)
        if modbus_socket:
            from simulator.modbus import serve_modbus

            link = await stack.enter_async_context(serve_modbus(runtime, modbus_socket, strict))
            served.modbus_connections = link.connections
            served.modbus_url = _url("modbus", modbus_socket)
        runtime.start()
        pacing = asyncio.create_task(runtime.run())
        try:
            yield served
        finally:
            pacing.cancel()
            await asyncio.wait([pacing])
        if not pacing.cancelled():
            pacing.result()


def _url(scheme: str, listener: socket.socket) -> str:
    return f"{scheme}://{Address(*listener.getsockname()[:2])}"
