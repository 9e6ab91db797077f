"""What a protocol must offer. Units, quality, authority and reconnection are built on it once."""

import os
import socket
from collections.abc import Mapping
from typing import Protocol

from drivers.raw import RawType, RawValues


class Link(Protocol):
    """One connection that carries a PLC's raw numbers by tag name."""

    stops_at_refusal: bool
    """Whether a refused value keeps the later ones of the same `write` from taking effect."""

    @property
    def is_open(self) -> bool: ...

    @property
    def openings(self) -> int:
        """A count that rises with each new connection, before which the PLC may have restarted."""

    @property
    def output_types(self) -> Mapping[str, RawType | str]:
        """Each output's type, or why it has none. The mapping is replaced, never changed."""

    async def open(self) -> None:
        """Raises LinkError."""

    async def read_inputs(self) -> RawValues:
        """Raises LinkError."""

    async def read_outputs(self) -> RawValues:
        """Raises LinkError."""

    async def unwritable_outputs(self) -> dict[str, str]:
        """Why each output cannot be written, as far as that shows without writing."""

    async def write(self, values: Mapping[str, float]) -> None:
        """Send once, or again if the PLC was too busy to take it.

        Where that takes several requests, keep the order and stop at a failure.
        Raises WriteRefusedError, WriteUnknownError or, if nothing was sent, LinkError.
        """

    def drop(self) -> None:
        """Let go of the connection at once, so that no late reply can be believed."""

    async def close(self) -> None:
        """Take leave of the PLC, and free everything."""


def explain(error: OSError, timeout_s: float, key: str = "timeout") -> str:
    """The cause of a network failure, and its usual remedy. `key` is the one that set the time."""
    if isinstance(error, TimeoutError):
        return (
            f"no answer within {timeout_s:g} s; check the cable, the address and any firewall, "
            f"or raise plc.{key}"
        )
    if isinstance(error, socket.gaierror):
        return "the host name is not known; check plc.url, or use the PLC's IP address"
    # A name with several addresses fails with all their errors in one text.
    if isinstance(error, ConnectionRefusedError) or str(error).startswith("Multiple exceptions"):
        return (
            "the connection was refused; check the host and port in plc.url, and that the "
            "PLC's server is running"
        )
    if isinstance(error, ConnectionError):
        return (
            "the connection was closed from the other end; if this repeats, check that no "
            "other client holds the PLC's only connection"
        )
    return f"{os.strerror(error.errno) if error.errno else error}; check the network and plc.url"
