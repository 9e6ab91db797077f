"""Names for a PLC and its outputs that are the same however a rig file spells them."""

import ipaddress
import os
import socket
import stat
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from drivers.endpoint import Endpoint, Scheme
from drivers.opcua.address import NodeAddress
from drivers.settings import PlcSettings

_THIS_MACHINE = ("127.0.0.1", "::1", "0.0.0.0", "::")
_DIRECT_DEVICE = 255  # over Modbus TCP, it and 0 both mean the server itself


class Output(NamedTuple):
    """One register, coil or node that a tag writes.

    Only an OPC UA server knows which namespace index goes with which URI. So a node has a
    `spelling`, and may be the same as any node with its `rival_spelling`.
    """

    tag: str
    name: str
    spelling: str | None = None
    rival_spelling: str | None = None


def outputs_of(plc: PlcSettings) -> Iterable[Output]:
    """What the rig's authority lets it write, each once.

    A bit claims its whole word, as two services that each read and write it could undo each other.
    """
    return {output.name: output for output in _of_each_tag(plc)}.values()


def _of_each_tag(plc: PlcSettings) -> Iterator[Output]:
    for name in sorted(plc.authorised_outputs):
        tag = plc.outputs[name]
        if plc.endpoint.scheme is Scheme.OPCUA:
            node = NodeAddress.parse(tag.address)
            what = repr(node.identifier) + ("" if tag.index is None else f"[{tag.index}]")
            ways = ("index", "uri") if isinstance(node.namespace, int) else ("uri", "index")
            spellings = (f"{what} by {way}" for way in ways)
            yield Output(name, f"{what} in {node.namespace!r}", *spellings)
            continue
        point = tag.point(tag.address)
        device = (plc.device if tag.device is None else tag.device) or _DIRECT_DEVICE
        for offset in range(point.address.offset, point.end):
            yield Output(name, f"{device} {point.address.table.prefix}:{offset}")


def spelt_places(endpoint: Endpoint) -> set[str]:
    """The PLC's names that need no lookup."""
    if endpoint.scheme is Scheme.MODBUS_RTU:
        return _serial_places(endpoint.host)
    return {_network_place(endpoint.host, endpoint.port)}


def looked_up_places(endpoint: Endpoint) -> set[str]:
    """Its numeric addresses, as far as they can be found. This may take long."""
    if endpoint.scheme is not Scheme.MODBUS_RTU:
        with suppress(OSError, UnicodeError):
            found = socket.getaddrinfo(endpoint.host, None, type=socket.SOCK_STREAM)
            return {_network_place(str(address[0]), endpoint.port) for *_, address in found}
    return set()


def _network_place(host: str, port: int) -> str:
    host = host.encode("idna").decode().lower().rstrip(".")
    with suppress(OSError):
        host = socket.inet_ntoa(socket.inet_aton(host))  # short forms, such as 127.1
    with suppress(ValueError):
        address = ipaddress.IPv6Address(host)
        host = str(address.ipv4_mapped or address)
    return f"{'localhost' if host in _THIS_MACHINE else host} {port}"


def _serial_places(port: str) -> set[str]:
    """An adapter that is unplugged has only its path, and one that is there has a number too."""
    if os.name == "nt":
        return {port.upper().replace("\\", "/").removeprefix("//./").strip("/:")}
    places = {str(Path(port).absolute()), os.path.realpath(port)}
    with suppress(OSError):
        if stat.S_ISCHR((found := Path(port).stat()).st_mode):
            places.add(f"device {found.st_rdev}")
    return places
