"""A call in a short-lived process of the lowest priority, which costs the service no memory."""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import TypeVar

from controller.errors import MbrctlError

_Result = TypeVar("_Result")


class Apart:
    """One thread calls, and any may `close`."""

    def __init__(self) -> None:
        self.is_closed = False
        self._process: subprocess.Popen[bytes] | None = None

    def call(self, function: Callable[..., _Result], *arguments: object) -> _Result:
        """All of it must be picklable. Raises MbrctlError or OSError."""
        with subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OMP_NUM_THREADS": "1"},
            creationflags=getattr(subprocess, "IDLE_PRIORITY_CLASS", 0),
        ) as process:
            assert process.stdin is not None
            assert process.stdout is not None
            self._process = process
            if self.is_closed:
                process.kill()
            pickle.dump((function, arguments), process.stdin)
            process.stdin.flush()
            answer = process.stdout.read()
            status = process.wait()
        if status:
            raise MbrctlError(f"its process ended with status {status}")
        result: _Result = pickle.loads(answer)
        return result

    def close(self) -> None:
        self.is_closed = True
        if process := self._process:
            process.kill()


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)  # the pipe closes however the parent ends
    os._exit(1)


def _main() -> None:
    if hasattr(os, "nice"):
        os.nice(19)
    function, arguments = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    pickle.dump(function(*arguments), sys.stdout.buffer)


if __name__ == "__main__":
    _main()
