"""`mbrctl init`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.errors import InputError
from mbrctl.commissioning.rig_kinds import DEFAULT_KIND, RIG_KINDS


def init(
    path: Annotated[Path, typer.Argument(metavar="RIG.toml", help="The file to make.")] = Path(
        "rig.toml"
    ),
    url: Annotated[
        str,
        typer.Option(
            "--url",
            metavar="URL",
            help="The PLC: modbus://HOST:PORT, opc.tcp://HOST:PORT, modbus-rtu://SERIAL_PORT "
            "or modbus-rtu-tcp://HOST:PORT.",
        ),
    ] = "modbus://127.0.0.1:5020",
    kind: Annotated[
        str,
        typer.Option("--kind", metavar="KIND", help=f"The kind of rig: {', '.join(RIG_KINDS)}."),
    ] = DEFAULT_KIND,
) -> None:
    """Write a commented rig file that only observes. An existing file is never replaced."""
    from controller.settings.tables import suggestion
    from drivers.endpoint import Endpoint
    from mbrctl.commissioning.columns import printable
    from mbrctl.commissioning.new_file import create_file
    from mbrctl.commissioning.template import rig_file_text

    try:
        endpoint = Endpoint.parse(url)
    except ValueError as error:
        raise InputError(f"--url {error}") from None
    if kind not in RIG_KINDS:
        raise InputError(f"--kind {kind!r} is no kind of rig; {suggestion(kind, RIG_KINDS)}")
    name = "".join(filter(str.isprintable, path.stem))[:100] or "rig"
    create_file(path, rig_file_text(name, endpoint, RIG_KINDS[kind]).encode())
    print(printable(f"Wrote {path}. Edit [rig] and [plc], then run: mbrctl check {path}"))
    print(
        "To change settings or acknowledge a trip in the console, you will need a token. "
        "The file's [api] section says how to make one."
    )
