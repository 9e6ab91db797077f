"""Sending a command: only what the authority covers, and no heartbeat after a refused value."""

from collections.abc import Callable

from controller.errors import WriteRefusedError, WriteUnknownError
from controller.signals import Command, Phase
from drivers.link import Link
from drivers.one_shot import OneShot
from drivers.outputs import Outputs, Plan
from drivers.pump import Stage
from drivers.settings import PlcSettings
from drivers.sparing import Sparing


class Writer:
    """The writes to one link. `on_heartbeat` gets each raw heartbeat and the time, beforehand."""

    def __init__(
        self,
        link: Link,
        plc: PlcSettings,
        outputs: Outputs,
        on_heartbeat: Callable[[float, float], None],
    ) -> None:
        self._link = link
        self._outputs = outputs
        self._on_heartbeat = on_heartbeat
        self._authority = plc.authority
        self._authorised = plc.authorised_outputs
        worn = {name: plc.tags[name] for name in self._authorised if plc.tags[name].on_change}
        self.sparing = Sparing(worn) if worn else None
        self.one_shot = OneShot(plc.outputs)
        self._has_asked_for_clean = False
        self._taken: Plan | None = None

    def forget(self) -> None:
        """Take nothing for granted of what the PLC holds or accepts."""
        self._taken = None
        self.one_shot.forget()
        if self.sparing:
            self.sparing.forget()

    async def write(self, command: Command, now_s: float) -> Command:
        """Returns the command as the PLC received it. Raises LinkError."""
        sparing, command = self.sparing, self._asking_once(command)
        plan = self._plan(sparing.steadied(command, now_s) if sparing else command)
        misfit, beat = plan.misfit, None
        if command.heartbeat is not None and "heartbeat" in self._authorised and not misfit:
            try:
                beat = self._outputs.heartbeat(command.heartbeat, self._link.output_types)
            except ValueError as error:
                misfit = f"heartbeat: {error}"
        for stage in plan.stages if misfit else self._requests(plan, beat):
            raws = self.one_shot.needed(stage, plan.phase)
            if raws := sparing.needed(raws, now_s) if sparing else raws:
                await self._send(raws, plan.phase, now_s)
        if misfit:
            raise WriteRefusedError(f"{misfit}; check the tag with `mbrctl check`")
        self._taken = plan
        return plan.received._replace(heartbeat=None if beat is None else int(beat))

    def _asking_once(self, command: Command) -> Command:
        """To write a request again, whatever became of it, might start a second chemical clean."""
        is_repeat = self._has_asked_for_clean and command.chemical_clean
        self._has_asked_for_clean = bool(command.chemical_clean)
        return command._replace(chemical_clean=None) if is_repeat else command

    async def _send(self, raws: Stage, phase: Phase | None, now_s: float) -> None:
        if "heartbeat" in raws:
            self._on_heartbeat(raws["heartbeat"], now_s)
        try:
            await self._link.write(raws)
        except WriteUnknownError:
            self.one_shot.wrote(raws, phase)
            raise
        self.one_shot.wrote(raws, phase)
        if self.sparing:
            self.sparing.wrote(raws, now_s)

    def _plan(self, command: Command) -> Plan:
        try:
            plan = self._outputs.plan(command, self._link.output_types)
        except ValueError as error:
            raise WriteRefusedError(f"{error}; mend [plc.tags]") from None
        if not plan.names <= self._authorised:
            names = ", ".join(sorted(plan.names - self._authorised))
            raise WriteRefusedError(f"{self._authority} authority does not cover {names}")
        return plan

    def _requests(self, plan: Plan, beat: float | None) -> list[Stage]:
        """No heartbeat may follow a value that was refused.

        So it has a request of its own, unless the link stops at a refusal by itself, or the PLC
        accepted the very same values in the last write.
        """
        last: Stage = {} if beat is None else {"heartbeat": beat}
        taken = self._taken
        is_same = taken is not None and taken.phase is plan.phase
        if not taken or not is_same or self._outputs.is_order_critical:
            return [*([] if is_same else [plan.opening]), *plan.stages, last]
        if self._link.stops_at_refusal or taken.joined == plan.joined:
            return [plan.joined | last]
        return [plan.joined, last]
