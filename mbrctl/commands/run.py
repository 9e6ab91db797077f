from typing import Annotated

import typer

from mbrctl.commands.options import Duration, RigPath, parse_duration


def run(
    rig_path: RigPath,
    duration: Duration = None,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Forget the saved trips, stop, batch and estimate.")
    ] = False,
) -> None:
    """Supervise a rig: read its PLC, decide, keep the history and serve the page."""
    from mbrctl.rigfile import load_rig

    duration_s, rig = parse_duration("--for", duration), load_rig(rig_path)

    from mbrctl.service.serving import serve
    from mbrctl.service.stopping import run_until_stopped

    run_until_stopped(lambda stop: serve(rig, stop, duration_s, fresh=fresh, rig_path=rig_path))
