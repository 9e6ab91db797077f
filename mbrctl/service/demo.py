"""The demo: a virtual PLC and the service in one process, joined by a socket."""

import asyncio
import math
import secrets
import tempfile
import time

from api.access import find_token
from controller.errors import InputError
from controller.live.checkpoint import save_state
from controller.settings.address import Address
from controller.signals import Authority, Clock
from mbrctl.service.demo_past import live_through
from mbrctl.service.serving import serve
from mbrctl.service.state_files import StateFiles, write_json
from mbrctl.simulated.presets import PRESETS
from mbrctl.simulated.simulation import rig_for
from simulator.plants.catalog import make_plant
from simulator.plc import VirtualPlc
from simulator.server import serve_plc
from simulator.tags import plc_table_for


async def run_demo(
    name: str,
    protocol: str,
    port: int,
    speed: float,
    duration_s: float | None,
    stop: asyncio.Event,
    flaws: str | None = None,
) -> None:
    """Its history lives in a temporary folder, and goes when the demo ends."""
    if not 0.0 < speed < math.inf:
        raise InputError(f"--speed must be above zero, not {speed:g}")
    plant, anywhere = make_plant(name, flaws=flaws), Address("127.0.0.1", 0)
    modbus, opcua = (anywhere, None) if protocol == "modbus" else (None, anywhere)
    plc, sections = VirtualPlc(plant), PRESETS[name] | {"rig": {"name": f"{name} (simulated)"}}
    with tempfile.TemporaryDirectory(prefix="mbrctl-demo-") as folder:
        past = None
        if "cost" in sections:
            print("Simulating the days before now, so that there is a history.", flush=True)
            past = await asyncio.to_thread(live_through, plc, sections, folder, stop.is_set)
            if stop.is_set():
                return
        async with serve_plc(plc, modbus, opcua, speed) as served:
            url = served.modbus_url or served.opcua_url
            also = ("chemical_cleaning", "chemical_clean") if past else ()
            table = plc_table_for(plant.sheet, url, Authority.COMMAND, Clock.PLC, also)
            rig = rig_for(plant, folder, **sections, plc=table, api={"listen": f"127.0.0.1:{port}"})
            if past:
                write_json(StateFiles.of(rig).checkpoint, save_state(past, url, time.time()))
            token = None if find_token(rig.api, rig.folder) else secrets.token_urlsafe(16)

            def announce(page: str) -> None:
                print(f"Simulated plant {name} at {url}, {speed:g} times real time.")
                print(f"The policy is {rig.policy.kind}.")
                print(f"Open {page} and stop with Ctrl-C.", flush=True)
                if token:
                    print(f"To use the controls, sign in with the token {token}", flush=True)

            await serve(rig, stop, duration_s, token=token, on_ready=announce)
