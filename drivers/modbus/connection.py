"""One Modbus connection: one request at a time, and no write sent twice that may have been taken.

pymodbus drives the serial port. Its client is not used: that accepts a short reply or a wrong
echo, hides why a connection failed, and sits out the timeout on a socket that has already closed.
"""

import asyncio
import logging
import time
from contextlib import suppress
from typing import cast

from pymodbus.transport.serialtransport import SerialTransport

from controller.errors import LinkError
from drivers.busy import Patience
from drivers.endpoint import Scheme
from drivers.link import explain
from drivers.modbus.blocks import Request
from drivers.modbus.frames import Framing, RtuFraming, TcpFraming
from drivers.settings import LinkSettings

logging.getLogger("pymodbus").setLevel(logging.CRITICAL + 1)  # our errors carry the cause

ILLEGAL_FUNCTION, _ACKNOWLEDGE, _BUSY, _TARGET_SILENT = 1, 5, 6, 11
_LONGEST_BACKLOG_BYTES = 2048
_BITS_PER_CHARACTER = 11
_EXCEPTIONS = {
    1: "illegal function); check the address's table, and plc.write_function",
    2: "illegal data address); check the address, and that it is not off by one",
    3: "illegal data value); check the value's range, and plc.max_registers",
    4: "server device failure); check the PLC, where an expired watchdog must be reset",
    5: "acknowledge); the device is still working on the request",
    6: "server device busy) for all of plc.timeout; raise it, or set plc.request_delay",
    8: "memory parity error); check the device",
    10: "gateway path unavailable); check plc.device and the gateway's routing",
    11: "gateway target failed to respond); check plc.device and the line behind the gateway",
}


class DeviceRefusedError(LinkError):
    """The device answered with a Modbus exception."""

    def __init__(self, code: int) -> None:
        meaning = _EXCEPTIONS.get(code, "not a standard one); see the device's manual")
        super().__init__(f"the device answered with exception {code} ({meaning}")
        self.code = code
        self.blames_request = code in (1, 2, 3)
        self.leaves_outcome_open = code in (_ACKNOWLEDGE, _TARGET_SILENT)


class UnreachableError(LinkError):
    """No connection could be made, so the request was not sent."""


class _HungUpError(LinkError):
    """The other end closed the connection before it had answered."""


class _Exchange(asyncio.Protocol):
    """The life of one socket or open port. What arrives unasked is thrown away."""

    def __init__(self, framing: Framing, timeout_s: float) -> None:
        self.transport: asyncio.Transport | None = None
        self.received = b""
        self.replies = 0
        self._framing = framing
        self._timeout_s = timeout_s
        self._due_s = 0.0
        self._timer: asyncio.TimerHandle | None = None
        self._reply: asyncio.Future[bytes] | None = None
        self._request = Request(b"", b"", 0)
        self._skip_others = False

    def send(self, request: Request, skip_others: bool) -> asyncio.Future[bytes]:
        """The future may fail with TimeoutError, ConnectionError or LinkError."""
        assert self.transport is not None
        loop = asyncio.get_running_loop()
        self.received, self._request, self._skip_others = b"", request, skip_others
        self._reply = loop.create_future()
        self.transport.write(self._framing.frame(request))
        self._due_s = loop.time() + self._timeout_s
        if self._timer is None:
            self._set_timer()
        return self._reply

    def _set_timer(self) -> None:
        """One timer serves many requests: one each would cost a fifth of a fast exchange."""
        self._timer = asyncio.get_running_loop().call_at(self._due_s, self._ring, self._due_s)

    def _ring(self, set_for_s: float) -> None:
        self._timer = None
        if self._due_s <= set_for_s:
            self.fail(TimeoutError())
        elif self._reply and not self._reply.done():
            self._set_timer()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        if self._reply is None or self._reply.done():
            return
        self.received = (self.received + data)[-_LONGEST_BACKLOG_BYTES:]
        if reply := self._framing.reply_in(self.received):
            self.replies += 1
            self._reply.set_result(reply)
        elif not self._skip_others and (other := self._framing.misfit_in(self.received)):
            self.fail(
                LinkError(
                    f"the reply ({other[:8].hex(' ')}) does not answer the request "
                    f"({self._request.pdu[:5].hex(' ')}); check the gateway, and that it has one "
                    "master"
                )
            )

    def connection_lost(self, exc: Exception | None) -> None:
        self.transport = None
        if self._timer:
            self._timer.cancel()
        self.fail(ConnectionError())

    def fail(self, error: OSError | LinkError) -> None:
        if self._reply and not self._reply.done():
            self._reply.set_exception(error)


class Connection:
    """Raises LinkError, and DeviceRefusedError where the connection is still sound.

    Between `open` and `drop`, a socket that the device closes after use is replaced.
    """

    def __init__(self, settings: LinkSettings) -> None:
        self._settings = settings
        self._endpoint = settings.endpoint
        self.numbers_replies = self._endpoint.scheme is Scheme.MODBUS_TCP
        self.is_open = False
        self.openings = 0
        """Leaves out those for a device that closes after each reply, where nothing is amiss."""
        self.owes_reply = False
        """Whether a request went unanswered, so that its reply may yet come."""
        self._framing: Framing = (TcpFraming if self.numbers_replies else RtuFraming)(
            settings.device
        )
        self._exchange = _Exchange(self._framing, settings.timeout)
        self._pause_s = settings.request_delay
        if self._endpoint.scheme is Scheme.MODBUS_RTU:  # frames are 3.5 characters apart
            self._pause_s = max(self._pause_s, 3.5 * _BITS_PER_CHARACTER / settings.baud, 0.00175)
        self._ready_at_s = 0.0
        self._last_read: Request | None = None
        self._closes_after = 1
        """After how many replies the device is expected to close a socket."""

    async def open(self) -> None:
        await self.close()
        await self._connect()
        self.is_open = True
        self.openings += 1

    async def _connect(self) -> None:
        self._exchange = exchange = _Exchange(self._framing, self._settings.timeout)
        timeout_s = self._settings.connect_timeout_s
        if self._endpoint.scheme is Scheme.MODBUS_RTU:
            exchange.transport = self._open_serial_port()
        else:
            try:
                async with asyncio.timeout(timeout_s):
                    await asyncio.get_running_loop().create_connection(
                        lambda: exchange, self._endpoint.host, self._endpoint.port
                    )
            except OSError as error:
                raise UnreachableError(explain(error, timeout_s, "connect_timeout")) from error
        self._ready_at_s = max(self._ready_at_s, time.monotonic() + self._settings.connect_delay)

    def _open_serial_port(self) -> SerialTransport:
        settings, loop = self._settings, asyncio.get_running_loop()
        line = (settings.baud, 8, settings.parity[0].upper(), settings.stop_bits)
        try:
            port = SerialTransport(loop, self._exchange, self._endpoint.host, *line, timeout=0)
        except Exception as error:  # pyserial lets the platform's own error types through
            raise UnreachableError(
                f"the serial port does not open ({error.args[-1] if error.args else error}); check "
                "its name, plc.parity, your right to use it, and that no other program holds it"
            ) from error
        port.setup()
        return port

    async def ask(self, request: Request, skip_others: bool = False) -> bytes:
        """The reply to `request`. Any other reply is an error, unless it is to be skipped.

        It is sent again while the device is busy. Only a read is also sent again after an
        "acknowledge", or on a new socket.
        """
        is_write, patience = request.is_write, None
        while True:
            if is_write and self._exchange.replies == self._closes_after:
                await self._await_hang_up()
            if self._exchange.transport is None and self._is_replaceable():
                await self._replace_socket()
            try:
                reply = await self._send(request, skip_others)
            except _HungUpError:
                if is_write or not self._is_replaceable():
                    raise
                continue
            if not is_write:
                self._last_read = request
            if reply[0] == request.pdu[0]:
                return reply
            patience = patience or Patience(self._settings.timeout)
            is_busy = reply[1] == _BUSY or (reply[1] == _ACKNOWLEDGE and not is_write)
            if not (is_busy and await patience.wait()):
                raise DeviceRefusedError(reply[1])

    async def _await_hang_up(self) -> None:
        """A write on a socket that is just closing would be lost. A read finds out at no risk."""
        if self._last_read and self._exchange.transport:
            with suppress(_HungUpError):
                await self._send(self._last_read, skip_others=False)

    def _is_replaceable(self) -> bool:
        """Whether the closed socket was served, and no late reply could mislead on the next."""
        replies = self._exchange.replies
        is_in_step = self.numbers_replies or not self.owes_reply or replies == self._closes_after
        return self.is_open and replies > 0 and is_in_step

    async def _replace_socket(self) -> None:
        self._closes_after = self._exchange.replies
        if self._closes_after > 1:
            self.openings += 1
        await self._connect()

    async def _send(self, request: Request, skip_others: bool) -> bytes:
        if (wait_s := self._ready_at_s - time.monotonic()) > 0:
            await asyncio.sleep(wait_s)
        if self._exchange.transport is None:
            raise _HungUpError(explain(ConnectionError(), self._settings.timeout))
        self.owes_reply = True
        future = self._exchange.send(request, skip_others)
        try:
            reply = await future
        except TimeoutError as error:
            raise LinkError(self._silence(request)) from error
        except OSError as error:
            raise _HungUpError(
                self._what_came() or explain(error, self._settings.timeout)
            ) from error
        finally:
            self._ready_at_s = time.monotonic() + self._pause_s
        self.owes_reply = False
        return reply

    def _what_came(self) -> str | None:
        received = self._exchange.received
        return self._framing.describe(received) if received else None

    def _silence(self, request: Request) -> str:
        device = self._settings.device if request.device is None else request.device
        on_serial = self._endpoint.scheme is Scheme.MODBUS_RTU
        suspects = "plc.baud, plc.parity and the wiring" if on_serial else "the protocol in plc.url"
        remedy = f"check the PLC, plc.device, {suspects}, or raise plc.timeout"
        return (
            f"no valid reply from device {device} within "
            f"{self._settings.timeout:g} s; {self._what_came() or remedy}"
        )

    def drop(self) -> None:
        """Close at once, and discard whatever has not been sent."""
        self.is_open = False
        transport, self._exchange.transport = self._exchange.transport, None
        if transport:
            transport.abort()

    async def close(self) -> None:
        self.drop()
        await asyncio.sleep(0)  # asyncio closes the socket in its next turn
