"""The simulator in a user's own tests."""

import re
import socket
import threading

import pytest

from controller.errors import InputError
from mbrctl.simulated.testing import serve_virtual_plc
from simulator.plants.ellouze import EllouzePlant
from simulator.plc import VirtualPlc
from tests.support import ROOT


def test_the_example_in_the_manual_passes():
    page = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8")
    names = {}
    for block in re.findall(r"```python\n(.*?)```", page, re.S):
        if "def test_" in block:
            exec(block, names)
    examples = [value for name, value in names.items() if name.startswith("test_")]
    assert len(examples) == 4
    for example in examples:
        example()


@pytest.mark.parametrize("protocol", ["modbus", "opcua"])
def test_a_failing_test_leaves_no_thread_and_no_server(protocol):
    threads = set(threading.enumerate())
    with (
        pytest.raises(InputError, match="did you mean 'plc-stop'"),
        serve_virtual_plc(VirtualPlc(EllouzePlant()), protocol) as served,
    ):
        served.inject("plc-stopped")
    assert set(threading.enumerate()) <= threads
    assert served.plc_table("command")["url"] == served.url
    socket.create_server((served.host, served.port)).close()


@pytest.mark.parametrize("options", [{"speed": 0}, {"protocol": "profinet"}])
def test_a_wrong_option_is_raised_in_the_callers_thread(options):
    with pytest.raises(InputError), serve_virtual_plc(VirtualPlc(EllouzePlant()), **options):
        pass
