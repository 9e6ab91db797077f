"""Reading what control can do without, so that a dead instrument cannot take the link down."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from time import monotonic

from controller.errors import LinkError
from drivers.modbus.blocks import Block
from drivers.raw import RawValues

_FIRST_REST_S, _LONGEST_REST_S = 1.0, 60.0


@dataclass
class _Aside:
    blocks: list[Block]
    faults: RawValues = field(default_factory=dict)
    rest_s: float = 0.0
    due_s: float = 0.0

    def fail(self, cause: str) -> None:
        self.faults = {name: f"at {part} {cause}" for part in self.blocks for name in part.points}
        self.due_s = monotonic() + self.rest_s
        self.rest_s = min(max(2 * self.rest_s, _FIRST_REST_S), _LONGEST_REST_S)


class Asides:
    """A block that fails spoils only its own tags, and is asked for ever less often."""

    def __init__(self, plan: list[Block], read: Callable[[list[Block]], Awaitable[RawValues]]):
        self._asides = [_Aside([block]) for block in plan]
        self._read = read

    async def read(self, patience_s: float) -> RawValues:
        """Waits out one failure at most. The blocks behind it have no value this time."""
        values: RawValues = {}
        has_failed = False
        for aside in sorted(self._asides, key=lambda aside: aside.due_s):
            if has_failed or monotonic() < aside.due_s:
                names = (name for block in aside.blocks for name in block.points)
                values |= aside.faults or dict.fromkeys(
                    names, "it was not read, because another tag was slow to answer"
                )
                continue
            try:
                async with asyncio.timeout(patience_s):
                    values |= await self._read(aside.blocks)
            except (LinkError, TimeoutError) as error:
                aside.fail(
                    str(error)
                    or f"no reply came within {patience_s:.2g} s; check the tag's address and "
                    "device, or raise plc.timeout"
                )
                values |= aside.faults
                has_failed = True
            else:
                aside.faults, aside.rest_s, aside.due_s = {}, 0.0, 0.0
        return values
