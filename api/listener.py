"""The listening socket, its TLS, and the bounds on each connection."""

import asyncio
import errno
import os
import socket
import ssl
from contextlib import suppress
from operator import itemgetter
from pathlib import Path

from uvicorn.protocols.http.h11_impl import H11Protocol

from api.settings import ApiSettings
from controller.errors import InputError
from controller.settings.address import Address

MOST_CONNECTIONS = 256
PATIENCE_S = 30.0
_MOST_TURNED_AWAY = 256
_BUSY_BODY = b'{"detail": "Too many connections are open; try again later."}'
_BUSY = (
    b"HTTP/1.1 429 Too Many Requests\r\nContent-Type: application/json\r\nRetry-After: 5\r\n"
    b"Content-Length: %d\r\nConnection: close\r\n\r\n%s" % (len(_BUSY_BODY), _BUSY_BODY)
)


def bind(address: Address) -> socket.socket:
    """A listening socket. Raises InputError."""
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    listener = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    try:
        if os.name == "posix":  # On Windows this option lets two programs share a port.
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
        listener.listen()
    except OSError as error:
        listener.close()
        if error.errno == errno.EADDRINUSE:
            cause = f"port {address.port} is already in use; stop the program that holds it, or"
            cause += " choose another port in api.listen (for the demo, with --port)"
        else:
            cause = f"{error.strerror}; set api.listen to an address of this machine"
        raise InputError(f"cannot listen on {address}: {cause}") from None
    return listener


def tls_context(settings: ApiSettings, folder: Path) -> ssl.SSLContext | None:
    """None where the rig file asks for no TLS. Raises InputError."""
    if settings.tls_certificate is None:
        return None
    certificate = folder / settings.tls_certificate
    key = folder / (settings.tls_key or settings.tls_certificate)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(certificate, key, password="")
    except OSError as error:
        raise InputError(
            f"cannot use the certificate {certificate} with the key {key}: {error.strerror};"
            " api.tls_certificate and api.tls_key must be a PEM pair without a passphrase"
        ) from None
    return context


class BoundedConnection(H11Protocol):
    """Turns away a client too many, and drops one that never finishes asking or stops reading.

    The process needs its file descriptors for the PLC and the history.
    """

    _turned_away_s: float | None = None
    _stall: asyncio.TimerHandle | None = None
    _check: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._expect_request()
        if len(self.connections) > MOST_CONNECTIONS:
            self._turn_away_if_full()

    def _turn_away_if_full(self) -> None:
        """The client is left to close: a socket closed before its request is read sends a reset."""
        waiting = [
            (other._turned_away_s, other.transport)
            for other in self.connections
            if isinstance(other, BoundedConnection) and other._turned_away_s is not None
        ]
        if len(self.connections) - len(waiting) <= MOST_CONNECTIONS:
            return
        self._turned_away_s = self.loop.time()
        self.transport.write(_BUSY)
        if self.transport.can_write_eof():
            with suppress(OSError):  # the client has gone
                self.transport.write_eof()
        for _, oldest in sorted(waiting, key=itemgetter(0))[:-_MOST_TURNED_AWAY]:
            oldest.abort()

    def data_received(self, data: bytes) -> None:
        if self._turned_away_s is None:
            super().data_received(data)

    def on_response_complete(self) -> None:
        self._expect_request()
        super().on_response_complete()

    def pause_writing(self) -> None:
        super().pause_writing()
        self._stall = self.loop.call_later(PATIENCE_S, self.transport.abort)

    def resume_writing(self) -> None:
        super().resume_writing()
        _cancel(self._stall)

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        _cancel(self._stall)
        _cancel(self._check)

    def _expect_request(self) -> None:
        _cancel(self._check)
        self._check = self.loop.call_later(PATIENCE_S, self._drop_unless_being_served)

    def _drop_unless_being_served(self) -> None:
        if self.cycle is None or self.cycle.more_body or self.cycle.response_complete:
            self.transport.abort()


def _cancel(timer: asyncio.TimerHandle | None) -> None:
    if timer:
        timer.cancel()
