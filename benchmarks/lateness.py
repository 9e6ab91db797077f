"""How late the ticks of `mbrctl run` are while its API is as busy as it can be.

The service, the simulator and the forecasts each have a process. This one is the clients: each
follows the event stream and asks again as soon as it is answered, and one more downloads the whole
history over and over.
"""

import asyncio
import itertools
import tempfile
import time
from collections import Counter
from contextlib import closing
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import httpx
import numpy as np

from benchmarks.figure import Figure
from controller.analysis.forecast.live import LiveForecast
from controller.history.reader import HistoryReader
from controller.history.writer import HistoryWriter
from controller.settings.address import Address
from controller.settings.units import DAY
from harness.services import free_port, mbrctl_process, metrics, wait_until_ready, write_rig_file
from mbrctl.rigfile import load_rig
from mbrctl.simulated.simulation import rig_for, simulate
from simulator.plants.pilot import PilotPlant
from simulator.tags import plc_table

_PERIOD_S = 0.1
_PATHS = (
    "/api/v1/status", "/api/v1/history?limit=200", "/api/v1/alarms", "/api/v1/trend", "/metrics",
    "/api/v1/cycles?limit=60", "/api/v1/status", "/api/v1/events", "/api/v1/forecast", "/",
)  # fmt: skip


def measure(clients: int = 50, ticks: int = 1000, history_days: float = 10) -> list[Figure]:
    with tempfile.TemporaryDirectory() as name:
        plc, api = (Address("127.0.0.1", free_port()) for _ in range(2))
        rig_file = _prepare(Path(name), history_days, plc, api)
        with (
            mbrctl_process("sim", "--plant", "pilot", "--modbus", str(plc)),
            mbrctl_process("run", str(rig_file)),
            httpx.Client(base_url=f"http://{api}", timeout=120, trust_env=False) as http,
        ):
            wait_until_ready(http)
            before, start_s = metrics(http), time.time()
            done = asyncio.run(_load(api, rig_file, clients, ticks * _PERIOD_S))
            after, end_s = metrics(http), time.time()
            query = {"from": start_s, "to": end_s, "limit": 10_000}
            samples = http.get("/api/v1/history", params=query).raise_for_status().json()
    p99_s = after["mbrctl_tick_lateness_p99_seconds"]
    missed = after["mbrctl_missed_ticks_total"] - before["mbrctl_missed_ticks_total"]
    load = (
        f"{done['replies'] / (end_s - start_s):.0f} replies/s to {clients} clients,"
        f" {done['exported_bytes'] / 1e6:.0f} MB exported, {done['forecasts']} forecasts"
    )
    jitter_s = _jitter_s(samples)
    return [
        Figure(
            f"Tick lateness, p99 ({load})",
            f"{p99_s * 1e3:.1f} ms",
            "the period, 100 ms",
            f"{p99_s / _PERIOD_S:.1%}, {missed:.0f} of {len(samples) + missed:.0f} ticks missed",
            "under 10%, and no tick missed",
            p99_s < 0.1 * _PERIOD_S and missed == 0,
        ),
        Figure(
            "Jitter of the stored samples' times, p99, in the same run",
            f"{jitter_s * 1e3:.1f} ms",
            "the period, 100 ms",
            f"{jitter_s / _PERIOD_S:.1%}",
        ),
    ]


def _jitter_s(samples: list[dict[str, Any]]) -> float:
    """From the history alone, so it includes the PLC's answer and trusts no figure of the loop."""
    times_s = np.array([datetime.fromisoformat(row["time"]).timestamp() for row in samples])
    angles = np.exp(2j * np.pi * (times_s - times_s[0]) / _PERIOD_S)
    offsets_s = np.angle(angles / angles.mean()) / (2 * np.pi) * _PERIOD_S
    return float(np.percentile(offsets_s, 99) - np.percentile(offsets_s, 1))


def _prepare(folder: Path, days: float, plc: Address, api: Address) -> Path:
    """A rig file, and a history that ends now."""
    plant = PilotPlant()
    past = rig_for(plant, folder, rig={"period": "5 s"}, limits={"tmp_max": "900 mbar"})
    start_s = time.time() - days * DAY
    with closing(HistoryWriter(past.history, past.rig.name, folder)) as writer:
        writer.start()
        for record in simulate(past, plant, days * DAY):
            writer.add(replace(record, utc_s=start_s + record.utc_s))
            while writer.buffered > 10_000:
                time.sleep(0.01)
    table = past.as_table() | {"policy": {"kind": "adaptive"}, "api": {"listen": str(api)}}
    table["rig"]["period"] = f"{_PERIOD_S} s"
    table["plc"] = plc_table(f"modbus://{plc}", "command")
    return write_rig_file(folder / "rig.toml", table)


async def _load(api: Address, rig_file: Path, clients: int, duration_s: float) -> Counter[str]:
    done: Counter[str] = Counter()
    async with asyncio.TaskGroup() as group:
        jobs = [_ask(api, first, done) for first in range(clients)]
        jobs += [_download(api, "export", "exported_bytes", done), _forecast(rig_file, done)]
        jobs += [_download(api, "stream", "streamed_bytes", done) for _ in range(clients)]
        tasks = [group.create_task(job) for job in jobs]
        await asyncio.sleep(duration_s)
        for task in tasks:
            task.cancel()
    return done


async def _ask(api: Address, first: int, done: Counter[str]) -> None:
    """Bare HTTP, since a client library would be slower than the service that it is to load."""
    reader, writer = await asyncio.open_connection(*api)
    with closing(writer):
        for path in itertools.islice(itertools.cycle(_PATHS), first, None):
            writer.write(f"GET {path} HTTP/1.1\r\nHost: {api}\r\n\r\n".encode())
            head = await reader.readuntil(b"\r\n\r\n")
            if not head.startswith(b"HTTP/1.1 200"):
                raise RuntimeError(f"{path} answered {head.decode()}")
            await reader.readexactly(int(head.partition(b"content-length:")[2].split()[0]))
            done["replies"] += 1


async def _download(api: Address, route: str, tally: str, done: Counter[str]) -> None:
    while True:
        reader, writer = await asyncio.open_connection(*api)
        with closing(writer):
            writer.write(f"GET /api/v1/{route} HTTP/1.0\r\nHost: {api}\r\n\r\n".encode())
            if b" 200 " not in (status := await reader.readline()):
                raise RuntimeError(f"{route} answered {status.decode()}")
            while chunk := await reader.read(1 << 16):
                done[tally] += len(chunk)


async def _forecast(rig_file: Path, done: Counter[str]) -> None:
    """The service's own way of forecasting, but back to back in place of once an hour."""
    rig = load_rig(rig_file)
    with closing(HistoryReader(rig.history, rig.rig.name, rig.folder)) as reader:
        while True:
            with closing(LiveForecast(reader, rig)) as forecast:
                awaited = forecast.latest
                forecast.start()
                while forecast.latest is awaited:  # noqa: ASYNC110
                    await asyncio.sleep(0.02)
                if not forecast.latest.backtest:
                    raise RuntimeError(forecast.latest.message)
            done["forecasts"] += 1
