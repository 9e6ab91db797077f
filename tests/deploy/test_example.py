"""The example program, its register map and its rig file, with mbrctl's driver and controller."""

import re
from itertools import groupby

import pytest

from controller.signals import BACKWASH, FILTER, STOP, Command, Phase
from drivers.connect import make_driver
from mbrctl.rigfile import load_rig, parse_rig, read_toml
from mbrctl.wiring import make_controller
from simulator.plants.catalog import make_plant
from tests.deploy.structured_text import MS, SECOND
from tests.drivers.devices import ModbusDevice
from tests.support import ROOT

FOLDER = ROOT / "deploy" / "plc-example"
LMH, M_H, MBAR = 1e-3 / 3600, 1 / 3600, 100.0
SCAN = 100 * MS


def registers(library):
    """The program's variables by holding register."""
    variables = library.units["MbrctlExample"].variables.values()
    return {int(each.address[3:]): each for each in variables if each.address.startswith("%MW")}


class Plc(ModbusDevice):
    """The program behind a Modbus server, wired to a simulated membrane."""

    def __init__(self, library):
        super().__init__()
        self.program, self.plant = library.start("MbrctlExample"), make_plant("pilot")
        self.program.RemoteSwitch = self.program.LevelOk = True
        self.registers, self.phases = registers(library), []
        self.is_wire_broken = False
        self.run(1)

    def run(self, seconds):
        program, plant, words = self.program, self.plant, self.memory["hr"]
        for offset, word in words.items():
            variable = self.registers[offset]
            is_negative = variable.type == "INT" and word >= 2**15
            setattr(program, variable.name, word - 2**16 * is_negative)
        for _ in range(seconds * SECOND // SCAN):
            program.TmpRaw = round((plant.tmp_pa / MBAR + 1000) / 2000 * 27648)
            program.TmpRaw += len(self.phases) // 10 % 3  # a live signal is never quite still
            program.FluxRaw = round((plant.flux_m_s / LMH + 50) / 100 * 27648)
            if self.is_wire_broken:
                program.TmpRaw = -32768
            program.run(len(self.phases) * SCAN)
            program.PumpRunning = program.RunForward or program.RunReverse
            program.PumpReversed = program.RunReverse
            self.phases.append(Phase(program.RunForward + 2 * program.RunReverse))
            plant.advance(SCAN / SECOND, self.phases[-1], self.flux_m_s, self.gas_m_s)
        words |= {at: getattr(program, each.name) % 2**16 for at, each in self.registers.items()}

    @property
    def flux_m_s(self):
        return self.program.PumpRaw / 27648 * 50 * LMH

    @property
    def gas_m_s(self):
        return self.program.BlowerRaw / 27648 * 2 * M_H

    def spells(self):
        return [(phase, len(list(run)) * SCAN / SECOND) for phase, run in groupby(self.phases)]

    def connect(self, authority, **sections):
        """The example's rig, and a driver for it."""
        table = read_toml(FOLDER / "rig.toml")
        table["plc"] |= {"url": self.url, "authority": authority, "timeout": "60 s"}
        table["plc"]["tags"]["heartbeat"]["readback"] = False  # several drivers take turns
        rig = parse_rig(
            table | {name: table[name] | keys for name, keys in sections.items()}, FOLDER
        )
        self.drivers.append(make_driver(rig.plc, rig, rig.folder))
        return rig, self.drivers[-1]

    async def supervise(self, authority, seconds, **sections):
        """Run a new controller on the PLC's time, then kill it. Gives the alarms that it raised."""
        rig, driver = self.connect(authority, **sections)
        controller, alarms = make_controller(rig, rig.plc.authority), set()
        for _ in range(seconds):
            reading = await driver.read()
            reading.time_s = reading.monotonic_s = len(self.phases) * SCAN / SECOND
            record = controller.step(reading)
            alarms |= {alarm.id for alarm in record.alarms}
            if record.command:
                await driver.write(record.command)
            self.run(1)
        await driver.close()
        return alarms


@pytest.fixture
async def plc(library):
    async with Plc(library).listening("modbus") as device:
        yield device


def test_the_register_map_the_program_and_the_rig_file_agree(library):
    manual = (ROOT / "docs" / "plc-block.md").read_text(encoding="utf-8")
    row = r"^\| `hr:(\d+)` \| `%MW\1` \| `(\w+)` \| (\w+) \|([^|]*)\|([^|]*)\|"
    rows = re.findall(row, manual, re.M)
    in_program = {at: (each.name, each.type) for at, each in registers(library).items()}
    assert {int(at): (name, kind) for at, name, kind, _, _ in rows} == in_program
    in_manual = {
        tag.strip(" `"): (f"hr:{at}", f"{kind.lower()}16", count.strip())
        for at, _, kind, tag, count in rows
        if tag.strip()
    }
    assert in_manual == {
        name: (
            tag["address"],
            tag["type"],
            f"{tag.get('scale', 1)} {tag['unit']}" if "unit" in tag else "",
        )
        for name, tag in read_toml(FOLDER / "rig.toml")["plc"]["tags"].items()
    }


def test_the_task_runs_the_program_as_often_as_the_block_is_told(library):
    text = (FOLDER / "MbrctlExample.st").read_text(encoding="ascii")
    task = r"TASK (\w+)\(INTERVAL := T#(\d+)MS.*\s+PROGRAM \w+ WITH \1 : MbrctlExample;"
    assert int(re.search(task, text)[2]) * MS == Plc(library).program.Mbr.ScanTime == SCAN


def test_the_rig_file_loads_and_lies_inside_the_programs_limits(library):
    rig, program = load_rig(FOLDER / "rig.toml"), Plc(library).program
    block, limits = program.Mbr, rig.limits
    assert limits.tmp_max < block.TmpTripMbar * MBAR
    assert limits.reversal_pause * SECOND == block.ReversalPause
    assert block.WatchdogTime >= 3 * rig.rig.period * SECOND
    assert (rig.rig.flux_m_s / LMH, rig.rig.backwash_flux_m_s / LMH, rig.rig.gas / M_H) == (
        pytest.approx((block.OwnFlux, program.BackwashFlux, block.OwnGas))
    )


async def test_the_program_takes_both_ends_of_every_approved_range(plc):
    rig, driver = plc.connect("command")
    _, adviser = plc.connect("setpoints")
    await driver.read()
    await adviser.read()
    limits, block = rig.limits, plc.program.Mbr
    ends = zip(limits.flux, limits.gas, limits.filter_time, limits.backwash_time, strict=True)
    for beat, (flux, gas, filter_s, clean_s) in enumerate(ends, 1):
        await driver.write(Command(FILTER, flux, gas))
        await adviser.write(Command(None, None, gas, filter_s, clean_s, beat))
        plc.run(1)
        assert (plc.flux_m_s, plc.gas_m_s) == pytest.approx((flux, gas), rel=1e-3)
        assert (block.FilterTimeSetpoint, block.CleanTimeSetpoint) == (filter_s, clean_s)
        assert (plc.program.RegRejected, plc.program.RejectedLamp) == (0, False)
        await driver.read()
    _, careless = plc.connect("command", limits={"flux": ["10 LMH", "40 LMH"]})
    await careless.read()
    await careless.write(Command(FILTER, 31 * LMH))
    plc.run(1)
    assert (plc.program.RegRejected, plc.program.RejectedLamp) == (1, True)


async def test_mbrctl_reads_the_plant_and_a_broken_wire(plc):
    _, driver = plc.connect("observe")
    plc.run(30)
    reading = await driver.read()
    assert (reading.phase, reading.remote, reading.held_by) == (FILTER, True, ())
    assert reading.tmp_pa == pytest.approx(plc.plant.tmp_pa, abs=0.5 * MBAR)
    assert reading.flux_m_s == pytest.approx(20 * LMH, rel=1e-3)
    assert reading.counter == len(plc.phases)
    plc.is_wire_broken, plc.program.RemoteSwitch = True, False
    plc.run(1)
    reading = await driver.read()
    assert (reading.phase, reading.remote, reading.held_by) == (STOP, False, ("permit",))
    assert (set(reading.faults), plc.program.TripLamp) == ({"tmp"}, True)


@pytest.mark.parametrize(
    ("authority", "pause"), [("setpoints", "2 s"), ("command", "2 s"), ("command", "0 s")]
)
async def test_mbrctl_runs_the_cycle_and_the_plc_carries_on_without_it(plc, authority, pause):
    plc.program.CommandKey = True
    assert await plc.supervise(authority, 560, limits={"reversal_pause": pause}) == set()
    plc.run(700)
    asked = [(STOP, 2), (BACKWASH, 30), (STOP, 2)]
    spells = plc.spells()
    assert spells[1:4] == spells[5:8] == asked
    assert spells[4] == (FILTER, 236 if pause == "0 s" else 240)
    assert spells[8:11] == [(FILTER, 600), (STOP, 2), (BACKWASH, 45)]


@pytest.mark.parametrize("gap_s", [1, 15])
async def test_no_command_is_left_for_a_controller_with_setpoints_authority(plc, gap_s):
    plc.program.CommandKey = True
    await plc.supervise("setpoints", 5)
    _, driver = plc.connect("command")
    await driver.read()
    await driver.write(Command(STOP, heartbeat=100))
    plc.run(gap_s)
    assert STOP in plc.phases
    await plc.supervise("setpoints", 5)
    assert plc.phases[-1] is FILTER


async def test_no_command_is_left_for_a_controller_that_writes_only_the_gas(plc):
    plc.program.CommandKey = True
    for authority, phase in ("setpoints", None), ("command", STOP), ("setpoints", None):
        _, driver = plc.connect(authority)
        await driver.read()
        await driver.write(Command(phase, gas_m_s=0.3 * M_H, heartbeat=len(plc.phases)))
        plc.run(1)
        assert (plc.phases[-1], plc.program.Mbr.Obeying) == (
            FILTER if phase is None else STOP,
            True,
        )
        plc.run(15)
