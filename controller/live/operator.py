"""An operator's requests: each is checked, carried out through the step, and recorded."""

from collections.abc import Iterator, Mapping
from typing import Any

from controller.errors import InputError
from controller.live.requests import (
    Acknowledge,
    ChangeSettings,
    ChemicalCleaning,
    CleanNow,
    LabSolids,
    Note,
    Outcome,
    Request,
    SetMode,
    Verdict,
)
from controller.records import Event, EventKind, Mode, OperatorMode
from controller.settings.units import format_duration
from controller.signals import FILTER, Authority
from controller.step import Controller


def handle(controller: Controller, request: Request, utc_s: float) -> Verdict:
    """Its effects and events show in the controller's next record."""
    verdict = _carry_out(controller, request, utc_s)
    if verdict.outcome in (Outcome.REFUSED, Outcome.INVALID):
        controller.events.append(Event(utc_s, EventKind.REFUSAL, verdict.message))
    return verdict


def _carry_out(controller: Controller, request: Request, utc_s: float) -> Verdict:
    match request:
        case SetMode(mode):
            return _set_mode(controller, mode, utc_s)
        case CleanNow():
            return _clean_now(controller, utc_s)
        case ChangeSettings(patch):
            return _change_settings(controller, patch, utc_s)
        case Acknowledge(alarm_id):
            if controller.alarms.acknowledge(alarm_id, utc_s):
                return Verdict(Outcome.ACCEPTED, "The alarm is acknowledged.")
            return Verdict(Outcome.NOT_FOUND, "No alarm with that id is in force.")
        case Note(text):
            event = Event(utc_s, EventKind.NOTE, text)
        case LabSolids(solids_kg_m3, text):
            if not 0.0 < solids_kg_m3 <= 200.0:
                return Verdict(Outcome.INVALID, "Solids must be above 0 and at most 200 g/L.")
            known = controller.estimator.solids_kg_m3
            old, new = (value and f"{value:.6g} g/L" for value in (known or None, solids_kg_m3))
            event = Event(utc_s, EventKind.SOLIDS, text, "solids", old=old or None, new=str(new))
            controller.estimator.solids_kg_m3 = solids_kg_m3
        case ChemicalCleaning(text):
            event = Event(utc_s, EventKind.CLEANING, text)
            controller.estimator.note_chemical_cleaning()
            controller.cycles.cleaning_declared = True
    controller.events.append(event)
    return Verdict(Outcome.ACCEPTED, "It is in the logbook.")


def _changed(
    controller: Controller, utc_s: float, subject: str, old: str | None, new: str | None
) -> None:
    message = (
        f"An operator changed {subject} from {old or 'its default'} to {new or 'its default'}."
    )
    controller.events.append(Event(utc_s, EventKind.CHANGE, message, subject, old=old, new=new))


def _set_mode(controller: Controller, mode: OperatorMode, utc_s: float) -> Verdict:
    needed = (
        [Authority.COMMAND]
        if mode is OperatorMode.STOP
        else [Authority.SETPOINTS, Authority.COMMAND]
    )
    if mode is not OperatorMode.AUTOMATIC and controller.authority not in needed:
        return _lacks_authority(controller, f"order a {mode}")
    delivered = controller.director.is_delivered(controller.cycles.net_volume_m)
    if mode is OperatorMode.AUTOMATIC and delivered:
        _changed(controller, utc_s, "batch", "delivered", "new")
        controller.cycles.net_volume_m = 0.0
    _changed(controller, utc_s, "mode", controller.director.operator_mode.value, mode.value)
    controller.director.operator_mode = mode
    return Verdict(Outcome.ACCEPTED, f"The mode is {mode}.")


def _lacks_authority(controller: Controller, action: str) -> Verdict:
    why = f"With the rig file's authority, {controller.authority}, mbrctl cannot {action}."
    return Verdict(Outcome.REFUSED, why)


def _clean_now(controller: Controller, utc_s: float) -> Verdict:
    last, guard, cleaning = controller.last, controller.guard, controller.bounds.clean_phase.label
    if controller.authority is not Authority.COMMAND:
        return _lacks_authority(controller, f"order a {cleaning}")
    shortest = format_duration(controller.bounds.filter_time_s.low)
    filters = last is not None and last.command is not None and last.command.phase is FILTER
    obstacles = {
        "control is tripped": controller.mode is Mode.TRIPPED,
        "mbrctl does not have the pump": last is None or last.command is None,
        "a signal is bad": last is not None
        and not {"tmp", "flux", "phase"}.isdisjoint(last.faults),
        "the pump is not filtering": not filters,
        "the limit on reversals per hour is reached": guard.reversals_used_up(),
    }
    if obstacle := next((text for text, present in obstacles.items() if present), None):
        return Verdict(Outcome.REFUSED, f"Cannot {cleaning} now: {obstacle}.")
    controller.director.clean_requested = True
    _changed(controller, utc_s, "phase", FILTER.label, cleaning)
    when = "now" if guard.has_filtered_enough() else f"once filtration has lasted {shortest}"
    return Verdict(Outcome.ACCEPTED, f"The {cleaning} begins {when}.")


def _change_settings(controller: Controller, patch: Mapping[str, Any], utc_s: float) -> Verdict:
    regime = controller.regime
    before = dict(_flat(regime.table()))
    try:
        regime.change(patch)
    except InputError as error:
        problems = [line.strip() for line in str(error).splitlines()]
        return Verdict(Outcome.INVALID, "; ".join(problems[1:] or problems))
    after = dict(_flat(regime.table()))
    for key in before | after:
        if before.get(key) != after.get(key):
            _changed(controller, utc_s, key, before.get(key), after.get(key))
    return Verdict(Outcome.ACCEPTED, "The settings are in force.")


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        elif value is not None:
            yield f"{prefix}{key}", str(value)
