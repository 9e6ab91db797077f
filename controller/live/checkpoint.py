"""What a controller carries across a restart, and the checks before it is believed."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from controller.errors import InputError
from controller.live.holds import Holds
from controller.records import Event, EventKind, Outlook, TrialResult
from controller.settings.units import format_duration
from controller.step import Controller

FORMAT = 1
_Part = Callable[[Controller, dict[str, Any], float | None], None]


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
        **Holds.of(controller).as_table(),
        "regime": controller.in_force.save(),
        "cycles": controller.cycles.save(),
        "signs": controller.validator.save(),
        "relaxations": controller.sequence.relaxations,
        "sequence": controller.sequence.save(),
        "batch": [
            controller.in_force.chosen.settings.target_volume,
            controller.cycles.net_volume_m,
        ],
        "model": controller.settings.model.as_table(),
        "solids_kg_m3": [controller.settings.rig.solids, controller.estimator.solids_kg_m3],
        "estimator": controller.estimator.save(),
        "lasting": controller.knowledge.lasting.save(),
        "cleans": controller.cycles.cleans.save(),
        "experiments": controller.experiments.save(),
    }


def restore_state(controller: Controller, saved: Any, plc: str, utc_s: float) -> None:
    """Resume what was learned and set, and record as events what was resumed and what was not.

    The estimate and a batch in progress must be recent. What holds the pump is in `holds`.
    """

    def tell(message: str) -> None:
        controller.events.append(Event(utc_s, EventKind.SERVICE, message, "checkpoint"))

    if not isinstance(saved, dict) or not isinstance(saved.get("saved_utc_s"), int | float):
        return tell("The checkpoint is damaged, so what was learned is lost.")
    age_s = utc_s - saved["saved_utc_s"]
    recent = -60.0 <= age_s <= controller.settings.limits.resume_within
    is_same_rig = saved.get("rig") == _identity(controller, plc)
    parts: dict[str, _Part] = {
        "cycle": _cycle
    }  # its limits protect the pump, whatever else was edited
    if is_same_rig:
        parts |= {"settings": _settings, "batch": _batch, "estimate": _estimate}
        parts |= {"lasting fouling": _lasting, "last clean": partial(_cleans, unseen_s=age_s)}
        parts["experiment"] = partial(_experiments, utc_s=utc_s)
    for name, restore in parts.items():
        try:
            restore(controller, saved, max(age_s, 0.0) if recent else None)
        except Exception as error:  # a user's policy has a part in it
            tell(
                f"The {name} in the checkpoint could not be resumed: {' '.join(str(error).split())}"
            )
    if not is_same_rig:
        return tell("The checkpoint is of another rig or PLC, so what was learned is dropped.")
    if recent:
        return tell(f"Resumed from a checkpoint that is {format_duration(max(age_s, 0.0))} old.")
    return tell("The checkpoint is not recent, so the estimate and the cycle start afresh.")


def _cycle(controller: Controller, saved: dict[str, Any], age_s: float | None) -> None:
    if age_s is not None:
        controller.sequence.restore(saved["sequence"])
        controller.sequence.relaxations = int(saved.get("relaxations", 0))


def _settings(controller: Controller, saved: dict[str, Any], age_s: float | None) -> None:
    controller.cycles.restore(saved["cycles"])
    filed, known = saved["solids_kg_m3"]
    if known and filed == controller.settings.rig.solids:
        controller.estimator.solids_kg_m3 = float(known)
    controller.in_force.restore(saved["regime"])


def _batch(controller: Controller, saved: dict[str, Any], age_s: float | None) -> None:
    target_m, volume_m = saved["batch"]
    same = target_m == controller.in_force.chosen.settings.target_volume
    if same and saved["authority"] == controller.authority and age_s is not None:
        controller.cycles.net_volume_m = float(volume_m)


def _estimate(controller: Controller, saved: dict[str, Any], age_s: float | None) -> None:
    if age_s is not None and "signs" in saved:
        controller.validator.restore(saved["signs"])
    same_model = saved["model"] == controller.settings.model.as_table()
    if age_s is not None and same_model and saved["estimator"] is not None:
        controller.estimator.restore(saved["estimator"], age_s)


def _lasting(controller: Controller, saved: dict[str, Any], age_s: float | None) -> None:
    """It took weeks to learn, so it is kept however old it is."""
    if "lasting" in saved:
        controller.knowledge.lasting.restore(saved["lasting"])
        if age_s is None:
            controller.knowledge.lasting.doubt_level()


def _cleans(
    controller: Controller, saved: dict[str, Any], age_s: float | None, unseen_s: float
) -> None:
    if "cleans" in saved:
        controller.cycles.cleans.restore(saved["cleans"], abs(unseen_s))


def _experiments(
    controller: Controller, saved: dict[str, Any], age_s: float | None, utc_s: float
) -> None:
    if "experiments" in saved:
        controller.experiments.restore(saved["experiments"], utc_s)


def saved_trial(controller: Controller, saved: Any) -> TrialResult | None:
    """The trial in `saved`, as a controller that is new from the same rig file would resume it."""
    try:
        controller.in_force.restore(saved["regime"])
    except Exception:  # likewise
        return None
    return controller.in_force.trial.result if controller.in_force.trial else None


def saved_outlook(controller: Controller, saved: Any) -> Outlook:
    """Likewise, the outlook. It is empty if `saved` is missing or damaged."""
    try:
        controller.knowledge.lasting.restore(saved["lasting"])
        controller.maintenance.resume(float(saved["since_clean_s"]), False)
        with suppress(InputError):
            controller.in_force.restore(saved["regime"])
    except Exception:  # likewise
        return Outlook(0.0)
    return controller.maintenance.outlook()
