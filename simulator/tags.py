"""The virtual PLC's tags, and the `[plc]` table of a rig file that fits them."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from controller.settings.units import LMH, M_PER_H, MBAR
from controller.signals import Authority, Clock, Command, Phase, Reading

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
OUTPUTS = {
    "command": Tag(0, "uint16"),
    "flux_setpoint": Tag(1, "float32", "LMH", LMH),
    "gas_setpoint": Tag(3, "float32", "m/h", M_PER_H),
    "heartbeat": Tag(5, "uint16"),
    "filter_time_setpoint": Tag(6, "float32", "s"),
    "clean_time_setpoint": Tag(8, "float32", "s"),
}
TAGS = INPUTS | OUTPUTS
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


def input_values(image: Reading) -> dict[str, float]:
    """Each input tag, in its own unit."""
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
    }
    return {name: tag.fit((si_values[name] or 0) / tag.si_per_unit) for name, tag in INPUTS.items()}


def command_of(written: Mapping[str, float]) -> Command:
    """What these output tags ask for. An unknown phase code asks for nothing."""
    si_values = {name: value * OUTPUTS[name].si_per_unit for name, value in written.items()}
    return Command(
        phase=_PHASES.get(written.get("command")),
        flux_m_s=si_values.get("flux_setpoint"),
        gas_m_s=si_values.get("gas_setpoint"),
        filter_time_s=si_values.get("filter_time_setpoint"),
        clean_time_s=si_values.get("clean_time_setpoint"),
        heartbeat=int(written["heartbeat"]) if "heartbeat" in written else None,
    )


def plc_table(
    url: str, authority: Authority | str = Authority.OBSERVE, clock: Clock | str = Clock.WALL
) -> dict[str, Any]:
    """The `[plc]` table, with its tags, for a virtual PLC at `url` on either protocol."""
    tags = {}
    for name in (*INPUTS, *_WRITTEN[Authority(authority)]):
        tag = TAGS[name]
        if url.startswith("opc.tcp:"):
            tags[name] = {"address": f"nsu={NAMESPACE};s={name}"}
        else:
            table = "ir" if name in INPUTS else "hr"
            tags[name] = {"address": f"{table}:{tag.register}", "type": tag.type}
        if tag.unit:
            tags[name]["unit"] = tag.unit
    return {"url": url, "authority": str(authority), "clock": str(clock), "tags": tags}
