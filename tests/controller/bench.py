"""A controller and a virtual PLC, stepped by hand."""

from itertools import groupby

from controller.live.operator import handle
from controller.signals import Authority
from mbrctl.simulated.simulation import rig_for
from mbrctl.wiring import make_controller
from simulator.plants.catalog import make_plant
from simulator.plc import VirtualPlc

QUICK_TIMER = {"kind": "timer", "filter_time": "120 s", "backwash_time": "20 s"}


class Bench:
    def __init__(self, plant="ellouze", authority="command", folder=".", **sections):
        self.plant = make_plant(plant) if isinstance(plant, str) else plant
        self.rig = rig_for(self.plant, folder, **{"policy": QUICK_TIMER, **sections})
        self.plc = VirtualPlc(self.plant)
        self.authority = Authority(authority)
        self.controller = make_controller(self.rig, self.authority)
        self.records = []

    def run(self, duration_s, tamper=None):
        """The records of the next `duration_s`. `tamper` may change each reading."""
        start = len(self.records)
        for _ in range(round(duration_s / self.rig.rig.period)):
            reading = self.plc.read()
            if tamper:
                tamper(reading)
            record = self.controller.step(reading)
            if record.command:
                self.plc.write(record.command)
            self.records.append(record)
            self.plc.advance(self.rig.rig.period)
        return self.records[start:]

    def ask(self, request):
        return handle(self.controller, request, 0.0)

    @property
    def last(self):
        return self.records[-1]

    @property
    def alarms(self):
        return {alarm.id for alarm in self.last.alarms}


def spells(records, period_s=1):
    """Each run of one commanded phase, with its length."""
    phases = (record.command.phase.label if record.command else None for record in records)
    return [(phase, len(list(run)) * period_s) for phase, run in groupby(phases)]


def cycles(records):
    return [record.cycle for record in records if record.cycle]


def setting(**values):
    def tamper(reading):
        for name, value in values.items():
            setattr(reading, name, value)

    return tamper


def raised(records):
    return [event.subject for r in records for event in r.events if event.kind == "alarm-raised"]


def standing(records, alarm_id):
    """For each record, whether the alarm stands."""
    return [any(alarm.id == alarm_id for alarm in record.alarms) for record in records]
