"""What `mbrctl check` says of a rig file that loads, but leaves a part of it without effect."""

from collections.abc import Iterator

from drivers.tags import GAS_OFF
from mbrctl.rigfile import Rig


def omission_warnings(rig: Rig) -> Iterator[str]:
    plc = rig.require_plc()
    is_only_measured = "gas" in plc.tags and not plc.sets_gas
    if is_only_measured and rig.rig.gas is None:
        yield (
            "gas: with neither rig.gas nor a gas setpoint to compare it with, a failure of the air "
            "cannot be seen; give rig.gas"
        )
    if rig.blower and GAS_OFF not in plc.tags and not is_only_measured:
        yield (
            f"blower: mbrctl cannot pulse it without the tag {GAS_OFF}; map that tag, or "
            "remove [blower]"
        )


def omission_notes(rig: Rig) -> Iterator[str]:
    has_solids = rig.rig.solids or "solids" in rig.require_plc().tags
    if not (has_solids or rig.model.specific_cake_resistance):
        yield "Give the MLSS as rig.solids or a solids tag. Without it, no cake mass is shown."
