"""`mbrctl replay`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.errors import InputError
from mbrctl.commands.options import AsJson, Logs, RigPath

if TYPE_CHECKING:
    from drivers.logs.quality import LogQuality
    from mbrctl.studies.replay import Replay


def replay(
    rig_path: RigPath,
    out: Annotated[
        Path, typer.Option(metavar="FILE.csv", help="A row a sample; - is standard output.")
    ],
    logs: Logs = None,
    cycles: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Also write each cycle's analysis.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Take a recorded log through the controller, which only observes."""
    from controller.history.csv_format import cycles_csv, records_csv
    from mbrctl.rigfile import load_rig
    from mbrctl.studies.output import write_text
    from mbrctl.studies.replay import Replay
    from mbrctl.studies.sources import load_series, log_files

    if cycles and cycles.resolve() == out.resolve():
        raise InputError(f"--out and --cycles both name {out}; give each a file of its own")
    rig = load_rig(rig_path)
    series, quality = load_series(rig, logs or ())
    inputs = [rig_path, *log_files(rig, logs or ())]
    run = Replay(rig, series)

    def write_samples() -> None:
        write_text(out, records_csv(run), inputs)

    def cycles_after_samples() -> Iterator[str]:
        write_samples()
        yield from cycles_csv(run.cycles)

    # Nested, so that neither file is touched unless both can be written.
    if cycles:
        write_text(cycles, cycles_after_samples(), inputs)
    else:
        write_samples()
    summary = (
        json.dumps(_as_json(run, quality), indent=2)
        if as_json
        else rig.display.text(_as_text(run, quality))
    )
    typer.echo(summary, err="-" in (str(out), str(cycles)))


def _as_json(run: "Replay", quality: "LogQuality") -> dict[str, Any]:
    score = run.score()
    return {
        **quality.as_json(),
        **run.contents.as_json(),
        "distrusted": run.distrusted,
        "valid_share": run.valid_share,
        "prediction": score.as_json() if score else None,
    }


def _as_text(run: "Replay", quality: "LogQuality") -> str:
    from controller.settings.units import MBAR, format_duration

    def tallied(counts: dict[str, int]) -> str:
        return "; ".join(f"{number:,} ({key})" for key, number in counts.items()) or "none"

    span, period = format_duration(quality.duration_s), format_duration(quality.period_s)
    gaps = f"{len(quality.gaps):,}, {format_duration(quality.gap_time_s)} in all"
    share, counts = run.valid_share, _as_json(run, quality)
    lines = {
        "Rows": f"{quality.rows:,} over {span}, one every {period}",
        "Dropped rows": tallied(counts["dropped"]),
        "Bad values": tallied(counts["bad_values"]),
        "Distrusted values": tallied(run.distrusted),
        "Gaps": gaps if quality.gaps else "none",
        "Cycles": f"{len(run.cycles):,}",
        "Backwashes between samples": f"{counts['hidden_backwashes']:,}",
        "Timer": run.contents.about_the_timer() or "none seen",
        "Chemical cleans": f"{len(run.cleans):,}",
        "Valid estimates": "none" if share is None else f"{share:.1%} of filtration rows",
        "TMP prediction error": "unknown: too few filtration rows have both TMP and flux",
    }
    if score := run.score():
        scored = f"mean absolute, on {score.rows:,} filtration rows"
        way = "lower" if (score.ratio or 0.0) <= 1.0 else "higher"
        ratio = "" if score.ratio is None else f"; ours is {abs(1.0 - score.ratio):.1%} {way}"
        lines |= {
            "TMP prediction error": f"{score.error_pa / MBAR:.3g} mbar, {scored}",
            "If TMP/flow stayed the same": f"{score.baseline_error_pa / MBAR:.3g} mbar{ratio}",
        }
    return "\n".join(f"{label:<29}{text}" for label, text in lines.items())
