import json
import time
from functools import partial

import pytest

from controller.live.checkpoint import save_state
from controller.live.overview import overview_of
from controller.settings.units import DAY, HOUR, MBAR
from harness.services import write_rig_file
from mbrctl import make_plant, rig_for
from mbrctl.simulated.presets import PRESETS
from mbrctl.studies.comparison.baselines import Baselines
from mbrctl.studies.comparison.contest import baselines_for
from tests.controller.policies.test_trial import trial_of
from tests.support import run_mbrctl


def results(*arguments):
    found = json.loads(run_mbrctl("compare", *arguments, "--json").stdout)
    assert found["simulated"]
    return {row["name"]: row for row in found["results"]}


def test_the_best_timer_in_hindsight_is_the_known_one():
    rig = rig_for(make_plant("ellouze"), rig={"period": "5 s"}, **PRESETS["ellouze"])
    best = Baselines(rig, partial(make_plant, "ellouze"), 2 * DAY).best_fixed()
    assert 2 * DAY / best.cleanings - 45 == pytest.approx(445, rel=0.03)


def test_tuned_baselines_meet_the_duty_and_feedback_is_the_stronger():
    rig = rig_for(make_plant("pilot", 3), rig={"period": "5 s"}, **PRESETS["pilot"])
    baselines = Baselines(rig, partial(make_plant, "pilot", 3), 8 * HOUR)
    fixed, feedback = baselines.best_fixed(), baselines.gas_feedback()
    assert fixed.peak_tmp_pa == pytest.approx(200 * MBAR, rel=0.01)
    assert not baselines.shortfall(fixed)
    assert not baselines.shortfall(feedback)
    assert feedback.total_j_m3 < fixed.total_j_m3


def test_a_named_plant_gives_every_baseline_and_a_page(tmp_path):
    rows = results("--plant", "pilot", "--for", "3 h", "--out", tmp_path / "c.html")
    assert list(rows) == [
        "600 s / 45 s timer", "best fixed settings", "tuned TMP trigger",
        "tuned feedback of TMP on gas", "least-energy", "adaptive",
    ]  # fmt: skip
    assert rows["600 s / 45 s timer"]["reversals"] == 16
    assert rows["least-energy"]["blower_kwh_m3"] < 0.5 * rows["600 s / 45 s timer"]["blower_kwh_m3"]
    assert 'id="plot-course"' in (tmp_path / "c.html").read_text(encoding="utf-8")


def test_a_fitted_plant_and_a_users_policy(tmp_path):
    source = "class Mine:\n def __init__(s, setup): s.decide = lambda _: setup.timer"
    (tmp_path / "mine.py").write_text(source, encoding="utf-8")
    rig = rig_for(make_plant("ellouze"), rig={"period": "5 s"}, **PRESETS["ellouze"])
    path = write_rig_file(tmp_path / "rig.toml", rig.as_table())
    rows = results("--rig", path, "--policy", "mine.py:Mine", "--for", "12 h")
    usual = rows["600 s / 45 s timer"]["pump_kwh_m3"]
    assert rows["mine.py:Mine"]["pump_kwh_m3"] == pytest.approx(usual, rel=0.005)
    assert rows["singular-arc"]["pump_kwh_m3"] < 0.985 * usual


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((), "give --plant"),
        (("--plant", "pilt"), "did you mean 'pilot'"),
        (("--plant", "pilot", "--for", "3"), "--for"),
    ],
)
def test_a_wrong_flag_names_its_cause(arguments, cause):
    assert cause in run_mbrctl("compare", *arguments, status=2).stderr


def test_trial_reports_from_the_checkpoint(tmp_path):
    bench = trial_of({"filter_time": "450 s"}, {"filter_time": "900 s"})
    bench.run(18 * HOUR)
    path = write_rig_file(tmp_path / "rig.toml", bench.rig.as_table())
    assert "holds no trial" in run_mbrctl("trial", path, status=2).stderr
    state = json.dumps(save_state(bench.controller, "", time.time()))
    (tmp_path / "simulated.state.json").write_text(state, encoding="utf-8")
    saving_kwh_m3 = overview_of(bench.controller).trial.difference_j_m3 / 3.6e6
    with path.open("a", encoding="utf-8") as file:
        file.write("\n[cost]\nelectricity_per_kwh = 0.2\n")
    said = run_mbrctl("trial", path).stdout
    assert f"kWh/m3, a difference of {saving_kwh_m3:+.3g} (95% interval" in said
    assert f"per m3, a difference of {0.2 * saving_kwh_m3:+.3g} (95% interval" in said
    assert "cannot show" in said


def test_a_season_has_a_verdict_every_baseline_and_costs_that_add_up():
    found = json.loads(run_mbrctl("compare", "--plant", "field", "--for", "4 h", "--json").stdout)
    rows = {row["name"]: row for row in found["results"]}
    assert list(rows) == [
        "supplier's practice", "600 s / 45 s timer", "best fixed settings", "tuned TMP trigger",
        "tuned feedback of TMP on gas", "tuned gas in proportion to flux", "permeability trend",
        "least-cost", "least-energy", "adaptive",
    ]  # fmt: skip
    ours, supplier = rows["least-cost"], rows["supplier's practice"]
    parts = [ours[f"{part}_cost_per_m3"] for part in ("electricity", "cleans", "membrane")]
    assert sum(parts) == pytest.approx(ours["cost_per_m3"])
    assert parts[0] == pytest.approx(0.15 * ours["total_kwh_m3"])
    assert ours["chemical_cleans"] == pytest.approx(4 / 24 / 28)
    assert supplier["chemical_cleans"] == pytest.approx(4 / 24 / 7, rel=0.05)
    percent = ours["percent_of_supplier"]["cost_per_m3"]
    assert percent == pytest.approx(100 * ours["cost_per_m3"] / supplier["cost_per_m3"])
    assert f"costs {100 - percent:.1f}% less than the supplier's practice" in found["verdict"]
    assert "spill at most 0.3%" in found["duty"]


def season(days, seed=2, **maintenance):
    sections = PRESETS["field"] | {"rig": {"period": "10 s"}}
    cleaning = sections["chemical_cleaning"]["maintenance"] | maintenance
    rig = rig_for(
        make_plant("field"), **sections | {"chemical_cleaning": {"maintenance": cleaning}}
    )
    return baselines_for(rig, partial(make_plant, "field", seed), days * DAY)


def test_a_clean_that_is_partly_used_up_counts_by_its_share():
    outcome = season(3, interval=["1 d", "2 d"]).supplier()
    (at_s,) = outcome.chemical_cleans_s
    assert 2 * DAY <= at_s < 3 * DAY
    assert outcome.chemical_cleans == pytest.approx(3 * DAY / at_s, rel=0.01)
    assert outcome.plant.chlorine_dose_kg_s_m3 == pytest.approx(0.4 * 2700)
    per_m2 = outcome.cost_per_m3.membrane * outcome.plant.net_volume_m
    assert per_m2 == pytest.approx(outcome.chemical_cleans * 70 * 300 / 500_000)


def test_the_trend_rule_lowers_the_air_and_never_passes_the_suppliers_rate():
    gases = [gas * HOUR for *_, gas in season(6, seed=0).permeability_trend().trace]
    assert max(gases) == pytest.approx(0.35)
    assert gases[-1] < 0.33


def test_a_tank_needs_a_plant_with_an_inflow(tmp_path):
    rig = rig_for(make_plant("field"), **PRESETS["field"])
    path = write_rig_file(tmp_path / "rig.toml", rig.as_table())
    assert (
        "only field has"
        in run_mbrctl("compare", "--plant", "pilot", "--rig", path, status=2).stderr
    )
