"""`mbrctl sim`."""

import logging
import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from controller.errors import InputError
from controller.settings.address import Address
from mbrctl.commands.options import parse_duration

if TYPE_CHECKING:
    from simulator.plants.base import DataSheet

_USUAL_ADDRESS = "127.0.0.1:5020"

FlawNames = Annotated[
    list[str] | None,
    Option(
        "--flaw",
        metavar="NAME[=SIZE]",
        help='In place of the plant\'s own: all, none, droop, "tmp-damping=5 s" and so on. '
        "May be repeated.",
    ),
]


def sim(
    plant: Annotated[
        str, Option(metavar="NAME", help="ellouze, benyahia, pimentel, pilot or field.")
    ] = "ellouze",
    modbus: Annotated[
        str | None,
        Option(
            metavar="HOST:PORT",
            help=f"Serve Modbus TCP. The default is {_USUAL_ADDRESS}, unless --opcua is given.",
        ),
    ] = None,
    opcua: Annotated[str | None, Option(metavar="HOST:PORT", help="Serve OPC UA.")] = None,
    speed: Annotated[
        float | None, Option(metavar="N", help="Run N times as fast as real time.")
    ] = None,
    lockstep: Annotated[
        bool, Option("--lockstep", help="Advance one period each time the heartbeat changes.")
    ] = False,
    period: Annotated[
        str, Option(metavar="DURATION", help="The step in lockstep, and else the longest scan.")
    ] = "1 s",
    seed: Annotated[
        int, Option(metavar="N", min=0, help="Seeds the noise, and picks the pilot or field plant.")
    ] = 0,
    noise: Annotated[
        float, Option(metavar="FACTOR", help="Multiply all sensor noise; 0 turns it off.")
    ] = 1.0,
    tmp_noise: Annotated[
        str | None,
        Option(metavar="PRESSURE", help='The standard deviation of TMP, such as "0.5 mbar".'),
    ] = None,
    flux_noise: Annotated[
        str | None, Option(metavar="FLUX", help='That of flux, such as "0.1 LMH".')
    ] = None,
    local: Annotated[
        bool, Option("--local", help="Set the selector to local: no command is obeyed.")
    ] = False,
    scenario: Annotated[
        Path | None, Option(metavar="FILE.toml", help="Timed faults and disturbances.")
    ] = None,
    strict: Annotated[
        bool, Option("--strict", help="Refuse what a Siemens server refuses.")
    ] = False,
    flaws: FlawNames = None,
    tank: Annotated[bool, Option(help="Whether a field plant draws from its tank.")] = True,
    pulsed_air: Annotated[
        bool | None,
        Option("--pulsed-air/--steady-air", help="For a field plant; by default the seed picks."),
    ] = None,
    follow_inflow: Annotated[
        bool, Option("--follow-inflow", help="The PLC sets the flux by the tank's level.")
    ] = False,
    backwash_every: Annotated[
        int, Option(metavar="N", min=1, help="The PLC's timer relaxes between its backwashes.")
    ] = 1,
    steps: Annotated[
        list[str] | None,
        Option(
            "--step",
            metavar="NAME,DURATION[,N]",
            help='A pause after every Nth cleaning, such as "venting,20 s,10". May be repeated.',
        ),
    ] = None,
) -> None:
    """Serve a simulated plant behind a virtual PLC, until Ctrl-C."""
    import asyncio

    from mbrctl.service.stopping import run_until_stopped
    from mbrctl.simulated.testing import load_scenario
    from simulator.plants.catalog import make_plant
    from simulator.plc import VirtualPlc
    from simulator.server import serve_plc

    if lockstep and speed is not None:
        raise InputError(
            "give --speed or --lockstep, not both: in lockstep the client sets the pace"
        )
    if modbus is None and opcua is None:
        modbus = _USUAL_ADDRESS
    names = ",".join(flaws) if flaws else None
    membrane = make_plant(plant, seed, names, tank=tank, pulsed_air=pulsed_air)
    membrane.sheet = replace(
        _with_noise(membrane.sheet, noise, tmp_noise, flux_noise),
        follows_inflow=follow_inflow,
        backwash_every=backwash_every,
        extra_steps=tuple(map(_extra_step, steps or ())),
    )
    plc = VirtualPlc(membrane, seed, load_scenario(scenario) if scenario else None)
    plc.remote = not local
    serving = serve_plc(
        plc,
        _address("--modbus", modbus),
        _address("--opcua", opcua),
        speed=1.0 if speed is None else speed,
        lockstep=lockstep,
        period_s=parse_duration("--period", period) or 0.0,
        strict=strict,
    )
    pace = "in lockstep" if lockstep else f"at speed {speed:g}" if speed else "in real time"

    async def serve(stop: asyncio.Event) -> None:
        async with serving as served:
            for url in filter(None, (served.modbus_url, served.opcua_url)):
                print(f"Serving the simulated plant {plant} {pace} at {url}", flush=True)
            await stop.wait()

    # It logs a dump of recent frames whenever a client hangs up before its reply.
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
    run_until_stopped(serve)


def _address(flag: str, text: str | None) -> Address | None:
    try:
        return None if text is None else Address.parse(text)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None


def _extra_step(text: str) -> tuple[str, float, int]:
    match [part.strip() for part in text.split(",")]:
        case [name, duration]:
            every = "1"
        case [name, duration, every] if every.isdecimal() and len(every) < 10:
            pass
        case _:
            raise InputError(f'--step: write it as "venting,20 s,10", not {text!r}')
    return name, parse_duration("--step", duration) or 0.0, int(every)


def _with_noise(
    sheet: "DataSheet", factor: float, tmp: str | None, flux: str | None
) -> "DataSheet":
    from controller.settings.quantities import FLUX, PRESSURE, Quantity

    def deviation(flag: str, text: str | None, quantity: Quantity, usual: float) -> float:
        try:
            parse = replace(quantity, sign="non-negative").parse
            return usual * factor if text is None else parse(text)
        except ValueError as error:
            raise InputError(f"{flag}: {error}") from None

    if not 0 <= factor < math.inf:
        raise InputError(f"--noise must be a finite factor from 0 up, not {factor:g}")
    return replace(
        sheet,
        tmp_noise_pa=deviation("--tmp-noise", tmp, PRESSURE, sheet.tmp_noise_pa),
        flux_noise_m_s=deviation("--flux-noise", flux, FLUX, sheet.flux_noise_m_s),
        temperature_noise_c=sheet.temperature_noise_c * factor,
    )
