"""Where a PLC is, and how it is spoken to: `plc.url`."""

from enum import StrEnum
from typing import NamedTuple, Self
from urllib.parse import urlsplit

from controller.settings.address import Address
from controller.settings.tables import nearest


class Scheme(StrEnum):
    MODBUS_TCP = "modbus"
    MODBUS_RTU = "modbus-rtu"
    MODBUS_RTU_OVER_TCP = "modbus-rtu-tcp"
    OPCUA = "opc.tcp"


_EXAMPLES = "modbus://HOST:502, opc.tcp://HOST:4840 or modbus-rtu:///dev/ttyUSB0"


class Endpoint(NamedTuple):
    scheme: Scheme
    host: str
    """A host's name or number, or the name of a serial port."""
    port: int = 0
    path: str = ""

    @classmethod
    def parse(cls, url: str) -> Self:
        """Raises ValueError, whose text never repeats the URL: it may hold a password."""
        name, separator, rest = url.strip().partition("://")
        if "@" in url:
            raise ValueError(
                "must not hold a user name or password, as it is logged and shown; "
                "use plc.username with plc.password_file or MBRCTL_PLC_PASSWORD"
            )
        if not separator or not rest or not url.isprintable():
            raise ValueError(f"must be a URL such as {_EXAMPLES}")
        if name.lower() not in tuple(Scheme):
            meant = nearest(name, Scheme)
            hint = f"did you mean {meant}://? Examples" if meant else "examples"
            raise ValueError(f"names an unknown protocol; {hint} are {_EXAMPLES}")
        scheme = Scheme(name.lower())
        return cls(scheme, rest) if scheme is Scheme.MODBUS_RTU else cls._on_network(scheme, rest)

    @classmethod
    def _on_network(cls, scheme: Scheme, rest: str) -> Self:
        try:
            parts = urlsplit(f"//{rest}")
            host, port = parts.hostname or "", parts.port
            host.encode("idna")
        except ValueError:
            host, port = "", None
        if not host or " " in host or port == 0:
            raise ValueError(f"needs a host, and a port from 1 to 65535, as in {_EXAMPLES}")
        path = rest.removeprefix(parts.netloc)
        if scheme is Scheme.OPCUA:
            return cls(scheme, host, port or 4840, path)
        if path.strip("/"):
            raise ValueError("must end after the port; the unit id is the key plc.device")
        return cls(scheme, host, port or 502)

    def __str__(self) -> str:
        place = Address(self.host, self.port) if self.port else self.host
        return f"{self.scheme}://{place}{self.path}"
