"""How a service ends: cleanly if it can, and within seconds whatever hangs.

The time runs from Ctrl-C, SIGTERM or a failure.

    0 s          `stop` is set. The service hands the pump back and closes its parts.
    2.5 and 5 s  Whatever still holds up the main thread is cancelled, so that the rest can go on.
    8 s          The process exits with status 1.
    9 s          It is killed from outside, if native code lets no Python run (not on Windows).
"""

import asyncio
import logging
import os
import queue
import signal
import sys
import threading
import time
import traceback
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from types import FrameType
from typing import NoReturn

from controller.errors import MbrctlError
from mbrctl.service.killer import killer

logger = logging.getLogger(__name__)

CANCEL_AT_S = (2.5, 5.0)
EXIT_AT_S = 8.0
KILL_AT_S = 9.0
_MOMENT_S = 0.3  # for a free event loop to answer, or a line to reach the log
_INTERPRETER_EXIT_S = 1.0
_SIGNALS = (signal.SIGINT, signal.SIGTERM)

Serve = Callable[[asyncio.Event], Awaitable[object]]


def run_until_stopped(serve: Serve) -> None:
    """Run `serve(stop)` to its end. A failure is logged, and raised as MbrctlError.

    Either signal sets `stop`. So should `serve`, while it handles an exception that will end it:
    the failure is then logged at once, and the time runs even if the clean-up hangs.
    """
    with killer(_SIGNALS, KILL_AT_S) as alert_killer, asyncio.Runner() as runner:
        runner.get_loop().set_default_executor(_UnawaitedExecutor())
        stop = _Stop(runner.get_loop(), alert_killer)
        with stop.enforced():
            stop.run(serve)
            runner.close()
    if isinstance(stop.failure, MbrctlError):
        raise stop.failure
    if stop.failure:
        raise MbrctlError(f"stopped by an unexpected error: {stop.failure!r}")


def end_service(status: int, message: str = "") -> NoReturn:
    """Exit, even if a thread never ends or the output is blocked."""
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    _exit_after(_INTERPRETER_EXIT_S, status)
    with suppress(OSError):
        print(message, end="", file=sys.stderr, flush=True)
        print(end="", flush=True)
    sys.exit(status)


class _Stop(asyncio.Event):
    """A request to stop, which a thread of its own enforces once it is set."""

    def __init__(self, loop: asyncio.AbstractEventLoop, alert_killer: Callable[[], None]) -> None:
        super().__init__()
        self.failure: BaseException | None = None
        self._event_loop, self._alert_killer = loop, alert_killer
        self._task: asyncio.Task[None] | None = None
        self._began: queue.SimpleQueue[None] = queue.SimpleQueue()  # safe in a signal handler
        self._ended = threading.Event()
        self._must_interrupt = False

    def set(self) -> None:
        error = sys.exception()
        is_cancelled = self.is_set() and isinstance(error, asyncio.CancelledError)
        self._began.put(None)
        self._alert_killer()
        super().set()
        if error and not is_cancelled:
            self._fail(error)

    def _fail(self, error: BaseException) -> None:
        if error is not self.failure and not isinstance(error, MbrctlError):
            logger.error("The service failed, and is stopping.", exc_info=error)
        self.failure = self.failure or error

    def run(self, serve: Serve) -> None:
        async def main() -> None:
            try:
                await serve(self)
            except BaseException:  # a user's policy may even call exit()
                self.set()

        self._task = self._event_loop.create_task(main())
        while not self._task.done():
            with suppress(asyncio.CancelledError):  # it landed between two tasks
                self._event_loop.run_until_complete(self._task)

    @contextmanager
    def enforced(self) -> Iterator[None]:
        threading.Thread(target=self._enforce, name="stopping", daemon=True).start()
        # Not add_signal_handler, which Windows lacks and a blocked event loop never calls.
        earlier = {number: signal.signal(number, self._on_signal) for number in _SIGNALS}
        try:
            with suppress(asyncio.CancelledError):
                yield
        finally:
            self._ended.set()
            self._began.put(None)
            for number, handler in earlier.items():
                signal.signal(number, handler)

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        if self._must_interrupt:
            self._must_interrupt = False
            if frame and not self._ended.is_set() and not _is_bounded_wait(frame):
                place = f"{frame.f_code.co_filename}, line {frame.f_lineno}"
                logger.warning("The stop is held up in %s, which is cut short.", place)
                asyncio.Event.set(self)
                raise asyncio.CancelledError
        else:
            self._began.put(None)
            with suppress(RuntimeError):  # the loop is closed
                self._event_loop.call_soon_threadsafe(asyncio.Event.set, self)

    def _enforce(self) -> None:
        self._began.get()
        began_s = time.monotonic()
        for at_s in CANCEL_AT_S:
            if self._ended.wait(began_s + at_s - time.monotonic()):
                return
            self._cancel()
        if not self._ended.wait(began_s + EXIT_AT_S - time.monotonic()):
            _exit_after(_MOMENT_S, 1)
            logger.error("The service did not stop within %g s, so it is ended.", EXIT_AT_S)

    def _cancel(self) -> None:
        """Cancel what the service awaits or, if the event loop is blocked, what blocks it."""
        answered = threading.Event()

        def cancel_wait() -> None:
            answered.set()
            if self._task and self._task.cancel():
                logger.warning("The stop is held up by a wait, as for the PLC, which is cut short.")

        with suppress(RuntimeError):
            call = self._event_loop.call_soon_threadsafe(cancel_wait)
            if not answered.wait(_MOMENT_S) and not self._ended.is_set():
                call.cancel()
                self._must_interrupt = True
                _signal_main_thread()


class _UnawaitedExecutor(ThreadPoolExecutor):
    """asyncio looks up names here, and would wait for the last answer before it closes."""

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        super().shutdown(wait=False, cancel_futures=True)


def _is_bounded_wait(frame: FrameType) -> bool:
    """Whether a part is giving its own thread a limited time to finish, as the history does."""
    return any(
        each.f_code is threading.Thread.join.__code__ and each.f_locals.get("timeout") is not None
        for each, _ in traceback.walk_stack(frame)
    )


def _signal_main_thread() -> None:
    if sys.platform == "win32":
        signal.raise_signal(signal.SIGINT)
    else:
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)


def _exit_after(delay_s: float, status: int) -> None:
    timer = threading.Timer(delay_s, os._exit, [status])
    timer.daemon = True
    timer.start()
