"""Whose decision counts: a trip's, the operator's, or the policy's."""

from controller.policies.in_force import Regime
from controller.policies.protocol import Decision, Situation
from controller.records import Alarm, OperatorMode
from controller.supervision.modes import Finding


class Director:
    def __init__(self, regime: Regime) -> None:
        self.operator_mode = OperatorMode.AUTOMATIC
        self.clean_requested = False
        self.standing = regime.running.timer
        """The policy's latest decision, which stands while the policy cannot be asked."""
        self._regime = regime

    def decide(
        self, situation: Situation, trip: Alarm | None, blind: bool, first_reading: bool
    ) -> tuple[Finding, Decision]:
        if trip:
            finding = Finding.TRIP
            decision = self._stop(f"{trip.message[:-1]}, so control is tripped until acknowledged.")
        elif self.operator_mode is not OperatorMode.AUTOMATIC:
            finding, decision = Finding.OPERATOR, self._by_operator()
        elif blind or first_reading:
            finding, decision = Finding.DEGRADED if blind else Finding.WELL, self.standing
        else:
            decision = self.standing = self._regime.running.decide(situation)
            finding = Finding.DEGRADED if decision.fallback else Finding.WELL
        if not trip and self.is_delivered(situation.net_volume_m):
            decision = self._stop("The target volume is delivered, so the pump is stopped.")
        # A request lapses when the cleaning begins, or when anything stands in its way.
        if self.clean_requested and (blind or decision.stop or not situation.filtered_s):
            self.clean_requested = False
        if self.clean_requested:
            reason = "An operator has asked for a cleaning."
            decision = decision._replace(filter_time_s=0.0, reason=reason)
        return finding, decision

    def is_delivered(self, net_volume_m: float) -> bool:
        target_m = self._regime.chosen.settings.target_volume
        return target_m is not None and net_volume_m >= target_m

    def _stop(self, reason: str) -> Decision:
        return self._regime.chosen.timer._replace(reason=reason, stop=True)

    def _by_operator(self) -> Decision:
        if self.operator_mode is OperatorMode.STOP:
            return self._stop("An operator has stopped the pump.")
        return self._regime.chosen.timer._replace(
            reason="An operator has put the policy on hold, so the fixed timer runs.",
            flux_m_s=self.standing.flux_m_s,
            gas_m_s=self.standing.gas_m_s,
        )
