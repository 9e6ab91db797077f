"""A small process that kills this one if it outlives a signal.

Native code that keeps the interpreter's lock stops every thread and signal handler of ours. The
interpreter still writes the signal's number to a pipe, and another process can read that.
"""

import logging
import os
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

logger = logging.getLogger(__name__)

# The pipe closes however the parent ends, and that ends this too.
_PROGRAM = """
import os, select, sys, time
parent, delay_s, *signals = map(float, sys.argv[1:])
due_s = None
while select.select([0], [], [], due_s and max(due_s - time.monotonic(), 0))[0]:
    if not (number := os.read(0, 1)):
        sys.exit()
    if number[0] in signals:
        due_s = due_s or time.monotonic() + delay_s
if os.getppid() == parent:
    os.kill(int(parent), 9)
    os.write(2, b"mbrctl: killed, as it was stuck in native code and could not stop\\n")
"""


@contextmanager
def killer(signals: Sequence[int], delay_s: float) -> Iterator[Callable[[], None]]:
    """The delay runs from one of `signals`, or from a call of the function that this gives."""
    if os.name != "posix":
        yield lambda: None
        return
    with ExitStack() as stack:
        source, pipe = os.pipe()
        stack.callback(os.close, pipe)
        os.set_blocking(pipe, False)
        arguments = (os.getpid(), delay_s, *map(int, signals))
        command = [sys.executable, "-I", "-S", "-c", _PROGRAM, *map(str, arguments)]
        try:
            process = subprocess.Popen(
                command, stdin=source, stdout=subprocess.DEVNULL, start_new_session=True
            )
        except OSError as error:
            logger.warning("A hang in native code would outlast SIGTERM: %s", error)
        else:
            stack.enter_context(process)
            stack.callback(process.kill)
        stack.callback(os.close, source)  # while it is open, no write to the pipe can fail
        stack.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(pipe, warn_on_full_buffer=False))

        os.register_at_fork(after_in_child=lambda: signal.set_wakeup_fd(-1))

        def alert() -> None:
            with suppress(BlockingIOError):
                os.write(pipe, bytes(signals[:1]))

        yield alert
