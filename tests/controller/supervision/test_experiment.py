import json
import time
from dataclasses import replace
from itertools import pairwise

import pytest

from controller.live.checkpoint import restore_state, save_state
from controller.live.requests import (
    ChangeSettings,
    CleanNow,
    Outcome,
    SetMode,
    StartExperiment,
    StopExperiment,
)
from controller.records import EventKind, OperatorMode
from controller.settings.units import HOUR, LMH, MBAR
from controller.signals import FILTER
from harness.experiment_runs import STEP_LMH, calibration, clean_water_errors, critical_fluxes_lmh
from mbrctl import InputError, make_plant, parse_rig
from mbrctl.simulated.presets import PRESETS
from mbrctl.wiring import make_controller
from tests.controller.bench import Bench, cycles, raised

KINDS = ("flux-step", "clean-water", "calibrate")
LIMITS = PRESETS["field"]["limits"]
QUICK = {"flux-step": {"step_time": "4 min", "flux": ["12 LMH", "20 LMH"], "step": "4 LMH"}}


def bench_of(experiment=QUICK, tank=True, authority="command", **sections):
    plant = make_plant("field", 1, "none", tank=tank)
    sections = {
        "limits": LIMITS,
        "policy": {"filter_time": "4 min", "backwash_time": "30 s"},
    } | sections
    bench = Bench(plant, authority, rig={"period": "10 s"}, experiment=experiment, **sections)
    bench.run(60)
    return bench


def results(records):
    return [json.loads(e.new) for r in records for e in r.events if e.kind is EventKind.EXPERIMENT]


def started(kind, **options):
    bench = bench_of(**options)
    assert bench.ask(StartExperiment(kind)).outcome is Outcome.ACCEPTED
    return bench


def restart(bench):
    saved = json.loads(json.dumps(save_state(bench.controller, "", time.time())))
    bench.controller = make_controller(bench.rig, bench.authority)
    restore_state(bench.controller, saved, "", time.time())


def foul_fast(bench):
    while bench.plant.tmp_pa < 410 * MBAR:
        bench.plant.lasting.hardened = 1.15 * (bench.plant.lasting.hardened + 1) - 1
        bench.run(10)


def flood(bench):
    for _ in range(20):
        bench.plant.tank.level_m = 2.5
        bench.run(10)


def lose_level(bench):
    read = bench.plc.read
    bench.plc.read = lambda: replace(read(), level_m=float("nan"))
    bench.run(700)
    del bench.plc.read


ENDINGS = {
    "TMP passed 400 mbar": foul_fast,
    "TMP signal is bad": lambda bench: bench.plc.inject("nan-sensor", duration="60 s"),
    "not answering": lambda bench: bench.plc.inject("link-drop", duration="30 s"),
    "air-failed": lambda bench: bench.plc.inject("air-failure", duration="90 s"),
    "permissive": lambda bench: bench.plc.inject("permit-lost", duration="30 s"),
    "chemical clean": lambda bench: bench.plc.clean(),
    "tank is low": lambda bench: setattr(bench.plant.tank, "level_m", 1.95),
    "about to overflow": flood,
    "selector": lambda bench: bench.plc.inject("selector-local", duration="30 s"),
    "operator stopped it": lambda bench: bench.ask(StopExperiment()),
    "operator has chosen hold": lambda bench: bench.ask(SetMode(OperatorMode.HOLD)),
    "operator has chosen stop": lambda bench: bench.ask(SetMode(OperatorMode.STOP)),
    "asked for a backwash": lambda bench: bench.ask(CleanNow()),
    "changed the settings": lambda bench: bench.ask(ChangeSettings({"flux": "12 LMH"})),
    "level is not known": lose_level,
    "restarted": restart,
}


@pytest.mark.parametrize("cause", ENDINGS)
@pytest.mark.parametrize("kind", KINDS)
def test_each_way_of_ending_early_keeps_what_was_measured(kind, cause):
    bench = started(kind)
    while not (bench.controller.experiments.run and bench.controller.experiments.run.points):
        bench.run(10)
    while bench.controller.sequence.position().filtered_s < 30:
        bench.run(10)
    ENDINGS[cause](bench)
    bench.run(400)
    (result,) = results(bench.records)
    assert cause in result["ended_by"]
    assert result["steps"]
    assert bench.last.policy == "timer"
    assert not any(r.policy.endswith("experiment") for r in bench.run(300))


@pytest.mark.parametrize("kind", KINDS)
def test_it_keeps_to_the_limits_marks_its_cycles_and_hands_back_gently(kind):
    trial = {"baseline": {"filter_time": "5 min"}, "block": "10 min", "settle": "0 s"}
    bench = started(
        kind, tank=False, trial=trial, experiment=QUICK | {"calibrate": {"longest": "1 h"}}
    )
    records = bench.run(10)
    while not results(records[-1:]):
        records += bench.run(10)
    assert results(records)[0]["ended_by"] is None
    assert bench.controller.in_force.trial.result.pairs == 0
    assert {cycle.policy for cycle in cycles(records)} == {f"{kind}-experiment"}
    assert all(
        240 <= c.filter_time_s <= 1200 and 20 <= c.clean_time_s <= 60 for c in cycles(records)
    )
    after = bench.run(400)
    assert [cycle.policy for cycle in cycles(after)] == [f"{kind}-experiment", "timer"]
    fluxes = [record.command.flux_m_s / LMH for record in (*records[-2:], *after)]
    assert max(b - a for a, b in pairwise(fluxes)) < 2
    assert after[-1].command.flux_m_s == pytest.approx(18 * LMH)
    assert not raised(bench.records)


def test_reference_steps_and_several_gas_rates():
    stepping = {"flux": ["10 LMH", "22 LMH"], "step": "3 LMH", "step_time": "6 min"}
    stepping |= {"reference_flux": "9 LMH", "gas": ["0.2 m/h", "0.4 m/h"]}
    bench = started("flux-step", tank=False, experiment={"flux-step": stepping})
    (result,) = results(bench.run(5 * HOUR))
    assert [step["role"] for step in result["steps"][:4]] == ["up", "reference"] * 2
    low, high = (each["critical_flux_lmh"] or 0 for each in result["by_gas"])
    assert low + 2 < high == result["critical_flux_lmh"]
    assert result["suggested_flux_lmh"] == [8, pytest.approx(0.9 * high, abs=0.06)]
    assert result["reference_rise"] is not None


def test_a_schedule_repeats_it_and_a_restart_does_not_hasten_it():
    bench = bench_of({"flux-step": QUICK["flux-step"] | {"every": "1 h"}}, tank=False)
    bench.run(1.2 * HOUR)
    restart(bench)
    records = bench.run(1.5 * HOUR)
    cut, whole = results(records)
    assert (cut["ended_by"], whole["ended_by"]) == ("the service was restarted", None)
    first = next(record for record in records if record.policy != "timer")
    assert first.plant_s == pytest.approx(2 * HOUR, abs=120)


def test_a_schedule_leaves_the_policy_its_turn_however_short_it_is():
    bench = bench_of({"flux-step": QUICK["flux-step"] | {"every": "20 min"}}, tank=False)
    bench.run(0.4 * HOUR)
    assert bench.ask(StopExperiment()).outcome is Outcome.ACCEPTED
    assert {record.policy for record in bench.run(300)} == {"timer"}
    records = bench.run(3 * HOUR)
    assert sum(record.policy == "timer" for record in records) > 0.2 * len(records)


def test_the_operators_settings_count():
    bench = bench_of(policy={"kind": "least-energy", "tmp_ceiling": "300 mbar"})
    bench.ask(ChangeSettings({"flux": "10 LMH", "policy": {"tmp_ceiling": "200 mbar"}}))
    bench.ask(StartExperiment("calibrate"))
    bench.run(20)
    plan = bench.controller.experiments.run.plan
    assert plan.tmp_max_pa == pytest.approx(200 * MBAR)
    assert max(step.flux_m_s for step in plan.steps) == pytest.approx(11.5 * LMH)


@pytest.mark.parametrize(
    "limit", [{"flux_interval": "20 min"}, {"flux_ramp": "0.2 LMH/min"}, {"reversals_per_hour": 2}]
)
def test_the_plan_allows_for_limits_on_the_pace(limit):
    found = []
    for limits in (LIMITS, LIMITS | limit):
        bench = started("flux-step", tank=False, limits=limits)
        bench.run(20)
        planned_s = bench.controller.experiments.run.plan.duration_s
        found += results(bench.run(planned_s + HOUR))
    assert found[1]["duration_s"] == pytest.approx(planned_s, rel=0.25)
    free, paced = ([step["flux_lmh"] for step in each["steps"]] for each in found)
    assert paced == pytest.approx(free, abs=0.1)
    assert all(step["fouling_rate_mbar_min"] > -0.1 for step in found[1]["steps"])


def test_a_rig_with_no_usual_flux_goes_back_to_the_plcs_own():
    bench = bench_of(tank=False)
    table = bench.rig.as_table()
    del table["rig"]["flux"]
    bench.controller = make_controller(parse_rig(table), bench.authority)
    bench.run(60)
    bench.ask(StartExperiment("flux-step"))
    assert bench.run(HOUR)[-1].command.flux_m_s == pytest.approx(18 * LMH, rel=0.05)


def test_a_start_that_the_link_cuts_off_lapses():
    bench = started("clean-water")
    bench.plc.inject("link-drop", duration="10 min")
    (result,) = results(bench.run(HOUR))
    assert (result["ended_by"], result["steps"]) == ("the PLC is not answering", [])


def test_a_maintenance_clean_waits_for_the_experiment():
    clean = {"maintenance": {"duration": "5 min", "interval": ["10 min", "15 min"]}}
    bench = started("flux-step", tank=False, chemical_cleaning=clean)
    (result,) = results(bench.run(0.7 * HOUR))
    assert result["ended_by"] is None
    assert bench.plc.cleans[0].start_s > result["duration_s"]


def test_what_is_missing_is_named():
    verdict = bench_of({}, authority="setpoints", limits={}).ask(StartExperiment("flux-step"))
    assert verdict.outcome is Outcome.REFUSED
    assert 'plc.authority = "command"' in verdict.message
    assert "limits.flux" in verdict.message


@pytest.mark.parametrize(
    ("experiment", "key"),
    [
        ({"tmp_max": "500 mbar"}, "experiment.tmp_max"),
        ({"flux-step": {"flux": ["5 LMH", "20 LMH"]}}, "flux-step.flux"),
        ({"flux-step": {"step": "0.01 LMH"}}, "flux-step.step"),
        ({"flux-step": {"gas": ["1 m/h"]}}, "flux-step.gas"),
        ({"clean-water": {"step_time": "1 h"}}, "clean-water.step_time"),
    ],
)
def test_an_experiment_cannot_widen_a_limit(experiment, key):
    with pytest.raises(InputError, match=key):
        bench_of(experiment)


def test_the_bound_is_the_policys_ceiling_unless_given():
    bench = started("flux-step", policy={"kind": "least-energy", "tmp_ceiling": "90 mbar"})
    records = bench.run(HOUR)
    assert results(records)[0]["ended_by"] == "the next step would take TMP past 90 mbar"
    assert len(results(records)[0]["steps"]) == 2
    assert "threshold was a TMP rise of 0.1 mbar/min" in results(records)[0]["summary"]
    assert max(r.tmp_pa for r in records if r.phase is FILTER) < 95 * MBAR


@pytest.mark.parametrize("seed", [0, 5, 7])
def test_flawed_instruments_give_the_critical_flux_and_the_membrane(seed):
    ours, true = critical_fluxes_lmh(seed, 5.0, tank=False)
    assert abs(ours - true) < STEP_LMH
    assert all(
        error < most for error, most in zip(clean_water_errors(seed, 5.0), (0.02, 1), strict=True)
    )


@pytest.mark.parametrize("flaws", ["none", "static-head"])
def test_a_calibration_finds_the_model_that_singular_arc_needs(flaws):
    found = calibration(0, 5.0, flaws)
    assert max(found.errors) < 0.1
    assert found.hours < 4
    assert 0.999 < found.energy < 1.01


def test_a_first_step_that_would_pass_the_bound_is_not_run():
    steep = {"tmp_max": "100 mbar", "flux-step": {"flux": ["28 LMH", "32 LMH"]}}
    records = started("flux-step", tank=False, experiment=steep).run(HOUR)
    assert results(records)[0]["ended_by"] == "the next step would take TMP past 100 mbar"
    assert max(record.tmp_pa for record in records) < 110 * MBAR


@pytest.mark.parametrize("bound", ["200 mbar", "192 mbar"])
def test_it_begins_on_a_rig_whose_policy_holds_tmp_at_the_bound(bound):
    sections = PRESETS["pilot"] | {"rig": {"period": "5 s"}, "experiment": {"tmp_max": bound}}
    bench = Bench(make_plant("pilot"), **sections)
    bench.run(HOUR)
    while not bench.last.cycle:
        bench.run(5)
    bench.run(20)
    bench.ask(StartExperiment("flux-step"))
    records = bench.run(HOUR)
    assert bench.controller.experiments.run.points
    assert max(record.tmp_pa for record in records) < 205 * MBAR
