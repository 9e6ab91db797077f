"""Each service here is a process of its own, since the last resort is to end that process."""

import os
import signal
import subprocess
import sys

import pytest

from harness.services import MBRCTL, write_rig_file
from mbrctl import VirtualPlc, make_plant, rig_for, serve_virtual_plc
from tests.support import ROOT, background

pytestmark = pytest.mark.skipif(os.name != "posix", reason="SIGTERM is a kill on Windows")

SERVICE = """
import asyncio, ctypes, sys, threading, time
from controller.errors import MbrctlError
from mbrctl.service import stopping

def hang(how):
    print("hanging", flush=True)
    how()

async def wait():
    hang(int)
    await asyncio.sleep(1e4)

def spin():
    while True:
        pass

def stubborn():
    while True:
        try:
            hang(threading.Event().wait)
        except BaseException:
            pass

async def serve(stop):
    try:
        {tick}
    except Exception:
        stop.set()
        raise
    finally:
        try:
            {parting}
        finally:
            print("closed", flush=True)

stopping.CANCEL_AT_S, stopping.EXIT_AT_S, stopping.KILL_AT_S = {times}
try:
    stopping.run_until_stopped(serve)
except MbrctlError as error:
    stopping.end_service(1, str(error))
stopping.end_service(0)
"""
POLICY = """
class Stuck:
    def __init__(self, setup):
        self.ticks = 0

    def decide(self, situation):
        self.ticks += 1
        if self.ticks == 5:
            print("hanging", flush=True)
        while self.ticks == 5:
            pass
"""


def outcome(tick, parting="pass", times=((0.1, 1.0, 5.0), 100, 100), terminate=True):
    code = SERVICE.format(tick=tick, parting=parting, times=times)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with background(sys.executable, "-c", code, cwd=ROOT, **pipes) as service:
        assert service.stdout.readline() == "hanging\n"
        if terminate:
            service.terminate()
        return service.stdout.read(), service.stderr.read(), service.wait()


@pytest.mark.parametrize(
    ("tick", "parting"),
    [
        ("await wait()", "pass"),
        ("hang(spin)", "await wait()"),
        ("hang(int); await stop.wait()", "threading.Event().wait()"),
        ("await asyncio.to_thread(hang, threading.Event().wait)", "pass"),
    ],
)
def test_sigterm_cuts_short_what_hangs_and_the_rest_is_closed(tick, parting):
    output, log, status = outcome(tick, parting)
    assert (output.splitlines()[-1], status) == ("closed", 0)
    assert "cut short" in log
    assert "Traceback" not in log


def test_a_part_that_gives_its_thread_a_limited_time_is_left_to_finish():
    flush = "t = threading.Timer(1, print, ['flushed']); t.start(); t.join(60)"
    assert outcome("hang(int); await stop.wait()", flush) == ("flushed\nclosed\n", "", 0)


def test_what_cannot_be_cut_short_ends_with_the_process():
    _, log, status = outcome("stubborn()", times=((), 0.1, 100))
    assert status == 1
    assert "did not stop" in log


def test_native_code_that_keeps_the_interpreters_lock_is_killed():
    script = b"echo hanging; exec >&- 2>&-; while kill -0 $PPID; do sleep 0.1; done"
    tick = f"ctypes.PyDLL(None).system({script})"
    _, log, status = outcome(tick, times=((), 100, 0.1))
    assert status == -signal.SIGKILL
    assert "native code" in log


@pytest.mark.parametrize(
    ("tick", "parting", "error"),
    [
        ("1 / 0", "await wait()", "ZeroDivisionError"),
        ("1 / 0", "hang(spin)", "ZeroDivisionError"),
        ("sys.exit(0)", "hang(int)", "SystemExit"),
    ],
)
def test_a_failure_is_logged_once_and_ends_the_process(tick, parting, error):
    output, log, status = outcome(tick, parting, terminate=False)
    assert (output, status) == ("closed\n", 1)
    assert log.count("Traceback") == 1
    assert error in log.splitlines()[-1]


def test_a_policy_that_hangs_cannot_keep_the_service_from_stopping_cleanly(tmp_path):
    (tmp_path / "stuck.py").write_text(POLICY, encoding="utf-8")
    plant = make_plant("ellouze")
    with serve_virtual_plc(VirtualPlc(plant), lockstep=True) as served:
        table = rig_for(plant).as_table() | {
            "plc": served.plc_table("command", "lockstep"),
            "api": {"listen": "127.0.0.1:0"},
            "policy": {"kind": "stuck.py:Stuck"},
        }
        path = write_rig_file(tmp_path / "rig.toml", table)
        with background(*MBRCTL, "run", path, stdout=subprocess.PIPE) as service:
            assert service.stdout.readline() == "hanging\n"
            service.terminate()
            assert service.wait() == 0
    assert (tmp_path / "simulated.state.json").exists()
