"""An operator's requests: each is checked, carried out through the step, and recorded."""

import logging
import math
from collections.abc import Iterator, Mapping
from typing import Any

from controller.errors import InputError
from controller.experiments.results import as_event
from controller.live.logbook import write_down
from controller.live.requests import (
    Acknowledge,
    ChangeSettings,
    CleanNow,
    Outcome,
    Request,
    SetMode,
    StartExperiment,
    StopExperiment,
    StoreResult,
    Verdict,
)
from controller.policies.feasibility import chosen_by_policy, is_barren
from controller.records import Event, EventKind, ExperimentKind, Mode, OperatorMode
from controller.settings.units import format_duration
from controller.signals import FILTER, Authority
from controller.step import Controller

logger = logging.getLogger(__name__)


def handle(controller: Controller, request: Request, utc_s: float) -> Verdict:
    """Its effects and events show in the controller's next record."""
    try:
        verdict = _carry_out(controller, request, utc_s)
    except Exception as error:  # a user's policy has a part in it, and the pump must not suffer
        logger.exception("The request %r failed", request)
        verdict = Verdict(Outcome.REFUSED, f"The request failed: {error!r:.200}.")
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
        case StartExperiment(kind):
            return _start_experiment(controller, kind, utc_s)
        case StopExperiment():
            if controller.experiments.stop("an operator stopped it", utc_s):
                return Verdict(Outcome.ACCEPTED, "The experiment is stopped.")
            return Verdict(Outcome.REFUSED, "No experiment is running.")
        case StoreResult(result):
            controller.events.append(as_event(result, utc_s))
            return Verdict(Outcome.ACCEPTED, "The result is stored.")
    return write_down(controller, request, utc_s)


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
    target_m = controller.in_force.chosen.settings.target_volume or math.inf
    is_full = (
        controller.orders.delivered_m is not None or controller.cycles.net_volume_m >= target_m
    )
    if mode is OperatorMode.AUTOMATIC and is_full:
        _changed(controller, utc_s, "batch", "delivered", "new")
        controller.orders.delivered_m, controller.cycles.net_volume_m = None, 0.0
    _changed(controller, utc_s, "mode", controller.orders.operator_mode.value, mode.value)
    controller.orders.operator_mode = mode
    return Verdict(Outcome.ACCEPTED, f"The mode is {mode}.")


def _start_experiment(controller: Controller, kind: ExperimentKind, utc_s: float) -> Verdict:
    if why := controller.experiments.refusal(kind):
        return Verdict(Outcome.REFUSED, why)
    controller.experiments.start(kind)
    _changed(controller, utc_s, "experiment", "none", kind)
    return Verdict(Outcome.ACCEPTED, f"The {kind} experiment begins.")


def _lacks_authority(controller: Controller, action: str) -> Verdict:
    why = f"With the rig file's authority, {controller.authority}, mbrctl cannot {action}."
    return Verdict(Outcome.REFUSED, why)


def _clean_now(controller: Controller, utc_s: float) -> Verdict:
    last, position = controller.recorder.last, controller.sequence.position()
    guard, cleaning = controller.guard, controller.bounds.clean_phase.label
    if controller.authority is not Authority.COMMAND:
        return _lacks_authority(controller, f"order a {cleaning}")
    shortest = format_duration(controller.bounds.filter_time_s.low)
    filters = last is not None and last.command is not None and last.command.phase is FILTER
    every = controller.bounds.backwash_every
    obstacles = {
        "this rig never cleans": not controller.bounds.cleans,
        "control is tripped": last is not None and last.mode is Mode.TRIPPED,
        "mbrctl does not have the pump": last is None or last.command is None,
        "a signal is bad": last is not None
        and not {"tmp", "flux", "phase"}.isdisjoint(last.faults),
        "the pump is not filtering": not filters,
        "the limit on reversals per hour is reached": guard.reversals_used_up(position),
        "limits.backwash_every asks for more relaxations first": every is not None
        and position.relaxations + 1 < every.low,
    }
    if obstacle := next((text for text, present in obstacles.items() if present), None):
        return Verdict(Outcome.REFUSED, f"Cannot {cleaning} now: {obstacle}.")
    controller.experiments.stop(f"an operator asked for a {cleaning}", utc_s)
    controller.orders.request_cleaning()
    _changed(controller, utc_s, "phase", FILTER.label, cleaning)
    when = (
        "now" if guard.has_filtered_enough(position) else f"once filtration has lasted {shortest}"
    )
    return Verdict(Outcome.ACCEPTED, f"The {cleaning} begins {when}.")


def _change_settings(controller: Controller, patch: Mapping[str, Any], utc_s: float) -> Verdict:
    in_force = controller.in_force
    before = dict(_flat(in_force.table()))
    try:
        in_force.change(patch)
    except InputError as error:
        problems = [line.strip() for line in str(error).splitlines()]
        return Verdict(Outcome.INVALID, "; ".join(problems[1:] or problems))
    after = dict(_flat(in_force.table()))
    keys = [key for key in before | after if before.get(key) != after.get(key)]
    for key in keys:
        _changed(controller, utc_s, key, before.get(key), after.get(key))
    if keys:
        controller.experiments.stop("an operator changed the settings", utc_s)
    controller.orders.overrule_policy(flux="flux" in keys, gas="gas" in keys)
    if "policy.target_volume" in keys and "policy.kind" not in keys:
        controller.orders.delivered_m = None  # the batch goes on, unless it has reached this too
    remarks = dict.fromkeys(
        filter(None, (_remark(controller, key) for key in keys if key in after))
    )
    if any(key.endswith("_time") and key not in after for key in keys):
        remarks[f"A time went back to its default. {in_force.chosen.timer.reason}"] = None
    if is_barren(in_force.chosen.timer, in_force.flux_m_s, controller.knowledge.backwash_flux_m_s):
        remarks["But on this timer each backwash returns all that was filtered."] = None
    return Verdict(Outcome.ACCEPTED, " ".join(["The settings are in force.", *remarks]))


def _remark(controller: Controller, key: str) -> str | None:
    """Why a changed key does not do, just now, what an operator would expect."""
    policy, name = controller.in_force.chosen.settings, key.removeprefix("policy.")
    if controller.authority is Authority.OBSERVE:
        return "The authority is observe, so they change only the advice."
    if why := controller.settings.unwritten(name):
        return f"But {name} never reaches the PLC: {why}."
    if name == "target_volume" and controller.cycles.net_volume_m >= (
        policy.target_volume or math.inf
    ):
        return "The batch has reached that volume already; choose automatic to begin a new one."
    is_on_hold = controller.orders.operator_mode is OperatorMode.HOLD
    if is_on_hold and key != name and not name.endswith(("_time", "_volume", "_every")):
        return f"But the policy is on hold, so {name} has no effect until automatic is chosen."
    if not is_on_hold and key in chosen_by_policy(policy, controller.settings.limits):
        return f"But {policy.kind} ignores {name}, which counts only in hold and fallback."
    return None


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        elif value is not None:
            yield f"{prefix}{key}", str(value)
