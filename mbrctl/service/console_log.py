"""Console output for a running service. A full pipe or a paused terminal must not stop a tick."""

import logging
import math
import queue
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial

from controller.records import AlarmId, Cycle, EventKind, Mode, Record, Severity
from controller.settings.display import DisplaySettings
from controller.settings.units import KWH, LITRE, LMH, LMH_PER_BAR, M_PER_H, MBAR, format_duration
from controller.signals import STOP
from controller.supervision.alarm_advice import ADVICE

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


def use_zone_in_log(display: DisplaySettings) -> None:
    for handler in logging.getLogger().handlers:
        if handler.formatter and display.timezone:
            handler.formatter.converter = lambda utc_s: display.local(utc_s or 0.0).timetuple()


@dataclass
class _Shown:
    """Converted only as it is written, by the log's thread."""

    display: DisplaySettings
    sentence: str

    def __str__(self) -> str:
        return self.display.text(" ".join(self.sentence.split()))


def log_events(record: Record, display: DisplaySettings) -> None:
    for event in record.events:
        if event.kind in _OPERATOR_TEXT or event.kind is EventKind.HIDDEN_BACKWASH:
            continue
        level = _LEVELS[event.severity] if event.kind is EventKind.ALARM_RAISED else logging.INFO
        subject = event.new if event.kind is EventKind.MODE else event.subject
        if subject == Mode.STARTING and event.kind is EventKind.MODE:  # as after a lost link
            subject = "waiting for the PLC"
        heading = f"{event.kind} {subject}" if subject else event.kind
        logger.log(level, "%s: %s", heading, _Shown(display, event.message))
        if event.kind is EventKind.ALARM_RAISED:
            logger.info("what to do: %s", ADVICE[AlarmId(event.subject or "")].action)


def log_advice(record: Record, display: DisplaySettings) -> None:
    """What mbrctl would do in the cycle that begins, beside what the PLC did in the last."""
    cycle, decision = record.cycle, record.decision
    if cycle is None or record.mode is not Mode.OBSERVING:
        return
    times_s = {
        "filter": decision.filter_time_s,
        "relax": decision.relax_time_s,
        "backwash" if decision.backwash_every else cycle.clean_phase.label: decision.clean_time_s,
    }
    parts = [
        f"{name} {format_duration(time_s)}"
        for name, time_s in times_s.items()
        if time_s and math.isfinite(time_s) and cycle.clean_phase is not STOP
    ]
    parts += (
        [f"a backwash every {decision.backwash_every} cycles"] if decision.backwash_every else []
    )
    parts += [f"flux {decision.flux_m_s / LMH:.3g} LMH"] if decision.flux_m_s else []
    parts += [f"gas {decision.gas_m_s / M_PER_H:.3g} m/h"] if decision.gas_m_s is not None else []
    did = f"The PLC filtered for {format_duration(cycle.filter_time_s)} in cycle {cycle.number}."
    advice = f"{', '.join(parts) or 'none'}. {did} {record.reason}"
    logger.info("advice: %s", _Shown(display, advice))


def print_cycle(cycle: Cycle, display: DisplaySettings) -> None:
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
    print(display.text(", ".join(parts)), file=sys.stdout, flush=True)
