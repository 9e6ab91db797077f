"""The logbook's routes. Only a correction, or a backdated value or clean, needs the history."""

import asyncio
import time
from concurrent.futures import Executor
from contextlib import nullcontext
from datetime import UTC
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query

from api.loop_view import LoopView
from api.problems import documented
from api.routes.changes import NEEDS_TOKEN, REFUSALS, carry_out
from api.schemas.changes import Accepted
from api.schemas.logbook import LogbookEntry, StoredEntry
from controller.history.logbook import Entry
from controller.history.reader import HistoryReader
from controller.live.requests import Amendment, Request
from controller.models.clean import Clean
from controller.records import EventKind
from controller.settings.units import DAY, HOUR, MG_PER_L, MINUTE

_DOUBTFUL_RATIO = 1.6  # sludge neither thickens nor thins this much between two samples
_MOST_USUAL_G_L = 30.0
_DOUBTFUL_STRENGTH, _MOST_USUAL_CHLORINE_MG_L = 3.0, 10_000.0
_CLOCK_SLACK_S = 5 * MINUTE  # by which a client's clock may be ahead
_OLDEST_S = 3653 * DAY
_CATCH_UP_S = 10.0


def logbook_routes(view: LoopView, reader: HistoryReader, worker: Executor) -> APIRouter:
    router, one_at_a_time = APIRouter(tags=["logbook"]), asyncio.Lock()

    def read() -> list[Entry]:
        view.give_way()
        return sorted(reader.entries(), key=lambda entry: entry.event.utc_s)

    async def every_entry() -> list[Entry]:
        """The history runs a little behind the loop, and must hold what was entered just now."""
        run, latest = asyncio.get_running_loop().run_in_executor, view.loop.latest
        deadline_s = time.monotonic() + _CATCH_UP_S
        while latest and not await run(worker, reader.reaches, latest.utc_s):
            if time.monotonic() > deadline_s:
                raise HTTPException(503, "The history is behind, so nothing was changed.")
            await asyncio.sleep(0.05)
        return await run(worker, read)

    @router.get("/logbook", responses=documented(422, 503))
    async def logbook(limit: Annotated[int, Query(ge=1, le=1000)] = 200) -> list[StoredEntry]:
        """The last entries in order of time, those that were corrected included."""

        def shown() -> list[StoredEntry]:
            entries = []
            for entry in read()[-limit:]:
                view.give_way()
                entries.append(StoredEntry.of(entry))
            return entries

        return await asyncio.get_running_loop().run_in_executor(worker, shown)

    @router.post("/logbook", dependencies=NEEDS_TOKEN, responses=documented(404, *REFUSALS))
    async def add_to_logbook(entry: LogbookEntry) -> Accepted:
        """Record a note, a laboratory solids value or a chemical cleaning, as an event."""
        needs_history = entry.corrects or (entry.time and entry.kind != "note")
        async with one_at_a_time if needs_history else nullcontext():
            request: Request = entry.as_request()
            known = view.loop.overview.solids_kg_m3
            if entry.time or entry.corrects:
                entries = await every_entry() if needs_history else []
                original = _original(entry.corrects, entries) if entry.corrects else None
                others = [each for each in entries if each.stands and each is not original]
                request = _amendment(view, entry, original, others)
                if original:  # the value in use may be the very mistake
                    known = _latest_solids(view, others)
            doubt = _doubt(entry.solids_g_l, known) or _chlorine_doubt(view, entry)
            if doubt and not entry.confirmed:
                raise HTTPException(409, doubt)
            detail = (await carry_out(view, request)).detail
        return Accepted(
            detail=f"{detail} But {doubt} If not, correct the entry." if doubt else detail
        )

    return router


def _doubt(solids_g_l: float | None, known_g_l: float | None) -> str | None:
    if solids_g_l is None:
        return None
    if known_g_l is None:
        is_high = solids_g_l > _MOST_USUAL_G_L
        return f"{solids_g_l:g} g/L is more than an MBR holds. Is it right?" if is_high else None
    if 1.0 / _DOUBTFUL_RATIO <= solids_g_l / known_g_l <= _DOUBTFUL_RATIO:
        return None
    return f"{solids_g_l:g} g/L is far from this rig's {known_g_l:.3g} g/L. Is it right?"


def _chlorine_doubt(view: LoopView, entry: LogbookEntry) -> str | None:
    recipe = view.loop.controller.settings.chemical_cleaning.recipe(entry.clean or "maintenance")
    usual_mg_l = ((recipe and recipe.chlorine) or 0.0) / MG_PER_L
    most_mg_l = _DOUBTFUL_STRENGTH * usual_mg_l or _MOST_USUAL_CHLORINE_MG_L
    if (mg_l := entry.chlorine_mg_l or 0.0) <= most_mg_l:
        return None
    usual = f"this rig's {usual_mg_l:g} mg/L" if usual_mg_l else "what membranes are cleaned with"
    return f"{mg_l:g} mg/L of chlorine is far above {usual}. Is it right?"


def _latest_solids(view: LoopView, entries: list[Entry]) -> float | None:
    values = [each for each in entries if each.event.kind is EventKind.SOLIDS]
    return StoredEntry.of(values[-1]).solids_g_l if values else view.rig.solids


def _amendment(
    view: LoopView, entry: LogbookEntry, original: Entry | None, others: list[Entry]
) -> Amendment:
    utc_s = original.event.utc_s if original else time.time()
    if entry.time:
        utc_s = entry.time.replace(tzinfo=entry.time.tzinfo or UTC).timestamp()
    if not -_CLOCK_SLACK_S <= time.time() - utc_s <= _OLDEST_S:
        raise HTTPException(422, "time: must lie in the last ten years, and not in the future")
    was = original and original.event.kind
    later = (each.event.kind for each in others if each.event.utc_s > utc_s)
    solids_g_l = None if EventKind.SOLIDS in later else entry.solids_g_l
    if was is EventKind.SOLIDS and not solids_g_l:
        solids_g_l = _latest_solids(view, others)
    cleans = tuple(
        Clean.of_event(each.event, each.time_s)
        for each in others
        if each.event.kind is EventKind.CLEANING
    )
    return Amendment(
        entry.as_request(),
        utc_s,
        view.display.local(utc_s).isoformat(" ", "minutes"),
        entry.corrects,
        solids_g_l,
        leaves_no_solids=was is EventKind.SOLIDS and not solids_g_l,
        other_cleans=cleans if entry.kind == "cleaning" or was is EventKind.CLEANING else None,
        restates_clean=bool(
            original and was is EventKind.CLEANING and abs(original.event.utc_s - utc_s) < HOUR
        ),
    )


def _original(wanted: int, entries: list[Entry]) -> Entry:
    original = next((each for each in entries if each.id == wanted), None)
    if original is None:
        raise HTTPException(404, f"The logbook has no entry {wanted}.")
    if original.corrected_by:
        raise HTTPException(
            409, f"Entry {original.corrected_by} has replaced it; correct that one."
        )
    if (source := StoredEntry.of(original).source) != "declared":
        raise HTTPException(
            409, f"That clean was {source}, and not entered; add an entry at its time instead."
        )
    return original
