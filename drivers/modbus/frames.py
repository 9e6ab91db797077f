"""Putting a request in its frame, and finding its reply among whatever bytes come back."""

import struct
from collections.abc import Iterator
from typing import NamedTuple, Protocol

from pymodbus.framer import FramerRTU

from drivers.modbus.blocks import Request

_ANY_DEVICE = (0, 255)
_LAST_TRANSACTION = 65000
_HEADER = struct.Struct(">HHHB")  # transaction, protocol, length, device
_SHORTEST_RTU_FRAME = 5
_SHOWN_BYTES = 16


class Framing(Protocol):
    """The frames of one device. It remembers the last request."""

    def frame(self, request: Request) -> bytes: ...

    def reply_in(self, received: bytes) -> bytes | None:
        """The reply or refusal that answers the request, without its frame, if it has come."""

    def misfit_in(self, received: bytes) -> bytes | None:
        """A whole message that the device sent in place of the reply, if one has come."""

    def describe(self, received: bytes) -> str:
        """What came in place of a reply, and the remedy."""


class _Header(NamedTuple):
    transaction: int
    protocol: int
    length: int
    device: int


def _tcp_header(data: bytes) -> _Header | None:
    if len(data) <= _HEADER.size:
        return None
    header = _Header(*_HEADER.unpack_from(data))
    return header if header.protocol == 0 else None


def _crc(data: bytes) -> bytes:
    return FramerRTU.compute_CRC(data).to_bytes(2, "big")


def _is_rtu_frame(data: bytes) -> bool:
    return len(data) >= _SHORTEST_RTU_FRAME and _crc(data[:-2]) == data[-2:]


def _places(part: bytes, data: bytes, start: int = 0) -> Iterator[int]:
    while (start := data.find(part, start) + 1) > 0:
        yield start - 1


def _shown(data: bytes) -> str:
    return data[:_SHOWN_BYTES].hex(" ") + (" ..." if len(data) > _SHOWN_BYTES else "")


def _from_other_device(device: int) -> str:
    return f"a reply came from device {device}; check plc.device, and that the line has one master"


class TcpFraming:
    """Modbus TCP, where a reply carries its request's transaction id."""

    def __init__(self, device: int) -> None:
        self._usual_device = self._device = device
        self._transaction = 0
        self._start = b""
        self._request = Request(b"", b"", 0)

    def frame(self, request: Request) -> bytes:
        self._request = request
        self._device = self._usual_device if request.device is None else request.device
        self._transaction = self._transaction % _LAST_TRANSACTION + 1
        header = _HEADER.pack(self._transaction, 0, len(request.pdu) + 1, self._device)
        self._start = header[:4]
        return header + request.pdu

    def _messages(self, received: bytes) -> list[tuple[int, bytes]]:
        """For each header that is ours, the size that it announces and all that follows it."""
        messages = []
        at = received.find(self._start)
        while 0 <= at < len(received) - _HEADER.size:
            _, _, length, device = _HEADER.unpack_from(received, at)
            if device == self._device or self._device in _ANY_DEVICE:
                messages.append((length - 1, received[at + _HEADER.size :]))
            at = received.find(self._start, at + 1)
        return messages

    def reply_in(self, received: bytes) -> bytes | None:
        """Some devices get the length field wrong, but a reply's own bytes say where it ends."""
        request, size = self._request, self._request.reply_size
        flawless = _HEADER.pack(self._transaction, 0, size + 1, self._device) + request.reply_start
        if len(received) == _HEADER.size + size and received.startswith(flawless):
            return received[_HEADER.size :]
        for announced, rest in self._messages(received):
            if rest.startswith(request.reply_start):
                if len(rest) == size or announced == size < len(rest):
                    return rest[:size]
            elif len(rest) >= 2 and rest.startswith(request.refusal_start):
                return rest[:2]
        return None

    def misfit_in(self, received: bytes) -> bytes | None:
        whole = (rest[:size] for size, rest in self._messages(received) if 1 < size <= len(rest))
        return next(whole, None)

    def describe(self, received: bytes) -> str:
        header = _tcp_header(received)
        if _is_rtu_frame(received):
            return "the device answers in Modbus RTU; write modbus-rtu-tcp:// in plc.url"
        if header is None:
            return (
                f"the answer is not a Modbus reply ({_shown(received)}); check the port in plc.url"
            )
        if header.transaction != self._transaction:
            return (
                f"a reply came with another transaction id ({header.transaction}, not "
                f"{self._transaction}); check the gateway, which must hand the id back unchanged"
            )
        if not self._messages(received):
            return _from_other_device(header.device)
        return f"only part of a reply came ({_shown(received)}); check the gateway"


class RtuFraming:
    """Modbus RTU, where noise may surround a reply and a two-wire line echoes the request."""

    def __init__(self, device: int) -> None:
        self._usual_device = self._device = device
        self._sent = b""
        self._request = Request(b"", b"", 0)
        self._line_echoes = False

    def frame(self, request: Request) -> bytes:
        self._device = self._usual_device if request.device is None else request.device
        body = bytes((self._device,)) + request.pdu
        self._request, self._sent = request, body + _crc(body)
        return self._sent

    def _is_ours(self, frame: bytes) -> bool:
        return (self._device in _ANY_DEVICE or frame[0] == self._device) and _is_rtu_frame(frame)

    def _echo_end(self, received: bytes) -> int:
        """The reply to function 5 or 6 equals its request, so only the reads tell of an echo."""
        if self._line_echoes and self._sent.startswith(received):
            return len(received)
        at = received.find(self._sent)
        if at < 0 or (self._request.is_own_reply and not self._line_echoes):
            return 0
        return at + len(self._sent)

    def reply_in(self, received: bytes) -> bytes | None:
        request, echo_end = self._request, self._echo_end(received)
        for start, size in ((request.reply_start, request.reply_size), (request.refusal_start, 2)):
            for at in _places(start, received, 1):
                end = at + size + 2
                if echo_end < end <= len(received) and self._is_ours(received[at - 1 : end]):
                    if not request.is_own_reply:
                        self._line_echoes = 0 < echo_end < at
                    return received[at : at + size]
        return None

    def misfit_in(self, received: bytes) -> bytes | None:
        rest = received[self._echo_end(received) :]
        is_whole = rest and not self._sent.startswith(rest) and self._is_ours(rest)
        return rest[1:-2] if is_whole else None

    def describe(self, received: bytes) -> str:
        rest = received[self._echo_end(received) :]
        if not rest:
            return (
                "only the echo of the request came, which is normal for a two-wire adapter; check "
                "plc.device, the line's settings and the wiring"
            )
        if _is_rtu_frame(rest) and not self._is_ours(rest):
            return _from_other_device(rest[0])
        if (header := _tcp_header(rest)) and header.length == len(rest) - _HEADER.size + 1:
            return "the device answers in Modbus TCP; write modbus:// in plc.url"
        return (
            f"the answer is garbled and fails its checksum ({_shown(rest)}); check the "
            "line's baud rate, parity, termination and shielding"
        )
