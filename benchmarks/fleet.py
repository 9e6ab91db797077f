"""Many rigs on one machine: each a `mbrctl run` of its own, at 1 s, in command over Modbus TCP.

The simulated PLCs are threads of this process, and the PostgreSQL server is on this machine too.
The rigs start one after another. Processor time and resident memory are those of the services.
"""

import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, NamedTuple

import httpx
import psutil

from benchmarks.figure import Figure
from controller.history.reader import HistoryReader
from harness.postgres import programs, running_server
from harness.services import free_port, mbrctl_process, metrics, wait_until_ready, write_rig_file
from mbrctl.rigfile import load_rig
from mbrctl.simulated.simulation import rig_for
from mbrctl.simulated.testing import serve_virtual_plc
from simulator.plants.catalog import make_plant
from simulator.plc import VirtualPlc


class _Outcome(NamedTuple):
    cores: float
    memory_bytes: int
    worst_p99_s: float
    ticks: int
    missed: int
    unstored: int

    def __str__(self) -> str:
        return (
            f"{self.cores:.1%} of a core, {self.memory_bytes / 1e6:.0f} MB,"
            f" worst p99 lateness {self.worst_p99_s * 1e3:.0f} ms"
        )


def measure(rigs: int = 20, duration_s: float = 20) -> list[Figure]:
    one = _run(1, duration_s, {})
    fleets = {"a SQLite file each": _run(rigs, duration_s, {})}
    if programs():
        with running_server() as server:
            fleets["one PostgreSQL server"] = _run(rigs, duration_s, {"url": server.new_database()})
    return [
        Figure(
            f"{rigs} simulated rigs for {duration_s:g} s, with {history}",
            str(fleet),
            f"one rig: {one}",
            f"{fleet.missed} of {fleet.ticks} ticks missed, {fleet.unstored} samples lost",
        )
        for history, fleet in fleets.items()
    ]


def _run(rigs: int, duration_s: float, history: dict[str, str]) -> _Outcome:
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder) / f"rig-{number}.toml" for number in range(rigs)]
        with ExitStack() as stack:
            services = [_start(stack, file, seed, history) for seed, file in enumerate(files)]
            before, start_s = [_observe(*service) for service in services], time.monotonic()
            time.sleep(duration_s)
            after, end_s = [_observe(*service) for service in services], time.monotonic()
        unstored = [
            max(end["mbrctl_ticks_total"] - _stored_samples(file, end["utc_s"]), 0)
            for file, end in zip(files, after, strict=True)
        ]

    def rise(name: str) -> float:
        return sum(end[name] - start[name] for start, end in zip(before, after, strict=True))

    return _Outcome(
        cores=rise("processor_s") / (end_s - start_s),
        memory_bytes=sum(end["resident_bytes"] for end in after),
        worst_p99_s=max(end["mbrctl_tick_lateness_p99_seconds"] for end in after),
        ticks=int(rise("mbrctl_ticks_total") + rise("mbrctl_missed_ticks_total")),
        missed=int(rise("mbrctl_missed_ticks_total")),
        unstored=int(sum(unstored)),
    )


def _start(
    stack: ExitStack, file: Path, seed: int, history: dict[str, str]
) -> tuple[psutil.Process, httpx.Client]:
    plant, address = make_plant("pilot", seed), f"127.0.0.1:{free_port()}"
    plc = stack.enter_context(serve_virtual_plc(VirtualPlc(plant, seed)))
    table = rig_for(plant, rig={"name": file.stem}).as_table()
    table["policy"] = {"kind": "adaptive"}
    table |= {"plc": plc.plc_table("command"), "history": history, "api": {"listen": address}}
    process = stack.enter_context(mbrctl_process("run", str(write_rig_file(file, table))))
    http = httpx.Client(base_url=f"http://{address}", timeout=60, trust_env=False)
    wait_until_ready(stack.enter_context(http))
    return psutil.Process(process.pid), http


def _observe(process: psutil.Process, http: httpx.Client) -> dict[str, Any]:
    used = {
        "processor_s": sum(process.cpu_times()[:4]),
        "resident_bytes": process.memory_info().rss,
    }
    return metrics(http) | used | {"utc_s": time.time()}


def _stored_samples(file: Path, end_s: float) -> int:
    rig = load_rig(file)
    with closing(HistoryReader(rig.history, rig.rig.name, rig.folder)) as reader:
        return len(reader.series(end_s=end_s))
