"""The commissioning guide, followed from its first block to its last.

Only the pace differs from the page. `mbrctl sim` builds the PLC from the page's flags, and the test
serves it in lockstep wherever mbrctl sends a heartbeat, so that no outcome depends on the load.
"""

import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from unittest.mock import patch

from controller.signals import FILTER, STOP
from harness.services import free_port, write_rig_file
from mbrctl import serve_virtual_plc
from mbrctl.cli import app
from mbrctl.rigfile import load_rig
from simulator.scenario import FaultKind
from tests.support import ROOT, background, require, wait_until

PAGE = (ROOT / "docs" / "commissioning.md").read_text(encoding="utf-8")


class Reader:
    """Takes the page's commands and snippets in their order."""

    def __init__(self, folder):
        self.folder, self.rig_path, self.log_path = folder, folder / "train1.toml", folder / "log"
        self.url, self.clock, self.listen = "", None, f"127.0.0.1:{free_port()}"
        self.steps = []
        for language, block in re.findall(r"```(sh|toml)\n(.*?)```", PAGE, re.S):
            is_whole = language == "toml" or "$!" in block
            self.steps += [block] if is_whole else block.replace("\\\n", "").splitlines()
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        self.options = {"cwd": folder, "env": {"PATH": path, "HOME": str(folder)}}

    def take(self, start):
        step = self.steps.pop(0)
        assert step.startswith(start), step
        return step

    def edit(self):
        self._merge(tomllib.loads(self.take("[")))

    def save(self, name):
        (self.folder / name).write_text(scenario := self.take("fault"), encoding="utf-8")
        return tomllib.loads(scenario)["fault"]

    def _merge(self, snippet):
        rig = tomllib.loads(self.rig_path.read_text(encoding="utf-8"))
        for section, keys in snippet.items():
            tags = {"tags": rig["plc"]["tags"] | keys["tags"]} if "tags" in keys else {}
            rig[section] |= keys | tags
        write_rig_file(self.rig_path, rig)

    def _command(self, start):
        if self.rig_path.exists():
            pace = {"clock": self.clock} if self.clock else {}
            self._merge({"plc": {"url": self.url, **pace}, "api": {"listen": self.listen}})
        step = self.take(start).replace("127.0.0.1:8000", self.listen)
        return step.replace("modbus://127.0.0.1:5020", self.url)

    def shell(self, start):
        command = ["bash", "-c", self._command(start)]
        done = subprocess.run(command, capture_output=True, text=True, check=False, **self.options)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def mbrctl(self, name):
        """A command that ends by itself. It runs in this process, which spares the imports."""
        with redirect_stdout(io.StringIO()) as said:
            app(shlex.split(self._command(f"mbrctl {name}"))[1:], standalone_mode=False)
        return said.getvalue()

    def simulator(self):
        with (
            patch("simulator.server.serve_plc") as serve,
            patch("mbrctl.service.stopping.run_until_stopped"),
        ):
            self.mbrctl("sim")
        return serve.call_args.args[0]

    @contextmanager
    def serving(self, plc, speed=1.0, lockstep=False):
        speed = 1e-9 if lockstep else speed  # in lockstep, no time passes by itself
        with serve_virtual_plc(plc, speed=speed, lockstep=lockstep) as served:
            self.url, self.clock = served.url, "lockstep" if lockstep else "plc"
            yield served

    def check(self, plc):
        """The guide says to check while the rig filters."""
        for phase_is_filter in (False, True):
            while (plc.phase is FILTER) != phase_is_filter:
                plc.advance(5.0)
        plc.advance(60.0)
        with self.serving(plc), patch("mbrctl.commissioning.survey._INTERVAL_S", 0.02):
            said = self.mbrctl("check")
        assert "Every tag reads, and is plausible" in said, said

    @contextmanager
    def running(self):
        command = shlex.split(self._command("mbrctl run"))
        with (
            self.log_path.open("w") as log,
            background(*command, stdout=log, stderr=log, **self.options) as self.service,
        ):
            try:
                yield
            finally:
                print(self.log)
        assert self.service.returncode == 0

    @property
    def log(self):
        return self.log_path.read_text(encoding="utf-8")

    def expect(self, *texts, times=1):
        def is_said():
            assert self.service.poll() is None
            return all(self.log.count(text) >= times for text in texts)

        wait_until(is_said)


def test_the_guide_leads_from_a_tag_list_to_command_and_through_every_drill(tmp_path, monkeypatch):
    require(shutil.which("curl") and shutil.which("bash"), "curl or bash is not installed")
    monkeypatch.chdir(tmp_path)
    reader = Reader(tmp_path)
    for installation in ("python3 -m venv", ". .venv", "pip install", "pip install", "mkdir"):
        reader.take(installation)
    plc = reader.simulator()
    observe(reader, plc)
    set_the_times(reader, plc)
    plc = command_through_the_faults(reader, plc)
    crash(reader, plc)
    trip(reader, plc)
    reader.edit()
    assert load_rig(reader.rig_path).plc.authority == "command"
    assert reader.steps == []


def observe(reader, plc):
    plc.advance(60.0)
    with reader.serving(plc):
        assert "token" in reader.mbrctl("init")
        heading, row = (re.split(r" {2,}", line) for line in reader.mbrctl("browse").splitlines())
    assert 16 < float(row[heading.index("float32 ABCD")]) < 19
    reader.edit()
    reader.check(plc)
    with reader.serving(plc, speed=1000.0) as served, reader.running():
        reader.expect("mode observing", "advice:")
        wait_until(lambda: len(set(re.findall(r"(?m)^cycle.*, (relax|backwash)", reader.log))) == 2)
        assert not plc.program.obeying
        [fault] = reader.save("stop.toml")
        reader.simulator()
        served.inject(fault["kind"])  # it lasts until mbrctl has noticed
        reader.expect("raised plc-stopped")
        served.clear_faults()
        reader.expect("cleared plc-stopped")


def set_the_times(reader, plc):
    reader.shell("python")
    reader.shell("chmod")
    reader.edit()
    reader.edit()
    reader.check(plc)
    with reader.serving(plc, lockstep=True), reader.running():
        reader.expect("mode controlling")
        reader.shell("curl -X PATCH")
        reader.expect("filter 5 min")
    assert_that_the_watchdog_takes_over(plc)


def assert_that_the_watchdog_takes_over(plc):
    assert plc.program.obeying
    for _ in range(int(plc.program.watchdog_s) + 2):
        plc.advance(1.0)
    assert not plc.program.obeying


def command_through_the_faults(reader, plc):
    reader.edit()
    reader.check(plc)
    run = reader.take("mbrctl run")  # on the page it runs on while the simulator restarts
    faults = reader.save("drills.toml")
    plc = reader.simulator()
    reader.steps.insert(0, run)
    (reader.folder / "train1.state.json").unlink()  # its place in the cycle depends on the load
    outcomes = record_outcomes(plc)
    with reader.serving(plc, lockstep=True), reader.running():
        reader.expect("mode controlling")
        for times in (1, 2):  # with no link there is no heartbeat to make time pass
            reader.expect("raised link-lost", times=times)
            while plc.has(FaultKind.LINK_DROP):
                plc.advance(1.0)
        reader.expect("cleared pump-held", times=2)
        reader.expect("filter 60 s, relax 30 s", "filter 60 s, backwash 30 s")
        wait_until(lambda: plc.program.obeying and plc.phase is FILTER)

    drills = re.findall(r"^\| \d\. `(\S+)` \|.*\| (.*) \| `?(\S+?)`? \|$", PAGE, re.M)
    assert [(fault["kind"], fault["during"]) for fault in faults] == list(outcomes)
    assert list(outcomes) == [(kind, at) for kind, *_ in drills for at in ("filter", "backwash")]
    for kind, expected, alarm in drills:
        for obeying, phase in (outcomes[kind, "filter"], outcomes[kind, "backwash"]):
            if "PLC runs its own cycle" in expected:
                assert not obeying, kind
                assert phase is not STOP, kind
            else:
                assert expected.startswith("The pump stops")
                assert (obeying, phase) == (True, STOP), kind
        if alarm != "None":
            assert reader.log.count(f"raised {alarm}") == reader.log.count(f"cleared {alarm}") == 2
    assert reader.log.count("mode observing") == 2
    assert [alarm for alarm in re.findall(r"raised (\S+):", reader.log) if alarm not in PAGE] == []
    return plc


def record_outcomes(plc):
    """For each fault of the scenario: whether the PLC obeys near its end, and the pump's phase."""
    outcomes, advance = {}, plc.advance

    def advance_and_record(duration_s):
        advance(duration_s)
        for fault in plc.faults:
            outcomes[fault.kind.value, fault.during] = plc.program.obeying, plc.phase

    plc.advance = advance_and_record
    return outcomes


def crash(reader, plc):
    with reader.serving(plc, lockstep=True):
        reader.shell("mbrctl run")
    assert_that_the_watchdog_takes_over(plc)


def trip(reader, plc):
    reader.edit()
    with reader.serving(plc, lockstep=True):
        with reader.running():
            reader.expect("alarm-raised tmp-trip", "mode tripped")
            wait_until(lambda: plc.phase is STOP)
        reader.edit()
        with reader.running():
            reader.expect("mode tripped")
            assert plc.phase is STOP
            reader.shell("curl -X POST")
            reader.expect("mode controlling", "alarm-raised backwash-pressure")
