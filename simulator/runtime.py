"""A virtual PLC in service: the tag memory that its servers share, and what makes time pass."""

import asyncio
import logging
import time
from collections.abc import Callable, Collection, Mapping

from controller.settings.quantities import Range
from simulator.plc import VirtualPlc
from simulator.scenario import SENSOR_FAULTS, Fault, FaultKind
from simulator.tags import OUTPUTS, command_of, input_values

logger = logging.getLogger(__name__)

PATIENCE_REAL_S = 2.0
"""However fast the plant runs, a controller may be silent for this long."""
_TICK_REAL_S = Range(0.005, 0.25)
_LONGEST_CATCH_UP_REAL_S = 0.01
_MAY_SILENCE = {
    FaultKind.LINK_DROP,
    FaultKind.LATE_REPLIES,
    FaultKind.PLC_STOP,
    FaultKind.SELECTOR_LOCAL,
    *SENSOR_FAULTS,
}


class Runtime:
    """Every request finds the plant brought up to that instant, and sees one scan of it.

    In lockstep a change of the heartbeat makes one period pass. A controller rightly sends none
    while the selector is on local, so then each read of the clock does. If a fault silences the
    controller, time runs at `speed` until the next heartbeat, so that the fault can end.
    """

    def __init__(self, plc: VirtualPlc, speed: float, lockstep: bool, period_s: float) -> None:
        self.plc = plc
        self.outputs = {name: tag.fit(0) for name, tag in OUTPUTS.items()}
        self.on_link_drop: list[Callable[[], None]] = []
        self._speed, self._lockstep, self._period_s = speed, lockstep, period_s
        self._paced_real_s = self._stepped_real_s = time.monotonic()
        self._faults: tuple[Fault, ...] = ()
        self._disturbed = self._obeying = False
        if not lockstep:
            plc.program.watchdog_s = max(plc.program.watchdog_s, PATIENCE_REAL_S * speed)

    def start(self) -> None:
        """Plant time begins now, however long the servers took to come up."""
        self._paced_real_s = self._stepped_real_s = time.monotonic()

    def read(self, names: Collection[str]) -> dict[str, float]:
        """Every tag's value, for a request that asks for `names`."""
        values = self.peek()
        if self._lockstep and "clock" in names and not values["remote"] and not self._is_cut_off:
            self._step()
        return values

    def peek(self) -> dict[str, float]:
        self.keep_time()
        return input_values(self.plc.image(), self.plc.plant.sheet) | self.outputs

    def write(self, values: Mapping[str, float]) -> None:
        """Take the output tags of one request together."""
        self.keep_time()
        beats = values.get("heartbeat", self.outputs["heartbeat"]) != self.outputs["heartbeat"]
        self.outputs.update(values)
        self.plc.write(command_of(values))
        if beats and self._lockstep:
            self._disturbed = False
            self._step()

    @property
    def reply_delay_s(self) -> float:
        return max((fault.reply_delay_s for fault in self.plc.faults), default=0.0)

    async def run(self) -> None:
        """Keep time between requests, until cancelled."""
        while True:
            self.keep_time()
            await asyncio.sleep(_TICK_REAL_S.clamp(self._period_s / self._speed))

    def keep_time(self) -> None:
        self._notice_changes()
        now_s = time.monotonic()
        due_s = (now_s - self._paced_real_s) * self._speed
        if not self._lockstep:
            self._paced_real_s = now_s
            self._catch_up(due_s)
        elif not self._coasts(now_s):
            self._paced_real_s = now_s
        elif due_s >= self._period_s:
            self._paced_real_s = now_s
            self._catch_up(self._period_s)

    def _coasts(self, now_s: float) -> bool:
        is_silent = self._is_cut_off or now_s - self._stepped_real_s > PATIENCE_REAL_S
        return self._disturbed and is_silent

    @property
    def _is_cut_off(self) -> bool:
        return self.plc.has(FaultKind.LINK_DROP) or self.plc.has(FaultKind.PLC_STOP)

    def _catch_up(self, due_s: float) -> None:
        """A plant that cannot keep up with `speed` falls behind, so that requests get answers."""
        deadline_s = time.monotonic() + _LONGEST_CATCH_UP_REAL_S
        while due_s > 0:
            self.plc.advance(min(due_s, self._period_s))
            self._notice_changes()
            due_s = due_s - self._period_s if time.monotonic() <= deadline_s else 0.0

    def _step(self) -> None:
        self.plc.advance(self._period_s)
        self._paced_real_s = self._stepped_real_s = time.monotonic()
        self._notice_changes()

    def _notice_changes(self) -> None:
        plc = self.plc
        self._disturbed |= any(fault.kind in _MAY_SILENCE for fault in plc.faults)
        if plc.program.obeying != self._obeying:
            self._obeying = plc.program.obeying
            master = "the controller" if self._obeying else "its own timer"
            logger.info("At %.0f s the virtual PLC follows %s", plc.time_s, master)
        if plc.faults is not self._faults:
            before, self._faults = self._faults, plc.faults
            for fault in (*before, *plc.faults):
                if (fault in before) != (fault in plc.faults):
                    change = "ends" if fault in before else "begins"
                    logger.info("At %.0f s the fault %s %s", plc.time_s, fault, change)
            if plc.has(FaultKind.LINK_DROP):
                for drop in self.on_link_drop:
                    drop()
