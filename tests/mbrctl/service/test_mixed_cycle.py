"""A supplier's mixed cycle, commanded over each protocol."""

import asyncio
from itertools import groupby
from pathlib import Path

import pytest

from controller.live.clocks import PACERS
from controller.live.loop import ControlLoop
from controller.settings.address import Address
from controller.signals import BACKWASH, FILTER, RELAX
from drivers.connect import make_driver
from mbrctl.rigfile import parse_rig
from mbrctl.wiring import make_controller
from simulator.plants.catalog import make_plant
from simulator.plc import VirtualPlc
from simulator.server import serve_plc
from simulator.tags import plc_table

RIG = {
    "rig": {
        "name": "fibres",
        "area": "40 m2",
        "flow": "13 L/min",
        "backwash_flow": "20 L/min",
        "gas": "8 Nm3/h",
        "period": "5 s",
    },
    "policy": {
        "kind": "timer",
        "filter_time": "3 min",
        "relax_time": "45 s",
        "backwash_time": "30 s",
        "backwash_every": 3,
    },
    "limits": {"tmp_max": "550 mbar", "reversal_pause": "0 s"},
}


@pytest.mark.parametrize("protocol", ["modbus", "opcua"])
async def test_the_pump_relaxes_twice_and_then_backwashes(protocol):
    plc = VirtualPlc(make_plant("field", flaws="none", tank=False))
    phases, alarms, stop = [], set(), asyncio.Event()

    def note(record):
        phases.append(plc.phase)
        alarms.update(alarm.id for alarm in record.alarms)
        if plc.time_s >= 1400:
            stop.set()

    address = {protocol: Address("127.0.0.1", 0)}
    async with serve_plc(plc, **address, lockstep=True, period_s=5.0) as served:
        url = served.modbus_url or served.opcua_url
        table = plc_table(url, "command", "lockstep", ["chemical_cleaning"])
        rig = parse_rig(RIG | {"plc": table | {"timeout": "60 s"}}, Path())
        controller, pacer = make_controller(rig, rig.plc.authority), PACERS[rig.plc.clock](5.0)
        await ControlLoop(controller, make_driver(rig.plc, rig, rig.folder), pacer, [note]).run(
            stop
        )
    spells = [(phase, 5 * len(list(ticks))) for phase, ticks in groupby(phases)]
    rest = [(FILTER, 180), (RELAX, 45)]
    assert spells[1:12] == (2 * [*rest, *rest, (FILTER, 180), (BACKWASH, 30)])[1:]
    assert not alarms
