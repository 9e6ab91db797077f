"""The files in deploy/ other than the PLC's, as far as they can be checked with no container."""

import re
import shutil
import subprocess
import sys
import tomllib

import pytest

from controller.settings.address import Address
from controller.signals import FILTER
from drivers.connect import make_driver
from mbrctl.rigfile import load_rig, parse_rig, read_toml
from mbrctl.simulated.testing import load_scenario
from simulator.plants.catalog import make_plant
from simulator.plc import VirtualPlc
from simulator.scenario import FaultKind
from simulator.server import serve_plc
from tests.support import ROOT, require

DEPLOY = ROOT / "deploy"


def run(*command):
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    return done.returncode, done.stdout + done.stderr


def test_systemd_accepts_the_unit_and_finds_it_hardened(tmp_path):
    require(shutil.which("systemd-analyze"), "systemd-analyze is not installed")
    unit = tmp_path / "mbrctl@.service"
    text = (DEPLOY / unit.name).read_text(encoding="utf-8")
    unit.write_text(text.replace("/opt/mbrctl/bin/mbrctl", sys.executable), encoding="utf-8")
    status, complaints = run("systemd-analyze", "verify", unit)
    assert (status, "mbrctl@" in complaints) == (0, False), complaints
    status, report = run("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)
    assert status == 0, report
    assert {"Type=notify", "WatchdogSec=30"} <= set(text.splitlines())


def test_the_container_file_copies_all_that_the_wheel_is_built_from():
    text = (DEPLOY / "Containerfile").read_text(encoding="utf-8")
    copied = {
        name for line in re.findall(r"^COPY (\w.*) \S+$", text, re.M) for name in line.split()
    }
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    assert copied >= {*packages, "pyproject.toml", project["project"]["readme"]}
    assert all((ROOT / name).exists() for name in copied)


@pytest.mark.parametrize("path", sorted(DEPLOY.glob("examples/*.toml")), ids=lambda path: path.stem)
async def test_an_example_rig_reads_the_simulator_that_it_names(path):
    command = re.search(r"mbrctl sim --plant (\w+) --(\w+) (\S+)", path.read_text(encoding="utf-8"))
    name, protocol, address = command.groups()
    assert load_rig(path).plc.url.endswith(address)
    plc, table = VirtualPlc(make_plant(name)), read_toml(path)
    async with serve_plc(plc, **{protocol: Address("127.0.0.1", 0)}, lockstep=True) as served:
        table["plc"] |= {"url": served.modbus_url or served.opcua_url, "timeout": "60 s"}
        rig = parse_rig(table, path.parent)
        driver = make_driver(rig.plc, rig, rig.folder)
        reading = await driver.read()
        await driver.close()
    assert (reading.phase, dict(reading.faults)) == (FILTER, {})
    assert reading.tmp_pa == pytest.approx(plc.read().tmp_pa)
    assert reading.flux_m_s == pytest.approx(plc.read().flux_m_s)
    assert rig.rig.area == plc.plant.sheet.area_m2


@pytest.mark.parametrize(
    ("name", "kinds"), [("bad-day", set(FaultKind)), ("flaky-link", {FaultKind.LINK_DROP})]
)
def test_every_fault_of_an_example_scenario_happens(name, kinds):
    scenario = load_scenario(DEPLOY / "scenarios" / f"{name}.toml")
    plc, seen = VirtualPlc(make_plant("ellouze"), scenario=scenario), set()
    while plc.time_s < 7200:
        plc.advance(10.0)
        seen |= {fault.kind for fault in plc.faults}
    assert seen == kinds
