"""The network between a client and either server, where link faults happen."""

import asyncio
import errno
import socket
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any, cast

from controller.errors import InputError
from controller.settings.address import Address
from simulator.runtime import Runtime
from simulator.scenario import FaultKind

_REMEDIES = {
    errno.EADDRINUSE: "the port is in use; stop what holds it, or choose another (0 is any free)",
    errno.EADDRNOTAVAIL: "that is not an address of this machine; try 127.0.0.1",
    errno.EACCES: "this user may not open that port; choose one above 1023",
}


def bind(address: Address, protocol_name: str) -> socket.socket:
    """A listening socket. Raises InputError."""
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        listener = socket.create_server(address, family=family)
    except (OSError, TypeError) as error:  # a host name that cannot be encoded is a TypeError
        unknown = f"{error}; give an address of this machine, such as 127.0.0.1:{address.port}"
        cause = _REMEDIES.get(getattr(error, "errno", 0), unknown)
        raise InputError(f"cannot serve {protocol_name} on {address}: {cause}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
    return listener


class _Connection(asyncio.Protocol):
    """Stands between a socket and a server's protocol, to which it is the transport."""

    def __init__(self, link: "Link") -> None:
        self._link = link
        self._server: asyncio.Protocol | None = None
        self._held: deque[tuple[float, bytes]] = deque()
        self._release: asyncio.TimerHandle | None = None
        self._loop = asyncio.get_running_loop()
        self.closed: asyncio.Future[None] = self._loop.create_future()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._socket = cast(asyncio.Transport, transport)
        if not self._link.admits():
            self._socket.abort()
            return
        self._link.connections.add(self)
        self._server = self._link.make_protocol()
        self._server.connection_made(cast(asyncio.Transport, self))

    def data_received(self, data: bytes) -> None:
        if self._server:
            self._server.data_received(data)

    def connection_lost(self, error: Exception | None) -> None:
        self._link.connections.discard(self)
        if self._release:
            self._release.cancel()
        if self._server:
            self._server.connection_lost(error)
        self.closed.set_result(None)

    def write(self, data: bytes) -> None:
        """Send a reply, late if a fault says so, and never ahead of an earlier one."""
        self._held.append((self._loop.time() + self._link.runtime.reply_delay_s, data))
        if self._release is None:
            self._send_due()

    def _send_due(self) -> None:
        while self._held and self._held[0][0] <= self._loop.time():
            data = self._held.popleft()[1]
            if not self._socket.is_closing():
                self._socket.write(data)
        self._release = self._loop.call_at(self._held[0][0], self._send_due) if self._held else None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._socket, name)


class Link:
    """The connections to one server."""

    def __init__(
        self,
        runtime: Runtime,
        make_protocol: Callable[[], asyncio.Protocol],
        most_connections: int | None = None,
    ) -> None:
        self.runtime = runtime
        self.make_protocol = make_protocol
        self.connections: set[_Connection] = set()
        self._most_connections = most_connections
        self._is_open = True
        runtime.on_link_drop.append(self._drop)

    def admits(self) -> bool:
        is_full = len(self.connections) == self._most_connections
        return self._is_open and not is_full and not self.runtime.plc.has(FaultKind.LINK_DROP)

    @asynccontextmanager
    async def serve(self, listener: socket.socket) -> AsyncIterator[None]:
        loop = asyncio.get_running_loop()
        server = await loop.create_server(lambda: _Connection(self), sock=listener)
        try:
            yield
        finally:
            self._is_open = False
            server.close()
            self._drop()
            await asyncio.gather(*(connection.closed for connection in self.connections))
            await server.wait_closed()

    def _drop(self) -> None:
        for connection in self.connections:
            connection.abort()
