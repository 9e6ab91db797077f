"""The virtual PLC's tags, and the `[plc]` table of a rig file that fits them."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from controller.errors import InputError
from controller.settings.units import LMH, M_PER_H, MBAR
from controller.signals import CHEMICAL_CLEAN, STANDBY, Authority, Clock, Command, Phase, Reading
from simulator.plants.base import DataSheet

DEVICE_ID = 1
NAMESPACE = "urn:mbrctl:sim"
_LARGEST_FLOAT32 = 3.4028234e38


class Tag(NamedTuple):
    """A Modbus register, high word first, and the OPC UA node of the same name."""

    register: int
    type: str
    unit: str | None = None
    si_per_unit: float = 1.0

    def fit(self, value: float) -> float:
        """`value` as this tag's type can hold it."""
        if self.type == "uint16":
            return int(value)
        overflows = self.type == "float32" and abs(value) > _LARGEST_FLOAT32
        return math.copysign(math.inf, value) if overflows else float(value)


INPUTS = {
    "tmp": Tag(0, "float32", "mbar", MBAR),
    "flux": Tag(2, "float32", "LMH", LMH),
    "temperature": Tag(4, "float32", "degC"),
    "gas": Tag(6, "float32", "m/h", M_PER_H),
    "phase": Tag(8, "uint16"),
    "remote": Tag(9, "uint16"),
    "clock": Tag(10, "float64", "s"),
    "permit": Tag(14, "uint16"),
    "counter": Tag(15, "uint16"),
}
"""Those that every `plc_table` maps."""
ALL_INPUTS = INPUTS | {
    "level": Tag(16, "float32", "m"),
    "chemical_cleaning": Tag(18, "uint16"),
    "step": Tag(19, "uint16"),
    "demand": Tag(20, "float32", "LMH", LMH),
    "pump_power": Tag(22, "float32", "W"),
    "blower_power": Tag(24, "float32", "W"),
}
OUTPUTS = {
    "command": Tag(0, "uint16"),
    "flux_setpoint": Tag(1, "float32", "LMH", LMH),
    "gas_setpoint": Tag(3, "float32", "m/h", M_PER_H),
    "heartbeat": Tag(5, "uint16"),
    "filter_time_setpoint": Tag(6, "float32", "s"),
    "clean_time_setpoint": Tag(8, "float32", "s"),
    "chemical_clean": Tag(10, "uint16"),
    "relax_time_setpoint": Tag(11, "float32", "s"),
    "backwash_every_setpoint": Tag(13, "uint16"),
}
TAGS = ALL_INPUTS | OUTPUTS
_WRITTEN = {
    Authority.OBSERVE: (),
    Authority.SETPOINTS: (
        "filter_time_setpoint",
        "clean_time_setpoint",
        "gas_setpoint",
        "heartbeat",
    ),
    Authority.COMMAND: ("command", "flux_setpoint", "gas_setpoint", "heartbeat"),
}
_PHASES: dict[float | None, Phase] = {phase.value: phase for phase in Phase}


def step_codes(sheet: DataSheet) -> dict[str, int]:
    """The codes of the tag `step`: those of the phases, and then further ones."""
    extras = (name for name, _, _ in sheet.extra_steps)
    names = (*(phase.label for phase in Phase), STANDBY, CHEMICAL_CLEAN, *extras)
    return {name: code for code, name in enumerate(names)}


def input_values(image: Reading, sheet: DataSheet) -> dict[str, float]:
    """Each input tag, in its own unit."""
    step = CHEMICAL_CLEAN if image.chemical_cleaning else image.step
    si_values = {
        "tmp": image.tmp_pa,
        "flux": image.flux_m_s,
        "temperature": image.temperature_c,
        "gas": image.gas_m_s,
        "phase": image.phase,
        "remote": image.remote,
        "clock": image.clock_s,
        "permit": not image.held_by,
        "counter": image.counter,
        "level": math.nan if image.level_m is None else image.level_m,
        "chemical_cleaning": image.chemical_cleaning,
        "step": step_codes(sheet)[step] if step else image.phase,
        "demand": image.demand_m_s,
        "pump_power": (image.pump_power_w_m2 or 0.0) * sheet.area_m2,
        "blower_power": (image.blower_power_w_m2 or 0.0) * sheet.area_m2,
    }
    return {
        name: tag.fit((si_values[name] or 0) / tag.si_per_unit) for name, tag in ALL_INPUTS.items()
    }


def command_of(written: Mapping[str, float]) -> Command:
    """What these output tags ask for. An unknown phase code asks for nothing."""
    si_values = {name: value * OUTPUTS[name].si_per_unit for name, value in written.items()}
    every = written.get("backwash_every_setpoint")
    return Command(
        phase=_PHASES.get(written.get("command")),
        flux_m_s=si_values.get("flux_setpoint"),
        gas_m_s=si_values.get("gas_setpoint"),
        filter_time_s=si_values.get("filter_time_setpoint"),
        clean_time_s=si_values.get("clean_time_setpoint"),
        heartbeat=int(written["heartbeat"]) if "heartbeat" in written else None,
        relax_time_s=si_values.get("relax_time_setpoint"),
        backwash_every=None if every is None else int(every),
        chemical_clean=bool(written["chemical_clean"]) if "chemical_clean" in written else None,
    )


def plc_table(
    url: str,
    authority: Authority | str = Authority.OBSERVE,
    clock: Clock | str = Clock.WALL,
    also: Iterable[str] = (),
    codes: Mapping[str, int] | None = None,
) -> dict[str, Any]:
    """The `[plc]` table, with its tags, for a virtual PLC at `url` on either protocol.

    It maps the usual tags, and `also` these. With `codes`, the phase is read from the tag `step`.
    """
    tags: dict[str, dict[str, Any]] = {}
    for name in (*INPUTS, *_WRITTEN[Authority(authority)], *also):
        if name not in TAGS:
            raise InputError(f"the virtual PLC has no tag {name!r}; it has {', '.join(TAGS)}")
        source = "step" if codes and name == "phase" else name
        tag = TAGS[source]
        if url.startswith("opc.tcp:"):
            tags[name] = {"address": f"nsu={NAMESPACE};s={source}"}
        else:
            table = "ir" if name in ALL_INPUTS else "hr"
            tags[name] = {"address": f"{table}:{tag.register}", "type": tag.type}
        if tag.unit:
            tags[name]["unit"] = tag.unit
    if codes:
        tags["phase"]["codes"] = dict(codes)
    return {"url": url, "authority": str(authority), "clock": str(clock), "tags": tags}


def plc_table_for(
    sheet: DataSheet, url: str, authority: str, clock: str, also: Iterable[str] = ()
) -> dict[str, Any]:
    """Likewise, with the level, meters and steps that this data sheet gives its PLC."""
    own = (*sheet.meters, *(("level",) if sheet.tank else ()))
    codes = step_codes(sheet) if sheet.tank or sheet.extra_steps else None
    return plc_table(url, authority, clock, (*own, *also), codes)
