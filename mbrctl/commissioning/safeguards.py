"""What `mbrctl check` says of the safeguards: the life signs, and the way to acknowledge a trip."""

from collections.abc import Iterator
from itertools import groupby

from api.access import HOW_TO_SET_A_TOKEN, find_token
from controller.errors import InputError
from controller.policies.feasibility import obstacles
from controller.settings.quantities import DURATION
from controller.signals import Authority, Clock
from drivers.endpoint import Scheme
from drivers.rival import why_unwatched
from mbrctl.commissioning.survey import Survey
from mbrctl.rigfile import Rig


def safeguard_warnings(rig: Rig, survey: Survey) -> Iterator[str]:
    plc = rig.require_plc()
    if "counter" in plc.tags and _counter_blinks(rig, survey):
        yield (
            f"counter: it has only two values, so samples {DURATION.show(rig.rig.period)} apart "
            "can miss its changes and raise a false plc-stopped alarm; map a word that the PLC "
            "counts up"
        )
    if survey.heartbeat_changes:
        yield (
            "heartbeat: something else is changing it now; stop the other controller before "
            "`mbrctl run`, or set readback = false if it is the PLC's own program"
        )
    if plc.authority is Authority.SETPOINTS and "heartbeat" not in plc.tags:
        yield (
            "heartbeat: none is mapped, so the PLC keeps the last setpoints if mbrctl stops or "
            "trips, and a second controller goes unnoticed"
        )
    if plc.authority is not Authority.OBSERVE:
        yield from _token_warnings(rig)
    for key, obstacle in obstacles(rig, rig.bounds()):
        yield f"{'.'.join(map(str, key))}: {obstacle}"


def safeguard_notes(rig: Rig, survey: Survey) -> Iterator[str]:
    plc = rig.require_plc()
    if not {"clock", "counter"} & plc.tags.keys():
        yield "Map a counter tag. Without one, a PLC in STOP shows only as frozen values."
    written = {name: plc.tags[name] for name in sorted(plc.authorised_outputs)}
    if not plc.mask_write and (shared := [name for name, tag in written.items() if tag.bits]):
        where = "" if plc.endpoint.scheme is Scheme.OPCUA else "Without Modbus function 22, "
        yield (
            f"{where}mbrctl reads the word of {', '.join(shared)} and writes it back. That would "
            "undo a change to its other bits in the same instant."
        )
    if len({plc.device if tag.device is None else tag.device for tag in written.values()}) > 1:
        yield "The outputs are on several devices: each needs its own watchdog."
    if "heartbeat" in plc.authorised_outputs and plc.clock is not Clock.LOCKSTEP:
        why = why_unwatched(plc, survey.output_types)
        if not (why or isinstance(survey.outputs.get("heartbeat"), int | float)):
            why = "it cannot be read back"
        if why:
            yield f"The heartbeat cannot show a second controller, as {why}."


def _counter_blinks(rig: Rig, survey: Survey) -> bool:
    """A word that holds nothing but a clock bit is known by going back and forth."""
    plc = rig.require_plc()
    tag, raws = plc.tags["counter"], [reading["counter"] for reading in survey.readings]
    if plc.endpoint.scheme is Scheme.OPCUA:
        is_bool = isinstance(raws[-1], bool)
    else:
        is_bool = tag.point(tag.address).raw_type.name == "bool"
    return is_bool or tag.bit is not None or len(set(raws)) == 2 < len(list(groupby(raws)))


def _token_warnings(rig: Rig) -> Iterator[str]:
    try:
        if find_token(rig.api, rig.folder):
            return
        cause = f"none is set here; {HOW_TO_SET_A_TOKEN}"
    except InputError as error:
        cause = str(error)
    yield (
        f"token: {cause}. Without one, a trip cannot be acknowledged on the page, only with "
        "`mbrctl acknowledge RIG.toml`"
    )
