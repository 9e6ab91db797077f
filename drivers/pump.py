"""The pump's outputs for each phase, in an order that is safe to interrupt; and back."""

from collections.abc import Mapping
from contextlib import suppress

from controller.settings.control import ControlSettings
from controller.signals import BACKWASH, FILTER, RELAX, STOP, Phase
from drivers.inputs import phase_of_bits
from drivers.own_names import PHASES
from drivers.rounding import Rounding
from drivers.tags import Tag, flux_setpoint_in, speed_is_signed, stated_carrier

Stage = dict[str, float]
"""Values by tag that go out together, and only after the stage before was accepted."""

_CRAWL = 0.01  # of the rig's flux


def implied_carrier(tags: Mapping[str, Tag], control: ControlSettings) -> str | None:
    """The one setpoint of a pump that has a direction bit, if the rig file leaves its use open."""
    name, rig = flux_setpoint_in(tags), control.rig
    has_other = tags.keys() & {"speed", "backwash_flux_setpoint"}
    if name and tags[name].in_backwash is None and "reverse" in tags and not has_other:
        return name if rig.flux_m_s and rig.backwash_flux_m_s else None
    return None


def backwash_carrier(
    tags: Mapping[str, Tag], control: ControlSettings, rounding: Rounding
) -> str | None:
    """The tag that holds the filtration's flux, and in a backwash that of the backwash.

    One that is only implied must not leave `limits.flux`, wear out, or fail to hold the value.
    """
    name, flux_m_s = implied_carrier(tags, control), control.rig.backwash_flux_m_s or 0.0
    approved = control.limits.flux and control.bounds().flux_m_s
    if name and not tags[name].on_change and (not approved or approved.holds(flux_m_s)):
        with suppress(ValueError):
            raw = rounding.for_backwash(name, flux_m_s)
            if not approved or approved.holds(rounding.scales[name].to_si(raw)):
                return name
    return stated_carrier(tags)


class Pump:
    """One pump that reverses, or one for each direction. Values are in SI."""

    def __init__(self, tags: Mapping[str, Tag], control: ControlSettings, rounding: Rounding):
        self._tags = tags
        self._rig = control.rig
        listed = tags["command"].codes_by_name() if "command" in tags else {}
        self._codes = {PHASES[name]: codes[0] for name, codes in listed.items()}
        self.says_relax = self._codes.get(RELAX) not in (None, self._codes.get(STOP))
        self.carrier = backwash_carrier(tags, control, rounding)
        self._rate = "speed" if "speed" in tags else self.carrier
        self._is_signed = speed_is_signed(tags)
        self._has_switch = "command" in tags or "run" in tags
        self.opening: Stage = {"speed": 0.0} if "reverse" in tags and not self._has_switch else {}
        """What goes before a change of phase: a pump with no run bit is stopped to be turned."""

    def stages(self, phase: Phase, flux_m_s: float | None, setpoints: Stage) -> list[Stage]:
        """A stop goes first, so that no bad setpoint can hold it up. A start goes last.

        The speed of a backwash is never there while the pump is set to filter.
        Raises ValueError if the tags cannot say the phase.
        """
        setpoints = {name: value for name, value in setpoints.items() if name != self._rate}
        rate = {self._rate: self._rate_m_s(phase, flux_m_s)} if self._rate else {}
        switch, turn = self._switch(phase), self._turn(phase)
        if phase not in (FILTER, BACKWASH):
            stages = [switch, turn, setpoints | rate] if switch else [rate, turn, setpoints]
        elif switch and (phase is FILTER or not self.carrier):
            stages = [setpoints | rate, turn, switch]
        elif "command" in switch:
            stages = [setpoints, switch, rate]
        else:
            stages = [setpoints, turn, rate, switch]
        return [stage for stage in stages if stage]

    def _switch(self, phase: Phase) -> Stage:
        tags, runs = self._tags, phase in (FILTER, BACKWASH)
        if "command" in tags:
            if runs and phase not in self._codes:
                raise ValueError(f"command has no code for {phase.label}")
            return {"command": self._codes.get(phase, self._codes[STOP])}
        if "backwash_run" in tags:
            if runs:
                return {"run" if phase is FILTER else "backwash_run": True}
            return {"run": False, "backwash_run": False}
        if "run" in tags and phase is BACKWASH and not ("reverse" in tags or self._is_signed):
            raise ValueError("a backwash needs the tag reverse or backwash_run")
        return {"run": runs} if "run" in tags else {}

    def _turn(self, phase: Phase) -> Stage:
        """The direction; or of two pumps, the stop of the other."""
        if "backwash_run" in self._tags and phase in (FILTER, BACKWASH):
            return {"backwash_run" if phase is FILTER else "run": False}
        return {"reverse": phase is BACKWASH} if "reverse" in self._tags else {}

    def _rate_m_s(self, phase: Phase, flux_m_s: float | None) -> float:
        if phase not in (FILTER, BACKWASH) and not self._has_switch:
            return 0.0
        is_back = phase is BACKWASH and self.carrier is not None
        if is_back:
            flux_m_s = self._rig.backwash_flux_m_s
        elif flux_m_s is None:
            flux_m_s = self._rig.flux_m_s
        if flux_m_s is None or (flux_m_s < 0 and phase in (FILTER, BACKWASH)):
            raise ValueError(
                f"{self._rate} cannot be written, because no {phase.label} flux is set"
            )
        return -flux_m_s if is_back and self._is_signed else flux_m_s

    def phase_in(self, values: Mapping[str, float]) -> Phase | None:
        """What the outputs ask for as they read back, if that shows."""
        if "command" in self._tags:
            return Phase(int(values["command"])) if "command" in values else None
        telling = self._tags.keys() & {"run", "reverse", "backwash_run", "speed"}
        if not telling or not telling <= values.keys():
            return None
        if values.get("backwash_run"):
            return BACKWASH
        speed_m_s = values.get("speed", 0.0)
        # Where zero falls between two raw numbers, a stopped pump reads back as a crawl.
        runs = values.get("run", abs(speed_m_s) > _CRAWL * (self._rig.flux_m_s or 0.0))
        return phase_of_bits(runs, values.get("reverse", speed_m_s < 0))
