"""Routes that change something. Each only puts a request before the step, which decides."""

from typing import Annotated

from fastapi import APIRouter, HTTPException, Path, Security
from fastapi.security import HTTPBearer

from api.loop_view import LoopView
from api.problems import documented
from api.schemas.changes import (
    Accepted,
    ChangedSettings,
    ExperimentStart,
    ModeChange,
    SettingsChange,
)
from controller.live.requests import (
    Acknowledge,
    ChangeSettings,
    CleanNow,
    Outcome,
    Request,
    SetMode,
    StartExperiment,
    StopExperiment,
)

_STATUS_CODES = {Outcome.INVALID: 422, Outcome.REFUSED: 409, Outcome.NOT_FOUND: 404}
NEEDS_TOKEN = [Security(HTTPBearer(auto_error=False))]  # For /docs: the gate checks it.
REFUSALS = (403, 409, 413, 422, 503)


async def carry_out(view: LoopView, request: Request) -> Accepted:
    verdict = await view.ask(request)
    if verdict.outcome is not Outcome.ACCEPTED:
        raise HTTPException(_STATUS_CODES[verdict.outcome], verdict.message)
    return Accepted(detail=verdict.message)


def change_routes(view: LoopView) -> APIRouter:
    router = APIRouter(tags=["changes"], dependencies=NEEDS_TOKEN, responses=documented(*REFUSALS))

    @router.post("/mode")
    async def set_mode(change: ModeChange) -> Accepted:
        """`hold` runs the fixed timer in place of the policy. `stop` stops the pump."""
        return await carry_out(view, SetMode(change.mode))

    @router.post("/backwash")
    async def backwash_now() -> Accepted:
        """Backwash now, in a mixed cycle too. A rig that cleans by relaxation relaxes."""
        return await carry_out(view, CleanNow())

    @router.post("/alarms/{id}/ack", responses=documented(404))
    async def acknowledge_alarm(id: Annotated[str, Path(max_length=100)]) -> Accepted:
        return await carry_out(view, Acknowledge(id))

    @router.patch("/settings")
    async def change_settings(change: SettingsChange) -> ChangedSettings:
        """Change the policy, its keys, the flux or the gas rate, within the rig file's ranges."""
        accepted = await carry_out(view, ChangeSettings(change.model_dump(exclude_unset=True)))
        return ChangedSettings.of(view.loop.overview, detail=accepted.detail)

    @router.post("/experiments")
    async def start_experiment(start: ExperimentStart) -> Accepted:
        """Start one, by the plan that `GET experiments` shows."""
        return await carry_out(view, StartExperiment(start.kind))

    @router.post("/experiments/stop")
    async def stop_experiment() -> Accepted:
        """End the one that is running. What it has measured is kept."""
        return await carry_out(view, StopExperiment())

    return router
