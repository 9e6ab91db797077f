"""Console output for a running service. A full pipe or a paused terminal must not stop a tick."""

import logging
import queue
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

from controller.records import Cycle, EventKind, Record, Severity
from controller.settings.units import KWH, LITRE, LMH_PER_BAR, MBAR, format_duration

logger = logging.getLogger(__name__)

Defer = Callable[[Callable[[], object]], None]

_MOST_WAITING_LINES = 10_000
_PARTING_WAIT_S = 1.0
_LEVELS = {
    Severity.INFO: logging.INFO,
    Severity.WARNING: logging.WARNING,
    Severity.CRITICAL: logging.ERROR,
}
_OPERATOR_TEXT = (EventKind.NOTE, EventKind.SOLIDS, EventKind.CLEANING)


class _DeferredHandler(logging.Handler):
    def __init__(self, defer: Defer, handlers: list[logging.Handler]) -> None:
        super().__init__()
        self._defer, self._handlers = defer, handlers

    def emit(self, record: logging.LogRecord) -> None:
        for handler in self._handlers:
            self._defer(partial(handler.handle, record))


@contextmanager
def background_output() -> Iterator[Defer]:
    """Send all logging through a thread, and give a way to send other output through another.

    They are apart so that a blocked standard output cannot keep an error from the log.
    """
    root = logging.getLogger()
    with _background("log") as defer_log, _background("output") as defer:
        handlers, root.handlers = root.handlers, [_DeferredHandler(defer_log, root.handlers)]
        try:
            yield defer
        finally:
            root.handlers = handlers


@contextmanager
def _background(name: str) -> Iterator[Defer]:
    jobs: queue.SimpleQueue[Callable[[], object] | None] = queue.SimpleQueue()

    def defer(job: Callable[[], object]) -> None:  # a signal handler may call it, so it has no lock
        if jobs.qsize() < _MOST_WAITING_LINES:
            jobs.put(job)

    def work() -> None:
        while job := jobs.get():
            with suppress(OSError, UnicodeError):
                job()

    thread = threading.Thread(target=work, name=name, daemon=True)
    thread.start()
    try:
        yield defer
    finally:
        jobs.put(None)
        thread.join(_PARTING_WAIT_S)


def log_events(record: Record) -> None:
    for event in record.events:
        if event.kind in _OPERATOR_TEXT or event.kind is EventKind.HIDDEN_BACKWASH:
            continue
        level = _LEVELS[event.severity] if event.kind is EventKind.ALARM_RAISED else logging.INFO
        subject = event.new if event.kind is EventKind.MODE else event.subject
        heading = f"{event.kind} {subject}" if subject else event.kind
        logger.log(level, "%s: %s", heading, " ".join(event.message.split()))


def print_cycle(cycle: Cycle) -> None:
    parts = [
        f"cycle {cycle.number}: filter {format_duration(cycle.filter_time_s)}",
        *(
            [f"{cycle.clean_phase.label} {format_duration(cycle.clean_time_s)}"]
            if cycle.clean_phase
            else []
        ),
        f"net {cycle.net_volume_m / LITRE:.3g} L/m2",
    ]
    if cycle.peak_tmp_pa:
        parts.append(f"peak TMP {cycle.peak_tmp_pa / MBAR:.0f} mbar")
    if cycle.permeability_20c_m_s_pa:
        parts.append(f"permeability {cycle.permeability_20c_m_s_pa / LMH_PER_BAR:.3g} LMH/bar")
    if cycle.net_volume_m > 0.0:
        energies = {"pump": cycle.pump_energy_j_m2, "blower": cycle.blower_energy_j_m2}
        parts += [
            f"{name} {j / cycle.net_volume_m / KWH:.3g} kWh/m3" for name, j in energies.items() if j
        ]
    print(", ".join(parts), file=sys.stdout, flush=True)
