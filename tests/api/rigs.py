"""The real API for tests: beside a running service and its simulator, or beside a parked loop."""

import asyncio
import socket
import ssl
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from types import SimpleNamespace

import httpx

from api.server import ApiServer
from controller.analysis.forecast.live import LiveForecast
from controller.history.reader import HistoryReader
from controller.history.writer import HistoryWriter
from controller.live.clocks import WallPacer
from controller.live.loop import ControlLoop
from controller.signals import Authority
from harness.services import free_port
from mbrctl.rigfile import parse_rig
from mbrctl.service.serving import serve
from mbrctl.simulated.testing import serve_virtual_plc
from mbrctl.wiring import make_controller
from simulator.plants.ellouze import EllouzePlant
from simulator.plc import VirtualPlc
from tests.support import wait_until

TOKEN = "a-token-for-these-tests"
SIGNED_IN = {"Authorization": f"Bearer {TOKEN}"}
SECTIONS = {
    "rig": {
        "name": "train 1",
        "area": "1.5 m^2",
        "flux": "9.756 LMH",
        "backwash_flux": "20.376 LMH",
        "solids": "2.184 g/L",
        "period": "0.1 s",
    },
    "policy": {"kind": "timer", "filter_time": "10 min", "backwash_time": "2 s"},
    # A busy test machine must not look like a failing plant.
    "limits": {
        "filter_time": ["0.5 s", "60 min"],
        "flux": ["5 LMH", "15 LMH"],
        "stale_time": "60 s",
        "follow_time": "60 s",
    },
    "api": {"listen": "127.0.0.1:0", "token_file": "token.txt"},
}


def make_rig(folder, **sections):
    """The usual rig, with these keys changed. None removes one."""
    (folder / "token.txt").write_text(f"{TOKEN}\n", encoding="utf-8")
    merged = {name: SECTIONS.get(name, {}) | sections.get(name, {}) for name in SECTIONS | sections}
    table = {
        name: {key: value for key, value in keys.items() if value is not None}
        for name, keys in merged.items()
    }
    return parse_rig(table, folder)


def client_for(url, verify=None):
    # Loading the system's certificates for each client would take most of a test's time.
    verify = verify or ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    return httpx.Client(base_url=url, timeout=60, trust_env=False, verify=verify)


def store(rig, records, extra_units=None):
    writer = HistoryWriter(rig.history, rig.rig.name, rig.folder, extra_units)
    writer.start()
    with closing(writer):
        for record in records:
            writer.add(record)
        wait_until(lambda: not writer.buffered)


@contextmanager
def parked(rig, verify=None, **options):
    """The API of a loop that never ticks."""
    place = (rig.history, rig.rig.name, rig.folder)
    pacer = WallPacer(rig.rig.period)
    loop = ControlLoop(make_controller(rig, Authority.COMMAND), None, pacer)
    with ExitStack() as stack:
        reader = stack.enter_context(closing(HistoryReader(*place)))
        forecast = stack.enter_context(closing(LiveForecast(reader, rig)))
        server = ApiServer(
            rig.api,
            rig.folder,
            loop,
            reader,
            HistoryWriter(*place),
            forecast,
            display=rig.display,
            **options,
        )
        stack.enter_context(closing(server)).start()
        http = stack.enter_context(client_for(server.url, verify))
        yield SimpleNamespace(server=server, loop=loop, forecast=forecast, http=http)


class Station:
    """The whole service, joined by Modbus to a virtual PLC."""

    def __init__(self, rig, plc, http):
        self.rig, self.plc, self.http = rig, plc, http
        self.url = f"http://{rig.api.listen}"
        self._running = ExitStack()

    def start(self):
        stopping = Future()

        async def run():
            stop = asyncio.Event()
            asyncio.wrap_future(stopping).add_done_callback(lambda _: stop.set())
            await serve(self.rig, stop)

        serving = self._running.enter_context(ThreadPoolExecutor(1)).submit(asyncio.run, run())
        self._running.callback(serving.result)
        self._running.callback(stopping.set_result, None)
        wait_until(lambda: serving.done() or self._is_listening())
        assert not serving.done(), serving.result()
        self.wait_for(connected=True)

    def stop(self):
        self._running.close()

    def _is_listening(self):
        with socket.socket() as probe:
            return probe.connect_ex(self.rig.api.address) == 0

    def get(self, route, **query):
        reply = self.http.get(f"/api/v1/{route}", params=query, headers=SIGNED_IN)
        return reply.raise_for_status().json()

    def change(self, route, body=None):
        method = "PATCH" if route == "settings" else "POST"
        return self.http.request(method, f"/api/v1/{route}", json=body, headers=SIGNED_IN)

    def wait_for(self, **fields):
        """The first status that has these values."""

        def matching():
            status = self.get("status")
            return status if fields.items() <= status.items() else None

        return wait_until(matching)


@contextmanager
def running(folder, plant=None, authority="command", clock="wall", speed=1.0, **sections):
    with serve_virtual_plc(VirtualPlc(plant or EllouzePlant()), speed=speed) as plc:
        api = {"listen": f"127.0.0.1:{free_port()}", **sections.pop("api", {})}
        table = plc.plc_table(authority, clock) | {"timeout": "10 s"}
        rig = make_rig(folder, plc=table, api=api, **sections)
        with client_for(f"http://{rig.api.listen}") as http:
            station = Station(rig, plc, http)
            try:
                station.start()
                yield station
            finally:
                station.stop()
