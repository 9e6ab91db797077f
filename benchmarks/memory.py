"""The live service's memory over a million logged ticks in lockstep."""

import tempfile
import time
from pathlib import Path

import httpx
import psutil

from benchmarks.figure import Figure
from harness.services import free_port, mbrctl_process, metrics, wait_until_ready, write_rig_file
from mbrctl.simulated.presets import PRESETS
from mbrctl.simulated.simulation import rig_for
from simulator.plants.catalog import make_plant
from simulator.tags import plc_table

_MB = 1e6


def _resident_mb(protocol: str, ticks: int, folder: Path) -> list[float]:
    """The service's resident memory after each tenth of the ticks."""
    plc, api = f"127.0.0.1:{free_port()}", f"127.0.0.1:{free_port()}"
    url = f"{'modbus' if protocol == 'modbus' else 'opc.tcp'}://{plc}"
    table = {
        "rig": rig_for(make_plant("pilot")).rig.as_table(),
        **PRESETS["pilot"],
        "plc": plc_table(url, "command", "lockstep"),
        "api": {"listen": api},
    }
    rig_file, found = write_rig_file(folder / "rig.toml", table), []
    with (
        mbrctl_process("sim", "--plant", "pilot", f"--{protocol}", plc, "--lockstep"),
        mbrctl_process("run", str(rig_file)) as service,
        httpx.Client(base_url=f"http://{api}", timeout=30) as http,
    ):
        wait_until_ready(http)
        while len(found) < 10:
            time.sleep(1.0)
            http.get("/api/v1/status").raise_for_status()
            if metrics(http)["mbrctl_ticks_total"] >= (len(found) + 1) * ticks / 10:
                http.get("/api/v1/history").raise_for_status()
                found.append(psutil.Process(service.pid).memory_info().rss / _MB)
    return found


def measure(modbus_ticks: int = 1_000_000, opcua_ticks: int = 100_000) -> list[Figure]:
    figures = []
    for protocol, ticks in (("modbus", modbus_ticks), ("opcua", opcua_ticks)):
        with tempfile.TemporaryDirectory() as folder:
            found = _resident_mb(protocol, ticks, Path(folder))
        growth = found[-1] / found[2]
        figures.append(
            Figure(
                f"Service memory over {ticks:,} ticks, {protocol}",
                f"{found[-1]:.0f} MB at the end",
                f"{found[2]:.0f} MB at 30%",
                f"peak {max(found):.0f} MB, {growth:.3f} times",
                "under 250 MB, and flat",
                max(found) < 250 and growth < 1.05,
            )
        )
    return figures
