"""What tests in several folders need: the command line and waiting."""

import os
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from harness.services import MBRCTL

ROOT = Path(__file__).parent.parent
SHARED = Path(os.environ.get("MBRCTL_SHARED", ROOT.parent / "shared"))


def require(present, reason):
    """Skip where something optional is absent. In CI, nothing is optional."""
    if not present:
        (pytest.fail if os.environ.get("MBRCTL_TEST_ALL") else pytest.skip)(reason)


def wait_until(condition, timeout_s=60):
    """The first true value of `condition()`. The timeout only ends a test that has failed."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return value


def run_mbrctl(*arguments, status=0, **options):
    """Run a command to its end, and check its exit status."""
    done = subprocess.run(
        [*MBRCTL, *map(str, arguments)], capture_output=True, text=True, check=False, **options
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stderr
    return done


@contextmanager
def background(*command, **options):
    """A process that is stopped when the block ends."""
    with subprocess.Popen(list(map(str, command)), text=True, **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(20)
            except subprocess.TimeoutExpired:
                process.kill()
                raise
