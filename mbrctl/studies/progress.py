"""Progress of long work, on standard error."""

import logging
import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

_log = logging.getLogger(__name__)
_Item = TypeVar("_Item")
_LINE_EVERY_S = 3.0


def with_progress(items: Iterable[_Item], total: int, work: str) -> Iterator[_Item]:
    """A bar on a terminal. Elsewhere, a line every few seconds."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            yield from bar.track(items, total, description=work)
        return
    due_s = time.monotonic() + _LINE_EVERY_S
    for done, item in enumerate(items):
        if time.monotonic() >= due_s:
            _log.info("%s: %.0f%%", work, 100 * done / total)
            due_s = time.monotonic() + _LINE_EVERY_S
        yield item
