"""The live service: PLC, loop, history, checkpoint and API, wired together."""

import asyncio
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial

from api.server import ApiServer
from controller.analysis.forecast.live import LiveForecast
from controller.errors import MbrctlError
from controller.history.reader import HistoryReader
from controller.history.writer import HistoryWriter
from controller.live.clocks import PACERS
from controller.live.loop import ControlLoop
from controller.records import AlarmId, Event, EventKind, Record
from drivers.connect import make_driver
from mbrctl.rigfile import Rig
from mbrctl.service import systemd
from mbrctl.service.checkpoint_file import CheckpointFile
from mbrctl.service.console_log import background_output, log_events, print_cycle
from mbrctl.service.instance import sole_instance
from mbrctl.service.interpreter import collect_after_tick, prompt_interpreter
from mbrctl.wiring import make_controller

_FIRST_CONTACT_S = 30.0


async def serve(
    rig: Rig,
    stop: asyncio.Event,
    duration_s: float | None = None,
    on_record: Callable[[Record], None] | None = None,
    *,
    fresh: bool = False,
    token: str | None = None,
    on_ready: Callable[[str], None] | None = None,
) -> None:
    """Run until `stop` is set or `duration_s` of plant time has passed, printing each cycle.

    `on_record` is called in every tick, so it must not block. `on_ready` gets the page's address.
    `fresh` ignores the checkpoint, and `token` replaces the one in the environment or token file.
    """
    plc, name = rig.require_plc(), rig.rig.name
    controller = make_controller(rig, plc.authority)
    driver = make_driver(plc, rig.rig, rig.folder)
    with ExitStack() as parts:
        parts.enter_context(sole_instance(rig))
        defer = parts.enter_context(background_output())
        writer = HistoryWriter(rig.history, name, rig.folder)
        writer.start()
        parts.callback(writer.close)
        checkpoint = CheckpointFile(rig, controller)
        checkpoint.start(resume=not fresh)
        parts.callback(checkpoint.close)
        contact = _FirstContact(stop, gives_up=duration_s is not None)

        def publish(record: Record) -> None:
            writer.add(record)
            checkpoint.publish(record)
            api.publish(record)
            contact.publish(record)
            if record.events:
                log_events(record)
            if record.cycle:
                defer(partial(print_cycle, record.cycle))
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
        )
        reader = parts.enter_context(closing(HistoryReader(rig.history, name, rig.folder)))
        forecast = parts.enter_context(closing(LiveForecast(reader, rig)))
        api = parts.enter_context(
            closing(ApiServer(rig.api, rig.folder, loop, reader, writer, forecast, token))
        )
        api.start()
        forecast.start()
        started = f"Started {rig.policy.kind} with {plc.authority} authority, at {api.url}."
        controller.events.append(Event(time.time(), EventKind.SERVICE, started))
        if on_ready:
            on_ready(api.url)
        await _run(loop, stop, duration_s, rig.rig.period)
    if contact.failure and (contact.gave_up or not stop.is_set()):
        raise MbrctlError(f"the PLC never answered: {contact.failure}")


async def _run(
    loop: ControlLoop, stop: asyncio.Event, duration_s: float | None, period_s: float
) -> None:
    watchdog = asyncio.create_task(systemd.feed_watchdog(loop.stats, period_s))
    try:
        with prompt_interpreter():
            systemd.notify("READY=1")
            await loop.run(stop, duration_s)
    finally:
        systemd.notify("STOPPING=1")
        watchdog.cancel()
        await asyncio.wait([watchdog])


class _FirstContact:
    """A service waits for its PLC for ever, but a run of limited length gives up."""

    def __init__(self, stop: asyncio.Event, gives_up: bool) -> None:
        self.failure: str | None = None
        self.gave_up = False
        self._stop, self._waiting = stop, gives_up
        self._deadline_s = time.monotonic() + _FIRST_CONTACT_S

    def publish(self, record: Record) -> None:
        if not self._waiting:
            return
        self._waiting = not record.connected
        self.failure = record.faults.get("link") if self._waiting else None
        if self._waiting and time.monotonic() > self._deadline_s:
            self.gave_up = True
            self._stop.set()
