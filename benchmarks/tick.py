"""A whole logged tick of the service, beside a bare read and write of the same tags.

Both drive one simulator, in lockstep and in another process, and take turns. The bare clients
make one read request and one write request a tick, with every node id and type looked up before.
"""

import asyncio
import io
import statistics
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout

from asyncua import Client, ua
from pymodbus.client import AsyncModbusTcpClient

from benchmarks.figure import Figure
from controller.records import Record
from drivers.endpoint import Endpoint
from mbrctl.service.serving import serve
from mbrctl.simulated.presets import PRESETS
from mbrctl.simulated.simulation import rig_for
from simulator.plants.ellouze import EllouzePlant
from simulator.tags import INPUTS, NAMESPACE, plc_table

_WARM_UP_TICKS = 200
_FLUX_LMH = 9.756
_TARGET = 1.5


def measure(ticks: int = 4000, rounds: int = 5) -> list[Figure]:
    figures = []
    for protocol, flag, library, bare in (
        ("Modbus TCP", "--modbus", "pymodbus", _bare_modbus),
        ("OPC UA", "--opcua", "asyncua", _bare_opcua),
    ):
        with _simulator(flag) as url:
            pairs = [
                (asyncio.run(_service(url, ticks)), asyncio.run(bare(url, ticks)))
                for _ in range(rounds)
            ]
        ours_s, bare_s = map(statistics.median, zip(*pairs, strict=True))
        ratios = [ours / theirs for ours, theirs in pairs]
        ratio = statistics.median(ratios)
        figures.append(
            Figure(
                f"A logged tick in lockstep, {protocol} (simulated plant)",
                f"{ours_s * 1e3:.2f} ms",
                f"bare {library}, {bare_s * 1e3:.2f} ms",
                f"{ratio:.2f} times ({min(ratios):.2f} to {max(ratios):.2f} in {rounds} rounds)",
                f"at most {_TARGET} times",
                ratio <= _TARGET,
            )
        )
    return figures


@contextmanager
def _simulator(flag: str) -> Iterator[str]:
    command = [sys.executable, "-m", "mbrctl", "sim", "--lockstep", flag, "127.0.0.1:0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout is not None
            yield process.stdout.readline().split()[-1]
        finally:
            process.terminate()


def _phase(tick: int) -> int:
    """The bare clients backwash too, so that the service finds a membrane fit to run."""
    return 2 if tick % 250 >= 205 else 1


async def _service(url: str, ticks: int) -> float:
    """Seconds a tick, with the estimator, the singular-arc policy, the history and the API."""
    stop, times_s = asyncio.Event(), []

    def on_record(record: Record) -> None:
        times_s.append(time.perf_counter())
        if record.command is None and len(times_s) > _WARM_UP_TICKS:
            raise RuntimeError(f"a tick wrote nothing: {record.reason}")
        if len(times_s) > _WARM_UP_TICKS + ticks:
            stop.set()

    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
        table, api = plc_table(url, "command", "lockstep"), {"listen": "127.0.0.1:0"}
        sections = PRESETS["ellouze"] | {"plc": table, "api": api}
        sections["rig"] = {"gas": "0 m/h"}  # so that it writes every tag that the bare clients do
        await serve(rig_for(EllouzePlant(), folder, **sections), stop, on_record=on_record)
    return (times_s[-1] - times_s[_WARM_UP_TICKS]) / ticks


async def _bare_modbus(url: str, ticks: int) -> float:
    endpoint, inputs, outputs = (
        Endpoint.parse(url),
        struct.Struct(">4f2Hd2H"),
        struct.Struct(">H2fH"),
    )
    async with AsyncModbusTcpClient(endpoint.host, port=endpoint.port, retries=0) as client:
        for tick in range(-_WARM_UP_TICKS, ticks):
            if tick == 0:
                start_s = time.perf_counter()
            reply = await client.read_input_registers(0, count=16)
            inputs.unpack(struct.pack(">16H", *reply.registers))
            words = struct.unpack(">6H", outputs.pack(_phase(tick), _FLUX_LMH, 0.0, tick % 30000))
            assert not (await client.write_registers(0, list(words))).isError()
        return (time.perf_counter() - start_s) / ticks


async def _bare_opcua(url: str, ticks: int) -> float:
    word, real = ua.VariantType.UInt16, ua.VariantType.Float
    kinds = {"command": word, "flux_setpoint": real, "gas_setpoint": real, "heartbeat": word}
    async with Client(url, watchdog_intervall=60) as client:
        index = await client.get_namespace_index(NAMESPACE)
        inputs, outputs = ([ua.NodeId(name, index) for name in tags] for tags in (INPUTS, kinds))
        for tick in range(-_WARM_UP_TICKS, ticks):
            if tick == 0:
                start_s = time.perf_counter()
            await client.uaclient.read_attributes(inputs, ua.AttributeIds.Value)
            numbers = _phase(tick), _FLUX_LMH, 0.0, tick % 30000
            values = [
                ua.DataValue(ua.Variant(number, kind), StatusCode=None)
                for number, kind in zip(numbers, kinds.values(), strict=True)
            ]
            statuses = await client.uaclient.write_attributes(
                outputs, values, ua.AttributeIds.Value
            )
            statuses[-1].check()
        return (time.perf_counter() - start_s) / ticks
