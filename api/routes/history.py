"""Routes that read the history. The database is only ever touched from a worker thread."""

import asyncio
import time
from collections.abc import AsyncGenerator, Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from typing import Annotated, Any, cast
from urllib.parse import quote

from fastapi import APIRouter, HTTPException, Query, Request, Response

from api.loop_view import LoopView
from api.problems import documented
from api.schemas.base import Reply
from api.schemas.cleans import Ledger
from api.schemas.days import Day
from api.schemas.events import Cycle, Event
from api.schemas.queries import DayQuery, EventQuery, ExportQuery, PageQuery, RangeQuery, TrendQuery
from api.schemas.samples import Sample, TrendPoint
from api.streaming import LimitedStream
from controller.analysis.days import DayBook, days_csv
from controller.analysis.experiment_log import results_csv, stored_results
from controller.analysis.ledger import LedgerBook
from controller.analysis.ledger_words import ledger_as_json
from controller.history.ranges import Period
from controller.history.reader import HistoryReader, Page, TableName
from controller.settings.units import HOUR

MOST_EXPORTS = 2
MOST_EXPORTED_SAMPLES = 40_000_000


def history_routes(view: LoopView, reader: HistoryReader, worker: Executor) -> APIRouter:
    router = APIRouter(tags=["history"], responses=documented(422, 503))
    export_places = asyncio.Semaphore(MOST_EXPORTS)
    book = LedgerBook(reader, view.loop.controller.settings)
    day_book = DayBook(reader, view.loop.controller.settings, view.display)

    def read_days(query: RangeQuery, limit: int | None = None) -> list[dict[str, Any]]:
        ledger, wanted = (
            book.ledger(view.loop.overview.outlook),
            Period.of(query.start_s, query.end_s),
        )
        return day_book.days(ledger, time.time(), wanted, limit, view.give_way)

    async def off_loop(job: Callable[..., Response], *arguments: object) -> Response:
        def between_ticks() -> Response:
            view.give_way()
            return job(view, *arguments)

        return await asyncio.get_running_loop().run_in_executor(worker, between_ticks)

    @router.get("/history", response_model=list[Sample])
    async def history(request: Request, query: Annotated[PageQuery, Query()]) -> Response:
        """Samples in order of time. If there are more, the Link header names the next page."""
        return await off_loop(_page, request, query, reader.samples, Sample.of)

    @router.get("/cycles", response_model=list[Cycle])
    async def cycles(request: Request, query: Annotated[PageQuery, Query()]) -> Response:
        """Finished cycles with their fouling analysis, paged as `history` is."""
        return await off_loop(_page, request, query, reader.cycles, Cycle.of)

    @router.get("/events", response_model=list[Event])
    async def events(request: Request, query: Annotated[EventQuery, Query()]) -> Response:
        """Alarms, changes, refusals and the logbook, paged as `history` is."""
        read = partial(reader.events, kinds=query.kind) if query.kind else reader.events
        return await off_loop(_page, request, query, read, Event.of)

    @router.get("/trend", response_model=list[TrendPoint])
    async def trend(query: Annotated[TrendQuery, Query()]) -> Response:
        """Samples gathered into at most `points`, peaks kept. By default the last hour."""
        end_s = time.time() if query.end_s is None else query.end_s
        start_s = end_s - HOUR if query.start_s is None else min(query.start_s, end_s)
        return await off_loop(_trend, reader, start_s, end_s, query.points)

    @router.get("/cleans", response_model=Ledger)
    async def cleans() -> Response:
        """The ledger of chemical cleans, the cost per m³, and when the next clean is due."""
        return await off_loop(_cleans, book)

    @router.get("/days", response_model=list[Day], responses={200: {"content": {"text/csv": {}}}})
    async def days(query: Annotated[DayQuery, Query()]) -> Response:
        """Each day's permeate, energy, air, cleans and cost, in order. Today's is so far."""
        return await off_loop(_days, partial(read_days, query, query.limit), query.format == "csv")

    @router.get(
        "/export",
        response_class=Response,
        responses={200: {"content": {"text/csv": {}}}, **documented(429)},
    )
    async def export(query: Annotated[ExportQuery, Query()]) -> Response:
        """A CSV file of a range, sent as it is read. The columns are those of `mbrctl export`."""
        if query.table == "days":
            return await off_loop(_days, partial(read_days, query), True)
        return await off_loop(_export, reader, query, export_places)

    return router


def _cleans(view: LoopView, book: LedgerBook) -> Response:
    ledger = Ledger.model_validate(ledger_as_json(book.ledger(view.loop.overview.outlook)))
    return Response(ledger.model_dump_json(), media_type="application/json")


def _days(view: LoopView, read: Callable[[], list[dict[str, Any]]], as_csv: bool) -> Response:
    if as_csv:
        return Response("".join(days_csv(read())), 200, _attachment(view, "days"), "text/csv")
    return _array(view, map(Day.model_validate, read()))


def _attachment(view: LoopView, table: str) -> dict[str, str]:
    name = quote(f"{view.rig.name}-{table}.csv", safe="")
    return {"Content-Disposition": f"attachment; filename*=UTF-8''{name}"}


def _page(
    view: LoopView,
    request: Request,
    query: PageQuery,
    read: Callable[..., Page[Any]],
    show: Callable[[Any], Reply],
) -> Response:
    backwards = query.start is None
    page = read(
        query.start_s, query.end_s, limit=query.limit, cursor=query.cursor, newest_first=backwards
    )
    reply = _array(view, map(show, reversed(page.items) if backwards else page.items))
    if page.next_cursor is not None:
        following = request.url.include_query_params(cursor=page.next_cursor)
        reply.headers["Link"] = f'<{following.path}?{following.query}>; rel="next"'
    return reply


def _trend(
    view: LoopView, reader: HistoryReader, start_s: float, end_s: float, points: int
) -> Response:
    return _array(view, map(TrendPoint.of, reader.trend(start_s, end_s, points)))


def _array(view: LoopView, rows: Iterable[Reply]) -> Response:
    """Row by row: one call for them all would keep the GIL from the control loop."""
    texts = []
    for row in rows:
        view.give_way()
        texts.append(row.model_dump_json())
    return Response(f"[{','.join(texts)}]", media_type="application/json")


def _export(
    view: LoopView, reader: HistoryReader, query: ExportQuery, places: asyncio.Semaphore
) -> Response:
    count = reader.count(query.start_s, query.end_s)
    if query.table == "samples" and count > MOST_EXPORTED_SAMPLES:
        raise HTTPException(
            422,
            f"This range holds about {count:,} samples and the limit is {MOST_EXPORTED_SAMPLES:,};"
            " choose a shorter one, or use `mbrctl export`.",
        )
    if query.table == "experiments":
        chunks = results_csv(stored_results(reader, query.start_s, query.end_s))
    else:
        chunks = reader.csv(query.start_s, query.end_s, cast(TableName, query.table))
    return LimitedStream(
        _in_thread(view, chunks),
        "text/csv",
        _attachment(view, query.table),
        places,
        f"{MOST_EXPORTS} exports are already running; try again when one has ended.",
    )


async def _in_thread(view: LoopView, chunks: Iterator[str]) -> AsyncGenerator[str]:
    def next_chunk() -> str:
        view.give_way()
        return next(chunks, "")

    thread = ThreadPoolExecutor(1, "export")
    try:
        while chunk := await asyncio.get_running_loop().run_in_executor(thread, next_chunk):
            yield chunk
    finally:
        if isinstance(chunks, Generator):
            thread.submit(chunks.close)
        thread.shutdown(wait=False)
