"""The asyncio loop around the step: read, step, write, publish, on fixed deadlines."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future

from controller.errors import LinkError
from controller.live.clocks import LoopStats, WallPacer
from controller.live.operator import handle
from controller.live.overview import overview_of
from controller.live.requests import Outcome, Request, Verdict
from controller.records import AlarmId, Causes, Overview, Record
from controller.signals import Command, Driver, Reading
from controller.step import Controller

logger = logging.getLogger(__name__)

_NOT_HANDED_BACK = (
    "The last write failed, so the command before it stands until the PLC's watchdog acts: %s"
)
_MOST_WAITING_REQUESTS = 32
_OVERVIEW_INTERVAL_S = 1.0


def parting_command(controller: Controller) -> Command | None:
    """The last write of a clean stop. It passes the guard and the authority like any other."""
    safe = controller.guard.setpoints(controller.orders.parting())
    return controller.mandate.parting(safe._replace(chemical_clean=controller.maintenance.at_rest))


class ControlLoop:
    """Runs one controller against one PLC.

    Other threads may read `latest`, `overview` and `stats`, and call `submit`. Each of `sinks`
    gets every record, and `conditions` names what is wrong outside the step, such as a full
    disk. Both are called in the tick, so neither may block. `longest_wait_s` is the most that
    the driver's timeouts let one tick take.
    """

    def __init__(
        self,
        controller: Controller,
        driver: Driver,
        pacer: WallPacer,
        sinks: Sequence[Callable[[Record], None]] = (),
        conditions: Callable[[], Causes] = dict,
        longest_wait_s: float = 0.0,
    ) -> None:
        self.controller = controller
        self.latest: Record | None = None
        self.overview: Overview = overview_of(controller)
        self.stats = LoopStats()
        self._driver = driver
        self._pacer = pacer
        self._sinks = sinks
        self._longest_wait_s = longest_wait_s
        self._conditions = conditions
        self._requests: deque[tuple[Request, Future[Verdict]]] = deque()
        self._write_error: str | None = None
        self._overview_due_s = 0.0

    def submit(self, request: Request) -> Future[Verdict]:
        """Put a request before the next tick. Cancel the future to withdraw it."""
        future: Future[Verdict] = Future()
        if len(self._requests) >= _MOST_WAITING_REQUESTS:
            future.set_result(Verdict(Outcome.REFUSED, "Too many requests are waiting; try again."))
        else:
            self._requests.append((request, future))
        return future

    async def run(self, stop: asyncio.Event, duration_s: float | None = None) -> None:
        """Tick until `stop` is set or `duration_s` of plant time has passed, then hand back.

        That is also done if a tick fails, whose error then goes to the caller.
        """
        try:
            await self._tick_until(stop, duration_s)
        except BaseException:
            stop.set()  # which starts the time that the service may take to end
            raise
        finally:
            await self._leave()

    async def _tick_until(self, stop: asyncio.Event, duration_s: float | None) -> None:
        while not stop.is_set():
            self.stats.waiting_until_s = time.monotonic() + self._longest_wait_s
            await self._tick(await self._pacer.next_reading(self._read))
            self.stats.waiting_until_s = None
            if duration_s is not None and self._pacer.elapsed_s >= duration_s:
                break
            await self._pacer.wait(stop, self.stats)
        if self.latest and self.controller.experiments.close(self.latest.utc_s):
            await self._tick(await self._pacer.next_reading(self._read))

    async def _leave(self) -> None:
        while self._requests:
            self._requests.popleft()[1].cancel()
        try:
            self._write_error = "it was cut short"
            await self._write(parting_command(self.controller))
        finally:
            if self._write_error:
                logger.error(_NOT_HANDED_BACK, self._write_error)
            await self._driver.close()

    async def _read(self) -> Reading:
        try:
            return await self._driver.read()
        except LinkError as error:
            return Reading(link_error=str(error))

    async def _write(self, command: Command | None) -> None:
        try:
            if command is not None:
                await self._driver.write(command)
        except LinkError as error:
            self._write_error = str(error)
        else:
            self._write_error = None

    async def _tick(self, reading: Reading) -> None:
        answers = self._handle_requests(reading.utc_s) if self._requests else ()
        try:
            await self._control(reading, is_asked=bool(answers))
        finally:
            for future, verdict in answers:
                future.set_result(verdict)

    async def _control(self, reading: Reading, is_asked: bool) -> None:
        conditions = self._conditions()
        if self._write_error:
            conditions = {**conditions, AlarmId.WRITE_FAILED: self._write_error}
        record = self.controller.step(reading, conditions)
        await self._write(record.command)
        self.latest = record
        self.stats.ticks += 1
        self.stats.last_tick_s = now_s = time.monotonic()
        if is_asked or now_s >= self._overview_due_s:
            self.overview = overview_of(self.controller)
            self._overview_due_s = now_s + _OVERVIEW_INTERVAL_S
        for sink in self._sinks:
            sink(record)

    def _handle_requests(self, utc_s: float) -> list[tuple[Future[Verdict], Verdict]]:
        waiting = [self._requests.popleft() for _ in range(len(self._requests))]
        return [
            (future, handle(self.controller, request, utc_s))
            for request, future in waiting
            if future.set_running_or_notify_cancel()
        ]
