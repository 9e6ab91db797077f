"""Maintenance cleans: when they are asked for, and that none is asked for twice."""

import json
import random
from dataclasses import replace
from itertools import pairwise

import pytest

from controller.errors import InputError
from controller.live.holds import Holds
from controller.live.loop import parting_command
from controller.live.requests import Acknowledge, Amendment, ChemicalCleaning, Note, SetMode
from controller.records import OperatorMode
from controller.settings.units import HOUR, MINUTE
from mbrctl import make_plant
from mbrctl.wiring import make_controller
from simulator.plants.base import Recipe
from tests.controller.bench import Bench, raised, setting

EAGER = """
from mbrctl import Decision

class Eager:
    def __init__(self, setup):
        self.decision = setup.timer._replace(chemical_clean=True)

    def decide(self, situation):
        return self.decision
"""


def bench_with(interval=("1 h", "2 h"), authority="command", tank=False, **sections):
    plant = make_plant("field", 1, "none", tank=tank, pulsed_air=False)
    plant.sheet = replace(plant.sheet, maintenance_clean=Recipe(10 * MINUTE, 0.4))
    cleaning = {"maintenance": {"duration": "10 min", "interval": list(interval)}}
    sections = {"policy": {"kind": "timer"}, "chemical_cleaning": cleaning} | sections
    return Bench(plant, authority, rig={"period": "10 s"}, **sections)


def eager_bench(folder, interval=("1 h", "2 h")):
    (folder / "eager.py").write_text(EAGER)
    return bench_with(interval, folder=folder, policy={"kind": "eager.py:Eager"})


def asks(record):
    return bool(record.command and record.command.chemical_clean)


def requests_s(records):
    return [now.plant_s for last, now in pairwise(records) if asks(now) and not asks(last)]


def restart(bench, holds):
    bench.controller = make_controller(bench.rig, bench.authority)
    Holds.parse(json.loads(json.dumps(holds.as_table()))).impose(bench.controller, 0.0)


def deafen(bench):
    """The PLC never gets a request."""
    write = bench.plc.write
    bench.plc.write = lambda command: write(command._replace(chemical_clean=None))


def test_a_clean_is_asked_for_at_the_longest_interval_until_it_begins():
    bench = bench_with()
    records = bench.run(5 * HOUR)
    assert requests_s(records) == pytest.approx([2 * HOUR, 4 * HOUR + 600], abs=60)
    assert [clean.start_s for clean in bench.plc.cleans] == requests_s(records)
    assert sum(map(asks, records)) == 2
    assert not raised(records)
    assert parting_command(bench.controller).chemical_clean is False


def test_a_policy_gets_its_clean_no_sooner_than_the_shortest_interval(tmp_path):
    records = eager_bench(tmp_path).run(2.5 * HOUR)
    assert requests_s(records) == pytest.approx([HOUR, 2 * HOUR + 600], abs=60)


@pytest.mark.parametrize("authority", ["observe", "setpoints"])
@pytest.mark.parametrize("how", ["signalled", "declared"])
def test_without_command_authority_it_is_advice_until_a_clean(authority, how):
    bench = bench_with(authority=authority)
    records = bench.run(2.1 * HOUR)
    assert {record.command and record.command.chemical_clean for record in records} == {None}
    assert bench.alarms == {"clean-due"}
    bench.plc.clean() if how == "signalled" else bench.ask(ChemicalCleaning())
    bench.run(HOUR)
    assert not bench.alarms


def test_glitches_of_the_signal_do_not_put_off_the_clean():
    bench = bench_with()
    for wait_s in (HOUR, 200):
        bench.run(wait_s)
        bench.run(10, setting(chemical_cleaning=True))
    assert requests_s(bench.run(1.2 * HOUR)) == pytest.approx([2 * HOUR], abs=60)


def test_a_clean_that_does_not_end_is_an_alarm():
    bench = bench_with()
    bench.plant.sheet = replace(bench.plant.sheet, maintenance_clean=Recipe(HOUR, 0.4))
    assert not raised(bench.run(2.45 * HOUR))
    assert raised(bench.run(0.1 * HOUR)) == ["not-filtering"]


def test_a_restart_does_not_renew_the_wait_for_room_in_the_tank():
    bench = bench_with(tank=True)
    restart(bench, Holds(since_clean_s=27 * HOUR))
    assert any(map(asks, bench.run(60, setting(level_m=2.46))))


def test_a_disk_that_is_late_delays_the_request_and_does_not_lose_it():
    bench = bench_with(("1 h", "1 h"))
    bench.controller.maintenance.is_stored = False
    assert not any(map(asks, bench.run(3.5 * HOUR)))
    assert Holds.of(bench.controller)[-2:] == (0.0, True)
    bench.controller.maintenance.is_stored = True
    assert any(map(asks, bench.run(120)))


def test_a_request_that_is_ignored_ends_in_an_alarm_and_is_not_repeated():
    bench = bench_with()
    deafen(bench)
    records = bench.run(3.9 * HOUR)
    assert (len(requests_s(records)), sum(map(asks, records))) == (1, 60)
    assert bench.alarms == {"clean-missed"}
    bench.ask(Acknowledge("clean-missed"))
    assert not any(map(asks, bench.run(60)))
    assert not bench.alarms


@pytest.mark.parametrize("event", ["link-drop", "selector-local", "restart"])
def test_a_request_whose_outcome_is_unknown_is_withdrawn_for_good(event):
    bench = bench_with()
    deafen(bench)
    while not any(map(asks, bench.run(10))):
        pass
    if event == "restart":
        restart(bench, Holds.of(bench.controller))
    else:
        bench.plc.inject(event, duration="20 s")
    assert not any(map(asks, bench.run(HOUR)))
    assert bench.alarms == {"clean-missed"}


def test_a_stopped_rig_asks_for_nothing_and_says_so_after_a_day():
    bench = bench_with()
    bench.run(60)
    bench.ask(SetMode(OperatorMode.STOP))
    assert not any(map(asks, bench.run(27.2 * HOUR)))
    assert bench.alarms == {"clean-due"}
    bench.ask(SetMode(OperatorMode.AUTOMATIC))
    assert any(map(asks, bench.run(120)))


def test_it_waits_until_the_tank_can_hold_the_inflow_of_a_clean():
    bench = bench_with(("1 h", "1 h"), tank=True)
    assert not any(map(asks, bench.run(1.5 * HOUR, setting(level_m=2.46))))
    assert any(map(asks, bench.run(HOUR, setting(level_m=2.2))))


def test_an_interval_must_leave_time_to_filter():
    with pytest.raises(InputError, match="interval: its lower end must be longer than the dur"):
        bench_with(("10 min", "2 h"))


FAULTS = ("link-drop", "plc-stop", "selector-local", "permit-lost", "nan-sensor", "chemical-clean")


@pytest.mark.parametrize("seed", range(8))
def test_no_faults_and_restarts_bring_two_requests_within_the_shortest_interval(seed, tmp_path):
    """The disk lags and fails, and the service crashes, most often around a request."""
    rng, bench, disk = random.Random(seed), eager_bench(tmp_path, ("2 h", "3 h")), Holds()
    if seed % 2:
        deafen(bench)
    for _ in range(round(14 * HOUR / 10)):
        maintenance = bench.controller.maintenance
        maintenance.is_stored = disk.awaits_clean and not disk.since_clean_s
        bench.run(10)
        if rng.random() < 0.4:
            disk = Holds.of(bench.controller)
        luck = rng.random() * (4 if maintenance.is_open else 2000)
        if luck < 0.5:
            restart(bench, disk)
        elif luck < 1.0:
            bench.plc.inject(rng.choice(FAULTS), duration=f"{rng.choice([10, 30, 200])} s")
        elif luck < 1.2:
            for alarm in bench.last.alarms:
                bench.ask(Acknowledge(alarm.id))
    times_s = requests_s(bench.records)
    assert len(times_s) >= 2
    assert min(b - a for a, b in pairwise(times_s)) >= 2 * HOUR


@pytest.mark.parametrize(("ago_s", "first_s"), [(10 * MINUTE, 80 * MINUTE), (3 * HOUR, HOUR)])
def test_a_backdated_clean_puts_the_next_off_and_a_correction_never_brings_it_on(
    tmp_path, ago_s, first_s
):
    bench = eager_bench(tmp_path)
    bench.run(30 * MINUTE)
    bench.ask(Amendment(ChemicalCleaning(), -ago_s, other_cleans=()))
    bench.ask(Amendment(ChemicalCleaning(), -5 * HOUR, corrects=1, other_cleans=()))
    bench.ask(Amendment(Note("Not done"), corrects=2, other_cleans=()))
    assert requests_s(bench.run(HOUR)) == pytest.approx([first_s], abs=60)
