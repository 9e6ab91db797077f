"""What `mbrctl check` makes of a survey."""

from dataclasses import dataclass, field

from controller.settings.units import format_duration
from controller.signals import FILTER, Authority, Clock
from drivers.endpoint import Scheme
from drivers.inputs import Inputs, decode_all, make_decoder
from drivers.modbus.address import ModbusAddress
from drivers.raw import show_number
from drivers.tags import Tag
from mbrctl.commissioning.fit import misfits
from mbrctl.commissioning.hints import Hints, counted_from_one, show_value
from mbrctl.commissioning.omissions import omission_notes, omission_warnings
from mbrctl.commissioning.safeguards import safeguard_notes, safeguard_warnings
from mbrctl.commissioning.survey import Survey
from mbrctl.rigfile import Rig


@dataclass
class Findings:
    rows: list[list[str]] = field(default_factory=lambda: [["tag", "address", "raw", "value"]])
    errors: dict[str, str] = field(default_factory=dict)
    """By tag, why it cannot be used."""
    warnings: list[str] = field(default_factory=list)
    """What is likely wrong."""
    notes: list[str] = field(default_factory=list)


def examine(rig: Rig, survey: Survey) -> Findings:
    findings = Findings()
    _examine_inputs(rig, survey, findings)
    _examine_outputs(rig, survey, findings)
    _examine_plant(rig, survey, findings)
    findings.warnings += omission_warnings(rig)
    findings.notes += omission_notes(rig)
    findings.warnings += safeguard_warnings(rig, survey)
    findings.notes += safeguard_notes(rig, survey)
    return findings


def _place(tag: Tag, is_modbus: bool) -> str:
    keys = {"device": tag.device, "index": tag.index, "bit": tag.bit}
    parts = [f"{key} {value}" for key, value in keys.items() if value is not None]
    parts += [f"mask {tag.mask:#x}"] if tag.mask else []
    return ", ".join([str(ModbusAddress.parse(tag.address)) if is_modbus else tag.address, *parts])


def _add_row(
    rig: Rig, name: str, tag: Tag, raw: float | str | None, findings: Findings
) -> str | None:
    """Returns why the tag has no value, if so."""
    decoders = {name: make_decoder(name, tag, rig.rig.area)}
    values, faults = decode_all(decoders, {name: "no answer" if raw is None else raw})
    is_modbus = rig.require_plc().endpoint.scheme is not Scheme.OPCUA
    findings.rows.append(
        [
            name,
            _place(tag, is_modbus),
            show_number(raw) if isinstance(raw, int | float) else "-",
            show_value(name, values[name], rig) if values else "-",
        ]
    )
    if is_modbus and isinstance(raw, str) and (hint := counted_from_one(tag.address)):
        findings.warnings.append(f"{name}: {hint}")
    return faults.get(name)


def _examine_inputs(rig: Rig, survey: Survey, findings: Findings) -> None:
    plc, hints = rig.require_plc(), Hints(rig, survey)
    for name, tag in plc.inputs.items():
        if fault := _add_row(rig, name, tag, survey.readings[-1][name], findings):
            findings.errors[name] = fault
        if hint := hints.about(name):
            findings.warnings.append(f"{name}: {hint}")
        stands_still = len({reading[name] for reading in survey.readings}) == 1 and not fault
        if name in ("clock", "counter") and stands_still and plc.clock is not Clock.LOCKSTEP:
            findings.warnings.append(f"{name}: its value does not change; is the PLC in STOP?")
    if not hints.is_filtering:
        findings.notes.append(
            "Signs and units can be judged only in filtration. Check again while the rig filters."
        )


def _examine_outputs(rig: Rig, survey: Survey, findings: Findings) -> None:
    plc = rig.require_plc()
    for name, tag in plc.outputs.items():
        raw = survey.outputs.get(name)
        fault = _add_row(rig, name, tag, raw, findings)
        if cause := survey.unwritable.get(name):
            if name in plc.authorised_outputs:
                findings.errors[name] = cause
            else:
                findings.warnings.append(f"{name}: {cause}")
        elif tag.readback_address and not isinstance(raw, int | float):
            findings.warnings.append(
                f"{name}: it cannot be read back ({fault}); if it is write-only, "
                "set readback = false"
            )
    _examine_maintenance(rig, survey, findings)
    for name, cause, fails_writes in misfits(rig, survey.output_types):
        if fails_writes and name in plc.authorised_outputs:
            findings.errors.setdefault(name, cause)
        else:
            findings.warnings.append(f"{name}: {cause}")


def _examine_plant(rig: Rig, survey: Survey, findings: Findings) -> None:
    plc = rig.require_plc()
    reading = Inputs(plc, rig.rig.area).reading(survey.readings[-1])
    if reading.tmp_pa is not None and (plc.static_head or "tmp" not in plc.tags):
        findings.rows.append(["(TMP)", "", "", show_value("tmp", reading.tmp_pa, rig)])
        if reading.phase is FILTER and reading.tmp_pa <= 0 and "tmp" not in plc.tags:
            findings.warnings.append(
                "TMP: likely a wrong sign, as it is not positive in filtration; check "
                "plc.static_head, and that suction reads negative on permeate_pressure"
            )
    reversing = plc.tags.get("reversing")
    if reversing and not (reversing.alone or plc.tags.keys() & {"reverse", "backwash_run"}):
        findings.notes.append(
            "While running is 0, reversing = 1 counts as a backwash. If reversing shows only the "
            'direction of the pump, set alone = "stop" on that tag.'
        )
    if plc.authority is not Authority.OBSERVE and reading.remote is False:
        findings.notes.append(
            "remote is 0: nothing is written until the selector is turned to remote."
        )


def _examine_maintenance(rig: Rig, survey: Survey, findings: Findings) -> None:
    plc, clean = rig.require_plc(), rig.chemical_cleaning.maintenance
    if clean is None:
        return
    action = "advise, but not request,"
    if "chemical_clean" in plc.authorised_outputs:
        action = "ask the PLC for"
        if survey.outputs.get("chemical_clean") == 1:
            findings.warnings.append("chemical_clean: it is on, which asks the PLC for a clean")
    every = format_duration(clean.interval[1])
    findings.notes.append(f"mbrctl will {action} a maintenance clean, at least once every {every}.")
