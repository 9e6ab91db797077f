"""A backwash that the PLC takes as a request, and clears: to ask again would start another."""

from collections.abc import Mapping

from controller.signals import BACKWASH, Phase
from drivers.pump import Stage
from drivers.tags import REQUESTS, Tag, stated_carrier


class OneShot:
    """Unless the rig file says so, it is known by being cleared while the PLC carries it out."""

    def __init__(self, tags: Mapping[str, Tag]) -> None:
        self._name = name = next((name for name in REQUESTS if name in tags), "")
        tag = tags.get(name, Tag(one_shot=False))
        self._is_certain = bool(tag.one_shot)
        self._may_learn = tag.one_shot is None and not stated_carrier(tags)
        self._has_asked = self._has_begun = False
        self._is_taking_over, self._is_under_way = True, False

    @property
    def is_due(self) -> bool:
        """Whether the outputs should be read back."""
        return self._may_learn and self._has_begun and not self._is_certain

    def see(self, phase: Phase | None) -> None:
        self._is_under_way = phase is BACKWASH
        self._has_begun |= self._has_asked and self._is_under_way

    def hear(self, is_cleared: bool) -> None:
        self._is_certain |= self.is_due and is_cleared

    def needed(self, raws: Stage, phase: Phase | None) -> Stage:
        """A backwash that is under way when we take over needs no request."""
        if phase is BACKWASH and self._is_certain:
            self._has_asked |= self._is_taking_over and self._is_under_way
            if self._has_asked:
                return {name: raw for name, raw in raws.items() if name != self._name}
        return raws

    def wrote(self, raws: Stage, phase: Phase | None) -> None:
        """Also for a write whose outcome is unknown."""
        if phase is BACKWASH:
            self._has_asked |= self._name in raws
        elif phase is not None:
            self._is_taking_over = False
            self.end()

    def end(self) -> None:
        """The next backwash is a new request."""
        self._has_asked = self._has_begun = False

    def forget(self) -> None:
        """A PLC that has restarted, or lost the heartbeat, clears any kind of command."""
        self._is_taking_over = True
        if not self._is_certain:
            self.end()
