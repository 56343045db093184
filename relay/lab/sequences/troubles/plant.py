"""Troubles of the switchgear, and of what reports on it."""

from typing import Literal

from relay.lab.sequences.conditions import Condition
from relay.lab.sequences.plant import COUPLER, Plant
from relay.lab.sequences.settings_file import reporting_breakers
from relay.lab.sequences.troubles.base import Dice, Keys, OfThePlant
from relay.lab.sequences.world import World


class Gap(OfThePlant):
    """A merging unit is silent, or marks its samples invalid."""

    kind: Literal["gap"] = "gap"
    unit: str = "all"
    """A section for its voltages, a feeder, or all."""
    invalid: bool = False
    weight = 5

    @classmethod
    def draw(cls, dice: Dice) -> Keys:
        unit = dice.random.choice(
            ["all", *dice.plant.sections, *dice.plant.sections, dice.random.choice(dice.plant.feeders)]
        )
        return {"duration_s": dice.spell_s(), "unit": unit, "invalid": dice.random.random() < 0.2}

    def conditions(self, plant: Plant) -> list[tuple[Condition, str]]:
        units = (*plant.sections, *plant.feeders) if self.unit == "all" else (self.unit,)
        return [("invalid" if self.invalid else "silent", unit) for unit in units]

    def shows_after_s(self, plant: Plant) -> float:
        return 0.1


class LostPositions(OfThePlant):
    """The position GOOSE is silent."""

    kind: Literal["lost_positions"] = "lost_positions"

    @classmethod
    def draw(cls, dice: Dice) -> Keys:
        return {"duration_s": dice.random.choice((0.6, 0.8, 1.2))} if reporting_breakers(dice.plant) else None

    def conditions(self, plant: Plant) -> list[tuple[Condition, str]]:
        return [("positions_silent", "")]


class FalsePosition(OfThePlant):
    """A breaker reads open while closed, and closed while open."""

    kind: Literal["false_position"] = "false_position"
    breaker: str

    @classmethod
    def draw(cls, dice: Dice) -> Keys:
        breakers = reporting_breakers(dice.plant)
        return {"duration_s": dice.spell_s(), "breaker": dice.random.choice(breakers)} if breakers else None

    def conditions(self, plant: Plant) -> list[tuple[Condition, str]]:
        return [("position_false", self.breaker)]


class Coupling(OfThePlant):
    """The coupler is switched over."""

    kind: Literal["coupler"] = "coupler"
    weight = 5

    @classmethod
    def draw(cls, dice: Dice) -> Keys:
        return {"duration_s": 0.1} if dice.plant.second_section_km else None

    def begin(self, world: World) -> None:
        simulation = world.simulation
        (simulation.trip if simulation.truth.closed[COUPLER] else simulation.close)(COUPLER)


class StuckBreaker(OfThePlant):
    """A breaker ignores its commands."""

    kind: Literal["stuck_breaker"] = "stuck_breaker"
    feeder: str
    weight = 0.5

    @classmethod
    def draw(cls, dice: Dice) -> Keys:
        return {"duration_s": dice.spell_s(), "feeder": dice.line()}

    def conditions(self, plant: Plant) -> list[tuple[Condition, str]]:
        return [("stuck", self.feeder)]


class ByHand(OfThePlant):
    """The staff open a feeder, or close it. With a duration they switch it back at the end."""

    kind: Literal["by_hand"] = "by_hand"
    feeder: str
    closes: bool = False
    weight = 2.5

    @classmethod
    def draw(cls, dice: Dice) -> Keys:
        keys = {"feeder": dice.line(), "closes": dice.random.random() < 0.5}
        # Without a position, no relay can tell a closed healthy feeder from an open one.
        return keys | {"duration_s": dice.random.choice((0, 0, 0.3, 0.7))} if dice.plant.positions else None

    def begin(self, world: World) -> None:
        world.simulation.operate(self.feeder, self.closes)

    def end(self, world: World) -> None:
        if self.duration_s:
            world.simulation.operate(self.feeder, not self.closes)
