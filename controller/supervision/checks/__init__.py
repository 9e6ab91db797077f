"""The checks that find the causes of alarms.

`Checks` run before the decision, as they may trip it. `Outcomes` run after it, and ask only whether
the rig does what it should, whatever the cause. Each check remembers its own verdict, so an alarm
stands through the phases in which its cause cannot show.
"""

from controller.records import AlarmId, Causes
from controller.settings.control import ControlSettings
from controller.supervision.checks.cleaning import CleaningCheck
from controller.supervision.checks.filtration import FiltrationCheck, StopCount
from controller.supervision.checks.link import LinkCheck
from controller.supervision.checks.pressure import BackwashPressureCheck, SuctionCheck
from controller.supervision.checks.pump import PumpCheck
from controller.supervision.checks.setpoints import SetpointCheck
from controller.supervision.checks.supply import AirCheck, TankCheck
from controller.supervision.modes import Finding
from controller.supervision.stages import Approval, Order, Scene


class Checks:
    def __init__(self, settings: ControlSettings) -> None:
        kinds = (
            LinkCheck,
            SuctionCheck,
            BackwashPressureCheck,
            PumpCheck,
            SetpointCheck,
            AirCheck,
            TankCheck,
        )
        self._checks = [kind(settings).examine for kind in kinds]

    def examine(self, scene: Scene) -> Causes:
        causes: dict[AlarmId, str] = {}
        for examine in self._checks:
            if found := examine(scene):
                causes.update(found)
        if scene.insight.misfit:
            causes[AlarmId.MODEL_MISFIT] = "The fouling model no longer matches the measurements."
        return causes


class Outcomes:
    def __init__(self, settings: ControlSettings) -> None:
        kinds = (FiltrationCheck, CleaningCheck, StopCount)
        self._checks = [kind(settings).examine for kind in kinds]

    def examine(self, scene: Scene, order: Order, approval: Approval) -> Causes:
        causes = dict(order.decision.alarms)
        for examine in self._checks:
            if found := examine(scene, order, approval):
                causes.update(found)
        ruling = approval.ruling
        if ruling.alarm and ruling.objection and scene.charge.commands:
            causes[ruling.alarm] = ruling.objection
        if order.finding is Finding.DEGRADED and not (scene.sample.blind or approval.step):
            causes[AlarmId.IN_FALLBACK] = (
                f"The policy {order.policy} is still unable to decide, so the fixed timer runs."
            )
        return causes
