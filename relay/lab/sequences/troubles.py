"""The kinds of trouble. A new one is a class here and its name in `AnyTrouble`."""

from dataclasses import replace
from random import Random
from typing import Annotated, Any, ClassVar, Literal, get_args

from pydantic import Field

from relay.core.knowledge import StationKnowledge
from relay.core.knowledge.facts import Origin, RememberedFault, network_name
from relay.lab.sequences.conditions import Condition
from relay.lab.sequences.host import EPOCH_S
from relay.lab.sequences.plant import COUPLER, Plant
from relay.lab.sequences.sabotage import CorePart, PlugInPart
from relay.lab.sequences.settings_file import Edit, Flaw, plant_name, reporting_breakers
from relay.lab.sequences.world import World
from relay.service.messages import Reset, SetMode, SetSimulation
from settings.base import Table
from settings.protection import Protection

Keys = dict[str, Any] | None
"""A drawn trouble's own keys, or None if this plant cannot have it."""
Store = Literal["kept", "old", "none", "damaged", "other_neutral", "reversed_ct", "foreign"]
OLD_STORE_S = 1.0
_SPELLS_S = (0.04, 0.04, 0.1, 0.1, 0.2, 0.3, 0.5, 0.7, 0.7, 1.2)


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
    def draw(cls, random: Random, plant: Plant) -> Keys:
        return {"duration_s": random.choice(_SPELLS_S)}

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

    def as_measured(self) -> "Trouble | None":
        """What is left of it if the service around the core does no more than pass samples on."""
        return None


class _OfThePlant(Trouble):
    def as_measured(self) -> Trouble:
        return self


class Gap(_OfThePlant):
    """A merging unit is silent, or marks its samples invalid."""

    kind: Literal["gap"] = "gap"
    unit: str = "all"
    """A section for its voltages, a feeder, or all."""
    invalid: bool = False
    weight = 5

    @classmethod
    def draw(cls, random: Random, plant: Plant) -> Keys:
        unit = random.choice(["all", *plant.sections, *plant.sections, random.choice(plant.feeders)])
        return {"duration_s": random.choice(_SPELLS_S), "unit": unit, "invalid": random.random() < 0.2}

    def conditions(self, plant: Plant) -> list[tuple[Condition, str]]:
        units = (*plant.sections, *plant.feeders) if self.unit == "all" else (self.unit,)
        return [("invalid" if self.invalid else "silent", unit) for unit in units]

    def shows_after_s(self, plant: Plant) -> float:
        return 0.1


class LostPositions(_OfThePlant):
    """The position GOOSE is silent."""

    kind: Literal["lost_positions"] = "lost_positions"

    @classmethod
    def draw(cls, random: Random, plant: Plant) -> Keys:
        return {"duration_s": random.choice((0.6, 0.8, 1.2))} if reporting_breakers(plant) else None

    def conditions(self, plant: Plant) -> list[tuple[Condition, str]]:
        return [("positions_silent", "")]


class FalsePosition(_OfThePlant):
    """A breaker reads open while closed, and closed while open."""

    kind: Literal["false_position"] = "false_position"
    breaker: str

    @classmethod
    def draw(cls, random: Random, plant: Plant) -> Keys:
        breakers = reporting_breakers(plant)
        return (
            {"duration_s": random.choice(_SPELLS_S), "breaker": random.choice(breakers)} if breakers else None
        )

    def conditions(self, plant: Plant) -> list[tuple[Condition, str]]:
        return [("position_false", self.breaker)]


class Coupling(_OfThePlant):
    """The coupler is switched over."""

    kind: Literal["coupler"] = "coupler"
    weight = 5

    @classmethod
    def draw(cls, random: Random, plant: Plant) -> Keys:
        return {"duration_s": 0.1} if plant.second_section_km else None

    def begin(self, world: World) -> None:
        simulation = world.simulation
        (simulation.trip if simulation.truth.closed[COUPLER] else simulation.close)(COUPLER)


class StuckBreaker(_OfThePlant):
    """A breaker ignores its commands."""

    kind: Literal["stuck_breaker"] = "stuck_breaker"
    feeder: str
    weight = 0.5

    @classmethod
    def draw(cls, random: Random, plant: Plant) -> Keys:
        return {"duration_s": random.choice(_SPELLS_S), "feeder": random.choice(plant.lines)}

    def conditions(self, plant: Plant) -> list[tuple[Condition, str]]:
        return [("stuck", self.feeder)]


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
    def draw(cls, random: Random, plant: Plant) -> Keys:
        ways = ["goose_unsent"] * (plant.outputs != "coils") + ["coils_away", "coils_busy"] * (
            plant.outputs != "goose"
        )
        return {"duration_s": random.choice((*_SPELLS_S, 1.8)), "how": random.choice(ways)}

    def conditions(self, plant: Plant) -> list[tuple[Condition, str]]:
        return [(self.how, "")]

    def shows_after_s(self, plant: Plant) -> float:
        return 1.3  # an idle output is tried once a second, and a coil's answer awaited for 0.2 s


class Stall(Trouble):
    """The daemon does not get the processor."""

    kind: Literal["stall"] = "stall"

    @classmethod
    def draw(cls, random: Random, plant: Plant) -> Keys:
        return {"duration_s": random.choice((0.08, 0.15, 0.3, 0.6))}

    def conditions(self, plant: Plant) -> list[tuple[Condition, str]]:
        return [("stalled", "")]

    def as_measured(self) -> Trouble:
        return Gap(at_s=self.at_s, duration_s=self.duration_s)


class Reload(Trouble):
    """The settings file is edited, perhaps with a flaw, and the relay told to read it."""

    kind: Literal["reload"] = "reload"
    edit: Edit = "nothing"
    feeder: str = "L2"
    flaw: Flaw | None = None
    weight = 5
    blinds = False

    @classmethod
    def draw(cls, random: Random, plant: Plant) -> Keys:
        flaw = random.choice(get_args(Flaw)) if random.random() < 0.3 else None
        edit = random.choice((*get_args(Edit), "rename", "rename"))
        return {"edit": edit, "feeder": random.choice(plant.lines), "flaw": flaw}

    def begin(self, world: World) -> None:
        world.reload(self.edit, self.feeder, self.flaw)


class Restart(Trouble):
    """The daemon is stopped or killed, and started again, perhaps with other settings or another store."""

    kind: Literal["restart"] = "restart"
    killed: bool = False
    store: Store = "kept"
    edit: Edit = "nothing"
    feeder: str = "L2"
    weight = 4

    @classmethod
    def draw(cls, random: Random, plant: Plant) -> Keys:
        store = random.choice(get_args(Store)) if random.random() < 0.5 else "kept"
        edit = (
            random.choice(("rename", "reorder", "move_input", "arm")) if random.random() < 0.3 else "nothing"
        )
        return {
            "duration_s": random.choice((0.04, 0.2, 0.4)),
            "killed": random.random() < 0.5,
            "store": store,
            "edit": "move_input" if store == "reversed_ct" and random.random() < 0.7 else edit,
            "feeder": random.choice(plant.lines),
        }

    def begin(self, world: World) -> None:
        if not world.stop(orderly=not self.killed):
            return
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

    def as_measured(self) -> Trouble:
        return Restart(at_s=self.at_s, duration_s=self.duration_s, store="none")


class Resetting(Trouble):
    """The operator resets the indications."""

    kind: Literal["reset"] = "reset"
    weight = 1.5
    blinds = False

    @classmethod
    def draw(cls, random: Random, plant: Plant) -> Keys:
        return {}

    def begin(self, world: World) -> None:
        world.station.command(Reset())


class OtherMode(Trouble):
    """The operator chooses another mode, and then `on` again."""

    kind: Literal["mode"] = "mode"
    mode: Literal["blocked", "test", "test/blocked", "off"] = "blocked"
    weight = 2

    @classmethod
    def draw(cls, random: Random, plant: Plant) -> Keys:
        return {
            "duration_s": random.choice(_SPELLS_S),
            "mode": random.choice(("blocked", "test", "test/blocked", "off")),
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


class FailingPlugIn(_OfThePlant):
    """A selector or a start detector raises an exception when it is made, or when it is asked."""

    kind: Literal["failing_plug_in"] = "failing_plug_in"
    part: PlugInPart
    name: str
    weight = 1.5

    @classmethod
    def draw(cls, random: Random, plant: Plant) -> Keys:
        part, usual = random.choice(get_args(PlugInPart)), Protection()
        names = (
            usual.starts
            if part.startswith("start")
            else (*usual.selectors[:1] * 3, *usual.selectors, *usual.advisory)
        )
        return {"duration_s": random.choice(_SPELLS_S), "part": part, "name": random.choice(names)}

    def conditions(self, plant: Plant) -> list[tuple[Condition, str]]:
        return [("raises", f"{self.part} {self.name}")]


class FailingCore(Trouble):
    """A part of the core raises an exception at each step."""

    kind: Literal["failing_core"] = "failing_core"
    part: CorePart

    @classmethod
    def draw(cls, random: Random, plant: Plant) -> Keys:
        return {
            "duration_s": random.choice((0.02, 0.02, 0.1, 0.5)),
            "part": random.choice(get_args(CorePart)),
        }

    def conditions(self, plant: Plant) -> list[tuple[Condition, str]]:
        return [("raises", self.part)]

    def as_measured(self) -> Trouble:
        return Restart(at_s=self.at_s, duration_s=self.duration_s, store="none")


AnyTrouble = Annotated[
    Gap
    | LostPositions
    | FalsePosition
    | Coupling
    | StuckBreaker
    | LinkDown
    | FailingOutput
    | Stall
    | Reload
    | Restart
    | Resetting
    | OtherMode
    | Simulating
    | FailingPlugIn
    | FailingCore,
    Field(discriminator="kind"),
]
KINDS: tuple[type[Trouble], ...] = get_args(get_args(AnyTrouble)[0])
