"""Troubles of the relay's own machine, outputs and code."""

from typing import Literal, get_args

from relay.lab.sequences.conditions import Condition
from relay.lab.sequences.plant import Plant
from relay.lab.sequences.sabotage import CorePart, PlugInPart
from relay.lab.sequences.troubles.base import SPELLS_S, Dice, Keys, OfThePlant, Trouble
from relay.lab.sequences.troubles.plant import Gap
from relay.lab.sequences.troubles.restarts import Restart
from settings.protection import Protection

_OUTPUT_TRIED_S = 1.3  # an idle output is tried once a second, and a coil's answer awaited for 0.2 s


class LinkDown(Trouble):
    """The process-bus interface carries nothing either way."""

    kind: Literal["link_down"] = "link_down"

    def conditions(self, plant: Plant) -> list[tuple[Condition, str]]:
        return [("link_down", "")]

    def shows_after_s(self, plant: Plant) -> float:
        return 0.1

    def as_measured(self) -> Trouble:
        return Gap(at_s=self.at_s, duration_s=self.duration_s)


class FailingOutput(Trouble):
    """The trip GOOSE cannot be sent, or the coils' device does not answer or refuses."""

    kind: Literal["failing_output"] = "failing_output"
    how: Literal["goose_unsent", "coils_away", "coils_busy"]
    weight = 1.5
    blinds = False

    @classmethod
    def draw(cls, dice: Dice) -> Keys:
        ways = ["goose_unsent"] * (dice.plant.outputs != "coils") + ["coils_away", "coils_busy"] * (
            dice.plant.outputs != "goose"
        )
        return {"duration_s": dice.random.choice((*SPELLS_S, 1.8)), "how": dice.random.choice(ways)}

    def conditions(self, plant: Plant) -> list[tuple[Condition, str]]:
        return [(self.how, "")]

    def shows_after_s(self, plant: Plant) -> float:
        return _OUTPUT_TRIED_S

    def hinders(self, from_s: float, until_s: float) -> bool:
        return self.at_s < until_s and self.end_s + _OUTPUT_TRIED_S > from_s


class Stall(Trouble):
    """The daemon does not get the processor."""

    kind: Literal["stall"] = "stall"

    @classmethod
    def draw(cls, dice: Dice) -> Keys:
        return {"duration_s": dice.random.choice((0.08, 0.15, 0.3, 0.6))}

    def conditions(self, plant: Plant) -> list[tuple[Condition, str]]:
        return [("stalled", "")]

    def as_measured(self) -> Trouble:
        return Gap(at_s=self.at_s, duration_s=self.duration_s)


class FailingPlugIn(OfThePlant):
    """A selector or a start detector raises an exception when it is made, or when it is asked."""

    kind: Literal["failing_plug_in"] = "failing_plug_in"
    part: PlugInPart
    name: str
    weight = 1.5

    @classmethod
    def draw(cls, dice: Dice) -> Keys:
        part, usual = dice.random.choice(get_args(PlugInPart)), Protection()
        names = (
            usual.starts
            if part.startswith("start")
            else (*usual.selectors[:1] * 3, *usual.selectors, *usual.advisory)
        )
        return {"duration_s": dice.spell_s(), "part": part, "name": dice.random.choice(names)}

    def conditions(self, plant: Plant) -> list[tuple[Condition, str]]:
        return [("raises", f"{self.part} {self.name}")]

    def hinders(self, from_s: float, until_s: float) -> bool:
        return self.at_s < until_s  # one that has failed may be missing for the rest of the disturbance


class FailingCore(Trouble):
    """A part of the core raises an exception at each step."""

    kind: Literal["failing_core"] = "failing_core"
    part: CorePart

    @classmethod
    def draw(cls, dice: Dice) -> Keys:
        return {
            "duration_s": dice.random.choice((0.02, 0.02, 0.1, 0.5)),
            "part": dice.random.choice(get_args(CorePart)),
        }

    def conditions(self, plant: Plant) -> list[tuple[Condition, str]]:
        return [("raises", self.part)]

    def as_measured(self) -> Trouble:
        return Restart(at_s=self.at_s, duration_s=self.duration_s, store="none")
