"""MbrctlLink.st, run scan by scan in the interpreter beside this file."""

import math
from itertools import groupby

import pytest

from tests.deploy.structured_text import MS, SECOND

STOP, FILTER, BACKWASH, RELAX = range(4)
MINUTE, HOUR = 60 * SECOND, 3600 * SECOND
TIMES = {"FilterTimeSetpoint": 240.0, "CleanTimeSetpoint": 30.0}
OWN_CYCLE = [(FILTER, 600), (STOP, 2), (BACKWASH, 45), (STOP, 2)]
ASKED_CYCLE = [(FILTER, 240), (STOP, 2), (BACKWASH, 30), (STOP, 2)]


class Bench:
    """The block on a healthy rig. While `beating`, the heartbeat changes in every scan."""

    def __init__(self, library, before=None, **inputs):
        self.block = library.start("MbrctlLink", before)
        self.beating, self.now, self.phases = True, 0, []
        self.set(Remote=True, Permit=True, TmpGood=True, TmpMbar=100.0, CanBackwash=True)
        self.set(**inputs)

    def set(self, **inputs):
        for name, value in inputs.items():
            setattr(self.block, name, value)

    def run(self, seconds, **inputs):
        """The spells of these seconds."""
        self.set(**inputs)
        block, start = self.block, len(self.phases)
        for _ in range(round(seconds * SECOND / block.ScanTime)):
            block.Heartbeat = (block.Heartbeat + self.beating) % 32768
            block.run(self.now)
            self.now += block.ScanTime
            self.phases.append(block.Phase)
        return self.spells(start)

    def spells(self, start=0):
        """Each run of one phase, with its seconds."""
        runs = groupby(self.phases[start:])
        return [(phase, len(list(run)) * self.block.ScanTime / SECOND) for phase, run in runs]

    def fall_silent(self, seconds, **inputs):
        self.beating = False
        spells = self.run(seconds, **inputs)
        self.beating = True
        return spells


@pytest.fixture
def bench(library):
    return lambda **inputs: Bench(library, **inputs)


@pytest.fixture
def commanded(bench):
    """A rig that has filtered on command for a minute."""

    def start(**inputs):
        rig = bench(AllowCommand=True, **inputs)
        rig.fall_silent(0.1)
        rig.run(59.9, Command=FILTER)
        return rig

    return start


def test_earlier_callers_find_their_pins_in_the_same_order(library):
    pins = library.units["MbrctlLink"].variables.values()
    inputs, outputs = (
        " ".join(f"{pin.name}:{pin.type}" for pin in pins if pin.section == section)
        for section in ("input", "output")
    )
    assert inputs.startswith(
        "ScanTime:TIME Remote:BOOL Permit:BOOL TmpMbar:REAL TmpGood:BOOL ResetTrip:BOOL"
        " Heartbeat:UINT Command:UINT FluxSetpoint:REAL GasSetpoint:REAL FilterTimeSetpoint:REAL"
        " CleanTimeSetpoint:REAL AllowCommand:BOOL CanBackwash:BOOL WatchdogTime:TIME"
        " ReversalPause:TIME OwnFilterTime:TIME OwnCleanTime:TIME LongestFilterTime:TIME"
        " LongestBackwash:TIME OwnFlux:REAL HighestFlux:REAL OwnGas:REAL HighestGas:REAL"
        " TmpTripMbar:REAL"
    )
    assert outputs.startswith(
        "Phase:UINT Flux:REAL Gas:REAL Obeying:BOOL Tripped:BOOL ScanCount:UINT"
    )


# Time


@pytest.mark.parametrize("scan_ms", [20, 100, 1000])
def test_time_setpoints_are_seconds(bench, scan_ms):
    assert bench(ScanTime=scan_ms * MS, **TIMES).run(2 * 274) == 2 * ASKED_CYCLE


@pytest.mark.parametrize("scan_ns", [500_000, 2_500_000, 50 * MS - 1])
def test_a_scan_that_is_no_whole_number_of_milliseconds_loses_no_time(bench, scan_ns):
    rig = bench(ScanTime=scan_ns, FilterTimeSetpoint=10.5)
    assert rig.run(11)[0] == (FILTER, pytest.approx(10.5, abs=1.01 * scan_ns / SECOND))


def test_a_filtration_of_days_ends_on_time(bench):
    rig = bench(ScanTime=30 * SECOND, WatchdogTime=HOUR, LongestFilterTime=7 * 24 * HOUR)
    rig.set(OwnFilterTime=HOUR, FilterTimeSetpoint=6 * 86400.0 + 30)
    assert rig.run(6.1 * 86400)[0] == (FILTER, 6 * 86400 + 30)


def test_no_count_overflows_in_a_month_of_rest(bench):
    rig = bench(ScanTime=MINUTE, WatchdogTime=HOUR, AllowCommand=True, Command=RELAX)
    assert rig.run(30 * 86400) == [(FILTER, 60), (RELAX, 30 * 86400 - 60)]


def test_the_pump_does_not_run_on_a_timer_that_stands_still(bench):
    block = bench(ScanTime=0).block
    block.run(0)
    assert block.Phase == STOP


# Setpoints


def test_registers_that_start_at_zero_leave_the_blocks_own_settings(bench):
    rig = bench(GasSetpoint=0.0)
    rig.run(649)
    assert (rig.block.Obeying, rig.block.Gas, rig.block.Flux) == (True, 0.5, 10.0)
    assert rig.spells() == OWN_CYCLE


def test_zero_is_refused_even_where_the_lowest_values_are_zero(bench):
    rig = bench(GasSetpoint=0.0, LowestGas=0.0, LowestFlux=0.0)
    assert rig.run(649, ShortestFilterTime=0, ShortestCleanTime=0) == OWN_CYCLE
    assert (rig.block.Gas, rig.block.Flux) == (0.5, 10.0)


RANGES = {
    "LowestFlux": 5.0,
    "LowestGas": 0.25,
    "ShortestFilterTime": MINUTE,
    "ShortestCleanTime": 5 * SECOND,
}


@pytest.mark.parametrize(
    ("name", "bit", "good", "bad"),
    [
        ("FluxSetpoint", 1, [0.0, 5.0, 30.0], [-20.0, 4.9, 30.1]),
        ("GasSetpoint", 2, [-1.0, 0.25, 1.0], [0.0, 0.24, 1.1]),
        ("FilterTimeSetpoint", 4, [0.0, 60.0, 14400.0], [-60.0, 1e-9, 59.0, 14401.0]),
        ("CleanTimeSetpoint", 8, [0.0, 5.0, 300.0], [-5.0, 1e-9, 4.9, 301.0]),
    ],
)
def test_a_rejected_setpoint_is_named_and_replaced(bench, name, bit, good, bad):
    for value in (*bad, 3e38, math.inf, math.nan):
        rig = bench(ScanTime=SECOND, **RANGES, **{name: value})
        assert rig.run(649) == OWN_CYCLE
        block = rig.block
        assert (block.SetpointRejected, block.Rejected) == (True, bit), value
        assert (block.Flux, block.Gas) == (10, 0.5)
    for value in good:
        rig.run(1, **{name: value})
        assert (block.SetpointRejected, block.Rejected) == (False, 0), value


def test_rejections_add_up_and_end_with_the_heartbeat(bench):
    rig = bench(FluxSetpoint=99.0, GasSetpoint=0.75, CleanTimeSetpoint=999.0)
    rig.run(1)
    assert (rig.block.Rejected, rig.block.Gas) == (9, 0.75)
    rig.fall_silent(11)
    assert not rig.block.SetpointRejected


def test_a_relaxation_has_its_own_longest_time(bench):
    rig = bench(CanBackwash=False, FilterTimeSetpoint=60.0, CleanTimeSetpoint=400.0)
    assert rig.run(461) == [(FILTER, 60), (RELAX, 400), (FILTER, 1)]
    rig.run(1, CleanTimeSetpoint=3601.0)
    assert rig.block.Rejected == 8


# Commands


@pytest.mark.parametrize("left", range(4))
@pytest.mark.parametrize("late", [False, True], ids=["times at the start", "times written later"])
def test_a_command_left_in_its_register_is_not_obeyed_under_setpoints(bench, left, late):
    rig = bench(AllowCommand=True, Command=left)
    rig.fall_silent(5 * late)
    rig.run(2 * 274 - 5 * late, **TIMES)
    assert rig.spells() == 2 * ASKED_CYCLE


@pytest.mark.parametrize("gap_s", [2, 20])
def test_the_last_controllers_stop_does_not_outlive_it(commanded, gap_s):
    rig = commanded()
    rig.run(5, Command=STOP)
    rig.fall_silent(gap_s)
    assert rig.run(60, **TIMES) == [(FILTER, 60)]


def test_a_command_lapses_with_its_heartbeat_though_the_times_stay_the_same(commanded):
    rig = commanded(**TIMES)
    assert rig.run(5, Command=STOP) == [(STOP, 5)]
    rig.fall_silent(20)
    assert rig.run(60) == [(FILTER, 60)]


@pytest.mark.parametrize("time_s", [240.0, math.nan])
def test_a_command_just_ahead_of_the_first_heartbeat_beats_old_times(bench, time_s):
    rig = bench(AllowCommand=True, Command=FILTER, FilterTimeSetpoint=time_s)
    rig.fall_silent(20)
    assert rig.fall_silent(1, Command=STOP) == [(FILTER, 1)]
    assert rig.run(60) == [(STOP, 60)]


def test_a_stop_holds_after_a_power_cut_and_again_after_an_outage(bench):
    rig = bench(AllowCommand=True, Command=STOP)
    rig.fall_silent(1)
    assert rig.run(5) == [(STOP, 5)]
    assert rig.fall_silent(20)[-1][0] == FILTER
    assert rig.run(5) == [(STOP, 5)]


def test_a_command_to_filter_gives_way_at_the_longest_time_until_it_changes(commanded):
    rig = commanded(LongestFilterTime=20 * MINUTE)
    rig.run(1200 + 49 + 649 - 60)
    assert rig.spells() == [(FILTER, 1200), *OWN_CYCLE[1:], *OWN_CYCLE]
    assert (rig.block.Commanded, rig.block.Rejected) == (False, 16)
    assert rig.run(5, Command=STOP) == [(STOP, 5)]
    assert rig.run(700, Command=FILTER) == [(FILTER, 700)]
    assert (rig.block.Commanded, rig.block.Rejected) == (True, 0)


@pytest.mark.parametrize("flick", [STOP, BACKWASH, RELAX])
def test_only_a_real_cleaning_starts_the_longest_filtration_afresh(commanded, flick):
    rig = commanded(LongestFilterTime=100 * SECOND)
    rig.run(0.5, Command=flick)
    rig.run(100, Command=FILTER)
    spells = rig.spells()
    before = spells[: spells.index((BACKWASH, 45))]
    assert sum(seconds for phase, seconds in before if phase == FILTER) == pytest.approx(100)


def test_a_commanded_cleaning_starts_the_longest_filtration_afresh(commanded):
    rig = commanded(LongestFilterTime=100 * SECOND)
    rig.run(10, Command=RELAX)
    assert rig.run(101, Command=FILTER) == [(FILTER, 100), (STOP, 1)]


def test_the_longest_filtration_holds_the_blocks_own_timer(bench):
    assert bench(LongestFilterTime=MINUTE).fall_silent(61) == [(FILTER, 60), (STOP, 1)]


def test_a_command_without_permission_is_reported(bench):
    rig = bench(Command=FILTER)
    rig.run(1)
    assert rig.block.Rejected == 0
    assert rig.run(5, Command=STOP) == [(FILTER, 5)]
    assert rig.block.Rejected == 16


def test_an_unknown_code_leaves_the_pump_to_the_timer(bench):
    assert bench(AllowCommand=True, Command=255).run(649) == OWN_CYCLE


# Backwashes


@pytest.mark.parametrize("seconds", [1, 6, 30])
@pytest.mark.parametrize("pause_s", [0, 2, 3], ids="mbrctl pauses {} s".format)
def test_a_commanded_backwash_runs_its_full_time(commanded, pause_s, seconds):
    rig = commanded()
    for command, lasts_s in (STOP, pause_s), (BACKWASH, seconds), (STOP, pause_s), (FILTER, 10):
        rig.run(lasts_s, Command=command)
    rest = (STOP, max(pause_s, 2))
    assert rig.spells()[1:-1] == [rest, (BACKWASH, seconds), rest]


def test_too_short_a_pause_of_mbrctls_costs_the_backwash_the_difference(commanded):
    rig = commanded()
    for command, lasts_s in (STOP, 1), (BACKWASH, 6), (STOP, 1), (FILTER, 10):
        rig.run(lasts_s, Command=command)
    assert rig.spells()[1:-1] == [(STOP, 2), (BACKWASH, 5), (STOP, 2)]


def test_a_timed_backwash_runs_its_full_time(bench):
    spells = bench(FilterTimeSetpoint=60.0, CleanTimeSetpoint=6.0).run(71)
    assert spells == [(FILTER, 60), (STOP, 2), (BACKWASH, 6), (STOP, 2), (FILTER, 1)]


@pytest.mark.parametrize("cause", [{"Command": STOP}, {"Permit": False}, {"TmpMbar": -701.0}])
def test_a_stop_ends_a_backwash_at_once_and_for_good(commanded, cause):
    rig = commanded()
    rig.run(6, Command=BACKWASH)
    assert rig.run(3, **cause) == [(STOP, 3)]
    assert rig.run(3, Command=FILTER, Permit=True, TmpMbar=0.0, ResetTrip=True) == [(FILTER, 3)]


def test_the_longest_backwash_holds_across_a_stop(commanded):
    rig = commanded(LongestBackwash=MINUTE)
    rig.run(42, Command=BACKWASH)
    rig.run(1, Command=STOP)
    assert rig.run(50, Command=BACKWASH) == [(BACKWASH, 20), (RELAX, 30)]
    assert rig.block.Rejected == 16


def test_a_rig_that_cannot_backwash_relaxes(commanded):
    rig = commanded(CanBackwash=False)
    assert rig.run(10, Command=BACKWASH) == [(RELAX, 10)]
    assert rig.block.Rejected == 16


# The watchdog


def test_nothing_is_obeyed_before_the_heartbeat_changes(bench):
    rig = bench(AllowCommand=True, Heartbeat=77, Command=BACKWASH, GasSetpoint=0.75)
    assert rig.fall_silent(5) == [(FILTER, 5)]
    assert (rig.block.Obeying, rig.block.Gas) == (False, 0.5)


def test_the_timer_takes_over_a_backwash_when_the_heartbeat_stops(commanded):
    rig = commanded(FluxSetpoint=20.0, GasSetpoint=0.25)
    rig.run(5, Command=BACKWASH)
    rig.fall_silent(10)
    assert (rig.block.Obeying, rig.block.Flux, rig.block.Gas) == (True, 20, 0.25)
    rig.fall_silent(0.1)
    assert (rig.block.Obeying, rig.block.Flux, rig.block.Gas) == (False, 10, 0.5)
    rig.fall_silent(700)
    assert rig.spells()[:5] == [(FILTER, 60), *OWN_CYCLE[1:], OWN_CYCLE[0]]


def test_on_local_the_timer_carries_on_from_the_same_point(commanded):
    rig = commanded(GasSetpoint=0.25)
    rig.run(649 - 60, Remote=False, Command=STOP)
    assert (rig.spells(), rig.block.Gas) == (OWN_CYCLE, 0.5)


def test_the_scan_count_wraps_inside_a_signed_word(bench):
    rig = bench(ScanCount=32766)
    rig.run(0.3)
    assert rig.block.ScanCount == 1


# Interlocks


def test_no_permit_stops_the_pump_and_pauses_the_timer(bench):
    rig = bench()
    rig.run(100)
    assert rig.run(50, Permit=False) == [(STOP, 50)]
    assert rig.run(501, Permit=True) == [(FILTER, 500), (STOP, 1)]


@pytest.mark.parametrize("seconds", [0.1, 20])
def test_a_tmp_signal_that_comes_up_late_holds_the_pump_without_a_trip(bench, seconds):
    rig = bench()
    assert rig.run(seconds, TmpGood=False, TmpMbar=3276.7) == [(STOP, seconds)]
    assert rig.run(0.2, TmpGood=True, TmpMbar=0.0) == [(FILTER, 0.2)]
    assert rig.run(0.2, TmpGood=False) == [(STOP, 0.2)]
    assert rig.run(60, TmpGood=True) == [(FILTER, 60)]


def test_a_tmp_signal_that_never_comes_up_trips(bench):
    rig = bench()
    rig.run(31, TmpGood=False)
    assert rig.run(5, TmpGood=True) == [(STOP, 5)]
    assert rig.block.Tripped


@pytest.mark.parametrize(
    "cause", [{"TmpMbar": 701.0}, {"TmpMbar": -701.0}, {"TmpMbar": math.nan}, {"TmpGood": False}]
)
def test_a_trip_stands_until_it_is_reset_with_its_cause_gone(bench, cause):
    rig = bench(AllowCommand=True, Command=FILTER)
    rig.run(2)
    rig.run(1, **cause)
    rig.run(1, ResetTrip=True)
    rig.run(1, TmpMbar=700.0, TmpGood=True)
    rig.run(1, ResetTrip=False)
    rig.run(1, ResetTrip=True)
    assert rig.spells() == [(FILTER, 2), (STOP, 4), (FILTER, 1)]


def test_overpressure_trips_in_the_first_scan(bench):
    rig = bench(TmpMbar=701.0)
    rig.run(0.1)
    assert rig.run(5, TmpMbar=0.0) == [(STOP, 5)]


@pytest.mark.parametrize("stuck_button", [False, True])
def test_a_trip_survives_a_power_cut(bench, stuck_button):
    rig = bench()
    rig.run(5, TmpMbar=701.0)
    rig = bench(before=rig.block, ResetTrip=stuck_button)
    assert (rig.run(5), rig.block.Tripped) == ([(STOP, 5)], True)
