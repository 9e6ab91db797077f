"""Numbers as the report prints them."""

import math
from collections.abc import Iterable


def number(value: float | None, digits: int = 3) -> str:
    if value is None or math.isnan(value):
        return "–"
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    text = f"{value:,.0f}" if 10**digits <= abs(value) + 0.5 < 1e6 else f"{value:.{digits}g}"
    return text.replace("e+", "e").replace("-", "−")


def span(values: Iterable[float], scale: float = 1.0, digits: int = 3) -> str:
    """Before and after."""
    before, after = (number(value / scale, digits) for value in values)
    return before if before == after == number(None) else f"{before} → {after}"
