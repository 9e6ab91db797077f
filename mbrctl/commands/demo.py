from enum import StrEnum
from typing import Annotated

import typer

from mbrctl.commands.options import Duration, parse_duration
from mbrctl.commands.sim import FlawNames


class Protocol(StrEnum):
    MODBUS = "modbus"
    OPCUA = "opcua"


def demo(
    protocol: Annotated[
        Protocol, typer.Option(help="How service and simulator talk.")
    ] = Protocol.MODBUS,
    plant: Annotated[
        str, typer.Option(metavar="NAME", help="ellouze, benyahia, pimentel, pilot or field.")
    ] = "field",
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The page's port, on loopback.")
    ] = 8000,
    speed: Annotated[float, typer.Option(help="Plant seconds for each real second.")] = 60.0,
    duration: Duration = None,
    flaws: FlawNames = None,
) -> None:
    """Run the service against a simulated rig, sped up, over a real socket."""
    from mbrctl.service.demo import run_demo
    from mbrctl.service.stopping import run_until_stopped

    duration_s = parse_duration("--for", duration)
    names = ",".join(flaws) if flaws else None
    run_until_stopped(lambda stop: run_demo(plant, protocol, port, speed, duration_s, stop, names))
