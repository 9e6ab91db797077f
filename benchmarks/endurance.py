"""Link drops and kill -9s, in real time, against a strict virtual PLC.

Half of each happen on Modbus and half on OPC UA, side by side. The drops hit a control loop in this
process, so that its tasks can be counted. The kills hit whole `mbrctl run` processes.
"""

import asyncio
import bisect
import logging
import random
import shutil
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psutil

from benchmarks.figure import Figure
from controller.history.reader import HistoryReader
from controller.live.clocks import WallPacer
from controller.live.loop import ControlLoop
from controller.records import Mode
from controller.settings.address import Address
from controller.signals import Command
from drivers.connect import make_driver
from harness.services import write_rig_file
from mbrctl.rigfile import Rig, load_rig
from mbrctl.wiring import make_controller
from simulator.plants.ellouze import EllouzePlant
from simulator.plc import VirtualPlc
from simulator.server import Served, serve_plc
from simulator.tags import plc_table

_PROTOCOLS = ("modbus", "opcua")
_PERIOD_S = 0.1
_LONG_DROP_S = 2.5  # enough for a driver to reach its longest wait between attempts
_ORPHAN_TIMEOUT_S = 35.0  # a strict server grants no longer session


class _CountingPlc(VirtualPlc):
    beats = 0

    def write(self, command: Command) -> None:
        self.beats += command.heartbeat is not None
        super().write(command)


@dataclass
class _Train:
    """One PLC with its rig, and what was measured on them."""

    plc: _CountingPlc
    served: Served
    rig_file: Path
    rig: Rig
    resumed_s: list[float] = field(default_factory=list)
    restarted_s: list[float] = field(default_factory=list)
    kills_utc_s: list[float] = field(default_factory=list)
    intact: int = 0
    children: list[psutil.Process] = field(default_factory=list)

    @property
    def clients(self) -> int:
        return len(self.served.modbus_connections) + len(self.served.opcua_sessions)

    @property
    def database(self) -> Path:
        return self.rig.history.local_file(self.rig.folder, self.rig.rig.name)


def measure(drops: int = 200, kills: int = 50) -> list[Figure]:
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    with tempfile.TemporaryDirectory() as folder:
        return asyncio.run(_measure(Path(folder), drops, kills))


async def _measure(folder: Path, drops: int, kills: int) -> list[Figure]:
    async with AsyncExitStack() as stack:
        trains = [await stack.enter_async_context(_train(folder, name)) for name in _PROTOCOLS]
        return [*await _drop_figures(trains, drops), *await _kill_figures(trains, kills)]


@asynccontextmanager
async def _train(folder: Path, protocol: str) -> AsyncIterator[_Train]:
    plc = _CountingPlc(EllouzePlant())
    address: dict[str, Any] = {protocol: Address("127.0.0.1", 0)}
    async with serve_plc(plc, **address, strict=True) as served:
        table = {
            "rig": {"name": protocol, "area": "1.5 m2", "period": f"{_PERIOD_S} s"},
            "plc": plc_table(served.modbus_url or served.opcua_url, "command"),
            "policy": {"filter_time": "1 min", "backwash_time": "15 s"},
            "api": {"listen": "127.0.0.1:0"},
        }
        path = folder / f"{protocol}.toml"
        write_rig_file(path, table)
        yield _Train(plc, served, path, load_rig(path))


async def _wait(condition: Callable[[], object], timeout_s: float = 120.0) -> float:
    """The seconds until `condition()` held. Raises TimeoutError."""
    start_s = time.monotonic()
    async with asyncio.timeout(timeout_s):
        while not condition():  # noqa: ASYNC110 (nothing signals these conditions)
            await asyncio.sleep(0.01)
    return time.monotonic() - start_s


async def _drop_figures(trains: list[_Train], drops: int) -> list[Figure]:
    stop, loops = asyncio.Event(), [_control_loop(train.rig) for train in trains]
    async with asyncio.TaskGroup() as group:
        for loop in loops:
            group.create_task(loop.run(stop))
        await _wait(lambda: all(map(_is_controlling, loops)))
        before = await _census(trains)
        await asyncio.gather(*map(_drop_links, trains, loops, [drops // 2] * 2))
        after = await _census(trains)
        stop.set()
    resumed_s = [seconds for train in trains for seconds in train.resumed_s]
    leaked = sum(max(now - then, 0) for now, then in zip(after, before, strict=True))
    return [
        Figure(
            f"Sockets, PLC sessions and tasks after {len(resumed_s)} link drops",
            ", ".join(map(str, after)),
            f"before them: {', '.join(map(str, before))}",
            f"{leaked} leaked",
            "none leaked",
            leaked == 0,
        ),
        Figure(
            "From the link's return until the policy is in control",
            _spread(resumed_s),
            f"the period, {_PERIOD_S} s",
            f"{max(resumed_s):.2f} s at worst",
            "within 5 s",
            max(resumed_s) <= 5,
        ),
    ]


def _control_loop(rig: Rig) -> ControlLoop:
    plc = rig.require_plc()
    driver = make_driver(plc, rig, rig.folder)
    return ControlLoop(make_controller(rig, plc.authority), driver, WallPacer(_PERIOD_S))


def _is_controlling(loop: ControlLoop) -> bool:
    return loop.latest is not None and loop.latest.mode is Mode.CONTROLLING


async def _census(trains: list[_Train]) -> tuple[int, int, int]:
    """Sockets, sessions and tasks: the least of several counts, so no request is under way."""
    counts = []
    for _ in range(5):
        await asyncio.sleep(0.13)
        sockets = len(psutil.Process().net_connections("tcp"))
        counts.append((sockets, sum(train.clients for train in trains), len(asyncio.all_tasks())))
    return min(counts)


async def _drop_links(train: _Train, loop: ControlLoop, count: int) -> None:
    draw = random.Random(0)
    for index in range(count):
        await asyncio.sleep(draw.uniform(0, _PERIOD_S))
        train.plc.inject("link-drop")
        await _wait(lambda: not _is_controlling(loop))
        await asyncio.sleep(_LONG_DROP_S if index % 20 == 0 else draw.uniform(0, 2 * _PERIOD_S))
        train.plc.clear_faults()
        train.resumed_s.append(await _wait(lambda: _is_controlling(loop)))


async def _kill_figures(trains: list[_Train], kills: int) -> list[Figure]:
    await asyncio.gather(*(_kill_services(train, kills // 2) for train in trains))

    def leftovers() -> int:
        children = [child for train in trains for child in train.children if _is_alive(child)]
        return len(children) + sum(train.clients for train in trains)

    with suppress(TimeoutError):
        await _wait(lambda: not leftovers(), _ORPHAN_TIMEOUT_S)
    lost_s = [seconds for train in trains for seconds in _lost_s(train)]
    intact, left = sum(train.intact for train in trains), leftovers()
    restarted_s = [seconds for train in trains for seconds in train.restarted_s]
    return [
        Figure(
            f"Samples lost at each of {len(lost_s)} kill -9s",
            _spread(lost_s),
            f"the period, {_PERIOD_S} s",
            f"{max(lost_s):.2f} s at worst",
            "at most 1 s",
            max(lost_s) <= 1,
        ),
        Figure(
            "SQLite's integrity check after each kill",
            f"{intact} passed",
            f"{len(lost_s)} kills",
            f"{len(lost_s) - intact} damaged",
            "none damaged",
            intact == len(lost_s),
        ),
        Figure(
            "Processes, connections and sessions left once the PLC's timeout has passed",
            str(left),
            f"{len(lost_s)} kills",
            f"{left} leaked",
            "none leaked",
            left == 0,
        ),
        Figure(
            "From starting the process again until its first heartbeat",
            _spread(restarted_s),
            "the PLC's watchdog, 10 s",
            f"{max(restarted_s):.2f} s at worst",
        ),
    ]


async def _kill_services(train: _Train, count: int) -> None:
    draw = random.Random(1)
    command = sys.executable, "-m", "mbrctl", "run", str(train.rig_file)
    for _ in range(count):
        await _wait(lambda: not train.served.modbus_connections)
        train.plc.beats = 0
        quiet = subprocess.DEVNULL
        service = await asyncio.create_subprocess_exec(*command, stdout=quiet, stderr=quiet)
        try:
            train.restarted_s.append(await _wait(lambda: train.plc.beats))
            await asyncio.sleep(draw.uniform(1.2, 2.0))
            train.children += psutil.Process(service.pid).children(recursive=True)
        finally:
            train.kills_utc_s.append(time.time())
            service.kill()
            await service.wait()
        train.intact += _is_intact(train.database)


def _is_intact(database: Path) -> bool:
    """Checks a copy, so that the next start finds the files just as the kill left them."""
    with tempfile.TemporaryDirectory() as folder:
        for file in database.parent.glob(f"{database.name}*"):
            shutil.copy(file, folder)
        with closing(sqlite3.connect(Path(folder, database.name))) as connection:
            return connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def _lost_s(train: _Train) -> list[float]:
    """The time from the last sample that was stored to each kill."""
    rig = train.rig
    with closing(HistoryReader(rig.history, rig.rig.name, rig.folder)) as reader:
        stored_s = [0.0, *(sample.utc_s for sample in reader.samples(limit=1_000_000).items)]
    return [kill_s - stored_s[bisect.bisect(stored_s, kill_s) - 1] for kill_s in train.kills_utc_s]


def _is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def _spread(times_s: list[float]) -> str:
    return f"median {statistics.median(times_s):.2f} s, most {max(times_s):.2f} s"
