"""A service that runs for one experiment."""

import asyncio
import json
import logging
from pathlib import Path

from controller.experiments.results import Result
from controller.records import EXPERIMENT_ENDING, EventKind, ExperimentKind, Record
from controller.supervision.experiment import RESTARTED
from mbrctl.rigfile import Rig
from mbrctl.service.serving import serve
from mbrctl.service.stopping import run_until_stopped

logger = logging.getLogger(__name__)


def run_experiment(rig: Rig, rig_path: Path, kind: ExperimentKind) -> Result | None:
    """None if the service was stopped before its first reading."""
    results: list[Result] = []
    reasons = [""]

    async def until_result(stop: asyncio.Event) -> None:
        def watch(record: Record) -> None:
            if record.policy.endswith(EXPERIMENT_ENDING) and record.reason != reasons[0]:
                reasons[0] = record.reason
                logger.info("%s", record.reason)
            for event in record.events:
                result = json.loads(event.new or "") if event.kind is EventKind.EXPERIMENT else None
                # One that the last run left unfinished is reported at the first tick.
                if result and result["ended_by"] != RESTARTED:
                    results.append(result)
                    if not result.get("is_fitting"):
                        stop.set()

        await serve(rig, stop, None, watch, rig_path=rig_path, experiment=kind)

    run_until_stopped(until_result)
    return results[-1] if results else None
