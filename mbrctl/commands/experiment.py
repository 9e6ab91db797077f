import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from controller.errors import InputError, MbrctlError
from controller.settings.units import format_duration
from mbrctl.commands.options import AsJson, RigPath

if TYPE_CHECKING:
    from controller.settings.display import DisplaySettings


def experiment(
    rig_path: RigPath,
    kind: Annotated[Literal["flux-step", "clean-water", "calibrate"], typer.Argument()],
    logs: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[LOG]...", help="Read a test that was run by hand, with no PLC."),
    ] = None,
    only_plan: Annotated[bool, typer.Option("--plan", help="Show the plan, and stop.")] = False,
    as_json: AsJson = False,
) -> None:
    """Control the rig for one experiment, and print its result."""
    from controller.analysis.experiment_log import dated
    from controller.experiments.plans import plan_as_json
    from controller.signals import Authority
    from mbrctl.rigfile import load_rig

    rig = load_rig(rig_path)
    plan = plan_as_json(rig, rig.plc.authority if rig.plc else Authority.OBSERVE, kind)
    if only_plan:
        return print(
            json.dumps(plan, indent=2) if as_json else "\n".join(_plan_lines(plan, rig.display))
        )
    if logs:
        from controller.analysis.hand_run import analyse_log
        from mbrctl.studies.sources import load_series

        if kind == "calibrate":
            raise InputError("to calibrate from a log, use `mbrctl fit`")
        result = analyse_log(load_series(rig, logs)[0], rig, kind)
    else:
        from mbrctl.service.experimenting import run_experiment

        rig.require_plc()
        if plan["lacking"]:
            raise InputError(plan["lacking"])
        print(*_plan_lines(plan, rig.display), sep="\n", file=sys.stderr, flush=True)
        if (result := run_experiment(rig, rig_path, kind) or {}) == {}:
            return None
    print(
        json.dumps(dated(result), indent=2)
        if as_json
        else "\n".join(_result_lines(result, rig.display)),
        flush=True,
    )
    if result["ended_by"] and not result["duration_s"] and "service" not in result["ended_by"]:
        raise MbrctlError(f"the experiment could not begin, because {result['ended_by']}")
    return None


def _cell(value: float | None, form: str = ".3g") -> str:
    return "-" if value is None else format(value, form)


def _plan_lines(plan: dict[str, Any], display: "DisplaySettings") -> Iterator[str]:
    if not plan["steps"]:
        yield plan["lacking"]
        return
    count = f"{'at most ' * plan['may_end_sooner']}{len(plan['steps'])} steps"
    yield f"{plan['kind']}: {count} in {format_duration(plan['duration_s'])}."
    if (lost_l := plan["permeate_lost_l"]) is not None:
        way = "less" if lost_l >= 0 else "more"
        yield f"The whole test gives {abs(lost_l):.4g} L {way} permeate than normal running."
    yield display.text(f"It ends early if TMP passes {plan['tmp_max_mbar']:.0f} mbar.")
    if plan["kind"] == "clean-water":
        yield "The membrane must stand in clean water."
    yield from filter(None, [plan["lacking"]])
    flux = display.unit("LMH")
    yield f"Step               {flux.name}  Gas m/h  Rest s  Filter s  Clean s"
    for number, step in enumerate(plan["steps"], 1):
        shown = _cell(step["flux_lmh"] and flux.of(step["flux_lmh"]))
        yield (
            f"{number:4}  {step['role']:9} {shown:>6} {_cell(step['gas_m_h']):>8}"
            f" {step['rest_s']:7.0f} {step['filter_s']:9.0f} {step['clean_s']:8.0f}"
        )


def _result_lines(result: dict[str, Any], display: "DisplaySettings") -> Iterator[str]:
    yield display.text(result["summary"])
    if result["steps"] and result["kind"] != "calibrate":
        flux, tmp = display.unit("LMH"), display.unit("mbar")
        names = f"{'TMP ' + tmp.name:>9} {tmp.name + '/min':>9}"
        level, slope = (f".{decimals + tmp.more_decimals}f" for decimals in (1, 3))
        yield f"\n{'':9} {flux.name:>6} {'Gas m/h':>8} {names} {'+/-':>7}"
        for step in result["steps"]:
            rates = step["fouling_rate_mbar_min"], step["fouling_rate_sd_mbar_min"]
            rate, sd = (_cell(each and tmp.of(each), slope) for each in rates)
            yield (
                f"{step['role']:9} {flux.of(step['flux_lmh']):6.1f} {_cell(step['gas_m_h']):>8}"
                f" {_cell(tmp.of(step['tmp_mbar']), level):>9} {rate:>9} {sd:>7}"
            )
    if result.get("model_section"):
        yield f"\n{'':26}{'value':>11} {'':8}{result['confidence']:.0%} interval"
        for name, each in result["parameters"].items():
            interval = " to ".join(_cell(end, ".4g") for end in each["interval"])
            yield f"{name:26}{_cell(each['value'], '.4g'):>11} {each['unit']:8}{interval}"
        yield f"\n{result['model_section'].rstrip()}"
