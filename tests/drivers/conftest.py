import os
from types import SimpleNamespace

import pytest

from tests.drivers.devices import ModbusDevice
from tests.support import require


@pytest.fixture(scope="package")
def ua_server():
    from tests.drivers.ua_device import running_server

    with running_server() as server:
        yield server


@pytest.fixture
def serving(request, back_end):
    if back_end == "opc.tcp":
        from tests.drivers.ua_device import UaDevice

        return UaDevice(request.getfixturevalue("ua_server")).listening(back_end)
    if back_end == "modbus-rtu":
        require(hasattr(os, "openpty"), "this system has no pseudo-terminals")
        return ModbusDevice(is_rtu=True).on_serial_port()
    return ModbusDevice(is_rtu=back_end != "modbus").listening(back_end)


@pytest.fixture(params=["modbus", "modbus-rtu-tcp", "modbus-rtu", "opc.tcp"])
def back_end(request):
    return request.param


@pytest.fixture
def clock(monkeypatch):
    """The driver's time, which passes only when a test adds to `now_s`."""
    clock = SimpleNamespace(now_s=1000.0)
    monkeypatch.setattr("drivers.driver.monotonic", lambda: clock.now_s)
    return clock


@pytest.fixture
async def plc(no_leaked_tasks, serving):
    """A scripted PLC with the usual tags, on each back end."""
    async with serving as device:
        device.map_inputs()
        device.map_outputs()
        yield device
