"""Mixed cycles, the PLC's own steps, and rigs with no cleaning or no gauge."""

import dataclasses

import pytest

from controller.errors import InputError
from controller.live.requests import ChangeSettings, CleanNow
from controller.settings.units import HOUR, MBAR
from controller.signals import STOP
from mbrctl import make_plant
from tests.controller.bench import Bench, cycles, raised, setting, spells
from tests.controller.live.test_checkpoint import restart, saved_by

MIXED = {"filter_time": "70 s", "relax_time": "30 s", "backwash_time": "20 s", "backwash_every": 3}
ROUND = [("filter", 70), ("relax", 30)] * 2 + [("filter", 70), ("backwash", 20)]


def test_a_backwash_takes_the_place_of_every_third_relaxation():
    bench = Bench("pilot", policy=MIXED)
    assert spells(bench.run(580)) == ROUND * 2
    assert not raised(bench.records)


def test_the_plc_can_be_given_a_mixed_cycle_and_is_held_to_it():
    bench = Bench("pilot", "setpoints", policy=MIXED)
    found = [each.clean_phase.label for each in cycles(bench.run(900))]
    assert (found[:6], raised(bench.records)) == (["relax", "relax", "backwash"] * 2, [])
    write = bench.plc.write
    bench.plc.write = lambda command: write(command._replace(backwash_every=50))
    assert raised(bench.run(900)) == ["setpoint-ignored"]


def test_the_place_in_the_round_survives_a_restart():
    bench = Bench("pilot", policy=MIXED)
    bench.run(210)
    restart(bench, saved_by(bench))
    assert [phase for phase, _ in spells(bench.run(70))] == ["filter", "backwash"]


def test_a_mixed_cycle_relaxes_while_its_reversals_are_used_up():
    bench = Bench("pilot", policy=MIXED, limits={"reversals_per_hour": 1})
    found = [phase for phase, _ in spells(bench.run(1500))]
    assert (found.count("backwash"), "stop" in found) == (1, False)


def test_an_operator_gets_a_backwash_and_may_change_the_round_within_its_range():
    bench = Bench("pilot", policy=MIXED, limits={"backwash_every": [2, 5]})
    bench.run(10)
    assert "more relaxations" in bench.ask(CleanNow()).message
    bench.run(100)
    bench.ask(CleanNow())
    assert spells(bench.run(60))[1][0] == "backwash"
    assert "outside" in bench.ask(ChangeSettings({"policy": {"backwash_every": 6}})).message
    assert bench.ask(ChangeSettings({"policy": {"backwash_every": 2}})).outcome == "accepted"


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ({"policy": {"relax_time": "30 s", "backwash_time": "20 s"}}, "or backwash_every too"),
        ({"policy": MIXED, "rig": {"cleaning": "relax"}}, "needs a backwash"),
        ({"policy": MIXED | {"kind": "singular-arc"}}, "cannot run a mixed cycle"),
        ({"policy": MIXED | {"backwash_every": 2.5}}, "policy.backwash_every"),
        ({"policy": {"kind": "adaptive"}, "rig": {"cleaning": "none"}}, "never does"),
        ({"rig": {"cleaning": "none"}}, 'rig.cleaning is "none"'),
    ],
)
def test_cycles_that_cannot_be_are_refused(sections, cause):
    with pytest.raises(InputError, match=cause):
        Bench("pilot", **sections)


def test_the_plcs_own_steps_are_normal_and_are_no_filtration():
    plant = make_plant("pilot")
    plant.sheet = dataclasses.replace(plant.sheet, extra_steps=[("venting", 40, 2)])
    bench = Bench(plant)
    records = bench.run(1200)
    assert ({record.step for record in records}, raised(records)) == ({None, "venting"}, [])
    assert [each.filter_time_s for each in cycles(records)[1:]] == pytest.approx([120] * 6, abs=2)


def test_no_step_that_the_plc_reports_stretches_a_backwash_or_hides_a_trip():
    bench = Bench()
    bench.run(121)
    assert spells(bench.run(30, setting(step="venting")))[0] == ("backwash", 19)
    assert bench.run(3, setting(step="venting", tmp_pa=900 * MBAR))[-1].mode == "tripped"


@pytest.mark.parametrize("authority", ["command", "setpoints", "observe"])
def test_the_plcs_chemical_clean_is_normal_and_begins_a_new_cycle(authority):
    bench = Bench("pilot", authority)
    bench.plc.inject("chemical-clean", at="100 s", duration="1 h")
    records = bench.run(HOUR + 220)
    assert (records[200].step, raised(records)) == ("chemical-clean", [])
    assert [e.kind for r in records for e in r.events].count("cleaning") == 1
    if authority == "command":
        assert spells(records)[1:3] == [("stop", 3600), ("filter", 120)]


def test_a_standby_of_the_plcs_is_normal_for_a_day():
    bench = Bench(authority="observe", rig={"period": "60 s"})
    bench.plc.inject("stuck-pump", phase="stop")
    assert not raised(bench.run(23 * HOUR, setting(step="standby")))
    assert raised(bench.run(2 * HOUR, setting(step="standby"))) == ["not-filtering"]


def test_a_rig_that_never_cleans():
    plant = make_plant("field", tank=False, flaws="none")
    bench = Bench(plant, rig={"cleaning": "none", "period": "20 s"}, policy={})
    bench.plc.program.watchdog_s = 60
    records = bench.run(6 * HOUR)
    assert (spells(records), raised(records)) == ([("filter", 1080)], [])
    assert (records[-1].estimate.valid, records[-1].next_clean_s) == (True, None)
    assert bench.ask(CleanNow()).outcome == "refused"


def test_a_fixed_head_stands_in_for_a_gauge():
    gauged, gravity = (Bench("benyahia", policy={"relax_time": "60 s"}) for _ in range(2))
    gauged.run(1500)
    gravity.run(1500, setting(tmp_pa=None))
    assert spells(gravity.records) == spells(gauged.records)
    assert not raised(gravity.records)
    total = [bench.last.estimate.total_resistance_per_m for bench in (gauged, gravity)]
    assert total[1] == pytest.approx(total[0], rel=0.03)
    gravity.run(10, setting(tmp_pa=None, faults={"tmp": "a broken wire"}))
    assert gravity.last.command.phase is STOP


def naming_any_stop(name):
    def tamper(reading):
        reading.step = name if reading.phase is STOP else None

    return tamper


@pytest.mark.parametrize("name", ["idle", "standby"])
def test_a_plc_may_give_a_name_to_the_pause_before_a_reversal(name):
    named, plain = (Bench("pilot", limits={"reversal_pause": "3 s"}) for _ in range(2))
    found = spells(named.run(450, naming_any_stop(name)))
    assert [phase for phase, _ in found] == [phase for phase, _ in spells(plain.run(450))]


def test_a_policys_rest_ends_although_the_plc_calls_it_standby():
    policy = {"kind": "least-energy", "net_flux": "15 LMH", "tmp_ceiling": "200 mbar"}
    bench, name = Bench("pilot", policy=policy), naming_any_stop("standby")
    bench.run(5)

    def choked(reading):
        name(reading)
        reading.tmp_pa += 300 * MBAR * (reading.phase is not STOP)

    bench.run(50, choked)
    assert "rests" in bench.run(100, name)[-1].reason
    assert "filter" in dict(spells(bench.run(900, name)))
