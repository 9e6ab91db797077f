"""The real control loop and drivers against a served virtual PLC, with a log of both sides."""

import asyncio
from dataclasses import dataclass, field
from typing import NamedTuple

import pytest

from controller.live.clocks import PACERS
from controller.live.loop import ControlLoop
from controller.live.requests import Acknowledge
from controller.records import Record
from controller.settings.address import Address
from controller.signals import Command, Phase
from drivers.connect import make_driver
from mbrctl.simulated.simulation import rig_for
from mbrctl.wiring import make_controller
from simulator.plants.catalog import make_plant
from simulator.plc import VirtualPlc
from simulator.scenario import Scenario
from simulator.server import serve_plc
from simulator.tags import plc_table
from tests.faults.skipping import run_skipping

FILTER_TIME_S, CLEAN_TIME_S = 35, 25


class Tick(NamedTuple):
    """A record, beside the truth at the end of its tick."""

    time_s: float
    record: Record
    pump: Phase
    obeyed: bool
    received: list[Command]

    @property
    def alarms(self):
        return {alarm.id for alarm in self.record.alarms}


class _LoggingPlc(VirtualPlc):
    received = ()

    def write(self, command):
        self.received = [*self.received, command]
        super().write(command)


@dataclass
class Run:
    ticks: list[Tick] = field(default_factory=list)

    def between(self, start_s, end_s):
        return [tick for tick in self.ticks if start_s <= tick.time_s < end_s]

    def last_before(self, time_s):
        return self.between(0, time_s)[-1]

    def check_nothing_was_replayed(self):
        """Each value reached the PLC in the tick that decided it, and at most once."""
        for tick in self.ticks:
            for name in Command._fields:
                values = [getattr(each, name) for each in tick.received]
                if values := [value for value in values if value is not None]:
                    assert tick.record.command is not None, tick
                    assert values == [pytest.approx(getattr(tick.record.command, name))], tick


def run(faults, protocol, duration_s, *, plant="ellouze", acknowledge_from_s=None, **options):
    """A plant on a short timer. Every timeout and delay is the default."""
    plc = _LoggingPlc(make_plant(plant), scenario=Scenario.parse({"fault": faults}, "the test"))
    return run_skipping(_run(plc, protocol, duration_s, acknowledge_from_s, **options))


async def _run(
    plc,
    protocol,
    duration_s,
    acknowledge_from_s,
    cleaning="backwash",
    authority="command",
    clock="wall",
    on_bad_signal="stop",
    speed=1.0,
):
    log, stop = Run(), asyncio.Event()

    def note(record):
        log.ticks.append(Tick(plc.time_s, record, plc.phase, plc.program.obeying, plc.received))
        plc.received = []
        if acknowledge_from_s is not None and plc.time_s >= acknowledge_from_s:
            for alarm in record.alarms:
                loop.submit(Acknowledge(alarm.id))
        if plc.time_s >= duration_s:
            stop.set()

    address = {protocol: Address("127.0.0.1", 0)}
    lockstep = clock == "lockstep"
    async with serve_plc(plc, **address, speed=speed, lockstep=lockstep, strict=True) as served:
        rig = rig_for(
            plc.plant,
            rig={"cleaning": cleaning},
            plc=plc_table(
                served.modbus_url or served.opcua_url, authority, clock, ["chemical_cleaning"]
            ),
            policy={"filter_time": f"{FILTER_TIME_S} s", f"{cleaning}_time": f"{CLEAN_TIME_S} s"},
            limits={"filter_time": ["10 s", "20 min"], "on_bad_signal": on_bad_signal},
        )
        driver = make_driver(rig.plc, rig, rig.folder)
        pacer = PACERS[rig.plc.clock](rig.rig.period)
        loop = ControlLoop(make_controller(rig, rig.plc.authority), driver, pacer, [note])
        await loop.run(stop)
        await asyncio.sleep(0.1)
        assert len(served.modbus_connections) == len(served.opcua_sessions) == 0
    assert asyncio.all_tasks() == {asyncio.current_task()}
    return log
