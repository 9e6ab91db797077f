"""`mbrctl fit`."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from mbrctl.commands.options import AsJson, Logs, ModelName, RigPath, Train, parse_duration


def fit(
    rig_path: RigPath,
    logs: Logs = None,
    model: ModelName = None,
    train: Train = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE.csv", help="Write each sample with the model's free run."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Fit a fouling model to the start of a log, and validate it on the rest."""
    from controller.analysis.fit.fitting import fit_model, model_kind, suited_model
    from mbrctl.rigfile import load_rig
    from mbrctl.studies.contents import Contents
    from mbrctl.studies.fit_output import fit_csv, fit_json, fit_text
    from mbrctl.studies.output import write_text
    from mbrctl.studies.sources import load_series, log_files

    train_s, kind = parse_duration("--train", train), model_kind(model) if model else None
    rig = load_rig(rig_path)
    summaries = []

    def rows() -> Iterator[str]:  # runs only once `out` is known to be writable
        series, _ = load_series(rig, logs or ())
        result = fit_model(series, rig, kind or suited_model(series, rig), train_s)
        contents = Contents.of(series, rig)
        summaries.append(
            json.dumps(fit_json(result) | {"data": contents.as_json()}, indent=2)
            if as_json
            else f"{contents.sentences()}\n\n{fit_text(result, rig.display)}"
        )
        yield from fit_csv(series, result)

    if out is None:
        next(rows())
    else:
        write_text(out, rows(), [rig_path, *log_files(rig, logs or ())])
    print(*summaries, file=sys.stderr if str(out) in ("-", "/dev/stdout") else sys.stdout)
