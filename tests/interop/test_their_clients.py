"""mbpoll and a node-opcua client against our simulator."""

import json
import re
import shutil
import subprocess

import pytest

from mbrctl.simulated.testing import serve_virtual_plc
from simulator.plants.ellouze import EllouzePlant
from simulator.plc import VirtualPlc
from tests.support import require


def output_of(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_mbpoll_reads_the_simulator_and_commands_a_backwash():
    require(shutil.which("mbpoll"), "mbpoll is not installed; run .ci/install-peers")
    with serve_virtual_plc(VirtualPlc(EllouzePlant()), "modbus", lockstep=True) as served:

        def mbpoll(table, first, *values, count=1):
            options = ["-0", "-1", "-B", "-o", 10, "-p", served.port, "-t", table, "-r", first]
            options += [] if values else ["-c", count]
            shown = output_of("mbpoll", *options, served.host, *values)
            return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", shown, re.M)]

        tmp_mbar, flux_lmh = mbpoll("3:float", 0, count=2)
        assert (tmp_mbar, flux_lmh) == pytest.approx((76.4, 9.756), rel=0.03)
        mbpoll("4:float", 1, 12.5)
        mbpoll("4", 0, 2)
        mbpoll("4", 5, 1)
        assert mbpoll("3", 8, count=2) == [2, 1]
        assert mbpoll("3:float", 2) == pytest.approx([-20.376], rel=0.03)
        assert mbpoll("4:float", 1) == [12.5]


def test_node_opcua_reads_the_strict_simulator_and_commands_a_backwash(node, tmp_path):
    with serve_virtual_plc(
        VirtualPlc(EllouzePlant()), "opcua", lockstep=True, strict=True
    ) as served:
        shown = output_of(*node("opcua_client.js"), served.url, tmp_path)
    seen = json.loads(next(line for line in shown.splitlines() if line.startswith('{"')))
    assert seen["statuses"] == ["Good", "Good", "BadTypeMismatch", "BadNotWritable"]
    before = {"tmp": 76.4, "flux": 9.756, "phase": 1, "clock": 0}
    assert seen["before"] == pytest.approx(before, rel=0.03)
    assert (seen["after"]["phase"], seen["after"]["clock"]) == (2, 1)
    assert seen["after"]["flux"] == pytest.approx(-20.376, rel=0.03)
