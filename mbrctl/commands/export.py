"""`mbrctl export`."""

import logging
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Literal

import typer

from controller.errors import InputError
from mbrctl.commands.options import RigPath

logger = logging.getLogger(__name__)

_TIME_HELP = "ISO 8601, such as 2026-03-01T08:00; UTC unless it has an offset."


def export(
    rig_path: RigPath,
    out: Annotated[
        Path, typer.Option(metavar="FILE.csv", help="The file to write, or - for standard output.")
    ],
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help=f"The first time. {_TIME_HELP}")
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="The end, which is left out.")
    ] = None,
    table: Annotated[
        Literal["samples", "cycles", "events", "experiments", "days"],
        typer.Option(help="What to write."),
    ] = "samples",
) -> None:
    """Write the rig's history as CSV. It is safe while the rig runs."""
    from controller.analysis.days import DayBook, days_csv
    from controller.analysis.experiment_log import results_csv, stored_results
    from controller.analysis.ledger import LedgerBook
    from controller.history.csv_format import CHUNK_ROWS
    from controller.history.ranges import Period
    from controller.records import Outlook
    from mbrctl.rigfile import load_rig
    from mbrctl.studies.output import write_text
    from mbrctl.studies.progress import with_progress
    from mbrctl.studies.stored import history_files, open_history

    start_s, end_s = _parse_time("--from", start), _parse_time("--to", end)
    if start_s is not None and end_s is not None and start_s >= end_s:
        raise InputError(f"--from {start} is not before --to {end}; the end is left out")
    rig = load_rig(rig_path)
    with open_history(rig) as reader:
        if table == "experiments":
            found = stored_results(reader, start_s, end_s)
            chunks = results_csv(found)
        elif table == "days":
            ledger = LedgerBook(reader, rig).ledger(Outlook(0.0))
            found = DayBook(reader, rig, rig.display).days(ledger, None, Period.of(start_s, end_s))
            chunks = days_csv(found)
        else:
            found = getattr(reader, table)(start_s, end_s, limit=1).items
            chunks = reader.csv(start_s, end_s, table)
        if not found:
            hint = " A time with no offset, such as -07:00, is in UTC." if start or end else ""
            logger.warning(
                "There are no %s in that range; only the header is written.%s", table, hint
            )
        elif table == "samples":
            total = reader.count(start_s, end_s) // CHUNK_ROWS + 2
            chunks = with_progress(chunks, total, "Exporting")
        write_text(out, chunks, [rig_path, *history_files(rig)])


def _parse_time(flag: str, text: str | None) -> float | None:
    if text is None:
        return None
    try:
        time = datetime.fromisoformat(text.strip().upper())
    except ValueError:
        raise InputError(f"{flag}: {text!r} is not a time; use {_TIME_HELP}") from None
    return time.replace(tzinfo=time.tzinfo or UTC).timestamp()
