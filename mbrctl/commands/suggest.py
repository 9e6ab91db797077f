"""`mbrctl suggest`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.errors import InputError


def suggest(
    logs: Annotated[
        list[Path],
        typer.Argument(metavar="LOG...", help="A CSV, TSV, xlsx or lvm file. The first is used."),
    ],
    encoding: Annotated[
        str | None, typer.Option(help="The file's code page, if its headers come out garbled.")
    ] = None,
    sheet: Annotated[str | None, typer.Option(help="A workbook's sheet to look at.")] = None,
    area: Annotated[
        str | None,
        typer.Option(help='The membrane\'s area, such as "37 m^2". It makes a whole rig file.'),
    ] = None,
    train: Annotated[
        str | None, typer.Option(help="The number or letter of the train, if there are several.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="RIG.toml", help="Write it to a new file, too.")
    ] = None,
) -> None:
    """Print a [log] section or a whole rig file, guessed from a log's headers and values."""
    from controller.settings.rig import RigSettings
    from drivers.logs.files import read_table
    from drivers.logs.quality import LogQuality
    from drivers.logs.settings import LogSettings
    from drivers.logs.suggestion import Suggestion, quoted
    from mbrctl.studies.output import write_text

    log = logs[0]
    if out and area is None:
        raise InputError('a rig file needs the membrane\'s area; add it, as in --area "37 m^2"')
    if out and out.exists():
        raise InputError(f"{out} exists, and would be lost; choose another name")
    name = "".join(filter(str.isprintable, log.stem))[:100] or "rig"
    rig = None if area is None else RigSettings.parse({"name": name, "area": area}, "--area")
    settings = LogSettings.parse({"encoding": encoding, "sheet": sheet}, "the command line")
    quality = LogQuality()
    table = read_table(log, settings, quality)
    suggestion = Suggestion(table, settings, rig.area if rig else None, train)
    text, operation = suggestion.section(quality.notes), _OPERATION
    if held := suggestion.held_tmp():
        operation = _HELD.format(*held, 1.5 * held[0])
    if area is not None:
        text = f"[rig]\nname = {quoted(name)}\narea = {quoted(area)}\n{operation}\n\n{text}"
    if out and str(out) != "-":
        write_text(out, [text, "\n"], [log])
    typer.echo(text.encode())  # TOML is always UTF-8


_OPERATION = '# If the rig holds its TMP, add operation = "constant-tmp" and tmp = "200 mbar".'
_HELD = """\
operation = "constant-tmp"  # CHECK: TMP stays the same in this log, and the flow does not
tmp = "{0:.4g} {1}"

[limits]
tmp_max = "{2:.4g} {1}\""""
