import asyncio
import csv
import json
import math
import os
import signal
import socket
import statistics
import subprocess

import httpx
import pytest

from controller.signals import BACKWASH
from harness.services import MBRCTL, free_port, write_rig_file
from mbrctl import VirtualPlc, load_rig, make_plant, rig_for, serve_virtual_plc, simulate
from mbrctl.service.serving import serve
from mbrctl.simulated.presets import PRESETS
from simulator.tags import plc_table
from tests.support import background, run_mbrctl, wait_until

ELLOUZE = PRESETS["ellouze"]
BATCH = ELLOUZE | {"policy": ELLOUZE["policy"] | {"target_volume": "40 L/m2"}}
QUICK = {"rig": {"period": "0.05 s"}, "policy": {"filter_time": "1 s", "backwash_time": "20 s"}}


def rig_file(folder, plc, port=0, **sections):
    rig = rig_for(make_plant("ellouze"), **sections)
    table = rig.as_table() | {"plc": plc, "api": {"listen": f"127.0.0.1:{port}"}}
    return write_rig_file(folder / "rig.toml", table)


def status(port):
    try:
        return httpx.get(f"http://127.0.0.1:{port}/api/v1/status", timeout=30).json()
    except httpx.TransportError:
        return {}


@pytest.mark.parametrize("way", ["in process", "modbus", "opcua"])
def test_the_papers_batch_in_closed_loop(way, tmp_path):
    def judge(record):
        if record.estimate.cake_kg_m2:
            errors.append(record.estimate.cake_kg_m2 / plant.cake_kg_m2 - 1)

    plant, errors, sections = make_plant("ellouze"), [], BATCH | {"rig": {"period": "5 s"}}
    assert plant.sheet.tmp_noise_pa == 50
    if way == "in process":
        for record in simulate(rig_for(plant, **sections), plant, 19500):
            judge(record)
    else:
        with serve_virtual_plc(VirtualPlc(plant), way, lockstep=True, period_s=5) as served:
            rig = load_rig(rig_file(tmp_path, served.plc_table("command", "lockstep"), **sections))
            asyncio.run(serve(rig, asyncio.Event(), 19500, judge))
    assert 0.04 <= plant.net_volume_m <= 0.0401
    assert 1.5 * plant.pump_energy_j_m2 <= 1.01 * 1073.4
    assert len(errors) > 3800
    assert math.sqrt(statistics.fmean(error**2 for error in errors)) <= 0.05


def test_the_example_runs_from_the_command_line_and_its_history_exports(shared, tmp_path):
    text = (shared / "examples" / "modbus.toml").read_text(encoding="utf-8")
    with serve_virtual_plc(VirtualPlc(make_plant("ellouze")), lockstep=True) as served:
        text = text.replace("modbus://127.0.0.1:5020", served.url).replace(":8000", ":0")
        (tmp_path / "rig.toml").write_text(
            text.replace('clock = "wall"', 'clock = "lockstep"'), encoding="utf-8"
        )
        done = run_mbrctl("run", tmp_path / "rig.toml", "--for", "30 min")
    assert done.stdout.startswith("cycle 1: filter 20.")
    rows = list(
        csv.DictReader(
            run_mbrctl("export", tmp_path / "rig.toml", "--out", "-").stdout.splitlines()
        )
    )
    assert [float(row["plant_s"]) for row in rows] == list(range(1801))


def test_sigterm_is_a_clean_stop_and_a_second_instance_is_refused(tmp_path):
    plc, port = VirtualPlc(make_plant("ellouze")), free_port()
    (tmp_path / "copy").mkdir()
    with serve_virtual_plc(plc) as served:
        path = rig_file(tmp_path, served.plc_table("command"), port, **QUICK)
        with background(*MBRCTL, "run", path) as service:
            wait_until(lambda: status(port).get("connected"))
            for twin in (path, rig_file(tmp_path / "copy", served.plc_table("command"), **QUICK)):
                assert "already running" in run_mbrctl("run", twin, status=1).stderr
            wait_until(lambda: plc.phase is BACKWASH)
            service.send_signal(signal.SIGTERM)
            assert service.wait(30) == 0
        wait_until(lambda: plc.phase is not BACKWASH, timeout_s=5)


def test_a_trip_survives_a_kill_until_a_fresh_start(tmp_path):
    port, state = free_port(), tmp_path / "simulated.state.json"
    with serve_virtual_plc(VirtualPlc(make_plant("ellouze"))) as served:
        path = rig_file(tmp_path, served.plc_table("command"), port, **QUICK)
        served.inject("out-of-range-sensor", value="700 mbar")
        with background(*MBRCTL, "run", path) as service:
            wait_until(lambda: state.exists() and json.loads(state.read_bytes())["alarms"])
            service.kill()
        served.clear_faults()
        assert "mode tripped" in run_mbrctl("run", path, "--for", "0.5 s").stderr
        assert "mode tripped" not in run_mbrctl("run", path, "--for", "0.5 s", "--fresh").stderr


def test_a_checkpoint_that_cannot_be_written_is_an_alarm_and_control_goes_on(tmp_path):
    def watch(record):
        records.append(record)
        if "checkpoint" in {alarm.id for alarm in record.alarms}:
            stop.set()

    records, stop = [], asyncio.Event()
    (tmp_path / "simulated.state.json.part").mkdir()
    with serve_virtual_plc(VirtualPlc(make_plant("ellouze")), lockstep=True) as served:
        rig = load_rig(rig_file(tmp_path, served.plc_table("command", "lockstep")))
        asyncio.run(serve(rig, stop, 1e5, watch))
    assert stop.is_set()
    assert records[-1].command is not None


def test_an_unreachable_plc_names_its_address(tmp_path):
    address = f"127.0.0.1:{free_port()}"
    path = rig_file(tmp_path, plc_table(f"modbus://{address}"))
    last_line = run_mbrctl("run", path, "--for", "1 s", status=1).stderr.splitlines()[-1]
    assert "never answered" in last_line
    assert address in last_line


def test_a_port_in_use_names_the_setting(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        path = rig_file(
            tmp_path, plc_table(f"modbus://127.0.0.1:{free_port()}"), taken.getsockname()[1]
        )
        assert "api.listen" in run_mbrctl("run", path, status=2).stderr


@pytest.mark.skipif(not hasattr(socket, "AF_UNIX"), reason="systemd needs Unix sockets")
def test_systemd_hears_ready_and_then_the_watchdog(tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(tmp_path / "notify"))
        systemd.settimeout(60)
        env = os.environ | {"NOTIFY_SOCKET": str(tmp_path / "notify"), "WATCHDOG_USEC": "200000"}
        path = rig_file(tmp_path, plc_table(f"modbus://127.0.0.1:{free_port()}"))
        with background(*MBRCTL, "run", path, env=env):
            assert [systemd.recv(99) for _ in range(3)] == [
                b"READY=1",
                b"WATCHDOG=1",
                b"WATCHDOG=1",
            ]


@pytest.mark.parametrize(
    ("protocol", "plant"),
    [("modbus", "pilot"), ("opcua", "ellouze"), ("modbus", "benyahia"), ("modbus", "pimentel")],
)
def test_the_demo_prints_its_address_and_its_cycles(protocol, plant):
    command = (
        *MBRCTL,
        "demo",
        "--protocol",
        protocol,
        "--plant",
        plant,
        "--port",
        0,
        "--speed",
        600,
    )
    with background(*command, stdout=subprocess.PIPE) as demo:
        page = next(line.split()[1] for line in demo.stdout if line.startswith("Open "))
        assert next(line for line in demo.stdout if line.startswith("cycle")).startswith(
            "cycle 1: filter"
        )
        assert status(page.rpartition(":")[2])["rig"] == f"{plant} (simulated)"
        demo.send_signal(signal.SIGINT)
        assert demo.wait(30) == 0
