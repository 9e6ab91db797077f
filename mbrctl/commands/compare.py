import json
from pathlib import Path
from typing import Annotated

import typer

from controller.errors import InputError
from controller.settings.units import DAY, HOUR
from mbrctl.commands.options import AsJson, Duration, parse_duration
from mbrctl.commands.sim import FlawNames

_PAPER_DURATIONS_S = {"benyahia": 2 * HOUR}


def compare(
    plant: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="ellouze, benyahia, pimentel, pilot, field, or fitted: the rig file's [model].",
        ),
    ] = None,
    rig: Annotated[
        Path | None,
        typer.Option(metavar="RIG.toml", help="Take the policy and limits from this file."),
    ] = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(metavar="KIND", help="Also run this policy. May be repeated."),
    ] = None,
    seed: Annotated[
        int, typer.Option(help="Draws the sensor noise, and the pilot or field plant.")
    ] = 0,
    duration: Duration = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write a page with plots.")
    ] = None,
    as_json: AsJson = False,
    flaws: FlawNames = None,
) -> None:
    """Run policies and tuned baselines on one simulated plant."""
    from mbrctl.studies.comparison import contest, display
    from mbrctl.studies.comparison.entrants import FITTED, entrants
    from mbrctl.studies.output import write_text
    from simulator.flaws import Flaws

    duration_s = parse_duration("--for", duration) or _PAPER_DURATIONS_S.get(plant or "", DAY)
    chosen = Flaws.named(*flaws) if flaws else None
    new_plant, rigs = entrants(plant, rig, policy or [], seed, chosen)
    if duration_s < 10 * rigs[0].rig.period:
        raise InputError("--for must last at least ten periods of the rig")
    comparison = contest.compare(plant or FITTED, rigs, new_plant, duration_s, seed)
    if as_json:
        print(json.dumps(comparison.as_json(), indent=2))
    else:
        display.print_table(comparison)
    if out:
        write_text(out, [display.render_page(comparison)], [rig] if rig else [])
