"""What a controller carries across a restart, and the checks before it is believed."""

from typing import Any

from controller.errors import InputError
from controller.records import Event, EventKind, OperatorMode, TrialResult
from controller.settings.units import format_duration
from controller.signals import Authority
from controller.step import Controller

FORMAT = 1
_DAMAGE = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError, InputError)


def _identity(controller: Controller, plc: str) -> dict[str, Any]:
    rig = controller.settings.rig
    return {"name": rig.name, "area_m2": round(rig.area, 6), "operation": rig.operation, "plc": plc}


def save_state(controller: Controller, plc: str, utc_s: float) -> dict[str, Any]:
    """A snapshot that JSON can hold. `plc` says which PLC the rig is on."""
    return {
        "format": FORMAT,
        "rig": _identity(controller, plc),
        "saved_utc_s": utc_s,
        "authority": controller.authority.value,
        "alarms": controller.alarms.save(),
        "operator_mode": controller.director.operator_mode.value,
        "regime": controller.regime.save(),
        "cycles": controller.cycles.save(),
        "sequence": controller.sequence.save(),
        "batch": [controller.regime.chosen.settings.target_volume, controller.cycles.net_volume_m],
        "model": controller.settings.model.as_table(),
        "solids_kg_m3": [controller.settings.rig.solids, controller.estimator.solids_kg_m3],
        "estimator": controller.estimator.save(),
    }


def restore_state(controller: Controller, saved: Any, plc: str, utc_s: float) -> None:
    """Resume what still holds of `saved`, and record as events what was resumed and what was not.

    Trips, the operator's orders and a delivered batch hold however old they are: forgetting them
    would start a pump. The estimate and a batch in progress must be recent.
    """

    def tell(message: str) -> None:
        controller.events.append(Event(utc_s, EventKind.SERVICE, message, "checkpoint"))

    if (
        isinstance(saved, dict)
        and isinstance(saved.get("format"), int)
        and saved["format"] > FORMAT
    ):
        raise InputError("the checkpoint is from a newer mbrctl; upgrade, or start with --fresh")
    if not isinstance(saved, dict) or not isinstance(saved.get("saved_utc_s"), int | float):
        return tell("The checkpoint is damaged, so nothing is resumed.")
    if saved.get("rig") != _identity(controller, plc):
        return tell("The checkpoint belongs to another rig or PLC, so nothing is resumed.")
    age_s = utc_s - saved["saved_utc_s"]
    recent = -60.0 <= age_s <= controller.settings.limits.resume_within
    parts = {"trips": _trips, "operator's orders": _orders, "batch": _batch, "estimate": _estimate}
    for name, restore in parts.items():
        try:
            restore(controller, saved, max(age_s, 0.0) if recent else None)
        except _DAMAGE as error:
            tell(
                f"The {name} in the checkpoint could not be resumed: {' '.join(str(error).split())}"
            )
    if recent:
        return tell(f"Resumed from a checkpoint that is {format_duration(max(age_s, 0.0))} old.")
    return tell("The checkpoint is not recent, so only its trips and orders are resumed.")


def _trips(controller: Controller, saved: dict[str, Any], age_s: float | None) -> None:
    controller.alarms.restore(saved["alarms"])


def _orders(controller: Controller, saved: dict[str, Any], age_s: float | None) -> None:
    if controller.authority is not Authority.OBSERVE:
        controller.director.operator_mode = OperatorMode(saved["operator_mode"])
    controller.cycles.restore(saved["cycles"])
    filed, known = saved["solids_kg_m3"]
    if known and filed == controller.settings.rig.solids:
        controller.estimator.solids_kg_m3 = float(known)
    controller.regime.restore(saved["regime"])


def _batch(controller: Controller, saved: dict[str, Any], age_s: float | None) -> None:
    target_m, volume_m = saved["batch"]
    if age_s is not None:
        controller.sequence.restore(saved["sequence"])
    same = target_m == controller.regime.chosen.settings.target_volume
    delivered = target_m is not None and volume_m >= target_m
    if same and saved["authority"] == controller.authority and (delivered or age_s is not None):
        controller.cycles.net_volume_m = float(volume_m)


def _estimate(controller: Controller, saved: dict[str, Any], age_s: float | None) -> None:
    same_model = saved["model"] == controller.settings.model.as_table()
    if age_s is not None and same_model and saved["estimator"] is not None:
        controller.estimator.restore(saved["estimator"], age_s)


def saved_trial(controller: Controller, saved: Any) -> TrialResult | None:
    """The trial in `saved`, as a controller that is new from the same rig file would resume it."""
    try:
        controller.regime.restore(saved["regime"])
    except _DAMAGE:
        return None
    return controller.regime.trial.result if controller.regime.trial else None
