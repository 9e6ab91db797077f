"""A whole logged tick of the service, beside a bare read and write of the same tags.

Both drive one server, in lockstep and in another process, and take turns. The bare clients make
one read request and one write request a tick, with every node id and type looked up before. The
simulator's own work pads both sides, so the minimal server is the harder test.
"""

import asyncio
import io
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, redirect_stdout
from statistics import median
from typing import NamedTuple

from asyncua import Client, ua
from pymodbus.client import AsyncModbusTcpClient

from benchmarks import minimal_plc
from benchmarks.figure import Figure
from controller.history.reader import HistoryReader
from controller.records import Record
from drivers.endpoint import Endpoint
from mbrctl.service.serving import serve
from mbrctl.simulated.presets import PRESETS, Sections
from mbrctl.simulated.simulation import rig_for
from simulator.plants.ellouze import EllouzePlant
from simulator.tags import INPUTS, NAMESPACE, plc_table

_FLUX_LMH = 9.756
_TARGET = 1.5
_SIMULATOR = ("-m", "mbrctl", "sim", "--lockstep")
# With a gas rate, the service writes every tag that the bare clients do.
_SINGULAR_ARC = PRESETS["ellouze"] | {"rig": {"gas": "0 m/h"}}
# Under this ceiling the flux follows the noisy TMP, so no write is like the one before.
_LEAST_ENERGY: Sections = PRESETS["pilot"] | {
    "policy": {"kind": "least-energy", "net_flux": "10 LMH", "tmp_ceiling": "75 mbar"},
    "limits": PRESETS["pilot"]["limits"] | {"flux": ["3 LMH", "15 LMH"]},
}


class _Case(NamedTuple):
    name: str
    server: tuple[str, ...]
    sections: Sections
    ticks: int


class _Cost(NamedTuple):
    """Of one tick. The processor's time is that of all the client's threads."""

    wall_s: float
    cpu_s: float


class _Stopwatch:
    """Times `ticks`, after a warm-up of a fifth as many.

    By then the history's thread is at work, so what it stores of the warm-up inside the timed
    ticks makes up for the last of them, which it stores afterwards.
    """

    def __init__(self, ticks: int) -> None:
        self.all_ticks = range(-ticks // 5, ticks + 1)
        self._ticks = ticks
        self._marks: list[_Cost] = []

    def mark(self, tick: int) -> None:
        if tick in (0, self._ticks):
            self._marks.append(_Cost(time.perf_counter(), time.process_time()))

    def cost(self) -> _Cost:
        return _Cost(
            *((end - start) / self._ticks for start, end in zip(*self._marks, strict=True))
        )


_MINIMAL = (minimal_plc.__file__,)
_CASES = (
    _Case(
        "Modbus TCP (simulated plant)",
        (*_SIMULATOR, "--modbus", "127.0.0.1:0"),
        _SINGULAR_ARC,
        4000,
    ),
    _Case("OPC UA (simulated plant)", (*_SIMULATOR, "--opcua", "127.0.0.1:0"), _SINGULAR_ARC, 4000),
    _Case("minimal Modbus server", _MINIMAL, _SINGULAR_ARC, 20_000),
    _Case("minimal Modbus server, a new flux each tick", _MINIMAL, _LEAST_ENERGY, 20_000),
)


def measure(rounds: int = 3) -> list[Figure]:
    return [_compare(case, rounds) for case in _CASES]


def _compare(case: _Case, rounds: int) -> Figure:
    with _server(case.server) as url:
        library, bare = (
            ("asyncua", _bare_opcua) if url.startswith("opc.tcp:") else ("pymodbus", _bare_modbus)
        )
        pairs = [
            (asyncio.run(_service(url, case)), asyncio.run(bare(url, case.ticks)))
            for _ in range(rounds)
        ]
    ours_s, bare_s = (median(cost.wall_s for cost in side) for side in zip(*pairs, strict=True))
    ratios = [ours.wall_s / theirs.wall_s for ours, theirs in pairs]
    cpu_ratio = median(ours.cpu_s / theirs.cpu_s for ours, theirs in pairs)
    return Figure(
        f"A logged tick in lockstep, {case.name}",
        f"{ours_s * 1e3:.3f} ms",
        f"bare {library}, {bare_s * 1e3:.3f} ms",
        f"{median(ratios):.2f} times ({min(ratios):.2f} to {max(ratios):.2f} in {rounds} rounds); "
        f"{cpu_ratio:.2f} in processor time",
        f"at most {_TARGET} times",
        median(ratios) <= _TARGET,
    )


@contextmanager
def _server(arguments: tuple[str, ...]) -> Iterator[str]:
    command = [sys.executable, "-P", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout is not None
            yield process.stdout.readline().split()[-1]
        finally:
            process.terminate()


def _phase(tick: int) -> int:
    """The bare clients backwash too, so that the service finds a membrane fit to run."""
    return 2 if tick % 250 >= 205 else 1


async def _service(url: str, case: _Case) -> _Cost:
    """With the estimator, the policy, the history, the checkpoint and the API."""
    stop, watch = asyncio.Event(), _Stopwatch(case.ticks)
    ticks = iter(watch.all_ticks)

    def on_record(record: Record) -> None:
        tick = next(ticks)
        watch.mark(tick)
        if tick > 0 and record.command is None:
            raise RuntimeError(f"a tick wrote nothing: {record.reason}")
        if tick == case.ticks:
            stop.set()

    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
        table, api = plc_table(url, "command", "lockstep"), {"listen": "127.0.0.1:0"}
        rig = rig_for(EllouzePlant(), folder, **case.sections, plc=table, api=api)
        await serve(rig, stop, on_record=on_record)
        with closing(HistoryReader(rig.history, rig.rig.name, rig.folder)) as history:
            if history.count() != len(watch.all_ticks):
                raise RuntimeError("the history did not keep every tick")
    return watch.cost()


async def _bare_modbus(url: str, ticks: int) -> _Cost:
    watch = _Stopwatch(ticks)
    endpoint, inputs, outputs = (
        Endpoint.parse(url),
        struct.Struct(">4f2Hd2H"),
        struct.Struct(">H2fH"),
    )
    async with AsyncModbusTcpClient(endpoint.host, port=endpoint.port, retries=0) as client:
        for tick in watch.all_ticks:
            watch.mark(tick)
            reply = await client.read_input_registers(0, count=16)
            inputs.unpack(struct.pack(">16H", *reply.registers))
            words = struct.unpack(">6H", outputs.pack(_phase(tick), _FLUX_LMH, 0.0, tick % 30000))
            assert not (await client.write_registers(0, list(words))).isError()
    return watch.cost()


async def _bare_opcua(url: str, ticks: int) -> _Cost:
    watch = _Stopwatch(ticks)
    word, real = ua.VariantType.UInt16, ua.VariantType.Float
    kinds = {"command": word, "flux_setpoint": real, "gas_setpoint": real, "heartbeat": word}
    async with Client(url, watchdog_intervall=60) as client:
        index = await client.get_namespace_index(NAMESPACE)
        inputs, outputs = ([ua.NodeId(name, index) for name in tags] for tags in (INPUTS, kinds))
        for tick in watch.all_ticks:
            watch.mark(tick)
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
    return watch.cost()
