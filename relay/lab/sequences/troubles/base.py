"""What all troubles have in common."""

from dataclasses import dataclass
from random import Random
from typing import Any, ClassVar

from pydantic import Field

from relay.lab.sequences.conditions import Condition
from relay.lab.sequences.plant import EarthFault, Plant
from relay.lab.sequences.world import World
from settings.base import Table

Keys = dict[str, Any] | None
"""A drawn trouble's own keys, or None if this plant cannot have it."""
SPELLS_S = (0.04, 0.04, 0.1, 0.1, 0.2, 0.3, 0.5, 0.7, 0.7, 1.2)


@dataclass(frozen=True, slots=True)
class Dice:
    """What a trouble is drawn from."""

    random: Random
    plant: Plant
    faults: tuple[EarthFault, ...]

    def spell_s(self) -> float:
        return self.random.choice(SPELLS_S)

    def line(self) -> str:
        """A faulty one more often than not."""
        faulty = [fault.place for fault in self.faults if fault.place in self.plant.lines]
        return self.random.choice([*self.plant.lines, *faulty, *faulty])


class Trouble(Table):
    """Something that befalls the relay from `at_s` on. Both times are rounded up to whole ticks."""

    at_s: float = Field(ge=0, le=600)
    duration_s: float = Field(0, ge=0, le=600)

    weight: ClassVar[float] = 1
    """How often it is drawn, against the others."""
    blinds: ClassVar[bool] = True
    """It may cost the relay evidence, and so be a reason for doubt."""

    @property
    def end_s(self) -> float:
        return self.at_s + self.duration_s

    @classmethod
    def draw(cls, dice: Dice) -> Keys:
        return {"duration_s": dice.spell_s()}

    def conditions(self, plant: Plant) -> list[tuple[Condition, str]]:
        return []

    def begin(self, world: World) -> None:
        for condition in self.conditions(world.plant):
            world.conditions.begin(*condition)

    def end(self, world: World) -> None:
        for condition in self.conditions(world.plant):
            world.conditions.end(*condition)

    def shows_after_s(self, plant: Plant) -> float | None:
        """If it prevents a trip for as long as it stands: by when the relay can know that."""
        return None

    def hinders(self, from_s: float, until_s: float) -> bool:
        """It may keep the relay from doing in this span just what it does on a quiet day."""
        return self.blinds and self.at_s < until_s and self.end_s > from_s

    def as_measured(self) -> "Trouble | None":
        """What is left of it if the service around the core does no more than pass samples on."""
        return None


class OfThePlant(Trouble):
    """The core would meet it just so without the service around it."""

    def as_measured(self) -> Trouble:
        return self
