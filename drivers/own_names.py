"""The names that users give to their own tags and steps, told apart from mistakes in ours."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from controller.settings.tables import is_misspelling, nearest
from controller.signals import CHEMICAL_CLEAN, STANDBY, STOP, Phase

PHASES = {phase.label: phase for phase in Phase}

_PLAIN_NAME = re.compile(r"[^\W\d_][\w -]{0,39}")
_NOT_PLAIN = "a name is a letter and then up to 39 letters, digits, spaces, _ or -"
# As the name of a step, any of these would count as a stop.
_SYNONYMS = {
    "filtration": "filter", "filtering": "filter", "backwashing": "backwash",
    "backflush": "backwash", "backpulse": "backwash", "relaxation": "relax", "relaxing": "relax",
}  # fmt: skip
_CHEMICAL_CLEAN = re.compile(r"chemical[-_ ]clean(ing)?")


def _misspelt(name: str, valid: Iterable[str]) -> str | None:
    return nearest(name, (other for other in valid if is_misspelling(name, other)))


def known_step(name: str) -> str:
    """A step's name as the controller spells it."""
    return CHEMICAL_CLEAN if _CHEMICAL_CLEAN.fullmatch(name) else name


class State(NamedTuple):
    """What a code of a phase tag or column stands for."""

    phase: Phase
    step: str | None = None

    @classmethod
    def named(cls, name: str) -> "State":
        return cls(PHASES[name]) if name in PHASES else cls(STOP, known_step(name))


def states_of(names: Iterable[str]) -> list[State]:
    """The phases, each at its own number, and then the extra steps among `names`."""
    return list(dict.fromkeys(map(State.named, (*PHASES, *names))))


def step_name_problem(name: str) -> str | None:
    """Why this can name neither a phase nor an extra step, if so."""
    known = (*PHASES, STANDBY, CHEMICAL_CLEAN)
    if known_step(name) in known:
        return None
    if meant := _misspelt(name, (*known, *_SYNONYMS)):
        return f"unknown phase; did you mean {_SYNONYMS.get(meant, meant)!r}?"
    return None if _PLAIN_NAME.fullmatch(name) else _NOT_PLAIN


def tag_name_problem(
    name: str, built_in: Iterable[str], is_meant: bool, suited: Iterable[str] = ()
) -> str | None:
    """Why this cannot name a user's own tag, if so. `is_meant` rules out a misspelling.

    `suited` are the built-in tags that its unit would suit.
    """
    if not _PLAIN_NAME.fullmatch(name):
        return _NOT_PLAIN
    if is_meant or name.rstrip("0123456789_") in built_in:  # a second sensor, such as level_2
        return None
    output = f"{name}_setpoint"
    remedy = "To only log it under this name, add extra = true"
    if meant := _misspelt(name, built_in) or (output if output in built_in else None):
        meant = nearest(name, suited) or meant
        return f"unknown tag; did you mean {meant!r}? {remedy}"
    if name.endswith("setpoint"):  # it would never be written
        setpoints = ", ".join(other for other in built_in if other.endswith("setpoint"))
        return f"unknown setpoint; choose from {setpoints}. {remedy}"
    return None
