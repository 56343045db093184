"""An operator's commands. One that is given while the relay is stopped is given again when it runs."""

from typing import Literal, get_args

from relay.lab.sequences.conditions import Condition
from relay.lab.sequences.plant import Plant
from relay.lab.sequences.settings_file import Group
from relay.lab.sequences.troubles.base import Dice, Keys, Trouble
from relay.lab.sequences.troubles.restarts import Restart
from relay.lab.sequences.world import World
from relay.service.messages import (
    Command,
    Reset,
    SetGroup,
    SetMode,
    SetReclosing,
    SetSimulation,
    SetStrap,
    SetWheelCut,
)


class Resetting(Trouble):
    """The operator resets the indications."""

    kind: Literal["reset"] = "reset"
    weight = 1.5
    blinds = False

    @classmethod
    def draw(cls, dice: Dice) -> Keys:
        return {}

    def begin(self, world: World) -> None:
        world.station.command(Reset())


class OtherMode(Trouble):
    """The operator chooses another mode, and then `on` again."""

    kind: Literal["mode"] = "mode"
    mode: Literal["blocked", "test", "test/blocked", "off"] = "blocked"
    weight = 2

    @classmethod
    def draw(cls, dice: Dice) -> Keys:
        return {
            "duration_s": dice.spell_s(),
            "mode": dice.random.choice(("blocked", "test", "test/blocked", "off")),
        }

    def begin(self, world: World) -> None:
        world.station.command(SetMode(self.mode))

    def end(self, world: World) -> None:
        world.station.command(SetMode("on"))

    def as_measured(self) -> Trouble:
        return Restart(at_s=self.at_s, duration_s=self.duration_s, store="none")


class Simulating(Trouble):
    """LPHD.Sim is set, and a test set plays streams in which a fault is on the wrong feeder."""

    kind: Literal["simulation"] = "simulation"

    def conditions(self, plant: Plant) -> list[tuple[Condition, str]]:
        return [("test_set", "")]

    def begin(self, world: World) -> None:
        super().begin(world)
        world.station.command(SetSimulation(True))

    def end(self, world: World) -> None:
        super().end(world)
        world.station.command(SetSimulation(False))

    def as_measured(self) -> Trouble:
        return Restart(at_s=self.at_s, duration_s=self.duration_s, store="none")


class _StandingCommand(Trouble):
    """It holds to the end of the sequence, unless it has a duration."""

    blinds = False

    def commands(self) -> tuple[Command, Command]:
        """The one that gives it, and the one that takes it back."""
        raise NotImplementedError

    def begin(self, world: World) -> None:
        world.station.command(self.commands()[0])

    def end(self, world: World) -> None:
        if self.duration_s:
            world.station.command(self.commands()[1])


def _standing_s(dice: Dice) -> float:
    return dice.random.choice((0, dice.spell_s()))


class FeederStrap(_StandingCommand):
    """A feeder's strap is taken out."""

    kind: Literal["strap"] = "strap"
    feeder: str
    strap: Literal["alarm", "off"] = "alarm"
    weight = 2

    @classmethod
    def draw(cls, dice: Dice) -> Keys:
        strap = dice.random.choice(("alarm", "off"))
        return {"duration_s": _standing_s(dice), "feeder": dice.line(), "strap": strap}

    def commands(self) -> tuple[Command, Command]:
        return SetStrap(self.feeder, self.strap), SetStrap(self.feeder, "trip")


class WheelCutStrap(_StandingCommand):
    """The wheel cut's strap is taken out."""

    kind: Literal["wheel_cut_strap"] = "wheel_cut_strap"
    weight = 2

    @classmethod
    def draw(cls, dice: Dice) -> Keys:
        return {"duration_s": _standing_s(dice)} if dice.plant.undecided else None

    def commands(self) -> tuple[Command, Command]:
        return SetWheelCut(False), SetWheelCut(True)


class ReclosingStrap(_StandingCommand):
    """The reclosing strap is taken out."""

    kind: Literal["reclosing_strap"] = "reclosing_strap"
    weight = 2

    @classmethod
    def draw(cls, dice: Dice) -> Keys:
        return {"duration_s": _standing_s(dice)} if dice.plant.dead_times_s or dice.plant.reclose else None

    def commands(self) -> tuple[Command, Command]:
        return SetReclosing(False), SetReclosing(True)


class OtherGroup(_StandingCommand):
    """The operator chooses a setting group."""

    kind: Literal["group"] = "group"
    group: Group = "storm"
    weight = 2

    @classmethod
    def draw(cls, dice: Dice) -> Keys:
        return {"duration_s": _standing_s(dice), "group": dice.random.choice(get_args(Group))}

    def commands(self) -> tuple[Command, Command]:
        return SetGroup(self.group), SetGroup(None)
