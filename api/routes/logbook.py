"""The logbook's routes. Only an entry that is backdated or corrects another needs the history."""

import asyncio
import time
from concurrent.futures import Executor
from datetime import UTC, datetime
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query

from api.loop_view import LoopView
from api.problems import documented
from api.routes.changes import NEEDS_TOKEN, REFUSALS, carry_out
from api.schemas.changes import Accepted
from api.schemas.logbook import LogbookEntry, StoredEntry
from controller.history.reader import HistoryReader
from controller.live.requests import Amendment, Request
from controller.settings.units import DAY, MINUTE

_DOUBTFUL_RATIO = 1.6  # sludge neither thickens nor thins this much between two samples
_MOST_USUAL_G_L = 30.0
_CLOCK_SLACK_S = 5 * MINUTE  # by which a client's clock may be ahead
_OLDEST_S = 3653 * DAY


def logbook_routes(view: LoopView, reader: HistoryReader, worker: Executor) -> APIRouter:
    router = APIRouter(tags=["logbook"])

    async def stored() -> list[StoredEntry]:
        def read() -> list[StoredEntry]:
            entries = []
            for entry in reader.entries():
                view.give_way()
                entries.append(StoredEntry.of(entry))
            return sorted(entries, key=lambda entry: entry.time)

        return await asyncio.get_running_loop().run_in_executor(worker, read)

    @router.get("/logbook", responses=documented(422, 503))
    async def logbook(limit: Annotated[int, Query(ge=1, le=1000)] = 200) -> list[StoredEntry]:
        """The last entries in order of time, those that were corrected included."""
        return (await stored())[-limit:]

    @router.post("/logbook", dependencies=NEEDS_TOKEN, responses=documented(404, *REFUSALS))
    async def add_to_logbook(entry: LogbookEntry) -> Accepted:
        """Record a note, a laboratory solids value or a chemical cleaning, as an event."""
        request: Request = entry.as_request()
        known = view.loop.overview.solids_kg_m3
        if entry.time or entry.corrects:
            entries = await stored()
            request = _amendment(view, entry, entries)
            if entry.corrects:  # the value in use may be the very mistake
                known = _latest_solids(
                    view, [each for each in entries if each.id != entry.corrects]
                )
        doubt = _doubt(entry.solids_g_l, known)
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


def _latest_solids(view: LoopView, entries: list[StoredEntry]) -> float | None:
    values = [each.solids_g_l for each in entries if each.solids_g_l and not each.corrected_by]
    return values[-1] if values else view.rig.solids


def _amendment(view: LoopView, entry: LogbookEntry, entries: list[StoredEntry]) -> Amendment:
    original = _original(entry.corrects, entries) if entry.corrects else None
    moment = entry.time or (original.time if original else datetime.now(UTC))
    moment = moment.replace(tzinfo=moment.tzinfo or UTC)
    ago_s = time.time() - moment.timestamp()
    if not -_CLOCK_SLACK_S <= ago_s <= _OLDEST_S:
        raise HTTPException(422, "time: must lie in the last ten years, and not in the future")
    others = [each for each in entries if each is not original]
    is_latest = all(
        each.time <= moment for each in others if each.solids_g_l and not each.corrected_by
    )
    solids_g_l = entry.solids_g_l if is_latest else None
    if original and original.solids_g_l and not solids_g_l:
        solids_g_l = _latest_solids(view, others)
    when = view.display.local(moment.timestamp()).isoformat(" ", "minutes")
    return Amendment(entry.as_request(), moment.timestamp(), when, entry.corrects, solids_g_l)


def _original(wanted: int, entries: list[StoredEntry]) -> StoredEntry:
    original = next((each for each in entries if each.id == wanted), None)
    if original is None:
        raise HTTPException(404, f"The logbook has no entry {wanted}.")
    if original.corrected_by:
        raise HTTPException(
            409, f"Entry {original.corrected_by} has replaced it; correct that one."
        )
    if original.source != "declared":
        why = (
            f"That clean was {original.source}, and not entered; add an entry at its time instead."
        )
        raise HTTPException(409, why)
    return original
