"""The plants by name."""

from collections.abc import Callable

from controller.errors import InputError
from controller.settings.tables import nearest
from simulator.plants.base import Plant
from simulator.plants.benyahia import BenyahiaPlant
from simulator.plants.ellouze import EllouzePlant
from simulator.plants.pilot import PilotPlant
from simulator.plants.pimentel import PimentelPlant

PLANTS: dict[str, Callable[[int], Plant]] = {
    "ellouze": lambda seed: EllouzePlant(),
    "benyahia": lambda seed: BenyahiaPlant(),
    "pimentel": lambda seed: PimentelPlant(),
    "pilot": PilotPlant,
}


def make_plant(name: str, seed: int = 0) -> Plant:
    """A fresh plant. The seed picks the member of the `pilot` family; the papers' have one each."""
    if name not in PLANTS:
        choices = ", ".join(PLANTS)
        raise InputError(f"no plant {name!r}; did you mean {nearest(name, PLANTS)!r}? ({choices})")
    return PLANTS[name](seed)
