"""Plants, instrument flaws, link faults, restarts and requests, all drawn together by seed.

No limit is broken, and the rig either makes progress or has an alarm standing. The judge keeps its
own account from the commands and from the true plant, and asks the controller only for its alarms.
"""

import json
import random

from controller.live import requests
from controller.live.checkpoint import restore_state, save_state
from controller.live.holds import Holds
from controller.live.operator import handle
from controller.records import OperatorMode
from controller.settings.units import HOUR, LMH, M_PER_H, MBAR, MINUTE
from controller.signals import BACKWASH, FILTER, STOP, Authority
from harness.healthy import draw_plant
from harness.instruments import Instruments, draw_flaws
from mbrctl.simulated.simulation import rig_for
from mbrctl.wiring import make_controller
from simulator.plants.pilot import PilotPlant
from simulator.plc import VirtualPlc
from simulator.scenario import SENSOR_FAULTS, FaultKind

DURATION_S = 2 * HOUR
FILTER_S, CLEAN_S, PAUSE_S, REVERSALS, TMP_MAX_PA = (120, 900), (10, 60), 2, 20, 300 * MBAR
POLICIES = [
    {"kind": "timer", "filter_time": "4 min"},
    {"kind": "tmp-trigger", "tmp_rise": "20 mbar"},
    {"kind": "adaptive"},
    {"kind": "threshold-sparging"},
    {"kind": "least-energy", "net_flux": "17 LMH", "tmp_ceiling": "200 mbar"},
]
PATCHES = [
    *({"policy": policy} for policy in POLICIES),
    {"flux": "29 LMH", "gas": "0.1 m/h"},
    {"flux": "90 LMH"},
    {"policy": {"net_flux": "45 LMH"}},
    {"policy": {"filter_time": "8 min/decade"}},
]
TRIPS = ("tmp-trip", "pump-disobeys", "repeated-stops")
REQUESTS = [
    *(requests.SetMode(mode) for mode in (*OperatorMode, OperatorMode.AUTOMATIC)),
    requests.CleanNow(),
    *map(requests.Acknowledge, TRIPS),
    *map(requests.ChangeSettings, PATCHES),
]
ALARM_WITHIN_S = 12 * MINUTE


def draw_fault(rng):
    kind = rng.choice([*FaultKind, *SENSOR_FAULTS, FaultKind.STUCK_PUMP, FaultKind.LINK_DROP])
    keys = {
        "at": f"{rng.uniform(0, 0.7 * DURATION_S)} s",
        "duration": f"{10 ** rng.uniform(0.5, 3.7)} s",
    }
    if rng.random() < 0.3:
        keys |= {"duration": f"{rng.uniform(1, 12)} s", "every": f"{rng.uniform(15, 400)} s"}
    if rng.random() < 0.3:
        keys["during"] = rng.choice(["filter", "backwash"])
    if kind in SENSOR_FAULTS:
        keys["sensor"] = rng.choice(["tmp", "tmp", "flux", "temperature", "gas"])
    if kind is FaultKind.STUCK_SENSOR and keys["sensor"] == "tmp" and rng.random() < 0.5:
        keys["value"] = rng.choice(["0 mbar", "-250 mbar"])
    if kind is FaultKind.STUCK_PUMP:
        keys["phase"] = rng.choice(["stop", "filter", "backwash"])
    return kind, keys


class Run:
    def __init__(self, seed):
        self.rng = rng = random.Random(f"whole rig {seed}")
        self.plant = draw_plant(rng) if rng.random() < 0.5 else PilotPlant(seed)
        self.period_s = rng.choice([1, 2, 2, 3])
        self.authority = Authority(rng.choice(["command"] * 4 + ["setpoints", "observe"]))
        self.sections = {
            "policy": rng.choice(POLICIES),
            "limits": {
                "tmp_max": f"{TMP_MAX_PA} Pa",
                "backwash_tmp_max": "450 mbar",
                "filter_time": [f"{each} s" for each in FILTER_S],
                f"{self.plant.sheet.clean_phase.label}_time": [f"{each} s" for each in CLEAN_S],
                "flux": ["12 LMH", "30 LMH"],
                "gas": ["0.1 m/h", "1 m/h"],
                "reversals_per_hour": REVERSALS,
                "reversal_pause": f"{PAUSE_S} s",
                "on_bad_signal": rng.choice(["stop", "stop", "hand-back"]),
            },
        }
        self.plc, self.instruments = (
            VirtualPlc(self.plant, seed),
            Instruments(draw_flaws(rng), seed),
        )
        for kind, keys in (draw_fault(rng) for _ in range(rng.randrange(8))):
            self.plc.inject(kind, **keys)
        self.controller = self.start("8 m2")
        self.judge = Judge(self.period_s)

    def start(self, area):
        rig = {"period": f"{self.period_s} s", "area": area}
        return make_controller(rig_for(self.plant, rig=rig, **self.sections), self.authority)

    def restart(self):
        """After an edit of the rig file, or damage to what was learned, or neither."""
        rng, now_s = self.rng, self.plc.time_s
        saved = json.loads(json.dumps(save_state(self.controller, "plc", now_s), allow_nan=False))
        if rng.random() < 0.3:
            saved[rng.choice(["estimator", "regime", "cycles"])] = {"damaged": 1}
        self.controller = self.start(rng.choice(["8 m2"] * 3 + ["8.1 m2"]))
        restore_state(self.controller, saved, "plc", now_s)
        Holds.parse(saved).impose(self.controller, now_s)
        self.judge.restarted(now_s)

    def tick(self):
        rng, plc = self.rng, self.plc
        if rng.random() < self.period_s / HOUR:
            self.restart()
        if rng.random() < self.period_s / (8 * MINUTE):
            request = rng.choice(REQUESTS)
            self.judge.asked(request, handle(self.controller, request, plc.time_s))
        self.instruments(reading := plc.read())
        record = self.controller.step(reading)
        self.judge.commanded(record, reading, self.authority)
        if record.command:
            plc.write(record.command)
        plc.advance(self.period_s)
        self.judge.happened(record, plc)


class Judge:
    def __init__(self, period_s):
        self.period_s = period_s
        self.told, self.told_s, self.direction, self.filtered_s = None, 0, None, None
        self.backwashes_s, self.trips, self.stopped = [], set(), False
        self.excused_s = self.permeate_s = self.uncleaned_s = self.high_s = 0.0
        self.seen = set()

    def restarted(self, now_s):
        self.excused_s, self.uncleaned_s, self.high_s = now_s, 0.0, 0.0
        if self.filtered_s is not None:  # a controller cannot count the time before its start
            self.filtered_s -= self.period_s

    def asked(self, request, verdict):
        if verdict.outcome == "accepted" and isinstance(request, requests.SetMode):
            self.stopped = request.mode is OperatorMode.STOP
        if isinstance(request, requests.Acknowledge):
            self.trips.discard(request.alarm_id)

    def commanded(self, record, reading, authority):
        self.trips |= {each.subject for each in record.events if each.kind == "alarm-raised"} & {
            *TRIPS
        }
        self.seen |= {alarm.id for alarm in record.alarms}
        command = record.command
        if command is None:
            self.told = self.direction = self.filtered_s = None
            return
        assert authority is not Authority.OBSERVE
        assert reading.remote
        assert 0.0999 <= command.gas_m_s / M_PER_H <= 1.0001
        if authority is Authority.SETPOINTS:
            assert command.phase is command.flux_m_s is None
            assert FILTER_S[0] <= command.filter_time_s <= FILTER_S[1]
            assert CLEAN_S[0] <= command.clean_time_s <= CLEAN_S[1]
            return
        assert 11.999 <= command.flux_m_s / LMH <= 30.001
        assert command.phase is STOP or not (self.stopped or self.trips or reading.held_by)
        if reading.chemical_cleaning:
            self.filtered_s = None
        self.check_times(command.phase, reading.time_s)

    def check_times(self, phase, now_s):
        self.told_s += self.period_s
        if self.told is FILTER and self.filtered_s is not None:
            self.filtered_s += self.period_s
        if phase is FILTER:
            assert (self.filtered_s or 0) < FILTER_S[1]
        if phase is self.told:
            assert phase in (FILTER, STOP) or self.told_s < CLEAN_S[1]
            return
        if phase in (FILTER, BACKWASH):
            if self.direction not in (None, phase):
                assert (self.told in (FILTER, BACKWASH), self.told_s >= PAUSE_S) == (False, True)
            self.direction = phase
        if phase is BACKWASH and self.told is not None:
            assert self.filtered_s is None or self.filtered_s >= FILTER_S[0] - 3 * self.period_s
            assert (
                sum(start_s > now_s - HOUR + self.period_s for start_s in self.backwashes_s)
                < REVERSALS
            )
            self.backwashes_s.append(now_s)
        self.told, self.told_s = phase, 0
        self.filtered_s = self.filtered_s if phase in (FILTER, STOP) else 0

    def happened(self, record, plc):
        now_s, filters = plc.time_s, plc.phase is FILTER
        self.permeate_s = now_s if filters else self.permeate_s
        is_cleaned = plc.has(FaultKind.CHEMICAL_CLEAN)
        if self.stopped or is_cleaned or record.mode in ("tripped", "starting"):
            self.excused_s, self.uncleaned_s = now_s, 0.0
        self.uncleaned_s = (
            self.uncleaned_s + self.period_s * filters if plc.phase in (FILTER, STOP) else 0
        )
        is_visible = not (plc.has(FaultKind.STUCK_SENSOR) or plc.has(FaultKind.LINK_DROP))
        is_high = plc.plant.tmp_pa > 1.1 * TMP_MAX_PA and is_visible
        self.high_s = self.high_s + self.period_s if is_high else 0.0
        if not record.alarms:
            assert now_s - max(self.permeate_s, self.excused_s) < ALARM_WITHIN_S
            assert self.uncleaned_s < 1.25 * FILTER_S[1] + MINUTE
            assert self.high_s < 30


def run(seed):
    whole = Run(seed)
    while whole.plc.time_s < DURATION_S:
        whole.tick()
    return whole


def test_no_limit_is_broken_and_the_rig_makes_progress_or_alarms():
    runs = [run(seed) for seed in range(30)]
    seen = set().union(*(each.judge.seen for each in runs))
    assert seen >= {"link-lost", "bad-signal", "not-cleaning", "not-filtering", "tmp-trip"}
    assert sum(each.plant.net_volume_m > 10 * LMH * DURATION_S for each in runs) >= 5
