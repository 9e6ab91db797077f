"""`mbrctl check`."""

from typing import TYPE_CHECKING

from controller.errors import MbrctlError
from mbrctl.commands.options import RigPath

if TYPE_CHECKING:
    from mbrctl.rigfile import Rig


def check(path: RigPath) -> None:
    """Show each tag raw and converted, and point out likely mistakes. Nothing is written."""
    import asyncio

    from mbrctl.commissioning.columns import print_columns, printable
    from mbrctl.commissioning.findings import examine
    from mbrctl.commissioning.survey import take_survey
    from mbrctl.rigfile import load_rig

    rig = load_rig(path)
    findings = examine(rig, asyncio.run(take_survey(rig)))
    print_columns([[*row[:-1], _in_display_units(rig, row)] for row in findings.rows])
    lines = [
        "",
        *(f"error: {name}: {cause}" for name, cause in findings.errors.items()),
        *(f"warning: {warning}" for warning in findings.warnings),
        *(f"note: {note}" for note in findings.notes),
    ]
    if not (findings.errors or findings.warnings):
        lines.append(
            "Every tag reads, and is plausible. Compare the values with the PLC's display."
        )
    print("\n".join(map(printable, lines)), flush=True)
    if findings.errors:
        raise MbrctlError(printable(f"these tags cannot be used: {', '.join(findings.errors)}"))


def _in_display_units(rig: "Rig", row: list[str]) -> str:
    """A user's own tag keeps its unit."""
    return row[-1] if row[0] in rig.require_plc().extra_units else rig.display.text(row[-1])
