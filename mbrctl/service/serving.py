"""The live service: PLC, loop, history, checkpoint and API, wired together."""

import asyncio
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

from api.server import ApiServer
from controller.analysis.forecast.live import LiveForecast
from controller.history.reader import HistoryReader
from controller.history.writer import HistoryWriter
from controller.live.clocks import PACERS
from controller.live.loop import ControlLoop
from controller.records import AlarmId, Event, EventKind, ExperimentKind, Record
from drivers.connect import make_driver
from mbrctl.rigfile import Rig
from mbrctl.service import systemd
from mbrctl.service.acknowledgement import taking_acknowledgements
from mbrctl.service.calibrator import Calibrator
from mbrctl.service.checkpoint_file import CheckpointFile
from mbrctl.service.console_log import (
    background_output,
    log_advice,
    log_events,
    print_cycle,
    use_zone_in_log,
)
from mbrctl.service.first_contact import FirstContact
from mbrctl.service.instance import sole_instance
from mbrctl.service.interpreter import collect_after_tick, prompt_interpreter
from mbrctl.service.stall import ending_on_stall
from mbrctl.service.state_files import StateFiles
from mbrctl.wiring import make_controller

_TIMEOUTS_IN_A_STAGE = 8  # requests of a handshake, or of a tick, each answered at the last moment


async def serve(
    rig: Rig,
    stop: asyncio.Event,
    duration_s: float | None = None,
    on_record: Callable[[Record], None] | None = None,
    *,
    fresh: bool = False,
    rig_path: Path | None = None,
    token: str | None = None,
    on_ready: Callable[[str], None] | None = None,
    experiment: ExperimentKind | None = None,
) -> None:
    """Run until `stop` is set or `duration_s` of plant time has passed, printing each cycle.

    `on_record` is called in every tick, so it must not block. `on_ready` gets the page's address.
    `fresh` ignores the checkpoint, and `token` replaces the one in the environment or token file.
    `experiment` begins as soon as it can, and no cycles are printed then.
    """
    plc, name = rig.require_plc(), rig.rig.name
    controller = make_controller(rig, plc.authority)
    driver = make_driver(plc, rig, rig.folder)
    files = StateFiles.of(rig, rig_path)
    with ExitStack() as parts:
        parts.enter_context(sole_instance(rig))
        use_zone_in_log(rig.display)
        defer = parts.enter_context(background_output())
        writer = HistoryWriter(rig.history, name, rig.folder, plc.extra_units)
        writer.start()
        parts.callback(writer.close)
        checkpoint = CheckpointFile(files, controller, plc.url)
        checkpoint.start(resume=not fresh)
        parts.callback(checkpoint.close)
        contact = FirstContact(stop, gives_up=bool(duration_s or experiment))

        def publish(record: Record) -> None:
            writer.add(record)
            checkpoint.publish(record)
            api.publish(record)
            contact.publish(record)
            calibrator.publish(record)
            if record.events:
                log_events(record, rig.display)
            if record.cycle and not experiment:
                defer(partial(print_cycle, record.cycle, rig.display))
                log_advice(record, rig.display)
            if on_record:
                on_record(record)

        def conditions() -> dict[AlarmId, str]:
            problems = ((AlarmId.HISTORY, writer.problem), (AlarmId.CHECKPOINT, checkpoint.problem))
            return {alarm: problem for alarm, problem in problems if problem}

        loop = ControlLoop(
            controller,
            driver,
            PACERS[plc.clock](rig.rig.period),
            [publish, collect_after_tick],
            conditions,
            _TIMEOUTS_IN_A_STAGE * (plc.connect_timeout_s + plc.timeout),
        )
        calibrator = parts.enter_context(closing(Calibrator(rig, loop.submit)))
        controller.experiments.fits_models = True
        if experiment:
            controller.experiments.start(experiment, is_alone=True)
        reader = parts.enter_context(closing(HistoryReader(rig.history, name, rig.folder)))
        forecast = parts.enter_context(closing(LiveForecast(reader, rig)))
        api = parts.enter_context(
            closing(
                ApiServer(
                    rig.api,
                    rig.folder,
                    loop,
                    reader,
                    writer,
                    forecast,
                    token,
                    plc.extra_units,
                    rig.display,
                )
            )
        )
        parts.enter_context(taking_acknowledgements(files.acknowledgement, loop))
        api.start()
        forecast.start()
        started = f"Started {rig.policy.kind} with {plc.authority} authority, at {api.url}."
        controller.events.append(Event(time.time(), EventKind.SERVICE, started))
        if on_ready:
            on_ready(api.url)
        await _run(loop, stop, duration_s, rig.rig.period)
    contact.judge()


async def _run(
    loop: ControlLoop, stop: asyncio.Event, duration_s: float | None, period_s: float
) -> None:
    watchdog = asyncio.create_task(systemd.feed_watchdog(loop.stats, period_s))
    try:
        with prompt_interpreter(), ending_on_stall(loop.stats, period_s, stop):
            systemd.notify("READY=1")
            await loop.run(stop, duration_s)
    finally:
        systemd.notify("STOPPING=1")
        watchdog.cancel()
        await asyncio.wait([watchdog])
