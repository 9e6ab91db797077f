"""Routes that show and start experiments."""

import asyncio
from concurrent.futures import Executor
from typing import get_args

from fastapi import APIRouter

from api.loop_view import LoopView
from api.problems import documented
from api.schemas.experiments import Experiments, Plan, Progress, Result
from controller.analysis.experiment_log import stored_results
from controller.experiments.plans import plan_as_json
from controller.history.reader import HistoryReader
from controller.records import ExperimentKind

_MOST_RESULTS = 100


def experiment_routes(view: LoopView, reader: HistoryReader, worker: Executor) -> APIRouter:
    router = APIRouter(tags=["experiments"], responses=documented(503))
    controller = view.loop.controller

    def gather() -> Experiments:
        view.give_way()
        running, settings = view.loop.overview.experiment, controller.in_force.settings
        return Experiments(
            running=Progress.model_validate(running) if running else None,
            plans=[
                Plan.model_validate(plan_as_json(settings, controller.authority, kind))
                for kind in get_args(ExperimentKind)
            ],
            results=[*map(Result.model_validate, stored_results(reader, most=_MOST_RESULTS))],
        )

    @router.get("/experiments")
    async def experiments() -> Experiments:
        """The one that is running, the plan of each kind, and the last results."""
        return await asyncio.get_running_loop().run_in_executor(worker, gather)

    return router
