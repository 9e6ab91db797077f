"""How a chemical cleaning that nobody declared is recognised."""

LEAST_FALL = 0.2


def is_chemical_cleaning(before_per_m: float, after_per_m: float) -> bool:
    """Whether resistance, at like points of the cycle, has fallen too far for any other cause."""
    return after_per_m < (1 - LEAST_FALL) * before_per_m
