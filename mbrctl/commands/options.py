"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from controller.errors import InputError

RigPath = Annotated[Path, typer.Argument(metavar="RIG.toml", help="The rig file.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Duration = Annotated[
    str | None,
    typer.Option(
        "--for", metavar="DURATION", help='Stop after this much plant time, such as "24 h".'
    ),
]
Logs = Annotated[
    list[Path] | None,
    typer.Argument(metavar="[LOG]...", help="Log files. Without any, the rig's history."),
]
ModelName = Annotated[
    str | None,
    typer.Option(help="ellouze, pimentel or benyahia. By default, the one that suits the log."),
]
Train = Annotated[
    str | None,
    typer.Option(metavar="DURATION", help='How much to fit, such as "20 d"; else two thirds.'),
]


def parse_duration(flag: str, text: str | None) -> float | None:
    """The seconds in the value of `flag`, such as "24 h"."""
    from controller.settings.quantities import DURATION

    try:
        return None if text is None else DURATION.parse(text)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None
