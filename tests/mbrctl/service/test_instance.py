import os
import socket
import tempfile
import threading
from itertools import count

import pytest

from controller.errors import MbrctlError
from mbrctl import parse_rig
from mbrctl.service import instance
from mbrctl.service.instance import own_state, sole_instance
from tests.support import wait_until

# Nothing connects. The number only keeps these locks apart from those of other test processes.
OWN = 1024 + os.getpid() % 30_000
HERE, UA = "modbus://127.0.0.1:9", "opc.tcp://127.0.0.1:9"
NAMES = {"plc.test": "127.0.0.9", "alias.test": "127.0.0.9"}


@pytest.fixture(autouse=True)
def name_server(monkeypatch):
    def look_up(host, *_, **__):
        answering.wait()
        if host not in NAMES:
            raise socket.gaierror
        return [(socket.AF_INET, socket.SOCK_STREAM, 0, "", (NAMES[host], 0))]

    answering = threading.Event()
    answering.set()
    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    monkeypatch.setattr(instance, "_LOOKUP_WAIT_S", 60)
    yield answering
    answering.set()


@pytest.fixture(params=["this system's locks", "files"])
def rig(request, tmp_path, monkeypatch):
    """Makes rigs that write one setpoint, each under its own name and temporary folder."""

    def make(url, address=f"hr:{OWN}", authority="setpoints", kind="uint16", more=(), **keys):
        inputs = ("i=1", "i=2") if url.startswith("opc") else ("ir:0", "ir:1")
        tags = {
            "tmp": {"address": inputs[0], "type": "int16", "unit": "mbar"},
            "flux": {"address": inputs[1], "type": "int16", "unit": "LMH"},
            "filter_time_setpoint": {"address": address, "type": kind, "unit": "s"},
        }
        for name, tag in dict(more).items():
            tags[name] = tags.get(name, {}) | tag
        name, plc = f"r{next(numbers)}", {"url": url, "authority": authority, "tags": tags}
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / name))
        return parse_rig({"rig": {"name": name, "area": "1 m2"}, "plc": plc | keys}, tmp_path)

    numbers = count()
    if request.param == "files":
        monkeypatch.setattr(instance, "_HAS_ABSTRACT_SOCKETS", False)
        monkeypatch.setattr(instance, "_LOCK_FOLDER", tmp_path)
    return make


def run_together(first, second):
    with sole_instance(first):
        try:
            with sole_instance(second):
                return True
        except MbrctlError as error:
            assert "already running on the same outputs" in str(error)  # noqa: PT017
    with sole_instance(second):
        return False


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ((HERE,), (HERE, f"4{OWN + 1:05d}")),
        ((HERE,), (HERE, f"HR:{OWN:#x}")),
        ((HERE,), (HERE, f"hr:{OWN - 1}", "setpoints", "float32")),
        ((HERE,), ("MODBUS://LocalHost:9/",)),
        ((HERE,), ("modbus-rtu-tcp://127.1:9",)),
        ((HERE,), ("modbus://[::ffff:127.0.0.1]:9",)),
        (("modbus://Unknown.test.",), ("modbus://unknown.test:502",)),
        (("modbus://plc.test",), ("modbus://127.0.0.9",)),
        (("modbus://plc.test",), ("modbus://alias.test",)),
        ((UA, f"ns=2;i={OWN}"), (f"{UA}/server", f" ns=02;i=0{OWN}")),
        ((UA, f"ns=2;s=t{OWN}"), (UA, f"nsu=urn:plc;s=t{OWN}")),
    ],
)
def test_one_output_has_one_writer_however_it_is_spelt(rig, first, second):
    assert not run_together(rig(*first), rig(*second))
    assert not run_together(rig(*second), rig(*first))


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ((HERE,), (HERE, f"hr:{OWN + 1}")),
        ((HERE,), ("modbus://127.0.0.1:10",)),
        ((HERE,), ("modbus://127.0.0.2:9",)),
        ((HERE,), (HERE, f"hr:{OWN}", "observe")),
        ((UA, f"ns=2;s=t{OWN}"), (UA, f"ns=3;s=t{OWN}")),
        ((UA, f"nsu=urn:a;s=t{OWN}"), (UA, f"nsu=urn:b;s=t{OWN}")),
        ((UA, f"ns=2;s=t{OWN}"), (UA, f"nsu=urn:a;s=u{OWN}")),
    ],
)
def test_rigs_with_different_outputs_both_run(rig, first, second):
    assert run_together(rig(*first), rig(*second))


def test_devices_behind_a_gateway_are_apart(rig):
    assert run_together(rig(HERE, device=1), rig(HERE, device=2))
    assert not run_together(rig(HERE, device=0), rig(HERE, device=255))


@pytest.mark.skipif(os.name != "posix", reason="serial ports have no paths on Windows")
def test_a_tags_own_device_and_index_count(rig):
    on_two = rig(HERE, more={"filter_time_setpoint": {"device": 2}})
    assert run_together(on_two, rig(HERE))
    assert not run_together(on_two, rig(HERE, device=2))
    url, elements = (
        "opc.tcp://127.0.0.1",
        ({"filter_time_setpoint": {"index": n}} for n in (0, 1, 1)),
    )
    first, second, third = (rig(url, f"i={OWN}", more=tags) for tags in elements)
    assert run_together(first, second)
    assert not run_together(second, third)


def test_one_rig_may_write_several_bits_of_a_word_but_two_may_not(rig):
    def bits(first, spare):
        word = {"address": f"hr:{OWN}"}
        tags = {"run": word | {"bit": first}, "heartbeat": word | {"bit": first + 1}}
        return rig(HERE, f"hr:{spare}", "command", more=tags | {"remote": {"address": "di:0"}})

    assert not run_together(bits(0, OWN + 1), bits(4, OWN + 2))


def test_a_serial_port_is_the_same_through_a_link(rig, tmp_path):
    (tmp_path / "by-id").symlink_to(tmp_path / "tty")
    assert not run_together(*(rig(f"modbus-rtu://{tmp_path / port}") for port in ("by-id", "tty")))


def test_a_start_does_not_wait_for_a_slow_lookup(rig, name_server, monkeypatch, caplog):
    monkeypatch.setattr(instance, "_LOOKUP_WAIT_S", 0.01)
    name_server.clear()
    with sole_instance(rig("modbus://127.0.0.9")), sole_instance(rig("modbus://plc.test")):
        name_server.set()
        wait_until(lambda: "already running" in caplog.text)


def test_the_state_can_be_locked_alone(rig):
    first = rig(HERE)
    with own_state(first), sole_instance(rig(HERE)):
        pass
    with sole_instance(first), pytest.raises(MbrctlError, match="the rig 'r0'"), own_state(first):
        pass
