"""How an instrument shows a backwash: as negative, as positive, or not at all."""

_SAMPLES_TO_BE_SURE = 3


class BackwashSign:
    """Learns from several samples in a row, never from one."""

    def __init__(self) -> None:
        self.is_signed = self.shows_backwash = False
        self.is_trailing = False
        """Whether the latest value is only what a slow or held signal keeps of filtration."""
        self._negatives = self._risen = 0
        self._last = self._lowest = 0.0

    def outside_backwash(self, value: float) -> None:
        self._last = self._lowest = value
        self.is_trailing = True

    def in_backwash(self, value: float, margin: float, is_held: bool) -> float:
        """The phase overrules the sign, except on a signed rig, whose pump may still be slowing."""
        self.is_trailing &= value > 0.0 and (value < self._last or is_held)
        self._last, self._lowest = value, min(self._lowest, max(value, 0.0))
        self._negatives = self._negatives + 1 if value < -margin else 0
        self._risen = self._risen + 1 if value > self._lowest + margin else 0
        self.is_signed |= self._negatives >= _SAMPLES_TO_BE_SURE
        self.shows_backwash |= self.is_signed or self._risen >= _SAMPLES_TO_BE_SURE
        return value if self.is_signed else 0.0 - abs(value)

    def save(self) -> list[bool]:
        return [self.is_signed, self.shows_backwash]

    def restore(self, saved: list[bool]) -> None:
        self.is_signed, self.shows_backwash = map(bool, saved)
