"""The days before a demo begins, so that its page has a clean and a cost to show."""

import time
from collections.abc import Callable
from contextlib import closing

from controller.history.writer import HistoryWriter
from controller.settings.units import DAY
from controller.signals import Authority
from controller.step import Controller
from mbrctl.simulated.presets import Sections
from mbrctl.simulated.simulation import rig_for
from mbrctl.wiring import make_controller
from simulator.plc import VirtualPlc

_PERIOD_S = 10.0
_DURATION_S = 3.25 * DAY
_INTERVAL = ["1 d", "3 d"]  # a supplier's weeks would take minutes to simulate


def with_early_clean(sections: Sections) -> Sections:
    maintenance = sections["chemical_cleaning"]["maintenance"] | {"interval": _INTERVAL}
    return sections | {"chemical_cleaning": {"maintenance": maintenance}}


def live_through(
    plc: VirtualPlc, sections: Sections, folder: str, must_stop: Callable[[], bool]
) -> Controller:
    """Run the rig without a socket, into a history that ends now."""
    slow = sections | {"rig": sections["rig"] | {"period": f"{_PERIOD_S} s"}}
    rig = rig_for(plc.plant, folder, **slow)
    controller, start_utc_s = make_controller(rig, Authority.COMMAND), time.time() - _DURATION_S
    with closing(HistoryWriter(rig.history, rig.rig.name, rig.folder)) as writer:
        writer.start()
        while plc.time_s < _DURATION_S and not must_stop():
            plc.advance(_PERIOD_S)
            reading = plc.read()
            reading.utc_s = start_utc_s + plc.time_s
            record = controller.step(reading)
            if record.command:
                plc.write(record.command)
            writer.add(record)
    return controller
