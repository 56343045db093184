"""A new settings file, and a new process."""

import math
from dataclasses import replace
from typing import Literal, get_args

from relay.core.knowledge import StationKnowledge
from relay.core.knowledge.facts import Origin, RememberedFault, network_name
from relay.lab.sequences.settings_file import Edit, Flaw, plant_name
from relay.lab.sequences.station import EPOCH_S
from relay.lab.sequences.troubles.base import Dice, Keys, Trouble
from relay.lab.sequences.world import World

Store = Literal["kept", "old", "none", "damaged", "other_neutral", "reversed_ct", "foreign"]
OLD_STORE_S = 1.0


class Reload(Trouble):
    """The settings file is edited, perhaps with a flaw, and the relay told to read it."""

    kind: Literal["reload"] = "reload"
    edit: Edit = "nothing"
    feeder: str = "L2"
    flaw: Flaw | None = None
    weight = 5
    blinds = False

    @classmethod
    def draw(cls, dice: Dice) -> Keys:
        flaw = dice.random.choice(get_args(Flaw)) if dice.random.random() < 0.3 else None
        edit = dice.random.choice((*get_args(Edit), "rename", "rename"))
        return {"edit": edit, "feeder": dice.line(), "flaw": flaw}

    def begin(self, world: World) -> None:
        world.reload(self.edit, self.feeder, self.flaw)


class Restart(Trouble):
    """The daemon is stopped or killed, and started again, perhaps with other settings or another store."""

    kind: Literal["restart"] = "restart"
    killed: bool = False
    store: Store = "kept"
    """Of the station knowledge."""
    damaged_commands: bool = False
    edit: Edit = "nothing"
    feeder: str = "L2"
    weight = 4

    @classmethod
    def draw(cls, dice: Dice) -> Keys:
        store = dice.random.choice(get_args(Store)) if dice.random.random() < 0.5 else "kept"
        edit = (
            dice.random.choice(("rename", "reorder", "move_input", "arm"))
            if dice.random.random() < 0.3
            else "nothing"
        )
        return {
            "duration_s": dice.random.choice((0.04, 0.2, 0.4)),
            "killed": dice.random.random() < 0.5,
            "store": store,
            "damaged_commands": dice.random.random() < 0.08,
            "edit": "move_input" if store == "reversed_ct" and dice.random.random() < 0.7 else edit,
            "feeder": dice.line(),
        }

    def begin(self, world: World) -> None:
        if not world.stop(orderly=not self.killed):
            return
        if self.damaged_commands:
            world.station.command_file.spoil()
        knowledge = None if self.store == "none" else world.knowledge(OLD_STORE_S * (self.store == "old"))
        if knowledge:
            self._tamper(world, knowledge)
        world.store(knowledge, (lambda stored: stored[:-9]) if self.store == "damaged" else bytes)

    def end(self, world: World) -> None:
        world.edit(self.edit, self.feeder)
        world.start()

    def _tamper(self, world: World, knowledge: StationKnowledge) -> None:
        plant, now_s = world.plant, EPOCH_S + world.now_s
        origin = Origin(now_s - 86_400, "an earlier fault")
        name = next(name for name in knowledge.feeders if plant_name(name) == self.feeder)
        if self.store == "other_neutral":  # as learned while the coil was out, or in
            other = "isolated" if plant.earthing == "resonant" else "resonant"
            for network in (*plant.sections, network_name(plant.sections)):
                knowledge.update_network(network, earthing=other, earthing_origin=origin)
        elif self.store == "reversed_ct":
            knowledge.update_feeder(name, ct_defect="reversed", ct_defect_origin=origin)
            world.accuse(self.feeder)
        elif self.store == "foreign":  # of a station with the same settings, and a fault on this feeder
            bus = plant.section_of(self.feeder)
            knowledge.located = (RememberedFault(bus, name, "feeder_model", "B", now_s - 5, now_s),)
            for section, known in knowledge.sections.items():
                if known.baseline:
                    other_u0 = known.baseline.residual_u0 + 300j
                    moved = replace(known.baseline, residual_u0=other_u0, summed_u0=other_u0)
                    knowledge.update_section(section, baseline=moved, slow_baseline=moved)

    def hinders(self, from_s: float, until_s: float) -> bool:
        misleads = self.store in ("other_neutral", "reversed_ct", "foreign")
        return super().hinders(-math.inf if misleads else from_s, until_s)

    def as_measured(self) -> Trouble:
        return Restart(at_s=self.at_s, duration_s=self.duration_s, store="none")
