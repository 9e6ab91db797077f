"""Long jobs on every core, with their progress."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from controller.errors import MbrctlError
from mbrctl.studies.progress import with_progress

Report = Callable[[float], None]
"""Takes the share of a job that is done."""
_Result = TypeVar("_Result")
_STEPS = 1000
_LOOK_EVERY_S = 0.2
_shares: Any = None


def ignore(share: float) -> None:
    """The report of a job that nobody watches."""


def on_every_core(jobs: Sequence[Callable[[Report], _Result]], work: str) -> list[_Result]:
    """Jobs and results must be picklable. The first error ends all the others."""
    shares = multiprocessing.Array("d", len(jobs), lock=False)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(min(cores or 1, len(jobs)), None, _begin, (shares,)) as pool:
        try:
            futures = [pool.submit(_run, job, index) for index, job in enumerate(jobs)]
            for _ in with_progress(_steps(futures, shares), _STEPS, work):
                pass
            return [future.result() for future in futures]
        except BaseException as error:
            for process in set(multiprocessing.active_children()) - others:
                process.terminate()
            if isinstance(error, BrokenProcessPool):
                raise MbrctlError("a worker process was killed; is memory short?") from None
            raise


def _begin(shares: Any) -> None:
    global _shares
    _shares = shares
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends its workers
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run(job: Callable[[Report], _Result], index: int) -> _Result:
    def report(share: float) -> None:
        _shares[index] = min(share, 1.0)

    result = job(report)
    report(1.0)
    return result


def _steps(futures: Sequence[Future[Any]], shares: Any) -> Iterator[None]:
    """One item for each thousandth of the work."""
    given, is_over = 0, False
    while not is_over:
        done, waiting = wait(futures, _LOOK_EVERY_S, FIRST_EXCEPTION)
        for future in done:
            future.result()
        is_over, reached = not waiting, int(_STEPS * sum(shares) / len(futures))
        yield from [None] * (reached - given)
        given = max(given, reached)
