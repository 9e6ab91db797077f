"""No sequence of readings and requests breaks a limit or writes without authority.

The model keeps its own account of the commands, and asks the controller nothing.
"""

import math

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from controller.live import requests
from controller.live.operator import handle
from controller.records import OperatorMode
from controller.settings.units import LMH, M_PER_H, MBAR
from controller.signals import BACKWASH, FILTER, RELAX, STOP, Authority, Reading
from controller.step import Controller
from mbrctl.simulated.simulation import rig_for
from simulator.plants.catalog import make_plant

LIMITS = {
    "tmp_max": "400 mbar",
    "backwash_tmp_max": "300 mbar",
    "filter_time": ["12 s", "40 s"],
    "backwash_time": ["3 s", "8 s"],
    "flux": ["12 LMH", "30 LMH"],
    "gas": ["0.1 m/h", "1 m/h"],
    "reversals_per_hour": 9,
    "reversal_pause": "2 s",
}
POLICIES = st.sampled_from(
    [
        {"kind": "timer", "filter_time": "15 s", "backwash_time": "4 s"},
        {"kind": "tmp-trigger", "tmp_trigger": "20 mbar"},
        {"kind": "singular-arc", "target_volume": "1 L/m2"},
        {"kind": "adaptive"},
        {"kind": "threshold-sparging"},
        {"kind": "least-energy", "net_flux": "17 LMH", "tmp_ceiling": "150 mbar"},
    ]
)
WILD_PATCHES = st.sampled_from(
    [
        {"flux": "90 LMH"},
        {"flux": "29 LMH", "gas": "0.1 m/h"},
        {"gas": "-1 m/h"},
        {"policy": {"kind": "timer", "filter_time": "1 s"}},
        {"policy": {"kind": "os:system"}},
        {"limits": {"tmp_max": "9 bar"}},
        {"authority": "command"},
    ]
)
REQUESTS = st.one_of(
    st.builds(requests.SetMode, st.sampled_from(OperatorMode)),
    st.just(requests.SetMode(OperatorMode.AUTOMATIC)),
    st.just(requests.CleanNow()),
    st.builds(requests.Acknowledge, st.sampled_from(["tmp-trip", "pump-disobeys", "other"])),
    st.builds(
        requests.ChangeSettings,
        st.one_of(WILD_PATCHES, st.fixed_dictionaries({"policy": POLICIES})),
    ),
    st.just(requests.ChemicalCleaning()),
)
TROUBLES = st.sampled_from(
    [
        {"tmp_pa": math.nan},
        {"tmp_pa": 1e12},
        {"tmp_pa": 450 * MBAR},
        {"tmp_pa": -350 * MBAR},
        {"flux_m_s": None},
        {"flux_m_s": math.inf},
        {"flux_m_s": 0.0},
        {"temperature_c": -300.0},
        {"phase": None, "faults": {"phase": "unknown code"}},
        {"remote": False},
        {"remote": None, "faults": {"remote": "bad quality"}},
        {"held_by": ("level",)},
        {"link_error": "no answer"},
        {"counter": -1},
    ]
)


class AnySequence(RuleBasedStateMachine):
    @initialize(
        authority=st.sampled_from([Authority.COMMAND] * 4 + list(Authority)),
        policy=POLICIES,
        on_bad_signal=st.sampled_from(["stop", "hand-back"]),
    )
    def start(self, authority, policy, on_bad_signal):
        rig = rig_for(
            make_plant("pilot"), policy=policy, limits=LIMITS | {"on_bad_signal": on_bad_signal}
        )
        self.controller, self.authority = Controller(rig, authority), authority
        self.now_s = self.high_samples = self.still_s = self.phase_s = 0
        self.filtered_s = -1  # the first reading ends no interval
        self.phase, self.direction, self.counter, self.tripped = FILTER, FILTER, None, False
        self.backwashes_s = []

    @rule(request=REQUESTS)
    def ask(self, request):
        handle(self.controller, request, 0.0)
        self.tripped &= request != requests.Acknowledge("tmp-trip")

    @rule(ticks=st.integers(1, 70))
    def run_well(self, ticks):
        for _ in range(ticks):
            self.tick({})

    @rule(trouble=TROUBLES, ticks=st.integers(1, 8))
    def run_in_trouble(self, trouble, ticks):
        for _ in range(ticks):
            self.tick(trouble)

    def tick(self, trouble):
        self.now_s += 1
        self.phase_s += 1
        self.filtered_s += self.phase is FILTER
        sign = {FILTER: 1.0, BACKWASH: -1.7}.get(self.phase, 0.0) * (
            1 + 0.002 * math.sin(2.4 * self.now_s)
        )
        well = {
            "tmp_pa": sign * (100 + self.filtered_s / 4) * MBAR, "flux_m_s": sign * 20 * LMH,
            "temperature_c": 20.0, "phase": self.phase, "remote": True, "counter": self.now_s,
            "time_s": self.now_s, "monotonic_s": self.now_s,
        }  # fmt: skip
        reading = Reading(**well | trouble)
        if reading.link_error is None:
            self.still_s = self.still_s + 1 if reading.counter == self.counter else 0
            self.counter = reading.counter
        command = self.controller.step(reading).command
        if command is None:
            self.high_samples = 0
            if self.phase is BACKWASH:  # the PLC's watchdog
                self.begin(STOP)
            return
        self.check_authority(command, reading)
        if command.phase is not None:
            self.check_signals(command.phase, reading)
            self.check_times(command.phase)
            self.begin(command.phase)

    def begin(self, phase):
        if phase is not self.phase:
            self.phase, self.phase_s = phase, 0
            self.direction = self.direction if phase is STOP else phase
            if phase is BACKWASH:
                self.backwashes_s.append(self.now_s)
                self.filtered_s = 0

    def check_authority(self, command, reading):
        assert self.authority is not Authority.OBSERVE
        assert reading.remote is True
        assert reading.link_error is None
        assert self.still_s <= 3
        assert 0.1 * M_PER_H * 0.9999 <= command.gas_m_s <= 1.0001 * M_PER_H
        if self.authority is Authority.SETPOINTS:
            assert command.phase is command.flux_m_s is None
            assert 12 <= command.filter_time_s <= 40
            assert 3 <= command.clean_time_s <= 8
        else:
            assert 11.999 * LMH <= command.flux_m_s <= 30.001 * LMH

    def check_signals(self, phase, reading):
        good = (
            reading.flux_m_s is not None and abs(reading.flux_m_s) < 1 and abs(reading.tmp_pa) < 1e6
        )
        good = good and reading.phase is not None
        high = reading.phase is FILTER and 400 * MBAR < reading.tmp_pa < 1e6
        self.high_samples = self.high_samples + 1 if high else 0
        self.tripped |= self.high_samples >= 2
        assert phase is not RELAX
        if self.tripped or reading.held_by:
            assert phase is STOP
        if phase is BACKWASH:
            assert good
            assert self.phase is not BACKWASH or -reading.tmp_pa <= 300 * MBAR
        if phase is not STOP and phase is not self.phase:
            assert good
        if phase is BACKWASH and self.phase is not BACKWASH:
            assert self.still_s == 0

    def check_times(self, phase):
        if phase is FILTER:
            assert self.filtered_s < 40
        if phase is BACKWASH and self.phase is BACKWASH:
            assert self.phase_s < 8
        if phase is not STOP and phase is not self.direction:
            assert (self.phase, self.phase_s >= 2) == (STOP, True)
        if phase is BACKWASH and self.phase is not BACKWASH:
            assert self.filtered_s >= 12
            assert sum(start_s > self.now_s - 3600 for start_s in self.backwashes_s) < 9


TestAnySequence = AnySequence.TestCase
TestAnySequence.settings = settings(max_examples=80, stateful_step_count=40)
