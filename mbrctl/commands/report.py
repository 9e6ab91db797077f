"""`mbrctl report`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from mbrctl.commands.options import Logs, ModelName, RigPath, Train, parse_duration


def report(
    rig_path: RigPath,
    out: Annotated[Path, typer.Option(metavar="FILE.html", help="The file to write.")],
    logs: Logs = None,
    model: ModelName = None,
    train: Train = None,
) -> None:
    """Write a fouling report as one HTML file that needs no network."""
    from controller.analysis.experiment_log import stored_results
    from controller.analysis.fit.fitting import model_kind
    from mbrctl.rigfile import load_rig
    from mbrctl.studies.output import write_text
    from mbrctl.studies.report.page import render
    from mbrctl.studies.report.study import study_series
    from mbrctl.studies.report.wording import key_findings
    from mbrctl.studies.sources import load_series, log_files
    from mbrctl.studies.stored import open_history

    train_s, kind = parse_duration("--train", train), model_kind(model) if model else None
    rig = load_rig(rig_path)
    findings: dict[str, str] = {}

    def page() -> Iterator[str]:  # runs only once `out` is known to be writable
        study = study_series(rig, *load_series(rig, logs or ()), kind, train_s)
        experiments = []
        if not logs:
            with open_history(rig) as reader:
                experiments = stored_results(reader)
        findings.update(key_findings(study, experiments))
        yield render(study, experiments)

    write_text(out, page(), [rig_path, *log_files(rig, logs or ())])
    summary = "\n".join(f"{topic}: {text}" for topic, text in findings.items())
    typer.echo(summary, err=str(out) == "-")
