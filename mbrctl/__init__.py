"""A supervisory fouling controller for membrane bioreactors.

Only the names exported here are public. Each is imported on first use, so that the command line
starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from controller.analysis.planning import plan as plan
    from controller.errors import InputError as InputError
    from controller.errors import MbrctlError as MbrctlError
    from controller.policies.protocol import Decision as Decision
    from controller.policies.protocol import Policy as Policy
    from controller.policies.protocol import Setup as Setup
    from controller.policies.protocol import Situation as Situation
    from controller.records import Cycle as Cycle
    from controller.records import Estimate as Estimate
    from controller.records import Record as Record
    from controller.signals import Command as Command
    from controller.signals import Phase as Phase
    from controller.signals import Reading as Reading
    from mbrctl.rigfile import load_rig as load_rig
    from mbrctl.rigfile import parse_rig as parse_rig
    from mbrctl.simulated.controller import Controller as Controller
    from mbrctl.simulated.simulation import rig_for as rig_for
    from mbrctl.simulated.simulation import simulate as simulate
    from mbrctl.simulated.testing import ServedPlc as ServedPlc
    from mbrctl.simulated.testing import load_scenario as load_scenario
    from mbrctl.simulated.testing import serve_virtual_plc as serve_virtual_plc
    from simulator.flaws import Flaws as Flaws
    from simulator.flaws import Transmitter as Transmitter
    from simulator.plants.base import DataSheet as DataSheet
    from simulator.plants.base import Plant as Plant
    from simulator.plants.catalog import make_plant as make_plant
    from simulator.plc import VirtualPlc as VirtualPlc
    from simulator.scenario import Scenario as Scenario

_EXPORTS = {
    "controller.errors": ("InputError", "MbrctlError"),
    "controller.policies.protocol": ("Decision", "Policy", "Setup", "Situation"),
    "controller.records": ("Cycle", "Estimate", "Record"),
    "controller.signals": ("Command", "Phase", "Reading"),
    "controller.analysis.planning": ("plan",),
    "mbrctl.rigfile": ("load_rig", "parse_rig"),
    "mbrctl.simulated.controller": ("Controller",),
    "mbrctl.simulated.simulation": ("rig_for", "simulate"),
    "mbrctl.simulated.testing": ("ServedPlc", "load_scenario", "serve_virtual_plc"),
    "simulator.flaws": ("Flaws", "Transmitter"),
    "simulator.plants.base": ("DataSheet", "Plant"),
    "simulator.plants.catalog": ("make_plant",),
    "simulator.plc": ("VirtualPlc",),
    "simulator.scenario": ("Scenario",),
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}

if not TYPE_CHECKING:
    __all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mbrctl' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted(_HOMES)
