"""The control loop as the API's thread sees it: its status, its health, and a way to ask it."""

import asyncio
import time
from collections import deque
from collections.abc import Mapping
from statistics import median_low

from api.schemas.base import in_unit, moment
from api.schemas.status import Alarm, Cleaning, Decision, Display, Status, phase_name
from controller.errors import MbrctlError
from controller.live.loop import ControlLoop
from controller.live.requests import Request, Verdict
from controller.models.water import permeability_20c_m_s_pa
from controller.records import Estimate, Record, Severity
from controller.settings.bounds import Bounds
from controller.settings.display import DisplaySettings
from controller.settings.units import DAY, GRAM, LITRE, LMH, LMH_PER_BAR, M_PER_H, MBAR
from controller.signals import BACKWASH

STALL_ALLOWANCE_S = 15.0  # beyond two periods
ANSWER_ALLOWANCE_S = 5.0
_SPEED_WINDOW_S = 10
_LONGEST_NOTICE_S = 0.015  # more than one piece of the API's work takes
_NOTICE_SHARE = 0.15  # of the time between ticks
_STOPPED = "The control loop has stopped ticking."


class LoopView:
    def __init__(
        self,
        loop: ControlLoop,
        extra_units: Mapping[str, str] | None = None,
        display: DisplaySettings | None = None,
    ) -> None:
        self.loop = loop
        self.rig = loop.controller.settings.rig
        self.extra_units = dict(extra_units or {})
        self.display = display or DisplaySettings()
        self._shown_as = Display.of(self.display)
        self._cleaning = _cleaning(loop.controller.bounds)
        self._created_s = time.monotonic()
        self._clock_mark: tuple[float, float] | None = None
        self._speeds: deque[float] = deque(maxlen=_SPEED_WINDOW_S)
        self._speed = 1.0

    def note_pace(self, record: Record) -> None:
        """Compare plant time with real time, about once a second. Called in the tick."""
        mark, now_s = self._clock_mark, time.monotonic()
        if mark and now_s - mark[0] < 1:
            return
        self._clock_mark = (now_s, record.plant_s) if record.connected else None
        if mark and record.connected:
            self._speeds.append((record.plant_s - mark[1]) / (now_s - mark[0]))
            speed = median_low(self._speeds)  # A PLC's clock may be coarse, or be set.
            self._speed = float(f"{speed:.2g}") if speed > 1.5 else 1.0

    def give_way(self) -> None:
        """Sleep through the moment at which a tick is due. Call it between pieces of work.

        A short switch interval is not enough: threads that keep dropping and retaking the GIL,
        as socket and database calls do, can keep a waiting thread from it for many milliseconds.
        """
        stats = self.loop.stats
        due_s, last_s = stats.next_tick_s, stats.last_tick_s
        if due_s is None or last_s is None:
            return
        notice_s = min(_LONGEST_NOTICE_S, _NOTICE_SHARE * (due_s - last_s))
        left_s = due_s - time.monotonic()
        if -notice_s / 3 < left_s < notice_s:
            time.sleep(left_s + notice_s / 3)

    def unhealthy(self) -> str | None:
        """Why the loop cannot be relied on, if so."""
        allowance_s = 2 * self.rig.period + STALL_ALLOWANCE_S
        return _STOPPED if self.loop.stats.is_stalled(allowance_s, self._created_s) else None

    def unready(self) -> str | None:
        """Why the rig is not being looked after, if so."""
        record = self.loop.latest
        if problem := self.unhealthy():
            return problem
        if record is None or not record.connected or self._silent_for(STALL_ALLOWANCE_S):
            return "The PLC is not connected."
        critical = [alarm.id for alarm in record.alarms if alarm.severity is Severity.CRITICAL]
        return f"A critical alarm stands: {', '.join(critical)}." if critical else None

    def _silent_for(self, allowance_s: float) -> bool:
        last_s = self.loop.stats.last_tick_s or self._created_s
        return time.monotonic() - last_s > 2 * self.rig.period + allowance_s

    def alarms(self) -> list[Alarm]:
        return _alarms(self.loop.latest)

    def status(self) -> Status:
        record, overview = self.loop.latest, self.loop.overview
        tank = self.loop.controller.settings.tank
        due_s, capacity_m_s = overview.outlook.due_s, overview.outlook.capacity_m_s
        status = Status(
            rig=self.rig.name,
            time=moment(record.utc_s if record else time.time()),
            connected=False,
            stale=True,
            authority=self.loop.controller.authority,
            operation=self.rig.operation,
            cleaning=self._cleaning,
            operator_mode=overview.operator_mode,
            policy=record.policy if record else overview.settings["policy"].get("kind", "timer"),
            reason=record.reason if record else "Waiting for the first reading from the PLC.",
            tmp_max_mbar=in_unit(overview.tmp_max_pa, MBAR),
            irreversible_growth_per_m_d=in_unit(overview.irreversible_growth_per_m_s, 1 / DAY),
            speed=self._speed,
            faults=dict(record.faults) if record else {},
            alarms=_alarms(record),
            level_range_m=tank.level if tank else None,
            extra_units=self.extra_units,
            instruments=list(overview.instruments),
            chemical_clean_due_d=in_unit(due_s.value, DAY) if due_s else None,
            peak_capacity_lmh=in_unit(capacity_m_s.value, LMH) if capacity_m_s else None,
            tmp_ceiling_mbar=in_unit(overview.tmp_ceiling_pa, MBAR),
            solids_in_use_g_l=in_unit(overview.solids_kg_m3, 1.0),
            display=self._shown_as,
        )
        if record is None:
            return status
        is_late = self._silent_for(self.loop.controller.settings.limits.stale_time)
        blind = record.tmp_pa is None and record.flux_m_s is None
        link: dict[str, object] = {"connected": record.connected, "stale": is_late or blind}
        if self.unhealthy():
            link |= {"connected": False, "stale": True, "reason": _STOPPED}
        return status.model_copy(update=_shown(record) | link)

    async def ask(self, request: Request) -> Verdict:
        """Have the next tick decide. If none comes in time, the request can never act."""
        future = self.loop.submit(request)
        answer = asyncio.wrap_future(future)
        try:
            await asyncio.wait([answer], timeout=2 * self.rig.period + ANSWER_ALLOWANCE_S)
        finally:
            withdrawn = future.cancel()
        if withdrawn:
            raise MbrctlError("The control loop did not answer in time, so nothing was changed.")
        return await answer


def _cleaning(bounds: Bounds) -> Cleaning:
    if not bounds.cleans:
        return "none"
    if bounds.backwash_every:
        return "mixed"
    return "backwash" if bounds.clean_phase is BACKWASH else "relax"


def _alarms(record: Record | None) -> list[Alarm]:
    return [Alarm.of(alarm) for alarm in record.alarms] if record else []


def _shown(record: Record) -> dict[str, object]:
    estimate = record.estimate if record.connected else Estimate()
    resistance = estimate.total_resistance_per_m
    permeability = permeability_20c_m_s_pa(resistance) if resistance > 0 else None
    return {
        "mode": record.mode,
        "phase": phase_name(record.phase),
        "tmp_mbar": in_unit(record.tmp_pa, MBAR),
        "tmp_predicted_mbar": in_unit(estimate.tmp_predicted_pa, MBAR),
        "flux_lmh": in_unit(record.flux_m_s, LMH),
        "temperature_c": record.temperature_c,
        "gas_m_h": in_unit(record.gas_m_s, M_PER_H),
        "solids_g_l": record.solids_kg_m3,
        "permeability_20c_lmh_bar": in_unit(permeability, LMH_PER_BAR),
        "estimate_valid": estimate.valid,
        "cake_g_m2": in_unit(estimate.cake_kg_m2, GRAM),
        "cake_sd_g_m2": in_unit(estimate.cake_sd_kg_m2, GRAM),
        "cake_target_g_m2": in_unit(record.cake_target_kg_m2, GRAM),
        "mass_basis": estimate.mass_basis,
        "cake_resistance_per_m": estimate.cake_resistance_per_m,
        "residual_resistance_per_m": estimate.residual_resistance_per_m,
        "net_volume_l_m2": in_unit(record.net_volume_m, LITRE),
        "next_clean_s": record.next_clean_s,
        "decision": Decision.of(record.decision, written=record.command is not None),
        "plant_s": record.plant_s,
        "step": record.step,
        "level_m": record.level_m,
        "demand_lmh": in_unit(record.demand_m_s, LMH),
        "pump_power_w_m2": record.pump_power_w_m2,
        "blower_power_w_m2": record.blower_power_w_m2,
        "extras": dict(record.extras),
    }
