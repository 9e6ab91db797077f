import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.analysis.cleans import cleans_in
from controller.live.checkpoint import restore_state, save_state
from controller.live.requests import ChemicalCleaning
from controller.models.clean import Clean, Treatment, distinct
from controller.records import EventKind
from controller.sensing.cleans import CleanWatch
from controller.settings.chemical_cleaning import ChemicalCleaningSettings
from controller.settings.units import DAY, HOUR
from mbrctl import make_plant
from mbrctl.wiring import make_controller
from tests.controller.analysis.forecast.made_series import series
from tests.controller.bench import Bench, cycles

RECIPES = {
    "maintenance": {
        "duration": "45 min",
        "interval": ["4 d", "9 d"],
        "chlorine": "400 mg/L",
        "chemical": "NaOCl",
    },
    "recovery": {"duration": "2 h", "chlorine": "3 g/L"},
}


def bench_of():
    plant = make_plant("field", 1, "none", tank=False)
    bench = Bench(plant, rig={"period": "10 s"}, chemical_cleaning=RECIPES)
    bench.run(600)
    return bench


def cleans_of(bench):
    events = ((event, r.plant_s) for r in bench.records for event in r.events)
    return distinct(Clean.of_event(*each) for each in events if each[0].kind is EventKind.CLEANING)


@pytest.mark.parametrize(("kind", "dose_mg_l_h"), [("maintenance", 300), ("recovery", 6000)])
def test_a_signalled_clean_that_is_also_declared_is_one_clean(kind, dose_mg_l_h):
    bench = bench_of()
    bench.plc.clean(kind)
    bench.run(2.5 * HOUR)
    since_s = bench.controller.maintenance.since_s
    bench.ask(ChemicalCleaning("Went well"))
    bench.run(600)
    (clean,) = cleans_of(bench)
    assert (clean.source, clean.treatment.kind, clean.note) == ("signalled", kind, "Went well")
    assert clean.treatment.dose_kg_s_m3 / 3.6 == pytest.approx(dose_mg_l_h, rel=0.01)
    assert sum(cycle.after_chemical_cleaning for cycle in cycles(bench.records)) == 1
    assert bench.controller.maintenance.since_s == pytest.approx(since_s + 600)


def test_a_glitch_of_the_signal_is_no_clean_anywhere():
    bench = bench_of()
    bench.plc.inject("chemical-clean", duration="30 s")
    bench.run(900)
    assert not cleans_of(bench)
    assert not any(cycle.after_chemical_cleaning for cycle in cycles(bench.records))


@pytest.mark.parametrize("off_s", [60, HOUR])
def test_a_restart_within_a_clean_loses_neither_it_nor_its_dose(off_s):
    bench = bench_of()
    bench.plc.clean()
    bench.run(600)
    saved = save_state(bench.controller, "", time.time())
    bench.plc.advance(off_s)
    bench.controller = make_controller(bench.rig, bench.authority)
    restore_state(bench.controller, saved, "", time.time() + off_s)
    bench.run(HOUR)
    assert [clean.treatment for clean in cleans_of(bench)] == [
        ("maintenance", pytest.approx(2700, rel=0.01), pytest.approx(0.4), "NaOCl")
    ]


@given(
    st.sampled_from([None, "maintenance", "recovery"]),
    st.none() | st.integers(1, 9999).map((60.0).__mul__),
    st.none() | st.sampled_from([0.0, 0.4, 3.0]),
    st.none() | st.text(min_size=1),
)
def test_a_treatment_survives_its_event(kind, duration_s, chlorine, chemical):
    treatment = Treatment(kind, duration_s, chlorine, chemical)
    assert Clean.of_event(Clean(0, 0, "declared", treatment).as_event(), 0).treatment == treatment


def test_cleans_of_one_source_stay_apart_and_the_steps_of_one_add_up():
    steps = [
        Clean(at_s, 0, "signalled", Treatment("maintenance", 1200)) for at_s in (0, 1500, 9000)
    ]
    assert [clean.treatment.duration_s for clean in distinct(steps)] == [2400, 1200]


def test_a_cake_that_drains_each_night_is_no_clean():
    log = series(lambda day: 1 + 2 * np.maximum(-np.sin(2 * np.pi * day), 0) ** 0.3, 5)
    assert cleans_in(log) == []


def test_a_sudden_lasting_fall_is_a_clean_with_no_pause():
    ((clean, known_s),) = cleans_in(series(lambda day: np.where(day < 2, 1 + day, 1.2), 3))
    assert clean.time_s == pytest.approx(2 * DAY, abs=900)
    assert clean.time_s + 1800 <= known_s < clean.time_s + 2 * HOUR


@pytest.mark.parametrize(
    ("told", "doses_mg_l_h"),
    [
        (Treatment("recovery"), [300, 6000]),
        (Treatment(chemical="citric acid"), [300, 0]),
        (Treatment("maintenance", None, 0.8), [600]),
    ],
)
def test_another_kind_of_clean_on_the_same_day_is_a_second_one(told, doses_mg_l_h):
    bench = bench_of()
    bench.plc.clean()
    bench.run(2 * HOUR)
    for treatment in (told, Treatment()):
        bench.ask(ChemicalCleaning("", treatment))
        bench.run(20)
    doses = [clean.treatment.dose_kg_s_m3 / 3.6 for clean in cleans_of(bench)]
    assert doses == pytest.approx(doses_mg_l_h, rel=0.01)


@pytest.mark.parametrize(("kind", "dose_mg_l_h"), [("maintenance", 300), ("recovery", 6000)])
def test_a_lost_link_changes_neither_the_kind_nor_the_dose(kind, dose_mg_l_h):
    bench = bench_of()
    bench.plc.clean(kind)
    bench.plc.inject("link-drop", at="200 s", duration="80 min")
    bench.run(2.2 * HOUR)
    (clean,) = cleans_of(bench)
    assert clean.treatment.dose_kg_s_m3 / 3.6 == pytest.approx(dose_mg_l_h, rel=0.01)
    assert bench.controller.maintenance.since_s < HOUR


def test_a_restart_just_after_a_clean_still_marks_a_cycle():
    bench = bench_of()
    bench.ask(ChemicalCleaning())
    saved = save_state(bench.controller, "", time.time())
    bench.controller = make_controller(bench.rig, bench.authority)
    restore_state(bench.controller, saved, "", time.time())
    assert sum(cycle.after_chemical_cleaning for cycle in cycles(bench.run(900))) == 1


@pytest.mark.parametrize("after_s", [0, 600, 2 * HOUR])
def test_a_note_that_is_backdated_to_a_signalled_clean_leaves_it_what_it_was(after_s):
    recipes = ChemicalCleaningSettings(
        maintenance={"duration": "1 h", "chlorine": "400 mg/L", "interval": ["2 d", "9 d"]},
        recovery={"duration": "6 h", "chlorine": "2000 mg/L"},
    )
    recovery = Clean(0.0, 0.0, "signalled", Treatment(None, 6 * HOUR).by_recipe(recipes))
    reports = [recovery, Clean(50 * HOUR, 50 * HOUR, "signalled", Treatment().by_recipe(recipes))]
    for others in (reports, reports[:1]):
        watch = CleanWatch(recipes, events := [])
        watch.time_s = now_s = 60 * HOUR
        known = watch.recall(others, now_s)
        assert not watch.declare(after_s, Treatment(), "Foamed", now_s - after_s, known)
        first, *rest = distinct([*others, Clean.of_event(*events, after_s)])
        assert (first, rest) == (recovery._replace(note="Foamed"), others[1:])
