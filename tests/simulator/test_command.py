"""`mbrctl sim` as a process."""

import signal
import socket
import subprocess
import sys

import pytest
from pymodbus.client import ModbusTcpClient
from typer.testing import CliRunner

from controller.errors import InputError
from harness.services import MBRCTL
from mbrctl.cli import app
from simulator.plants.catalog import make_plant
from simulator.plc import VirtualPlc
from tests.support import background, run_mbrctl, wait_until

PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
ANYWHERE = "127.0.0.1:0"


def client_of(process):
    url = process.stdout.readline().split()[-1]
    assert url.startswith("modbus://127.0.0.1:")
    return ModbusTcpClient("127.0.0.1", port=int(url.rpartition(":")[2]), timeout=60)


def read(client, address, kind, count):
    registers = client.read_input_registers(address, count=count).registers
    return client.convert_from_registers(registers, client.DATATYPE[kind])


def check_stops_cleanly(process, how):
    if sys.platform != "win32":  # where one process cannot send these signals to another
        process.send_signal(how)
        _, errors = process.communicate(timeout=60)
        assert (process.returncode, "Traceback" in errors) == (0, False), errors


def test_lockstep_on_both_protocols_with_a_scenario(tmp_path):
    scenario = tmp_path / "scenario.toml"
    scenario.write_text('[[fault]]\nkind = "permit-lost"\nat = "5 s"', encoding="utf-8")
    flags = ["--lockstep", "--period", "5 s", "--noise", 0, "--scenario", scenario]
    command = [*MBRCTL, "sim", "--plant", "pilot", "--seed", 3, *flags]
    command += ["--modbus", ANYWHERE, "--opcua", ANYWHERE]
    with background(*command, **PIPES) as process, client_of(process) as client:
        assert "opc.tcp://127.0.0.1:" in process.stdout.readline()
        plant = VirtualPlc(make_plant("pilot", 3)).plant
        assert read(client, 4, "FLOAT32", 2) == pytest.approx(plant.temperature_c, abs=1e-5)
        client.write_register(5, 1)
        assert (read(client, 10, "FLOAT64", 4), read(client, 14, "UINT16", 1)) == (5, 0)
        check_stops_cleanly(process, signal.SIGTERM)


def test_sped_up_on_local():
    command = [*MBRCTL, "sim", "--modbus", ANYWHERE, "--speed", 2000, "--local"]
    with background(*command, **PIPES) as process, client_of(process) as client:
        assert read(client, 9, "UINT16", 1) == 0
        wait_until(lambda: read(client, 10, "FLOAT64", 4) > 600)
        check_stops_cleanly(process, signal.SIGINT)


def test_a_port_in_use_is_bad_input():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = run_mbrctl("sim", "--modbus", f"127.0.0.1:{taken.getsockname()[1]}", status=2)
    assert "the port is in use" in done.stderr
    assert not done.stdout


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--plant", "elouze"], "did you mean 'ellouze'"),
        (["--opcua", "4840"], "--opcua: '4840' is not HOST:PORT"),
        (["--speed", "2", "--lockstep"], "not both"),
        (["--speed", "0"], "speed must be a finite number above zero"),
        (["--speed", "nan"], "speed must be a finite number above zero"),
        (["--period", "5"], "--period: '5' has no unit"),
        (["--period", "1e12 s"], "from 1 ms to 1 d"),
        (["--noise", "-1"], "--noise must be"),
        (["--tmp-noise", "1 LMH"], "--tmp-noise: .* wrong dimension"),
        (["--flux-noise", "-1 LMH"], "--flux-noise: must not be negative"),
        (["--scenario", "absent.toml"], "cannot read absent.toml"),
        (["--flaw", "droop", "--flaw", "lag"], "no flaw 'lag'"),
        (["--step", "venting"], "--step: write it as"),
        (["--step", "venting,20 s,0"], "every 1 or more cleanings"),
        (["--plant", "field", "--no-tank", "--follow-inflow"], "with a tank"),
    ],
)
def test_a_wrong_flag_is_named(flags, message):
    with pytest.raises(InputError, match=message):
        CliRunner().invoke(app, ["sim", "--modbus", ANYWHERE, *flags], catch_exceptions=False)
