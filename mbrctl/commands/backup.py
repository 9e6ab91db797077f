"""`mbrctl backup`."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from controller.errors import InputError
from mbrctl.commands.options import RigPath


def backup(
    rig_path: RigPath,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A new file. [default: the rig's name and the time]"),
    ] = None,
) -> None:
    """Copy the whole database that holds the rig's history. It is safe while the rig runs."""
    from controller.history.backup import back_up
    from mbrctl.rigfile import load_rig
    from mbrctl.studies.output import replacing
    from mbrctl.studies.stored import history_files, open_history

    rig = load_rig(rig_path)
    suffix = "dump" if rig.history.server else "db"
    out = out or Path(f"{rig.file_stem}.{datetime.now(UTC):%Y%m%dT%H%M%SZ}.{suffix}")
    with replacing(out, [rig_path, *history_files(rig)]) as draft:
        if out.exists() and out.stat().st_size:  # it may be the only good copy, or another rig's
            raise InputError(f"{out} exists, and a backup never replaces a file; name a new one")
        with open_history(rig) as reader:
            back_up(reader.database, draft)
    print(out)
