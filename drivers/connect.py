"""The driver that a rig file asks for. Only that protocol's library is imported."""

from pathlib import Path

from controller.settings.control import ControlSettings
from controller.signals import Driver
from drivers.driver import PlcDriver
from drivers.endpoint import Scheme
from drivers.link import Link
from drivers.settings import PlcSettings


def make_link(plc: PlcSettings, folder: Path) -> Link:
    """Raises InputError if a certificate or password that the settings name is unusable."""
    if plc.endpoint.scheme is Scheme.OPCUA:
        from drivers.opcua.link import OpcUaLink

        return OpcUaLink(plc, folder)
    from drivers.modbus.link import ModbusLink

    return ModbusLink(plc)


def make_driver(plc: PlcSettings, control: ControlSettings, folder: Path) -> Driver:
    """A driver that connects on its first read. Relative paths start at `folder`."""
    return PlcDriver(make_link(plc, folder), plc, control)
