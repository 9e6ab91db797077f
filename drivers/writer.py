"""Sending a command: only what the authority covers, and no heartbeat after a refused value."""

from collections.abc import Callable

from controller.errors import WriteRefusedError
from controller.signals import Command
from drivers.link import Link
from drivers.outputs import Outputs, Plan, Stage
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
        self._taken: Plan | None = None

    def forget(self) -> None:
        """Take nothing for granted of what the PLC holds or accepts."""
        self._taken = None
        if self.sparing:
            self.sparing.forget()

    async def write(self, command: Command, now_s: float) -> Command:
        """Returns the command as the PLC received it. Raises LinkError."""
        sparing = self.sparing
        plan = self._plan(sparing.steadied(command, now_s) if sparing else command)
        misfit, beat = plan.misfit, None
        if command.heartbeat is not None and "heartbeat" in self._authorised and not misfit:
            try:
                beat = self._outputs.heartbeat(command.heartbeat, self._link.output_types)
            except ValueError as error:
                misfit = f"heartbeat: {error}"
        for stage in plan.stages if misfit else self._requests(plan, beat):
            if raws := sparing.needed(stage, now_s) if sparing else stage:
                if "heartbeat" in raws:
                    self._on_heartbeat(raws["heartbeat"], now_s)
                await self._link.write(raws)
                if sparing:
                    sparing.wrote(raws, now_s)
        if misfit:
            raise WriteRefusedError(f"{misfit}; check the tag with `mbrctl check`")
        self._taken = plan
        return plan.received._replace(heartbeat=None if beat is None else int(beat))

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
        if not taken or taken.phase is not plan.phase or self._outputs.is_order_critical:
            return [*plan.stages, last]
        if self._link.stops_at_refusal or taken.joined == plan.joined:
            return [plan.joined | last]
        return [plan.joined, last]
