"""The days before a demo begins, so that its page has a clean and a cost to show."""

import time
from collections.abc import Callable
from contextlib import closing

from controller.history.writer import HistoryWriter
from controller.records import OperatorMode
from controller.settings.quantities import Range
from controller.settings.units import DAY
from controller.signals import Authority
from controller.step import Controller
from mbrctl.simulated.presets import Sections
from mbrctl.simulated.simulation import rig_for
from mbrctl.wiring import make_controller
from simulator.plants.field import FieldPlant
from simulator.plc import VirtualPlc

_PERIOD_S = 10.0
_DURATION_S, _CLEANED_S = 3 * DAY, 1.2 * DAY
_HELD_S = Range(0.1 * DAY, 0.5 * DAY)  # at the supplier's air, whose effect gives the cake a mass
_LOW_FILL = 0.25
_FOULED = 0.8  # of the new membrane's resistance, as after some weeks


def live_through(
    plc: VirtualPlc, sections: Sections, folder: str, must_stop: Callable[[], bool]
) -> Controller:
    """Run the rig without a socket, into a history that ends now.

    The membrane starts fouled, and an operator has the PLC clean it.
    """
    if isinstance(plc.plant, FieldPlant):
        plc.plant.lasting.fresh = _FOULED
    slow = sections | {"rig": sections["rig"] | {"period": f"{_PERIOD_S} s"}}
    rig = rig_for(plc.plant, folder, **slow)
    controller, start_utc_s = make_controller(rig, Authority.COMMAND), time.time() - _DURATION_S
    with closing(HistoryWriter(rig.history, rig.rig.name, rig.folder)) as writer:
        writer.start()
        while plc.time_s < _DURATION_S and not must_stop():
            has_room = plc.plant.tank is None or plc.plant.tank.fill < _LOW_FILL
            is_held = _HELD_S.holds(plc.time_s)
            controller.orders.operator_mode = (
                OperatorMode.HOLD if is_held else OperatorMode.AUTOMATIC
            )
            if plc.time_s >= _CLEANED_S and has_room and not plc.cleans:
                plc.clean()
            plc.advance(_PERIOD_S)
            reading = plc.read()
            reading.utc_s = start_utc_s + plc.time_s
            record = controller.step(reading)
            if record.command:
                plc.write(record.command)
            writer.add(record)
    return controller
