"""Whose decision counts: a trip's, the operator's, or the policy's.

Whenever it is not the policy's own, flux and gas go back to settings that suit the timer.
"""

from controller.policies.in_force import InForce
from controller.policies.protocol import Decision, Situation
from controller.records import AlarmId, Causes, OperatorMode
from controller.settings.control import ControlSettings
from controller.signals import BACKWASH, CHEMICAL_CLEAN, STANDBY, Authority
from controller.supervision.experiment import Experiments
from controller.supervision.modes import Finding
from controller.supervision.stages import Order, Scene

_REQUESTED = "An operator has asked for a cleaning."
_ON_HOLD = "An operator has put the policy on hold, so the fixed timer runs."
_ON_HOLD_AND_HIGH = "The policy is on hold and TMP is near its limit, so the rig cleans early."


class Orders:
    """A stop, a hold and a delivered batch lie dormant while the authority is `observe`."""

    def __init__(
        self,
        settings: ControlSettings,
        authority: Authority,
        in_force: InForce,
        experiments: Experiments,
    ) -> None:
        self.operator_mode = OperatorMode.AUTOMATIC
        self.delivered_m: float | None = None
        """The volume of a batch that has been delivered. It stands until a new one is begun."""
        self._in_force, self._experiments = in_force, experiments
        self._bounds, self._filed = settings.bounds(), settings.rig
        self._observes = authority is Authority.OBSERVE
        self._commands = authority is Authority.COMMAND
        self._stops_when_blind = self._commands and settings.limits.on_bad_signal == "stop"
        self._glitch_s = settings.glitch_s
        self._standing = in_force.running.timer
        """The policy's latest decision, which stands while the policy cannot be asked."""
        self._clean_requested = self._has_set_flux = False

    def decide(self, scene: Scene, trip: str | None, dangers: Causes) -> Order:
        """`trip` is the message of a trip that stands."""
        charge, kind = scene.charge, self._in_force.kind
        halt = self._halt(scene, trip)
        experiment = self._experiments.decide(scene, self._overruling(trip, halt), dangers)
        if experiment:
            finding = Finding.DEGRADED if scene.sample.blind else Finding.WELL
            decision, kind = experiment, self._experiments.label or kind
        else:
            finding, decision = self._choose(scene, trip, halt)
        if finding is Finding.WELL and decision.fallback:
            finding = Finding.DEGRADED
        is_undisturbed = not experiment and _is_undisturbed(scene, finding, halt)
        self._in_force.count(scene.tally.cycle, scene.insight, is_undisturbed)
        if charge.withheld and not trip:
            finding = Finding.NO_AUTHORITY if charge.reachable else Finding.NO_PLC
        hands_back = self._hands_back(scene, decision, AlarmId.AIR_FAILED in dangers)
        if not halt and (hands_back or scene.sample.blind_s > self._glitch_s):
            decision = self._without_policy(decision.reason)._replace(
                stop=decision.stop, alarms=decision.alarms
            )
        decision = self._as_requested(decision, scene)
        flux_m_s, gas_m_s = self._setpoints(
            decision, self._in_force.flux_m_s, self._in_force.gas_m_s
        )
        flux_m_s, gas_m_s = self._experiments.eased(flux_m_s, gas_m_s, scene.sample.elapsed_s)
        timer = self._in_force.running.timer
        relax_s = timer.relax_time_s if decision.relax_time_s is None else decision.relax_time_s
        every = decision.backwash_every or timer.backwash_every
        return Order(
            finding, kind, decision, flux_m_s, gas_m_s, relax_s, every, halt is not None,
            hands_back, experiment is not None,
        )  # fmt: skip

    def _overruling(self, trip: str | None, halt: str | None) -> str | None:
        if trip:
            return "control is tripped"
        if self.operator_mode is not OperatorMode.AUTOMATIC:
            return f"an operator has chosen {self.operator_mode}"
        return halt and "the batch is delivered"

    def _halt(self, scene: Scene, trip: str | None) -> str | None:
        """Why the pump must stand, if so."""
        target_m, volume_m = self._in_force.chosen.settings.target_volume, scene.tally.net_volume_m
        is_full = target_m is not None and volume_m >= target_m
        if is_full and self._commands and self.delivered_m is None:
            self.delivered_m = volume_m
        if trip:
            return f"{trip[:-1]}, so control is tripped until acknowledged."
        if is_full or (self.delivered_m is not None and not self._observes):
            return "The target volume is delivered, so the pump is stopped."
        if self.operator_mode is OperatorMode.STOP and not self._observes:
            return "An operator has stopped the pump."
        return None

    def _choose(self, scene: Scene, trip: str | None, halt: str | None) -> tuple[Finding, Decision]:
        by_operator = self.operator_mode is not OperatorMode.AUTOMATIC and not self._observes
        finding = Finding.DEGRADED if scene.sample.blind else Finding.WELL
        finding = Finding.TRIP if trip else Finding.OPERATOR if by_operator else finding
        if halt:
            return finding, self._in_force.chosen.timer._replace(reason=halt, stop=True)
        if by_operator:
            is_high = not scene.sample.blind and self._in_force.chosen.fallback.is_near_limit(
                _situation(scene)
            )
            decision = self._without_policy(_ON_HOLD_AND_HIGH if is_high else _ON_HOLD)
            return finding, decision._replace(
                filter_time_s=0.0, backwash_every=1
            ) if is_high else decision
        step = scene.sample.step  # a standby may be only the PLC's name for the policy's own stop
        is_resting = step == CHEMICAL_CLEAN or (step == STANDBY and not self._standing.stop)
        waits = (
            scene.charge.is_first or is_resting or (scene.sample.is_odd and not scene.tally.cycle)
        )
        if finding is Finding.WELL and not waits:
            self._standing = self._in_force.running.decide(_situation(scene))
        return finding, self._standing

    def _without_policy(self, reason: str) -> Decision:
        """The timer, at no more flux than the policy last chose, and no less gas."""
        standing = self._standing
        flux_m_s = standing.flux_m_s
        if flux_m_s is not None:
            usual_m_s = self._in_force.flux_m_s
            flux_m_s = None if usual_m_s is None else min(flux_m_s, usual_m_s)
        return self._in_force.chosen.timer._replace(
            reason=reason, flux_m_s=flux_m_s, gas_m_s=standing.gas_m_s, fallback=True
        )

    def _setpoints(
        self, decision: Decision, usual_flux_m_s: float | None, usual_gas_m_s: float | None
    ) -> tuple[float | None, float | None]:
        """What the decision leaves open is the rig's usual setting, or else the safe end of its
        range. A flux that was never set stays the PLC's own.
        """
        fluxes, gases = self._bounds.flux_m_s, self._bounds.gas_m_s
        flux_m_s, gas_m_s = decision.flux_m_s, decision.gas_m_s
        if flux_m_s is None:
            flux_m_s = usual_flux_m_s
        if flux_m_s is None and fluxes and self._has_set_flux:
            flux_m_s = self._experiments.found_flux_m_s or fluxes.low
        self._has_set_flux = flux_m_s is not None
        if gases and (gas_m_s is None or decision.fallback):
            gas_m_s = max(gas_m_s or 0.0, gases.high if usual_gas_m_s is None else usual_gas_m_s)
        return flux_m_s, gas_m_s

    def _hands_back(self, scene: Scene, decision: Decision, lacks_air: bool) -> bool:
        """A controller that can stop the pump never leaves it reversed, or defying an order."""
        blind = scene.sample.blind is not None and scene.charge.reachable
        if not self._commands:
            return not self._observes and (blind or decision.stop)
        must_stand = decision.stop or lacks_air or scene.plc_may_run_pump or scene.duty.stands_by
        keeps = self._stops_when_blind or must_stand or scene.position.phase is BACKWASH
        return blind and not keeps

    def _as_requested(self, decision: Decision, scene: Scene) -> Decision:
        """A request lapses when the cleaning begins, or when anything stands in its way."""
        if not self._clean_requested:
            return decision
        obstacle = scene.sample.blind or scene.charge.withheld or decision.stop
        if obstacle or not scene.position.filtered_s:
            self._clean_requested = False
            return decision
        return decision._replace(filter_time_s=0.0, backwash_every=1, reason=_REQUESTED)

    def request_cleaning(self) -> None:
        self._clean_requested = True

    def overrule_policy(self, flux: bool, gas: bool) -> None:
        """An operator has set these, so what the policy last chose for them no longer counts."""
        standing = self._standing
        self._standing = standing._replace(
            flux_m_s=None if flux else standing.flux_m_s, gas_m_s=None if gas else standing.gas_m_s
        )

    def parting(self) -> Order:
        """What a clean stop leaves with the PLC: the timer, and the rig file's flux and gas."""
        timer = self._in_force.chosen.timer
        flux_m_s, gas_m_s = self._setpoints(timer, self._filed.flux_m_s, self._filed.gas)
        return Order(
            Finding.OPERATOR,
            self._in_force.kind,
            timer,
            flux_m_s,
            gas_m_s,
            timer.relax_time_s,
            timer.backwash_every,
        )


def _is_undisturbed(scene: Scene, finding: Finding, halt: str | None) -> bool:
    """Whether the policy in force runs the rig at this tick, if only by its fallback."""
    by_policy = finding is Finding.WELL or finding is Finding.DEGRADED
    return by_policy and not (
        halt or scene.sample.blind or scene.charge.withheld or scene.sample.step == CHEMICAL_CLEAN
    )


def _situation(scene: Scene) -> Situation:
    sample, position, insight, duty = scene.sample, scene.position, scene.insight, scene.duty
    return Situation(
        sample.elapsed_s, position.phase, position.filtered_s, sample.tmp_pa or 0.0,
        sample.flux_m_s or 0.0, insight.temperature_c, scene.tally.net_volume_m, insight.estimate,
        scene.tally.cycle, position.relaxations, insight.flux_m_s, sample.level_m, duty.demand_m_s,
        duty.fill is not None and not duty.is_tagged, scene.since_clean_s, duty.fill,
        scene.charge.withheld is not None,
    )  # fmt: skip
