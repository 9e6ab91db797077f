"""The ledger of chemical cleans, from logs or from a history, and as a table."""

from collections import deque
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from controller.analysis.ledger import Ledger, LedgerBook
from controller.live.checkpoint import saved_outlook
from controller.settings.display import DisplaySettings
from mbrctl.rigfile import Rig
from mbrctl.studies.replay import Replay
from mbrctl.studies.sources import load_series
from mbrctl.studies.stored import open_history
from mbrctl.wiring import make_controller

_COLUMNS = {
    "time": ("Time", "{}"),
    "kind": ("Kind", "{}"),
    "source": ("Source", "{}"),
    "chemical": ("Chemical", "{}"),
    "dose_mg_l_h": ("Dose mg/L*h", "{:.0f}"),
    "out_of_service_min": ("Out min", "{:.0f}"),
    "permeability_before_lmh_bar": ("Before LMH/bar", "{:.0f}"),
    "permeability_after_lmh_bar": ("After LMH/bar", "{:.0f}"),
    "recovery": ("Recovered", "{:.0%}"),
    "cost": ("Cost", "{:.2f}"),
}
HEADINGS = [heading for heading, _ in _COLUMNS.values()]


def ledger_of_logs(rig: Rig, paths: Sequence[Path]) -> Ledger:
    replay = Replay(rig, load_series(rig, paths)[0])
    deque(replay, maxlen=0)
    return replay.ledger()


def ledger_of_history(rig: Rig, checkpoint: Any) -> Ledger:
    """The outlook is as the service last saved it."""
    with open_history(rig) as reader:
        return LedgerBook(reader, rig).ledger(saved_outlook(make_controller(rig), checkpoint))


def cells(clean: dict[str, Any], display: DisplaySettings) -> list[str]:
    def cell(value: Any, heading: str, form: str) -> str:
        unit = display.unit_in(heading)
        return f"{unit.of(value):.3g}" if unit.scale != 1.0 else form.format(value)

    if display.timezone:
        local = display.local(datetime.fromisoformat(clean["time"]).timestamp())
        clean = clean | {"time": local.isoformat(timespec="seconds")}
    return [
        "-" if clean[key] is None else cell(clean[key], *column) for key, column in _COLUMNS.items()
    ]


def print_ledger(shown: dict[str, Any], display: DisplaySettings) -> None:
    print(*map(display.text, shown["findings"]), sep="\n")
    if not shown["cleans"]:
        return
    table = Table(
        *("\n".join(display.text(each).split(" ", 1)) for each in HEADINGS),
        box=None,
        pad_edge=False,
    )
    for clean in shown["cleans"]:
        table.add_row(
            *(Text("".join(filter(str.isprintable, cell))) for cell in cells(clean, display))
        )
    console = Console()
    console.width = max(console.width, 120)
    console.print("", table)
