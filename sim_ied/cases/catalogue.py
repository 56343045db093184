"""Seeded random cases. A seed fixes the kind, the plant and what happens to it."""

from collections.abc import Callable
from dataclasses import dataclass
from random import Random
from typing import Literal

from settings.layout import Earthing
from sim_ied.cases import wang
from sim_ied.cases.random_incidents import Draw
from sim_ied.cases.random_plant import EARTHINGS, ferroresonant_plant, random_plant
from sim_ied.scenario import Scenario

Group = Literal["single", "double", "non-fault"]
_GROUPS: tuple[Group, ...] = ("single", "double", "single", "non-fault")
_WHEEL_CUT_S = 8  # room for every round and a whole wheel cut; most runs end long before


@dataclass(frozen=True, slots=True)
class Kind:
    group: Group
    make: Callable[[Draw], Scenario] | None
    """None where the plant comes with its faults."""
    weight: int = 1
    least_feeders: int = 1
    earthings: tuple[Earthing, ...] = EARTHINGS
    """Of the random plants."""


KINDS = {
    "low": Kind("single", Draw.low, 3),
    "high": Kind("single", Draw.high, 3),
    # Beside a neutral resistor these move U0 by less than a VT resolves.
    "extreme": Kind("single", Draw.extreme, 3, earthings=("resonant", "resonant", "isolated")),
    "arc": Kind("single", Draw.arc, 3),
    "restrike": Kind("single", Draw.restrike, 2),
    "self_clearing": Kind("single", Draw.self_clearing, 2),
    "bus": Kind("single", Draw.bus, 2),
    "switch_onto_fault": Kind("single", Draw.switch_onto_fault, least_feeders=2),
    "reversed_ct": Kind("single", Draw.reversed_ct, least_feeders=3),
    "dead_ct": Kind("single", Draw.dead_ct, least_feeders=3),
    "double": Kind("double", Draw.double, 4, least_feeders=2),
    "double_at_once": Kind("double", Draw.double_at_once, least_feeders=2),
    "double_after_trip": Kind("double", Draw.double_after_trip, 3, least_feeders=2),
    "wang": Kind("double", None, 2),
    "vt_fuse": Kind("non-fault", Draw.vt_fuse),
    "feeder_in": Kind("non-fault", Draw.feeder_in, least_feeders=2),
    "feeder_out": Kind("non-fault", Draw.feeder_out, least_feeders=2),
    "capacitor_bank": Kind("non-fault", Draw.capacitor_bank),
    "load_step": Kind("non-fault", Draw.load_step),
    "coil_step": Kind("non-fault", Draw.coil_step, earthings=("resonant",)),
    "dip": Kind("non-fault", Draw.dip),
    "phase_to_phase": Kind("non-fault", Draw.phase_to_phase),
    "dead_bus": Kind("non-fault", Draw.dead_bus),
    "ring_down": Kind("non-fault", Draw.ring_down, earthings=("resonant",)),
    "ferroresonance": Kind("non-fault", Draw.ferroresonance, earthings=("isolated",)),
}


def kinds_for(plant: Scenario | None) -> list[str]:
    """The kinds that can happen in this plant; all of them for random plants."""
    if plant is None:
        return list(KINDS)
    feeders = sum(feeder.breaker.closed for feeder in plant.feeders.values())
    return [
        name
        for name, kind in KINDS.items()
        if name != "wang"
        and feeders >= kind.least_feeders
        and any(bus.earthing in kind.earthings for bus in plant.bus)
    ]


def kind_of(seed: int, plant: Scenario | None = None) -> str:
    """Consecutive seeds take turns: half single faults, a quarter double faults, a quarter non-faults."""
    return _turn(seed, plant)[0]


def random_case(seed: int, plant: Scenario | None = None, trip_delay_s: float | None = None) -> Scenario:
    """The case of this seed, in a random plant or in the one given."""
    return case_of_kind(kind_of(seed, plant), seed, plant, trip_delay_s)


def case_of_kind(
    name: str, seed: int, plant: Scenario | None = None, trip_delay_s: float | None = None
) -> Scenario:
    """A case of this kind, whichever kind the seed's turn is."""
    earlier = _turn(seed, plant)[1]
    kind, random = KINDS[name], Random(seed)
    if name == "wang":
        plant = wang.conditions()[earlier % len(wang.conditions())]
    elif plant:
        plant = plant.changed(fault=(), event=(), description="")
    elif name == "ferroresonance":
        plant = ferroresonant_plant(random)
    else:
        plant = random_plant(random, kind.least_feeders, kind.earthings)
    plant = plant.changed(trip_delay_s=trip_delay_s or plant.trip_delay_s)
    case = kind.make(Draw(random, plant)) if kind.make else plant
    return case.changed(name=f"{name}-{seed}", seed=seed, duration_s=4 * case.trip_delay_s + _WHEEL_CUT_S)


def _turn(seed: int, plant: Scenario | None) -> tuple[str, int]:
    """A seed's kind, and how many lower seeds have that kind."""
    possible = kinds_for(plant)
    if not possible:
        raise ValueError("the network has no closed feeder to put faults on")
    cycle, slot = divmod(seed, len(_GROUPS))
    group = _GROUPS[slot]
    number = cycle * _GROUPS.count(group) + _GROUPS[:slot].count(group)
    names = [name for name in possible if KINDS[name].group == group] or possible
    rota = [name for name in names for _ in range(KINDS[name].weight)]
    laps, place = divmod(number, len(rota))
    name = rota[place]
    return name, laps * KINDS[name].weight + rota[:place].count(name)
