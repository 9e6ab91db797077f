"""Keeps the interpreter's other threads and its garbage collector from delaying a tick."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_SWITCH_INTERVAL_S = 0.0005
# A full collection stops every thread, for longer the more garbage has gathered, and database
# queries leave plenty. So one is made early, just after a tick, and seldom left to the interpreter.
_PARTIAL_COLLECTIONS_UNTIL_OURS = 4
_PARTIAL_COLLECTIONS_UNTIL_ITS_OWN = 300


@contextmanager
def prompt_interpreter() -> Iterator[None]:
    interval_s, thresholds = sys.getswitchinterval(), gc.get_threshold()
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    gc.freeze()  # what start-up made is never looked at again
    gc.set_threshold(*thresholds[:2], _PARTIAL_COLLECTIONS_UNTIL_ITS_OWN)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
        gc.unfreeze()
        sys.setswitchinterval(interval_s)


def collect_after_tick(record: object) -> None:
    """The last sink of the control loop: the next deadline is furthest away now."""
    if gc.get_count()[2] >= _PARTIAL_COLLECTIONS_UNTIL_OURS:
        gc.collect()
