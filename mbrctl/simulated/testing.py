"""The simulator for users' own tests: scenario files, and a virtual PLC on loopback."""

import asyncio
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

from controller.errors import InputError
from controller.settings.address import Address
from mbrctl.rigfile import read_toml
from simulator.plc import VirtualPlc
from simulator.scenario import Scenario
from simulator.server import serve_plc
from simulator.tags import plc_table_for


def load_scenario(path: str | Path) -> Scenario:
    """Read a scenario file. Raises InputError, listing all that is wrong."""
    return Scenario.parse(read_toml(Path(path)), str(path))


class ServedPlc:
    """A virtual PLC that another thread serves. Change it through these methods only."""

    def __init__(self, plc: VirtualPlc, url: str, loop: asyncio.AbstractEventLoop) -> None:
        self.plc = plc
        self.url = url
        self.host, self.port = Address.parse(url.partition("://")[2])
        self._loop = loop

    def plc_table(
        self, authority: str = "observe", clock: str = "wall", also: Iterable[str] = ()
    ) -> dict[str, Any]:
        """The `[plc]` section of a rig file for this PLC. It `also` maps the tags so named."""
        return plc_table_for(self.plc.plant.sheet, self.url, authority, clock, also)

    def inject(self, kind: str, **keys: object) -> None:
        """Add a fault, with the keys of a `[[fault]]` table. `at` counts from now."""
        self._call(lambda: self.plc.inject(kind, **keys))

    def clear_faults(self) -> None:
        """End every fault, and forget those to come."""
        self._call(self.plc.clear_faults)

    def _call(self, action: Callable[[], None]) -> None:
        async def between_requests() -> None:
            action()

        asyncio.run_coroutine_threadsafe(between_requests(), self._loop).result()


@contextmanager
def serve_virtual_plc(
    plc: VirtualPlc,
    protocol: Literal["modbus", "opcua"] = "modbus",
    *,
    speed: float = 1.0,
    lockstep: bool = False,
    period_s: float = 1.0,
    strict: bool = False,
) -> Iterator[ServedPlc]:
    """Serve `plc` on a free loopback port, from a thread of its own, while the block runs."""
    if protocol not in ("modbus", "opcua"):
        raise InputError(f"no protocol {protocol!r}; use 'modbus' or 'opcua'")
    anywhere = Address("127.0.0.1", 0)
    modbus, opcua = (anywhere, None) if protocol == "modbus" else (None, anywhere)
    ready: Future[Any] = Future()
    stop: Future[None] = Future()

    async def serve() -> None:
        async with serve_plc(plc, modbus, opcua, speed, lockstep, period_s, strict) as served:
            url = served.modbus_url or served.opcua_url
            ready.set_result(ServedPlc(plc, url, asyncio.get_running_loop()))
            await asyncio.wrap_future(stop)

    with ThreadPoolExecutor(1, "virtual-plc") as thread:
        serving = thread.submit(asyncio.run, serve())
        try:
            wait((ready, serving), return_when=FIRST_COMPLETED)
            if ready.done():
                yield ready.result()
        finally:
            stop.set_result(None)
        serving.result()
